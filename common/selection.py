"""The `where` and `exclude` options, which choose the rows of a table or the features of a layer."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from krimi.common.arrays import BoolArray
from krimi.common.columns import Column, listed, require_column, sliced_ids, split_slice
from krimi.common.errors import InputError, name_some, nearest_names, warn
from krimi.common.ids import as_ids, as_text, plain_spelling
from krimi.common.periods import as_periods, iso_period

Selection: TypeAlias = Mapping[Any, Any] | None


@dataclass(frozen=True)
class Condition:
    """Keep, or leave out, the rows whose column has one of the values."""

    column: Column
    values: list[Any]
    keep: bool


def conditions(where: Selection, exclude: Selection) -> list[Condition]:
    """The two options as one list."""
    found = []
    for option, selection in (("where", where), ("exclude", exclude)):
        if selection is not None and not isinstance(selection, Mapping):
            raise InputError(
                f"{option} must map columns to values, as in {{'year': 2021}}; not {selection!r}."
            )
        for column, values in (selection or {}).items():
            found.append(Condition(column, [None] if values is None else listed(values), option == "where"))
    return found


def selected(frame: pd.DataFrame, wanted: list[Condition], day_first: bool | None = None) -> BoolArray:
    """Which rows meet all the conditions. Raises if none does."""
    chosen = np.ones(len(frame), dtype=bool)
    for condition in wanted:
        name, part = split_slice(frame.columns, condition.column)
        texts = sliced_ids(as_ids(frame[require_column(frame, name)]), part)
        chosen &= _has_value(texts, condition, day_first) == condition.keep
    if wanted and not chosen.any():
        raise InputError(
            f"No row meets the conditions on {name_some(condition.column for condition in wanted)} together. "
            "Loosen where= or exclude=."
        )
    return chosen


def wildcard_pattern(text: str) -> re.Pattern[str] | None:
    """A pattern in which `*` is any text and `?` any character, each a group; None if there is neither."""
    if "*" not in text and "?" not in text:
        return None
    pieces = re.split(r"(\*+|\?+)", text)
    groups = [
        "(.*)" if "*" in piece else f"(.{{{len(piece)}}})" if "?" in piece else re.escape(piece)
        for piece in pieces
    ]
    return re.compile("".join(groups), re.IGNORECASE)


def _has_value(texts: pd.Series, condition: Condition, day_first: bool | None) -> BoolArray:
    distinct = texts.dropna().unique().tolist()
    plain = {text: plain_spelling(text) for text in distinct}
    found = np.zeros(len(texts), dtype=bool)
    absent = []
    for value in map(as_text, condition.values):
        if value is None:
            found |= texts.isna().to_numpy()
            continue
        if value not in plain and (pattern := wildcard_pattern(value)):
            hits = texts.isin([text for text in distinct if pattern.fullmatch(text)])
        else:
            spelling = plain_spelling(value)
            alike = [text for text in distinct if plain[text] == spelling]
            if value in plain:
                # Beside the very value, one with other accents is another name: Munster and Münster.
                alike = [text for text in alike if text.isascii() == value.isascii()]
            hits = texts.isin(alike)
            if not alike and (period := iso_period(value, day_first)):
                periods = as_periods(texts, day_first)
                hits = periods.isin([text for text in periods.dropna().unique() if _lies_in(text, period)])
        found |= hits.to_numpy()
        if not hits.any():
            absent.append(value)
    if absent:
        offered = nearest_names(absent[0], distinct) or distinct
        message = (
            f"No row has {name_some(absent)} in {condition.column!r}, whose values include "
            f"{name_some(offered)}. Correct where= or exclude=."
        )
        if condition.keep and not found.any():
            raise InputError(message)
        warn(message)
    return found


def _lies_in(inner: str, outer: str) -> bool:
    if "Q" in outer and (month := re.match(r"(\d{4})-(\d\d)", inner)):
        inner = f"{month[1]}-Q{(int(month[2]) + 2) // 3}"
    return inner == outer or inner.startswith(f"{outer}-")
