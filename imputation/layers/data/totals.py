"""Published totals of groups of rows, and draws that add up to them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from krimi.common.arrays import FloatArray, IntArray
from krimi.common.errors import InputError, name_some, warn
from krimi.common.labels.ids import as_ids
from krimi.imputation.layers.data.column import LayerColumn, per_row

_TOLERANCE = 1e-9
_DOUBLINGS = 60
_BISECTIONS = 14


@dataclass(frozen=True, eq=False)
class Remainders:
    """What the gaps of each group must add up to."""

    groups: IntArray
    """For each gap of the column; -1 where no total is known."""
    amounts: FloatArray

    @classmethod
    def of(
        cls, layer: pd.DataFrame, column: LayerColumn, totals: Any, keys: Sequence[Hashable], most: FloatArray
    ) -> "Remainders":
        """`keys` are the columns that make up a group, and `most` is each row's largest possible value."""
        name = column.name
        if column.classes is not None and set(column.classes) != {0, 1}:
            raise InputError(f"The column {name!r} holds classes, which have no total. Give another kind.")
        labels = _labels(layer[list(keys)]) if keys else pd.Series("all rows", range(len(layer)))
        if isinstance(totals, Mapping | pd.Series):
            totals = _by_label(pd.Series(totals), labels, len(keys), name)
        domain = None if column.classes is not None else column.domain
        low = 0.0 if domain is None else domain.low
        rows = pd.DataFrame(
            {
                "total": per_row(layer, totals, f"the totals of {name!r}"),
                "known": column.values,
                "gaps": column.gaps,
                "coded": np.isnan(column.values) & ~column.gaps,
                "least": np.where(column.gaps, np.maximum(column.lower, low), 0),
                "most": np.where(column.gaps, np.minimum(column.upper, most), 0),
            }
        ).groupby(labels.to_numpy())
        sums, total = rows.sum(), rows["total"].first()
        left, slack = total - sums["known"], _TOLERANCE * (total.abs() + sums["known"].abs())
        is_open, whole = (sums["gaps"] > 0) & total.notna(), domain is None or domain.whole
        exhausted = (left <= 0) & (column.kind == "positive")
        for unfit, fault in (
            (rows["total"].nunique() > 1, "differ between the rows of a group"),
            (is_open & (sums["coded"] > 0), "include cells that hold a code for no data"),
            (is_open & whole & (total != total.round()), "are not whole numbers, as those of counts must be"),
            (is_open & ((left < sums["least"] - slack) | exhausted), "leave too little for the gaps"),
            (is_open & (left > sums["most"] + slack), "leave more than the gaps can hold"),
        ):
            if unfit.any():
                raise InputError(
                    f"The totals of {name!r} {fault}: {name_some(sums.index[unfit])}. Check these totals, "
                    "and the column's values, bounds and kind."
                )
        if (off := (sums["gaps"] == 0) & (left.abs() > 1e3 * slack)).any():
            warn(f"{name!r} has no gaps in {name_some(sums.index[off])}, but does not add up to the total.")
        groups = sums.index[is_open].get_indexer(labels[column.gaps])
        if (groups < 0).any():
            free = labels[column.gaps][groups < 0].fillna("rows without a group").unique()
            warn(f"No total of {name!r} is given for {name_some(free)}. Those gaps are filled without one.")
        return cls(groups, left.clip(sums["least"], sums["most"])[is_open].to_numpy())

    def meet(
        self, back: Callable[[FloatArray], FloatArray], latent: FloatArray, pull: FloatArray
    ) -> FloatArray:
        """`back(latent)` for draws x gaps, with each group moved along `pull` until it adds up.

        With each cell's covariance with the sum as its `pull`, this is how normal values are conditioned.
        """
        tied = np.flatnonzero(self.groups >= 0)
        if not len(tied):
            return back(latent)
        order = tied[np.argsort(self.groups[tied], kind="stable")]
        starts = np.searchsorted(self.groups[order], np.arange(len(self.amounts)))
        largest = np.maximum.reduceat(pull[order], starts)[self.groups]
        pull = np.where(self.groups >= 0, np.maximum(pull / np.maximum(largest, 1e-300), 1e-6), 0)

        def moved(steps: FloatArray) -> FloatArray:
            return back(latent + steps[:, self.groups] * pull)

        def excess(values: FloatArray) -> FloatArray:
            return np.add.reduceat(values[:, order], starts, axis=1) - self.amounts

        # Bracket each group's step by doubling, then bisect.
        ends = [np.full((len(latent), len(self.amounts)), side) for side in (-1.0, 1.0)]
        for side, steps in zip((-1, 1), ends, strict=True):
            for _ in range(_DOUBLINGS):
                if not (short := side * excess(moved(steps)) < -_TOLERANCE * np.abs(self.amounts)).any():
                    break
                steps[short] *= 2
        for _ in range(_BISECTIONS):
            middle = (ends[0] + ends[1]) / 2
            under = excess(moved(middle)) < 0
            ends = [np.where(under, middle, ends[0]), np.where(under, ends[1], middle)]

        # The cells take what is still lacking in turn, each up to its value at the upper end.
        values = moved(ends[0])
        room = (moved(ends[1]) - values)[:, order]
        for group, (cells, free) in enumerate(
            zip(np.split(order, starts[1:]), np.hsplit(room, starts[1:]), strict=True)
        ):
            lacking = self.amounts[group] - values[:, cells].sum(axis=1, keepdims=True)
            values[:, cells] += np.clip(lacking - (free.cumsum(axis=1) - free), 0, free)
        return values


def _labels(keys: pd.DataFrame) -> pd.Series:
    first, *others = (as_ids(key.reset_index(drop=True)) for _, key in keys.items())
    return first.str.cat(others, sep=" / ") if others else first


def _by_label(totals: pd.Series, labels: pd.Series, levels: int, name: Hashable) -> np.ndarray:
    if totals.index.nlevels != levels or totals.index.has_duplicates:
        raise InputError(
            f"Give the totals of {name!r} once for each group, and name the groups' column with group=. "
            "With time=, index them by group and time."
        )
    totals = totals.set_axis(_labels(totals.index.to_frame(index=False)))
    if len(unknown := totals.index.difference(labels.dropna())) == len(totals):
        raise InputError(
            f"The totals of {name!r} are for {name_some(unknown, 4)}, but the layer's groups are "
            f"{name_some(labels.dropna().unique(), 4)}. Use the same labels."
        )
    return labels.map(totals).to_numpy()
