"""Finding the region in which each pair of coordinates lies."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from krimi.common.arrays import FloatArray, IntArray
from krimi.common.errors import InputError

# Generalised coastlines miss harbours by a few kilometres; among small regions that would be too far.
_MAX_SNAP_METRES = 5_000.0
_SNAP_SHARE_OF_WIDTH = 0.1
_SAME_POINT_METRES = 100.0
_METRES_PER_DEGREE = 111_195.0


@dataclass(frozen=True, eq=False)
class Placement:
    """Where some points lie among the regions."""

    rows: IntArray
    """The position of each point's region; -1 outside all of them."""
    snapped_metres: FloatArray
    """How far outside its polygon a point lies; 0 inside."""
    reach_metres: float
    """Up to this distance a point outside is given to the nearest region."""


def place_points(regions: gpd.GeoDataFrame, longitude: FloatArray, latitude: FloatArray) -> Placement:
    """Place WGS 84 coordinates. Where regions overlap or meet, the smaller takes the point, then the first id."""
    shapes = _in_degrees(regions)
    if shapely.total_bounds(shapes)[2] > 181:
        longitude = longitude % 360
    else:
        longitude = np.where(longitude > 180, longitude - 360, longitude)
    points = shapely.points(longitude, latitude)
    tree = shapely.STRtree(shapes)
    areas = shapely.area(shapes)
    rows = np.full(len(points), -1)
    # The regions are the query, since only that side is prepared for fast tests.
    owners, inside = shapely.STRtree(points).query(shapes, predicate="intersects")
    order = np.lexsort((regions.index.argsort().argsort()[owners], areas[owners]))
    placed, first = np.unique(inside[order], return_index=True)
    rows[placed] = owners[order][first]

    reach = _reach(shapes, areas)
    snapped = np.zeros(len(points))
    outside = np.flatnonzero(rows < 0)
    squeeze = np.maximum(np.cos(np.radians(latitude[outside])), 0.01)
    near, candidates = tree.query(points[outside], "dwithin", reach / _METRES_PER_DEGREE / squeeze)
    metres = np.array(
        [
            _metres_between(points[outside[point]], shapes[candidate], squeeze[point])
            for point, candidate in zip(near, candidates, strict=True)
        ]
    )
    for pair in np.argsort(-metres):
        if metres[pair] <= reach:
            rows[outside[near[pair]]] = candidates[pair]
            snapped[outside[near[pair]]] = metres[pair] if areas[candidates[pair]] > 0 else 0.0
    return Placement(rows, snapped, reach)


def _in_degrees(regions: gpd.GeoDataFrame) -> np.ndarray:
    if regions.crs is not None:
        return regions.geometry.to_crs(pyproj.CRS(4326)).to_numpy()
    if (np.abs(regions.total_bounds) > [360, 90, 360, 90]).any():
        raise InputError(
            "The regions have no coordinate system, so quotes cannot be placed in them by longitude and "
            "latitude. Give it with read_regions(..., crs=) (--crs)."
        )
    return regions.geometry.to_numpy()


def _reach(shapes: np.ndarray, areas: FloatArray) -> float:
    if not areas.any():
        return _SAME_POINT_METRES
    squeeze = np.cos(np.radians(shapely.bounds(shapes)[:, [1, 3]].mean(axis=1)))
    width = np.sqrt(np.median((areas * squeeze)[areas > 0])) * _METRES_PER_DEGREE
    return min(_MAX_SNAP_METRES, _SNAP_SHARE_OF_WIDTH * float(width))


def _metres_between(point: shapely.Point, shape: shapely.Geometry, squeeze: float) -> float:
    scaled = shapely.transform(np.array([point, shape]), lambda degrees: degrees * [squeeze, 1.0])
    return float(shapely.distance(*scaled)) * _METRES_PER_DEGREE
