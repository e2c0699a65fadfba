"""Differences, ranks, deflation, and the tests of the model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from krimi.common.errors import InputError, collecting_warnings
from krimi.estimation import compare_distributions, deflate, dispersion_test, price_index
from krimi.estimation.results.comparisons import LevelUncertainty
from tests.estimation.panels import four_regions, quiet_index, simulated


def known(logs, covariance):
    return LevelUncertainty(
        logs.index, logs.to_numpy()[None], np.array(covariance), np.full(len(logs), np.inf)
    )


def test_difference_uses_the_covariance():
    logs = pd.Series({"a": 0.1, "b": -0.1})
    found = known(logs, [[0.02, 0.01], [0.01, 0.01]]).difference("a", "b", 0.95)
    assert found["percent"] == pytest.approx(100 * np.expm1(0.2))
    assert found["lower"] == pytest.approx(100 * np.expm1(0.2 - 1.959964 * 0.1), rel=1e-4)
    assert found["p_value"] == pytest.approx(0.0455, abs=1e-4)


def test_ranks_of_clear_and_of_close_levels():
    ranks = known(pd.Series([0.5, 0.01, 0.0, -0.5]), np.eye(4) * 0.02**2).ranks(0.95)
    assert ranks.to_numpy().tolist() == [[1, 1, 1], [2, 2, 3], [3, 2, 3], [4, 4, 4]]


@pytest.mark.parametrize("spread", [1e-6, 3])
@pytest.mark.slow
def test_rank_intervals_hold_the_true_rank(spread):
    random = np.random.default_rng(0)
    truth, true_rank = np.linspace(spread, -spread, 12), np.arange(1, 13)
    draws = [known(pd.Series(truth + random.normal(size=12)), np.eye(12)).ranks(0.95) for _ in range(200)]
    hits = np.mean([(ranks["lower"] <= true_rank) & (true_rank <= ranks["upper"]) for ranks in draws], axis=0)
    assert hits.min() >= 0.92


def test_deflate_aligns_by_label_and_carries_the_interval():
    result = price_index(four_regions(), base="A")
    real = deflate(pd.Series({"D": 200.0, "A": 100.0, "B": np.nan}), result)
    level = result.levels.loc["D"]
    assert_allclose(real.loc["D"], [200, 2e4 / level["level"], 2e4 / level["upper"], 2e4 / level["lower"]])
    assert real.loc["A"].tolist() == [100] * 4
    assert real.loc["B"].isna().all()
    with pytest.raises(InputError, match="no price level for 1 value: 'E'"):
        deflate(pd.Series({"E": 1.0}), result)


def test_deflate_over_periods():
    result = price_index(pd.concat([four_regions().assign(period=year) for year in (2020, 2021)]))
    income = pd.Series([50.0], index=pd.MultiIndex.from_tuples([("C", 2021)], names=["region", "period"]))
    assert deflate(income, result)["real"].item() == pytest.approx(
        5000 / result.levels.loc[("2021", "C"), "level"]
    )
    with pytest.raises(InputError, match="indexed by period and region"):
        deflate(pd.Series({"C": 1.0}), result)


@pytest.mark.slow
def test_dispersion_test_keeps_its_size_with_many_regions_and_unequal_noise():
    design = {"regions": 200, "delta_variance": 0, "noise": "product", "weighting": "expenditure"}
    with collecting_warnings():
        tests = [dispersion_test(simulated(seed, **design).panel) for seed in range(100)]
    assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 0.01
    assert 0.02 <= np.mean([test.products["p_value"] < 0.05 for test in tests]) <= 0.08


@pytest.mark.parametrize("seed", range(3))
def test_dispersion_test_finds_the_product_that_differs(seed):
    # The product lies some 20 standard errors out; another passes 1e-6 once in a million panels.
    truth = simulated(seed, regions=60, products=30, delta_variance=0, noise="equal")
    price = truth.panel.price.copy()
    price[:, 4] *= np.exp(truth.log_level)
    test = dispersion_test(replace(truth.panel, price=price))
    assert test.p_value < 1e-6
    assert test.products.index[test.products["p_adjusted"] < 1e-6].tolist() == ["p0004"]
    assert "chi-square(29)" in repr(test)


@pytest.mark.parametrize(
    ("name", "method"), [("lognormal", "rao"), ("gamma", "arithmetic"), ("inverse_gamma", "ikle")]
)
def test_the_true_error_distribution_comes_first(name, method):
    truth = simulated(regions=80, products=80)
    random = np.random.default_rng(1)
    gamma = random.gamma(4, 1 / 4, (80, 80))
    error = {"lognormal": random.lognormal(0, 0.5, (80, 80)), "gamma": gamma, "inverse_gamma": 1 / gamma}[
        name
    ]
    panel = replace(
        truth.panel, price=np.exp(truth.log_value + truth.log_level[:, None]) * error, weight=None
    )
    table = compare_distributions(panel)
    assert table.index[0] == table["ks_distance"].idxmin() == name
    assert table.loc[name, "method"] == method
    if name != "lognormal":
        result = quiet_index(panel, method)
        errors = np.exp(result.fitted()["residual"] * (1 if name == "gamma" else -1))
        assert result.details["shape"] == pytest.approx(stats.gamma.fit(errors, floc=0)[0])
        assert result.details["shape"] == pytest.approx(4, rel=0.08)
