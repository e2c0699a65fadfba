"""Histories with gaps, products that come and go, typing errors and forecasts."""

from functools import cache

import numpy as np
import pytest

import krimi
from krimi.common.errors import collecting_warnings
from krimi.imputation.joint.over_time.calendar import Calendar
from krimi.monitoring.forecasts import damp
from krimi.monitoring.inputs.slips import without_slips
from tests.api.monitoring.histories import BASKET, complete, cost, regions, with_short_chains

FULL = complete(40)
MONTHS = FULL["period"].unique()
COST = cost(FULL)


@cache
def gappy():
    visit = FULL.groupby(["period", "region"]).ngroup()
    hidden = np.random.default_rng(0).random(visit.max() + 1)[visit] < 0.25
    hidden |= (FULL["period"] == MONTHS[10]) | (FULL["product"] == "oil") & (FULL["period"] < MONTHS[6])
    hidden |= (FULL["product"] == "beans") & (FULL["period"] > MONTHS[35])
    prices = FULL[~hidden].copy()
    typo = prices.index[(prices["period"] == MONTHS[-1]) & (prices["product"] == "rice")][0]
    prices.loc[typo, "price"] *= 10
    return with_short_chains(regions(), prices, basket=BASKET, ahead=2), prices.loc[typo]


def test_skipped_and_future_periods_get_levels_and_only_those_ahead_are_forecasts():
    total = gappy()[0].total
    assert list(total.index) == [*MONTHS, "2021-07", "2021-08"]
    assert total["forecast"].tolist() == [False] * 40 + [True] * 2
    assert total.loc[MONTHS[10], "imputed_share"] == 1
    rice = gappy()[0].prices("rice", total=True)
    widths = rice["upper"] - rice["lower"]
    assert widths.iloc[-2:].min() > 2 * widths.iloc[-3]


def test_intervals_hold_the_hidden_costs_and_changes():
    result = gappy()[0]
    changes = result.changes().join(100 * COST.pct_change().stack().rename("truth"))
    for table in (result.costs.join(COST.stack().rename("truth")), changes):
        table = table[table["upper"] > table["lower"]].dropna()
        assert table["truth"].between(table["lower"], table["upper"]).mean() > 0.9
    summed = result.contributions()["contribution"].groupby(["period", "region"]).sum()
    assert summed.tolist() == pytest.approx(changes["change"].tolist())


def test_a_product_that_enters_or_leaves_moves_nothing():
    changes = gappy()[0].changes(total=True)["change"]
    truth = 100 * COST.mean(axis=1).pct_change()
    # Dropping either product would move the cost by about 30 %.
    assert (changes - truth)[[MONTHS[6], MONTHS[36]]].abs().max() < 3


def test_the_imputed_share_is_that_of_the_cost():
    result = gappy()[0]
    costs = result.costs.loc[MONTHS[2]].query("surveyed")
    oil = result.prices("oil").loc[MONTHS[2], "price"][costs.index]
    assert costs["imputed_share"].tolist() == pytest.approx((2 * oil / costs["cost"]).tolist(), abs=0.002)


def test_a_typing_error_is_set_aside_and_raises_no_alert():
    result, typo = gappy()
    cell = typo["period"], typo["region"]
    assert result.outliers[["period", "region", "product"]].values.tolist() == [[*cell, "rice"]]
    assert result.prices("rice").loc[cell, "price"] == pytest.approx(typo["price"] / 10, rel=0.1)
    assert result.alerts(product="rice").loc[cell, "score"] < 3


def test_alerts_have_probabilities_and_rest_on_a_products_own_history():
    result = gappy()[0]
    shares = result.alerts().filter(like="p_")
    assert np.allclose(shares.sum(axis=1), 1) and ((shares > 0) & (shares < 1)).any(axis=None)
    with pytest.raises(krimi.InputError, match=f"34 months, from {MONTHS[6]}"):
        result.alerts(product="oil")
    with pytest.warns(krimi.KrimiWarning, match="too short for ALPS: 'oil'"):
        assert list(result.alerts(product=["oil", "rice"]).index.unique("product")) == ["rice"]


def slips_of(prices):
    with collecting_warnings():
        return without_slips(prices, Calendar.of(MONTHS))[1]


@pytest.mark.parametrize(("month", "factor"), [(0, 10), (1, 0.1), (20, 4), (38, 10), (39, 0.1)])
def test_a_typing_error_that_only_its_own_series_shows_is_found(month, factor):
    prices = FULL[(FULL["product"] != "soap") | (FULL["region"] == "000")].copy()
    typo = prices.index[(prices["product"] == "soap") & (prices["period"] == MONTHS[month])]
    prices.loc[typo, "price"] *= factor
    slips = slips_of(prices)
    assert slips.index.equals(typo)
    assert slips["expected"].tolist() == pytest.approx(FULL["price"][typo].tolist(), rel=0.1)


def test_a_jump_that_lasts_or_that_other_markets_share_is_no_slip():
    rice, here = FULL["product"] == "rice", FULL["region"] == "000"
    for rows, factor in [
        (rice & here & (FULL["period"] >= MONTHS[38]), 10),
        (rice & (FULL["period"] == MONTHS[20]), 10),
        (rice & here & (FULL["period"] == MONTHS[39]), 4),
    ]:
        assert slips_of(FULL.assign(price=FULL["price"] * np.where(rows, factor, 1))).empty


def test_forecasts_keep_a_clear_trend_and_drop_a_weak_one():
    noise = np.random.default_rng(0).normal(0, 0.02, (400, 1, 1, 1))
    draws = np.zeros((400, 2, 5, 2))
    draws[:, 1:] = noise - noise.mean() + [0.1, 0.004]
    damp(draws, 1)
    assert draws[:, 1].mean(axis=(0, 1)) == pytest.approx([0.096, 0], abs=0.001)
    assert not draws[:, 0].any() and (draws[:, 1].std(axis=0) >= noise.std()).all()


def test_a_lone_price_that_leaps_a_little_is_left_to_the_model():
    then = (FULL["product"] == "rice") & (FULL["period"] == MONTHS[20])
    prices = FULL.assign(price=FULL["price"].mask(then, 0.6 * FULL["price"]))[
        ~then | (FULL["region"] == "003")
    ]
    assert without_slips(prices, Calendar.of(MONTHS))[1].empty
