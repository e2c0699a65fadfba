"""From the user's columns, long or wide, to one value a row with its region, product and period."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from krimi.common.arrays import BoolArray, IntArray
from krimi.common.errors import InputError, name_some
from krimi.common.labels.columns import (
    CELL,
    Columns,
    find_column,
    labels_of,
    listed,
    require_column,
    sliced_ids,
    split_slice,
)
from krimi.common.labels.ids import KEY_SEPARATOR, as_ids, combine_ids, rename_ids
from krimi.common.labels.period_names import with_part_of_year
from krimi.common.labels.periods import as_periods
from krimi.tables.checks import COORDINATE_NAMES, COORDINATES, KEYS
from krimi.tables.files import limits
from krimi.tables.layout.several_files import FILE_NAME, UNNAMED_PRODUCT
from krimi.tables.layout.wide import WIDE_KEYS, split_period, value_columns

_UNNAMED = re.compile(r"column \d+|index|Unnamed: 0")


@dataclass(frozen=True, eq=False)
class Stacked:
    """A table's values in one column, with their keys."""

    keys: pd.DataFrame
    values: pd.Series
    """Indexed by where each value stood in the table."""
    rows: IntArray
    """The position of each value's row in the table."""
    value_labels: list[str]
    """The columns that the values came from, and others of their kind."""

    def take(self, chosen: BoolArray) -> "Stacked":
        """Some of the values."""
        return replace(self, keys=self.keys[chosen], values=self.values[chosen], rows=self.rows[chosen])


@dataclass(frozen=True)
class Layout:
    """Which columns give the region (or the coordinates), the product and the period."""

    roles: dict[str, list[Any]] = field(default_factory=dict)
    wide: str | None = None
    rename: Any = None
    day_first: bool | None = None

    def completed(self, cells: pd.DataFrame) -> "Layout":
        """This layout with the columns that play a role by their name alone."""
        roles = dict(self.roles)
        across = WIDE_KEYS.get(self.wide or "")
        free = [label for label in cells.columns if label not in self.labels(cells)]

        def default(role: str) -> None:
            found = [
                label for name in COORDINATE_NAMES.get(role, (role,)) if (label := find_column(free, name))
            ]
            if role not in roles and role != across and found:
                roles[role] = found[:1]

        for role in KEYS if roles.keys().isdisjoint(COORDINATES) else KEYS[1:]:
            default(role)
        if "region" not in roles and across != "region":
            for role in COORDINATES:
                default(role)
        if len(roles.keys() & set(COORDINATES)) == 1 and not self.roles.keys().isdisjoint(COORDINATES):
            raise InputError("Give both longitude= and latitude= (--longitude, --latitude), or neither.")
        lacking = [role for role in KEYS[:2] if role not in roles and role != across]
        if roles.keys() >= set(COORDINATES):
            lacking = [role for role in lacking if role != "region"]
        if lacking and across and cells.columns[0] in free and _UNNAMED.fullmatch(cells.columns[0]):
            roles[lacking.pop(0)] = [cells.columns[0]]
        # The upper row of a header may name the regions: `Alberta / 2024`.
        headed = any(KEY_SEPARATOR in label and split_period(label) for label in free)
        if lacking and not (
            across == "period" and (lacking == ["product"] or (lacking == ["region"] and headed))
        ):
            either = ", or give longitude= and latitude=" if lacking[0] == "region" else ""
            raise InputError(
                f"No column is called {lacking[0]!r}: there are {name_some(cells.columns, 30)}. "
                f"Name it with {lacking[0]}= (--{lacking[0]}){either}. "
                f"If each file is one {lacking[0]}, set {lacking[0]}={FILE_NAME!r}"
                + (
                    "."
                    if across
                    else f". If there is a column for each {lacking[0]}, set wide='{lacking[0]}s' (--wide)."
                )
            )
        return replace(self, roles=roles)

    def within(self, cells: pd.DataFrame) -> "Layout":
        """This layout for a second table, which may lack keys or call them by their roles."""
        roles = {}
        for role, references in self.roles.items():
            if all(find_column(cells.columns, split_slice(cells.columns, name)[0]) for name in references):
                roles[role] = references
        for role in KEYS:
            if role not in roles and (label := find_column(cells.columns, role)):
                roles[role] = [label]
        return replace(self, roles=roles, wide=None if WIDE_KEYS.get(self.wide or "") in roles else self.wide)

    def labels(self, cells: pd.DataFrame) -> list[str]:
        """The columns that hold the keys."""
        return labels_of(cells, (name for names in self.roles.values() for name in names))

    def stack(self, cells: pd.DataFrame, chosen: Columns | None, reserved: list[str]) -> Stacked:
        """The values of the `chosen` columns. A wide table's `reserved` columns are never values."""
        keys = pd.DataFrame(
            {role: self._key(cells, role).array for role in self.roles}, index=range(len(cells))
        )
        rows = np.arange(len(cells))
        if self.wide is None:
            if len(names := listed(chosen)) != 1:
                raise InputError(
                    f"Several columns, {name_some(names)}, make a wide table. Set wide= (--wide)."
                )
            label = require_column(cells, names[0])
            return Stacked(self._renamed(keys), cells[label], rows, [label])
        key_labels = [*self.labels(cells), *reserved]
        columns = value_columns(cells, self.wide, chosen, key_labels, self.day_first)
        labels = [column.label for column in columns]
        limits.require_cells(len(cells), len(columns))
        rows, across = np.divmod(np.arange(len(cells) * len(columns)), len(columns))
        keys = keys.iloc[rows].reset_index(drop=True)
        keys[WIDE_KEYS[self.wide]] = pd.Index([column.key for column in columns])[across]
        stems = pd.Series(pd.Index([column.stem or UNNAMED_PRODUCT for column in columns])[across])
        regional = all(KEY_SEPARATOR in label for label in labels)
        if self.wide == "periods" and "product" not in keys:
            keys["product"] = stems
        elif (
            self.wide == "periods" and keys.columns.intersection(["region", *COORDINATES]).empty and regional
        ):
            keys["region"] = stems
        elif stems.nunique() > 1:
            keys["product"] = combine_ids([keys["product"], stems])
        index = pd.MultiIndex.from_arrays(
            [cells.index[rows], pd.Index(labels)[across]], names=[cells.index.name, CELL]
        )
        values = pd.Series(cells[labels].to_numpy().ravel(), index)
        kindred = (
            [label for label in cells.columns if split_period(label)] if self.wide == "periods" else labels
        )
        return Stacked(self._renamed(keys), values, rows, kindred)

    def _key(self, cells: pd.DataFrame, role: str) -> pd.Series:
        parts = []
        for reference in self.roles[role]:
            name, part = split_slice(cells.columns, reference)
            column = cells[require_column(cells, name)]
            if role in COORDINATES:
                return column
            if role == "period" and len(self.roles[role]) > 1:
                column = with_part_of_year(column)
            parts.append(
                sliced_ids(as_periods(column, self.day_first) if role == "period" else as_ids(column), part)
            )
        if role == "period" and len(parts) > 1:
            # Year, month and day in columns of their own.
            dashed = parts[0].astype("string").str.cat([part.astype("string") for part in parts[1:]], sep="-")
            return as_periods(dashed.rename(None), self.day_first)
        return combine_ids(parts)

    def _renamed(self, keys: pd.DataFrame) -> pd.DataFrame:
        return keys.assign(region=rename_ids(keys["region"], self.rename)) if "region" in keys else keys
