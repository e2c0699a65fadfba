"""Layers of regions: one polygon or point for each text id."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from krimi.common.errors import InputError, concerning, counted, name_some, warn
from krimi.common.files import PathLike
from krimi.common.labels.columns import (
    Columns,
    find_column,
    has_geometry,
    key_column,
    listed,
    name_rows,
    require_distinct_columns,
    set_aside,
)
from krimi.common.labels.ids import as_ids, as_text
from krimi.common.reading.features import FEATURE_NUMBER, KEY, as_stored
from krimi.common.reading.selection import Selection, conditions, selected
from krimi.common.reading.sources import source_name
from krimi.spatial.crs import known_crs
from krimi.spatial.layer_files import read_layer
from krimi.spatial.validity import with_valid_geometry

IDS = "krimi_ids"
"""The entry of the regions' `attrs` that says what the index is if nobody chose it: one of the next three."""
ROW_NUMBERS, FEATURE_NUMBERS, FEATURE_IDS = "row numbers", "feature numbers", "feature ids"


def read_regions(
    source: PathLike | gpd.GeoDataFrame,
    id: Columns | None = None,
    *,
    layer: str | None = None,
    crs: Any = None,
    where: Selection = None,
    exclude: Selection = None,
    missing: Any = None,
    dissolve: bool = False,
    encoding: str | None = None,
) -> gpd.GeoDataFrame:
    """Read a layer of polygons or points, indexed by text ids. Invalid polygons are repaired, with a warning.

    Args:
        source: A shapefile, GeoPackage, GeoJSON, TopoJSON, GeoParquet or FlatGeobuf file, a zip archive of
            one, or a GeoDataFrame.
        id: The column that identifies a region, or several that do so together. By default a GeoDataFrame's
            own index, else a column called `region` or `id`, else the feature ids of a GeoJSON file or
            a GeoPackage, else the row numbers from 0.
        layer: Which layer to read, if the file has several.
        crs: The coordinate system that the coordinates are in, if the file lacks it or states it wrongly.
        where: Keep the features with these values: `{"country": "US"}`, `{"code": ["09*", "08*"]}`.
        exclude: Leave out the features with these values.
        missing: Values of numeric columns that stand for a gap, such as -9999.
        dissolve: Merge the features that share an id.
        encoding: The code page of a shapefile that does not state it.

    Returns:
        The features, with the ids as an index named `region`.

    Raises:
        InputError: If the file is damaged or too large, an id is repeated, or a geometry is missing.

    Examples:
        >>> import krimi
        >>> regions = krimi.read_regions(krimi.shapefiles.georgia(), where={"poverty": ">30"})
        >>> regions.index.name, bool(regions["poverty"].min() > 30)
        ('region', True)
    """
    with concerning(source_name(source)):
        features = source if isinstance(source, pd.DataFrame) else read_layer(source, layer, encoding)
        _require_layer(features)
        features = _with_crs(features, crs)
        if id is not None and features.index.name in listed(id) and features.index.name not in features:
            features = features.reset_index()
        features = features[selected(features, conditions(where, exclude))].copy()
        key, kind = features.attrs.pop(KEY, None), None
        if id is not None:
            features.attrs.pop(IDS, None)
        if id is None and not has_own_index(source if isinstance(source, pd.DataFrame) else features):
            id = _id_column(features, ("region", "id"))
            if id in (None, key) and key and features[key].notna().all() and features[key].is_unique:
                id, kind = key, FEATURE_NUMBERS if key == FEATURE_NUMBER else FEATURE_IDS
            if id is None and not isinstance(source, pd.DataFrame):
                features = features.reset_index(drop=True)
        if id is not None:
            ids = key_column(features, id, "the layer")
            if (nameless := ids.isna().to_numpy()).any() and not nameless.all():
                warn(
                    f"Left out {counted(int(nameless.sum()), 'feature')} without an id in "
                    f"{name_some(listed(id))}: {name_rows(ids.index[nameless])}."
                )
                features, ids = features[~nameless], ids[~nameless]
            features = features.set_axis(pd.Index(ids, name="region"))
        features = _with_gaps(features.drop(columns=key) if key == FEATURE_NUMBER else features, missing)
        regions = check_regions(_dissolved(features) if dissolve else features)
    regions.attrs |= {IDS: kind} if kind else {}
    return regions


def check_regions(regions: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A copy with unique text ids as its index, named `region`, and with valid geometry.

    A layer that is indexed by mere row numbers takes its ids from a column `region`, if it has one.
    """
    _require_layer(regions)
    column = None if has_own_index(regions) else _id_column(regions, ("region",))
    ids = as_ids(regions.index.to_flat_index().to_series() if column is None else regions[column])
    if (nameless := ids.isna().to_numpy()).any():
        raise InputError(
            f"The id is blank in {name_rows(pd.Index(np.flatnonzero(nameless)))} of the regions. "
            "Fill it in, or choose another column with id= (--id)."
        )
    checked = regions.copy()
    checked.index = pd.Index(ids, name="region")
    if column is None and not has_own_index(regions) and regions.index.isin(range(len(regions))).all():
        checked.attrs[IDS] = ROW_NUMBERS
    elif regions.index.name != "region":
        checked.attrs.pop(IDS, None)
    _require_unique_ids(checked)
    # A column of the index's name would make every later groupby and export ambiguous.
    if "region" in checked and as_ids(checked["region"]).tolist() == ids.tolist():
        checked = checked.drop(columns="region")
    return with_valid_geometry(set_aside(checked, ["region"]))


def identifying_columns(regions: gpd.GeoDataFrame) -> list[Any]:
    """The columns of text or whole numbers that have another value for every region."""
    columns = []
    for label, values in regions.drop(columns=regions.geometry.name).items():
        kind = pd.api.types.infer_dtype(values)
        whole = kind == "integer" or (kind == "floating" and (values % 1 == 0).all())
        if (whole or kind in ("string", "categorical")) and values.notna().all() and values.is_unique:
            columns.append(label)
    return columns


def _require_layer(layer: Any) -> None:
    if not has_geometry(layer):
        raise InputError(
            f"The regions must be a GeoDataFrame with a geometry column, not {type(layer).__name__}. "
            "Read a layer with read_regions, and add a table's columns to it with join_attributes."
        )
    if len(layer) == 0:
        raise InputError("The layer has no features. Check the file and the selection of features.")
    require_distinct_columns(layer, "layer")


def has_own_index(layer: gpd.GeoDataFrame) -> bool:
    """False for whole numbers without a name, which may be mere row numbers."""
    return layer.index.name is not None or not pd.api.types.is_integer_dtype(layer.index)


def _id_column(layer: gpd.GeoDataFrame, names: tuple[str, ...]) -> Any | None:
    labels = [label for name in names if (label := find_column(layer.columns, name)) is not None]
    # A column `region` with a few values names larger areas; with a few repeats, it is an id with a fault.
    return next((label for label in labels if 2 * as_ids(layer[label]).nunique() > len(layer)), None)


def _require_unique_ids(regions: gpd.GeoDataFrame) -> None:
    if regions.index.is_unique:
        return
    repeated = regions.index[regions.index.duplicated()].unique()
    others = identifying_columns(regions)
    raise InputError(
        f"Duplicate region ids: several features have the id {name_some(repeated)}. Choose a column that is "
        f"unique with id= (--id){f', such as {name_some(others, 4)}' if others else ''}; select features "
        "with where=; or, if they are parts of one region, merge them with dissolve=True (--dissolve)."
    )


def _with_crs(layer: gpd.GeoDataFrame, crs: Any) -> gpd.GeoDataFrame:
    if crs is not None:
        stated = known_crs(crs)
        if layer.crs is not None and not stated.equals(layer.crs, ignore_axis_order=True):
            warn(
                f"The layer says that it is in {layer.crs.name}; its coordinates are taken as {stated.name}."
            )
        layer = layer.set_crs(stated, allow_override=True)
    if layer.crs is not None and layer.crs.is_geographic:
        west, south, east, north = np.abs(layer.total_bounds)
        if max(west, east) > 361 or max(south, north) > 91:
            raise InputError(
                f"The layer is said to be in degrees ({layer.crs.name}), but its coordinates reach "
                f"{east:,.0f}, {north:,.0f}. Give its true coordinate system with crs= (--crs)."
            )
    return layer


def _with_gaps(layer: gpd.GeoDataFrame, missing: Any) -> gpd.GeoDataFrame:
    marks = listed(missing)
    if not marks:
        return layer
    numbers = as_stored(pd.to_numeric(pd.Series(marks), errors="coerce").dropna().to_numpy(dtype=float))
    layer = layer.copy()
    for label, values in layer.drop(columns=layer.geometry.name).items():
        if pd.api.types.is_any_real_numeric_dtype(values):
            layer[label] = values.mask(values.isin(numbers))
        elif pd.api.types.is_string_dtype(values):
            gaps = values.isin([as_text(mark) for mark in marks])
            layer[label] = values.mask(gaps)
            # A mark such as n/a is why a column of numbers was stored as text.
            if gaps.any() and layer[label].dropna().str.fullmatch(r"-?(?:0|[1-9]\d*)(?:\.\d+)?").all():
                layer[label] = layer[label].astype(float)
    return layer


def _dissolved(features: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """One feature for each id. A value on which the parts disagree is neither summed nor picked."""
    features = with_valid_geometry(features)
    attributes = features.drop(columns=features.geometry.name)
    parts = attributes.groupby(level=0, sort=False)
    # Lists cannot be counted as they are.
    as_counted = attributes.apply(lambda values: as_ids(values) if values.dtype == object else values)
    disagree = as_counted.groupby(level=0, sort=False).nunique() > 1
    if disagree.to_numpy().any():
        warn(
            f"The parts of {name_some(disagree.index[disagree.any(axis=1)])} differ in "
            f"{name_some(disagree.columns[disagree.any()])}, which are left blank there. "
            "Join such values with join_attributes (--join)."
        )
    shapes = features.geometry.groupby(level=0, sort=False).agg(shapely.union_all)
    return gpd.GeoDataFrame(parts.first().mask(disagree), geometry=shapes.to_numpy(), crs=features.crs)
