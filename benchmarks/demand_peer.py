"""The same demand models in pyblp, which inverts the shares exactly, and the cereal data that it ships."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyblp

from benchmarks.demand_design import FORMULA, Design, instruments
from krimi.estimation.demand import Demand, Demographics, frac

pyblp.options.verbose = False

CEREAL_RANDOM = ("Intercept", "price", "sugar", "mushy")
CEREAL_DEMOGRAPHICS = ("income", "income_squared", "age", "child")
# Nevo's (2000) specification and starting values, as in pyblp's tutorial.
_CEREAL_DEVIATIONS = np.diag([0.3302, 2.4526, 0.0163, 0.2441])
_CEREAL_EFFECTS = np.array(
    [[5.4819, 0, 0.2037, 0], [15.8935, -1.2, 0, 2.6342], [-0.2506, 0, 0.0511, 0], [1.265, 0, -0.8091, 0]]
)
_CEREAL_PAIRS = [(CEREAL_RANDOM[m], CEREAL_DEMOGRAPHICS[d]) for m, d in np.argwhere(_CEREAL_EFFECTS)]
_NAMES = {"1": "Intercept", "prices": "price"}


def cereal() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Nevo's semi-fabricated cereal data, 47 cities x 2 quarters x 24 brands, and its consumers."""
    names = {"city_ids": "region", "quarter": "period", "product_ids": "product", "weights": "weight"}
    names |= {"shares": "share", "prices": "price", "firm_ids": "firm"}
    products = pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION).rename(columns=names)
    return products, pd.read_csv(pyblp.data.NEVO_AGENTS_LOCATION).rename(columns=names)


def cereal_frac(products: pd.DataFrame, consumers: pd.DataFrame | None = None) -> Demand:
    effects = {taste: [name for other, name in _CEREAL_PAIRS if other == taste] for taste in CEREAL_RANDOM}
    demographics = None if consumers is None else Demographics(consumers, effects)
    excluded = products.filter(like="demand_instruments")
    return frac(
        products, "price", "1 + price + sugar + mushy", excluded, absorb="product", demographics=demographics
    )


def cereal_pyblp(products: pd.DataFrame, consumers: pd.DataFrame | None = None) -> pyblp.ProblemResults:
    """With the instruments that FRAC has: with demographics, also the characteristics times their means."""
    formulas = (
        pyblp.Formulation("0 + prices", absorb="C(product_ids)"),
        pyblp.Formulation("1 + prices + sugar + mushy"),
    )
    excluded = products.filter(like="demand_instruments")
    if consumers is None:
        rule = pyblp.Integration("product", size=5)
        problem = pyblp.Problem(formulas, peer_table(products, excluded), integration=rule)
        return _solve(problem, sigma=_CEREAL_DEVIATIONS)
    means = consumers.groupby("market_ids")[list(CEREAL_DEMOGRAPHICS)].mean().loc[products["market_ids"]]
    excluded = excluded.assign(
        **{
            f"{taste} {name}": products.get(taste, 1) * means[name].to_numpy()
            for taste, name in _CEREAL_PAIRS
            if taste != "price"
        }
    )
    agents = consumers.assign(market_ids=_market_ids(consumers), weights=consumers["weight"])
    agent_formula = pyblp.Formulation(f"0 + {' + '.join(CEREAL_DEMOGRAPHICS)}")
    problem = pyblp.Problem(formulas, peer_table(products, excluded), agent_formula, agents)
    return _solve(problem, sigma=_CEREAL_DEVIATIONS, pi=_CEREAL_EFFECTS)


def design_pyblp(table: pd.DataFrame, design: Design) -> pyblp.ProblemResults:
    """Started at the truth and with 1,000 draws, as the paper runs its exact estimator."""
    formula = FORMULA.replace("price", "prices")
    formulas = (pyblp.Formulation(formula), pyblp.Formulation(f"0 + {formula}"))
    rule = pyblp.Integration("halton", size=design.consumers, specification_options={"seed": 0})
    problem = pyblp.Problem(formulas, peer_table(table, instruments(table)), integration=rule)
    return _solve(problem, sigma=np.diag(np.sqrt(design.variances)))


def peer_table(table: pd.DataFrame, excluded: pd.DataFrame) -> pd.DataFrame:
    """A table of `frac` under pyblp's column names."""
    table = table.drop(columns=table.filter(like="demand_instruments").columns)
    columns = {f"demand_instruments{number}": excluded[name] for number, name in enumerate(excluded)}
    names = {"product": "product_ids", "share": "shares", "price": "prices", "firm": "firm_ids"}
    return table.assign(market_ids=_market_ids(table), clustering_ids=_market_ids(table), **columns).rename(
        columns=names
    )


def peer_estimates(results: pyblp.ProblemResults, names: Sequence[str]) -> pd.DataFrame:
    """pyblp's `estimate` and `se` for FRAC's parameters; it estimates standard deviations, not variances."""
    linear = [_NAMES.get(label, label) for label in results.beta_labels]
    rows = dict(zip(linear, np.column_stack([results.beta, results.beta_se]), strict=True))
    for m, label in enumerate(results.sigma_labels):
        name, deviation = _NAMES.get(label, label), results.sigma[m, m]
        rows[f"var({name})"] = (deviation**2, 2 * abs(deviation) * results.sigma_se[m, m])
        for d, demographic in enumerate(results.pi_labels):
            rows[f"{name} by {demographic}"] = (results.pi[m, d], results.pi_se[m, d])
    return pd.DataFrame([rows[name] for name in names], index=names, columns=["estimate", "se"], dtype=float)


def _solve(problem: pyblp.Problem, **start: np.ndarray) -> pyblp.ProblemResults:
    # One GMM step has the weights of 2SLS; the loose tolerance and the skipped Hessian spare pyblp's time.
    optimization = pyblp.Optimization("bfgs", {"gtol": 1e-4})
    return problem.solve(
        **start, method="1s", optimization=optimization, check_optimality="gradient", se_type="clustered"
    )


def _market_ids(table: pd.DataFrame) -> pd.Series:
    return table["region"].astype(str) + (" " + table["period"].astype(str) if "period" in table else "")
