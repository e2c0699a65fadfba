"""Evenly spread points that stand for a shape in averages over it."""

import numpy as np
import shapely

from krimi.common.arrays import FloatArray, IntArray

_REFINEMENTS = 4
_MOST_CANDIDATES = 1_000_000


def spread_points(shapes: np.ndarray, n: int) -> tuple[FloatArray, IntArray]:
    """About `n` points of equal weight in each planar shape, and the position of the shape that owns each."""
    points = [_points_of(shape, n) for shape in shapes]
    return np.concatenate(points), np.repeat(np.arange(len(shapes)), [len(own) for own in points])


def _points_of(shape: shapely.Geometry, n: int) -> FloatArray:
    if shape.area > 0:
        spacing = np.sqrt(shape.area / n)
        for _ in range(_REFINEMENTS):
            points = _lattice_inside(shape, spacing)
            if len(points) >= 0.7 * n:
                return points
            spacing /= 1.3
        return points if len(points) else shapely.get_coordinates(shape.representative_point())
    if shape.geom_type in ("LineString", "MultiLineString") and shape.length > 0:
        along = shapely.line_interpolate_point(shape, (np.arange(n) + 0.5) / n, normalized=True)
        return shapely.get_coordinates(along)
    return shapely.get_coordinates(shape)


def _lattice_inside(shape: shapely.Geometry, spacing: float) -> FloatArray:
    corner, opposite = np.reshape(shape.bounds, (2, 2))
    step = (opposite - corner) / np.maximum(np.round((opposite - corner) / spacing), 1)
    inside = [np.empty((0, 2))]
    # Part by part, so that the sea between far-flung islands is not searched.
    for part in shapely.get_parts(shape):
        low, high = (np.reshape(part.bounds, (2, 2)) - corner) / step - 0.5
        if part.area > 0 and np.prod(high - low + 1) <= _MOST_CANDIDATES:
            columns, rows = (np.arange(np.ceil(low[axis]), np.floor(high[axis]) + 1) for axis in (0, 1))
            cells = np.column_stack([np.tile(columns, len(rows)), np.repeat(rows, len(columns))])
            candidates = corner + (cells + 0.5) * step
            inside.append(candidates[shapely.contains_xy(part, *candidates.T)])
    return np.concatenate(inside)
