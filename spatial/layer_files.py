"""Opening vector files, alone or in a zip archive."""

import re
from pathlib import Path, PurePosixPath

import geopandas as gpd
import pandas as pd

from krimi.common.columns import find_column
from krimi.common.decoding import decode
from krimi.common.errors import InputError, name_some, require_choice, warn
from krimi.common.files import PathLike
from krimi.common.sources import archive_members, existing_path, require_within

MAX_BYTES = 2_000_000_000
MAX_GEOJSON_BYTES = 500_000_000
MAX_FEATURES = 1_000_000

_LAYER_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".gml", ".kml", ".tab")
_SMALLER = "Simplify the geometry, or export the part that you need."


def read_layer(source: PathLike, layer: str | None, encoding: str | None) -> gpd.GeoDataFrame:
    """All features of one layer, as the file has them."""
    import pyogrio

    path = existing_path(source)
    if path.suffix.lower() in (".parquet", ".geoparquet"):
        return _read_geoparquet(path)
    try:
        if path.suffix.lower() in (".geojson", ".json") and layer is None:
            return _read_geojson(path, encoding)
        dataset, name = _choose_layer(_datasets(path), layer)
        require_within(pyogrio.read_info(dataset, layer=name)["features"], MAX_FEATURES, "features", _SMALLER)
        features = pyogrio.read_dataframe(dataset, layer=name, encoding=encoding, on_invalid="fix")
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        reason = str(error).partition(";")[0]
        raise InputError(
            "The file cannot be read as a layer. Give a whole shapefile, GeoPackage, GeoJSON or GeoParquet "
            "file, or a zip archive of one." + ("" if "not recognized" in reason else f" GDAL says: {reason}")
        ) from error
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"The layer's text cannot be decoded ({error}). Name its code page, as in encoding='cp1252' "
            "(--layer-encoding), or save the layer as UTF-8."
        ) from error
    return features if encoding else _with_utf8_restored(features)


def _read_geojson(path: Path, encoding: str | None) -> gpd.GeoDataFrame:
    import pyogrio

    require_within(path.stat().st_size, MAX_GEOJSON_BYTES, "bytes", "Convert it to a GeoPackage.")
    # GDAL reads GeoJSON only as UTF-8.
    utf8 = decode(path.read_bytes(), encoding, "--layer-encoding").strip().encode() or b"empty"
    count = len(re.findall(rb'"geometry"\s*:\s*(?:\{|null)', utf8))
    require_within(count, MAX_FEATURES, "features", _SMALLER)
    features = pyogrio.read_dataframe(utf8, on_invalid="fix")
    if len(features) < count:
        warn(
            f"Only {len(features):,} of {count:,} geometries were read. Check that each is in a valid "
            "Feature."
        )
    return features


def _datasets(path: Path) -> list[str]:
    """What GDAL is to open: the file, or the layer files in an archive."""
    if path.is_dir():
        require_within(sum(file.stat().st_size for file in path.iterdir()), MAX_BYTES, "bytes", _SMALLER)
        return [str(path)]
    if path.suffix.lower() != ".zip":
        require_within(path.stat().st_size, MAX_BYTES, "bytes", _SMALLER)
        _require_companions(path.name, [file.name for file in path.parent.glob("*")])
        return [str(path)]
    members = archive_members(path)
    require_within(sum(members.values()), MAX_BYTES, "bytes unpacked", _SMALLER)
    layers = [name for name in members if name.lower().endswith(_LAYER_SUFFIXES)]
    # Beside other layers, a .json file is their description.
    layers = [name for name in layers if not name.lower().endswith(".json")] or layers
    for name in layers:
        _require_companions(name, list(members))
    return [f"/vsizip/{path.absolute()}/{name}" for name in layers] or [str(path)]


def _require_companions(name: str, beside: list[str]) -> None:
    if not name.lower().endswith(".shp"):
        return
    present = {other.lower() for other in beside}
    needed = [str(PurePosixPath(name).with_suffix(suffix)) for suffix in (".shx", ".dbf")]
    if absent := [other for other in needed if other.lower() not in present]:
        raise InputError(
            f"A shapefile is several files, and this one lacks {name_some(absent)}. Copy them all."
        )


def _choose_layer(datasets: list[str], wanted: str | None) -> tuple[str, str]:
    import pyogrio

    layers = {}
    for dataset in datasets:
        for name, geometry_type in pyogrio.list_layers(dataset):
            if geometry_type is not None:
                layers[name if name not in layers else dataset.rpartition(".zip/")[2]] = (dataset, name)
    if not layers:
        raise InputError(
            "The file has no geometry. Give a layer of polygons or points, and add a table's columns to it "
            "with join_attributes (--join). On the command line, --xy X Y reads a table as points."
        )
    if wanted is None and len(layers) > 1:
        raise InputError(
            f"The file has the layers {name_some(layers, 30)}. Choose one with layer= (--layer)."
        )
    chosen = next(iter(layers)) if wanted is None else find_column(layers, wanted) or wanted
    require_choice(chosen, layers, "layer")
    return layers[chosen]


def _read_geoparquet(path: Path) -> gpd.GeoDataFrame:
    import pyarrow.parquet

    try:
        metadata = pyarrow.parquet.read_metadata(path)
        unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        require_within(metadata.num_rows, MAX_FEATURES, "features", _SMALLER)
        require_within(unpacked, MAX_BYTES, "bytes unpacked", _SMALLER)
        return gpd.read_parquet(path)
    except InputError:
        raise
    except (ValueError, OSError) as error:
        raise InputError(
            f"The file is not GeoParquet: {str(error).splitlines()[0]} Export it again."
        ) from error


def _with_utf8_restored(features: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """A shapefile without a .cpg is read as Latin-1. If all its text is valid UTF-8, it was UTF-8."""
    restored = {}
    for label, values in features.items():
        if pd.api.types.infer_dtype(values) == "string":
            foreign = [text for text in values.dropna().unique() if not text.isascii()]
            try:
                spelling = {text: text.encode("latin-1").decode() for text in foreign}
            except UnicodeError:
                return features
            if spelling:
                restored[label] = values.replace(spelling)
    return features.assign(**restored)
