"""Labelled predictions on layers and grids, as `Kriging`, `CoKriging` and the command give them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from krimi.common.arrays import FloatArray
from krimi.common.errors import InputError, name_some, warn
from krimi.common.files import PathLike
from krimi.common.parallel import worker_count
from krimi.kriging.inputs.plausibility import is_yes_or_no, warn_of_impossible
from krimi.kriging.inputs.sample import as_layer, numbers_per_row
from krimi.kriging.inputs.third_axis import warn_of_unused_z
from krimi.kriging.model.variable import VariableModel, with_geometry
from krimi.kriging.rasters.covariates import Rasters, path_and_band, with_rasters
from krimi.kriging.rasters.grid import MOST_PIXELS, Grid, has_polygons


@dataclass(frozen=True, eq=False)
class Surface:
    """A fitted variable, with the options of its predictions.

    Attributes:
        threshold: A number, one for each target, or a column's name; it adds the column `probability`.
        level: The value on the third axis of all the targets.
    """

    model: VariableModel
    rasters: Rasters | None
    n_jobs: int | None
    nugget: bool | None = None
    confidence: float = 0.95
    threshold: Any = None
    level: Any = None

    def means(self, gdf: gpd.GeoDataFrame) -> FloatArray:
        return self.columns(gdf, with_variance=self.model.transform is not None)["mean"]

    def frame(self, gdf: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        return with_geometry(self.columns(gdf), gdf.geometry)

    def probabilities(self, gdf: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        return with_geometry(
            {"probability": self.columns(gdf, only_probability=True)["probability"]}, gdf.geometry
        )

    def columns(
        self, gdf: gpd.GeoDataFrame, *, with_variance: bool = True, only_probability: bool = False
    ) -> dict[str, FloatArray]:
        """NaN where a raster has no data."""
        model, (layer, is_covered) = self.model, self.covered(gdf)
        thresholds = self._thresholds(as_layer(gdf), only_probability)
        names = [] if only_probability else ["mean", "sd", "lower", "upper"]
        columns = {
            name: np.full(len(gdf), np.nan) for name in [*names, *["probability"] * (thresholds is not None)]
        }
        if len(gdf) and not len(layer):
            return columns
        targets = model.targets(layer, self.nugget)
        prediction = model.predict(targets, self.n_jobs, with_variance=with_variance)
        found = {} if only_probability else model.describe(prediction, self.confidence)
        if thresholds is not None:
            found["probability"] = model.exceedance(targets, prediction, thresholds[is_covered])
        # For yes and no, the probability is the remedy.
        is_remedied = only_probability or (thresholds is not None and is_yes_or_no(model.observed))
        if model.transform is None and not is_remedied:
            warn_of_impossible(prediction.mean, model.observed, model.name, layer.index)
        for name, values in found.items():
            columns[name][is_covered] = values
        return columns

    def covered(self, gdf: gpd.GeoDataFrame) -> tuple[gpd.GeoDataFrame, np.ndarray]:
        """The targets at which the rasters have data, with these covariates; and which they are."""
        layer, is_covered = with_rasters(as_layer(gdf), self.rasters)
        third = self.model.placement.third
        if self.level is not None:
            if third is None:
                raise InputError("The model has no third axis, so it cannot predict `at` a level of one.")
            layer = layer.set_geometry(layer.force_2d()) if third.uses_z(layer) else layer
            layer = layer.assign(**{third.name: self.level})
        warn_of_unused_z(layer, third, "The model was fitted without third_axis='Z'.")
        if is_covered.all():
            return layer, is_covered
        warn(
            "The rasters have no data at {count} ({names}), which get no prediction.",
            names=layer.index[~is_covered],
            noun="target",
        )
        return layer[is_covered], is_covered

    def on_cells(self, centres: gpd.GeoDataFrame) -> pd.DataFrame:
        return pd.DataFrame(self.columns(centres), centres.index)

    def mask_columns(self, grid: Grid) -> list[str]:
        """The covariates that the grid's mask must supply. Raises unless every cell gets what it needs."""
        model, third = self.model, self.model.placement.third
        if third is not None and self.level is None:
            raise InputError(f"A grid lies at one value of {third.name!r}. Give that as `at` (--at).")
        supplied = [*model.trend.trend._coordinates, *(self.rasters or ()), *([third.name] if third else [])]
        needed = [column for column in model.trend.trend.columns if column not in supplied]
        if lacking := [column for column in needed if grid.mask is None or column not in grid.mask]:
            raise InputError(
                f"The trend needs {name_some(lacking)} in every cell. Give a raster of it, give polygons "
                "with these columns as the mask (--clip), or predict onto a layer that has them."
            )
        return needed

    def to_raster(self, path: PathLike, cell_size: float | None, like: PathLike | None, mask: Any) -> Path:
        grid = grid_for(
            self.model.geometry.to_frame("geometry"),
            cell_size,
            like,
            mask,
            self.rasters,
            MOST_PIXELS,
            self.n_jobs,
        )
        return grid.to_geotiff(self.on_cells, self.mask_columns(grid), path, {"value": self.model.name})

    def _thresholds(self, layer: gpd.GeoDataFrame, is_required: bool) -> FloatArray | None:
        if self.threshold is None:
            if is_required and not is_yes_or_no(self.model.observed):
                raise InputError(f"Give a threshold, since {self.model.name!r} does not hold yes and no.")
            return np.full(len(layer), 0.5) if is_required else None
        thresholds = numbers_per_row(layer, self.threshold, "threshold")
        if not np.isfinite(thresholds).all():
            raise InputError("The threshold is missing or infinite. Give a number, or one for each target.")
        return thresholds


def grid_for(
    data: gpd.GeoDataFrame,
    cell_size: float | None,
    like: PathLike | None,
    mask: Any,
    rasters: Mapping[str, Any] | None,
    most_cells: int,
    n_jobs: int | None,
) -> Grid:
    """Cells of a size over the mask or the data, or else those of a template or the first raster."""
    if cell_size is not None and like is not None:
        raise InputError("Give either a cell size or a raster as the template, not both.")
    mask, workers = None if mask is None else as_layer(mask), worker_count(n_jobs)
    if cell_size is not None:
        return replace(
            Grid.over(data if mask is None else mask, cell_size, data.crs, most_cells), workers=workers
        )
    if mask is not None and not has_polygons(mask):
        raise InputError("The mask must consist of polygons. For points, use their convex hull or a buffer.")
    if like is None and not rasters:
        raise InputError("Give the grid a cell_size in metres, or a raster that it is to be `like`.")
    template = path_and_band(next(iter((rasters or {}).values())))[0] if like is None else like
    return replace(Grid.like(template, mask, data.crs, most_cells), workers=workers)
