"""The error that comes from outlets which are dear or cheap throughout, by a variance component.

Such an outlet moves all its products together, so their disagreement, on which an index's errors rest, does
not show it. `RandomGroups` does the same from a full sampling design.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from krimi.common.arrays import FloatArray, IntArray
from krimi.estimation.data.basket import Basket, ratio
from krimi.estimation.sampling.data.stages import combine, per_group, sums
from krimi.tables.checks import KEYS


@dataclass(frozen=True)
class OutletEffects:
    """The variance of the outlets' effects on log prices, within a region."""

    columns: tuple[str, ...]
    """Those that tell a region's outlets apart."""
    variance: float
    degrees_of_freedom: float

    @classmethod
    def fit(cls, quotes: pd.DataFrame, columns: tuple[str, ...]) -> "OutletEffects | None":
        """By how much more two products differ between a region's outlets than within one.

        None if no region has both kinds of pairs.
        """
        periods = [key for key in ("period",) if key in quotes]
        region, series = _codes(quotes, [*periods, "region"]), _codes(quotes, [*periods, "product"])
        outlet, item = _outlets(quotes, columns), _items(quotes)
        residual = np.log(quotes["price"].to_numpy(dtype=float))
        for group in (series, region) * 5:
            residual = residual - (np.bincount(group, residual) / np.bincount(group))[group]
        pairs, squares = np.transpose(
            [_pairs(residual, group, region) for group in (region, item, outlet, combine(outlet, item))],
            (1, 2, 0),
        )
        # Pairs of different products: at two outlets, and at one.
        signs = np.array([[1, -1, -1, 1], [0, 0, 1, -1]]).T
        between, within = ratio(squares @ signs, pairs @ signs).T
        outlets = _totals_by(region, outlet, np.ones(outlet.max() + 1))
        freedom = np.minimum(outlets - 1, (pairs @ signs).min(axis=1))
        if not freedom.any():
            return None
        variance = max(float(np.average(between - within, weights=freedom)), 0.0)
        # The same outlets in another period tell little that is new.
        by_place = pd.Series(freedom[region]).groupby(quotes["region"].to_numpy()).max()
        return cls(columns, variance, float(by_place.sum()))

    def level_variance(self, quotes: pd.DataFrame, basket: Basket) -> FloatArray:
        """What the index's own errors miss in each region: the mean covariance of two of its products.

        Imputed prices follow their region's quotes, so the quotes get the whole weight.
        """
        row = basket.regions.get_indexer(quotes["region"])
        column = basket.products.get_indexer(quotes["product"])
        quotes, row, column = quotes[column >= 0], row[column >= 0], column[column >= 0]
        cell, outlet, item = combine(row, column), _outlets(quotes, self.columns), _items(quotes)
        share = basket.weights[row, column] / np.bincount(cell)[cell]
        share = ratio(share, np.bincount(row, share)[row])

        def concentration(group: IntArray) -> FloatArray:
            return sums(row, share * sums(group, share)[group], len(basket.regions))

        of_outlets, apart = concentration(outlet), 1 - concentration(item)
        shared = ratio(of_outlets - concentration(combine(outlet, item)), apart)
        return self.variance * np.where(apart > 1e-9, np.maximum(shared, 0), of_outlets)


def _codes(quotes: pd.DataFrame, columns: list[str]) -> IntArray:
    return quotes.groupby(columns, sort=False, dropna=False, observed=True).ngroup().to_numpy()


def _outlets(quotes: pd.DataFrame, columns: tuple[str, ...]) -> IntArray:
    """Outlets within regions and periods; a quote without one is its own."""
    codes = _codes(quotes, list({*columns, "region", *({"period"} & set(quotes))}))
    unknown = quotes[list(columns)].isna().any(axis=1).to_numpy()
    return combine(codes, unknown * np.arange(1, len(quotes) + 1))


def _items(quotes: pd.DataFrame) -> IntArray:
    """What the index takes as independent: the cells, or the quotes if there is one product."""
    if quotes["product"].nunique() == 1:
        return np.arange(len(quotes))
    return _codes(quotes, [key for key in KEYS if key in quotes])


def _pairs(values: FloatArray, group: IntArray, region: IntArray) -> tuple[FloatArray, FloatArray]:
    """By region: the ordered pairs within the groups, and half the sum of their squared differences."""
    count, total, squares = (sums(group, values**power) for power in range(3))
    pairs, differences = count * (count - 1), count * squares - total**2
    return _totals_by(region, group, pairs), _totals_by(region, group, differences)


def _totals_by(region: IntArray, group: IntArray, values: FloatArray) -> FloatArray:
    """Sum a value of each group over the groups of each region."""
    return sums(per_group(region, group), values)
