"""Whether an odd value is a mistake, where few others can tell: in its period, or in its series."""

import numpy as np

from krimi.common.arrays import FloatArray, IntArray
from krimi.imputation.joint.over_time.kernels.filtering import CLASSES, STEP_MULTIPLES
from krimi.imputation.joint.over_time.model.series import CONSTANT, LASTING, SeriesTable

_FEW_VALUES = 3


def draw_lone_classes(own: SeriesTable, rng: np.random.Generator) -> None:
    """The class of each series' only value, which its constant would hide: `own.split` must follow."""
    states, variances = own.states, own.part_variances()
    series = np.flatnonzero(states.last - states.first == 1)[:, None]
    times = states.first[series]
    value = states.constant[series, 0] + states.lasting[series, times] + states.passing[series, times]
    totals = variances[CONSTANT, series] + variances[LASTING, series] * own.transition().start
    totals = totals + own.noise_variances(series, times, np.arange(CLASSES))
    states.noise_class[series, times] = _choose(own.shares[1], -np.log(totals) - value**2 / totals, rng)[
        :, None
    ]


def _choose(prior: FloatArray, fits: FloatArray, rng: np.random.Generator) -> IntArray:
    """A column for each row, where `fits` are twice the log likelihoods."""
    fits = np.where(prior > 0, fits, -np.inf)
    odds = np.cumsum(prior * np.exp((fits - fits.max(axis=1, keepdims=True)) / 2), axis=1)
    return np.sum(odds < odds[:, -1:] * rng.random((len(odds), 1)), axis=1)


class ThinPeriods:
    """The periods in which a product has at most three values.

    A path that leaps to such a value and back explains it, and so does an outlier. Changing one class at a
    time hardly ever leads from one explanation to the other, so all that matter are drawn together.

    Args:
        paths: Products x 1: random walks from an unknown level.
        own: Products x regions.
    """

    def __init__(self, paths: SeriesTable, own: SeriesTable) -> None:
        self.paths, self.own = paths, own
        counts = own.states.seen.reshape(own.shape).sum(axis=1)
        rows, times = np.nonzero(counts)
        # The path's seen times before and after; at an end, the time itself.
        before = np.where(np.diff(rows, prepend=-1) == 0, np.roll(times, 1), times)
        after = np.where(np.diff(rows, append=-1) == 0, np.roll(times, -1), times)
        thin = (counts[rows, times] <= _FEW_VALUES) & (before < after)
        # Each is drawn given its neighbours in time, so neighbours take turns.
        places, turn = np.array([rows, before, times, after]), np.arange(len(rows)) % 2
        self._turns = [places[:, thin & (turn == one)] for one in (0, 1)]

    def draw(self, turn: int, rng: np.random.Generator) -> None:
        """Draw the path, its steps in and out, and its noise and one value's: both `split`s must follow."""
        rows, before, times, after = self._turns[turn % 2]
        if not len(rows):
            return
        path, own, each = self.paths.states, self.own.states, np.arange(len(rows))
        series, at = self.own.rows[rows], times[:, None]
        seen, errors = own.seen[series, at], own.passing[series, at]
        value = np.argmax(seen * rng.random(seen.shape), axis=1)

        # Axes: the period, then the classes of the step in, the step out, the path's noise and the value's.
        (step_in, inward), (step_out, outward) = (
            self._precisions(rows, *ends, rng) for ends in ((before, times), (times, after))
        )
        inward, outward = inward[:, :, None, None, None], outward[:, None, :, None, None]
        now = path.lasting[rows, times] + path.passing[rows, times]
        left, right = ((path.lasting[rows, end] - now).reshape(-1, 1, 1, 1, 1) for end in (before, after))
        centre = (inward * left + outward * right) / (inward + outward)
        noise = self.paths.noise_variances(rows[:, None], at, np.arange(CLASSES))[:, None, None, :, None]
        variance = 1 / (inward + outward) + noise
        joined = inward * outward / (inward + outward)
        fit = np.log(np.where(joined > 0, joined, 1) / variance) - joined * (left - right) ** 2

        classes = np.repeat(own.noise_class[series, at][:, None], CLASSES, axis=1)
        classes[each, :, value] = np.arange(CLASSES)
        weights = seen[:, None] / self.own.noise_variances(series[:, None], at[:, None], classes)
        total, pull, squares = (
            (weights * errors[:, None] ** power).sum(axis=2)[:, None, None, None] for power in range(3)
        )
        precision, pull = total + 1 / variance, pull + centre / variance
        fit = fit + np.log(weights[each, :, value][:, None, None, None] / precision)
        fit += pull**2 / precision - squares - centre**2 / variance

        steps, noises = self.paths.shares
        prior = np.einsum("a,b,c,d->abcd", steps, steps, noises, self.own.shares[1]).ravel()
        chosen = _choose(prior, fit.reshape(len(rows), -1), rng)
        into, out, path.noise_class[rows, times], own.noise_class[series[each, value], times] = (
            np.unravel_index(chosen, (CLASSES,) * 4)
        )
        for step, drawn, exists in (step_in, into, before < times), (step_out, out, times < after):
            path.step_class[rows[exists], step[exists]] = drawn[exists]
        precision, pull = (one.reshape(len(rows), -1)[each, chosen] for one in (precision, pull))
        change = rng.normal(pull / precision, precision**-0.5)
        path.passing[rows, times] += change
        own.passing[series, at] -= seen * change[:, None]

    def _precisions(
        self, rows: IntArray, start: IntArray, end: IntArray, rng: np.random.Generator
    ) -> tuple[IntArray, FloatArray]:
        """One of the steps from `start` to `end`, and by its class the precision of their sum; 0 if none."""
        paths = self.paths
        sizes = paths.intervals * STEP_MULTIPLES[paths.states.step_class]
        step, sums = end - rng.integers(np.maximum(end - start, 1)), sizes.cumsum(axis=1)
        others = sums[rows, end] - sums[rows, start] - sizes[rows, step]
        sizes = others.clip(0)[:, None] + paths.intervals[step, None] * STEP_MULTIPLES
        return step, (start < end)[:, None] / (sizes * paths.part_variances()[LASTING, rows, None])
