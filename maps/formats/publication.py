"""The two sheets that make a workbook fit to send out: a table for readers, and its notes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from krimi.common.labels.columns import has_geometry
from krimi.maps.formats.fields import distinct_names, plain_types
from krimi.maps.style.captions import Caption, setting_texts
from krimi.maps.style.themes import Columns

# For specialists, who find them in the first sheet.
_LEFT_OUT = ("log_level", "log_se", "fmi", "cpd_level", "nlcpd_level", "weak")
_READING = {
    "levels": [
        ("Price level", "A level of 110 means prices 10% above those of the base."),
        ("95% limits", "The interval between them holds the true level in about 19 of 20 cases."),
        (
            "Surveyed",
            "A region that was not surveyed has no observed price: its level, if any, is a model's.",
        ),
    ],
    "kriged": [
        ("Prediction", "Estimated by kriging from the observations around each place; not a measurement."),
        ("95% limits", "The interval between them holds the true value in about 19 of 20 cases."),
    ],
    "counts": [("Estimated count", "A share of the given polygons' counts, by area and kriged density.")],
    "imputed": [
        ("Imputed", "The value was missing, and is estimated from the neighbours and the other columns."),
        ("Standard deviation", "The uncertainty of an imputed value; 0 for an observed one."),
    ],
}
_SHEETS = {
    "prices": "All prices by region and product, observed or imputed. Delete it if they are confidential.",
    "outliers": "The quotes that were set aside as grossly off. Delete it if prices are confidential.",
    "warning_details": "The warnings and notes by period, with the names that they concern.",
}


@dataclass(frozen=True, eq=False)
class Publication:
    title: str
    subtitle: str
    table: pd.DataFrame
    """With the headings that readers see."""
    formats: list[str]
    """Excel's number format of each column. The values are not rounded."""
    source: str
    notes: list[tuple[str, str]]

    @classmethod
    def of(
        cls,
        flat: pd.DataFrame,
        columns: Columns,
        tables: Mapping[str, pd.DataFrame],
        settings: Mapping[str, Any],
    ) -> "Publication | None":
        """None for a table that is no result of krimi and has no title."""
        caption = Caption.of(settings=settings)
        themes, title = caption.themes(flat, columns), caption.heading(flat, columns)
        if not title:
            return None
        flat, headings = plain_types(flat), caption.aliases(flat, columns)
        table = _keys(flat, caption.names(flat), settings.get("time"))
        leading = list(table.columns)
        wanted = {*headings, *(theme.column for theme in themes)} - {"period", "region", *_LEFT_OUT}
        # A value's flag, limits and standard deviation follow it, and are rounded as it is.
        stems: dict[Any, str] = {
            theme.column.removesuffix("mean"): theme.column for theme in themes if not theme.percent
        }
        owners = {
            column: stems.get(max(filter(column.startswith, stems), key=len, default=None), column)
            for column in flat.columns
            if column in wanted or column in caption.headings
        }
        shown = sorted(owners, key=lambda column: flat.columns.get_loc(owners[column]))
        formats = ["General"] * len(leading)
        for column in shown:
            values = flat[column]
            percent = column.endswith("probability") or any(t.percent and t.column == column for t in themes)
            formats.append("0%" if percent else _number_format(values, flat[owners[column]]))
            table[len(formats)] = (
                values.map({True: "yes", False: "no"}) if values.dtype.kind == "b" else values
            )
        table.columns = distinct_names([*leading, *(headings.get(column, column) for column in shown)])
        kind, source = caption.kind(flat, columns), caption.source_line(flat)
        if kind == "levels":
            formats = [("0.0" if "." in one else one) for one in formats]
        notes = [
            ("Source", source.removeprefix("Source: ")),
            (
                "Base",
                f"{caption.base_name(flat)} = 100. {caption.periods_note(flat)}".strip()
                if kind == "levels"
                else "",
            ),
            ("Method", settings.get("decision") or ""),
            *_READING.get(kind, []),
            ("Rounding", "Only the display is rounded. An empty cell has no value."),
            *(
                (name[:-1].capitalize(), text)
                for name in ("warnings", "notes")
                if name in tables
                for text in tables[name].iloc[:, 0]
            ),
            *((f"Sheet {name}", text) for name, text in _SHEETS.items() if len(tables.get(name, ()))),
            *((f"Setting: {name}", text) for name, text in setting_texts(settings).items()),
        ]
        subtitle = ", ".join(filter(None, [themes[0].title if len(themes) == 1 else "", caption.span(flat)]))
        return cls(title, subtitle, table, formats, source, [(topic, text) for topic, text in notes if text])


def _keys(flat: pd.DataFrame, names: list[str], time: Any) -> pd.DataFrame:
    """The columns that tell a reader which place and time a row is of."""
    keys = pd.DataFrame(flat).filter([time if isinstance(time, str) else "period", "region", "cell"])
    keys = keys.rename(columns={"period": "Period", "region": "Region", "cell": "Cell"})
    if "Cell" in keys and "Region" not in keys and has_geometry(flat):
        return keys.assign(
            x=shapely.get_x(middles := shapely.centroid(flat.geometry.to_numpy())), y=shapely.get_y(middles)
        )
    if "Region" not in keys or names != flat["region"].astype(str).tolist():
        return keys.rename(columns={"Region": "Code"}).assign(Name=names)
    return keys


def _number_format(values: pd.Series, like: pd.Series) -> str:
    """Three or four significant digits of a typical value."""
    if values.dtype.kind == "M":
        return (
            "yyyy-mm-dd" if (values.dropna().dt.normalize() == values.dropna()).all() else "yyyy-mm-dd hh:mm"
        )
    if values.dtype.kind != "f" or like.dtype.kind not in "iuf":
        return "#,##0" if values.dtype.kind in "iu" else "General"
    sizes = np.abs(like.to_numpy(dtype=float, na_value=np.nan))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    decimals = 2 - math.floor(math.log10(np.median(sizes) / 3)) if sizes.size else 0
    return "0.00E+00" if decimals > 8 else "#,##0" + ("." + "0" * decimals if decimals > 0 else "")
