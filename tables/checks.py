"""The rules that every price table must meet, wherever it comes from."""

import re
from typing import Any

import numpy as np
import pandas as pd

from krimi.common.arrays import BoolArray, FloatArray
from krimi.common.errors import InputError, counted, name_some, warn
from krimi.common.labels.columns import find_column, name_rows, require_distinct_columns, set_aside
from krimi.common.labels.ids import as_ids, plain_spelling
from krimi.common.labels.periods import warn_of_unknown_order
from krimi.tables.numbers import NumberStyle, Readings
from krimi.tables.plausibility import holds_measures, review_prices, warn_of_two_spellings

KEYS = ("region", "product", "period")
COORDINATE_NAMES = {
    "longitude": ("longitude", "lon", "lng", "long", "longitud", "longitudine", "längengrad"),
    "latitude": ("latitude", "lat", "latitud", "latitudine", "breitengrad"),
}
COORDINATES = tuple(COORDINATE_NAMES)
WEIGHTINGS = ("quantity", "expenditure", "weight")

_FORECAST = re.compile(
    r"forecast(?:ed)?(?:value)?|project(?:ed|ion)|predicted|prognose|prevision[e]?|previsao|pronostico"
)
_STATUS = re.compile(r"obs(?:ervation)?(?:status|flag)")
_MOST_FLAGS = 20


def check_prices(frame: pd.DataFrame) -> pd.DataFrame:
    """A validated copy of a long price table, with a warning for whatever looks wrong in it.

    `region`, `product` and `period` become text and `price` a positive float. Rows without a price are left
    out. Other columns are kept, and so is the index if it is unique.
    """
    quotes = valid_quotes(frame)
    if "region" not in quotes:
        raise InputError(
            "The prices have coordinates but no 'region' column. Pass them with the regions to price_levels "
            "or impute, which place each quote in its polygon."
        )
    review_quotes(quotes)
    warn_of_two_spellings(quotes["region"])
    return quotes


def review_quotes(quotes: pd.DataFrame) -> None:
    """The checks that warn."""
    review_prices(quotes)
    if "period" in quotes:
        warn_of_unknown_order(quotes["period"])
    if rates := [
        name for name in quotes["product"].unique() if re.match("exchange.rate", name, re.IGNORECASE)
    ]:
        warn(
            f"An exchange rate is no price, but {name_some(rates)} counts as a product. To leave it out, "
            f"read the table with exclude={{'product': {rates!r}}}.",
            severity="high",
        )
    for label in quotes.columns.difference([*KEYS, "outlet"], sort=False):
        if marks := forecast_marks(quotes[label]):
            warn(
                f"The column {label!r} marks {counted(int(quotes[label].isin(marks).sum()), 'price')} as "
                f"{name_some(marks)}, which pass for observations. To leave them out, read the table with "
                f"exclude={{{label!r}: {marks!r}}}.",
                severity="high",
            )


def forecast_marks(cells: pd.Series) -> list[str]:
    """The values of a column of flags that mark a forecast."""
    if not (pd.api.types.is_string_dtype(cells.dtype) or isinstance(cells.dtype, pd.CategoricalDtype)):
        return []
    flags = as_ids(cells.head(1000)).nunique() <= _MOST_FLAGS and as_ids(cells).dropna().unique().tolist()
    # F is the code of SDMX and Eurostat.
    coded = _STATUS.fullmatch(plain_spelling(str(cells.name)))
    return [
        flag for flag in flags or [] if _FORECAST.fullmatch(plain_spelling(flag)) or (coded and flag in "Ff")
    ]


def valid_quotes(frame: pd.DataFrame) -> pd.DataFrame:
    """The checks that raise. Here `longitude` and `latitude` may stand in for `region`."""
    quotes = _with_standard_names(frame)
    quotes["price"] = _numbers(quotes["price"], "price")
    if (unpriced := quotes["price"].isna().to_numpy()).all():
        raise InputError("The price table has no prices. Check the price column and the selection of rows.")
    quotes = _leave_out(quotes, unpriced, "a price")
    for key in KEYS:
        if key in quotes:
            quotes[key] = as_ids(quotes[key])
            if (blank := quotes[key].isna().to_numpy()).any():
                raise InputError(
                    f"The {key} is blank in {name_rows(quotes.index[blank])}. Fill it in on every row, "
                    f"or leave these rows out with exclude={{'{key}': None}} (--where '{key}!=')."
                )
    price = quotes["price"].to_numpy()
    _refuse(
        quotes, "price", price < 0, "is negative", "Correct it, or declare a code such as -99 with missing=."
    )
    _refuse(quotes, "price", price == 0, "is zero", "If 0 means no price, read with missing=0 (--missing 0).")
    _refuse(quotes, "price", np.isinf(price), "is infinite", "Correct it or leave it blank.")
    if "region" not in quotes:
        quotes = _with_coordinates(quotes)
    for weighting in WEIGHTINGS:
        if weighting in quotes:
            _check_weighting(quotes, weighting)
    return quotes if quotes.index.is_unique else quotes.reset_index(drop=True)


def plain_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with named index levels as columns, and a layer's points as `longitude` and `latitude`."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    plain = pd.DataFrame(frame.reset_index(levels) if levels else frame.copy())
    if shapes := getattr(frame, "active_geometry_name", None):
        plain = plain.drop(columns=shapes)
        if frame.crs is not None and frame.geom_type.dropna().eq("Point").all():
            points = frame.geometry.to_crs(4326)
            plain = set_aside(plain, COORDINATES)
            plain["longitude"], plain["latitude"] = points.x.to_numpy(), points.y.to_numpy()
    return plain


def _with_standard_names(frame: Any) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The prices must be a DataFrame, not {type(frame).__name__}. Read a file with read_prices first."
        )
    # An index that holds no key stays, since messages name rows by it.
    keyed = any(str(name).casefold() in KEYS for name in frame.index.names)
    quotes = plain_frame(frame if keyed else frame.rename_axis([None] * frame.index.nlevels))
    if not keyed:
        quotes.index = frame.index
    require_distinct_columns(quotes, "price table")
    absent = [name for name in (*KEYS, "price", *WEIGHTINGS) if name not in quotes]
    absent += COORDINATES if "region" in absent else []
    others = [label for label in quotes.columns if label not in (*KEYS, "price")]
    if others:
        found = {find_column(others, name): name for name in absent}
        quotes = quotes.rename(columns={label: name for label, name in found.items() if label is not None})
    quotes = _without_pack_sizes(quotes)
    located = all(name in quotes for name in COORDINATES)
    for name in ("product", "price") if located else ("region", "product", "price"):
        if name not in quotes:
            raise InputError(
                f"The price table has no column {name!r}; its columns are {name_some(frame.columns, 30)}. "
                f"{_remedy_for_lack(name, frame)}"
            )
    if len(weightings := [name for name in WEIGHTINGS if name in quotes]) > 1:
        raise InputError(
            f"The price table has the columns {name_some(weightings)}, but only one can weight the prices. "
            f"Drop the others, or choose with read_prices(table, {weightings[0]}={weightings[0]!r})."
        )
    return quotes


def _without_pack_sizes(quotes: pd.DataFrame) -> pd.DataFrame:
    """A `weight` or `quantity` such as `500 g` describes the product, and does not weight it."""
    sizes = [name for name in ("quantity", "weight") if name in quotes and holds_measures(quotes[name])]
    for name in sizes:
        warn(
            f"The column {name!r} holds text such as {quotes[name].dropna().iloc[0]!r}, so it does not "
            "weight the prices. If it should, give it as numbers."
        )
    return set_aside(quotes, sizes)


def _remedy_for_lack(name: str, frame: pd.DataFrame) -> str:
    if name == "region" and getattr(frame, "active_geometry_name", None) and frame.crs is None:
        return "To place the quotes by their points, declare the coordinate system with set_crs()."
    return (
        f"Name it with read_prices(table, {name}=...); if there is a column for each region or product, "
        "add wide='regions' or wide='products'."
    )


def _numbers(cells: pd.Series, what: str) -> FloatArray:
    return Readings.of(cells).values(NumberStyle(), what)


def _leave_out(quotes: pd.DataFrame, rows: BoolArray, lacking: str) -> pd.DataFrame:
    if not rows.any():
        return quotes
    warn(f"Left out {counted(int(rows.sum()), 'row')} without {lacking}: {name_rows(quotes.index[rows])}.")
    return quotes[~rows].copy()


def _refuse(quotes: pd.DataFrame, column: str, rows: BoolArray, fault: str, remedy: str) -> None:
    if rows.any():
        raise InputError(
            f"The {column} {fault} in {name_rows(quotes.index[rows], quotes[column][rows])}. {remedy}"
        )


def _check_weighting(quotes: pd.DataFrame, name: str) -> None:
    quotes[name] = values = _numbers(quotes[name], name)
    remedy = "Give a number of at least 0, or leave these rows out."
    _refuse(quotes, name, ~np.isfinite(values), "is missing or infinite", remedy)
    _refuse(quotes, name, values < 0, "is negative", remedy)
    if not values.any():
        raise InputError(f"Every {name} is 0. Correct the column, or drop it to weight all products alike.")


def _with_coordinates(quotes: pd.DataFrame) -> pd.DataFrame:
    for name, limit in zip(COORDINATES, (360, 90), strict=True):
        quotes[name] = degrees = _numbers(quotes[name], name)
        remedy = (
            "Coordinates are WGS 84 degrees: check that longitude and latitude are not swapped, "
            "or give projected coordinates as a layer of points."
        )
        _refuse(quotes, name, np.abs(degrees) > limit, "is out of range", remedy)
    unlocated = quotes[list(COORDINATES)].isna().any(axis=1).to_numpy()
    if unlocated.all():
        raise InputError("No quote has both a longitude and a latitude. Check these two columns.")
    return _leave_out(quotes, unlocated, "coordinates")
