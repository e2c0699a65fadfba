"""From what is known of a layer's latent cells to draws of the others."""

from typing import Protocol

import numpy as np

from krimi.common.arrays import FloatArray
from krimi.common.parallel import single_blas_thread
from krimi.common.seeding import generator, spawn_seeds
from krimi.imputation.joint.checks import warn_of_far_covariates
from krimi.imputation.joint.columns.cells import LatentCells
from krimi.imputation.joint.columns.chain import ColumnChain
from krimi.imputation.joint.columns.observer import ColumnObserver, ColumnSnapshot, leave_row_out
from krimi.imputation.joint.columns.trees import RowsLeftOut, add_trees
from krimi.imputation.joint.model.basis import SHARE_OF_SHAPE, Basis
from krimi.imputation.joint.model.cells import order_of_regions, rounded, standardised
from krimi.imputation.joint.prediction import antithetic_normals
from krimi.imputation.joint.sampler.posterior import Schedule, run_chains
from krimi.imputation.joint.sparse.basis import SparseBasis, fine_ranges
from krimi.kriging.data.sites import Sites
from krimi.kriging.transforms.ties import truncated_quantile

MOST_DENSE_ROWS = 2000
_CELLS_AT_ONCE = 20_000_000


class ChainSettings(Protocol):
    """As in `JointImputer`."""

    chains: int
    warmup: int
    sweeps: int | None


def draw_columns(
    settings: ChainSettings,
    sites: Sites,
    cells: LatentCells,
    covariates: FloatArray,
    m: int,
    seed: np.random.SeedSequence,
    n_jobs: int | None,
) -> tuple[list[FloatArray], dict[str, FloatArray], FloatArray]:
    """For each column its draws x wanted cells, the traces, and the known cells as cross-validated."""
    middles = np.where(cells.known, truncated_quantile(0.5, cells.lower, cells.upper), np.nan)
    rows, surveyed = order_of_regions(rounded(middles), sites.centres)
    cells, sites, covariates = cells.take(rows), sites.take(rows), standardised(covariates[rows], surveyed)
    known, start = cells.take(np.arange(surveyed)), rounded(np.nan_to_num(middles[rows[:surveyed]]))
    sweeps = settings.sweeps or (100 if cells.are_many else 300)
    schedule = Schedule(settings.warmup, sweeps, 1 if settings.sweeps else 3 if cells.are_many else 10)
    *seeds, last_seed, tree_seed = spawn_seeds(seed, settings.chains + 2)
    with single_blas_thread():
        form = Basis if len(sites) <= MOST_DENSE_ROWS else SparseBasis
        basis = form.of(sites, surveyed, fine_ranges(sites.centres))
        chains = []
        for rng in map(generator, seeds):
            # Columns with many gaps come last, where their filling holds no other column's parameters back.
            order = np.argsort(0.3 * rng.random(len(cells.names)) - known.known.mean(axis=0))
            chains.append(
                ColumnChain(known.lower, known.upper, start, covariates[:surveyed], basis, order, rng)
            )
        observer = ColumnObserver(cells.names, known.wanted, covariates[:surveyed], surveyed < len(rows))
        snapshots, traces, tallies = run_chains(chains, observer, schedule, m, n_jobs, one_posterior=False)
        slopes = np.mean([each.unmixing @ each.covariate_slopes for each in snapshots], axis=0)
        warn_of_far_covariates(slopes, covariates, surveyed, cells.rows)
        beyond = _continued(snapshots, basis, covariates[surveyed:], generator(last_seed))
        columns = np.nonzero(cells.wanted)[1]
        drawn = np.array(
            [
                np.r_[each.cells, more[cells.wanted[surveyed:]]]
                for each, more in zip(snapshots, beyond, strict=True)
            ]
        )
        draws = [drawn[:, columns == column].astype(float) for column in range(len(cells.names))]
        completed, predicted, covariance = leave_row_out(tallies)
        completed, predicted = (np.vstack([part, beyond.mean(axis=0)]) for part in (completed, predicted))
        places = (sites.centres - sites.centres.mean(axis=0)) @ sites.axes
        places /= places.std() or 1
        # The diagonals let trees cut the map obliquely; times 10, places survive the features' rounding.
        features = np.column_stack([covariates, 10 * places, 10 * places @ [[1, 1], [1, -1]]])
        left_out = add_trees(
            draws, cells, RowsLeftOut(completed, predicted, covariance), features, tree_seed, n_jobs
        )
    draws = [each[:, np.argsort(rows[wanted])] for each, wanted in zip(draws, cells.wanted.T, strict=True)]
    return draws, traces, left_out[np.argsort(rows)]


def _continued(
    snapshots: list[ColumnSnapshot], basis: Basis, covariates: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Snapshots x rows without data x columns."""
    count = len(snapshots[0].shapes)
    continued = np.empty((len(snapshots), len(covariates), count), np.float32)
    at_once = max(_CELLS_AT_ONCE // (len(basis.sites) * count), 1)
    for first in range(0, len(snapshots) if len(covariates) else 0, at_once):
        batch = snapshots[first : first + at_once]
        fields = basis.extend(
            np.hstack([each.smooth for each in batch if each.smooth is not None]),
            np.concatenate([each.shapes for each in batch]),
            np.concatenate([each.variances for each in batch]),
            np.hstack(list(antithetic_normals((len(batch), len(covariates) + 1, count), rng))),
        )
        noise = antithetic_normals((len(batch), len(covariates), count), rng)
        for at, (each, smooth) in enumerate(zip(batch, np.hsplit(fields, len(batch)), strict=True)):
            nuggets = np.sqrt(each.variances * (1 - SHARE_OF_SHAPE[each.shapes])) * noise[at]
            continued[first + at] = (
                smooth + nuggets + covariates @ each.covariate_slopes.T
            ) @ each.unmixing.T
    return continued
