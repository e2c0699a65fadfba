"""From the tables that users hand over to flat layers with geometry."""

import re
from collections import Counter
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from krimi.common.errors import InputError, counted, name_some, require_choice, require_columns, warn
from krimi.common.labels.columns import has_geometry
from krimi.common.labels.ids import as_ids, map_distinct, match_ids
from krimi.maps.formats.fields import distinct_names
from krimi.spatial.regions import has_own_index

_MOST_OUTLINED = 3000
_NAME_COLUMNS = ("name", "region_name", "name_en", "nom", "nombre", "nome", "naam", "gen", "areaname")
# Such as prov_name, NAME_2, NOM_DEPT, LAD21NM, DEN_UTS and ADM2_EN.
_NAME_LIKE = re.compile(
    r"(?<!var)(?<!file)(?<!nl_)name|^nom(bre|e)?_|naam|navn|^nm_|nm$|^den_|^adm\d_[a-z]{2}$"
)


def flat_table(table: Any, regions: gpd.GeoDataFrame | None = None) -> pd.DataFrame:
    """A copy with text column names and the index as its first columns, joined to `regions` if given.

    `table` is a data frame, a series, or a result that has `.levels`.
    """
    if isinstance(table, pd.Series) and not isinstance(table, gpd.GeoSeries):
        table = table.to_frame("value" if table.name is None else table.name)
    elif not isinstance(table, pd.DataFrame):
        given, table = table, getattr(table, "levels", None)
        if not isinstance(table, pd.DataFrame):
            raise InputError(f"Expected a GeoDataFrame or a table of levels, not {type(given).__name__}.")
    if not len(table):
        raise InputError("The table has no rows, so there is nothing to show. Check the selection.")
    if regions is not None and "region" not in (*table.columns, *table.index.names):
        table = table.rename_axis([*table.index.names[:-1], "region"])
    flat = _index_as_columns(table)
    return flat if regions is None else _join(flat, regions)


def flat_layer(table: Any, regions: gpd.GeoDataFrame | None = None) -> gpd.GeoDataFrame:
    """`flat_table`, for outputs that need geometry."""
    flat = flat_table(table, regions)
    if not has_geometry(flat):
        raise InputError("The table has no geometry. Pass regions=, the GeoDataFrame indexed by its ids.")
    if not drawable(flat).any():
        raise InputError("Every geometry of the layer is empty. Read the layer with its shapes.")
    return flat


def drawable(layer: gpd.GeoDataFrame) -> pd.Series:
    return ~(layer.geometry.isna() | layer.geometry.is_empty)


def shape_kind(layer: gpd.GeoDataFrame) -> str:
    """`Polygon`, `Line` or `Point`: what most of the features are."""
    dimensions = shapely.get_dimensions(layer.geometry.to_numpy())
    return ("Point", "Line", "Polygon")[np.bincount(dimensions[dimensions >= 0]).argmax()]


def is_outlined(layer: pd.DataFrame) -> bool:
    """Whether to draw borders, which would hide the colours of very many shapes or of a kriged grid."""
    is_grid = "cell" in layer.columns and any(str(column).endswith("mean") for column in layer.columns)
    return len(layer) <= _MOST_OUTLINED and not is_grid


def periods_of(frame: pd.DataFrame) -> list[Any]:
    """The periods of a table that repeats its regions, in order; empty if it does not."""
    if "period" not in frame.columns or "region" not in frame.columns or frame["region"].is_unique:
        return []
    return list(frame["period"].dropna().unique())


def one_period(frame: pd.DataFrame, period: Any = None) -> tuple[pd.DataFrame, str | None]:
    """The rows of `period`, by default the last, and its name."""
    names = [str(name) for name in periods_of(frame)]
    if period is None and not names:
        return frame, None
    if "period" not in frame.columns:
        raise InputError("There is only one period. Leave out period=.")
    chosen = names[-1] if period is None else str(period)
    require_choice(chosen, frame["period"].astype(str).unique(), "period")
    return frame[frame["period"].astype(str) == chosen], chosen


def time_as_period(frame: gpd.GeoDataFrame, time: Any) -> gpd.GeoDataFrame:
    """A layer with a row for each place and `time`, as regions in periods. A place is a geometry."""
    if not isinstance(time, str) or time not in frame.columns:
        return frame
    places = pd.factorize(frame.geometry.to_wkb())[0] + 1
    frame = frame.assign(period=frame[time], region=places.astype(str))
    return frame.sort_values("period", kind="stable").reset_index(drop=True)


def unchosen_periods(frame: pd.DataFrame, period: Any) -> str:
    """What a figure of the last period says about the others, unless that period was asked for."""
    periods = periods_of(frame)
    if period is not None or not periods:
        return ""
    return f"This is the last of {len(periods)} periods, {periods[0]} to {periods[-1]}."


def name_column(frame: pd.DataFrame) -> str | None:
    """The column that holds the regions' names, by its own name and by how well it tells them apart."""
    texts = {c.casefold(): c for c in frame.columns if pd.api.types.is_string_dtype(frame[c].dtype)}
    if usual := [texts[name] for name in _NAME_COLUMNS if name in texts]:
        return usual[0]
    ids = frame["region"].dropna().astype(str).unique() if "region" in frame.columns else range(len(frame))
    # Ids with words in them are names themselves.
    if np.mean([bool(re.search(r"[^\W\d_]{4}", str(one))) for one in ids[:50]] or [True]) > 0.8:
        return None
    distinct = {column: frame[column].nunique() for name, column in texts.items() if _NAME_LIKE.search(name)}
    best = max(distinct, key=distinct.__getitem__, default=None)
    return best if best and distinct[best] >= 0.7 * len(ids) else None


def region_labels(frame: pd.DataFrame, label: str | None = None) -> list[str]:
    """What to call each row: the column `label`, a column of names, or the id."""
    if label is not None:
        require_columns(frame, [label], "the layer")
    else:
        label = name_column(frame)
    ids = frame.get("region", frame.iloc[:, 0])
    if "region" not in frame.columns and not (pd.api.types.is_string_dtype(ids) and ids.is_unique):
        ids = frame.index.to_series()
    ids = ids.astype(str)
    if label is None:
        return ids.tolist()
    names = frame[label].astype(str).where(frame[label].notna(), ids)
    shared = ids.groupby(names).transform("nunique") > 1
    return names.mask(shared, names + " (" + ids + ")").tolist()


def _index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    geometry = table.active_geometry_name if has_geometry(table) else None
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in table.columns]
    keys = {}
    for position, name in enumerate(table.index.names):
        values = table.index.get_level_values(position)
        if name is None and values.dtype.kind in "iu":
            continue
        name = "id" if name is None else str(name)
        if names.count(name) != 1 or not values.equals(pd.Index(table.iloc[:, names.index(name)])):
            keys[name] = values
    names = distinct_names([*keys, *names], fold=False)[len(keys) :]
    flat = pd.DataFrame(table).set_axis(names, axis=1).reset_index(drop=True)
    flat = pd.concat([pd.DataFrame(keys, index=flat.index), flat], axis=1)
    return flat if geometry is None else gpd.GeoDataFrame(flat, geometry=str(geometry))


def _spelt_like(given: pd.Series, ids: pd.Index) -> pd.Series:
    """The table's ids as the regions spell them, except where two would become one."""
    matches = match_ids(given.dropna().unique(), ids.dropna())
    claims = Counter(matches.values())
    return map_distinct(given, lambda name: matches[name] if claims[matches.get(name, "")] == 1 else name)


def _join(flat: pd.DataFrame, regions: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    if not has_geometry(regions):
        raise InputError("regions must be a GeoDataFrame indexed by region id; see krimi.read_regions.")
    if not has_own_index(regions) and "region" in regions and regions["region"].is_unique:
        regions = regions.set_index("region")
    ids = pd.Index(as_ids(regions.index.to_flat_index().to_series()))
    if not ids.is_unique:
        raise InputError(f"The regions repeat the ids {name_some(ids[ids.duplicated()])}. Dissolve them.")
    if has_geometry(flat):
        flat = pd.DataFrame(flat.drop(columns=flat.active_geometry_name))
    # Row numbers are no spelling of ids such as 001.
    numbered = not has_own_index(regions) and regions.index.equals(pd.RangeIndex(len(regions)))
    given = as_ids(flat["region"])
    flat = flat.assign(region=given if numbered else _spelt_like(given, ids))
    unknown = flat["region"][~flat["region"].isin(ids)].unique()
    if len(unknown) == flat["region"].nunique(dropna=False):
        raise InputError(
            f"No id of the table ({name_some(unknown, 3)}) is in the index of the regions "
            f"({name_some(ids, 3)}). Read the regions with krimi.read_regions(path, id=...)."
        )
    if len(unknown):
        warn(f"No geometry for {counted(len(unknown), 'region')}, not on the map: {name_some(unknown)}.")
    # Regions without a row are shown as having no data, in every period.
    wanted = pd.DataFrame({"region": ids})
    if periods := periods_of(flat):
        wanted = pd.DataFrame({"period": periods}).merge(wanted, how="cross")
    absent = ~pd.MultiIndex.from_frame(wanted).isin(pd.MultiIndex.from_frame(flat[wanted.columns]))
    if absent.any():
        flags = dict.fromkeys(flat.select_dtypes(bool).columns, "boolean")
        flat = pd.concat([flat.astype(flags), wanted[absent]], ignore_index=True)
    if periods:
        flat = flat.iloc[np.argsort(pd.Index(periods).get_indexer(flat["period"]), kind="stable")]
    shapes = regions.set_axis(ids).reindex(flat["region"]).reset_index(drop=True)
    attributes = pd.DataFrame(shapes.drop(columns=shapes.active_geometry_name)).rename(columns=str)
    attributes = attributes.drop(columns=flat.columns, errors="ignore")
    joined = pd.concat([flat.reset_index(drop=True), attributes], axis=1)
    return gpd.GeoDataFrame(joined, geometry=shapes.geometry.values)
