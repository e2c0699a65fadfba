"""Heavy tails: the classes of the steps and the noise, where a series is held and beyond."""

import numpy as np

from krimi.common.arrays import FloatArray
from krimi.imputation.joint.over_time.kernels import inlined, kernel
from krimi.imputation.joint.over_time.kernels.filtering import (
    CLASSES,
    NOISE_MULTIPLES,
    STEP_MULTIPLES,
    States,
    Transition,
    noise_variance,
)


@inlined
def _choose(shares: FloatArray, variances: FloatArray, square: float, luck: float) -> int:
    """The class of a normal error with this square. Overwrites `variances`."""
    total, widest = 0.0, 0
    for kind in range(1, CLASSES):
        widest = kind if shares[kind] > 0 and variances[kind] > variances[widest] else widest
    offset = square / variances[widest]
    for kind in range(CLASSES):
        precision = 1 / variances[kind]
        total += shares[kind] * np.sqrt(precision) * np.exp(min(offset - square * precision, 0.0) / 2)
        variances[kind] = total
    kind = 0
    while kind < CLASSES - 1 and variances[kind] < luck * total:
        kind += 1
    return kind


@kernel
def draw_classes(
    states: States,
    variances: FloatArray,
    transition: Transition,
    shares: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Draw each class in turn with the AR(1) integrated out (Gerlach, Carter and Kohn 2000); count them.

    `shares` and the counts have a row for the steps and one for the noise.
    """
    seen, first, last, _, lasting, passing, step_class, noise_class, known_noise = states
    carry, spread, start = transition
    counts, options = np.zeros((2, CLASSES)), np.empty(CLASSES)
    step_shares, noise_shares = shares[0], shares[1]
    # What the later values say of the AR(1) at each time.
    later_precision, later_pull = np.empty(len(carry)), np.empty(len(carry))
    for n in range(len(first)):
        step, white, row = variances[1, n], variances[2, n], n * len(spread) // len(first)
        precision = pull = 0.0
        for t in range(last[n] - 1, first[n] - 1, -1):
            later_precision[t], later_pull[t] = precision, pull
            if seen[n, t]:
                weight = 1 / noise_variance(white, noise_class[n, t], variances[3, n] * known_noise[n, t])
                precision, pull = precision + weight, pull + weight * (lasting[n, t] + passing[n, t])
            kept = carry[t] / (1 + precision * step * spread[row, t] * STEP_MULTIPLES[step_class[n, t]])
            precision, pull = precision * kept * carry[t], pull * kept
        mean, variance = 0.0, step * start
        for t in range(first[n], last[n]):
            value = lasting[n, t] + passing[n, t]
            weight = (
                1 / noise_variance(white, noise_class[n, t], variances[3, n] * known_noise[n, t])
                if seen[n, t]
                else 0.0
            )
            if t > first[n]:
                mean, variance = carry[t] * mean, carry[t] ** 2 * variance
                vagueness = 1 / (later_precision[t] + weight + 1e-30)
                error = (later_pull[t] + weight * value) * vagueness - mean
                for kind in range(CLASSES):
                    options[kind] = variance + vagueness + step * spread[row, t] * STEP_MULTIPLES[kind]
                step_class[n, t] = kind = _choose(step_shares, options, error**2, rng.random())
                counts[0, kind] += 1
                variance += step * spread[row, t] * STEP_MULTIPLES[kind]
            if seen[n, t]:
                kept = 1 / (1 + variance * later_precision[t])
                error = value - kept * (mean + variance * later_pull[t])
                for kind in range(CLASSES):
                    options[kind] = kept * variance + noise_variance(
                        white, kind, variances[3, n] * known_noise[n, t]
                    )
                noise_class[n, t] = kind = _choose(noise_shares, options, error**2, rng.random())
                counts[1, kind] += 1
                noise = noise_variance(white, kind, variances[3, n] * known_noise[n, t])
                gain = variance / (variance + noise)
                mean, variance = mean + gain * (value - mean), gain * noise
    return counts


@inlined
def _multiple(multiples: FloatArray, shares: FloatArray, luck: float) -> float:
    kind = 0
    while kind < CLASSES - 1 and luck > shares[kind]:
        luck, kind = luck - shares[kind], kind + 1
    return max(multiples[kind], 1.0)


@kernel
def extend(
    states: States,
    variances: FloatArray,
    transition: Transition,
    shares: FloatArray,
    usual_noise: FloatArray,
    smoothed: FloatArray,
    at_random: bool,
    rng: np.random.Generator,
) -> FloatArray:
    """The AR(1) plus the noise at all times: expected values, or a draw. Gross outliers are not drawn."""
    seen, first, last, _, lasting, passing, _, _, _ = states
    carry, spread, start = transition
    step_shares, noise_shares = shares[0], shares[1]
    sums = np.zeros(lasting.shape)
    for n in range(len(first)):
        row = n * len(spread) // len(first)
        for t in range(first[n], last[n]):
            sums[n, t] = lasting[n, t] if at_random else smoothed[n, t]
        if at_random and last[n] == 0:
            sums[n, 0] = np.sqrt(variances[1, n] * start) * rng.standard_normal()
        # A stationary AR(1) runs backwards as it runs forwards.
        for turn in range(first[n] + len(carry) - max(last[n], 1)):
            backwards = turn < first[n]
            t = first[n] - 1 - turn if backwards else turn - first[n] + max(last[n], 1)
            link = t + 1 if backwards else t
            sums[n, t] = carry[link] * sums[n, t + 1 if backwards else t - 1]
            if at_random:
                size = spread[row, link] * _multiple(STEP_MULTIPLES, step_shares, rng.random())
                sums[n, t] += np.sqrt(variances[1, n] * size) * rng.standard_normal()
        for t in range(len(carry)):
            if seen[n, t]:
                sums[n, t] = lasting[n, t] + passing[n, t]
            elif at_random:
                size = _multiple(NOISE_MULTIPLES, noise_shares, rng.random())
                sums[n, t] += (
                    np.sqrt(variances[2, n] * size + variances[3, n] * usual_noise[n]) * rng.standard_normal()
                )
    return sums


@kernel
def step_sums(states: States, variances: FloatArray, transition: Transition) -> FloatArray:
    """By row and time: the number of the steps that are held, and the sum of their standardised squares."""
    _, first, last, _, lasting, _, step_class, _, _ = states
    carry, spread, _ = transition
    sums = np.zeros((2, *spread.shape))
    for n in range(len(first)):
        row = n * len(spread) // len(first)
        for t in range(first[n] + 1, last[n]):
            variance = variances[1, n] * spread[row, t] * STEP_MULTIPLES[step_class[n, t]]
            sums[0, row, t] += 1
            sums[1, row, t] += (lasting[n, t] - carry[t] * lasting[n, t - 1]) ** 2 / variance
    return sums
