"""What `index="auto"` decides, and that a named index decides nothing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import krimi
from benchmarks.index_surveys import SURVEYS, HardSurvey
from krimi.estimation import price_index
from krimi.estimation.sampling.outlet_effects import OutletEffects
from krimi.imputation import JointImputer
from tests.spatial.shapes import squares

QUICK = {"imputer": JointImputer(warmup=10, sweeps=10), "m": 4, "random_state": 0}
pytestmark = pytest.mark.filterwarnings("ignore::krimi.KrimiWarning")


def drawn(survey, seed=0):
    return survey.draw(np.random.default_rng(seed))


def test_where_nlcpd_is_sound_auto_gives_its_numbers():
    regions, quotes, *_ = drawn(HardSurvey(regions=30))
    auto, named = (krimi.price_levels(regions, quotes, index=index, **QUICK) for index in ("auto", "nlcpd"))
    pd.testing.assert_frame_equal(auto.levels.drop(columns="nlcpd_level"), named.levels)
    pd.testing.assert_frame_equal(auto.products, named.products)
    assert auto.settings["method"] == "nlcpd" and named.settings["decision"] is None


@pytest.mark.parametrize(
    "survey", [HardSurvey(regions=30, patterns=1, products=6), HardSurvey(30, noise=(0.2, 0.6))]
)
@pytest.mark.slow
def test_otherwise_the_basket_leads_with_nlcpd_beside_it(survey):
    regions, quotes, *_ = drawn(survey)
    if survey.patterns:
        # Two vegetables share a strong pattern of their own.
        own = quotes["region"].map(dict(zip(regions.index, np.linspace(0.5, 2, len(regions)), strict=True)))
        quotes["price"] *= own.where(quotes["product"] < "p002", 1)
    auto, nlcpd = (
        krimi.price_levels(regions, quotes, index=index, keep_outliers=True, **QUICK)
        for index in ("auto", "nlcpd")
    )
    means = np.log(auto.imputations.to_frame().set_index("region")["price"]).groupby("region").mean()
    assert_allclose(auto.levels["log_level"], means - means.mean(), atol=1e-12)
    assert_allclose(auto.levels["nlcpd_level"], nlcpd.levels["level"])
    assert_allclose(auto.products["delta"], nlcpd.products["delta"])
    assert set(nlcpd.levels) < set(auto.levels) and set(nlcpd.products) == set(auto.products)
    assert auto.settings["method"] == "basket" and auto.settings["decision"] in auto.summary()
    assert not any("NLCPD" in warning for warning in auto.warnings)


@pytest.mark.slow
def test_rare_products_count_by_their_quotes_unless_weights_are_given_or_asked_for():
    regions, quotes, *_ = drawn(SURVEYS["rare products"])
    counts = quotes["product"].value_counts().sort_index()

    def weights(table=quotes, **options):
        return krimi.price_levels(regions, table, imputer=None, **options).products["weight"]

    assert "numbers of quotes" in krimi.price_levels(regions, quotes, imputer=None).settings["decision"]
    for by_quotes in (weights(), weights(quotes.assign(weight=1.0), index="cpd", weights="quotes")):
        assert_allclose(by_quotes, counts / counts.sum())
    given = quotes.assign(weight=quotes["product"].map(counts))
    for equal in (weights(index="cpd"), weights(given, weights="equal"), weights(quotes.assign(weight=2.0))):
        assert_allclose(equal, 1 / len(counts))
    assert len(weights(min_quotes=50)) == len(weights(min_regions=25)) == 6
    with pytest.raises(krimi.InputError, match="Lower min_regions"):
        weights(min_regions=99)


def test_the_outlets_variance_is_recovered_from_a_column_or_from_coordinates():
    _, quotes, *_ = drawn(HardSurvey(regions=400, products=8, outlets=3, outlet_sd=0.06))
    assert OutletEffects.fit(quotes, ("shop",)).variance == pytest.approx(0.06**2, rel=0.2)
    placed = quotes.assign(longitude=quotes["shop"] / 10, latitude=1.0).drop(columns="shop")
    assert OutletEffects.fit(placed, ("longitude", "latitude")).variance == pytest.approx(0.06**2, rel=0.2)
    assert OutletEffects.fit(quotes.assign(shop=1), ("shop",)) is None
    _, quotes, *_ = drawn(HardSurvey(regions=400, products=8, outlets=3))
    assert OutletEffects.fit(quotes, ("shop",)).variance < 0.015**2


@pytest.mark.slow
def test_intervals_allow_for_dear_shops_by_default():
    covered = {"auto": [], None: []}
    for seed in range(10):
        regions, quotes, true, _ = drawn(SURVEYS["shop effects"], seed)
        level = true.loc[quotes["region"].unique()].mean(axis=1)
        level = 100 * np.exp(level - level.mean())
        for outlet, hits in covered.items():
            levels = krimi.price_levels(regions, quotes, imputer=None, outlet=outlet).levels.loc[level.index]
            hits += list(level.between(levels["lower"], levels["upper"]))
    assert np.mean(covered[None]) < 0.8 and 0.92 < np.mean(covered["auto"]) < 0.985


def test_one_product_takes_its_errors_from_its_quotes():
    regions = squares(4, 2)
    quotes = pd.DataFrame({"region": np.repeat(regions.index, 40), "product": "oil"})
    quotes["price"] = np.random.default_rng(0).lognormal(1, 0.3, len(quotes))
    means = np.log(quotes["price"]).groupby(quotes["region"]).sem()
    for result in (krimi.price_levels(regions, quotes, base="r000"), price_index(quotes, base="r000")):
        assert_allclose(result.levels["log_se"][1:], np.hypot(means[1:], means.iloc[0]), rtol=0.05)
    twins = pd.concat([quotes, quotes.assign(product="the same oil")])
    assert (krimi.price_levels(regions, twins).levels["log_se"] > 0.02).all()


def test_a_run_of_several_periods_warns_once_of_each_kind_and_keeps_the_details():
    regions, quotes, *_ = drawn(HardSurvey(regions=12, products=4))
    thin = quotes[quotes["region"] == quotes["region"].iloc[0]]
    years = pd.concat([quotes.assign(period=2020), quotes.assign(period=2021), thin.assign(period=2022)])
    result = krimi.price_levels(regions, years, imputer=None)
    assert [warning[:30] for warning in result.warnings] == [
        "Period '2022': There are no le",
        "Period '2020', '2021', '2022':",
    ]
    assert result.levels.loc["2022", "level"].isna().all()
    assert result.warning_table["period"].tolist()[:4] == ["2022", "2020", "2021", "2022"]
    assert result.periods["surveyed"].tolist() == [8, 8, 1] and "1 to 8 of 12 regions" in result.summary()
