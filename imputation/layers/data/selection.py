"""Which columns are filled, and which only inform them."""

from collections.abc import Collection, Hashable, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd

from krimi.common.arrays import FloatArray
from krimi.common.errors import InputError, name_some, warn
from krimi.imputation.layers.data.column import FEWEST_VALUES, gaps_of
from krimi.imputation.layers.data.kinds import MOST_CLASSES, class_kind, read_numbers, words_of
from krimi.kriging.transforms.no_data import no_data_codes

SUFFIXES = ("_sd", "_imputed", "_probability", "_lower", "_upper")
_ID_WORDS = {"id", "fid", "oid", "gid", "objectid", "geoid", "polyid", "key", "code", "fips", "fipsno", "ags"}
_ID_WORDS |= {"zip", "postcode", "index"}
_COORDINATE_WORDS = {"x", "y", "lon", "long", "lng", "lat", "longitude", "latitude", "easting", "northing"}
_TIME_WORDS = {"time", "date", "period", "year", "quarter", "month", "week", "day", "wave"}
_DIGITS = "digits as text, which may be codes (name amounts with columns= or --columns)"
_ONE_CLASS = "a single class, so that a blank may mean its absence"
_MOST_PREDICTORS = 30
_MOST_PREDICTORS_WITH_GAPS = 10


def columns_with_gaps(layer: pd.DataFrame, reserved: Collection[Hashable]) -> list[Hashable]:
    """The columns of numbers or classes that lack some values. A warning names the others with gaps."""
    chosen, reasons, coded, constant = [], {}, [], []
    for name, column in layer.drop(columns=list(reserved)).items():
        gaps, read = gaps_of(column), read_numbers(column)
        if not gaps.any():
            coded += [f"{name} ({code:.10g})" for code in no_data_codes(read[0])] if read else []
        elif (~gaps).sum() < FEWEST_VALUES:
            reasons[name] = "fewer than two values"
        elif read is None and class_kind(column) is None:
            are_digits = read_numbers(column, any_text=True) is not None
            reasons[name] = _DIGITS if are_digits else "neither numbers nor a few classes"
        elif read is None and column[~gaps].nunique() == 1:
            reasons[name] = _ONE_CLASS
        elif read is not None and is_id(name, read[0][~gaps]):
            reasons[name] = "ids"
        else:
            chosen.append(name)
            constant += [name] if read and np.ptp(read[0][~gaps]) == 0 and (read[1] == "").all() else []
    for reason in dict.fromkeys(reasons.values()):
        warn(f"Not filled, for holding {reason}: {name_some(n for n in reasons if reasons[n] == reason)}.")
    if constant:
        warn(
            f"All known values of {name_some(constant)} are equal, so every gap gets that value. If a blank "
            "means 0 or no, write that in, or leave the column out."
        )
    advice = "Declare codes for no data with read_regions(missing=) or --layer-missing."
    if not chosen:
        hint = f" These look like codes for no data: {name_some(coded)}. {advice}" if coded else ""
        raise InputError(f"There is nothing to fill: name the columns, or set missing values to NaN.{hint}")
    if coded:
        warn(f"Not filled, though these look like codes for no data: {name_some(coded)}. {advice}")
    return chosen


def time_columns(layer: gpd.GeoDataFrame) -> list[Hashable]:
    """The columns named like a time that tell apart the rows of each place, if most places have several."""
    named = [(name, column) for name, column in layer.items() if _TIME_WORDS & set(words_of(name))]
    if not named:
        return []
    places = pd.factorize(layer.geometry.to_wkb())[0]
    if places.max() >= len(layer) / 2:
        return []
    return [
        name
        for name, column in named
        if column.notna().all() and pd.MultiIndex.from_arrays([places, column.astype(str)]).is_unique
    ]


def useful_predictors(
    layer: pd.DataFrame, filled: Sequence[Hashable], reserved: Collection[Hashable], points: FloatArray
) -> list[Hashable]:
    """The other numeric columns, but for ids and coordinates; of many, those most correlated."""
    added = {f"{name}{suffix}" for name in layer.columns for suffix in SUFFIXES}
    usable = {}
    for name, column in layer.loc[:, ~layer.columns.duplicated(keep=False)].items():
        if name in filled or name in reserved or name in added:
            continue
        if pd.api.types.infer_dtype(column) == "boolean":
            column = column.astype("Float64")
        if (read := read_numbers(column)) is None or np.isinf(read[0]).any():
            continue
        known = ~gaps_of(column) & ~np.isin(read[0], no_data_codes(read[0]))
        values = read[0][known]
        informs = known.mean() >= 0.5 and np.ptp(values) > 0
        if informs and not (is_id(name, values) or _is_coordinate(name, values, points[known])):
            usable[name] = np.where(known, read[0], np.nan)
    ranked = _by_correlation(layer[list(filled)], usable) if usable else []
    with_gaps = [name for name in ranked if np.isnan(usable[name]).any()]
    ranked = [name for name in ranked if name not in with_gaps[_MOST_PREDICTORS_WITH_GAPS:]]
    return [name for name in usable if name in ranked[:_MOST_PREDICTORS]]


def is_id(name: Hashable, values: FloatArray) -> bool:
    """Whole numbers that are named like ids, or that number the rows."""
    distinct = np.unique(values)
    if (distinct != np.round(distinct)).any():
        return False
    if set(words_of(name)[-1:]) & (_ID_WORDS - {"index"}) or str(name).lower() in _ID_WORDS:
        return len(distinct) > min(MOST_CLASSES, len(values) / 3)
    return len(distinct) == len(values) > 10 and np.mean(np.diff(distinct) == np.diff(distinct).min()) > 0.75


def _is_coordinate(name: Hashable, values: FloatArray, points: FloatArray) -> bool:
    design = np.column_stack([np.ones(len(points)), points - points.mean(axis=0)])
    unexplained = np.var(values - design @ np.linalg.lstsq(design, values)[0]) / values.var()
    return len(values) > 8 and unexplained < (0.2 if set(words_of(name)) & _COORDINATE_WORDS else 1e-3)


def _by_correlation(filled: pd.DataFrame, others: dict[Hashable, FloatArray]) -> list[Hashable]:
    """From the strongest rank correlation with any column to fill."""
    ranks = pd.DataFrame(dict(enumerate(others.values()))).rank()
    strengths = np.zeros(len(others))
    for _, column in filled.items():
        read = read_numbers(column)
        target = pd.Series(read[0] if read else pd.factorize(column, sort=True)[0]).mask(gaps_of(column))
        with np.errstate(all="ignore"):
            strengths = np.fmax(strengths, ranks.corrwith(target.rank()).abs().to_numpy())
    names = list(others)
    return [names[at] for at in np.argsort(-strengths, kind="stable")]
