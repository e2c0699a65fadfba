"""The region x product matrix of one period, on which imputers and indices work."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from krimi.common.arrays import BoolArray, FloatArray, IntArray
from krimi.common.errors import InputError, name_some


@dataclass(frozen=True, eq=False)
class PricePanel:
    """Prices by region (rows) and product (columns), NaN in the gaps.

    A cell's price is the geometric mean of its quotes, or their unit value where quantities or
    expenditures are known. A lone quote is kept to the last digit.
    """

    regions: pd.Index
    products: pd.Index
    price: FloatArray
    counts: IntArray
    """Quotes per cell; 0 in gaps and in imputed cells."""
    within_ss: FloatArray
    """Sum of squares of the cell's log quotes around their mean."""
    expenditure: FloatArray | None = None
    """From an `expenditure` or `quantity` column."""
    weight: FloatArray | None = None
    """From a `weight` column."""

    @classmethod
    def from_quotes(cls, quotes: pd.DataFrame, regions: pd.Index | None = None) -> "PricePanel":
        """Lay out one period's checked quotes. Products are sorted, as are regions unless they are given."""
        if regions is None:
            regions = pd.Index(quotes["region"].unique()).sort_values()
        products = pd.Index(quotes["product"].unique()).sort_values()
        rows = regions.get_indexer(quotes["region"])
        if (rows < 0).any():
            raise InputError(
                f"Prices are given for unknown regions: {name_some(quotes['region'][rows < 0].unique())}. "
                "Correct the ids or remove these rows."
            )
        shape = (len(regions), len(products))
        cells = rows * shape[1] + products.get_indexer(quotes["product"])
        counts = np.bincount(cells, minlength=shape[0] * shape[1])
        divisor = np.where(counts > 0, counts, np.nan)

        def total(values: FloatArray) -> FloatArray:
            return np.bincount(cells, weights=values, minlength=counts.size).astype(float)

        quoted = quotes["price"].to_numpy(dtype=float)
        logs = np.log(quoted)
        mean_log = total(logs) / divisor
        price = np.exp(mean_log)
        expenditure = weight = None
        if "expenditure" in quotes or "quantity" in quotes:
            spent = (
                quotes["expenditure"].to_numpy(dtype=float)
                if "expenditure" in quotes
                else quotes["quantity"].to_numpy(dtype=float) * quoted
            )
            spent_in_cell, bought = total(spent), total(spent / quoted)
            np.divide(spent_in_cell, bought, out=price, where=bought > 0)
            expenditure = np.where(counts > 0, spent_in_cell, np.nan).reshape(shape)
        elif "weight" in quotes:
            weight = (total(quotes["weight"].to_numpy(dtype=float)) / divisor).reshape(shape)
        alone = counts[cells] == 1
        price[cells[alone]] = quoted[alone]
        return cls(
            regions=regions.rename("region"),
            products=products.rename("product"),
            price=price.reshape(shape),
            counts=counts.reshape(shape),
            within_ss=total((logs - mean_log[cells]) ** 2).reshape(shape),
            expenditure=expenditure,
            weight=weight,
        )

    @property
    def log_price(self) -> FloatArray:
        return np.log(self.price)

    @property
    def observed(self) -> BoolArray:
        """Cells that have a quote."""
        return self.counts > 0

    @property
    def priced(self) -> BoolArray:
        """Cells that have a price, quoted or imputed."""
        return ~np.isnan(self.price)

    @property
    def weighting(self) -> FloatArray | None:
        """The expenditures or the weights, whichever the quotes had."""
        return self.weight if self.expenditure is None else self.expenditure

    def completed(self, log_price: FloatArray) -> "PricePanel":
        """This panel with its gaps taken from `log_price`.

        An imputed cell takes its product's mean weight, or its mean share of expenditure over the regions
        that price it. A region's observed expenditures stay as they are and set the scale of its imputed
        ones; an unsurveyed region spends the mean total.
        """
        gaps = ~self.priced
        price = np.where(gaps, np.exp(log_price), self.price)
        if self.weight is not None:
            return replace(self, price=price, weight=np.where(gaps, np.nanmean(self.weight, 0), self.weight))
        if self.expenditure is not None:
            return replace(self, price=price, expenditure=_fill_by_mean_share(self.expenditure))
        return replace(self, price=price)


def _fill_by_mean_share(expenditure: FloatArray) -> FloatArray:
    known = ~np.isnan(expenditure)
    spent = np.nansum(expenditure, axis=1)
    spending = spent > 0
    shares = np.nan_to_num(expenditure[spending]) / spent[spending, None]
    mean_share = shares.sum(axis=0) / np.maximum(known[spending].sum(axis=0), 1)
    mean_share /= mean_share.sum()
    totals = np.empty(len(expenditure))
    totals[spending] = spent[spending] / (known[spending] @ mean_share)
    totals[~spending] = totals[spending].mean()
    return np.where(known, expenditure, np.outer(totals, mean_share))
