"""What a table has to show: which columns to colour by, how, and which rows to mark."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from krimi.common.arrays import BoolArray, FloatArray
from krimi.common.errors import InputError, require_columns
from krimi.common.labels.columns import listed
from krimi.maps.style.classes import Scale, Scheme, choose_scale

Columns: TypeAlias = "str | Theme | Sequence[str | Theme] | None"

BASE_LEVEL = 100.0
# ColorBrewer schemes (Brewer and Harrower) that are safe for colour-blind readers.
DIVERGING, SEQUENTIAL, UNCERTAINTY = "RdBu_r", "YlGnBu", "Purples"

_INTERVAL_ALIASES = {"lower": "Lower 95% limit", "upper": "Upper 95% limit"}
_ADDED_COLUMNS = {
    "sd": "standard deviation",
    "imputed": "imputed",
    "probability": "probability of the class",
    "lower": "lower 95% limit",
    "upper": "upper 95% limit",
}
_ALIASES = {
    "levels": {
        "region": "Region",
        "period": "Period",
        "level": "Price level (base = 100)",
        **_INTERVAL_ALIASES,
        "log_level": "Log price level",
        "log_se": "Standard error of the log level",
        "n_prices": "Observed prices",
        "surveyed": "Surveyed",
        "fmi": "Fraction of missing information",
        "cpd_level": "Price level by CPD",
        "nlcpd_level": "Price level by NLCPD",
        "weak": "Weakly identified",
    },
    "kriged": {"mean": "Prediction", "sd": "Standard deviation", **_INTERVAL_ALIASES},
    "prices": {
        "region": "Region",
        "period": "Period",
        "product": "Product",
        "price": "Price",
        **_INTERVAL_ALIASES,
        "log_sd": "Standard deviation of the log price",
        "observed": "Observed",
    },
    "outliers": {
        "region": "Region",
        "period": "Period",
        "product": "Product",
        "price": "Price",
        "expected": "Expected price",
    },
    "products": {
        "period": "Period",
        "product": "Product",
        "value": "Value at the base level",
        "delta": "Dispersion (delta)",
        "delta_se": "Standard error of delta",
        "log_value": "Log value",
        "log_value_se": "Standard error of the log value",
        "weight": "Weight",
        "n_regions": "Regions",
        "held": "Delta held at 1",
    },
}


@dataclass(frozen=True)
class Mark:
    """Rows to hatch: those whose flag `column` equals `when`."""

    column: str
    when: bool
    label: str

    def rows(self, frame: pd.DataFrame) -> BoolArray:
        return (frame[self.column] == self.when).fillna(False).to_numpy(dtype=bool)


@dataclass(frozen=True)
class Theme:
    """One column as a map."""

    column: str
    title: str
    palette: str = SEQUENTIAL
    centre: float | None = None
    percent: bool = False
    mark: Mark | None = None
    uncertainty: "Theme | None" = None
    classes: tuple[Any, ...] = ()
    """The values of a column that holds classes."""
    fixed: Scale | None = None
    """Classes that do not depend on the values."""

    def values(self, frame: pd.DataFrame) -> FloatArray:
        if self.classes:
            positions = pd.Index(self.classes, dtype=object).get_indexer(frame[self.column].astype(object))
            return np.where(positions < 0, np.nan, positions)
        return frame[self.column].to_numpy(dtype=float, na_value=np.nan)

    def scale(
        self, frame: pd.DataFrame, scheme: Scheme = None, k: int | None = None, cmap: str | None = None
    ) -> Scale:
        """Take it from all rows of a result, so that each period and each output has the same classes."""
        if self.fixed and scheme is None and k is None and cmap is None:
            return self.fixed
        if self.classes:
            return Scale.of_names(
                tuple(f"{one:g}" if isinstance(one, float) else str(one) for one in self.classes)
            )
        # Quantiles of standard errors would spend the colours on tiny differences among surveyed regions.
        options: dict[str, Any] = {"equal_steps": self.palette == UNCERTAINTY, "percent": self.percent}
        if self.centre is not None and self.uncertainty:
            errors = self.uncertainty.values(frame)[~self.marked(frame)]
            if (errors > 0).any():
                options["noise"] = np.median(errors[errors > 0]) * (
                    self.centre if self.uncertainty.percent and self.centre else 1
                )
        values = self.values(frame)
        # Observed values have no spread, and would leave few of the classes to the imputed ones.
        exact = (values == 0) & (
            self.palette == UNCERTAINTY and self.marked(frame).any() and (values > 0).any()
        )
        scale = choose_scale(
            values[~exact], cmap or self.palette, centre=self.centre, scheme=scheme, k=k, **options
        )
        return replace(scale, low=0.0) if exact.any() else scale

    def marked(self, frame: pd.DataFrame) -> BoolArray:
        return self.mark.rows(frame) if self.mark else np.zeros(len(frame), dtype=bool)

    def keys(self, frame: pd.DataFrame) -> tuple[str | None, bool]:
        """What a legend needs beside the classes: the label of any marks, and whether values are missing."""
        mark = self.mark.label if self.mark and self.marked(frame).any() else None
        return mark, not np.isfinite(self.values(frame)).all()

    def with_uncertainty(self) -> list["Theme"]:
        return [self, self.uncertainty] if self.uncertainty else [self]

    def renamed(self, names: Mapping[str, str]) -> "Theme":
        return replace(
            self,
            column=names[self.column],
            mark=self.mark and replace(self.mark, column=names[self.mark.column]),
            uncertainty=self.uncertainty and self.uncertainty.renamed(names),
        )


def probability_theme(column: str, title: str) -> Theme:
    """In the same classes on every map, from very unlikely to very likely."""
    scale = choose_scale([0, 1], "YlOrRd", scheme=[0.05, 0.25, 0.5, 0.75, 0.95], percent=True)
    return Theme(column, title, "YlOrRd", percent=True, fixed=scale)


def kind_of(frame: pd.DataFrame) -> str | None:
    """Which of the package's results a table is: `levels`, `kriged`, `imputed`, or none of them."""
    is_levels = _has_numbers(frame, "level", "log_level") or _has_numbers(frame, "level", "lower", "upper")
    leading = {"level": "levels"} if is_levels else {}
    leading |= {"mean": "kriged"} if _has_numbers(frame, "mean", "sd") else {}
    if leading:
        # A result's own columns come before those of its input, which may be an earlier result.
        return next(leading[column] for column in frame.columns if column in leading)
    return "imputed" if _imputed_columns(frame) else None


def default_name(frame: pd.DataFrame, columns: Columns = None) -> str:
    """What a layer is called: after the kind of result that its first style shows."""
    shown = [theme.column for theme in themes_of(frame, columns)[:1]]
    return "imputed" if set(shown) & set(_imputed_columns(frame)) else kind_of(frame) or "layer"


def themes_of(frame: pd.DataFrame, columns: Columns = None) -> list[Theme]:
    """The themes of `columns`, or of the columns that the kind of table suggests; empty without numbers."""
    if columns is None:
        numeric = [column for column in frame.columns if _has_numbers(frame, column)]
        suggested = {"levels": ["level"], "kriged": ["mean"], "imputed": _imputed_columns(frame)}
        columns = suggested.get(kind_of(frame) or "", ["level"] if "level" in numeric else numeric[:1])
    given = [columns] if isinstance(columns, Theme) else listed(columns)
    chosen = dict.fromkeys(one if isinstance(one, Theme) else str(one) for one in given)
    require_columns(frame, [one.column if isinstance(one, Theme) else one for one in chosen], "the layer")
    return [one if isinstance(one, Theme) else _theme(frame, one) for one in chosen]


def main_theme(frame: pd.DataFrame, column: str | Theme | None = None) -> Theme:
    themes = themes_of(frame, column)
    if not themes:
        raise InputError("The layer has no numeric column to map. Join the values to it first.")
    return themes[0]


def aliases_of(frame: pd.DataFrame, kind: str | None = None) -> dict[str, str]:
    """Readable names for the columns that the package made."""
    aliases = dict(_ALIASES.get(kind or kind_of(frame) or "", {}))
    for column in _imputed_columns(frame):
        aliases |= {f"{column}_{suffix}": f"{column}: {words}" for suffix, words in _ADDED_COLUMNS.items()}
    return {column: alias for column, alias in aliases.items() if column in frame.columns}


def _theme(frame: pd.DataFrame, column: str) -> Theme:
    if not (pd.api.types.is_numeric_dtype(frame[column]) or column in _imputed_columns(frame)):
        raise InputError(f"Column {column!r} does not hold numbers, so it cannot be mapped. Choose another.")
    kind = kind_of(frame)
    theme = Theme(column, aliases_of(frame).get(column, column))
    spread = None
    if column in _imputed_columns(frame):
        theme, spread = replace(theme, mark=Mark(f"{column}_imputed", True, "Imputed")), f"{column}_sd"
        if f"{column}_probability" in frame.columns or not _has_numbers(frame, column):
            classes = sorted(
                frame[column].dropna().astype(object).unique(),
                key=None if _has_numbers(frame, column) else str,
            )
            theme, spread = replace(theme, classes=tuple(classes)), f"{column}_probability"
    elif column.removesuffix("_probability") in _imputed_columns(frame):
        theme = replace(theme, percent=True)
    elif kind == "levels":
        if "surveyed" in frame.columns:
            theme = replace(theme, mark=Mark("surveyed", False, "Not surveyed"))
        if column in ("level", "lower", "upper", "cpd_level", "nlcpd_level", "true_level"):
            theme = replace(theme, palette=DIVERGING, centre=BASE_LEVEL)
            spread = "log_se" if column == "level" else None
        elif column == "log_level":
            theme, spread = replace(theme, palette=DIVERGING, centre=0.0), "log_se"
        elif column == "log_se":
            theme = replace(theme, title="Standard error of the level", palette=UNCERTAINTY, percent=True)
    elif column == "probability" and frame[column].dropna().between(0, 1).all():
        theme = probability_theme(column, "Probability")
    elif kind == "kriged" and column == "mean":
        spread = "sd"
    elif column == "level" and frame[column].min() <= BASE_LEVEL <= frame[column].max():
        theme = replace(theme, palette=DIVERGING, centre=BASE_LEVEL)
    if spread and _has_numbers(frame, spread) and frame[spread].notna().any():
        uncertainty = replace(
            _theme(frame, spread), palette=UNCERTAINTY + "_r" * bool(theme.classes), mark=theme.mark
        )
        theme = replace(theme, uncertainty=uncertainty)
    return theme


def _imputed_columns(frame: pd.DataFrame) -> list[str]:
    names = set(frame.columns)
    return [column for column in frame.columns if f"{column}_imputed" in names]


def _has_numbers(frame: pd.DataFrame, *columns: str) -> bool:
    return all(column in frame.columns and frame[column].dtype.kind in "iuf" for column in columns)
