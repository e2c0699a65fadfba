"""Markups, marginal costs and the cost equation (Salanié and Wolak 2022, section 3.3.3)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from krimi.common.arrays import FloatArray
from krimi.common.errors import InputError, require_choice, warn
from krimi.common.labels.columns import name_rows
from krimi.estimation.demand.data.groups import FixedEffects, Groups
from krimi.estimation.demand.data.markets import Markets
from krimi.estimation.demand.data.terms import InstrumentSources, Terms, instrument_columns
from krimi.estimation.demand.fitting.coefficients import coefficient_table, format_table
from krimi.estimation.demand.fitting.moments import Moments
from krimi.estimation.demand.fitting.problem import Problem, Solution
from krimi.estimation.demand.outcomes.system import DemandSystem

_FIRM_COLUMNS = ("firm", "firm_ids", "owner")
_LEAST_COST = 0.02
"""As a fraction of the price."""


@dataclass(frozen=True, eq=False, repr=False)
class Supply:
    """What Bertrand-Nash pricing implies for costs.

    Attributes:
        products: `price`, `markup` (price less marginal cost), `markup_se`, `marginal_cost` and `lerner`
            (markup over price) of each product in each market.
        coefficients: The cost equation, with errors that include those of the demand estimates.
        residual_variance: The variance of the unobserved part of the cost equation.
        demand: The `Demand` behind the markups; after a joint fit, with the new estimates.
    """

    products: pd.DataFrame
    coefficients: pd.DataFrame
    residual_variance: float
    demand: Any = None

    def summary(self) -> str:
        """The cost equation and the typical markup, as text."""
        lower, median, upper = self.products["lerner"].quantile([0.25, 0.5, 0.75])
        return (
            f"Cost equation (residual variance {self.residual_variance:.4g})\n"
            f"{format_table(self.coefficients)}\n"
            f"Markup over price: median {median:.1%}, quartiles {lower:.1%} and {upper:.1%}"
        )

    def __repr__(self) -> str:
        return self.summary()


class CostEquation:
    """Marginal costs from the firms' first-order conditions, and their regression on the cost shifters.

    `shared` are further instruments, of which the cost shifters may span some.
    """

    def __init__(
        self,
        markets: Markets,
        clusters: Groups | None,
        costs: str | None,
        firm: str | None,
        instruments: InstrumentSources,
        transform: str | None,
        shared: FloatArray | None = None,
    ) -> None:
        require_choice(transform, ("log", None), "transform")
        self._markets, self._logarithmic = markets, transform is not None
        self._owners = markets.products if firm is None else Groups.by(markets.frame, [firm])
        if firm is None and (firms := [name for name in _FIRM_COLUMNS if name in markets.frame]):
            warn(f"Each product is taken as a firm. If {firms[0]!r} holds the owners, set firm={firms[0]!r}.")
        self.terms = terms = Terms.of(costs, markets.frame, intercept=True)
        endogenous = markets.columns_of(["price", "share"])
        exogenous = terms.without(terms.using(endogenous))
        excluded = instrument_columns(instruments, markets.frame, endogenous)
        if shared is not None:
            own = np.linalg.qr(exogenous.values).Q
            vectors, sizes, _ = np.linalg.svd(shared - own @ (own.T @ shared), full_matrices=False)
            further = vectors[:, sizes > 1e-7]
            excluded = Terms([f"instrument {number}" for number in range(further.shape[1])], further)
        self.moments = Moments(exogenous, excluded, FixedEffects(), clusters)
        self.moments.require_identified(terms.values, terms.names)

    def markups(
        self, system: DemandSystem, values: FloatArray, utility: FloatArray | None = None
    ) -> FloatArray:
        """Solve `share_j + sum over the firm's products k of markup_k * d share_k / d price_j = 0`."""
        markups, owners = np.empty(len(system.prices)), self._owners.codes
        for rows, derivatives in system.price_derivatives(system.equation.parameters.unpack(values), utility):
            same_firm = owners[rows, None] == owners[rows]
            markups[rows] = np.linalg.solve(-(same_firm * derivatives.T), system.equation.shares[rows])
        return markups

    def outcome(self, costs: FloatArray) -> FloatArray:
        """What the cost shifters explain."""
        if self._logarithmic and (costs <= 0).any():
            raise InputError(
                f"{self._too_inelastic(costs)} Use transform=None, which takes no logarithm, or revise the "
                "model."
            )
        return np.log(costs) if self._logarithmic else costs

    def trial_outcome(self, prices: FloatArray, markups: FloatArray) -> FloatArray:
        """`outcome`, with the logarithm continued by its tangent, for a search through negative costs."""
        if not self._logarithmic:
            return prices - markups
        bounded = np.maximum(prices - markups, _LEAST_COST * prices)
        return np.log(bounded) + (prices - markups) / bounded - 1

    def supply(
        self,
        system: DemandSystem,
        problem: Problem,
        solution: Solution,
        joint: tuple[FloatArray, FloatArray] | None = None,
    ) -> Supply:
        """The markups at these demand estimates, and the costs' regression, which inherits their errors.

        `joint` has that regression's estimates and influence, where they were found together with demand's.
        """
        values, terms = problem.directions @ solution.free, self.terms
        markups = self.markups(system, values)
        costs = system.prices - markups
        if (markups <= 0).any():
            warn(
                f"Markups are negative in {name_rows(self._markets.frame.index[markups <= 0])}, where "
                "estimated demand rises with the price. Check the price coefficient and its instruments."
            )
        outcome = self.outcome(costs)
        if (costs <= 0).any():
            warn(self._too_inelastic(costs))
        sensitivity = problem.derivatives(partial(self.markups, system), values)
        solver = self.moments.solver(terms.values)
        estimates = solver @ outcome if joint is None else joint[0]
        residuals = outcome - terms.values @ estimates
        slopes = -sensitivity / costs[:, None] if self._logarithmic else -sensitivity
        recursive = solver.T * residuals[:, None] + solution.influence @ (solver @ slopes).T
        covariance = self.moments.covariance(recursive if joint is None else joint[1], len(estimates))
        demand_covariance = problem.moments.covariance(solution.influence, len(solution.free))
        columns = {
            "price": system.prices,
            "markup": markups,
            "markup_se": np.sqrt(((sensitivity @ demand_covariance) * sensitivity).sum(axis=1)),
            "marginal_cost": costs,
            "lerner": markups / system.prices,
        }
        names, freedom = pd.Index(terms.names, name="term"), self.moments.degrees_of_freedom(len(estimates))
        return Supply(
            pd.DataFrame(columns, index=self._markets.row_labels),
            coefficient_table(estimates, pd.DataFrame(covariance, names, names), freedom),
            float(residuals @ residuals / (len(residuals) - len(names))),
        )

    def _too_inelastic(self, costs: FloatArray) -> str:
        return (
            f"Marginal costs are not positive in {name_rows(self._markets.frame.index[costs <= 0])}: demand "
            "is too inelastic there for these prices to maximise profit."
        )
