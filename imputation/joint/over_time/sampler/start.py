"""The values as the sampler takes them, and a rough fit from which the chains start."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from krimi.common.arrays import BoolArray, FloatArray
from krimi.imputation.joint.model.cells import rounded
from krimi.imputation.joint.over_time.model.series import blank_states, log_likelihoods, transition_of

_FEWEST_CANDIDATES, _SPARE_CANDIDATES = 8, 2
_CLIPPED_AT = 4.0
_CELLS_FOR_A_ROUGH_FIT = 100_000
_SMALLEST_PART = 0.01
_STEADY, _SMALLEST_SHARE, _FEWEST_CHANGES = 4, 1e-4, 10
_FEWEST_TIMES_TO_SHOW_A_SPIKE, _FEWEST_PRODUCTS_FOR_A_LEVEL = 5, 3


@dataclass(frozen=True, eq=False)
class Start:
    """Products x regions x times. A value is `centres + units * (paths + residuals)`."""

    seen: BoolArray
    centres: FloatArray
    units: FloatArray
    paths: FloatArray
    """Products x times."""
    residuals: FloatArray
    noise: FloatArray | None
    """Of the quotes; None for a layer's columns."""
    times: FloatArray
    """In usual intervals, like `year`."""
    year: float | None
    sizes: FloatArray
    """Each product's variance around its path."""
    parts: FloatArray
    """The variances of the constant, of a step and of the noise, by product, for a size of 1."""
    memory: float
    loadings: FloatArray
    """Products x factors. The first factor of prices is the level."""
    levels: FloatArray
    """Each region's median residual, if it has three products or more."""

    @classmethod
    def of(
        cls,
        values: FloatArray,
        noise: FloatArray | None,
        times: FloatArray,
        year: float | None,
        max_factors: int,
    ) -> "Start":
        seen = ~np.isnan(values)
        intervals = np.diff(times[seen.any(axis=(0, 1))])
        interval = np.median(intervals) if len(intervals) else times[-1] - times[0] or 1.0
        times = rounded((times - times[0]) / interval)
        centres = np.nanmedian(values, axis=(1, 2), keepdims=True)
        paths = _median_polish(values - centres)
        residuals = values - centres - paths[:, None]
        spreads, counts = _spreads(residuals, values - centres)
        typical = np.median(spreads[counts > 0] if counts.any() else spreads)
        units = spreads if noise is None else np.full(len(spreads), typical)
        sizes = rounded((counts * (spreads / units) ** 2 + 2) / (counts + 2))
        units = units[:, None, None]
        levels = rounded(_levels(residuals / units))
        residuals[:] = rounded(np.nan_to_num(residuals) / units)
        clipped = (residuals / np.sqrt(sizes)[:, None, None]).clip(-_CLIPPED_AT, _CLIPPED_AT)
        parts, memory = _rough_fit(clipped, seen, times)
        parts = _by_product(parts, clipped, seen)
        loadings = _principal_components(clipped, seen, max_factors, noise is not None)
        loadings *= np.sqrt(sizes)[:, None]
        if noise is not None and len(values) > 1:
            loadings = np.column_stack([np.ones(len(values)), loadings])
        paths, noise = rounded(paths / units[:, 0]), None if noise is None else rounded(noise / units**2)
        year = None if year is None else float(year / interval)
        return cls(
            seen, centres, units, paths, residuals, noise, times, year, sizes, parts, memory, loadings, levels
        )


def _medians(values: FloatArray, axis: int) -> FloatArray:
    """Those of the values that exist, and 0 where there are none."""
    ordered, counts = np.sort(values, axis=axis), (~np.isnan(values)).sum(axis=axis, keepdims=True)
    middle = [np.take_along_axis(ordered, rank, axis) for rank in ((counts - 1) // 2, counts // 2)]
    return np.nan_to_num(middle[0] + middle[1]) / 2


def _median_polish(values: FloatArray) -> FloatArray:
    """Products x times: the paths beside an effect for each series, which allows for changing samples."""
    paths = _medians(values, 1)
    for _ in range(2):
        paths = _medians(values - _medians(values - paths, 2), 1)
    effects = np.where(np.isnan(values).all(axis=2, keepdims=True), np.nan, _medians(values - paths, 2))
    return _without_spikes(paths[:, 0], values - effects) + _medians(effects, 1)[:, 0]


def _without_spikes(paths: FloatArray, values: FloatArray) -> FloatArray:
    """One mistyped value moves a median of one or two, so the running median over time has a say there."""
    smooth, counts = paths.copy(), (~np.isnan(values)).sum(axis=1)
    for path, priced in zip(smooth, counts > 0, strict=True):
        if priced.sum() >= _FEWEST_TIMES_TO_SHOW_A_SPIKE:
            path[priced] = ndimage.median_filter(path[priced], 3, mode="mirror")
    between = smooth.clip(np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1))
    return np.select([counts == 1, counts == 2], [smooth, between], paths)


def _levels(residuals: FloatArray) -> FloatArray:
    exists = ~np.isnan(residuals).all(axis=2)
    of_series = np.where(exists, _medians(residuals, 2)[:, :, 0], np.nan)
    return _medians(of_series, 0)[0] * (exists.sum(axis=0) >= _FEWEST_PRODUCTS_FOR_A_LEVEL)


def _spreads(residuals: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each product's robust standard deviation between regions, and the number of values that show it."""
    spreads, counts = np.ones(len(values)), np.zeros(len(values))
    for product, (own, whole) in enumerate(zip(residuals, values, strict=True)):
        sizes = np.abs(own[:, (~np.isnan(own)).sum(axis=0) > 1])
        sizes = sizes[sizes > 1e-9 * np.nanmax(np.abs(whole))]
        counts[product] = len(sizes)
        if len(sizes):
            spreads[product] = np.sqrt(np.mean(sizes.clip(max=8 * np.median(sizes)) ** 2))
        else:
            spreads[product] = np.nanstd(whole) or 1.0
    return spreads, counts


def _rough_fit(values: FloatArray, seen: BoolArray, times: FloatArray) -> tuple[FloatArray, float]:
    """One set of variances and one memory for all the series, by maximum likelihood with a weak prior."""
    chosen = np.flatnonzero(seen.any(axis=2))[:: 1 + seen.sum() // _CELLS_FOR_A_ROUGH_FIT]
    states = blank_states(seen.reshape(-1, len(times))[chosen])
    states.passing[:] = values.reshape(-1, len(times))[chosen]
    intervals, usual = np.diff(times, prepend=-1), np.log([0.3, 0.15, 0.2, 4.0])

    def deviance(logs: FloatArray) -> float:
        variances = np.repeat(np.exp(np.r_[logs[:3], 0])[:, None], len(chosen), axis=1)
        fit = log_likelihoods(states, variances, transition_of(intervals, np.exp(logs[3]))).sum()
        return float(np.sum((logs - usual) ** 2) / 4 - 2 * fit) / states.seen.sum()

    bounds = [(np.log(_SMALLEST_PART), 2.0)] * 3 + [(0.0, np.log(200))]
    found = np.exp(optimize.minimize(deviance, usual, bounds=bounds, options={"maxiter": 30}).x.round(2))
    return found[:3], float(found[3])


def _by_product(parts: FloatArray, values: FloatArray, seen: BoolArray) -> FloatArray:
    """Parts x products. Steps and noise are smaller for a product that moves far less than they say.

    The sampler's floors follow these variances, and a population moves by a thousandth of its spread.
    """
    shares = np.ones(len(values))
    for product, (own, at) in enumerate(zip(values, seen, strict=True)):
        changes = np.diff(own[at])[np.diff(np.nonzero(at)[0]) == 0]
        if len(changes) >= _FEWEST_CHANGES:
            shares[product] = _STEADY * np.mean(changes**2) / (parts[1] + 2 * parts[2])
    return parts[:, None] * rounded(shares.clip(_SMALLEST_SHARE, 1)) ** np.array([[0], [1], [1]])


def _principal_components(values: FloatArray, seen: BoolArray, most: int, beside_level: bool) -> FloatArray:
    """Products x factors, from the covariances of the pairs of products."""
    values, seen = values.reshape(len(values), -1), seen.reshape(len(values), -1).astype(np.float32)
    covariance = values @ values.T / (seen @ seen.T + 10)
    if beside_level:
        covariance -= covariance.mean(axis=0)
        covariance -= covariance.mean(axis=1, keepdims=True)
    eigenvalues, vectors = np.linalg.eigh(rounded(covariance))
    clear = np.sum(eigenvalues > max(2 * np.median(eigenvalues), 1))
    count = min(
        max(clear + _SPARE_CANDIDATES, _FEWEST_CANDIDATES), most + (not beside_level), len(values) - 1
    )
    return rounded(0.7 * vectors * np.sqrt(eigenvalues.clip(0.01)))[:, ::-1][:, :count]
