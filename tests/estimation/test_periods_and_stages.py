"""Time indices, basic headings and sub-indices."""

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from krimi.common.errors import InputError, KrimiWarning
from krimi.estimation import NLCPD, IndexMethod, deflate, heading_prices, price_index, sub_indices
from tests.estimation.panels import four_regions, quiet_index, simulated


@pytest.fixture
def years():
    tables = [
        simulated(seed, 6, 8, delta_variance=0.05).quotes().assign(period=2020 + seed) for seed in range(3)
    ]
    return pd.concat(tables, ignore_index=True)


def test_each_period_gets_its_own_regional_levels(years):
    result = quiet_index(years)
    assert result.levels.index.names == ["period", "region"]
    alone = quiet_index(years.query("period == 2021"))
    pd.testing.assert_frame_equal(result.levels.loc["2021"], alone.levels)
    pd.testing.assert_frame_equal(result.select(2021).covariance(), alone.covariance())
    pd.testing.assert_frame_equal(result.ranks().loc["2021"], alone.ranks())
    assert result.fitted().index.names == ["period", "region", "product"]
    assert "3 periods" in repr(result)
    with pytest.raises(InputError, match="Choose one first"):
        result.covariance()


def test_workers_do_not_change_the_bootstrap(years):
    with joblib.parallel_config("threading"):
        serial, parallel = (price_index(years, "geks", random_state=1, n_jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(serial.levels, parallel.levels)


def test_messages_name_the_period(years):
    prices = years.query("period != 2022 or region != 'r0000'")
    with pytest.warns(KrimiWarning, match=r"lack prices in 1 period \('2022'\)"):
        price_index(prices, "cpd")
    with pytest.raises(InputError, match="Period '2022': The base 'r0000'"):
        price_index(prices, "cpd", base="r0000")


@pytest.mark.parametrize(("over_time", "over_space"), [("tpd", "cpd"), ("nltpd", "nlcpd")])
def test_time_versions_treat_periods_as_regions(over_time, over_space):
    prices = simulated(regions=12, gaps=0.3).quotes()
    months = prices.assign(period="2024-" + (prices["region"].str[1:].astype(int) + 1).astype(str))
    result = quiet_index(months.drop(columns="region"), over_time)
    assert result.levels.index.tolist() == [f"2024-{month}" for month in range(1, 13)]
    expected = quiet_index(prices, over_space, base="r0000").levels
    assert_allclose(result.levels[["level", "lower"]], expected[["level", "lower"]])


def test_a_dear_region_joining_the_survey_is_no_inflation():
    truth = simulated(regions=3, products=4).quotes()
    tables = [
        truth.assign(period=year, price=truth["price"] * 1.1 ** (year - 2020)) for year in (2020, 2021, 2022)
    ]
    prices = pd.concat(tables).query("period > 2020 or region != 'r0002'")
    assert_allclose(quiet_index(prices, "tpd").levels["level"], [100, 110, 121])
    assert quiet_index(prices, NLCPD("nltpd", hold="p0001")).products["held"].sum() == 3
    regional = quiet_index(prices, IndexMethod("tpd", by_region=True), base=2021).levels["level"]
    assert regional.index.names == ["period", "region"]
    assert_allclose(regional.loc["2022"], 110)


@pytest.fixture
def survey():
    """Simulated items in three headings, and flats whose size differs between the regions."""
    random = np.random.default_rng(0)
    log_level = np.linspace(-0.1, 0.1, 12)
    tables = []
    for heading, delta in {"food": 0.3, "fuel": 0.1, "services": 1.2, "rent": 2.4}.items():
        region, item = random.integers(12, size=400), random.integers(4, size=400)
        log_price = item + delta * log_level[region] + random.normal(0, 0.02, 400)
        table = pd.DataFrame(
            {"region": region + 10, "product": [f"{heading}{one}" for one in item], "heading": heading}
        )
        if heading == "rent":
            table["area"] = np.exp(random.normal(4 - 3 * log_level[region], 0.2))
            table["condition"] = random.choice(["new", "old"], 400)
            log_price += 0.8 * np.log(table["area"]) - 0.1 * (table["condition"] == "old")
        tables.append(table.assign(price=np.exp(log_price)))
    return pd.concat(tables, ignore_index=True)


HEDONIC = {"rent": "log(area) + C(condition)"}


def test_heading_prices_are_cpd_and_hedonic_levels(survey):
    headings = heading_prices(survey, "heading", hedonic=HEDONIC)
    logs = np.log(headings.pivot(index="region", columns="product", values="price"))
    food = price_index(survey.query("heading == 'food'"), "cpd").levels["log_level"]
    assert_allclose(logs["food"] - logs["food"].mean(), food, atol=1e-12)
    formula = "np.log(price) ~ C(region) + C(product) + np.log(area) + C(condition)"
    regression = smf.ols(formula, survey.query("heading == 'rent'")).fit()
    assert_allclose((logs["rent"] - logs["rent"].iloc[0]).iloc[1:], regression.params.filter(like="region"))
    assert headings.attrs["hedonic"]["rent"]["log(area)"] == pytest.approx(regression.params["np.log(area)"])


def test_two_stages_recover_levels_and_deltas(survey):
    weights = dict.fromkeys(["food", "fuel", "services", "rent"], 25)
    result = price_index(heading_prices(survey, "heading", weights=weights, hedonic=HEDONIC))
    assert_allclose(result.levels["log_level"], np.linspace(-0.1, 0.1, 12), atol=0.01)
    assert_allclose(result.products["delta"], [0.3, 0.1, 2.4, 1.2], atol=0.06)


def test_headings_add_up_expenditure_in_each_period(years):
    prices = years.rename(columns={"weight": "expenditure"})
    headings = heading_prices(prices, {f"p{item:04}": item % 2 for item in range(8)})
    assert len(headings) == 3 * 6 * 2
    assert_allclose(headings.groupby(["period", "region"])["expenditure"].sum(), 1)


def test_a_region_with_items_of_its_own_gets_a_gap_in_the_heading(survey):
    survey.loc[(survey["region"] == 10) & (survey["heading"] == "fuel"), "product"] = "peat"
    with pytest.warns(KrimiWarning, match=r"heading 'fuel'.*'10'"):
        assert len(heading_prices(survey.query("heading != 'rent'"), "heading")) == 35


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"headings": {"food0": "food"}}, "No heading is given for 15 products"),
        ({"hedonic": {"rents": "area"}}, "Did you mean 'rent'"),
        ({"hedonic": {"food": "area"}}, "'area' is missing"),
        ({"hedonic": {"rent": "coastal"}}, "varies only between regions"),
        ({"weights": {"food": 1, "fuel": 1, "rent": 1}}, "no usable weight for 1 heading: 'services'"),
    ],
)
def test_bad_headings_are_explained(survey, options, message):
    with pytest.raises(InputError, match=message):
        heading_prices(survey.assign(coastal=survey["region"] > 15), **{"headings": "heading", **options})


def test_sub_indices_are_the_indices_of_the_groups(years):
    groups = {f"p{item:04}": "goods" if item < 4 else "services" for item in range(8)}
    result = sub_indices(years, groups, "cpd", period=2020, base="r0001")
    goods = price_index(years.query("period == 2020 and product < 'p0004'"), "cpd", base="r0001")
    assert result.levels.index.names == ["group", "region"]
    pd.testing.assert_frame_equal(result.levels.loc["goods"], goods.levels)
    with pytest.raises(InputError, match="several periods"):
        sub_indices(years, groups)


def test_labels_are_read_like_the_table():
    prices = four_regions().replace({"region": dict(zip("ABCD", [1.0, 2.0, 3.0, 4.0], strict=True))})
    sizes = pd.Series([1, 2, 3, 4], index=[1.0, 2.0, 3.0, 4.0])
    result = price_index(prices, "cpd", base=2.0)
    assert result.levels.loc["2", "level"] == 100
    assert deflate(sizes, result).loc[2.0, "real"] == 2
    logs = price_index(prices, "cpd", population=sizes).levels["log_level"]
    assert logs @ sizes.to_numpy() == pytest.approx(0)
    days = pd.to_datetime(["2024-01-01", "2024-02-01"])
    months = pd.concat([prices.assign(period=day) for day in days])
    assert price_index(months, "tpd", base=days[1]).base == "period 2024-02-01"
    assert len(price_index(months, "cpd").select(days[1]).levels) == 4
    assert NLCPD(hold=np.int64(7)).hold == ("7",)


def test_groupings_and_hedonic_formulas_are_checked():
    groups = pd.Series(list("aabb"), index=["goods", "housing", "services", "goods"])
    with pytest.raises(InputError, match="Several groups are given for 'goods'"):
        sub_indices(four_regions(), groups)
    with pytest.raises(InputError, match="hedonic maps headings"):
        heading_prices(four_regions(), groups[:3], hedonic="area")


def test_sub_indices_can_ignore_the_weights():
    plain = four_regions().assign(group="all")
    found = sub_indices(plain.assign(weight=range(1, 13)), "group", "cpd", weighted=False)
    assert_allclose(found.levels["level"], price_index(plain, "cpd").levels["level"])
