"""The way from a history to the sampler's arrays and back. Importing this module loads numba."""

import numpy as np

from krimi.common.arrays import FloatArray
from krimi.common.parallel import single_blas_thread
from krimi.common.seeding import generator, spawn_seeds
from krimi.imputation.imputer import History, HistoryDraws
from krimi.imputation.joint.checks import warn_of_far_covariates
from krimi.imputation.joint.model.uniform import uniform_products
from krimi.imputation.joint.over_time.long_series.chain import LongSeriesChain, long_series
from krimi.imputation.joint.over_time.model.patterns import SpatialPatterns
from krimi.imputation.joint.over_time.sampler.chain import HistoryChain
from krimi.imputation.joint.over_time.sampler.monitor import HistoryMonitor
from krimi.imputation.joint.over_time.sampler.posterior import sample
from krimi.imputation.joint.over_time.sampler.start import Start
from krimi.kriging.data.sites import Sites


def draw_histories(
    history: History,
    sites: Sites,
    covariates: FloatArray,
    rows: np.ndarray,
    m: int,
    seed: np.random.SeedSequence,
    n_jobs: int | None,
    *,
    max_factors: int,
    chains: int,
    warmup: int,
    sweeps: int | None,
) -> HistoryDraws:
    """`sites` and `covariates` are those of the regions in the order `rows`, the surveyed ones first."""
    observed = ~np.isnan(history.values)
    values = history.values[:, rows].transpose(2, 1, 0).copy()
    noise = None if history.noise is None else history.noise[:, rows].transpose(2, 1, 0)
    uniform = uniform_products(history.values, noise is not None, history.products)
    # One region's values tell all of such a product, and the others' would shrink every variance.
    single = np.fmax.reduce(values[uniform], axis=1)
    values[uniform], values[uniform, 0] = np.nan, single
    with single_blas_thread():
        start = Start.of(values, noise, np.asarray(history.times, dtype=float), history.year, max_factors)
        patterns = SpatialPatterns.of(sites, covariates, len(values))
        kind = LongSeriesChain if long_series(start).any() else HistoryChain
        started = [kind(start, patterns, generator(one)) for one in spawn_seeds(seed, chains)]
        periods = list(history.labels or (f"period {number + 1}" for number in range(len(history.times))))
        names = [
            list(map(str, history.products)),
            [f"{one!r}" for one in history.regions.index[rows]],
            periods,
        ]
        found, slopes = sample(
            started, HistoryMonitor(start.seen, names), start.seen, warmup, sweeps, m, n_jobs
        )
    surveyed = int(observed.any(axis=(0, 2)).sum())
    warn_of_far_covariates(
        slopes[:, : covariates.shape[1]], covariates, surveyed, history.regions.index[rows]
    )

    def restored(array: FloatArray) -> FloatArray:
        return np.ascontiguousarray((array * start.units)[:, np.argsort(rows)].transpose(2, 1, 0))

    def completed(array: FloatArray) -> FloatArray:
        array = restored(array) + start.centres.ravel()
        stand_in = array[:, rows[0], uniform]
        array[:, :, uniform] = np.where(np.isnan(single.T), stand_in, single.T)[:, None]
        return np.where(observed, history.values, array)

    draws = found.values.reshape(m, *observed.shape)
    for number, draw in enumerate(found.values):
        draws[number] = completed(draw)
    exact = observed | (uniform & observed.any(axis=1, keepdims=True))
    found.sd[uniform] = found.sd[uniform, :1]
    sd = np.where(exact, 0, restored(found.sd))
    return HistoryDraws(draws, completed(found.mean), sd, found.traces, restored(found.gross_errors))
