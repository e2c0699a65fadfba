"""Each product's general price over time."""

import numpy as np

from krimi.common.arrays import BoolArray, FloatArray
from krimi.imputation.joint.over_time.model.loadings import Loadings
from krimi.imputation.joint.over_time.model.series import HEAVY_TAILS, SeriesTable

_HARMONICS = 2
_YEARS_FOR_SEASONS = 1.9


class Paths:
    """Products x times: general inflation, a drift, seasons, a heavy-tailed random walk and noise.

    Args:
        seen: Products x times.
        rough: The paths to start from.
        times: In usual intervals, like `year`.
        are_prices: Prices tend to follow inflation and to drift alike; a layer's columns need not.
    """

    def __init__(
        self, seen: BoolArray, rough: FloatArray, times: FloatArray, year: float | None, are_prices: bool
    ) -> None:
        intervals = np.diff(times, prepend=times[0] - 1)
        squares = [np.diff(path[at]) ** 2 / np.diff(times[at]) for path, at in zip(rough, seen, strict=True)]
        usual = np.concatenate([*squares, [0.01]]).mean()
        sizes = np.array([np.append(own, [usual] * 2).mean() for own in squares]) + 1e-6
        start = np.log([[[1.0]], [[0.5]], [[0.1]]])
        self.own = SeriesTable(seen[:, None], intervals, start + np.log(sizes)[:, None], np.inf, HEAVY_TAILS)
        self.own.add(rough)
        start += np.log(np.median(sizes) / 4)
        self.common = SeriesTable(seen.max(axis=0)[None, None], intervals, start, np.inf, HEAVY_TAILS)

        # Scaled so that a coefficient of 1 moves a path about as much as its usual step.
        known = times[seen.any(axis=0)]
        regressors = [times - known.mean()]
        if year is not None and np.ptp(known) >= _YEARS_FOR_SEASONS * year:
            for harmonic in range(1, min(_HARMONICS, int(year / 2 + 0.1)) + 1):
                angles = 2 * np.pi * harmonic * (times - known[0]) / year
                regressors += [np.sqrt(year) / harmonic * wave(angles) / 2 for wave in (np.cos, np.sin)]
        self._fixed = np.sqrt(np.median(sizes)) * np.array(regressors)[:, None]
        means = np.r_[float(are_prices), np.zeros(len(regressors))]
        free = (np.arange(len(means)) == 1) & are_prices
        self.loadings = Loadings(np.tile(means, (len(seen), 1)), means, free)

    def draw_shared(self, rng: np.random.Generator) -> None:
        design = self.loadings.values[:, :1].T.copy()
        self.common.exchange_with(self.own, design, self.common.rows, self.own.rows.T.copy(), rng)

    def draw_loadings(self, rng: np.random.Generator) -> None:
        """`own.split` must follow."""
        self.loadings.draw(self.own, self._regressors(rng, False), rng)

    def complete(self, rng: np.random.Generator, at_random: bool) -> FloatArray:
        """Products x 1 x times."""
        return self.own.complete(rng, at_random) + self.loadings.times(self._regressors(rng, at_random))

    def _regressors(self, rng: np.random.Generator, at_random: bool) -> FloatArray:
        return np.concatenate([self.common.complete(rng, at_random), self._fixed])
