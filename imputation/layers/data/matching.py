"""Bringing another layer to the terms of the fitted one, and finding the fitted rows in it."""

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from krimi.common.arrays import IntArray
from krimi.common.errors import InputError, name_some


def in_common_terms(
    given: gpd.GeoDataFrame, fitted: gpd.GeoDataFrame
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Both in the fitted CRS and with the same categories, without which joining them loses their order."""
    if (given.crs is None) != (fitted.crs is None):
        raise InputError("Only one of this layer and the fitted one has a CRS. Declare it with set_crs().")
    given, fitted = given.copy() if given.crs is None else given.to_crs(fitted.crs), fitted.copy()
    for name, dtype in fitted.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            shared = _shared_categories(given[name], dtype)
            for layer in (given, fitted):
                labels = layer[name].astype(object)
                layer[name] = labels.where(labels.isin(shared.categories)).astype(shared)
    return given, fitted


def _shared_categories(column: pd.Series, fitted: pd.CategoricalDtype) -> pd.CategoricalDtype:
    new = [label for label in column.dropna().unique() if label not in (*fitted.categories, "", " ")]
    if not new:
        return fitted
    if not fitted.ordered:
        return pd.CategoricalDtype([*fitted.categories, *new])
    own = column.dtype
    if isinstance(own, pd.CategoricalDtype) and own.ordered and set(fitted.categories) <= set(own.categories):
        return own
    raise InputError(
        f"The order of the classes of {column.name!r} does not include {name_some(new)}. Correct them, or "
        "make the column an ordered pandas.Categorical of all the classes."
    )


def fitted_rows(given: gpd.GeoDataFrame, fitted: gpd.GeoDataFrame) -> tuple[IntArray, bool]:
    """Each given row's position among the fitted ones or -1, and whether all are there unchanged.

    A row is a fitted one if it has the same place, and the same values or the same label. Counted twice,
    it would be its own closest neighbour.
    """
    boxes = [np.nan_to_num(layer.bounds.to_numpy()) for layer in (given, fitted)]
    # Not exactly the same, since a layer may have come back from another CRS.
    tree, tolerance = KDTree(boxes[1]), 1e-6 * np.ptp(boxes[1], axis=0).max()
    places = [tree.query(box, distance_upper_bound=tolerance)[1] for box in boxes]
    labels = [layer.index.to_flat_index() for layer in (given, fitted)]
    contents = [
        pd.util.hash_pandas_object(pd.DataFrame(layer.drop(columns="geometry")), index=False).to_numpy()
        for layer in (given, fitted)
    ]
    rows = np.full(len(given), -1)
    for criteria in ((places, contents, labels), (places, contents), (places, labels)):
        given_keys, fitted_keys = (zip(*side, strict=True) for side in zip(*criteria, strict=True))
        taken = set(rows)
        free = {key: row for row, key in enumerate(fitted_keys) if row not in taken}
        for row, key in enumerate(given_keys):
            if rows[row] < 0:
                rows[row] = free.pop(key, -1)
    return rows, bool((rows >= 0).all() and (contents[0] == contents[1][rows]).all())
