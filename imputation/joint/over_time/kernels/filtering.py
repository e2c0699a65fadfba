"""Kalman filters and smoothers for many series, each the sum of a constant, an AR(1) and white noise.

A series exists from its `first` time to before its `last`, and only its sum at the `seen` times counts.
`variances` has a row for each of the three parts, and one that multiplies the known noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from krimi.common.arrays import BoolArray, FloatArray, IntArray
from krimi.imputation.joint.over_time.kernels import kernel

STEP_MULTIPLES = np.array([1.0, 6.0, 36.0, 216.0])
NOISE_MULTIPLES = np.array([1.0, 6.0, 36.0, 0.0])
"""Heavy tails: what each class of step or of noise multiplies the series' variance by."""
GROSS = 3
GROSS_VARIANCE = 225.0
CLASSES = 4


class States(NamedTuple):
    """Arrays of series x times, except for the spans and the single column of constants."""

    seen: BoolArray
    first: IntArray
    last: IntArray
    constant: FloatArray
    lasting: FloatArray
    passing: FloatArray
    step_class: NDArray[np.uint8]
    noise_class: NDArray[np.uint8]
    known_noise: NDArray[np.float32]


class Transition(NamedTuple):
    """`x[t] = carry[t] * x[t - 1] + a step`; `spread` and `start` multiply the variance of a step."""

    carry: FloatArray
    spread: FloatArray
    """Rows x times. The series are sorted by row, and each row has equally many."""
    start: float


@kernel
def noise_variance(variance: float, kind: int, known: float) -> float:
    return known + (GROSS_VARIANCE if kind == GROSS else variance * NOISE_MULTIPLES[kind])


@kernel
def filter_sums(states: States, variances: FloatArray, transition: Transition) -> FloatArray:
    """Per series, with V its covariance without the constant: log|V| + y'V^-1 y, 1'V^-1 y and 1'V^-1 1."""
    seen, first, last, constant, lasting, passing, step_class, noise_class, known_noise = states
    carry, spread, start = transition
    sums = np.zeros((3, len(first)))
    for n in range(len(first)):
        step, white, row = variances[1, n], variances[2, n], n * len(spread) // len(first)
        mean = of_ones = deviance = cross = ones = 0.0
        variance, determinant = step * start, 1.0
        for t in range(first[n], last[n]):
            if t > first[n]:
                mean, of_ones = carry[t] * mean, carry[t] * of_ones
                variance = carry[t] ** 2 * variance + step * spread[row, t] * STEP_MULTIPLES[step_class[n, t]]
            if seen[n, t]:
                noise = noise_variance(white, noise_class[n, t], variances[3, n] * known_noise[n, t])
                weight = 1 / (variance + noise)
                error, rest = constant[n, 0] + lasting[n, t] + passing[n, t] - mean, 1 - of_ones
                deviance += weight * error * error
                cross += weight * error * rest
                ones += weight * rest * rest
                gain = variance * weight
                mean, of_ones, variance = mean + gain * error, of_ones + gain * rest, gain * noise
                determinant *= weight
                if not 1e-100 < determinant < 1e100:
                    deviance, determinant = deviance - np.log(determinant), 1.0
        sums[0, n], sums[1, n], sums[2, n] = deviance - np.log(determinant), cross, ones
    return sums


@kernel
def cross_products(
    states: States, variances: FloatArray, transition: Transition, regressors: FloatArray
) -> FloatArray:
    """Rows x (terms + 1)²: the regressors and then the series, crossed under the series' inverse covariance.

    `regressors` are places x times x terms, and the series run through the places in each row.
    """
    seen, first, last, constant, lasting, passing, step_class, noise_class, known_noise = states
    carry, spread, start = transition
    places, times, terms = regressors.shape
    total = np.zeros((len(first) // places, terms + 1, terms + 1))
    means, white = np.empty(terms + 2), np.empty((times, terms + 2))
    for n in range(len(first)):
        row, place, count = n // places, n % places, 0
        variance = variances[1, n] * start
        for j in range(terms + 2):
            means[j] = 0.0
        for t in range(first[n], last[n]):
            if t > first[n]:
                for j in range(terms + 2):
                    means[j] *= carry[t]
                step = variances[1, n] * spread[row, t] * STEP_MULTIPLES[step_class[n, t]]
                variance = carry[t] ** 2 * variance + step
            if seen[n, t]:
                for j in range(terms):
                    white[count, j] = regressors[place, t, j]
                white[count, terms] = constant[n, 0] + lasting[n, t] + passing[n, t]
                white[count, terms + 1] = 1.0
                noise = noise_variance(
                    variances[2, n], noise_class[n, t], variances[3, n] * known_noise[n, t]
                )
                gain, root = variance / (variance + noise), 1 / np.sqrt(variance + noise)
                for j in range(terms + 2):
                    error = white[count, j] - means[j]
                    means[j] += gain * error
                    white[count, j] = root * error
                variance, count = gain * noise, count + 1
        if count:
            own = np.dot(white[:count].T, white[:count])
            weight = 1 / (own[terms + 1, terms + 1] + 1 / variances[0, n])
            for j in range(terms + 1):
                for k in range(terms + 1):
                    total[row, j, k] += own[j, k] - weight * own[terms + 1, j] * own[terms + 1, k]
    return total


@kernel
def draw_states(
    states: States,
    variances: FloatArray,
    transition: Transition,
    precisions: FloatArray,
    smoothed: FloatArray,
    rng: np.random.Generator,
) -> None:
    """Split what the constants leave into AR(1) and noise, by forward filtering and backward sampling.

    `precisions` receives, for unit variances, the AR(1)'s diagonal and subdiagonal and the noise's diagonal.
    `smoothed` receives the AR(1)'s mean.
    """
    seen, first, last, _, lasting, passing, step_class, noise_class, known_noise = states
    carry, spread, start = transition
    means, filtered = np.empty(len(carry)), np.empty(len(carry))
    for n in range(len(first)):
        step, white, row = variances[1, n], variances[2, n], n * len(spread) // len(first)
        mean, variance = 0.0, step * start
        for t in range(first[n], last[n]):
            precisions[0, n, t] = 1 / start
            if t > first[n]:
                size = spread[row, t] * STEP_MULTIPLES[step_class[n, t]]
                mean, variance = carry[t] * mean, carry[t] ** 2 * variance + step * size
                precisions[0, n, t], precisions[1, n, t] = 1 / size, -carry[t] / size
                precisions[0, n, t - 1] += carry[t] ** 2 / size
            if seen[n, t]:
                noise = noise_variance(white, noise_class[n, t], variances[3, n] * known_noise[n, t])
                gain = variance / (variance + noise)
                mean, variance = mean + gain * (lasting[n, t] + passing[n, t] - mean), gain * noise
                precisions[2, n, t] = white / noise
            means[t], filtered[t] = mean, variance
        for t in range(last[n] - 1, first[n] - 1, -1):
            mean, variance, smoothed[n, t] = means[t], filtered[t], means[t]
            if t + 1 < last[n]:
                size = step * spread[row, t + 1] * STEP_MULTIPLES[step_class[n, t + 1]]
                share = variance / (carry[t + 1] ** 2 * variance + size)
                smoothed[n, t] += share * carry[t + 1] * (smoothed[n, t + 1] - carry[t + 1] * mean)
                mean += share * carry[t + 1] * (lasting[n, t + 1] - carry[t + 1] * mean)
                variance = share * size
            drawn = mean + np.sqrt(variance) * rng.standard_normal()
            passing[n, t] = lasting[n, t] + passing[n, t] - drawn if seen[n, t] else 0.0
            lasting[n, t] = drawn
