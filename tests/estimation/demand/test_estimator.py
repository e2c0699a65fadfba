import pickle
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from benchmarks.demand_regions import RegionalDesign
from krimi.estimation.demand import frac, polynomial_instruments

TERMS = "price + adverts"


def excluded_of(table):
    return polynomial_instruments(table, ["cost", "adverts"], 3).drop(columns="adverts")


def by_hand(table, effects=()):
    """Algorithm 2 spelt out, with dummies: the outcome, the regressors, the exogenous ones, their fits."""

    def in_market(values):
        return values.groupby(table["region"]).transform("sum")

    dummies = [pd.get_dummies(table[name], drop_first=True, dtype=float) for name in effects]
    exogenous = pd.concat([sm.add_constant(table[["adverts"]]), *dummies], axis=1)
    artificial = {
        f"var({name})": table[name] * (table[name] / 2 - in_market(table["share"] * table[name]))
        for name in ("price", "adverts")
    }
    regressors = exogenous.assign(price=table["price"], **artificial)
    instruments = np.hstack([exogenous, excluded_of(table)])
    fitted = pd.DataFrame(
        instruments @ np.linalg.lstsq(instruments, regressors)[0], table.index, regressors.columns
    )
    return np.log(table["share"] / (1 - in_market(table["share"]))), regressors, exogenous, fitted


@pytest.mark.parametrize("effects", [(), ("product",), ("product", "region"), ("product", "region", "batch")])
@pytest.mark.parametrize("cluster", ["market", "batch", None])
def test_two_stage_least_squares_matches_statsmodels(table, effects, cluster):
    table = table.assign(batch=np.arange(len(table)) % 23).sample(frac=0.9, random_state=0)
    fit = frac(table, TERMS, TERMS, excluded_of(table), absorb=effects, cluster=cluster)
    outcome, regressors, _, fitted = by_hand(table, effects)
    estimates = sm.OLS(outcome, fitted).fit().params
    errors = {"cov_type": "HC1"}
    if cluster:
        groups = pd.factorize(table["region" if cluster == "market" else cluster])[0]
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    # The second stage, with the structural residuals put back, has the sandwich of 2SLS.
    peer = sm.OLS(outcome + (fitted - regressors) @ estimates, fitted).fit(use_t=True, **errors)
    if {"market": "region"}.get(cluster, cluster) in effects:
        # Effects within clusters use up no degrees of freedom, which statsmodels cannot know.
        peer._results.cov_params_default *= peer.df_resid / (peer.df_resid + groups.max())
    mine = fit.coefficients.rename({"Intercept": "const"})
    assert_allclose(mine["estimate"], peer.params[mine.index], rtol=1e-7)
    assert_allclose(mine["se"], peer.bse[mine.index], rtol=1e-7)
    assert_allclose(mine[["lower", "upper"]], peer.conf_int().loc[mine.index], rtol=1e-6)
    for hypothesis, names in [
        ("excluded", ["price", "var(price)"]),
        ("nonrandom", ["var(price)"]),
        ("zero mean", ["price"]),
    ]:
        expected = peer.f_test(np.array([regressors.columns == name for name in names], dtype=float))
        test = fit.test("price", hypothesis)
        assert_allclose([test.statistic, test.p_value], [expected.fvalue, expected.pvalue], rtol=1e-5)


def test_first_stage(table):
    strength = frac(table, TERMS, TERMS, excluded_of(table)).first_stage()
    _, regressors, exogenous, fitted = by_hand(table)
    instruments = pd.concat([exogenous, excluded_of(table)], axis=1)
    count = excluded_of(table).shape[1]
    for name in ("price", "var(price)", "var(adverts)"):
        full, short = (sm.OLS(regressors[name], columns).fit() for columns in (instruments, exogenous))
        assert_allclose(
            strength.loc[name, ["partial_r2", "f"]], [1 - full.ssr / short.ssr, full.compare_f_test(short)[0]]
        )
        others = sm.OLS(regressors[name], fitted.drop(columns=name)).fit().params
        rest = regressors[name] - regressors.drop(columns=name) @ others
        plain = sm.OLS(rest, instruments).fit().compare_f_test(sm.OLS(rest, exogenous).fit())[0]
        assert_allclose(strength.loc[name, "conditional_f"], plain * count / (count - 2))


def test_effective_f_with_one_instrument_is_the_robust_f(table):
    strength = frac(table, TERMS, instruments="cost", cluster=None).first_stage()
    peer = sm.OLS(table["price"], sm.add_constant(table[["adverts", "cost"]])).fit(cov_type="HC1")
    assert_allclose(strength.loc["price", "effective_f"], peer.tvalues["cost"] ** 2)


def test_three_stage_least_squares(table, messages):
    fit = frac(table, TERMS, TERMS, excluded_of(table), method="3sls")
    outcome, regressors, exogenous, fitted = by_hand(table)
    residuals = (outcome - regressors @ sm.OLS(outcome, fitted).fit().params).to_numpy().reshape(60, 6)
    weights = np.kron(np.eye(60), np.linalg.inv(residuals.T @ residuals))
    instruments = np.hstack([exogenous, excluded_of(table)])
    weighted = weights @ instruments
    left = regressors.to_numpy().T @ weighted @ np.linalg.inv(instruments.T @ weighted) @ weighted.T
    expected = pd.Series(np.linalg.solve(left @ regressors, left @ outcome), regressors.columns)
    assert_allclose(
        fit.coefficients["estimate"], expected.rename({"const": "Intercept"})[fit.coefficients.index]
    )
    assert not any("3SLS" in message for message in messages)
    frac(table[:120], TERMS, TERMS, excluded_of(table), method="3sls")
    assert any("3SLS weights are noisy" in message for message in messages)


def test_three_stage_least_squares_with_gaps_and_market_effects(sales, table):
    options = {"absorb": ["market", "product"], "random": "adverts", "instruments": excluded_of(table)}
    for rows in (table, table[(table["product"] != "P0") | (table["region"] > "R0010")]):
        three, two = (
            sales.estimate(rows, method=method, **options).coefficients for method in ("3sls", "2sls")
        )
        assert ((three["estimate"] - two["estimate"]).abs() < 2 * two["se"]).all()


@pytest.mark.parametrize(
    "features",
    [
        {},
        {"logarithmic": True},
        {"income_effect": 0.3},
        {"nest_correlations": (0.3, 0.5)},
        {"adverts_shape": 0.3},
        {"income_effect": 0.3, "nest_correlations": (0.3, 0.5)},
    ],
)
@pytest.mark.slow
def test_corrections_lead_to_the_truth_where_there_is_no_noise(features):
    design = RegionalDesign(regions=30, products=6, quality_sd=0, **features)
    fit = design.simulate(1).estimate(draws=512)
    errors = [
        (f.coefficients["estimate"] - design.truth).abs().max()
        for f in (fit, fit.corrected(), fit.corrected(12))
    ]
    assert set(fit.coefficients.index) == set(design.truth.index)
    assert errors[2] < 0.003 and errors[2] < errors[1] < errors[0] < 0.3


def test_corrected_errors_follow_the_estimate_through_its_steps():
    """Each row's influence must be the derivative of the corrected estimate in that row's unobservable."""
    sales = RegionalDesign(regions=20, products=5, quality_sd=0.002, adverts_variance=1).simulate(2)
    table = sales.table()
    fit = sales.estimate(table, draws=128)
    corrected = fit.corrected(2)
    ratios = (
        corrected._solution.influence / corrected._solution.residuals[:, None] @ fit._problem.directions.T
    )
    push = np.random.default_rng(0).normal(0, 1e-5, sales.quality.shape)
    pushed = replace(sales, quality=sales.quality + push).estimate(draws=128).corrected(2)
    change = pushed.coefficients["estimate"] - corrected.coefficients["estimate"]
    plain = fit._solution.influence / fit._solution.residuals[:, None] @ fit._problem.directions.T
    assert np.linalg.norm(change - push.ravel() @ ratios) < 0.5 * np.linalg.norm(
        change - push.ravel() @ plain
    )


@pytest.mark.slow
def test_bootstrap_agrees_with_the_newton_step_and_is_reproducible(sales):
    fit = sales.estimate(draws=128)
    bootstrapped = fit.bootstrapped(20, random_state=1)
    plain, newton, mine = (f.coefficients["estimate"] for f in (fit, fit.corrected(), bootstrapped))
    assert np.linalg.norm(mine - newton) < 0.25 * np.linalg.norm(plain - newton)
    with joblib.parallel_config(backend="threading"):
        assert_frame_equal(
            fit.bootstrapped(20, random_state=1, n_jobs=2).coefficients, bootstrapped.coefficients
        )
    assert not fit.bootstrapped(20, random_state=2).coefficients.equals(bootstrapped.coefficients)


@pytest.fixture(params=range(3))
def contrary(request):
    """Shares that only a negative variance of the adverts' coefficient explains, by many standard errors."""
    design = RegionalDesign(regions=60, products=6, quality_sd=0.01, adverts_variance=0)
    table = design.simulate(request.param).table()
    return table.assign(share=table["share"] * np.exp(-0.01 * table["adverts"] ** 2))


def test_negative_variance_is_reported_and_can_be_held_at_zero(contrary, messages):
    fit = frac(contrary, TERMS, TERMS, excluded_of(contrary))
    assert fit.coefficients.loc["var(adverts)", "estimate"] < 0 and not fit.admissible
    assert "'adverts' is negative" in messages[0] and "is negative" in fit.summary()
    with pytest.raises(ValueError, match="held_at_zero"):
        fit.own_elasticities()
    held, without = fit.held_at_zero(), frac(contrary, TERMS, "price", excluded_of(contrary))
    assert held.admissible and held.coefficients.loc["var(adverts)", "estimate"] == 0
    assert np.isnan(held.coefficients.loc["var(adverts)", "se"])
    assert_frame_equal(held.coefficients.drop("var(adverts)"), without.coefficients)
    assert_frame_equal(fit.corrected().held_at_zero().coefficients, held.corrected().coefficients)
    assert fit.bootstrapped(10, random_state=0).coefficients.loc["var(adverts)", "estimate"] < 0
    with pytest.raises(ValueError, match="nothing to test"):
        held.test("adverts", "nonrandom")


def test_holding_at_zero_also_repairs_an_indefinite_covariance(table):
    # The logit's shares at utilities that hold the artificial regressors of an impossible covariance.
    values, regions = table[["price", "adverts"]].to_numpy(), table["region"]
    for _ in range(50):
        sums = pd.DataFrame(values * table[["share"]].to_numpy()).groupby(regions).transform("sum").to_numpy()
        spread = (values @ [[0.05, 0.15], [0.15, 0.2]] * (values / 2 - sums)).sum(axis=1)
        powers = pd.Series(np.exp(1 + values @ [-2, 0.5] + spread + 0.01 * np.sin(np.arange(len(table)))))
        table["share"] = powers / (1 + powers.groupby(regions).transform("sum"))
    fit = frac(table, TERMS, TERMS, excluded_of(table), covariance="full")
    assert_allclose(fit.random_covariance, [[0.05, 0.15], [0.15, 0.2]], atol=0.005)
    assert (np.diag(fit.random_covariance) > 0).all() and np.linalg.det(fit.random_covariance) < 0
    smallest, largest = np.linalg.eigvalsh(fit.held_at_zero().random_covariance)
    assert abs(smallest) < 1e-12 < largest
    assert np.isfinite(fit.held_at_zero().cost_of_living()["log_se"]).all()


def test_shared_variance(table):
    fit = frac(table, TERMS, TERMS, excluded_of(table), covariance={"shared": {"price": 1, "adverts": 2}})
    assert_allclose(fit.random_covariance, fit.coefficients.loc["shared", "estimate"] * np.diag([1, 2]))
    assert fit.test("price", "nonrandom").p_value == pytest.approx(fit.coefficients.loc["shared", "p_value"])


def test_order_and_units_do_not_matter_and_the_table_is_unchanged(sales, table):
    before = table.copy()
    fit = sales.estimate(table, covariance="full", draws=64).corrected()
    assert_frame_equal(table, before)
    other = table.assign(price=1e4 * table["price"]).sample(frac=1, random_state=0)
    refit = pickle.loads(pickle.dumps(sales.estimate(other, covariance="full", draws=64).corrected()))
    assert_allclose(refit.coefficients["p_value"], fit.coefficients["p_value"], rtol=1e-3)
    assert_allclose(refit.own_elasticities().sort_index(), fit.own_elasticities(), rtol=1e-6)


def test_formulas_decide_what_is_endogenous(table):
    table["price per kg"] = table["adverts"] ** 3
    fit = frac(table, "log(price) + C(nest) + price:adverts + `price per kg`", None, "cost + cost:adverts")
    assert list(fit.first_stage().index) == ["log(price)", "price:adverts"]
    ordinary = frac(table, TERMS, endogenous=())
    outcome, *_ = by_hand(table)
    assert_allclose(
        ordinary.coefficients["estimate"],
        sm.OLS(outcome, sm.add_constant(table[["price", "adverts"]])).fit().params,
    )
    assert ordinary.first_stage().empty


def test_weak_instruments_and_few_clusters_are_flagged(table, messages):
    table["noise"] = stats.norm.rvs(size=len(table), random_state=0)
    frac(table, TERMS, instruments="cost")
    assert not messages
    frac(table, TERMS, instruments="noise", cluster="product")
    assert "weak for 'price'" in messages[0] and "6 clusters" in messages[1]


def test_keys_may_be_in_the_index(sales, table):
    indexed = sales.estimate(table.set_index(["region", "product"]))
    assert_frame_equal(indexed.coefficients, sales.estimate(table).coefficients)
    assert indexed.cost_of_living().index.equals(sales.regions)


def test_negative_nest_correlation_is_reported_and_can_be_held_at_zero(messages):
    sales = RegionalDesign(regions=40, quality_sd=0.05, nest_correlations=(-0.3, 0.4)).simulate(0)
    fit = sales.estimate()
    assert fit.coefficients.loc["nest correlation(0)", "estimate"] == pytest.approx(-0.3, abs=0.1)
    assert "nest correlation is negative" in messages[0]
    held = fit.held_at_zero()
    assert held.admissible and held.coefficients.loc["nest correlation(0)", "estimate"] == 0
