"""Writing a layer in the format that its file name asks for."""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from krimi.common.errors import InputError, name_some, warn
from krimi.common.files import PathLike, replacing, require_suffix
from krimi.common.labels.columns import listed
from krimi.maps.figures.canvas import FIGURE_SUFFIXES
from krimi.maps.figures.choropleths import choropleth, small_multiples
from krimi.maps.formats.fields import plain_types
from krimi.maps.formats.ogr import plain_path, write_layer
from krimi.maps.formats.publication import Publication
from krimi.maps.formats.spreadsheets import write_csv
from krimi.maps.formats.workbooks import write_workbook
from krimi.maps.layers import flat_layer, flat_table, periods_of, shape_kind, time_as_period
from krimi.maps.qgis.geopackage import settings_table, to_qgis
from krimi.maps.qgis.qml import style_document
from krimi.maps.qgis.styled import StyledLayer
from krimi.maps.style.captions import Caption
from krimi.maps.style.themes import Columns, default_name

LAYER_SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".parquet", ".geoparquet", ".csv", ".xlsx")
SUFFIXES = (*LAYER_SUFFIXES, *FIGURE_SUFFIXES)
_MOST_SHAPEFILE_FIELDS = 255
_MOST_PERIODS_MAPPED = 12


def export(
    layer: Any,
    path: PathLike,
    *,
    columns: Columns = None,
    name: str | None = None,
    regions: gpd.GeoDataFrame | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Path:
    """Write a layer in the format of the path's suffix, styled where the format allows.

    The arguments are those of `to_qgis`. The formats are `.gpkg`, `.shp`, `.geojson`, `.parquet`, `.csv`
    and `.xlsx`, and a map as `.png`, `.svg` or `.pdf`. Only `.gpkg` and `.xlsx` hold `tables` and
    `settings`; a map shows all periods, up to twelve. `.parquet`, `.csv` and `.xlsx` also take a table
    without geometry.

    Returns:
        The path of the file.

    Raises:
        InputError: If the suffix is unknown, the format cannot hold the layer, or the file cannot be written.

    Examples:
        >>> import krimi
        >>> krimi.maps.export(krimi.load_example().regions, "counties.xlsx").name
        'counties.xlsx'
    """
    target = Path(path).expanduser()
    suffix = require_suffix(target, SUFFIXES)
    if suffix == ".gpkg":
        return to_qgis(
            layer, target, columns=columns, name=name, regions=regions, tables=tables, settings=settings
        )
    if suffix in FIGURE_SUFFIXES:
        write_map(layer, target, columns, regions, settings)
    elif suffix in (".shp", ".geojson", ".json"):
        styled = StyledLayer.of(
            flat_layer(layer, regions),
            name or target.stem,
            columns,
            Caption.of(layer, settings),
            short_names=suffix == ".shp",
        )
        (_write_shapefile if suffix == ".shp" else _write_geojson)(styled, target)
    else:
        flat = flat_table(layer, regions)
        with replacing(target) as draft:
            if suffix == ".csv":
                write_csv(flat, draft)
            elif suffix == ".xlsx":
                others = {**(tables or {}), "settings": settings_table(settings)}
                title = name or default_name(flat, columns)
                title += "_" * (title in others)
                publication = Publication.of(flat, columns, others, settings or {})
                # The notes of a publication have their place among its others.
                written = [key for key in others if len(others[key]) and not (publication and key == "notes")]
                write_workbook(
                    {title: flat, **{key: flat_table(others[key]) for key in written}}, draft, publication
                )
            else:
                plain_types(flat).to_parquet(draft, index=False)
    return target


def write_map(
    layer: Any,
    path: Path,
    columns: Columns = None,
    regions: Any = None,
    settings: Mapping[str, Any] | None = None,
) -> None:
    """The map of the first column; of several periods, one for each, or for an even choice of them."""
    settings = {**getattr(layer, "__dict__", {}).get("settings", {}), **(settings or {})}
    flat = time_as_period(flat_layer(layer, regions), settings.get("time"))
    column, *others = listed(columns) or [None]
    if others:
        shown = name_some([getattr(column, "column", column)])
        warn(f"{path.name} shows only {shown}. A .gpkg file has a style for every column.", severity="low")
    if periods := periods_of(flat):
        step = math.ceil(len(periods) / _MOST_PERIODS_MAPPED)
        small_multiples(flat, path, column=column, settings=settings, only=periods[::-step][::-1])
    else:
        choropleth(flat, path, column=column, settings=settings)


def _write_shapefile(layer: StyledLayer, target: Path) -> None:
    frame = layer.frame
    if len(layer.fields) > _MOST_SHAPEFILE_FIELDS:
        raise InputError(f"A shapefile holds 255 fields, not {len(layer.fields)}. Write a .gpkg file.")
    if not frame.geom_type.dropna().str.contains(shape_kind(frame)).all():
        raise InputError("A shapefile cannot mix points, lines and polygons. Write a .gpkg file.")
    # Older readers take the logical fields of dBASE for text, and it has no time of day.
    types = {"b": "Int32", "M": "string"}
    frame = frame.astype(
        {field: types[kind] for field in layer.fields if (kind := frame[field].dtype.kind) in types}
    )
    with replacing(target) as draft:
        with plain_path(draft) as plain:
            write_layer(frame, plain, "ESRI Shapefile", encoding="UTF-8")
            # GDAL does not notice if it could not write this.
            plain.with_suffix(".cpg").write_text("UTF-8")
        _write_style(layer, draft)


def _write_geojson(layer: StyledLayer, target: Path) -> None:
    if layer.frame.crs is None:
        warn("The layer has no CRS, and GeoJSON is read as longitude and latitude. Declare it with set_crs.")
    frame = layer.frame if layer.frame.crs is None else layer.frame.to_crs(4326)
    text, options = io.BytesIO(), {"COORDINATE_PRECISION": "8", "DESCRIPTION": layer.abstract}
    write_layer(frame, text, "GeoJSON", layer=layer.name, layer_options=options)
    with replacing(target) as draft:
        draft.write_bytes(text.getbuffer())
        _write_style(layer, draft)


def _write_style(layer: StyledLayer, path: Path) -> None:
    style = style_document(layer, layer.themes[0] if layer.themes else None)
    path.with_suffix(".qml").write_text(style, encoding="utf-8")
