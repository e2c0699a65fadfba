"""Geometry of longitudes and latitudes."""

import numpy as np
import shapely

from krimi.common.arrays import FloatArray

# WGS 84
_EQUATORIAL_RADIUS = 6_378_137.0
_SQUARED_ECCENTRICITY = 6.69437999014e-3


def earth_centred(longitude: FloatArray, latitude: FloatArray) -> FloatArray:
    """Cartesian metres from the centre of the Earth, one row per point."""
    longitude, latitude = np.radians(longitude), np.radians(latitude)
    radius = _EQUATORIAL_RADIUS / np.sqrt(1 - _SQUARED_ECCENTRICITY * np.sin(latitude) ** 2)
    from_axis = radius * np.cos(latitude)
    height = radius * (1 - _SQUARED_ECCENTRICITY) * np.sin(latitude)
    return np.column_stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), height])


def tangent_axes(point: FloatArray) -> FloatArray:
    """The unit vectors east and north at an Earth-centred point, as columns."""
    longitude = np.arctan2(point[1], point[0])
    latitude = np.arctan2(point[2], np.hypot(point[0], point[1]) * (1 - _SQUARED_ECCENTRICITY))
    east = [-np.sin(longitude), np.cos(longitude), 0]
    north = [-np.sin(latitude) * np.cos(longitude), -np.sin(latitude) * np.sin(longitude), np.cos(latitude)]
    return np.column_stack([east, north])


def join_across_antimeridian(shapes: np.ndarray) -> np.ndarray:
    """The shapes with longitudes running on past 180 where that makes them narrower."""
    joined = shapes.copy()
    widths = np.diff(shapely.bounds(shapes)[:, ::2])[:, 0]
    for row in np.flatnonzero(widths > 180):
        shifted = shapely.transform(shapes[row], lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
        if shifted.bounds[2] - shifted.bounds[0] < 180:
            joined[row] = shifted
    return joined


def flatten(shapes: np.ndarray) -> tuple[np.ndarray, FloatArray]:
    """Each shape in an equal-area (sinusoidal) projection around its own meridian, and these meridians."""
    shapes = join_across_antimeridian(shapes)
    meridians = shapely.bounds(shapes)[:, ::2].mean(axis=1)
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    points[:, 0] = (points[:, 0] - meridians[owner]) * np.cos(np.radians(points[:, 1]))
    return shapely.set_coordinates(shapes, points), meridians


def unflatten(points: FloatArray, meridians: FloatArray) -> FloatArray:
    """The longitudes and latitudes of points in the projections of `flatten`."""
    return np.column_stack([meridians + points[:, 0] / np.cos(np.radians(points[:, 1])), points[:, 1]])
