"""What kind of values a column holds."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from krimi.common.arrays import FloatArray
from krimi.kriging.transforms.family import DOMAINS

CLASS_KINDS = ("binary", "ordinal", "nominal")
KINDS = (*DOMAINS, *CLASS_KINDS)
MOST_CLASSES = 30

# Databases give decimals, and None among numbers gives a column of objects.
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
_LIMIT = r"^\s*(?P<sign><=|>=|[<>≤≥])?\s*(?P<number>[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*$"
_CODE_WORDS = {"code", "class", "type", "category", "zone", "use", "landuse", "cover", "landcover", "soil"}
_RANK_WORDS = {"rank", "grade", "rating", "level", "score", "quartile", "quintile", "decile"}
_COUNT_WORDS = {"count", "n", "num", "number", "cases", "deaths", "rooms", "floors", "storeys", "children"}
_PERCENT = re.compile(r"pct|perc|%|share|(^|_)pc(_|$)", re.IGNORECASE)


def words_of(name: Hashable) -> list[str]:
    """`landUse_2` has the words land and use."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", str(name))]


def holds_numbers(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) in _NUMBERS


def read_numbers(column: pd.Series, any_text: bool = False) -> tuple[FloatArray, np.ndarray] | None:
    """The numbers, and the sign before each limit such as `<0.2`. None for a column of anything else.

    Digits stored as text may be codes, so without a limit among them they count only with `any_text`.
    """
    if holds_numbers(column) or column.isna().all():
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True), np.full(len(column), "")
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return None
    texts = column.astype("string")
    if not any_text and not texts.str.match(r"\s*[<>≤≥]").any():
        return None
    # In "1,200" the comma may well separate thousands.
    if texts.str.contains(r"(?<![\d.])[1-9]\d{0,2},\d{3}\s*$").any():
        return None
    parts = texts.str.extract(_LIMIT)
    if (parts["number"].isna() & (texts.fillna("").str.strip() != "")).any():
        return None
    numbers = pd.to_numeric(parts["number"].str.replace(",", ".")).to_numpy(dtype=float, na_value=np.nan)
    return numbers.copy(), parts["sign"].fillna("").to_numpy(dtype=str)


def class_kind(column: pd.Series) -> str | None:
    """The kind of a column that holds no numbers; None for names, dates and the like."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered:
            return "ordinal"
    elif pd.api.types.infer_dtype(column) not in ("string", "boolean"):
        return None
    count = column.nunique()
    if count > min(MOST_CLASSES, max(column.count() / 2, 2)):
        return None
    return "binary" if count == 2 or pd.api.types.infer_dtype(column) == "boolean" else "nominal"


def number_kind(name: Hashable, values: FloatArray, may_be_codes: bool = True) -> str:
    """The narrowest kind that these known values, and the column's name, suggest."""
    if may_be_codes and np.isin(values, (0, 1)).all():
        return "binary"
    whole, largest = (values == np.round(values)).all(), values.max()
    if whole and may_be_codes and (kind := _code_kind(set(words_of(name)), values)):
        return kind
    if values.min() < 0:
        return "continuous"
    if 1 < largest <= 100 and (_PERCENT.search(str(name)) or np.sum(values == 100) > 1 + 0.03 * len(values)):
        return "percent"
    if whole:
        return "count"
    if largest <= 1:
        return "share"
    return "positive" if values.min() > 0 else "nonnegative"


def _code_kind(words: set[str], values: FloatArray) -> str | None:
    """Codes repeat, and either leave numbers out between the frequent ones or run from 1 to a few."""
    distinct, counts = np.unique(values, return_counts=True)
    if not 1 < len(distinct) <= min(MOST_CLASSES, len(values) / 3) or words & _COUNT_WORDS:
        return None
    isolated = counts[:-1][np.diff(distinct) > 1].sum() / counts[:-1].sum()
    scattered = isolated > 0.3 and np.mean(counts == 1) <= 0.3
    numbered = distinct[0] == 1 and distinct[-1] == len(distinct) <= 9 and counts[-1] > 0.1 * counts.max()
    if words & _CODE_WORDS:
        return "nominal"
    if scattered or numbered:
        return "ordinal" if words & _RANK_WORDS else "nominal"
    return None
