"""The result of `price_levels`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from krimi.common.errors import InputError, counted
from krimi.common.files import PathLike, require_suffix
from krimi.common.storage.archive import Format, write_archive
from krimi.estimation.results.comparisons import LevelUncertainty
from krimi.estimation.results.level_result import LevelResult
from krimi.levels import outputs, storage
from krimi.levels.contents import Contents
from krimi.maps.exporting import SUFFIXES
from krimi.maps.web.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PriceLevels(Contents, LevelResult):
    """Regional price levels, with what they were made from.

    Attributes:
        levels: One row per region, or per period and region: `level` (base = 100), its 95 % interval `lower`
            and `upper`, `log_level`, `log_se`, `n_prices`, `surveyed`, `fmi` (the fraction of missing
            information), then the regions' own columns. NLCPD adds `cpd_level`, and `index="auto"`
            both `cpd_level` and `nlcpd_level`.
        products: Per product its `weight` and `n_regions`; from a price model its `value` (the price at
            level 100); from NLCPD its dispersion `delta` and `delta_se`.
        imputations: The completed panels; None if there was no imputer.
        settings: The arguments of the run, the `method` of the levels, and the `decision` of `index="auto"`.
        warnings: One of each kind, the gravest first.
        notes: What krimi has dealt with itself.
        warning_table: Each occurrence behind the warnings and notes: its `severity`, the number of its
            `kind`, its `period`, the `names` that it concerns and its own `message`.
        outliers: The quotes that were set aside, the worst first, each with the price that was `expected`.

    Examples:
        >>> import krimi
        >>> example = krimi.load_example()
        >>> result = krimi.price_levels(example.regions, example.prices, imputer=None)
        >>> krimi.load(result.save("levels.krimi")).levels.shape == result.levels.shape
        True
    """

    @property
    def periods(self) -> pd.DataFrame:
        """By period: the numbers of `surveyed` regions, of `products` and of quotes (`n_prices`)."""
        if "period" not in self.levels.index.names:
            raise InputError("There is only one period. Its counts are in summary().")
        counts = self.levels[["surveyed", "n_prices"]].groupby("period", sort=False).sum()
        priced = self.products.index.to_frame().get("period")
        products = self.products.index.unique("product").size if priced is None else priced.value_counts()
        return counts.assign(products=products).fillna(0).astype(int)[["surveyed", "products", "n_prices"]]

    def summary(self) -> str:
        """The run in a few lines, with the dearest and the cheapest regions."""
        levels, settings = self.levels, self.settings
        regions = levels.index.get_level_values("region")
        products = self.products.index.get_level_values("product").nunique()
        name = (
            settings["method"].replace("basket", "the basket")
            if settings["index"] == "auto"
            else settings["index"]
        )
        lines = [
            f"Price levels of {counted(regions.nunique(), 'region')} by {name} "
            f"({outputs.base_name(self)} = 100)",
            *filter(None, [settings.get("decision")]),
            f"{counted(int(levels['n_prices'].sum()), 'price')} of {counted(products, 'product')} in "
            f"{counted(regions[levels['surveyed']].nunique(), 'surveyed region')}",
            "No imputation" if self.imputations is None else self.imputations.summary(),
        ]
        if "period" in levels.index.names:
            fewest, most = self.periods["surveyed"].agg(["min", "max"])
            span = f"{fewest} to {most}" if fewest < most else most
            lines[-2] += f"; {span} of {regions.nunique()} regions surveyed in a period"
        margins = ((levels["upper"] - levels["lower"]) / 2).groupby(levels["surveyed"]).median().dropna()
        if len(margins):
            typical = [
                f"±{margin:.1f} {'surveyed' if surveyed else 'unsurveyed'}"
                for surveyed, margin in margins[::-1].items()
            ]
            lines.append(f"Typical 95 % interval: {', '.join(typical)}")
        lines += ["", outputs.extremes(self)]
        remarks = [f"Note: {note}" for note in self.notes]
        if len(self.outliers):
            remarks.append(f"Set aside as grossly off: {counted(len(self.outliers), 'price')}.")
        if self.warnings:
            remarks.append(f"The run gave {counted(len(self.warnings), 'warning')}.")
        return "\n".join([*lines, "", *remarks]).rstrip()

    def export(self, path: PathLike, **options: Any) -> Path:
        """Write the format of the path's suffix: those of `krimi.maps.export`, `.html` and `.krimi`."""
        own: dict[str, Callable[..., Path]] = {".html": self.to_html, ".krimi": self.save}
        return own.get(require_suffix(path, (*SUFFIXES, *own)), super().export)(path, **options)

    def to_html(
        self, path: PathLike, *, title: str | None = None, label: str | None = None, source: str | None = None
    ) -> Path:
        """Write a report that works offline: maps, ranking, products, gaps, diagnostics and warnings.

        `label` is the column of the regions' names; by default a column such as `name`, or else the id.
        `source` says where the data come from.
        """
        return outputs.full_report(self).write(path, title, label, source)

    def save(self, path: PathLike) -> Path:
        """Write the whole result to a `.krimi` file, which `krimi.load` reads. No pickle is used."""
        return write_archive(path, FORMAT, self)

    def plot_periods(
        self, path: PathLike | None = None, *, periods: Sequence[str] | None = None, **options: Any
    ) -> "Figure":
        """Map all or some periods on one scale; the options are those of `krimi.maps.small_multiples`."""
        return outputs.plot_periods(self, path, periods, options)

    def plot_products(
        self,
        path: PathLike | None = None,
        *,
        products: Sequence[str] | None = None,
        period: str | None = None,
        **options: Any,
    ) -> "Figure":
        """Map completed prices relative to each product's geometric mean, with imputed ones hatched.

        By default the twelve products that vary most are shown. The options are those of
        `krimi.maps.small_multiples` that set the look.
        """
        return outputs.plot_products(self, path, products, period, options)

    def _repr_html_(self) -> str:
        headline = self.summary().partition("\n\n")[0]
        return Report(self.levels, self.products, self.warnings, self.settings).notebook_html(headline)

    def _labels(self) -> pd.Index:
        return super()._labels() if self._uncertainty else pd.Index([])

    def _part(self, label: str) -> "PriceLevels":
        return replace(
            self,
            levels=self.levels.xs(label),
            products=self.products.xs(label),
            imputations=self.imputations
            and replace(self.imputations, _panels={None: self.imputations._panels[label]}),
            _uncertainty={None: self._uncertainty[label]},
            outliers=self.outliers[self.outliers.reindex(columns=["period"])["period"] == label],
        )

    def _joint(self) -> LevelUncertainty:
        if not self._uncertainty:
            raise InputError("A time index does not compare regions. Estimate with index='nlcpd' for that.")
        return self._uncertainty[None]

    def _companions(self, suffix: str) -> dict[str, Any]:
        tables = outputs.companion_tables(self) if suffix in (".gpkg", ".xlsx") else None
        return {"tables": tables, "settings": self.settings}


FORMAT = Format("krimi price levels", 2, storage.put_result, partial(storage.get_result, PriceLevels))
