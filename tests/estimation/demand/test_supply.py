import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize

from benchmarks.demand_design import Design, estimate
from krimi.common import InputError
from krimi.estimation.demand import frac


@pytest.mark.slow
def test_equilibrium_prices_give_back_the_costs():
    design = Design(
        variances=(0.2, 0.2, 0.2, 0.1), quality_variance=0, markets=30, products=10, consumers=20_000
    )
    table = design.simulate(0)
    supply = estimate(table, draws=256).corrected(6).supply("z1 + z2 + z3")
    assert_allclose(supply.products["marginal_cost"], table["cost"], atol=0.03)
    assert (
        np.abs(supply.coefficients["estimate"] - design.cost_coefficients) < 3 * supply.coefficients["se"]
    ).all()
    assert supply.residual_variance == pytest.approx(0.2, abs=0.04)
    assert "Markup over price" in repr(supply)


def test_logit_markups_carry_the_error_of_the_price_coefficient(table):
    fit = frac(table, "price + adverts", instruments="cost", cluster=None)
    slope, error = fit.coefficients.loc["price", ["estimate", "se"]]
    supply = fit.supply("cost", transform=None)
    markups = -1 / (slope * (1 - table["share"]))
    assert_allclose(supply.products["markup"], markups)
    assert_allclose(supply.products["markup_se"], markups * error / -slope, rtol=1e-4)
    regressors = sm.add_constant(table[["cost"]])
    peer = sm.OLS(table["price"] - markups, regressors).fit(cov_type="HC1")
    assert_allclose(supply.coefficients["estimate"], peer.params)
    # Both steps' influences, written out for a just-identified logit.
    instruments, terms = (sm.add_constant(table[[name, "adverts"]]).to_numpy() for name in ("cost", "price"))
    on_slope = np.linalg.solve(instruments.T @ terms, instruments.T)[1] * fit._solution.residuals
    solver = np.linalg.pinv(regressors)
    influence = solver * peer.resid.to_numpy() + np.outer(solver @ (markups / slope), on_slope)
    assert_allclose(supply.coefficients["se"], np.sqrt((influence**2).sum(axis=1) * 360 / 358), rtol=1e-4)


def test_costs_that_depend_on_output_need_instruments(table):
    fit = frac(table, "price + adverts", instruments="cost")
    with pytest.raises(InputError, match="Too few instruments"):
        fit.supply("cost + share", transform=None)
    assert list(fit.supply("cost + share", instruments="adverts", transform=None).coefficients.index) == [
        "Intercept",
        "cost",
        "share",
    ]


def test_negative_costs_are_never_silent(table, messages):
    fit = frac(table.assign(price=table["price"] - table["price"].min() + 0.01), "price", instruments="cost")
    with pytest.raises(InputError, match=r"costs are not positive in row \d+.*transform=None"):
        fit.supply()
    assert (fit.supply(transform=None).products["marginal_cost"] < 0).any()
    assert "costs are not positive" in messages[-1]


def test_joint_estimates_are_three_stage_least_squares_written_out():
    """In a logit the markup is `-1 / (slope (1 - share))`."""
    table = Design(variances=(0, 0, 0, 0), markets=25, products=6, consumers=1).simulate(0)
    fit = frac(table, "x1 + x2 + x3 + price", instruments="z1 + z2 + z3 + I(z1**2)", cluster=None)
    recursive, joint = fit.supply("z1 + z2 + z3"), fit.supply("z1 + z2 + z3", joint=True)
    demand, costs = (
        sm.add_constant(table[names]).to_numpy()
        for names in (["x1", "x2", "x3", "price"], ["z1", "z2", "z3"])
    )
    basis = np.linalg.qr(np.column_stack([demand[:, :4], costs[:, 1:], table["z1"] ** 2])).Q
    odds = np.log(table["share"] / (1 - table.groupby("region")["share"].transform("sum")))

    def errors(point):
        marginal = table["price"] + 1 / (point[4] * (1 - table["share"]))
        return np.array([odds - demand @ point[:5], np.log(marginal) - costs @ point[5:]])

    start = np.r_[fit.coefficients["estimate"], recursive.coefficients["estimate"]]
    whitening = np.linalg.inv(np.linalg.cholesky(np.cov(errors(start))))
    peer = optimize.least_squares(lambda point: (whitening @ errors(point) @ basis).ravel(), start)
    found = pd.concat([joint.demand.coefficients, joint.coefficients])
    assert_allclose(found["estimate"], peer.x, atol=2e-3)
    by_row = np.einsum("er,ri->eir", whitening @ errors(peer.x), basis).reshape(-1, 150)
    sandwich = ((np.linalg.pinv(peer.jac) @ by_row) ** 2).sum(axis=1)
    assert_allclose(found["se"] ** 2, sandwich * 150 / np.repeat([145, 146], [5, 4]), rtol=0.01)
    assert recursive.demand is fit and np.abs(peer.x - start).max() > 0.01


def test_a_column_of_owners_is_not_silently_ignored(table, messages):
    frac(table.assign(firm_ids=table["nest"]), "price + adverts", instruments="cost").supply(transform=None)
    assert "firm='firm_ids'" in messages[0]
