"""The way from one period's survey to the joint model's arrays and back."""

from typing import Protocol

import numpy as np

from krimi.common.arrays import BoolArray, FloatArray
from krimi.common.formulas.trend import Trend
from krimi.common.machine import require_memory
from krimi.common.parallel import single_blas_thread
from krimi.common.seeding import generator, spawn_seeds
from krimi.imputation.imputer import Draws, Survey
from krimi.imputation.joint.checks import warn_of_far_covariates, warn_of_gross_outliers
from krimi.imputation.joint.columns.cells import LatentCells
from krimi.imputation.joint.columns.drawing import ChainSettings, draw_columns
from krimi.imputation.joint.model.cells import ObservedCells, order_of_regions, standardised
from krimi.imputation.joint.model.uniform import uniform_products
from krimi.imputation.joint.prediction import predict
from krimi.imputation.joint.sampler.chain import Chain
from krimi.imputation.joint.sampler.posterior import Schedule, sample
from krimi.imputation.joint.sparse.basis import basis_for
from krimi.kriging.data.sites import Sites

_ARRAYS_OF_A_DRAW = 6


class JointSettings(ChainSettings, Protocol):
    support: str
    max_factors: int


def draw_period(
    settings: JointSettings, survey: Survey, m: int, seed: np.random.SeedSequence, n_jobs: int | None
) -> Draws:
    size = survey.values.size
    require_memory(_ARRAYS_OF_A_DRAW * m * size, f"{m:,} imputations of {size:,} values", "Lower m.")
    sites = Sites.of(survey.regions, settings.support)
    design = Trend.fit(survey.trend, survey.regions).design(survey.regions)[:, 1:]
    uniform = uniform_products(survey.values[None], survey.quotes is not None, survey.products)
    completed = np.tile(np.where(uniform, np.nanmax(survey.values, axis=0), survey.values), (m, 1, 1))
    traces: dict[str, FloatArray] = {}
    if np.isnan(completed[0]).any():
        draw = _draw_attributes if survey.quotes is None else _draw_prices
        completed[:, :, ~uniform], traces = draw(settings, survey, ~uniform, sites, design, m, seed, n_jobs)
    np.copyto(completed, survey.values, where=~np.isnan(survey.values))
    return Draws(completed, traces)


def _draw_prices(
    settings: JointSettings,
    survey: Survey,
    columns: BoolArray,
    sites: Sites,
    design: FloatArray,
    m: int,
    seed: np.random.SeedSequence,
    n_jobs: int | None,
) -> tuple[FloatArray, dict[str, FloatArray]]:
    rows, surveyed = order_of_regions(survey.values[:, columns], sites.centres)
    block, regions = (rows[:surveyed, None], np.flatnonzero(columns)), survey.regions.index[rows]
    cells = ObservedCells.of(survey.values[block], survey.counts[block], survey.within_ss[block])
    covariates = standardised(design[rows], surveyed)
    schedule = Schedule.of(cells.values.size, settings.warmup, settings.sweeps)
    *seeds, last_seed = spawn_seeds(seed, settings.chains + 1)
    with single_blas_thread():
        basis = basis_for(sites.take(rows), surveyed)
        chains = [
            Chain(cells, basis, covariates[:surveyed], settings.max_factors, generator(one)) for one in seeds
        ]
        posterior = sample(chains, cells, schedule, m, n_jobs)
        panels = predict(posterior.snapshots, cells, basis, covariates, generator(last_seed))
    slopes = np.mean([snapshot.slopes for snapshot in posterior.snapshots], axis=0)
    warn_of_far_covariates(slopes, covariates, surveyed, regions)
    errors = survey.values[block] - panels[:, :surveyed].mean(axis=0)
    warn_of_gross_outliers(posterior, errors, regions, survey.products[columns])
    return panels[:, np.argsort(rows)], posterior.traces


def _draw_attributes(
    settings: JointSettings,
    survey: Survey,
    columns: BoolArray,
    sites: Sites,
    design: FloatArray,
    m: int,
    seed: np.random.SeedSequence,
    n_jobs: int | None,
) -> tuple[FloatArray, dict[str, FloatArray]]:
    values = survey.values[:, columns]
    centres, units, gaps = np.nanmean(values, axis=0), np.nanstd(values, axis=0), np.isnan(values)
    units[units == 0] = units.max()
    lower, upper = (np.where(gaps, end, (values - centres) / units) for end in (-np.inf, np.inf))
    cells = LatentCells(survey.regions.index, list(survey.products[columns]), lower, upper, gaps)
    draws, traces, _ = draw_columns(settings, sites, cells, design, m, seed, n_jobs)
    panels = np.zeros((m, *values.shape))
    panels.transpose(0, 2, 1)[:, gaps.T] = np.hstack(draws)
    return centres + units * panels, traces
