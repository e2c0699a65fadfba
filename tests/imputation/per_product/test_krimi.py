import numpy as np
import pytest
from scipy import stats

from krimi.common import InputError
from krimi.imputation.diagnostics.convergence import convergence_table
from krimi.imputation.per_product.fields.correlations import Correlations
from krimi.imputation.per_product.krimi import KrimiImputer
from krimi.kriging import Exponential, Matern
from tests.imputation import per_product_cases as cases

SMALL = cases.districts(11)


def first_product_among_others(quotes_per_cell):
    covariance = 0.01 * cases.exponential(SMALL, 60e3)
    quotes = cases.simulate_quotes(SMALL, covariance, products=4, surveyed=11, quotes=quotes_per_cell)
    return quotes[(quotes["product"] != "p00") | (quotes["region"] < "r008")]


@pytest.mark.slow
def test_sampled_range_matches_the_posterior_by_brute_force():
    quotes = first_product_among_others((1, 3, 2))
    ranges = Correlations(SMALL, "exponential", None, "point").ranges()
    mean, covariance, parameters = cases.brute_force(
        SMALL, quotes, [cases.exponential(SMALL, r) for r in ranges]
    )
    drawn = cases.draw(KrimiImputer(region_effect=False, chains=20), SMALL, quotes, "income", m=10_000)
    cases.assert_same_distribution(drawn.values[:, 8:, 0], mean, covariance)
    assert np.log(drawn.traces["variance[p00]"]).mean() == pytest.approx(parameters[0], abs=0.02)
    assert drawn.traces["regional share[p00]"].mean() == pytest.approx(parameters[1], abs=0.01)
    assert np.searchsorted(ranges, drawn.traces["range[p00]"]).mean() == pytest.approx(parameters[2], abs=0.1)


@pytest.mark.parametrize(("quotes_per_cell", "parts"), [((1,), (0,)), ((1, 3, 2), (0, 0.25, 0.6))])
def test_fixed_range_matches_the_posterior_by_brute_force(quotes_per_cell, parts):
    quotes = first_product_among_others(quotes_per_cell)
    mean, covariance, _ = cases.brute_force(SMALL, quotes, [cases.exponential(SMALL, 50e3)], parts)
    drawn = cases.draw(KrimiImputer(range=50e3, chains=50), SMALL, quotes, "income", m=20_000)
    cases.assert_same_distribution(drawn.values[:, 8:, 0], mean, covariance)
    assert "range[p00]" not in drawn.traces


@pytest.mark.slow
def test_recovers_the_variances_and_the_range():
    regions = cases.districts(130)
    covariance = 0.01 * cases.exponential(regions, 25e3)
    quotes = cases.simulate_quotes(regions, covariance, products=30, surveyed=120, quotes=(1, 2))
    traces = cases.draw(KrimiImputer(region_effect=False), regions, quotes, "income").traces
    variance = cases.spread(covariance) + 0.05**2
    share = cases.spread(covariance) / variance
    for name, truth, tolerance in [
        ("variance", variance, 0.15),
        ("regional", share, 0.05),
        ("range", 25e3, 0.45),
    ]:
        assert cases.typical(traces, name) == pytest.approx(truth, rel=tolerance)
        assert cases.covered_share(traces, name, truth) >= 0.75
    assert not convergence_table(traces)["poor"].any()


@pytest.mark.slow
def test_hidden_prices_rank_uniformly_among_their_imputations():
    regions = cases.districts(30)
    covariance = 0.01 * cases.exponential(regions, 40e3)
    quotes = cases.simulate_quotes(regions, covariance, products=100, surveyed=30)
    hidden = quotes["region"] == "r029"
    drawn = cases.draw(KrimiImputer(warmup=5, sweeps=5, chains=20), regions, quotes[~hidden], "income", m=60)
    ranks = (drawn.values[:, -1] < np.log(quotes["price"][hidden].to_numpy())).mean(axis=0)
    assert stats.kstest(ranks, "uniform").pvalue > 0.01


def test_the_range_may_be_given_in_the_model():
    quotes = first_product_among_others((1,))
    by_argument = cases.draw(KrimiImputer(range=5e4), SMALL, quotes).values
    by_model = cases.draw(KrimiImputer(covariance=Matern(range=5e4, smoothness=0.5)), SMALL, quotes).values
    np.testing.assert_allclose(by_model, by_argument)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"range": -1}, "positive number of metres"),
        ({"range": 1e15}, "same in every region"),
        ({"covariance": "auto"}, "one family with a range"),
        ({"covariance": "matern"}, "estimate no shape"),
        ({"covariance": Exponential(nugget=0.1)}, "variances of its own"),
        ({"covariance": Exponential(range=1e4), "range": 1e4}, "given twice"),
        ({"support": "areal"}, "Did you mean 'area'"),
        ({"chains": 0}, "chains must be"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        cases.draw(KrimiImputer(**settings), SMALL, first_product_among_others((1,)))
