"""Reading a table of any kind of values, with each column as numbers or as text."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from krimi.common.columns import Columns, concerning, listed, name_rows, require_column
from krimi.common.errors import InputError, warn
from krimi.common.ids import as_ids, as_text
from krimi.common.selection import Selection, conditions, selected
from krimi.common.sources import source_name
from krimi.tables.numbers import Readings
from krimi.tables.sources import FileOptions, RawTable, TableSource, open_table

# Leading zeros, or more digits than a float holds, make a code.
_CODE = r"0\d+(?:\.\d+)*|\d{16,}"


def read_table(
    source: TableSource,
    *,
    columns: Columns | None = None,
    where: Selection = None,
    exclude: Selection = None,
    missing: Any = None,
    sheet: str | int | None = None,
    header_line: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or Parquet table as it was saved, without its titles, notes and empty rows.

    Columns of numbers become numeric, with marks such as `-` and `n/a` as NaN. Codes with leading zeros stay
    text, and so does `NA` among other text.

    Args:
        source: The file, or a DataFrame.
        columns: Read only these columns.
        where: Keep the rows with these values: `{"year": 2020}`.
        exclude: Leave out the rows with these values.
        missing: Further values that stand for a gap, such as -99.
        sheet: The sheet of a workbook that has several tables.
        header_line: The line of the column names, counted from 1, if it is not found.
        decimal: `"."` or `","`, if the numbers leave it open.
        encoding: The code page of a text file that is neither Unicode nor Windows-1252.
    """
    wanted = conditions(where, exclude)
    expected = [*listed(columns), *(condition.column for condition in wanted)]
    with concerning(source_name(source)):
        table = open_table(source, FileOptions(sheet, header_line, encoding, decimal), expected)
        labels = [require_column(table.cells, name) for name in listed(columns)] or list(table.cells)
        rows = np.flatnonzero(selected(table.cells, wanted))
        return typed_columns(table, labels, rows, missing).reset_index(drop=True)


def read_pairs(source: TableSource) -> dict[str, str]:
    """A table of old and new ids, in two columns under a header."""
    with concerning(source_name(source)):
        cells = open_table(source, FileOptions()).cells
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
    table: RawTable, labels: Collection[str], rows: np.ndarray, missing: Any = None, *, needed: bool = True
) -> pd.DataFrame:
    """Some rows of some columns as numbers or text. Doubtful numbers raise if `needed`, else stay text."""
    readings = {
        label: Readings.of(table.cells[label], missing)
        for label in labels
        if not _is_code(table.cells[label]) and not _has_other_type(table.cells[label])
    }
    style = table.style.informed_by(column for column in readings.values() if not column.is_text.any())
    columns = {}
    for label in labels:
        cells = table.cells[label].iloc[rows]
        column = readings[label].take(rows) if label in readings else None
        if _has_other_type(cells) or (table.typed and not needed):
            columns[label] = cells.array
            continue
        if column is not None and not column.is_text.any() and (column.is_number.any() or needed):
            try:
                columns[label] = _whole_if_possible(column.values(style, f"column {label!r}"))
                continue
            except InputError as error:
                if needed:
                    raise
                warn(f"{error} Until then it is read as text.")
        elif column is not None and column.mostly_numbers and needed:
            text = cells[column.is_text]
            warn(
                f"The column {label!r} is read as text, because of {name_rows(text.index, text)}. "
                "If these stand for gaps, declare them with missing= (--missing)."
            )
        texts = as_ids(cells)
        columns[label] = texts.mask(texts.isin([as_text(mark) for mark in listed(missing)])).array
    return pd.DataFrame(columns, index=table.cells.index[rows])


def _is_code(cells: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(cells) or _has_other_type(cells):
        return False
    texts = pd.Series(
        [value for value in cells.dropna().unique().tolist() if isinstance(value, str)], dtype="string"
    )
    return bool(texts.str.fullmatch(_CODE).any())


def _has_other_type(cells: pd.Series) -> bool:
    """Dates, truth values, categories and nested values are passed on as they are."""
    if cells.dtype == object:
        return any(isinstance(value, list | dict | np.ndarray) for value in cells)
    return not (pd.api.types.is_any_real_numeric_dtype(cells) or isinstance(cells.dtype, pd.StringDtype))


def _whole_if_possible(values: np.ndarray) -> np.ndarray:
    whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
    return values.astype(np.int64) if whole else values
