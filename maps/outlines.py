"""Shapes as the plain coordinates that figures and the report draw."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from krimi.common.arrays import FloatArray, IntArray
from krimi.maps.projection import projected

_LINE_TYPES = (shapely.GeometryType.LINESTRING, shapely.GeometryType.LINEARRING)


@dataclass(frozen=True, eq=False)
class Outlines:
    """The rings, lines and points of a layer, each with the row that it belongs to."""

    rings: dict[int, list[FloatArray]]
    lines: dict[int, list[FloatArray]]
    points: FloatArray
    point_rows: IntArray
    bounds: FloatArray

    @classmethod
    def of(cls, shapes: gpd.GeoSeries, resolution: int = 4000) -> "Outlines":
        """Detail finer than the layer's extent divided by `resolution` is left out."""
        bounds = shapes.total_bounds
        parts, rows = shapely.get_parts(shapes.to_numpy(), return_index=True)
        # Twice, for the multi-part members of a collection.
        parts, members = shapely.get_parts(parts, return_index=True)
        filled = ~shapely.is_empty(parts)
        parts, rows = parts[filled], rows[members][filled]
        parts = shapely.simplify(parts, max(bounds[2:] - bounds[:2]) / resolution)
        types = shapely.get_type_id(parts)
        is_polygon, is_line = types == shapely.GeometryType.POLYGON, np.isin(types, _LINE_TYPES)
        is_point = types == shapely.GeometryType.POINT
        # Holes stay unfilled only if they run against their outer ring.
        rings, polygons = shapely.get_rings(shapely.orient_polygons(parts[is_polygon]), return_index=True)
        return cls(
            rings=_by_row(rings, rows[is_polygon][polygons]),
            lines=_by_row(parts[is_line], rows[is_line]),
            points=shapely.get_coordinates(parts[is_point]),
            point_rows=rows[is_point],
            bounds=bounds,
        )

    def frame(self) -> tuple[float, float, float, float]:
        """West, south, width and height of the view, with room for the symbols of points."""
        sides = self.bounds[2:] - self.bounds[:2]
        longest = float(sides.max()) or 1.0
        padded = np.maximum(sides, longest / 6) + longest * (0.05 if len(self.points) else 0.02)
        west, south = self.bounds[:2] - (padded - sides) / 2
        return float(west), float(south), float(padded[0]), float(padded[1])


def distinct_outlines(layer: gpd.GeoDataFrame, crs: Any, resolution: int) -> tuple[Outlines, IntArray]:
    """The projected outlines of a layer that repeats its shapes, each once, and the number of each row's."""
    keys = layer.geometry.to_wkb().fillna(b"")
    if "region" in layer.columns:
        # Two regions may lie on one point.
        keys = pd.Series(zip(layer["region"], keys, strict=True))
    shape_of_row, _ = pd.factorize(keys)
    first_rows = np.unique(shape_of_row, return_index=True)[1]
    return Outlines.of(projected(layer.iloc[first_rows], crs).geometry, resolution), shape_of_row


def _by_row(curves: np.ndarray, rows: IntArray) -> dict[int, list[FloatArray]]:
    coordinates = shapely.get_coordinates(curves)
    ends = np.cumsum(shapely.get_num_coordinates(curves))
    grouped: dict[int, list[FloatArray]] = {}
    for row, curve in zip(rows.tolist(), np.split(coordinates, ends)[:-1], strict=True):
        grouped.setdefault(row, []).append(curve)
    return grouped
