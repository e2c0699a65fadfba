"""Tables of several periods: splitting them, and joining the results."""

import re
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

import pandas as pd

from krimi.common.errors import InputError, concerning, name_some, require_choice
from krimi.common.ids import as_text
from krimi.common.periods import in_order_of_time

Value = TypeVar("Value")


def in_natural_order(labels: Iterable[str]) -> list[str]:
    """In order of time if all are dates or months, and otherwise with runs of digits as numbers."""
    ordered = sorted(labels, key=lambda label: re.sub(r"\d+", lambda digits: digits[0].zfill(20), label))
    return in_order_of_time(ordered)


def split_periods(quotes: pd.DataFrame) -> dict[str | None, pd.DataFrame]:
    """The checked quotes of each period, in order. A table of one period or none has the key None."""
    if "period" not in quotes or quotes["period"].nunique() == 1:
        return {None: quotes}
    periods = {str(period): group for period, group in quotes.groupby("period", observed=True)}
    return {period: periods[period] for period in in_natural_order(periods)}


def stack_periods(tables: Mapping[str | None, pd.DataFrame]) -> pd.DataFrame:
    """One table, with `period` as the outer index level if there are several."""
    return tables[None] if None in tables else pd.concat(tables, names=["period"])


def of_period(by_period: Mapping[str | None, Value], period: object) -> Value:
    """The entry that a user's `period=` argument means."""
    if None in by_period:
        if period is not None:
            raise InputError("There is only one period. Leave out period=.")
        return by_period[None]
    if period is None:
        raise InputError(f"There are several periods. Choose one of {name_some(by_period)} with period=.")
    label = as_text(period)
    require_choice(label, by_period, "period")
    return by_period[label]


def warnings_about(period: str | None) -> AbstractContextManager[None]:
    """Name the period in the warnings and errors of the work inside."""
    return nullcontext() if period is None else concerning(f"Period {period}")
