"""What all five per-product imputers must do."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from krimi.common import InputError, KrimiWarning
from krimi.imputation.per_product.kriging import KrigingImputer
from krimi.imputation.per_product.krimi import KrimiImputer
from krimi.imputation.per_product.linear import LinearImputer
from krimi.imputation.per_product.pspline import PSplineImputer
from krimi.imputation.per_product.regression import RegressionImputer
from tests.imputation import per_product_cases as cases

REGIONS = cases.districts(30)
COVARIANCE = 0.01 * cases.exponential(REGIONS, 60e3)
QUOTES = cases.simulate_quotes(REGIONS, COVARIANCE, products=2, surveyed=20, quotes=(1, 2))
SHORT = {"chains": 20, "warmup": 5, "sweeps": 5}
IMPUTERS = {
    "regression": RegressionImputer(),
    "kriging": KrigingImputer(),
    "linear": LinearImputer(),
    "krimi": KrimiImputer(**SHORT),
    "pspline": PSplineImputer(**SHORT),
    "markov": PSplineImputer(basis="markov", **SHORT),
}

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=IMPUTERS)
def imputer(request):
    return clone(IMPUTERS[request.param])


def moments(imputer, regions, quotes, trend=None):
    drawn = cases.draw(imputer, regions, quotes, trend, m=400)
    return drawn.values.mean(axis=0), drawn.values.std(axis=0) if drawn.sd is None else drawn.sd


def with_product(name, regions, price):
    return pd.concat([QUOTES, pd.DataFrame({"region": regions, "product": name, "price": price})])


def test_fills_every_gap_and_changes_nothing_else(imputer):
    survey = cases.survey(REGIONS, QUOTES, "income")
    before = survey.values.copy()
    drawn = imputer.draw(survey, 4, np.random.SeedSequence(0))
    assert drawn.values.shape == (4 if imputer.multiple else 1, 30, 2)
    assert np.isfinite(drawn.values).all()
    assert (drawn.values[:, :20] == before[:20]).all()
    np.testing.assert_array_equal(survey.values, before)
    spread = drawn.values.std(axis=0) if imputer.multiple else drawn.sd
    assert (spread[20:] > 0).all()
    assert (spread[:20] < 1e-12).all()


@pytest.mark.slow
def test_the_seed_alone_decides_the_result(imputer):
    first = cases.draw(imputer, REGIONS, QUOTES).values
    np.testing.assert_array_equal(
        cases.draw(pickle.loads(pickle.dumps(imputer)), REGIONS, QUOTES).values, first
    )
    np.testing.assert_array_equal(cases.draw(imputer, REGIONS, QUOTES, n_jobs=2).values, first)
    assert (cases.draw(imputer, REGIONS, QUOTES, seed=1).values != first).any() == imputer.multiple


def test_the_order_of_rows_does_not_matter(imputer):
    mean, sd = moments(imputer, REGIONS, QUOTES, "income")
    other_mean, other_sd = moments(imputer, REGIONS[::-1], QUOTES[::-1], "income")
    tolerance = 0.3 if imputer.multiple else 1e-6
    assert (np.abs(other_mean[::-1] - mean)[20:] < tolerance * sd[20:]).all()
    np.testing.assert_allclose(other_sd[::-1][20:], sd[20:], rtol=tolerance)


def test_units_of_prices_covariates_and_coordinates_do_not_matter(imputer):
    mean, sd = moments(imputer, REGIONS, QUOTES, "income")
    in_feet = REGIONS.to_crs("+proj=utm +zone=32 +ellps=GRS80 +units=ft").assign(
        income=REGIONS["income"] * 1e4 + 3e4
    )
    other_mean, other_sd = moments(imputer, in_feet, QUOTES.assign(price=QUOTES["price"] * 100), "income")
    np.testing.assert_allclose(other_mean - np.log(100), mean, atol=1e-6)
    np.testing.assert_allclose(other_sd, sd, atol=1e-6)


def test_points_in_degrees_may_coincide(imputer):
    points = REGIONS.set_geometry(REGIONS.centroid.to_numpy()[[0, 0, *range(2, 29), 0]], crs=25832).to_crs(
        4326
    )
    mean, sd = moments(imputer, points, QUOTES)
    assert np.abs(mean - 1).max() < 0.6
    assert ((sd[20:] > 0.02) & (sd[20:] < 0.3)).all()


def test_a_product_with_one_price_keeps_it(imputer):
    drawn = cases.draw(imputer, REGIONS, with_product("stamp", REGIONS.index[:9], 0.85), "income")
    assert (drawn.values[:, :, 2] == np.log(0.85)).all()


def test_a_price_that_hardly_varies_does_not_take_the_others_variance(imputer):
    _, sd = moments(imputer, REGIONS, with_product("tv", REGIONS.index[:20], [10, 10.01] * 10), "income")
    assert sd[20:, 2].max() < 0.002


@pytest.mark.parametrize("prices", [[3.0], [3.0, 3.0], [3.0, 3.3]])
def test_a_product_in_one_or_two_regions_borrows_its_variance(imputer, prices):
    with pytest.warns(KrimiWarning, match="Fewer than 3 regions have a value for 'rare'"):
        mean, sd = moments(
            imputer, REGIONS, with_product("rare", REGIONS.index[: len(prices)], prices), "income"
        )
    assert np.abs(mean[:, 2] - np.log(3)).max() < 0.5
    assert 0.05 < np.median(sd[:, 2]) < 0.4


def test_identical_quotes_do_not_narrow_the_intervals(imputer):
    single = QUOTES.drop_duplicates(["region", "product"])
    sd, repeated_sd = (moments(imputer, REGIONS, pd.concat([single] * copies))[1] for copies in (1, 6))
    assert repeated_sd[20:].mean() == pytest.approx(sd[20:].mean(), rel=0.2)


def test_more_covariates_than_regions_give_no_unstable_prices(imputer):
    noise = pd.DataFrame(np.random.default_rng(2).normal(size=(30, 25)), REGIONS.index).add_prefix("c")
    mean, sd = moments(imputer, REGIONS.join(noise), QUOTES, " + ".join(noise))
    observed_sd = mean[:20].std(axis=0)
    assert (np.abs(mean[20:] - mean[:20].mean(axis=0)) < 2.5 * observed_sd).all()
    assert (sd[20:] < 2 * observed_sd).all()


def test_gaps_are_predicted_at_each_products_most_frequent_shop(imputer):
    quotes = cases.simulate_quotes(REGIONS, COVARIANCE / 100, products=2, quotes=(3,), noise=0.01, slope=0)
    quotes["shop"] = np.r_[np.tile([7, 7, 2], 20), np.tile([2, 7, 2], 20)]
    quotes["price"] *= np.exp(0.5 * (quotes["shop"] == 7))
    mean, _ = moments(imputer.set_params(quote_trend="C(shop)"), REGIONS, quotes)
    np.testing.assert_allclose(mean[20:].mean(axis=0), [1.5, 1], atol=0.03)


def test_each_group_has_its_own_trend(imputer):
    quotes = cases.simulate_quotes(REGIONS, COVARIANCE / 100, products=2, noise=0.01, slope=0.3)
    imputer.set_params(groups={"p00": "food", "p01": "rent"}, group_trends={"rent": "density"})
    error = moments(imputer, REGIONS, quotes, "income")[0] - 1 - 0.3 * REGIONS[["income"]].to_numpy()
    assert error[20:, 0].std() < 0.03 < 0.1 < error[20:, 1].std()


def test_a_flat_prior_gives_way_where_the_trend_is_not_determined(imputer):
    quotes = QUOTES[(QUOTES["product"] == "p00") | (QUOTES["region"] < "r004")]
    with pytest.warns(KrimiWarning, match="cannot determine the trend of 'p01' under a flat prior"):
        mean, _ = moments(
            imputer.set_params(prior="flat"), REGIONS, quotes, "income + density + I(2 * income)"
        )
    assert np.abs(mean - 1).max() < 0.7


@pytest.mark.parametrize("prior", ["flat", "pooled"])
def test_a_trend_that_fits_exactly_is_continued(imputer, prior):
    quotes = cases.simulate_quotes(REGIONS, 0 * COVARIANCE, noise=0)
    mean, _ = moments(imputer.set_params(prior=prior), REGIONS, quotes, "income")
    np.testing.assert_allclose(mean[:, 0], 1 + 0.1 * REGIONS["income"], atol=1e-3)


@pytest.mark.parametrize("name", ["kriging", "krimi", "pspline"])
def test_area_support_differs_a_little_from_centroids(name):
    mean, sd = moments(IMPUTERS[name], REGIONS, QUOTES, "income")
    area_mean, _ = moments(clone(IMPUTERS[name]).set_params(support="area"), REGIONS, QUOTES, "income")
    assert 1e-3 < (np.abs(area_mean - mean)[20:] / sd[20:]).max() < 0.6


def test_a_far_extrapolation_is_named():
    regions = REGIONS.assign(income=REGIONS["income"].mask(REGIONS.index == "r025", 40))
    with pytest.warns(KrimiWarning, match="extrapolated to 'r025', whose 'income'"):
        cases.draw(LinearImputer(), regions, QUOTES, "income + density")


@pytest.mark.slow
def test_only_the_spatial_methods_are_limited_in_size():
    points = gpd.points_from_xy(*np.random.default_rng(0).uniform(5e5, 6e5, (2, 30_000)), crs=25832)
    regions = gpd.GeoDataFrame(geometry=points, index=np.arange(30_000).astype(str))
    quotes = pd.DataFrame({"region": regions.index[::2], "product": "rent", "price": points.x[::2] + 1e5})
    for name in ("regression", "linear"):
        assert np.isfinite(cases.draw(IMPUTERS[name], regions, quotes, "x").values).all()
    for name in ("kriging", "krimi", "pspline", "markov"):
        with pytest.raises(InputError, match="at most 6,000 regions, not 30,000"):
            cases.draw(IMPUTERS[name], regions, quotes)


def test_one_lone_price_cannot_be_imputed():
    with pytest.raises(InputError, match="'p00' has a value in only one region"):
        cases.draw(LinearImputer(), REGIONS, QUOTES[:1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prior": "weak"}, "Unknown prior"),
        ({"groups": "coicop"}, "no column 'coicop'"),
        ({"groups": "region"}, "'p00', 'p01' have several 'region'"),
        ({"groups": {"p00": "food"}}, "'p01' have no group"),
        ({"groups": ["food", "rent"]}, "groups must be"),
        ({"group_trends": {"food": "income"}}, "needs groups"),
        ({"groups": {"p00": "food", "p01": "food"}, "group_trends": {"fod": None}}, "Did you mean 'food'"),
        ({"quote_trend": "shop"}, "no column 'shop'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        cases.draw(LinearImputer(**settings), REGIONS, QUOTES)
