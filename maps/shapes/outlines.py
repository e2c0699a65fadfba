"""Shapes as the plain coordinates that figures and the report draw."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from krimi.common.arrays import FloatArray, IntArray
from krimi.maps.layers import is_outlined
from krimi.maps.shapes.insets import Inset, arranged
from krimi.maps.shapes.projection import metres_on_the_ground

# As shares of the map's longer side: a region too small to show its colour, and the room of a scale bar.
SPECK, _BAR_HEIGHT = 0.006, 0.06
_MOST_SPECKS, _MOST_LABELS = 25, 2000
LABEL_POINTS = 6.5
CAPTIONED_INCHES = 3.5
"""On a smaller map, insets have no room for a caption."""


class ScaleBar(NamedTuple):
    x: float
    y: float
    length: float
    text: str


@dataclass(frozen=True, eq=False)
class Outlines:
    """The rings, lines and points of a layer, each with the row that it belongs to."""

    parts: gpd.GeoSeries
    """Single polygons, lines and points as they lie on the page, indexed by row."""
    insets: list[Inset]
    outlined: bool

    @classmethod
    def of(
        cls, layer: gpd.GeoDataFrame, crs: Any = None, resolution: int = 4000, insets: bool = True
    ) -> "Outlines":
        """Project a layer. Detail finer than its extent divided by `resolution` is left out."""
        parts, rows = shapely.get_parts(layer.geometry.to_numpy(), return_index=True)
        # Twice, for the multi-part members of a collection.
        parts, members = shapely.get_parts(parts, return_index=True)
        filled = ~shapely.is_empty(parts)
        rows = rows[members][filled]
        shown, boxes = arranged(
            gpd.GeoDataFrame(geometry=parts[filled], index=rows, crs=layer.crs), crs, insets
        )
        bounds = shown.total_bounds
        return cls(shown.simplify(max(bounds[2:] - bounds[:2]) / resolution), boxes, is_outlined(layer))

    @cached_property
    def rings(self) -> dict[int, list[FloatArray]]:
        polygons, rows = self._of_type(shapely.GeometryType.POLYGON)
        # Holes stay unfilled only if they run against their outer ring.
        rings, owners = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
        return _by_row(rings, rows[owners])

    @cached_property
    def lines(self) -> dict[int, list[FloatArray]]:
        return _by_row(*self._of_type(shapely.GeometryType.LINESTRING, shapely.GeometryType.LINEARRING))

    @cached_property
    def points(self) -> FloatArray:
        return shapely.get_coordinates(self._of_type(shapely.GeometryType.POINT)[0])

    @property
    def point_rows(self) -> IntArray:
        return self._of_type(shapely.GeometryType.POINT)[1]

    @cached_property
    def bounds(self) -> FloatArray:
        boxes = np.array([self.parts.total_bounds, *(inset.bounds for inset in self.insets)])
        return np.concatenate([boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)])

    @property
    def longest(self) -> float:
        return float(max(self.bounds[2:] - self.bounds[:2])) or 1.0

    def frame(self) -> tuple[float, float, float, float]:
        """West, south, width and height of the view, with room for the symbols of points and a scale bar."""
        sides = self.bounds[2:] - self.bounds[:2]
        padded = np.maximum(sides, self.longest / 6) + self.longest * (0.05 if len(self.points) else 0.02)
        west, south = self.bounds[:2] - (padded - sides) / 2
        below = max(south - self.scale_bar.y + 0.01 * self.longest, 0) if self.scale_bar else 0
        return float(west), float(south - below), float(padded[0]), float(padded[1] + below)

    @cached_property
    def scale_bar(self) -> ScaleBar | None:
        """In a free lower corner, or below the map. None without a CRS, or where the scale varies much."""
        per_unit = metres_on_the_ground(self.parts.crs, self.bounds)
        if per_unit is None:
            return None
        most = self.longest * per_unit / 5
        metres = max(
            step for first in (1, 2, 5) if (step := first * 10 ** math.floor(math.log10(most))) <= most
        )
        west, south, east, _ = self.bounds
        length, height = metres / per_unit, _BAR_HEIGHT * self.longest
        text = f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"
        taken = np.append(self.parts.to_numpy(), [shapely.box(*inset.bounds) for inset in self.insets])
        for x in (east - length, west):
            room = shapely.box(x - height / 2, south, x + length + height / 2, south + 1.2 * height)
            if not shapely.intersects(taken, room).any():
                return ScaleBar(x, south, length, text)
        return ScaleBar(east - length, south - height, length, text)

    def specks(self) -> dict[int, FloatArray]:
        """The middles of the few regions, such as city states, that are too small to show their colour."""
        areas = pd.Series(shapely.area(self.parts.to_numpy()), self.parts.index).groupby(level=0).sum()
        small = areas.index[(areas > 0) & (areas < (SPECK * self.longest) ** 2)]
        if not 0 < len(small) <= min(_MOST_SPECKS, len(areas) / 4):
            return {}
        return dict(zip(small, shapely.get_coordinates(self._largest_parts()[small].centroid), strict=True))

    def label_places(self, names: list[str], inches: float) -> dict[int, FloatArray]:
        """Where names fit without overlapping, on a map of this size; large regions come first.

        A region that has an inset to itself is named in its caption.
        """
        # The margins of a figure make its map a little smaller than planned.
        letter = 1.1 * self.longest * LABEL_POINTS / (72 * inches)
        captioned = [
            inset.rows[0] for inset in self.insets if len(inset.rows) == 1 and inches > CAPTIONED_INCHES
        ]
        shapes, taken = self._largest_parts().drop(captioned), np.empty((0, 4))
        places, (west, _, across, _) = {}, self.frame()
        for row, shape in shapes.iloc[:_MOST_LABELS].items():
            place = _middle(shape)
            if shape.area < (2 * SPECK * self.longest) ** 2:
                place = place + np.array([0, 1.2 * letter])
            width = sum(
                1 if character >= "\u2e80" else 0.7 if character.isupper() else 0.58
                for character in names[row]
            )
            half = letter * np.array([width / 2 + 0.1, 0.6])
            place[0] = np.clip(place[0], west + half[0], west + across - half[0])
            if not ((taken[:, :2] < place + half) & (taken[:, 2:] > place - half)).all(axis=1).any():
                places[row], taken = place, np.vstack([taken, [*(place - half), *(place + half)]])
        return places

    def _of_type(self, *types: shapely.GeometryType) -> tuple[np.ndarray, IntArray]:
        chosen = self.parts[np.isin(shapely.get_type_id(self.parts.to_numpy()), types)]
        return chosen.to_numpy(), chosen.index.to_numpy()

    def _largest_parts(self) -> gpd.GeoSeries:
        ordered = self.parts.iloc[np.argsort(-shapely.area(self.parts.to_numpy()), kind="stable")]
        return ordered[~ordered.index.duplicated()].set_crs(None, allow_override=True)


def distinct_shapes(layer: gpd.GeoDataFrame) -> tuple[gpd.GeoDataFrame, IntArray]:
    """The first row of each shape of a layer that repeats its shapes, and the number of each row's."""
    keys = layer.geometry.to_wkb().fillna(b"")
    if "region" in layer.columns:
        # Two regions may lie on one point.
        keys = pd.Series(zip(layer["region"], keys, strict=True))
    shape_of_row, _ = pd.factorize(keys)
    return layer.iloc[np.unique(shape_of_row, return_index=True)[1]], shape_of_row


def _middle(shape: shapely.Geometry) -> FloatArray:
    """Where a polygon is widest, unless its centroid has nearly as much room."""
    if not (shape.area and shape.is_valid):
        return shapely.get_coordinates(shape.representative_point() if not shape.area else shape.centroid)[0]
    radius, centroid = shapely.maximum_inscribed_circle(shape), shape.centroid
    roomy = shape.contains(centroid) and shape.boundary.distance(centroid) > 0.7 * radius.length
    return shapely.get_coordinates(centroid if roomy else radius)[0]


def _by_row(curves: np.ndarray, rows: IntArray) -> dict[int, list[FloatArray]]:
    coordinates = shapely.get_coordinates(curves)
    ends = np.cumsum(shapely.get_num_coordinates(curves))
    grouped: dict[int, list[FloatArray]] = {}
    for row, curve in zip(rows.tolist(), np.split(coordinates, ends)[:-1], strict=True):
        grouped.setdefault(row, []).append(curve)
    return grouped
