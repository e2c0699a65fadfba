"""What a coordinate reference system means for distances."""

import numpy as np
import pyproj

from krimi.common.arrays import FloatArray
from krimi.common.errors import InputError

LONGITUDE_LATITUDE = "EPSG:4326"
# World maps whose scale changes so much with latitude that their metres are not distances.
_STRETCHED = ("Mercator", "Popular Visualisation", "Equidistant Cylindrical", "Miller", "Lambert Cylindrical")


def is_planar(crs: pyproj.CRS) -> bool:
    """Whether distances can be measured on the map."""
    if crs.is_compound:
        return is_planar(crs.sub_crs_list[0])
    if crs.is_bound and crs.source_crs is not None:
        return is_planar(crs.source_crs)
    projection = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
    return not (crs.is_geographic or projection.startswith(_STRETCHED))


def metres_per_unit(crs: pyproj.CRS | None) -> float:
    """The length of a planar CRS's unit."""
    return crs.axis_info[0].unit_conversion_factor if crs is not None and crs.axis_info else 1.0


def require_plausible_units(crs: pyproj.CRS, bounds: FloatArray) -> None:
    """Raise if the coordinates are degrees labelled as metres, or the reverse."""
    west, south, east, north = bounds
    margin = 1.001
    fit_degrees = max(abs(west), abs(east)) <= 360 * margin and max(abs(south), abs(north)) <= 90 * margin
    extent = f"x from {west:.6g} to {east:.6g}, y from {south:.6g} to {north:.6g}"
    if crs.is_geographic and not fit_degrees:
        swapped = np.abs(bounds).max() <= 180
        raise InputError(
            f"The CRS {crs.name!r} is in degrees, but the coordinates cannot be ({extent}). "
            + (
                "Longitude and latitude seem to be swapped: x must be the longitude."
                if swapped
                else "They look like metres: declare the right CRS with set_crs(..., allow_override=True)."
            )
        )
    if crs.is_projected and fit_degrees and metres_per_unit(crs) <= 1:
        raise InputError(
            f"The CRS {crs.name!r} is in units of {crs.axis_info[0].unit_name}, but the coordinates look "
            f"like degrees ({extent}). Declare the right one with set_crs(4326, allow_override=True); for a "
            "site that is really this small, remove the CRS."
        )


def known_crs(crs: object) -> pyproj.CRS:
    """The coordinate system that a user names."""
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"Unknown coordinate system {crs!r}. Give a code such as 'EPSG:25832'.") from error
