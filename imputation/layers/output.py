"""Filled cells as columns of the user's layer."""

from collections.abc import Hashable, Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from krimi.common.arrays import BoolArray, FloatArray
from krimi.imputation.layers.data.column import gaps_of
from krimi.imputation.layers.data.kinds import CLASS_KINDS, holds_numbers, read_numbers
from krimi.imputation.layers.filled import Filled, is_averaged


def added_names(layer: pd.DataFrame, kinds: Mapping[Hashable, str], intervals: bool) -> list[str]:
    names = []
    for name, kind in kinds.items():
        numeric = kind not in CLASS_KINDS or holds_numbers(layer[name])
        averaged = kind not in CLASS_KINDS or (kind == "binary" and numeric and _is_zero_or_one(layer[name]))
        limits = intervals and (averaged or kind == "ordinal")
        suffixes = {
            "sd": numeric,
            "imputed": True,
            "probability": not averaged,
            "lower": limits,
            "upper": limits,
        }
        names += [f"{name}_{suffix}" for suffix, is_added in suffixes.items() if is_added]
    return names


def added_columns(layer: pd.DataFrame, kinds: Mapping[Hashable, str], filled: Filled) -> dict[str, Any]:
    """All that could be added; `added_names` chooses among them."""
    added: dict[str, Any] = {}
    for at, name in enumerate(kinds):
        column, classes = layer[name], filled.classes_of(at)
        gaps = gaps_of(column) & ~np.isnan(filled.mean[:, at])
        added |= {f"{name}_sd": np.where(gaps, filled.sd[:, at], 0), f"{name}_imputed": gaps}
        if filled.probability is not None and filled.lower is not None and filled.upper is not None:
            added[f"{name}_probability"] = np.where(gaps, filled.probability[:, at], 1)
            for suffix, limits in (("lower", filled.lower), ("upper", filled.upper)):
                added[f"{name}_{suffix}"] = _merged(column, gaps, limits[:, at], classes)
    return added


def with_values(
    layer: gpd.GeoDataFrame, kinds: Mapping[Hashable, str], filled: Filled, draw: int | None = None
) -> gpd.GeoDataFrame:
    """A copy whose gaps hold one draw, or else the means and the likeliest classes."""
    result = layer.copy()
    for at, (name, kind) in enumerate(kinds.items()):
        values, classes = (filled.mean if draw is None else filled.draws[draw])[:, at], filled.classes_of(at)
        if (gaps := gaps_of(layer[name]) & ~np.isnan(values)).any():
            averaged = draw is None and is_averaged(classes, kind)
            result[name] = _merged(layer[name], gaps, values, None if averaged else classes)
    return result


def _is_zero_or_one(column: pd.Series) -> bool:
    return bool(column.dropna().isin([0, 1]).all())


def _merged(column: pd.Series, gaps: BoolArray, values: FloatArray, classes: pd.Index | None) -> Any:
    """Classes keep the column's type; numbers become floats."""
    if classes is None:
        read = read_numbers(column, any_text=True)
        assert read is not None
        return np.where(gaps, values, read[0])
    labels = classes.take(values[gaps].astype(int))
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.add_categories(pd.Index(list(labels.unique())).difference(column.cat.categories))
    elif gaps.all():
        return labels.array
    merged = column.array.copy()
    merged[gaps] = labels.to_numpy()
    return merged
