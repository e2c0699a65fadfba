"""Draws of the latent gaps, from whichever imputer was chosen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from krimi.common.arrays import FloatArray, IntArray
from krimi.common.seeding import generator
from krimi.imputation.imputer import Imputer, Survey
from krimi.imputation.joint import JointImputer
from krimi.imputation.joint.columns.cells import LatentCells
from krimi.imputation.joint.columns.drawing import draw_columns
from krimi.kriging.data.sites import Sites
from krimi.kriging.transforms.ties import despike, truncated_quantile
from krimi.spatial.locations import coordinates

# Twenty draws would leave an error of 16 % in the standard deviation.
FEWEST_DRAWS = 200
# The spread of log prices across regions, for which the other imputers' priors are made.
_MODEL_SPREAD = 0.1


@dataclass(frozen=True, eq=False)
class LatentDraws:
    """For each latent variable, draws x wanted cells."""

    variables: list[FloatArray]
    kept: IntArray
    """The draws that become completed layers."""
    sample: slice
    """The draws that give the means and intervals."""
    traces: Mapping[str, FloatArray]
    left_out: FloatArray | None = None
    """Rows x latent variables: known cells as predicted without their values, where that was done."""

    @property
    def are_normal(self) -> bool:
        return self.sample.start is not None

    @classmethod
    def of_normals(
        cls,
        cells: LatentCells,
        kept: FloatArray,
        mean: FloatArray,
        sd: FloatArray,
        traces: Mapping[str, FloatArray],
        seed: np.random.SeedSequence,
    ) -> "LatentDraws":
        """The `kept` matrices, followed by quantiles of each cell's normal distribution.

        The exponential of heavy-tailed draws has no mean, so their moments go back as a normal's.
        """
        rng, variables = generator(seed), []
        quantiles = ndtri((np.arange(FEWEST_DRAWS) + 0.5) / FEWEST_DRAWS)
        for at, wanted in enumerate(cells.wanted.T):
            normals = rng.permuted(np.tile(quantiles[:, None] / quantiles.std(), wanted.sum()), axis=0)
            drawn = np.vstack([kept[:, wanted, at], mean[wanted, at] + sd[wanted, at] * normals])
            # These imputers took a censored cell for a value, so only its bounds say where it lies.
            censored = cells.known[wanted, at]
            shares = (
                rng.random((len(kept), censored.sum()))
                if len(kept) > 1
                else np.full((1, censored.sum()), 0.5)
            )
            shares = np.vstack([shares, ndtr(normals[:, censored])])
            ends = (end[wanted, at][censored] for end in (cells.lower, cells.upper))
            drawn[:, censored] = truncated_quantile(shares, *ends)
            variables.append(drawn)
        return cls(variables, np.arange(len(kept)), slice(len(kept), None), traces)


def draw_jointly(
    imputer: JointImputer,
    regions: gpd.GeoDataFrame,
    cells: LatentCells,
    covariates: FloatArray,
    m: int,
    seed: np.random.SeedSequence,
    n_jobs: int | None,
) -> LatentDraws:
    imputer._check_settings()
    is_costly = cells.are_many or imputer.sweeps is not None
    count = max(m, FEWEST_DRAWS * (1 if is_costly else 3))
    sites = Sites.of(regions, imputer.support)
    variables, traces, left_out = draw_columns(imputer, sites, cells, covariates, count, seed, n_jobs)
    return LatentDraws(
        variables, np.linspace(0, count - 1, m).round().astype(int), slice(None), traces, left_out
    )


def draw_as_survey(
    imputer: Imputer,
    regions: gpd.GeoDataFrame,
    cells: LatentCells,
    trend: str | None,
    m: int,
    seed: np.random.SeedSequence,
    n_jobs: int | None,
) -> LatentDraws:
    """For imputers that take values only, not intervals."""
    values = point_values(cells, coordinates(regions)) * _MODEL_SPREAD
    survey = Survey(
        regions, pd.Index(cells.names), values, cells.known.astype(int), np.zeros(values.shape), trend
    )
    drawn = imputer.draw(survey, max(m, FEWEST_DRAWS), seed, n_jobs)
    if len(drawn.values) == 1:
        kept, mean, sd = (
            drawn.values,
            drawn.values[0],
            np.zeros(values.shape) if drawn.sd is None else drawn.sd,
        )
    else:
        kept = drawn.values[np.arange(m) * len(drawn.values) // m]
        mean, sd = drawn.values.mean(axis=0), drawn.values.std(axis=0, ddof=1)
    kept, mean, sd = (part / _MODEL_SPREAD for part in (kept, mean, sd))
    return LatentDraws.of_normals(cells, kept, mean, sd, drawn.traces, seed)


def point_values(
    cells: LatentCells, points: FloatArray, guide_of: Callable[[FloatArray], FloatArray] | None = None
) -> FloatArray:
    """A value within each known cell's interval, and NaN in the others.

    `guide_of` turns the middles of a column's intervals into a further guide for its ties.
    """
    values = np.full(cells.lower.shape, np.nan)
    for at, known in enumerate(cells.known.T):
        lower, upper, guide = cells.lower[known, at], cells.upper[known, at], None
        if guide_of is not None and (lower < upper).any():
            values[known, at] = truncated_quantile(0.5, lower, upper)
            guide = guide_of(values[:, at])[known]
        values[known, at] = despike(lower, upper, points[known], guide)
    return values
