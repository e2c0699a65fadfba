"""GeoPackages with their QGIS styles inside and a project beside them."""

import json
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from krimi.common.errors import InputError, warn
from krimi.common.files import PathLike, replacing, require_suffix
from krimi.common.labels.columns import has_geometry
from krimi.common.storage.destinations import beside
from krimi.maps.formats.fields import distinct_names
from krimi.maps.formats.ogr import plain_path, write_layer
from krimi.maps.layers import flat_layer, flat_table
from krimi.maps.qgis.merging import description, has_content, merge_into, require_free_layers
from krimi.maps.qgis.project import write_project
from krimi.maps.qgis.qml import style_document
from krimi.maps.qgis.styled import StyledLayer
from krimi.maps.qgis.temporal import with_time_fields
from krimi.maps.style.captions import Caption
from krimi.maps.style.themes import Columns, default_name

FORMAT_VERSION = 1
_STYLES_TABLE = """CREATE TABLE IF NOT EXISTS layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256), f_table_schema TEXT(256),
    f_table_name TEXT(256), f_geometry_column TEXT(256), styleName TEXT, styleQML TEXT, styleSLD TEXT,
    useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30),
    update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now')))"""


def to_qgis(
    layer: Any,
    path: PathLike,
    *,
    columns: Columns = None,
    name: str | None = None,
    regions: gpd.GeoDataFrame | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Path:
    """Write a GeoPackage that QGIS opens already coloured, and a `.qgz` project beside it.

    Other layers of an existing GeoPackage are kept, and so is a project that was saved from QGIS.

    Args:
        layer: A GeoDataFrame of polygons, lines or points, or a table of regions together with `regions`.
        path: The `.gpkg` file.
        columns: The columns to style; the first is the default style. Price levels, kriging predictions
            and imputed columns are recognised; otherwise the first numeric column is taken.
        name: The layer's name: by default `levels`, `kriged`, `imputed` or `layer`.
        regions: The geometry for a table that has none, indexed by region id.
        tables: Further tables, written as `<name>_<key>`.
        settings: What produced the layer, written to `<name>_settings`. The keys `title`, `source`, `unit`,
            `label` and `labels` also say what it shows, as the arguments of `choropleth` do.

    Returns:
        The path of the GeoPackage.

    Raises:
        InputError: If the file cannot be written, or has a layer of this name that krimi did not write.

    Examples:
        >>> import krimi
        >>> path = krimi.maps.to_qgis(krimi.load_example().regions, "georgia.gpkg", columns="poverty")
        >>> path.with_suffix(".qgz").exists()
        True
    """
    target = Path(path).expanduser()
    require_suffix(target, (".gpkg",), " For other formats, use export.")
    flat = with_time_fields(flat_layer(layer, regions))
    name = _checked_name(default_name(flat, columns) if name is None else name)
    caption = Caption.of(layer, settings)
    main = StyledLayer.of(flat, name, columns, caption)
    frames = {**(tables or {}), "settings": settings_table(settings)}
    others = {
        key: StyledLayer.of(flat_table(frame), _checked_name(f"{name}_{key}"), None, caption, kind=key)
        for key, frame in frames.items()
        if len(frame)
    }
    layers = [main, *others.values()]
    require_free_layers(target, [layer.name for layer in layers])
    project = beside(target, ".qgz")
    with replacing(project) as project_draft, replacing(target) as draft:
        write_project(project_draft, target.name, main, others)
        with plain_path(draft) as plain:
            for styled in layers:
                # QGIS shows the description as the layer's abstract.
                _write_table(plain, styled, description(name) + f". {main.abstract}" * (styled is main))
        if has_content(target):
            merge_into(target, draft, name)
            draft.unlink()
    if project.stem != target.stem:
        warn(f"{target.stem}.qgz was saved from QGIS and is kept. The new project is {project.name}.")
    return target


def settings_table(settings: Mapping[str, Any] | None) -> pd.DataFrame:
    """The versions and the settings as rows; the values are JSON."""
    values = {"format_version": FORMAT_VERSION, "krimi_version": version("krimi"), **(settings or {})}
    texts = [json.dumps(value, ensure_ascii=False, default=str) for value in values.values()]
    return pd.DataFrame({"setting": list(values), "value": texts})


def _checked_name(name: str) -> str:
    reserved = name.casefold().startswith(("gpkg", "sqlite_", "rtree_", "layer_styles"))
    if reserved or not name.strip() or "|" in name or not name.isprintable():
        raise InputError(f"A GeoPackage layer cannot be named {name!r}. Choose another name.")
    return name


def _write_table(draft: Path, layer: StyledLayer, origin: str) -> None:
    # The key and the geometry give way, so that columns named fid or geom are written as they are.
    key, geometry = distinct_names([*layer.fields, "fid", "geom"])[-2:]
    write_layer(
        layer.frame,
        draft,
        "GPKG",
        layer=layer.name,
        # QGIS 3.22 warns about later versions.
        dataset_options={} if draft.exists() else {"VERSION": "1.2"},
        layer_options={"FID": key, "GEOMETRY_NAME": geometry, "DESCRIPTION": origin},
    )
    themes = [shown for theme in layer.themes for shown in theme.with_uncertainty()]
    styles = {theme.title: style_document(layer, theme) for theme in themes}
    if not styles and layer.aliases:
        styles[layer.name] = style_document(layer, None)
    try:
        _store_styles(draft, layer.name, geometry if has_geometry(layer.frame) else "", styles)
    except sqlite3.Error as error:
        raise OSError(error) from error


def _store_styles(draft: Path, table: str, geometry: str, styles: Mapping[str, str]) -> None:
    with closing(sqlite3.connect(draft)) as database, database:
        database.execute(_STYLES_TABLE)
        database.execute(
            "INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier, srs_id) "
            "VALUES ('layer_styles', 'attributes', 'layer_styles', 0)"
        )
        database.executemany(
            "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, f_geometry_column, "
            "styleName, styleQML, styleSLD, useAsDefault, description, owner) "
            "VALUES ('', '', ?, ?, ?, ?, '', ?, ?, 'krimi')",
            [(table, geometry, title, qml, at == 0, title) for at, (title, qml) in enumerate(styles.items())],
        )
