"""The HTML report: one file that needs no network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

import geopandas as gpd
import numpy as np
import pandas as pd

from krimi.common.files import PathLike
from krimi.maps.figures.ranking import interval_limits, ranked
from krimi.maps.layers import flat_layer, flat_table, one_period, periods_of
from krimi.maps.style.captions import Caption, bases_differ
from krimi.maps.style.themes import BASE_LEVEL, aliases_of
from krimi.maps.web.pages import plain_table, render, write_page
from krimi.maps.web.svg import SvgShapes

_NOTEBOOK_EXTREMES = 5
_NORMAL_95 = 1.96
_MOST_ROWS = 500


@dataclass(frozen=True, eq=False)
class Diagnostic:
    """A table of checks, with how to read it. Its columns have their final headings."""

    title: str
    explanation: str
    table: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Report:
    """What the report shows. Tables of several periods have a `period` column or index level."""

    levels: gpd.GeoDataFrame
    products: pd.DataFrame
    warnings: Sequence[str] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    observed: Mapping[Any, pd.DataFrame] = field(default_factory=dict)
    """By period, if prices were imputed: whether each region (row) has a price of each product."""
    diagnostics: Sequence[Diagnostic] = ()
    notes: Sequence[str] = ()
    warning_table: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A row for each occurrence: `severity`, `kind` (the warning's number from 1), `period`, `message`."""
    outliers: pd.DataFrame = field(default_factory=pd.DataFrame)

    def write(
        self, path: PathLike, title: str | None = None, label: str | None = None, source: str | None = None
    ) -> Path:
        caption = Caption.of(settings=self.settings, title=title, label=label, source=source)
        frame = flat_layer(self.levels)
        shapes, names = SvgShapes.of(frame, caption=caption), periods_of(frame)
        themes = {theme: theme.scale(frame) for theme in caption.theme(frame, "level").with_uncertainty()}
        general, own_warnings = self._split_warnings(names)
        is_ranked = not bases_differ(frame)
        ranking = _ranking(frame, caption.label, is_ranked).assign(
            shape=lambda rows: shapes.shape_of_row[rows.index]
        )
        outliers = self.outliers
        if len(outliers):
            labels = dict(zip(frame["region"], caption.names(frame), strict=True))
            outliers = outliers.assign(
                region=outliers["region"].map(lambda region: labels.get(region, region))
            )
        # Each table is split once, since there may be hundreds of periods.
        regions, products, outliers = (
            _by_period(table, names) for table in (ranking, self.products, outliers)
        )
        # A time index has one table of products for all periods.
        products = dict.fromkeys(names, products[None]) if names and None in products else products
        checks = [(check, _by_period(check.table, names)) for check in self.diagnostics]
        periods = [
            {
                "name": period,
                "warnings": own_warnings.get(str(period), []),
                "maps": [shapes.coloured(rows, theme, scale) for theme, scale in themes.items()],
                **_regions(regions[period]),
                "products": period in products and _products(products[period]),
                "gaps": period in self.observed and _gaps(self.observed[period]),
                "outliers": period in outliers and _outliers(outliers[period]),
                "diagnostics": [(check, plain_table(own[period])) for check, own in checks if period in own],
            }
            for period, rows in (
                dict(iter(frame.groupby("period", sort=False))) if names else {None: frame}
            ).items()
        ]
        details = self.warning_table.drop(columns="kind", errors="ignore").replace("", None)
        return write_page(
            path,
            "report.html",
            self.settings,
            title=caption.heading(frame),
            subtitle=", ".join(filter(None, [next(iter(themes)).title, caption.span(frame)])),
            lead=self.settings.get("decision"),
            source=caption.source_line(frame),
            base=caption.base_name(frame),
            periods_note=caption.periods_note(frame),
            is_ranked=is_ranked,
            shapes=shapes,
            periods=periods,
            axis=_Axis(*interval_limits(ranking), reference=BASE_LEVEL),
            shared_diagnostics=[
                (check, plain_table(own[None])) for check, own in checks if names and None in own
            ],
            warnings=general,
            has_warnings=bool(self.warnings),
            notes=self.notes,
            warning_table=len(details) and plain_table(details.dropna(axis=1, how="all"), _MOST_ROWS),
        )

    def notebook_html(self, headline: str) -> str:
        """The last period in brief, without scripts or shared ids, since a notebook shows many results."""
        caption, whole = Caption.of(settings=self.settings), flat_layer(self.levels)
        frame, period = one_period(whole)
        table = ranked(frame, caption.label, not bases_differ(whole)).dropna(subset="level")
        theme, shapes = caption.theme(whole, "level"), SvgShapes.of(frame, units=700)
        hidden = max(len(table) - 2 * _NOTEBOOK_EXTREMES, 0)
        return render(
            "notebook.html",
            headline=headline,
            period=period,
            hatch_id=f"hatch-{uuid4().hex}",
            shapes=shapes,
            map=shapes.coloured(frame.reset_index(drop=True), theme, theme.scale(whole)),
            rows=table.drop(table.index[_NOTEBOOK_EXTREMES:][:hidden]).to_dict("records"),
            hidden=hidden,
            hidden_after=_NOTEBOOK_EXTREMES,
            warnings=self.warnings,
        )

    def _split_warnings(self, periods: list[Any]) -> tuple[list[str], dict[str, list[str]]]:
        """The warnings of the whole run, and each period's own. A grave one is always among the first."""
        table = self.warning_table.reindex(columns=["severity", "kind", "period", "message"])
        table = table[table["severity"].isin(["high", "medium"])]
        is_own = table["period"].isin([str(period) for period in periods])
        only_own = (is_own & (table["severity"] != "high")).groupby(table["kind"]).all()
        if len(only_own) != len(self.warnings):
            only_own = pd.Series(False, range(len(self.warnings)))
        general = [warning for warning, own in zip(self.warnings, only_own, strict=True) if not own]
        return general, table[is_own].groupby("period")["message"].agg(list).to_dict()


@dataclass(frozen=True)
class _Axis:
    """The axis shared by a column of intervals."""

    low: float
    high: float
    reference: float

    def at(self, value: float) -> str:
        return f"{min(max(100 * (value - self.low) / (self.high - self.low), 0), 100):.1f}%"

    @property
    def ticks(self) -> list[float]:
        from matplotlib.ticker import MaxNLocator

        locator = MaxNLocator(6, steps=[1, 2, 5, 10])
        ticks = self.reference + np.array(
            locator.tick_values(self.low - self.reference, self.high - self.reference)
        )
        return [round(float(tick), 10) for tick in ticks if self.low <= tick <= self.high]


def _by_period(table: pd.DataFrame, periods: list[Any]) -> dict[Any, pd.DataFrame]:
    """The rows of each period that has any; under the key None, those of the only period or of all."""
    if table.empty:
        return {}
    flat = flat_table(table)
    rows = flat.drop(columns="period", errors="ignore")
    if not periods or "period" not in flat.columns:
        return {None: rows}
    return dict(iter(rows.groupby(flat["period"], sort=False)))


def _ranking(frame: pd.DataFrame, label: str | None, is_ranked: bool) -> pd.DataFrame:
    """All rows in the order of their levels, each with its rank in its period."""
    extras = pd.DataFrame(frame).reindex(columns=["n_prices", "fmi", "cpd_level", "nlcpd_level", "weak"])
    extras = extras.assign(weak=extras["weak"].eq(True), period=frame["period"] if periods_of(frame) else "")
    table = ranked(frame, label, is_ranked).join(extras)
    return table.assign(rank=table.groupby("period")["rank"].rank(method="min"))


def _outliers(outliers: pd.DataFrame) -> dict[str, Any]:
    # The quotes' other columns are mostly ids and coordinates, which are not to be rounded or grouped.
    others = outliers.columns.difference(["price", "expected"])
    return plain_table(outliers.astype(dict.fromkeys(others, "string")), _MOST_ROWS)


def _differs(other: pd.Series, level: pd.Series) -> bool:
    return other.notna().any() and not np.allclose(other, level, equal_nan=True)


def _regions(table: pd.DataFrame) -> dict[str, Any]:
    rows = table.to_dict("records")
    places = [row for row in rows if row["rank"] > 0]
    margins = ((table["upper"] - table["lower"]) / 2).groupby(table["marked"]).median()
    return {
        "regions": rows,
        "others": [name for name in ("cpd", "nlcpd") if _differs(table[f"{name}_level"], table["level"])],
        "has_fmi": table["fmi"].notna().any(),
        "figures": {
            "regions": len(rows),
            "surveyed": int((~table["marked"]).sum()),
            "prices": int(table["n_prices"].sum()),
            "highest": places[0] if places else None,
            "lowest": places[-1] if places else None,
            "margins": margins.dropna().to_dict(),
        },
    }


def _products(products: pd.DataFrame) -> dict[str, Any]:
    if "delta" not in products.columns:
        return {
            "table": plain_table(products.rename(columns=aliases_of(products, "products"))),
            "axis": None,
        }
    table = products.reindex(columns=["product", "value", "delta", "delta_se", "held"])
    table = table.sort_values("delta", ascending=False)
    delta, error = (table[name].to_numpy(dtype=float) for name in ("delta", "delta_se"))
    lower, upper = (delta + sign * _NORMAL_95 * np.where(error > 0, error, np.nan) for sign in (-1, 1))
    side = np.select([lower > 1, upper < 1], ["above", "below"], "near")
    ends = np.clip([delta, lower, upper], table["delta"].min() - 2, table["delta"].max() + 2)
    return {
        "rows": table.assign(lower=lower, upper=upper, held=table["held"].eq(True), side=side).to_dict(
            "records"
        ),
        "axis": _Axis(
            np.fmin.reduce(ends, None, initial=0) - 0.1, np.fmax.reduce(ends, None, initial=1) + 0.1, 1.0
        ),
    }


def _gaps(observed: pd.DataFrame) -> dict[str, Any]:
    """Each product's runs of observed and of missing cells, with the best covered regions first."""
    cells = observed.to_numpy()
    cells = cells[np.argsort(-cells.sum(axis=1), kind="stable")]
    rows = []
    for product, seen in zip(observed.columns, cells.T, strict=True):
        changes = np.flatnonzero(np.diff(np.concatenate([[True], seen])))
        runs = np.diff([0, *changes, len(seen)])
        rows.append({"product": product, "observed": int(seen.sum()), "runs": " ".join(map(str, runs))})
    return {
        "rows": sorted(rows, key=lambda row: -row["observed"]),
        "regions": len(cells),
        "cells": cells.size,
        "observed": int(cells.sum()),
    }
