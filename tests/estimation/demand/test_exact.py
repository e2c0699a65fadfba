"""The constrained fit, the exact fit, the fourth order, optimal instruments and bootstrap intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from benchmarks.demand_peer import cereal
from benchmarks.demand_regions import RegionalDesign
from krimi.common import InputError
from krimi.estimation.demand import frac
from krimi.estimation.demand.data.groups import Groups
from krimi.estimation.demand.model.artificial import Expansion
from krimi.estimation.demand.model.choices import Consumers


def criterion(fit):
    return np.sum((fit._problem.moments.basis.T @ fit._solution.residuals) ** 2)


@pytest.mark.slow
def test_holding_at_zero_is_bounded_least_squares():
    """Without random tastes several variances come out negative, and holding one may release another."""
    released = 0
    for seed in range(12):
        table = RegionalDesign(30, 5, price_variance=0, adverts_variance=0).simulate(seed).table()
        instruments = "cost * adverts * nest + I(cost**2) + I(adverts**2) + I(cost**3) + I(adverts**3)"
        fit = frac(table, "price + adverts", "1 + price + adverts + nest", instruments)
        basis, zero = fit._problem.moments.basis, fit._parameters.unpack(0 * fit._values)
        equation = fit._problem.equation
        best = optimize.lsq_linear(
            basis.T @ equation.regressors(zero),
            basis.T @ equation.residuals(zero),
            ([-np.inf] * 3 + [0] * 4, np.inf),
            "bvls",
        )
        held = fit.held_at_zero().coefficients["estimate"]
        assert_allclose(held, best.x, atol=1e-7)
        released += ((fit._values < 0) & (held > 0))[3:].any()
    assert released


@pytest.mark.slow
def test_a_full_covariance_ends_at_the_best_cholesky_factor():
    products, _ = cereal()
    fit = frac(
        products,
        "prices",
        "1 + prices + sugar",
        products.filter(like="demand_i"),
        absorb="product",
        covariance="full",
    )
    problem, units = fit._problem, fit._parameters.units

    def moments(point):
        factor = np.zeros((3, 3))
        factor[np.tril_indices(3)] = point[1:]
        tastes = replace(
            fit._parameters.unpack(fit._values),
            means=point[:1],
            covariance=factor @ factor.T / np.outer(units, units),
        )
        return problem.moments.basis.T @ problem.equation.residuals(tastes)

    best, held = (
        optimize.least_squares(moments, np.r_[-30, np.ones(6)], method="lm", ftol=1e-9),
        fit.held_at_zero(),
    )
    assert held.admissible and not fit.admissible
    assert criterion(held) == pytest.approx(2 * best.cost, rel=1e-5)


@pytest.mark.parametrize(
    "features", [{}, {"income_effect": 0.3, "nest_correlations": (0.3, 0.5)}, {"adverts_shape": 0.3}]
)
def test_the_exact_fit_finds_the_truth_where_there_is_little_noise(features):
    design = RegionalDesign(regions=12, products=6, quality_sd=1e-4, adverts_variance=0.6, **features)
    exact = design.simulate(1).estimate(draws=256).exact()
    assert exact.settled and (exact.coefficients["estimate"] - design.truth).abs().max() < 0.01


def test_corrections_that_do_not_settle_say_so(messages):
    sales = RegionalDesign(regions=15, products=5, quality_sd=0.02).simulate(0)
    assert sales.estimate(draws=64).corrected(3).settled and not any("settle" in m for m in messages)
    diverged = (
        replace(sales, design=replace(sales.design, adverts_variance=25))
        .estimate(draws=64)
        .corrected(3, order=4)
    )
    assert (
        not diverged.settled
        and "do not settle" in diverged.summary()
        and any("settle" in m for m in messages)
    )


@pytest.mark.parametrize("kurtosis", [0, -2])
def test_the_fourth_order_leaves_an_error_of_the_sixth(kurtosis):
    rng = np.random.default_rng(0)
    values, shares = rng.normal(size=(5, 2)), rng.dirichlet(np.ones(6))[:5]
    axis, weights = ([-1.0, 1.0], [1, 1]) if kurtosis else np.polynomial.hermite_e.hermegauss(6)
    nodes, weights = np.reshape(np.meshgrid(axis, axis), (2, -1)), np.outer(weights, weights).ravel()
    expansion, errors = Expansion(values, shares, Groups(np.zeros(5, dtype=int))), []
    for scale in (0.2, 0.1):
        root = scale * np.array([[1, 0], [0 if kurtosis else 0.6, 0.7]])
        covariance = root @ root.T
        consumers = Consumers(
            values @ root @ nodes, weights / weights.sum(), np.zeros(5, dtype=int), np.zeros(5)
        )
        second = expansion.log_odds - expansion.second_order(covariance, np.zeros(5))
        fourth = second - expansion.fourth_order(covariance, kurtosis * np.diag(covariance) ** 2)
        errors.append(np.linalg.norm(consumers.invert(shares, second).mean_utility - fourth))
    assert errors[0] / errors[1] == pytest.approx(2**6, rel=0.1)


def test_the_fourth_order_corrects_small_variances():
    design = RegionalDesign(regions=30, products=6, quality_sd=0, price_variance=0.1, adverts_variance=0.1)
    fit = design.simulate(0).estimate()
    plain, better = (
        (f.coefficients["estimate"] - design.truth).abs().max() for f in (fit, fit.corrected(5, order=4))
    )
    assert better < plain / 3
    with pytest.raises(InputError, match="order=4"):
        fit.corrected(kurtosis=1)
    with pytest.raises(InputError, match="nests or demographics"):
        replace(design, income_effect=0.3).simulate(0).estimate().corrected(order=4)


def test_optimal_instruments_are_the_regressors_where_all_is_known_and_beat_a_short_list():
    sales = RegionalDesign(regions=40, quality_sd=1e-6).simulate(0)
    fit = sales.estimate(endogenous=(), draws=64).exact()
    regressors = fit._problem.equation.regressors(fit._parameters.unpack(fit._values))
    assert_allclose(fit.optimal_instruments(), regressors[:, 3:], atol=1e-3)
    noisy = RegionalDesign(regions=200).simulate(0)
    table = noisy.table()
    short = noisy.estimate(table, instruments="cost + I(cost**2) + I(adverts**2)", random="adverts", draws=64)
    better = noisy.estimate(table, instruments=short.optimal_instruments(), random="adverts")
    assert better.coefficients["se"]["var(adverts)"] < short.coefficients["se"]["var(adverts)"]


def test_bootstrap_intervals_keep_a_correction_and_are_wide_where_clusters_are_few():
    table = RegionalDesign(regions=8, quality_sd=0.1).simulate(0).table()
    fit = frac(
        table, "price + adverts", "adverts", "cost + I(adverts**2) + cost:adverts", draws=32
    ).corrected(2)
    student, drawn = fit.coefficients, fit.bootstrapped(120, random_state=0).coefficients
    pd.testing.assert_frame_equal(drawn[["estimate", "se"]], student[["estimate", "se"]])
    reach = (drawn["upper"] - drawn["estimate"]) / drawn["se"]
    assert reach.between(1.5, 6).all() and reach.nunique() == len(reach) and reach.mean() > 1.96
    assert ((drawn["p_value"] < 0.05) == (drawn["lower"] * drawn["upper"] > 0)).all()
