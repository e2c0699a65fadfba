"""What an output says about itself: its title, variable, unit, base and source."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from importlib.metadata import version
from typing import Any, NamedTuple

import pandas as pd

from krimi.maps.layers import periods_of, region_labels
from krimi.maps.style.themes import (
    BASE_LEVEL,
    UNCERTAINTY,
    Columns,
    Theme,
    aliases_of,
    default_name,
    main_theme,
    probability_theme,
    themes_of,
)

_MOST_FILES_NAMED = 4


class Heading(NamedTuple):
    """The words around a figure."""

    title: str = ""
    subtitle: str = ""
    footer: str = ""


@dataclass(frozen=True)
class Caption:
    """The fields are named like the settings that they are read from."""

    title: str | None = None
    source: str | None = None
    unit: str | None = None
    """One for all columns, or as in `rent=EUR,area=m²`."""
    label: str | None = None
    labels: bool = False
    base: str | None = None
    value: str | None = None
    """The variables that were kriged, with commas between them."""
    counts: bool = False
    """Whether they are counts that were spread."""
    threshold: Sequence[float] = ()
    period: str | None = None
    """That of a result which does not name it itself, such as one whose prices were filtered by date."""
    files: Sequence[str] = ()
    headings: Mapping[str, str] = field(default_factory=dict)
    """Readable names of further columns."""

    @classmethod
    def of(cls, result: Any = None, settings: Mapping[str, Any] | None = None, **given: Any) -> "Caption":
        """From the settings, which a result may bring along, and from what the caller adds."""
        own = {} if isinstance(result, pd.DataFrame | pd.Series) else getattr(result, "__dict__", {})
        values = {"base": own.get("base"), **own.get("settings", {}), **(settings or {})}
        values |= {name: value for name, value in given.items() if value is not None}
        # The settings of to_qgis are the user's own, and may hold anything under these names.
        kinds = {"labels": bool, "counts": bool, "headings": Mapping}
        items = {"files": str, "threshold": numbers.Real}

        def fits(name: str, value: Any) -> bool:
            if name in items:
                return isinstance(value, list | tuple) and all(isinstance(one, items[name]) for one in value)
            return isinstance(value, kinds.get(name, str))

        return cls(
            **{one.name: values[one.name] for one in fields(cls) if fits(one.name, values.get(one.name))}
        )

    def themes(self, frame: pd.DataFrame, columns: Columns = None) -> list[Theme]:
        columns = columns or next(iter(self._kriged(frame)), None)
        return [self._worded(theme, frame) for theme in themes_of(frame, columns)]

    def theme(self, frame: pd.DataFrame, column: str | Theme | None = None) -> Theme:
        return self._worded(main_theme(frame, column or next(iter(self._kriged(frame)), None)), frame)

    def aliases(
        self, frame: pd.DataFrame, columns: Columns = None, kind: str | None = None
    ) -> dict[str, str]:
        """Readable names for the columns that krimi made, with the base, the variable and the unit."""
        aliases = aliases_of(frame, kind)
        if kind is None:
            themes = [shown for theme in self.themes(frame, columns) for shown in theme.with_uncertainty()]
            aliases |= {column: theme.title for column, theme in self._kriged(frame).items()}
            aliases |= {
                one.column: one.title for one in themes if one.title != one.column and not one.percent
            }
        return aliases | {column: text for column, text in self.headings.items() if column in frame.columns}

    def span(self, frame: pd.DataFrame) -> str:
        """The period, or the first and the last."""
        periods = frame["period"].dropna().unique() if "period" in frame.columns else []
        ends = dict.fromkeys(map(str, [*periods[:1], *periods[-1:]]))
        return " to ".join(ends) or self.period or ""

    def names(self, frame: pd.DataFrame) -> list[str]:
        return region_labels(frame, self.label)

    def around(self, frame: pd.DataFrame, theme: Theme, subtitle: str = "", *notes: str) -> Heading:
        remarks = " ".join(filter(None, [*notes, self.periods_note(frame)]))
        footer = "\n".join(filter(None, [remarks, self.source_line(frame)]))
        return Heading(self.heading(frame, theme), subtitle, footer)

    def heading(self, frame: pd.DataFrame, column: Columns = None) -> str:
        if self.title is not None:
            return self.title
        shown = themes_of(frame, column)
        names = ", ".join(theme.column for theme in shown[:3]) + " and more" * (len(shown) > 3)
        return {
            "levels": "Price levels over time" if compares_periods(frame) else "Regional price levels",
            "kriged": f"Kriging of {self.value}" if self.value else "Kriged values",
            "counts": f"Counts of {self.value}, spread to other polygons",
            "imputed": f"Gaps filled in {names}",
        }.get(self.kind(frame, shown[:1]), "")

    def kind(self, frame: pd.DataFrame, columns: Columns = None) -> str:
        """Which of krimi's results a table is; `layer` if none. A mean and an sd alone may be anyone's."""
        if self._kriged(frame):
            return "counts" if self.counts else "kriged"
        kind = default_name(frame, columns)
        return "layer" if kind == "kriged" and not (self.value or "lower" in frame.columns) else kind

    def source_line(self, frame: pd.DataFrame) -> str:
        files = [*self.files[:_MOST_FILES_NAMED], *["others"] * (len(self.files) > _MOST_FILES_NAMED)]
        source = self.source or ", ".join(files)
        if self.source == "" or (not source and self.kind(frame) == "layer"):
            return ""
        tool = f"with krimi {version('krimi')}."
        return (
            f"Source: {source.rstrip('.')}. Calculated {tool}"
            if source
            else f"Source: own calculations {tool}"
        )

    def base_name(self, frame: pd.DataFrame) -> str:
        """What equals 100; a region by its name."""
        if "region" not in frame.columns:
            return self.base or "base"
        region = (self.base or "").removeprefix("region ")
        exact = _exact_rows(frame)["region"].unique()
        if self.base is None and len(exact) == 1:
            region = str(exact[0])
        names = dict(zip(frame["region"].astype(str), self.names(frame), strict=True))
        return names.get(region, (self.base or "base").removeprefix("period "))

    def periods_note(self, frame: pd.DataFrame) -> str:
        """What levels of several periods must not be taken for."""
        if bases_differ(frame):
            return "The regions have different base periods, so their levels cannot be ranked."
        each_own = (self.base or "").startswith(
            ("region ", "mean of the regions", "population-weighted mean")
        )
        if each_own and periods_of(frame) and not any(str(p) in str(self.base) for p in periods_of(frame)):
            return "Each period has its own base, so the levels compare regions and not periods."
        return ""

    def _worded(self, theme: Theme, frame: pd.DataFrame, column: str | None = None) -> Theme:
        """With the base, the variable and the unit in its title; an uncertainty has that of `column`."""
        if own := self._kriged(frame).get(theme.column):
            return own
        title = theme.title
        if "(base = 100)" in title:
            title = title.replace("(base = 100)", f"({self.base_name(frame)} = 100)")
        if not (theme.percent or theme.classes or theme.centre is not None):
            title += self.unit_of(column or theme.column, is_spread=column is not None)
        spread = theme.uncertainty and self._worded(theme.uncertainty, frame, theme.column)
        return replace(theme, title=title, uncertainty=spread)

    def unit_of(self, variable: str, is_spread: bool = False) -> str:
        """In brackets, to follow a title."""
        units = {
            name.strip(): unit
            for name, _, unit in (one.rpartition("=") for one in (self.unit or "").split(","))
        }
        unit = units.get(variable) if "=" in (self.unit or "") else self.unit
        unit = (unit or "").strip()
        return f" ({'percentage points' if is_spread and unit == '%' else unit})" if unit else ""

    def _kriged(self, frame: pd.DataFrame) -> dict[str, Theme]:
        """The themes of what `krimi krige` writes. With several values, each one's name is a prefix."""
        values = self.value.split(", ") if self.value else []
        first = "count" if self.counts else "mean"
        prefixes = {value: f"{value}_" for value in values}
        if (
            values
            and (len(values) == 1 or f"{values[0]}_{first}" not in frame.columns)
            and first in frame.columns
        ):
            prefixes = {str(self.value): ""}
        if self.counts:
            names = {f"{prefix}count": f"{value}: estimated count" for value, prefix in prefixes.items()}
            return {
                column: Theme(column, title) for column, title in names.items() if column in frame.columns
            }
        thresholds = dict(zip(prefixes, [*self.threshold] * len(prefixes), strict=False))
        themes = []
        for value, prefix in prefixes.items():
            unit = self.unit_of(value)
            spread = Theme(
                f"{prefix}sd", f"{value}: standard deviation{self.unit_of(value, True)}", UNCERTAINTY
            )
            event = f"{value} above {thresholds[value]:g}{unit}" if value in thresholds else value
            themes += [
                Theme(
                    f"{prefix}mean",
                    f"{value}: prediction{unit}",
                    uncertainty=spread if spread.column in frame.columns else None,
                ),
                spread,
                *(Theme(f"{prefix}{end}", f"{value}: {end} 95% limit{unit}") for end in ("lower", "upper")),
                probability_theme(f"{prefix}probability", f"Probability of {event}"),
            ]
        return {theme.column: theme for theme in themes if theme.column in frame.columns}


def setting_texts(settings: Mapping[str, Any]) -> dict[str, str]:
    """The settings for a reader: the inputs and their filters first, and nothing that was not set."""

    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return ", ".join(f"{name} = {text(item)}" for name, item in value.items())
        return ", ".join(map(text, value)) if isinstance(value, list | tuple) else str(value)

    inputs = settings.get("inputs")
    shown = {**(inputs if isinstance(inputs, Mapping) else {"inputs": inputs}), **settings}
    said = {"decision", "headings", "title", "source", "labels"} | (
        {"inputs"} if isinstance(inputs, Mapping) else set()
    )
    return {
        str(name).replace("_", " ").lower(): text(value)
        for name, value in shown.items()
        if name not in said and (value is not None or name == "imputer") and text(value)
    }


def compares_periods(frame: pd.DataFrame) -> bool:
    """Whether each region is its own base in some period, as in a time index."""
    return bool(periods_of(frame)) and _exact_rows(frame)["region"].nunique() > 1


def bases_differ(frame: pd.DataFrame) -> bool:
    return compares_periods(frame) and _exact_rows(frame)["period"].nunique() > 1


def _exact_rows(frame: pd.DataFrame) -> pd.DataFrame:
    if not {"level", "log_se"} <= set(frame.columns):
        return frame[:0]
    return frame[(frame["level"] == BASE_LEVEL) & (frame["log_se"] == 0)]
