"""A table of series, each the sum of what never changes, what lasts for a while and what passes."""

from typing import Any

import numpy as np

from krimi.common.arrays import BoolArray, FloatArray, IntArray
from krimi.imputation.joint.over_time.kernels import filtering, tails
from krimi.imputation.joint.over_time.kernels.exchange import Component, exchange
from krimi.imputation.joint.over_time.kernels.filtering import States, Transition
from krimi.imputation.joint.over_time.model.variances import PooledVariances
from krimi.imputation.joint.over_time.model.volatility import draw_volatility

CONSTANT, LASTING, PASSING = range(3)
NORMAL = np.array([[1.0, 0, 0, 0], [1.0, 0, 0, 0]])
HEAVY_TAILS = np.array([[20, 3, 0.6, 0.1], [20, 3, 0.6, 0]])
GROSS_OUTLIERS = np.array([[20, 3, 0.6, 0.1], [20, 3, 0.6, 0.1]])
"""Dirichlet priors for the shares of the classes of steps and of noise."""
# As shares of the rough variances. Without, a series that copies another pins down all that they share.
_FLOOR, _FLOOR_OF_A_WALK = 0.03, 0.001
_EXCHANGES = (CONSTANT, CONSTANT), (LASTING, LASTING), (LASTING, PASSING), (PASSING, PASSING)
_OVERRELAXATION = 0.85
_QUIETEST_STEP = 0.3
_VAGUE = 1e3
_SLACK, _PRIOR_SERIES = 1.25, 5
# Quotes of a cell differ partly for lasting reasons, such as the shop, so their spread overstates the noise.
_USUAL_NOISE_MULTIPLE = 0.5


def transition_of(intervals: FloatArray, memory: float, mean_multiple: float = 1.0) -> Transition:
    """An AR(1) whose correlation falls to 1/e after `memory` usual intervals; a random walk for infinity."""
    if np.isinf(memory):
        return Transition(np.ones(len(intervals)), intervals[None], 1.0)
    stationary = -1 / np.expm1(-2 / memory)
    spread = -np.expm1(-2 * intervals / memory) * stationary
    return Transition(np.exp(-intervals / memory), spread[None], stationary * mean_multiple)


def blank_states(seen: BoolArray, known_noise: FloatArray | None = None) -> States:
    """Series of zeros that exist from their first seen time to their last. Time is the last axis."""
    seen = np.ascontiguousarray(seen.reshape(-1, seen.shape[-1]))
    last = np.where(seen.any(axis=1), seen.shape[1] - seen[:, ::-1].argmax(axis=1), 0)
    noise = np.zeros(seen.shape, np.float32)
    if known_noise is not None:
        noise[:] = known_noise.reshape(seen.shape)
    parts = np.zeros((len(seen), 1)), np.zeros(seen.shape), np.zeros(seen.shape)
    classes = np.zeros(seen.shape, np.uint8), np.zeros(seen.shape, np.uint8)
    return States(seen, seen.argmax(axis=1), last, *parts, *classes, noise)


def log_likelihoods(states: States, variances: FloatArray, transition: Transition) -> FloatArray:
    """Of each series' sum at its seen times, with the three parts integrated out."""
    deviance, cross, ones = filtering.filter_sums(states, variances, transition)
    return (cross**2 / (ones + 1 / variances[CONSTANT]) - deviance - np.log1p(ones * variances[CONSTANT])) / 2


class SeriesTable:
    """Rows x columns of independent series, such as products x regions.

    The sampler holds a series only from its first seen time to its last, and its noise only at the seen
    times. The rest is integrated out, so it costs nothing and does not slow the mixing.

    Args:
        seen: Rows x columns x times.
        intervals: The time since the period before, in usual intervals.
        start: Rough log variances of the three parts, to be broadcast to parts x rows x columns.
        memory: A rough one. With infinity the series are random walks from an unknown level.
        class_prior: For the shares of the classes of steps and of noise.
        spectrum: See `PooledVariances`.
        known_noise: A variance for each value, of which a multiple is added to that of its noise.
        varying: The number of columns that vary in time. The others are constants.
    """

    def __init__(
        self,
        seen: BoolArray,
        intervals: FloatArray,
        start: FloatArray,
        memory: float,
        class_prior: FloatArray = NORMAL,
        spectrum: FloatArray | None = None,
        known_noise: FloatArray | None = None,
        varying: int | None = None,
    ) -> None:
        self.shape, self.intervals, exists = seen.shape, intervals, seen.any(axis=2)
        seen = seen & (np.arange(seen.shape[1]) < (varying or np.inf))[:, None]
        self.states = blank_states(seen, known_noise)
        self.rows = np.arange(len(self.states.seen)).reshape(seen.shape[:2])
        counts = seen.sum(axis=2)
        start = np.broadcast_to(start, (3, *counts.shape)).copy()
        self.variances = PooledVariances(start, np.array([exists, counts, counts]), spectrum)
        self.memory = self._usual_memory = memory
        self.volatility: FloatArray = np.ones(seen.shape[::2])
        self.has_heavy_tails = class_prior is not NORMAL
        self._class_prior, self.shares = class_prior, class_prior / class_prior.sum(axis=1, keepdims=True)
        self._floors = np.exp(start.reshape(3, -1)) * (_FLOOR_OF_A_WALK if np.isinf(memory) else _FLOOR)
        self._floors[CONSTANT] += _VAGUE * np.isinf(memory)
        self._precisions = np.zeros((3, *self.states.seen.shape))
        self._smoothed = np.zeros(self.states.seen.shape)
        self.noise_multiple, self._usual_noise = 1.0, np.zeros(exists.size)
        if known_noise is not None:
            # Capped, so that a cell with a mistyped quote does not widen the imputations.
            noises = [own[at] for own, at in zip(known_noise, seen, strict=True)]
            usual = [own.clip(max=np.quantile(own, 0.9, method="lower")).mean() for own in noises]
            self._usual_noise = np.repeat(usual, seen.shape[1])
        self._exists = exists.ravel().astype(int)
        self._only_constant = (exists & (counts == 0)).ravel()

    def component(self, part: int) -> Component:
        states, variances = self.states, self.variances
        diagonal, subdiagonal, noise = self._precisions
        values, weights, first, last = (
            (states.constant, np.ones(states.constant.shape), 0 * self._exists, self._exists)
            if part == CONSTANT
            else (states.lasting, diagonal, states.first, states.last)
            if part == LASTING
            else (states.passing, noise, states.first, states.last)
        )
        prior = variances.means[part].ravel(), variances.sds[2, part, 0, 0]
        logs, floor = variances.logs[part].reshape(-1), self._floors[part]
        return Component(values, weights, subdiagonal, part == LASTING, first, last, logs, floor, *prior)

    def exchange_with(
        self,
        own: "SeriesTable",
        design: FloatArray,
        rows: IntArray,
        own_rows: IntArray,
        rng: np.random.Generator,
        varying: int | None = None,
    ) -> None:
        """Draw these series, which the `own` ones share; see `exchange`.

        The lasting part is drawn against the own lasting part, and again against the own noise: where one of
        these moves is slow, the other is fast (Yu and Meng 2011).
        """
        for part, own_part in _EXCHANGES:
            terms, overrelaxation = (
                design[: None if part == CONSTANT else varying],
                _OVERRELAXATION * (part == own_part),
            )
            exchange(
                self.component(part), own.component(own_part), terms, rows, own_rows, overrelaxation, rng
            )

    def trade_with(self, other: "SeriesTable", design: FloatArray, rng: np.random.Generator) -> None:
        """Add a series to all those of a row, and take `design[row]` times it from those of `other`."""
        rows, columns = self.shape[:2]
        design = np.hstack([np.repeat(np.eye(rows), columns, axis=1), -design])
        for part in CONSTANT, LASTING, PASSING:
            pair: tuple[Any, Any] = self.component(part), other.component(part)
            both = Component._make(
                np.concatenate(each) if np.ndim(each[0]) else each[0] for each in zip(*pair, strict=True)
            )
            zeros, matters = np.zeros(rows), np.tile(both.diagonal.any(axis=0) * 1.0, (rows, 1))
            flat = both._replace(
                values=0 * matters, diagonal=matters, is_linked=False, log_variance=zeros, floor=zeros + 1e9
            )
            exchange(flat, both, design, np.arange(rows)[None], np.arange(design.shape[1])[None], 0.0, rng)
            pair[0].values[:], pair[1].values[:] = np.split(both.values, [rows * columns])

    def update_variances(self, rng: np.random.Generator, *, in_groups: bool = False) -> None:
        """Draw the variances and the memory with the three parts integrated out: `split` must follow."""
        fit = self._fits(self.variances.logs)
        for axis in (None, 1, 2) if in_groups else (None,):
            fit = self.variances.step(axis, fit, self._fits, rng)
        total = fit.sum()
        if np.isfinite(self.memory):
            total = self._step("memory", self._usual_memory, total, rng)
        if self._usual_noise.any():
            self._step("noise_multiple", _USUAL_NOISE_MULTIPLE, total, rng)
        self.variances.pool(rng)

    def update_volatility(self, rng: np.random.Generator) -> None:
        """Given the steps as they were last drawn: `split` must follow."""
        counts, squares = tails.step_sums(self.states, self.part_variances(), self.transition())
        self.volatility = draw_volatility(counts, squares * self.volatility, rng)

    def _fits(self, logs: FloatArray) -> FloatArray:
        variances, constants = self.part_variances(logs), self.states.constant[:, 0]
        fits = log_likelihoods(self.states, variances, self.transition())
        fits -= self._only_constant * (np.log(variances[CONSTANT]) + constants**2 / variances[CONSTANT]) / 2
        return fits.reshape(self.shape[:2])

    def _step(self, name: str, usual: float, fit: float, rng: np.random.Generator) -> float:
        """A Metropolis step for an attribute whose log has a standard normal prior around the `usual` one."""
        before = getattr(self, name)
        information = 1 + self.variances.counts[LASTING].sum() / 20 * rng.random() ** 3
        change = 2 * rng.standard_normal() / np.sqrt(information)
        setattr(self, name, before * np.exp(change))
        proposed = self._fits(self.variances.logs).sum()
        if rng.standard_exponential() > fit - proposed + change * (np.log(before / usual) + change / 2):
            return proposed
        setattr(self, name, before)
        return fit

    def split(self, rng: np.random.Generator, *, classes: bool = False, jumps: bool = True) -> None:
        """Draw the three parts of each series given their sum, and if asked the classes."""
        states, variances = self.states, self.part_variances()
        _, cross, ones = filtering.filter_sums(states, variances, self.transition())
        precision = ones + 1 / variances[CONSTANT]
        constant = ((cross + np.sqrt(precision) * rng.standard_normal(len(ones))) / precision)[:, None]
        constant[self._only_constant] = states.constant[self._only_constant]
        np.add(states.passing, states.constant - constant, out=states.passing)
        states.constant[:] = constant
        if classes:
            shares = self.shares if jumps else np.array([NORMAL[0], self.shares[1]])
            counts = tails.draw_classes(states, variances, self.transition(), shares, rng)
            if jumps:
                sizes = rng.standard_gamma(self._class_prior + counts)
                self.shares = sizes / sizes.sum(axis=1, keepdims=True)
        filtering.draw_states(states, variances, self.transition(), self._precisions, self._smoothed, rng)

    def raise_floors(self) -> None:
        """Let no step be far quieter than is usual in its row: `split` must follow.

        Prices that stay put for months would otherwise outweigh the others in all that they share.
        """
        steps = self.part_variances()[LASTING].reshape(self.shape[:2])
        usual = [np.median(row[at]) for row, at in zip(steps, self.variances.exists[LASTING], strict=True)]
        floors = (
            _QUIETEST_STEP * (self.shares[0] @ filtering.STEP_MULTIPLES) * np.repeat(usual, self.shape[1])
        )
        self._floors[LASTING] = np.maximum(self._floors[LASTING], floors)

    def cross_products(self, regressors: FloatArray) -> FloatArray:
        """For each row's regression on columns x times x terms; see `filtering.cross_products`."""
        variances, regressors = self.part_variances(), np.ascontiguousarray(regressors)
        return filtering.cross_products(self.states, variances, self.transition(), regressors)

    def add(self, values: FloatArray) -> None:
        """Change the sums at the seen times: `split` must follow."""
        np.add(self.states.passing, values.reshape(self.states.passing.shape), out=self.states.passing)

    def complete(self, rng: np.random.Generator, at_random: bool) -> FloatArray:
        """Rows x columns x times. Beyond the seen times a draw, or the mean as of the last `split`."""
        variances = self.part_variances()
        sums = tails.extend(
            self.states,
            variances,
            self.transition(),
            self.shares,
            self._usual_noise,
            self._smoothed,
            at_random,
            rng,
        )
        sums += self.states.constant if at_random else self.states.constant * self._exists[:, None]
        if at_random and not self._exists.all():
            sums[self._exists == 0] *= np.sqrt(min(self._share_of_spread(sums, variances) * _SLACK, 1))
        return sums.reshape(self.shape)

    def _share_of_spread(self, sums: FloatArray, variances: FloatArray) -> float:
        """The share of the model's variance that the series with values show.

        Prices that stay put for months look like a random walk, whose stationary variance is far too large
        for the series without any.
        """
        expected = variances[CONSTANT] + variances[LASTING] * self.transition().start + variances[PASSING]
        shares = (np.mean(sums**2, axis=1) / expected)[self._exists == 1]
        return float((shares.sum() + _PRIOR_SERIES) / (len(shares) + _PRIOR_SERIES))

    def transition(self) -> Transition:
        mean_multiple = float(self.shares[0] @ filtering.STEP_MULTIPLES)
        usual = transition_of(self.intervals, self.memory, mean_multiple)
        return usual._replace(spread=usual.spread * self.volatility)

    def part_variances(self, logs: FloatArray | None = None) -> FloatArray:
        """As the kernels take them; with `logs` in place of the present ones."""
        logs = self.variances.logs if logs is None else logs
        multiples = np.full(len(self._exists), self.noise_multiple)
        return np.vstack([np.exp(logs.reshape(3, -1)) + self._floors, multiples])

    def noise_variances(self, series: IntArray, times: IntArray, classes: np.ndarray) -> FloatArray:
        """The arguments broadcast."""
        usual = self.part_variances()[PASSING, series] * filtering.NOISE_MULTIPLES[classes]
        known = self.noise_multiple * self.states.known_noise[series, times]
        return known + np.where(classes == filtering.GROSS, filtering.GROSS_VARIANCE, usual)
