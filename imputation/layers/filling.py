"""From a layer and its settings to its filled cells."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import ndtr

from krimi.common.arrays import BoolArray, FloatArray, IntArray
from krimi.common.errors import InputError, name_some, warn
from krimi.common.formulas.trend import Trend
from krimi.common.parallel import single_blas_thread
from krimi.common.seeding import seed_sequence
from krimi.imputation.diagnostics.convergence import warn_if_unconverged
from krimi.imputation.imputer import Imputer
from krimi.imputation.joint import JointImputer
from krimi.imputation.joint.columns.cells import LatentCells
from krimi.imputation.layers.data.column import LayerColumn
from krimi.imputation.layers.data.totals import Remainders
from krimi.imputation.layers.filled import SUMMARIES, Filled, back_transformed
from krimi.imputation.layers.latent.choice import LOOSE_SHARE, fit_margins
from krimi.imputation.layers.latent.margins import ConstantMargin, Margin, NumberMargin
from krimi.imputation.layers.latent.over_time import LongLayout, draw_over_time
from krimi.imputation.layers.latent.own_scale import OwnScaleRegression
from krimi.imputation.layers.latent.routes import LatentDraws, draw_as_survey, draw_jointly
from krimi.kriging.data.ordering import scattered_order
from krimi.kriging.transforms.ties import truncated_quantile
from krimi.spatial.locations import coordinates
from krimi.spatial.regions import check_regions

# An interval this narrow on the latent scale, as a large count's, is as good as a value.
_NARROW = 0.02


@dataclass(frozen=True, eq=False)
class Filling:
    """One job. `totals` are by column, for the groups that the columns `group` and `time` make."""

    layer: gpd.GeoDataFrame
    columns: Sequence[LayerColumn]
    predictors: Sequence[LayerColumn]
    imputer: Imputer
    trend: str | None
    time: Hashable | None
    totals: Mapping[Hashable, Any]
    group: Hashable | None

    def run(self, m: int, seed: np.random.SeedSequence, n_jobs: int | None) -> tuple[Filled, list[str]]:
        """The filled cells, and the name of each column's transform."""
        layout = None if self.time is None else LongLayout.of(self.layer, self.time)
        regions = _as_regions(self.layer)
        ties = (
            np.nansum([column.values for column in self.columns], axis=0)
            if layout is None
            else layout.time_of_row.astype(float)
        )
        with single_blas_thread():
            shuffled = scattered_order(coordinates(regions), ties)
            history = layout if self._is_history(layout) else None
            margins = fit_margins([*self.columns, *self.predictors], shuffled, history)
        labels = [margin.label for margin in margins[: len(self.columns)]]
        remainders = [self._remainders(margin) for margin in margins[: len(self.columns)]]
        design = Trend.fit(self.trend, regions).design(regions)[:, 1:]
        covariates = np.hstack([design, *(_as_covariates(each) for each in margins if _is_complete(each))])
        cells, ends, owners = _latent_cells(margins, len(self.columns), regions.index)
        if cells.wanted.any():
            drawn = self._draw(regions, layout, cells, covariates, m, seed_sequence(seed), n_jobs)
            warn_if_unconverged(drawn.traces)
        else:
            kept = np.arange(m if self.imputer.multiple else 1)
            drawn = LatentDraws([], kept, slice(None), {})

        regression = OwnScaleRegression(margins, design)
        shape = (len(regions), len(self.columns))
        parts = {name: np.full(shape, np.nan) for name in SUMMARIES}
        parts["draws"] = np.full((len(drawn.kept), *shape), np.nan)
        for at, (column, margin) in enumerate(zip(self.columns, margins, strict=False)):
            if not column.gaps.any():
                continue
            latent = _gap_draws(drawn, cells, ends, np.flatnonzero(owners == at), column.gaps)
            if drawn.left_out is not None and isinstance(margin, NumberMargin) and not column.transform:
                regression.shift(margin, latent, drawn.left_out[:, owners == at][:, 0])
            for name, values in back_transformed(margin, latent, drawn, remainders[at]).items():
                parts[name][..., column.gaps, at] = values
        self._warn_of_negatives(parts["mean"])
        return Filled(**parts, classes=[column.classes for column in self.columns]), labels

    def without(self, hidden: BoolArray) -> "Filling":
        """The same job with these cells (rows x columns) as further gaps."""
        columns = [
            replace(column, values=np.where(rows, np.nan, column.values), gaps=column.gaps | rows)
            for column, rows in zip(self.columns, hidden.T, strict=True)
        ]
        return replace(self, columns=columns)

    def _is_history(self, layout: LongLayout | None) -> bool:
        """Whether the model over time fills the rows."""
        is_ordered = layout is not None and layout.times is not None and len(layout.times) > 1
        return is_ordered and isinstance(self.imputer, JointImputer) and self.imputer.over_time

    def _draw(
        self,
        regions: gpd.GeoDataFrame,
        layout: LongLayout | None,
        cells: LatentCells,
        covariates: FloatArray,
        m: int,
        seed: np.random.SeedSequence,
        n_jobs: int | None,
    ) -> LatentDraws:
        imputer = self.imputer
        if layout is None or not layout.time_of_row.any():
            if isinstance(imputer, JointImputer):
                return draw_jointly(imputer, regions, cells, covariates, m, seed, n_jobs)
            return draw_as_survey(imputer, regions, cells, self.trend, m, seed, n_jobs)
        if isinstance(imputer, JointImputer) and self._is_history(layout):
            return draw_over_time(imputer, regions, layout, cells, covariates, m, seed, n_jobs)
        if layout.times is None:
            warn(
                f"The order of the times in {self.time!r} is unknown, so each is filled alone. Write them as "
                "numbers or as dates such as 2024-03, and they inform each other."
            )
        return self._draw_each_time(regions, layout, cells, covariates, m, seed, n_jobs)

    def _draw_each_time(
        self,
        regions: gpd.GeoDataFrame,
        layout: LongLayout,
        cells: LatentCells,
        covariates: FloatArray,
        m: int,
        seed: np.random.SeedSequence,
        n_jobs: int | None,
    ) -> LatentDraws:
        parts, positions = [], []
        for step, own_seed in enumerate(seed.spawn(layout.time_of_row.max() + 1)):
            rows = np.flatnonzero(layout.time_of_row == step)
            if not cells.wanted[rows].any():
                continue
            if (scant := cells.known[rows].sum(axis=0) < 2).any():
                raise InputError(
                    f"{name_some(np.array(cells.names)[scant])} has fewer than two values at the time "
                    f"{self.layer[self.time].iloc[rows[0]]}. Only the joint method bridges that, and only "
                    "with times in a known order."
                )
            parts.append(
                self._draw(regions.iloc[rows], None, cells.take(rows), covariates[rows], m, own_seed, n_jobs)
            )
            positions.append(rows)
        rows, count = np.concatenate(positions), min(len(part.variables[0]) for part in parts)
        variables = [
            np.hstack([part.variables[at][:count] for part in parts])[:, np.argsort(rows[wanted])]
            for at, wanted in enumerate(cells.wanted[rows].T)
        ]
        traces = {
            f"{name}, time {at + 1}": trace
            for at, part in enumerate(parts)
            for name, trace in part.traces.items()
        }
        return replace(
            min(parts, key=lambda part: len(part.variables[0])),
            variables=variables,
            traces=traces,
            left_out=None,
        )

    def _remainders(self, margin: Margin) -> Remainders | None:
        column = margin.column
        if column.name not in self.totals:
            return None
        if isinstance(margin, ConstantMargin):
            raise InputError(
                f"All known values of {column.name!r} are equal, so nothing shows how to share out its "
                "totals. Add values, or leave the totals out."
            )
        keys = [key for key in (self.group, self.time) if key is not None]
        return Remainders.of(self.layer, column, self.totals[column.name], keys, margin.most)

    def _warn_of_negatives(self, means: FloatArray) -> None:
        pairs = zip(self.columns, means.T, strict=True)
        if names := [c.name for c, mean in pairs if c.transform and c.known.min() > 0 and (mean < 0).any()]:
            warn(
                f"Some imputations of {name_some(names)} are negative, though all observed values are "
                "positive. If they must be, leave the choice of transform to krimi."
            )


def _is_complete(margin: Margin) -> bool:
    return not np.isnan(margin.column.values).any()


def _as_covariates(margin: Margin) -> FloatArray:
    column = margin.column
    if column.kind == "nominal":
        return (column.values[:, None] == np.unique(column.values)).astype(float)
    return truncated_quantile(0.5, *margin.intervals())


def _latent_cells(
    margins: Sequence[Margin], filled: int, rows: pd.Index
) -> tuple[LatentCells, FloatArray, np.ndarray]:
    """The cells of the columns with gaps, their intervals with the loose bounds, each variable's column."""
    owners, names, parts = [], [], [np.empty((2, len(rows), 0))]
    for at, margin in enumerate(margins):
        if not _is_complete(margin):
            parts.append(np.array(margin.intervals()))
            count, name = parts[-1].shape[2], margin.column.name
            owners += [at] * count
            names += [str(name) if count == 1 else f"{name} ({step + 1})" for step in range(count)]
    ends = np.concatenate(parts, axis=2)
    wanted = (
        np.array([margins[at].column.gaps & (at < filled) for at in owners], bool).reshape(-1, len(rows)).T
    )
    loose = wanted & (ndtr(ends[1]) - ndtr(ends[0]) > 1 - LOOSE_SHARE)
    with np.errstate(invalid="ignore"):
        narrow = np.where(ends[1] - ends[0] < _NARROW, ends.mean(axis=0), ends)
    lower, upper = np.where(loose, -np.inf, narrow[0]), np.where(loose, np.inf, narrow[1])
    steps = [variable for variable, at in enumerate(owners) if owners.count(at) > 1]
    return LatentCells(rows, names, lower, upper, wanted, steps), ends, np.array(owners)


def _gap_draws(
    drawn: LatentDraws, cells: LatentCells, ends: FloatArray, variables: IntArray, gaps: BoolArray
) -> FloatArray:
    """Draws x gaps x variables. Within bounds that the imputer did not see, the draws keep their ranks."""
    count = len(drawn.variables[0]) if drawn.variables else len(drawn.kept)
    latent = np.empty((count, gaps.sum(), len(variables)))
    for draws, variable in zip(latent.transpose(2, 0, 1), variables, strict=True):
        draws[:], limits = drawn.variables[variable], ends[:, gaps, variable]
        at = np.flatnonzero(~cells.known[gaps, variable] & np.isfinite(limits).any(axis=0))
        mean, sd = draws[:, at].mean(axis=0), draws[:, at].std(axis=0) + 1e-9
        shares = ndtr((draws[:, at] - mean) / sd)
        draws[:, at] = mean + sd * truncated_quantile(shares, *((limits[:, at] - mean) / sd))
    return latent


def _as_regions(layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """With unique text ids: the layer's own where they are, so that messages can name its rows."""
    ids = pd.Index(map(str, layer.index))
    return check_regions(layer.set_axis(ids if ids.is_unique else pd.RangeIndex(len(layer)).astype(str)))
