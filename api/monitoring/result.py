"""The result of `monitor`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from krimi.common.files import PathLike, require_suffix
from krimi.common.storage.archive import Format, write_archive
from krimi.maps.exporting import SUFFIXES
from krimi.maps.figures.canvas import FIGURE_SUFFIXES
from krimi.monitoring.outputs import figures, files, storage
from krimi.monitoring.outputs.measures import Measures
from krimi.monitoring.outputs.summary import summary_of
from krimi.monitoring.tables import MonitorTables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PriceMonitor(MonitorTables):
    """Prices through time in every region: levels, changes, costs and alerts.

    Its tables have a row for each period and region, or with `total=True` for each period. `lower` and
    `upper` are 95 % limits, `imputed_share` is the part of the basket without an observed price, and
    `forecast` marks the periods `ahead`.

    The figures `show` the `"level"`, the `"cost"`, the difference from the whole area (`"relative"`), the
    `"change"` over `lag` periods, the `"annual_change"`, `"alps"` or `"ifpa"`; for a `product`, also its
    `"price"`. They write a `.png`, `.svg` or `.pdf` file if given a path.

    Attributes:
        regions: The regions, or the markets as points.
        periods: Every period of the calendar: whether it is a `forecast` or in the `base`, and for dates its
            `start` and `end`, which is the next one's start.
        products: Each product's `quantity` or `weight`, and its `group`.
        settings: The arguments of the run.
        warnings: One of each kind, the gravest first.
        notes: What krimi has dealt with itself.
        warning_table: Each occurrence behind the warnings and notes.
        outliers: The quotes that were set aside, each with the price that was `expected`.

    Examples:
        >>> import krimi, pandas as pd
        >>> prices = pd.DataFrame({"period": [2023, 2024], "product": "rice", "price": [80, 100]})
        >>> result = krimi.monitor(None, prices.assign(market="Port", longitude=39.7, latitude=-4.0))
        >>> result.changes()["change"].round(1).to_dict()
        {('2024', 'Port'): 25.0}
    """

    def summary(self) -> str:
        """The latest period in a few lines, with the regions where prices rise fastest."""
        return summary_of(self)

    def __repr__(self) -> str:
        return self.summary()

    def plot(
        self,
        path: PathLike | None = None,
        *,
        title: str | None = None,
        source: str | None = None,
        unit: str | None = None,
    ) -> "Figure":
        """The whole area's series, above maps of the latest change and alerts."""
        return figures.overview(self._with(title=title, source=source, unit=unit), path)

    def plot_series(
        self,
        path: PathLike | None = None,
        *,
        regions: Any = None,
        show: str | None = None,
        product: Any = None,
        lag: int | None = None,
        title: str | None = None,
        source: str | None = None,
        unit: str | None = None,
    ) -> "Figure":
        """Time series with their bands and observed points: of some regions, or else of the whole area."""
        result = self._with(title=title, source=source, unit=unit)
        timeline = Measures.of(result, product).timeline(show, lag)
        return figures.plot_series(result, timeline, product, regions, path)

    def plot_heatmap(
        self,
        path: PathLike | None = None,
        *,
        show: str | None = None,
        product: Any = None,
        lag: int | None = None,
        title: str | None = None,
        source: str | None = None,
        unit: str | None = None,
    ) -> "Figure":
        """All regions by all periods, in the colours of the maps."""
        result = self._with(title=title, source=source, unit=unit)
        timeline = Measures.of(result, product).timeline(show, lag)
        return figures.plot_heat_map(result, timeline, product, path)

    def plot_map(
        self,
        path: PathLike | None = None,
        *,
        show: str | None = None,
        product: Any = None,
        lag: int | None = None,
        period: Any = None,
        **options: Any,
    ) -> "Figure":
        """Map a period, by default the latest. The options are those of `krimi.maps.choropleth`."""
        timeline = Measures.of(self, product).timeline(show, lag)
        return figures.plot_map(self, timeline, product, period, path, options)

    def export(self, path: PathLike, *, settings: Mapping[str, Any] | None = None) -> Path:
        """Write the format of the path's suffix: those of `krimi.maps.export`, `.html` and `.krimi`.

        A `.gpkg` file plays in QGIS's temporal controller. `settings` may give the `title`, the `source`,
        the `unit` and the column of the regions' names (`label`).
        """
        suffix, result = require_suffix(path, (*SUFFIXES, ".html", ".krimi")), self._with(**settings or {})
        if suffix in FIGURE_SUFFIXES:
            result.plot(path)
            return Path(path).expanduser()
        own = {".html": result.to_html, ".krimi": result.save}
        return own.get(suffix, partial(files.export_layer, result, suffix=suffix))(path)

    def to_html(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        label: str | None = None,
        source: str | None = None,
        unit: str | None = None,
    ) -> Path:
        """Write a report that works offline, with a time slider. A click on a region shows its history."""
        return files.write_html(self._with(title=title, label=label, source=source, unit=unit), path)

    def save(self, path: PathLike) -> Path:
        """Write the whole result to a `.krimi` file, which `krimi.load` reads. No pickle is used."""
        return write_archive(path, FORMAT, self)

    def _with(self, **settings: Any) -> "PriceMonitor":
        given = {name: value for name, value in settings.items() if value is not None}
        return replace(self, settings={**self.settings, **given}) if given else self


FORMAT = Format("krimi price monitor", 1, storage.put_monitor, partial(storage.get_monitor, PriceMonitor))
