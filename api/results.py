"""The result of `price_levels`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import pandas as pd

from krimi.common.errors import InputError, counted
from krimi.estimation.levels import CONFIDENCE
from krimi.imputation.completed import Imputations
from krimi.tables.periods import of_period, stack_periods
from krimi.uncertainty import LevelUncertainty


@dataclass(frozen=True, eq=False, repr=False)
class PriceLevels:
    """Regional price levels, with what they were made from.

    Attributes:
        levels: One row per region, or per period and region: `level` (base = 100), its 95 % interval `lower`
            and `upper`, `log_level`, `log_se`, `n_prices`, `surveyed`, `fmi` (the fraction of missing
            information), then the regions' own columns. NLCPD adds `cpd_level`.
        products: Per product its `weight` and `n_regions`; from a price model its `value` (the price at
            level 100); from NLCPD its dispersion `delta` and `delta_se`.
        imputations: The completed panels; None if there was no imputer.
        settings: The arguments of the run.
        warnings: The doubts that it raised.
    """

    levels: gpd.GeoDataFrame
    products: pd.DataFrame
    imputations: Imputations | None
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    _uncertainty: Mapping[str | None, LevelUncertainty]

    def covariance(self, *, period: str | None = None) -> pd.DataFrame:
        """The covariance matrix of the log levels, the uncertainty of the imputation included."""
        return of_period(self._across_regions(), period).covariance()

    def difference(
        self, region: object, other: object, confidence: float = CONFIDENCE, *, period: str | None = None
    ) -> pd.Series:
        """By how many `percent` `region` is dearer than `other`, with `lower`, `upper` and a `p_value`."""
        return of_period(self._across_regions(), period).difference(region, other, confidence)

    def ranks(self, confidence: float = CONFIDENCE) -> pd.DataFrame:
        """Each region's `rank` (1 is the dearest), and the `lower` and `upper` ranks that the data allow."""
        return stack_periods(
            {period: one.ranks(confidence) for period, one in self._across_regions().items()}
        )

    def summary(self) -> str:
        """The run in a few lines, with the dearest and the cheapest regions."""
        levels, settings = self.levels, self.settings
        regions = levels.index.get_level_values("region")
        products = self.products.index.get_level_values("product").nunique()
        lines = [
            f"Price levels of {counted(regions.nunique(), 'region')} by {settings['index']} "
            f"({settings['base']} = 100)",
            f"{counted(int(levels['n_prices'].sum()), 'price')} of {counted(products, 'product')} in "
            f"{counted(regions[levels['surveyed']].nunique(), 'surveyed region')}",
            "No imputation" if self.imputations is None else self.imputations.summary(),
        ]
        margins = ((levels["upper"] - levels["lower"]) / 2).groupby(levels["surveyed"]).median().dropna()
        if len(margins):
            typical = [
                f"±{margin:.1f} {'surveyed' if surveyed else 'unsurveyed'}"
                for surveyed, margin in margins[::-1].items()
            ]
            lines.append(f"Typical 95 % interval: {', '.join(typical)}")
        shown = [
            column for column in ("level", "lower", "upper", "cpd_level", "n_prices") if column in levels
        ]
        table = levels[shown].dropna(subset="level").sort_values("level", ascending=False)
        lines += ["", table.to_string(max_rows=10, float_format="{:.1f}".format)]
        if self.warnings:
            lines += ["", f"The run gave {counted(len(self.warnings), 'warning')}."]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()

    def _across_regions(self) -> Mapping[str | None, LevelUncertainty]:
        if not self._uncertainty:
            raise InputError("A time index does not compare regions. Estimate with index='nlcpd' for that.")
        return self._uncertainty
