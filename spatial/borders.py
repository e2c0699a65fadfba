"""Which polygons touch, and along how many metres."""

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from krimi.common.arrays import FloatArray, IntArray
from krimi.common.errors import InputError, name_some
from krimi.spatial.crs import LONGITUDE_LATITUDE, metres_per_unit
from krimi.spatial.locations import Space
from krimi.spatial.sphere import join_across_antimeridian

_METRES_PER_DEGREE = 111_195.0
_DEFAULT_GAP_PER_REGION_WIDTH = 1e-5
# Around a shared corner, the boundary runs within the tolerance for a few times its length.
_CORNER_LENGTH_IN_TOLERANCES = 20


def touching_pairs(
    regions: gpd.GeoDataFrame, space: Space, tolerance: float | None, *, measure: bool
) -> tuple[IntArray, IntArray, FloatArray]:
    """The positions of polygons within `tolerance` metres of each other, each pair once, and a weight.

    The weight is 1, or with `measure` the length of the shared border (0 at a corner). Shapes are compared,
    not vertices, and in their own CRS: reprojection bends a straight edge away from a corner that lies on it.
    """
    shapes = shapely.make_valid(regions.geometry.to_numpy())
    if (flat := shapely.area(shapes) == 0).any():
        raise InputError(
            f"Only polygons have borders, and {name_some(regions.index[flat])} have no area. "
            "Use kind='knn' or kind='distance'."
        )
    in_degrees = regions.crs is not None and regions.crs.is_geographic
    if in_degrees:
        shapes = shapely.make_valid(join_across_antimeridian(regions.geometry.to_numpy()))
    unit = _METRES_PER_DEGREE if in_degrees else metres_per_unit(regions.crs)
    gap = tolerance / unit if tolerance is not None else _default_gap(shapes)
    owner = np.arange(len(shapes))
    turn = _width_of_world(regions, space)
    if turn is not None and np.ptp(shapely.bounds(shapes)[:, ::2]) >= turn - gap:
        shapes = np.concatenate([shapes, shapely.transform(shapes, lambda xy: xy + np.array([turn, 0]))])
        owner = np.tile(owner, 2)
    first, second = shapely.STRtree(shapes).query(shapes[: len(regions)], predicate="dwithin", distance=gap)
    keep = (first < second) & (first != owner[second])
    first, second = first[keep], second[keep]
    weights = _border_lengths(shapes, first, second, gap, space) if measure else np.ones(len(first))
    pairs, inverse = np.unique(np.sort([first, owner[second]], axis=0), axis=1, return_inverse=True)
    totals = np.bincount(inverse.ravel(), weights).astype(float)
    return pairs[0], pairs[1], totals if measure else np.sign(totals)


def nearest_regions(regions: gpd.GeoDataFrame, space: Space, rows: IntArray) -> IntArray:
    """For each of `rows`, the position of the other region whose outline is nearest."""
    shapes = regions.geometry.to_numpy()
    lengths = shapely.length(shapes)
    # Long straight edges get vertices of their own, since only vertices are compared.
    shapes = shapely.segmentize(shapes, np.where(lengths > 0, lengths / 200, 1))
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    points = space.embed(*points.T)
    tree = KDTree(points)
    nearest = []
    for row in rows:
        own = points[owner == row]
        probes = own[:: max(1, len(own) // 200)]
        distance, found = tree.query(probes, k=len(own) + 1)
        nearest.append(owner[found].flat[np.where(owner[found] == row, np.inf, distance).argmin()])
    return np.array(nearest)


def _default_gap(shapes: np.ndarray) -> float:
    return float(_DEFAULT_GAP_PER_REGION_WIDTH * np.sqrt(np.median(shapely.area(shapes))))


def _width_of_world(regions: gpd.GeoDataFrame, space: Space) -> float | None:
    if space.is_planar:
        return None
    quarter = gpd.GeoSeries.from_xy([0, 90], [0, 0], crs=LONGITUDE_LATITUDE).to_crs(regions.crs)
    return float(4 * abs(quarter.x.iloc[1] - quarter.x.iloc[0]))


def _border_lengths(
    shapes: np.ndarray, first: IntArray, second: IntArray, gap: float, space: Space
) -> FloatArray:
    outlines = shapely.boundary(shapely.buffer(shapes, 0))
    exact = shapely.intersection(outlines[first], outlines[second])
    near = shapely.intersection(outlines[first], shapely.buffer(shapes, gap, quad_segs=1)[second])
    only_near = shapely.length(near) - shapely.length(exact) > _CORNER_LENGTH_IN_TOLERANCES * gap
    lines, pair = shapely.get_parts(np.where(only_near, near, exact), return_index=True)
    points, line = shapely.get_coordinates(lines, return_index=True)
    steps = np.linalg.norm(np.diff(space.embed(*points.T), axis=0), axis=1) * (line[1:] == line[:-1])
    return np.bincount(pair[line[1:]], weights=steps, minlength=len(first)).astype(float)
