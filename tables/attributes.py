"""Reading a table of any kind of values, with each column as numbers or as text."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from krimi.common.arrays import IntArray
from krimi.common.errors import InputError, concerning, warn
from krimi.common.labels.columns import Columns, find_column, labels_of, listed, name_rows, require_column
from krimi.common.labels.ids import as_ids, as_text, match_ids
from krimi.common.labels.periods import as_periods, iso_period
from krimi.common.reading.selection import Selection, conditions
from krimi.common.reading.sources import source_name
from krimi.tables.checks import COORDINATE_NAMES
from krimi.tables.files.sources import FileOptions, RawTable, TableSource, open_table
from krimi.tables.numbers import FLAGGED, LETTERED_CODE, NumberStyle, Readings

# Leading zeros, or more digits than a float holds, make a code.
_CODE = r"0\d+(?:\.\d+)*|\d{16,}"
_ID_COLUMN = re.compile(r"(?:^|[\W_])(?:id|code|key)$", re.IGNORECASE)


def read_table(
    source: TableSource,
    *,
    columns: Columns | None = None,
    where: Selection = None,
    exclude: Selection = None,
    missing: Any = None,
    sheet: str | int | None = None,
    header_line: int | Sequence[int] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    quoting: bool | None = None,
    flags: bool | None = None,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read a text file, a workbook, or a Parquet or Stata file, without its titles, notes and empty rows.

    Columns of numbers become numeric, with marks such as `-` and `n/a` as NaN. Codes with leading zeros stay
    text, and so does `NA` among other text.

    Args:
        source: The file, or a DataFrame.
        columns: Read only these columns.
        where: Keep the rows with these values: `{"year": 2020}`.
        exclude: Leave out the rows with these values.
        missing: Further values that stand for a gap, such as -99.
        sheet: The sheet of a workbook that has several tables.
        header_line: The line or lines of the column names, counted from 1, if they are not found.
        decimal: `"."` or `","`, if the numbers leave it open.
        encoding: The code page of a text file that is neither Unicode nor Windows-1252.
        delimiter: The character between cells, or `"tab"` or `"space"`, if it is not found.
        quoting: False if quotation marks are plain text; True if they enclose cells even across rows.
        flags: Whether letters after a number, as in `12.5 p`, are flags to take off.
        day_first: Whether 01/02/2024 is in February, if `where` compares dates that leave it open.

    Returns:
        The rows of data, numbered from 0.

    Raises:
        InputError: If the file is damaged, too large or ambiguous, or no row is selected.

    Examples:
        >>> import krimi, pandas as pd
        >>> table = pd.DataFrame({"code": ["09161", "09162"], "people": ["141 000", "-"]})
        >>> krimi.read_table(table)
            code    people
        0  09161  141000.0
        1  09162       NaN
    """
    wanted = conditions(where, exclude)
    expected = [*listed(columns), *(condition.column for condition in wanted)]
    with concerning(source_name(source)):
        table = open_table(
            source, FileOptions(sheet, header_line, encoding, decimal, delimiter, quoting, flags), expected
        )
        labels = [require_column(table.cells, name) for name in listed(columns)] or list(table.cells)
        return typed_columns(table, labels, table.rows(wanted, day_first), missing).reset_index(drop=True)


def read_points(
    source: TableSource,
    xy: Sequence[str],
    sheet: str | None,
    encoding: str | None,
    missing: Any,
    id: Columns | None = None,
) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """A table, and its two columns of coordinates. Ids stay as they are written."""
    first, second = (name.lower() for name in xy)
    if first in COORDINATE_NAMES["latitude"] and second in COORDINATE_NAMES["longitude"]:
        warn(f"The longitude comes first, so {xy[1]!r} is taken as x and {xy[0]!r} as y.")
        xy = xy[::-1]
    with concerning(source_name(source)):
        table = open_table(source, FileOptions(sheet=sheet, encoding=encoding), xy)
        values = typed_columns(table, list(table.cells), np.arange(len(table.cells)), missing)
        for label in labels_of(table.cells, listed(id)):
            values[label] = as_ids(table.cells[label]).array
        x, y = (pd.to_numeric(values[require_column(values, name)], errors="coerce") for name in xy)
        if (unlocated := x.isna() | y.isna()).any():
            raise InputError(
                f"A coordinate is not a number in {name_rows(values.index[unlocated])}. Correct it."
            )
    return values.reset_index(drop=True), x, y


def read_pairs(
    source: TableSource, known: Collection[str] = (), old: Columns | None = None
) -> dict[str, str]:
    """Old and new ids under a header. Of further columns, the new ids are the one with most `known` ids."""
    with concerning(source_name(source)):
        cells = open_table(source, FileOptions()).cells
        if cells.shape[1] > 2:
            first = next(
                (label for name in listed(old) if (label := find_column(cells, name))), cells.columns[0]
            )
            others = cells.drop(columns=first).items()
            found = {label: len(match_ids(as_ids(ids).dropna().unique(), known)) for label, ids in others}
            best = [label for label, count in found.items() if 0 < count == max(found.values())]
            cells = cells[[first, *best]] if best else cells
        if cells.shape[1] != 2:
            raise InputError(
                f"A table of old and new ids has two columns, not {cells.shape[1]}. Remove the others."
            )
        pairs = cells.apply(as_ids).drop_duplicates()
        if (faulty := pairs.isna().any(axis=1) | pairs.iloc[:, 0].duplicated(keep=False)).any():
            raise InputError(
                f"Each old id needs exactly one new id. Correct {name_rows(pairs.index[faulty])}."
            )
    return dict(pairs.itertuples(index=False))


def typed_columns(
    table: RawTable, labels: Collection[str], rows: IntArray, missing: Any = None, *, needed: bool = True
) -> pd.DataFrame:
    """Some rows of some columns as numbers or text.

    Ambiguous numbers raise. In columns that may not be `needed` they stay text, and a frame's are left alone.
    """
    cells = table.cells
    if needed:
        cells = table.unflagged(label for label in labels if not _is_code(cells[label])).cells
    kept = [label for label in labels if _has_other_type(cells[label]) or (table.typed and not needed)]
    readings = {
        label: Readings.of(cells[label], missing)
        for label in labels
        if label not in kept and not _is_code(cells[label])
    }
    style = table.style.informed_by(column for column in readings.values() if not column.is_text.any())
    columns = {}
    for label in labels:
        chosen = cells[label].iloc[rows]
        numbers = _numbers(readings[label].take(rows), style, needed) if label in readings else None
        if numbers is None:
            columns[label] = (chosen if label in kept else _texts(chosen, missing)).array
        else:
            columns[label] = numbers
    return pd.DataFrame(columns, index=cells.index[rows])


def _numbers(column: Readings, style: NumberStyle, needed: bool) -> np.ndarray | None:
    """The column's numbers, or None if it is one of text."""
    what = f"column {column.cells.name!r}"
    if column.is_text.any():
        if column.mostly_numbers and needed:
            text = column.cells[column.is_text]
            remedy = "If these stand for gaps, declare them with missing= (--missing)."
            if FLAGGED.fullmatch(str(text.iloc[0])):
                remedy += " If they are numbers with flags, set flags=True."
            if bounds := all(re.match("[<>≤≥]", str(cell)) for cell in text):
                remedy = f"Imputation takes these as bounds. {remedy}"
            warn(
                f"The {what} is read as text, because of {name_rows(text.index, text)}. {remedy}",
                severity="low" if bounds else "medium",
            )
        return None
    if not (needed or column.is_number.any()):
        return None
    try:
        values = column.values(style, what)
    except InputError as error:
        if needed:
            raise
        warn(f"{error} Until then it is read as text.")
        return None
    whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
    return values.astype(np.int64) if whole else values


def _texts(cells: pd.Series, missing: Any) -> pd.Series:
    """Trimmed text; in ISO form if every value is a date that can be read in one way only."""
    texts = as_ids(cells)
    texts = texts.mask(texts.isin([as_text(mark) for mark in listed(missing)]))
    distinct = texts.dropna().unique()
    if all(_is_date(text) for text in distinct):
        with suppress(InputError):
            return as_periods(texts)
    return texts


def _is_date(text: str) -> bool:
    # Without a full year, as in 1.2.10, it may well be a code; a time of day would be lost.
    if ":" in text or not re.search(r"\d{4}\D|\D\d{4}", text):
        return False
    return len(iso_period(text, True) or iso_period(text, False) or "") == len("2024-03-15")


def _is_code(cells: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(cells) or _has_other_type(cells):
        return False
    texts = pd.Series(
        [str(value) for value in cells.dropna().unique().tolist() if isinstance(value, str | int)],
        dtype="string",
    )
    lettered = (
        texts.str.fullmatch(LETTERED_CODE.pattern).any() and not texts.str.contains(r"^\d|\d[.,]").any()
    )
    # As numbers, the ids 1.1 and 1.10 would be one.
    dotted = _ID_COLUMN.search(str(cells.name)) and texts.str.contains(r"\.\d*[1-9]|\d[Ee]\d").any()
    return bool(lettered or dotted or texts.str.fullmatch(_CODE).any())


def _has_other_type(cells: pd.Series) -> bool:
    """Dates, truth values, long integers, categories and nested values are passed on as they are."""
    if pd.api.types.is_integer_dtype(cells):
        # Floats would round them.
        return bool((cells.abs() > 2**53).any())
    if cells.dtype == object:
        return any(isinstance(value, list | dict | np.ndarray) for value in cells)
    return not (pd.api.types.is_any_real_numeric_dtype(cells) or isinstance(cells.dtype, pd.StringDtype))
