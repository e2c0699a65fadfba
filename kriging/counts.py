"""Moving counts from one set of polygons to another, without losing any."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from krimi.common.arrays import FloatArray, IntArray
from krimi.common.errors import InputError, collecting_warnings, counted_names, warn
from krimi.common.formulas.trend import formula_columns
from krimi.kriging.estimator import Kriging
from krimi.kriging.inputs.sample import as_layer, numbers_per_row
from krimi.kriging.model.variable import with_geometry
from krimi.kriging.rasters.covariates import Rasters
from krimi.kriging.rasters.grid import has_polygons, in_crs, local_projection
from krimi.kriging.transforms.no_data import no_data_codes
from krimi.spatial.crs import is_planar

# Two drawings of one border differ by slivers. Up to this share of a polygon, they count as such.
_SLIVER = 0.05
_FEWEST_TO_KRIGE = 8


def spread_counts(
    gdf: gpd.GeoDataFrame,
    y: Any,
    onto: gpd.GeoDataFrame,
    *,
    trend: str | None = None,
    rasters: Rasters | None = None,
) -> gpd.GeoDataFrame:
    """Spread the counts of polygons, such as their population, to other polygons, and keep the totals.

    The two layers cut each other into pieces. The density in each piece is kriged from the polygons'
    densities, and each polygon's count is shared among its pieces by density times area.

    Args:
        gdf: Polygons in any CRS.
        y: A column's name, or one count per row. Counts need not be whole, but cannot be negative.
        onto: The polygons that get the counts. They must not overlap.
        trend: A formula for the logarithm of the density, in columns of both layers or in `rasters`.
        rasters: As in `Kriging`, such as `{"built": "built_up.tif"}`.

    Returns:
        The column `count`, with the index and geometry of `onto`. It is NaN for a polygon that lies outside
        `gdf`, or partly in a polygon without a count. What lies outside `onto` stays there, with a warning.

    Raises:
        InputError: If a layer does not consist of polygons, a count is negative, or the targets overlap.

    Examples:
        >>> import krimi
        >>> counties = krimi.load_example().regions
        >>> groups = counties.dissolve(counties.index.str[:4], aggfunc={"population": "sum"})
        >>> spread = krimi.kriging.spread_counts(groups, "population", counties)
        >>> round(spread["count"].sum()) == int(counties["population"].sum())
        True
    """
    sources, targets = as_layer(gdf), as_layer(onto)
    if not (len(sources) and len(targets) and has_polygons(sources) and has_polygons(targets)):
        raise InputError("Counts are spread from polygons to polygons. Remove any other or missing shapes.")
    counts = numbers_per_row(sources, y, "y")
    if (is_bad := (counts < 0) | np.isinf(counts)).any():
        raise InputError(
            f"The count is negative or infinite, such as {counts[is_bad][0]:g}, in "
            f"{counted_names(sources.index[is_bad], 'row')}. Correct them, or set them to missing."
        )
    for code in no_data_codes(counts):
        warn(
            f"The count {code:.10g} looks like a code for no data. If it is one, set it to missing.",
            severity="high",
        )
    if sources.crs is not None and not is_planar(sources.crs):
        sources = sources.to_crs(local_projection(sources))
    sources, targets = (
        layer.set_geometry(layer.make_valid()) for layer in (sources, in_crs(targets, sources.crs))
    )
    if (is_flat := (counts > 0) & ~(sources.area > 0).to_numpy()).any():
        raise InputError(
            f"There is a count but no area in {counted_names(sources.index[is_flat], 'row')}. Repair these "
            "polygons, or add their counts to others."
        )
    shapes, source_of, target_of = _pieces(sources, targets)
    area = shapely.area(shapes)
    weights = area * _densities(sources, targets, counts, shapes, source_of, target_of, trend, rasters)
    shares = counts[source_of] * weights / np.bincount(source_of, weights)[source_of]
    is_outside = target_of < 0
    if (outside := np.nansum(shares[is_outside])) > 0:
        warn(
            f"{outside:,.6g} of the total of {np.nansum(counts):,.6g} lie outside the target polygons, in "
            f"{counted_names(sources.index[source_of[is_outside]], 'row')}."
        )
    sums, known, gaps = (
        np.bincount(target_of[~is_outside], values[~is_outside], len(targets))
        for values in (np.nan_to_num(shares), area * ~np.isnan(shares), area * np.isnan(shares))
    )
    if (is_unknown := gaps >= _SLIVER * known).any():
        warn(
            f"No count is known for {counted_names(targets.index[is_unknown], 'target')}, which lie outside "
            "the layer or in polygons without one."
        )
    return with_geometry({"count": np.where(is_unknown, np.nan, sums)}, onto.geometry)


def _pieces(sources: gpd.GeoDataFrame, targets: gpd.GeoDataFrame) -> tuple[np.ndarray, IntArray, IntArray]:
    """The shapes, and the position of each one's source and target; -1 for a part outside all targets."""
    own, others = sources.geometry.to_numpy(), targets.geometry.to_numpy()
    source_of, target_of = targets.sindex.query(own, "intersects", sort=True)
    shapes = shapely.intersection(own[source_of], others[target_of])
    has_area = shapely.area(shapes) > 1e-9 * np.minimum(
        shapely.area(own)[source_of], shapely.area(others)[target_of]
    )
    shapes, source_of, target_of = shapes[has_area], source_of[has_area], target_of[has_area]
    if not len(shapes):
        raise InputError("The two layers do not overlap. Check their CRS.")
    by_source = np.split(shapes, np.searchsorted(source_of, np.arange(1, len(own))))
    covered = np.array([shapely.union_all(pieces) for pieces in by_source])
    summed_areas = np.bincount(source_of, shapely.area(shapes), len(own))
    if (is_doubled := summed_areas > (1 + _SLIVER) * shapely.area(covered)).any():
        raise InputError(
            f"The target polygons overlap within {counted_names(sources.index[is_doubled], 'row')}, so these "
            "counts would go to several. Spread them to each set of separate polygons in turn."
        )
    partly = np.flatnonzero(shapely.area(covered) < (1 - _SLIVER) * shapely.area(own))
    rests = shapely.difference(own[partly], covered[partly])
    return np.r_[shapes, rests], np.r_[source_of, partly], np.r_[target_of, np.full(len(partly), -1)]


def _densities(
    sources: gpd.GeoDataFrame,
    targets: gpd.GeoDataFrame,
    counts: FloatArray,
    shapes: np.ndarray,
    source_of: IntArray,
    target_of: IntArray,
    trend: str | None,
    rasters: Rasters | None,
) -> FloatArray:
    """For each piece, up to a factor for its source."""
    is_counted = np.isfinite(counts) & (sources.area.to_numpy() > 0)
    if np.sum(counts > 0) < _FEWEST_TO_KRIGE:
        warn(f"With fewer than {_FEWEST_TO_KRIGE} positive counts, they are spread by area alone.")
        return np.ones(len(shapes))
    known, density = sources[is_counted], counts[is_counted] / sources.area.to_numpy()[is_counted]
    logs = np.log(density + density[density > 0].min() / 2 * (density == 0).any())
    columns = [name for name in formula_columns(trend, known) if name in known] if trend else []
    if lacking := [name for name in columns if name not in targets and name not in ("x", "y")]:
        raise InputError(
            f"The trend needs {lacking[0]!r} in the target polygons too. Add it, or give a raster."
        )
    inside = targets.filter(columns).iloc[target_of].reset_index(drop=True)
    table = inside.where(
        pd.Series(target_of >= 0), sources[inside.columns].iloc[source_of].reset_index(drop=True), axis=0
    )
    model = Kriging("exponential", trend, rasters=rasters, points_per_area=25).fit(known, logs)
    with collecting_warnings():
        predicted = model.predict(gpd.GeoDataFrame(table, geometry=shapes, crs=sources.crs))
    fallback = np.full(len(sources), logs.mean())
    fallback[is_counted] = logs
    predicted = np.where(np.isnan(predicted), fallback[source_of], predicted)
    return np.exp(np.clip(predicted - fallback[source_of], -30, 30))
