"""What follows from the estimates, against pyblp at the same parameters and simulated consumers."""

import numpy as np
import pandas as pd
import pyblp
import pytest
from numpy.testing import assert_allclose

from benchmarks.demand_peer import cereal, cereal_frac, peer_estimates, peer_table
from benchmarks.demand_regions import RegionalDesign
from krimi.estimation.demand import Nests, frac, polynomial_instruments, rival_instruments

pytestmark = pytest.mark.filterwarnings("ignore")


def peer_problem(fit, table, linear, excluded):
    equation = fit._problem.equation
    tastes, agents = equation.parameters.unpack(fit._values), []
    for region, sample in zip(equation.markets.labels, equation.samples, strict=True):
        centred, nodes, weights = sample.nodes(equation.draws, 2)
        columns = {"nodes0": nodes[:, 0], "nodes1": nodes[:, 1], "weights": weights}
        agents.append(
            pd.DataFrame({"market_ids": region, "income": (centred + sample.mean).sum(axis=1), **columns})
        )
    formula = f"{linear.replace('price', 'prices')} + adverts"
    formulas = (pyblp.Formulation(formula), pyblp.Formulation(f"0 + {formula}"))
    products = peer_table(table, excluded)
    options = {"sigma": np.sqrt(tastes.covariance), "beta": tastes.means}
    if equation.nests:
        products["nesting_ids"], options["rho"] = products["nest"], tastes.nest_correlations
    if tastes.demographic.size:
        options["pi"] = tastes.demographic
    demographics = pyblp.Formulation("0 + income") if "pi" in options else None
    return pyblp.Problem(formulas, products, demographics, pd.concat(agents)), options


def peer_at(fit, table, linear):
    powers = pd.DataFrame({power: table["cost"] ** power for power in range(1, 8)})
    problem, options = peer_problem(fit, table, linear, powers)
    return problem.solve(
        **options, method="1s", optimization=pyblp.Optimization("return"), check_optimality="gradient"
    )


@pytest.mark.parametrize(
    "features", [{}, {"logarithmic": True}, {"income_effect": 0.3, "nest_correlations": (0.3, 0.5)}]
)
def test_elasticities_and_markups(features):
    sales = RegionalDesign(regions=12, products=6, quality_sd=0.01, **features).simulate(3)
    table = sales.table().assign(firm=lambda rows: rows["product"].isin(["P0", "P1"]))
    fit = sales.estimate(table, draws=64)
    peer = peer_at(fit, table, "log(price)" if sales.design.logarithmic else "price")
    elasticities = peer.compute_elasticities()
    assert_allclose(fit.elasticities("R0001"), elasticities[6:12], rtol=1e-6)
    assert_allclose(fit.own_elasticities(), peer.extract_diagonals(elasticities).ravel(), rtol=1e-6)
    supply = fit.supply(firm="firm", transform=None)
    assert_allclose(supply.products["marginal_cost"], peer.compute_costs().ravel(), atol=1e-6)


@pytest.mark.slow
def test_pyblp_goes_from_our_start_values_to_our_exact_fit():
    sales = RegionalDesign(regions=12, products=6, quality_sd=0.05, income_effect=0.3).simulate(3)
    table = sales.table()
    excluded = polynomial_instruments(table, ["cost", "adverts", "mean_income"]).drop(columns="adverts")
    fit = sales.estimate(table, instruments=excluded, draws=100)
    problem, _ = peer_problem(fit, table, "price", excluded)
    peer = problem.solve(**fit.pyblp_start(), method="1s", se_type="clustered", check_optimality="gradient")
    mine = fit.exact().coefficients
    theirs = peer_estimates(peer, mine.index)
    assert ((mine["estimate"] - theirs["estimate"]).abs() < 0.02 * mine["se"]).all()
    assert_allclose(mine["se"], np.sqrt(12 / 11 * 71 / 66) * theirs["se"], rtol=0.01)


def test_cereal_data_give_the_logit_that_the_exact_estimator_ends_at():
    products, _ = cereal()
    held = cereal_frac(products).held_at_zero()
    table = products.assign(clustering_ids=products["market_ids"])
    peer = pyblp.Problem(pyblp.Formulation("0 + prices", absorb="C(product_ids)"), table)
    results = peer.solve(method="1s", se_type="clustered")
    assert_allclose(held.coefficients.loc["prices", "estimate"], results.beta.item())
    small_sample = np.sqrt(94 / 93 * 2255 / (2256 - 25))
    assert_allclose(held.coefficients.loc["prices", "se"], small_sample * results.beta_se.item(), rtol=1e-6)


@pytest.mark.slow
def test_plain_nested_logit():
    products, _ = cereal()
    excluded = products.filter(like="demand_instruments")
    fit = frac(products, "prices + sugar", None, excluded, nests=Nests("mushy"))
    table = products.assign(nesting_ids=products["mushy"])
    peer = pyblp.Problem(pyblp.Formulation("prices + sugar"), table).solve(rho=0.5, method="1s")
    assert_allclose(fit.coefficients["estimate"], [*peer.beta.ravel(), peer.rho.item()], rtol=1e-5)


def test_cereal_demographics_settle_where_the_papers_iteration_diverges():
    fit = cereal_frac(*cereal())
    for estimates in (fit, fit.held_at_zero()):
        problem = estimates._problem
        step = problem.moments.solver(problem.regressors(estimates._values)) @ estimates._solution.residuals
        assert np.abs(step).max() < 1e-5


@pytest.mark.parametrize("kind", ["sums", "differences"])
def test_rival_instruments(table, kind):
    table = table.assign(firm=table["nest"]).sample(frac=0.8, random_state=0)
    products, formula = peer_table(table, table[[]]), pyblp.Formulation("0 + adverts + cost")
    if kind == "sums":
        expected = pyblp.build_blp_instruments(
            pyblp.Formulation("0 + adverts + cost + I(cost * 0 + 1)"), products
        )
    else:
        expected = pyblp.build_differentiation_instruments(formula, products, version="quadratic")
    assert_allclose(
        rival_instruments(table, ["adverts", "cost"], kind=kind, within="firm"), expected, atol=1e-10
    )
