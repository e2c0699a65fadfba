"""Depth or time as a third coordinate."""

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from krimi.common.arrays import FloatArray
from krimi.common.errors import InputError, counted_names, require_columns, warn
from krimi.kriging.inputs.sample import numbers_per_row

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class ThirdAxis:
    """A column, or `"Z"` for that coordinate of the points. Dates count in days.

    Attributes:
        metres: The distance on the map that is about worth one unit. It only decides which observations are
            neighbours, and where a fit starts.
    """

    name: str
    is_dated: bool = False
    metres: float = 1.0

    @classmethod
    def of(cls, name: str, layer: gpd.GeoDataFrame) -> "ThirdAxis":
        return replace(axis := cls(name), is_dated=axis._read(layer)[1])

    def values(self, layer: gpd.GeoDataFrame) -> FloatArray:
        values, is_dated = self._read(layer)
        if (is_missing := ~np.isfinite(values)).any():
            raise InputError(
                f"The third axis {self.name!r} is missing in "
                f"{counted_names(layer.index[is_missing], 'row')}. Fill it in, or remove them."
            )
        if is_dated != self.is_dated:
            raise InputError(f"{self.name!r} holds dates in one layer and numbers in the other. Convert one.")
        return values

    def uses_z(self, layer: gpd.GeoDataFrame) -> bool:
        is_named = self.name == "Z" or (self.name == "z" and "z" not in layer)
        return is_named and bool(layer.geometry.has_z.any())

    def _read(self, layer: gpd.GeoDataFrame) -> tuple[FloatArray, bool]:
        if self.uses_z(layer):
            return shapely.get_z(layer.geometry.to_numpy()), False
        require_columns(layer, [self.name], "the layer, which the third axis needs")
        column = layer[self.name]
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.start_time
        if column.dtype.kind == "m":
            return (column / _DAY).to_numpy(dtype=float, na_value=np.nan), False
        if column.dtype.kind == "M" or pd.to_numeric(column.astype(object), errors="coerce").isna().all():
            dates = pd.to_datetime(column, errors="coerce", utc=True, format="ISO8601")
            if (is_bad := (dates.isna() & column.notna()).to_numpy()).any():
                raise InputError(
                    f"The third axis {self.name!r} must hold numbers, or dates such as 2024-03-31; not "
                    f"{column[is_bad].iloc[0]!r}. Convert {counted_names(layer.index[is_bad], 'row')}."
                )
            return ((dates - pd.Timestamp(0, tz="UTC")) / _DAY).to_numpy(dtype=float, na_value=np.nan), True
        return numbers_per_row(layer, self.name, "third_axis"), False


def warn_of_unused_z(layer: gpd.GeoDataFrame, axis: ThirdAxis | None, remedy: str) -> None:
    """A Z that is the same everywhere, as many formats write it, says nothing."""
    heights = shapely.get_z(layer.geometry.to_numpy())
    heights = heights[np.isfinite(heights)]
    if len(heights) and np.ptp(heights) and not (axis and axis.uses_z(layer)):
        warn(
            f"The points' Z coordinates, from {heights.min():g} to {heights.max():g}, are not used. {remedy}"
        )
