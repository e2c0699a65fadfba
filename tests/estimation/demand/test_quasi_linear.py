import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from krimi.common import InputError
from krimi.estimation.demand import (
    PoissonCounts,
    QuasiLinearModel,
    frac,
    polynomial_instruments,
    quasi_linear_frac,
)

VARIANCE = 0.04
INSTRUMENTS = "C(count) * age"


class MixedLogit(QuasiLinearModel):
    random = ("price", "adverts")

    def response(self, rows, index, deviations):
        powers = np.exp(index + deviations @ np.array([rows["price"], rows["adverts"]]))
        return powers / (1 + powers.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("options", [{"covariance": "full"}, {"skewed": "adverts"}])
def test_the_general_form_gives_the_demand_estimates(table, options):
    table = table[:90]
    excluded, terms = polynomial_instruments(table, ["cost", "adverts"], 3), "price + adverts"
    general = quasi_linear_frac(
        table, MixedLogit(), "share", terms, excluded, group="region", endogenous="price", **options
    )
    special_case = frac(table, terms, terms, excluded, **options)
    assert_allclose(
        general.coefficients[["estimate", "se"]], special_case.coefficients[["estimate", "se"]], rtol=1e-3
    )


@pytest.fixture(scope="module")
def counts():
    random = np.random.default_rng(0)
    age = random.uniform(-0.3, 0.3, 60)
    log_rates = 1.4 + 0.5 * age + random.normal(0, 0.02, 60)
    nodes, weights = special.roots_hermitenorm(30)
    rates = np.exp(log_rates[:, None] + np.sqrt(VARIANCE) * nodes)
    return pd.concat(
        pd.DataFrame(
            {
                "town": range(60),
                "age": age,
                "count": k,
                "fraction": stats.poisson.pmf(k, rates) @ weights / weights.sum(),
            }
        )
        for k in (0, 1, 8, 9)
    ).reset_index(drop=True)


def fit_counts(counts):
    return quasi_linear_frac(counts, PoissonCounts(), "fraction", "age", INSTRUMENTS, group="town")


def test_counts_recover_the_truth(counts):
    fit = fit_counts(counts)
    assert list(fit.coefficients.index) == ["Intercept", "age", "var(log rate)"]
    plain, corrected = fit.coefficients["estimate"], fit.corrected(5).coefficients["estimate"]
    assert_allclose(plain, [1.4, 0.5, VARIANCE], rtol=0.15)
    assert_allclose(corrected, [1.4, 0.5, VARIANCE], rtol=0.04)
    assert abs(corrected.iloc[2] - VARIANCE) < abs(plain.iloc[2] - VARIANCE) / 3
    assert fit.test("log rate", "nonrandom").p_value < 1e-6


@pytest.mark.parametrize(
    "rate, observed_counts", [(4.3, [0, 1, 2, 7, 9]), (4.3, [2, 7]), (0.3, [1, 2]), (30, [15, 20, 45])]
)
def test_count_regressors_against_finite_differences_of_the_inversion(rate, observed_counts):
    rows, model, step = pd.DataFrame({"count": observed_counts}), PoissonCounts(), 1e-3
    fractions = stats.poisson.pmf(observed_counts, rate)
    index = model.invert(rows, fractions)
    assert_allclose(index, np.log(rate))

    def exact(nodes, weights):
        def gap(index):
            return np.log(
                weights @ stats.poisson.pmf(observed_counts, np.exp(index + step * np.c_[nodes])) / fractions
            )

        return optimize.root(gap, index, tol=1e-15).x

    second, third = model.artificial_regressors(rows, index)
    assert_allclose(second.ravel(), (index - exact([1, -1], [0.5, 0.5])) / step**2, rtol=1e-3, atol=1e-4)
    skew = exact([-2, 1], [1 / 3, 2 / 3]) - exact([2, -1], [1 / 3, 2 / 3])
    assert_allclose(third.ravel(), skew / (4 * step**3), rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize(
    "column, value, message",
    [
        ("fraction", 0.5, "so often in row 60"),
        ("fraction", 0, "strictly between"),
        ("count", 1.5, "whole number"),
        ("count", 0, "repeated"),
    ],
)
def test_impossible_counts(counts, column, value, message):
    counts = counts.astype({"count": float})
    counts.loc[60, column] = value
    with pytest.raises(InputError, match=message):
        fit_counts(counts)
