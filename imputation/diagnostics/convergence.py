"""Whether a sampler's chains have mixed (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import fft, special, stats

from krimi.common.arrays import FloatArray
from krimi.common.errors import warn

# Looser than for reporting a posterior: only a few dozen draws are taken from the chains.
LARGEST_R_HAT = 1.1
SMALLEST_ESS = 40
# Among hundreds of short traces, a few look poor by chance.
_TOLERATED_SHARE = 0.1
_FEWEST_SWEEPS = 8


def convergence_table(traces: Mapping[str, FloatArray]) -> pd.DataFrame:
    """Per quantity: `mean`, `sd`, rank-normalised split `r_hat`, bulk `ess`, and whether they are `poor`."""
    rows = [(trace.mean(), trace.std(), *_r_hat_and_ess(trace)) for trace in traces.values()]
    index = pd.Index(list(traces), name="quantity")
    table = pd.DataFrame(rows, index=index, columns=["mean", "sd", "r_hat", "ess"], dtype=float)
    return table.assign(poor=(table["r_hat"] > LARGEST_R_HAT) | (table["ess"] < SMALLEST_ESS))


def is_unconverged(table: pd.DataFrame) -> bool:
    """Whether more of a `convergence_table` is poor than chance explains."""
    return bool(table["poor"].sum() > _TOLERATED_SHARE * len(table))


def warn_if_unconverged(traces: Mapping[str, FloatArray]) -> None:
    table = convergence_table(traces)
    if is_unconverged(table):
        warn(
            "The sampler mixed poorly: the imputations had not settled when it stopped, so intervals may be "
            "too narrow and another seed may give other numbers. This concerns {names}. Compare a second "
            "seed (--seed), leave out what has very few values, or pass an imputer with longer chains.",
            names=list(table[table["poor"]].sort_values("ess").index),
            kind="convergence",
            severity="high",
        )


def _r_hat_and_ess(trace: FloatArray) -> tuple[float, float]:
    chains = np.atleast_2d(trace)
    if np.ptp(chains) == 0:
        return 1.0, float(chains.size)
    if chains.shape[1] < _FEWEST_SWEEPS:
        return np.nan, 0.0
    half = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :half], chains[:, -half:]])
    scores = _normal_scores(halves)
    spread_scores = _normal_scores(np.abs(halves - np.median(halves)))
    return max(_r_hat(scores), _r_hat(spread_scores)), _effective_size(scores)


def _normal_scores(chains: FloatArray) -> FloatArray:
    return special.ndtri((stats.rankdata(chains).reshape(chains.shape) - 3 / 8) / (chains.size + 1 / 4))


def _variances(chains: FloatArray) -> tuple[float, float]:
    """The variance within chains, and the estimate of the posterior's that adds the one between them."""
    return float(chains.var(1, ddof=1).mean()), float(chains.var(1).mean() + chains.mean(1).var(ddof=1))


def _r_hat(chains: FloatArray) -> float:
    if np.ptp(chains) == 0:
        return 1.0
    within, overall = _variances(chains)
    return float(np.sqrt(overall / within)) if within > 0 else np.inf


def _effective_size(chains: FloatArray) -> float:
    length = chains.shape[1]
    within, overall = _variances(chains)
    if overall == 0:
        return float(chains.size)
    spectrum = np.abs(fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    autocovariance = fft.irfft(spectrum)[:, :length].mean(axis=0) / length
    correlation = np.r_[1, 1 - (within - autocovariance[1:]) / overall]
    # Geyer's rule: sums of adjacent lags are positive and falling; what is not, is noise.
    pairs = np.minimum.accumulate(correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(chains.size / max(2 * pairs[pairs > 0].sum() - 1, 1 / np.log10(chains.size)))
