"""The features of a GIS file and the rows of a Parquet file, with their ids and text as they were written."""

import json
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from krimi.common.arrays import FloatArray
from krimi.common.errors import InputError
from krimi.common.labels.columns import find_column
from krimi.common.labels.ids import as_text
from krimi.common.parallel import progress
from krimi.common.reading.decoding import decode
from krimi.common.reading.sources import refusing_damage, relaying_warnings, with_sidecars

FEATURE_NUMBER = "fid"
KEY = "krimi_key"
"""The entry of a frame's `attrs` that names the column with the file's own feature ids."""

_FEATURES_AT_ONCE = 50_000
_EXACT_FLOATS = 2**53
_LAYER_REMEDY = "Give a whole shapefile, GeoPackage, GeoJSON or GeoParquet file, or a zip archive of one."


@contextmanager
def opening_layer(path: Path) -> Iterator[Path]:
    """Yield a path for GDAL, and turn its errors and warnings into krimi's."""
    import pyogrio

    with refusing_damage("layer", _LAYER_REMEDY), relaying_warnings("GDAL"):
        try:
            with _plainly_named(path.absolute()) as plain:
                yield plain
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            reason = str(error).partition(";")[0]
            raise InputError(
                f"The file cannot be read as a layer. {_LAYER_REMEDY}"
                + ("" if "not recognized" in reason else f" GDAL says: {reason}")
            ) from error
        except UnicodeError as error:
            raise InputError(
                f"The layer's text cannot be decoded ({error}). Name its code page, as in encoding='cp1252' "
                "(--layer-encoding), or save the layer as UTF-8."
            ) from error


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """pyogrio takes a path for a URL, in which `!` and `;` would lead to another file."""
    if not re.search("[!;?]", str(path)):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, re.sub("[!;?]", "_", path.name))
        if path.is_dir():
            plain.mkdir()
        for file in with_sidecars(path):
            link = (plain if path.is_dir() else plain.parent) / re.sub("[!;?]", "_", file.name)
            try:
                link.symlink_to(file)
            except OSError:
                # Windows lets few users make links.
                shutil.copyfile(file, link)
        yield plain


def read_features(dataset: str | bytes, layer: Any, encoding: str | None) -> pd.DataFrame:
    """One layer. A GeoPackage's key becomes a column."""
    import pyogrio

    info = pyogrio.read_info(dataset, layer=layer, encoding=encoding)
    options = {"layer": layer, "encoding": encoding}
    batches: list[dict[str, int]] = [{}]
    if info["driver"] == "GPKG" and info["features"] > _FEATURES_AT_ONCE:
        starts = range(0, info["features"], _FEATURES_AT_ONCE)
        batches = [{"skip_features": start, "max_features": _FEATURES_AT_ONCE} for start in starts]
    parts = [
        pyogrio.read_dataframe(dataset, fid_as_index=True, on_invalid="fix", **options, **batch)
        for batch in progress(batches, "Reading")
    ]
    features = pd.concat(parts) if len(parts) > 1 else parts[0]
    # Whole numbers and truth values come as floats if one of them is NULL.
    for label, stored in zip(info["fields"], info["dtypes"], strict=True):
        if stored == "bool" and features[label].dtype != bool:
            features[label] = features[label].astype("boolean")
        elif _rounded(features[label]) and (stored == "int64" or info["driver"] == "ESRI Shapefile"):
            # A shapefile's fields of more than 18 digits count as floats until their values are looked at.
            exact = {"ADJUST_TYPE": "YES"} if stored != "int64" else {}
            table = pyogrio.read_arrow(dataset, columns=[label], read_geometry=False, **options, **exact)[1]
            features[label] = pd.array(table[0].to_pylist())
    if info["driver"] == "ESRI Shapefile" and encoding is None:
        features = _with_utf8_restored(features)
    # QGIS writes such a system for a layer that has none.
    if getattr(features, "crs", None) is not None and features.crs.name.startswith("Undefined "):
        features = features.set_crs(None, allow_override=True)
    key = info["fid_column"] if info["driver"] in ("GPKG", "SQLite", "OpenFileGDB") else None
    if key and key not in features:
        features.insert(0, key, features.index)
    features = features.reset_index(drop=True)
    features.attrs = {KEY: key} if key else {}
    return features


def json_for_gdal(content: bytes, encoding: str | None, flag: str = "--encoding") -> bytes:
    """GDAL reads JSON only as UTF-8, and refuses integers of more than 64 bits, such as S2's cells."""
    utf8 = decode(content, encoding, flag).strip().encode() or b"empty"
    return re.sub(rb'(?<!\\)(" ?:\s*)(-?\d{19,})(?=\s*[,}])', rb'\1"\2"', utf8)


def read_json_features(text: bytes, layer: str | None) -> pd.DataFrame:
    """GeoJSON or TopoJSON, with the ids, and text that looks like a date, as they are written."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Could not parse column|Several features with id|Error parsing date"
        )
        features = read_features(text, layer, None)
    try:
        content = json.loads(text, object_hook=_without_coordinates)
        written = content["objects"][layer]["geometries"] if "objects" in content else content["features"]
        properties = [feature.get("properties") or {} for feature in written]
    except (ValueError, KeyError, TypeError, AttributeError):
        # GDAL forgives more than the standard does.
        return features
    if len(written) != len(features):
        return features
    for label in features.columns:
        values = [own.get(label) for own in properties]
        texts = any(isinstance(value, str) for value in values)
        if texts and pd.api.types.infer_dtype(features[label]) != "string":
            features[label] = pd.Series(
                [value if isinstance(value, str) else as_text(value) for value in values]
            )
    ids = [feature.get("id") for feature in written]
    if any(given is not None for given in ids):
        names = {name for own in properties for name in own}
        key = "feature_id" if find_column(names, "id") else "id"
        features = features if "id" in names else features.drop(columns="id", errors="ignore")
        features[key] = pd.Series(list(map(as_text, ids)))
        features.attrs = {KEY: key}
    return features


def _without_coordinates(item: dict[str, Any]) -> dict[str, Any]:
    """They would take ten times the memory of the file."""
    return (
        {} if isinstance(item.get("coordinates"), list) and item.keys() <= {"type", "coordinates"} else item
    )


def parquet_size(path: Path, what: str = "Parquet file") -> tuple[int, int, int]:
    """The rows, the columns and the unpacked bytes."""
    import pyarrow.parquet

    with refusing_damage(what), path.open("rb") as stream:
        about = pyarrow.parquet.read_metadata(stream)
        groups = map(about.row_group, range(about.num_row_groups))
        return about.num_rows, about.num_columns, sum(group.total_byte_size for group in groups)


def read_parquet(path: Path) -> pd.DataFrame:
    """A Parquet table, or a GeoParquet layer."""
    import geopandas
    import pyarrow.parquet

    with refusing_damage("Parquet file"), path.open("rb") as stream:
        schema = pyarrow.parquet.read_schema(stream)
        frame = (geopandas if b"geo" in (schema.metadata or {}) else pd).read_parquet(stream)
        for field in schema:
            if pyarrow.types.is_integer(field.type) and field.name in frame and _rounded(frame[field.name]):
                column = pyarrow.parquet.read_table(stream, columns=[field.name])[0]
                frame[field.name] = pd.array(column.to_pylist())
        # Faulty text shows only when it is decoded.
        for _, values in frame.select_dtypes(["string"]).items():
            pyarrow.array(values).validate(full=True)
    return frame


def as_stored(codes: FloatArray) -> FloatArray:
    """Codes for a gap, also as single precision keeps them: -9999.9 as -9999.900390625."""
    # A whole number of ordinary size would become another, which may well be a value.
    rounded = codes[(codes % 1 != 0) | ((np.abs(codes) > 2**53) & (np.abs(codes) < 2.0**128))]
    return np.concatenate([codes, rounded.astype(np.float32)])


def _rounded(values: pd.Series) -> bool:
    return values.dtype.kind == "f" and bool((np.abs(values) >= _EXACT_FLOATS).any())


def _with_utf8_restored(features: pd.DataFrame) -> pd.DataFrame:
    """A shapefile without a .cpg is read as Latin-1. If all its text is valid UTF-8, it was UTF-8."""
    columns = [label for label, values in features.items() if pd.api.types.infer_dtype(values) == "string"]
    texts = {*features.columns, *(text for label in columns for text in features[label].dropna().unique())}
    foreign = [text for text in texts if not text.isascii()]
    try:
        # A field's width may cut a name's last letter in two.
        spelling = {
            text: text.encode("latin-1").decode(errors="ignore" if text in features else "strict")
            for text in foreign
        }
    except UnicodeError:
        return features
    if all(text.isascii() for text in spelling.values()):
        return features
    restored = {label: features[label].map(lambda text: spelling.get(text, text)) for label in columns}
    return features.assign(**restored).rename(columns=spelling)
