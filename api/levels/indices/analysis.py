"""What is estimated on each panel, observed or completed."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi.common.arrays import FloatArray
from krimi.common.errors import InputError, warn
from krimi.common.labels.columns import set_aside
from krimi.common.labels.ids import as_text, match_ids
from krimi.estimation.data.basket import Basket
from krimi.estimation.methods import estimate_of_panel, require_weights
from krimi.estimation.results.estimate import LevelEstimate
from krimi.estimation.results.levels import base_weights, position_of
from krimi.estimation.results.low_rank import diagonal_matrix
from krimi.estimation.sampling import RandomGroups
from krimi.estimation.sampling.outlet_effects import OutletEffects
from krimi.estimation.settings import IndexMethod
from krimi.tables.checks import WEIGHTINGS
from krimi.tables.panel import PricePanel
from krimi.tables.periods import in_natural_order, split_periods


@dataclass(frozen=True, eq=False)
class Analysis:
    """An index, with its base, its weights and the source of its errors."""

    method: IndexMethod
    base: object
    population: pd.Series | None
    sampling: RandomGroups | None
    by_quotes: bool = False
    """Whether a product's weight is its number of quotes."""
    outlets: OutletEffects | None = None
    panels_with_errors: int | None = None
    """Of the completed panels; None for all."""

    def checked(self, regions: pd.Index, quotes: pd.DataFrame, imputes: bool) -> "Analysis":
        """Everything that can be wrong with the index's arguments is found here, before the long work."""
        method, base, sampling = self.method, self.base, self.sampling
        require_weights(method, self.by_quotes or any(column in quotes for column in WEIGHTINGS))
        if sampling is not None:
            if not isinstance(sampling, RandomGroups):
                raise InputError(
                    f"sampling must be a krimi.estimation.sampling.RandomGroups, not {sampling!r}."
                )
            sampling._check(quotes, method)
        if method.compares_periods:
            if None in split_periods(quotes) or self.population is not None:
                raise InputError(
                    f"{method.name!r} compares periods: it needs several periods' prices, and no population."
                )
            return replace(self, base=_base_period(quotes, base, imputes))
        if len(regions) < 2:
            raise InputError("Price levels compare regions, and there is only one. Give two or more.")
        if base is not None:
            base = as_text(base) or ""
            base = match_ids([base], regions).get(base, base)
            if self.population is not None:
                warn(f"The base is the region {base!r}, so the population is not used.")
        base_weights(regions, base, self.population)
        return replace(self, base=base)

    @property
    def base_in_words(self) -> str:
        if self.method.compares_periods:
            return f"period {self.base}"
        if self.base is not None:
            return f"region {self.base}"
        return "mean of the regions" if self.population is None else "population-weighted mean"

    def weighted(self, panel: PricePanel) -> PricePanel:
        if not self.by_quotes:
            return panel
        weight = np.broadcast_to(np.maximum(panel.counts.sum(axis=0), 1.0), panel.price.shape)
        return replace(panel, weight=weight, expenditure=None)

    def weighted_table(self, table: pd.DataFrame, quotes: pd.DataFrame) -> pd.DataFrame:
        if not self.by_quotes:
            return table
        return set_aside(table, WEIGHTINGS).assign(
            weight=table["product"].map(quotes["product"].value_counts())
        )

    def estimate(
        self, panel: PricePanel, quotes: pd.DataFrame, base: FloatArray, seed: np.random.SeedSequence
    ) -> tuple[Basket, LevelEstimate]:
        """The levels of one panel, with the errors that it would have if none of its prices were imputed."""
        panel = self.weighted(panel)
        # The index of one product with single quotes is its price: only the imputation makes it uncertain.
        is_exact = len(panel.products) == 1 and panel.counts.max() == 1 and self.sampling is None
        method = replace(self.method, errors="none") if is_exact else self.method
        basket, estimate = estimate_of_panel(panel, method, base, self.base is not None, seed)
        if is_exact:
            warn(
                "There is one product, with one quote in each surveyed region. Its price is taken as exact, "
                "so their intervals show only the base's error.",
                severity="note",
            )
            return basket, replace(estimate, covariance=diagonal_matrix(0 * base), degrees_of_freedom=np.inf)
        if self.sampling is not None:
            covariance, freedom = self.sampling._level_covariance(quotes, panel, method, base, seed)
            return basket, replace(estimate, covariance=covariance, degrees_of_freedom=freedom)
        return basket, estimate


def _base_period(quotes: pd.DataFrame, base: object, imputes: bool) -> str:
    """By default the first. Without imputation, the first of those in which the most regions have prices."""
    periods = pd.Index(in_natural_order(quotes["period"].unique()), name="period")
    if base is not None:
        return periods[position_of(periods, base, "The base")]
    return periods[0] if imputes else quotes.groupby("period")["region"].nunique()[periods].idxmax()
