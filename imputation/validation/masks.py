"""Which known cells a round of validation hides."""

import numbers
from dataclasses import dataclass, fields

import numpy as np

from krimi.common.arrays import BoolArray, FloatArray, IntArray
from krimi.common.errors import InputError

_REGIONS_KEPT_PER_PRODUCT = 2
_BLOCKS = 3


def hidden_cells(
    observed: BoolArray,
    region_share: float,
    cell_share: float,
    random: np.random.Generator,
    block_points: FloatArray | None = None,
) -> BoolArray:
    """Hide a share of the surveyed regions whole, and a share of the other cells.

    With `block_points`, the regions' coordinates, the regions form up to three compact blocks. Each product
    keeps two of its prices, without which no method could say anything of it.
    """
    whole = _some_regions(observed.max(axis=1), region_share, random, block_points)
    hidden = observed & (whole[:, None] | (random.random(observed.shape) < cell_share))
    return _with_two_kept(observed, hidden, whole, random)


@dataclass(frozen=True)
class HiddenShares:
    """The arguments `hide_...` of `validate`."""

    regions: float
    cells: float
    visits: float
    runs: float
    latest: float

    def __post_init__(self) -> None:
        for name, share in ((each.name, getattr(self, each.name)) for each in fields(self)):
            is_whole_period = name == "latest" and share == 1
            if not (isinstance(share, numbers.Real) and (0 <= float(share) < 1 or is_whole_period)):
                raise InputError(
                    f"hide_{name} must be a share from 0 to below 1, such as 0.3, not {share!r}."
                )

    def of_history(
        self, observed: BoolArray, random: np.random.Generator, block_points: FloatArray | None = None
    ) -> tuple[BoolArray, np.ndarray]:
        """The hidden cells of times x regions x products, and for times x regions the target they belong to.

        A run is a quarter of the periods, and at least two. Each product keeps two prices in each period.
        """
        visited, times = observed.max(axis=2), len(observed)
        never = _some_regions(visited.any(axis=0), self.regions, random, block_points)
        targets = np.where(random.random(visited.shape) < self.visits, "visits", "gaps").astype(object)
        length = max(times // 4, 2)
        if times > length:
            for region in np.flatnonzero(_some_regions(visited.any(axis=0) & ~never, self.runs, random)):
                start = min(random.choice(np.flatnonzero(visited[:, region])), times - length)
                targets[start : start + length, region] = "runs"
        targets[-1, _some_regions(visited[-1] & ~never, self.latest, random)] = "latest"
        targets[:, never] = "unsurveyed"
        hidden = observed & ((targets != "gaps")[:, :, None] | (random.random(observed.shape) < self.cells))
        for time in range(times):
            _with_two_kept(
                observed[time], hidden[time], (targets[time] != "gaps") + never.astype(int), random
            )
        # What was given back changes the nature of the rest.
        left = (observed & ~hidden).any(axis=2)
        targets[left] = "gaps"
        targets[~left & never] = "visits"
        targets[:, ~left.any(axis=0)] = "unsurveyed"
        return hidden, targets


def _some_regions(
    among: BoolArray, share: float, random: np.random.Generator, block_points: FloatArray | None = None
) -> BoolArray:
    shuffled, chosen = random.permutation(np.flatnonzero(among)), np.zeros(len(among), dtype=bool)
    count = max(round(share * len(shuffled)), int(share > 0))
    chosen[shuffled[:count] if block_points is None else _blocks(shuffled, count, block_points)] = True
    return chosen


def _with_two_kept(
    observed: BoolArray, hidden: BoolArray, reluctance: np.ndarray, random: np.random.Generator
) -> BoolArray:
    """Changes `hidden`, in the regions of least `reluctance` first."""
    for column in np.flatnonzero((observed & ~hidden).sum(axis=0) < _REGIONS_KEPT_PER_PRODUCT):
        lacking = _REGIONS_KEPT_PER_PRODUCT - (observed & ~hidden)[:, column].sum()
        rows = random.permutation(np.flatnonzero(hidden[:, column]))
        hidden[rows[np.argsort(reluctance[rows], kind="stable")][:lacking], column] = False
    return hidden


def _blocks(shuffled: IntArray, count: int, points: FloatArray) -> IntArray:
    centres = points[shuffled[:_BLOCKS]]
    distance = np.linalg.norm(points[shuffled, None] - centres, axis=2).min(axis=1)
    return shuffled[np.argsort(distance, kind="stable")[:count]]
