"""The `.krimi` file: a zip of JSON, Parquet tables and NumPy arrays, none of which can run code."""

import io
import json
import zipfile
import zlib
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa

from krimi.common.errors import InputError, name_some, warn
from krimi.common.files import PathLike, replacing

_MANIFEST = "manifest.json"


class Format(NamedTuple):
    """A kind of saved object, with its newest version. `read` takes the manifests of all versions."""

    name: str
    version: int
    write: Callable[["Archive", Any], dict[str, Any]]
    read: Callable[["Archive", dict[str, Any]], Any]


def write_archive(path: PathLike, kind: Format, thing: object) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".krimi", ".zip"):
        raise InputError(f"{target.name} must end in .krimi. For GIS formats and spreadsheets, use export.")
    with replacing(target) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as zipped:
        manifest = {"format": kind.name, "format_version": kind.version, "krimi_version": version("krimi")}
        manifest |= kind.write(Archive(zipped), thing)
        zipped.writestr(_MANIFEST, json.dumps(manifest, indent=1, default=_json_value))
    return target


def read_archive(path: PathLike, expected: Format | Callable[[str], Format]) -> Any:
    """The object in a file of this kind; or of any, given a function that finds a kind by its name."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"There is no file {source}. Check the path.")
    try:
        with zipfile.ZipFile(source) as zipped:
            manifest = json.loads(zipped.read(_MANIFEST))
            kind = expected if isinstance(expected, Format) else expected(manifest["format"])
            if kind.name != manifest["format"]:
                raise ValueError(f"it holds {manifest['format']!r}")
            if manifest["format_version"] > kind.version:
                raise InputError(
                    f"{source} has format version {manifest['format_version']}, from krimi "
                    f"{manifest['krimi_version']}; this release reads up to version {kind.version}. "
                    "Upgrade krimi."
                )
            return kind.read(Archive(zipped), manifest)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{source} is damaged, or was not written by the `save` of such an object ({error}). "
            "A GeoPackage or another export is read with krimi.read_regions."
        ) from error


class Archive:
    """Writes tables and arrays, and reads them by the entries that the writing returned."""

    def __init__(self, zipped: zipfile.ZipFile) -> None:
        self.zipped = zipped

    def put_array(self, name: str, array: np.ndarray) -> str:
        with self.zipped.open(f"{name}.npy", "w", force_zip64=True) as member:
            np.save(member, array, allow_pickle=False)
        return f"{name}.npy"

    def put_arrays(self, folder: str, owner: object, names: tuple[str, ...]) -> dict[str, str | None]:
        return {
            name: None
            if (array := getattr(owner, name)) is None
            else self.put_array(f"{folder}/{name}", array)
            for name in names
        }

    def put_table(self, name: str, table: pd.DataFrame) -> dict[str, Any]:
        content = io.BytesIO()
        # Parquet names columns by text; the manifest keeps labels such as the number 2021.
        _storable(table).rename(columns=str).to_parquet(content)
        self.zipped.writestr(f"{name}.parquet", content.getvalue())
        spatial = isinstance(table, gpd.GeoDataFrame)
        return {"file": f"{name}.parquet", "spatial": spatial, "columns": list(table.columns)}

    def array(self, member: str) -> np.ndarray:
        return np.load(io.BytesIO(self.zipped.read(member)), allow_pickle=False)

    def arrays(self, entry: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
        return {name: entry[name] and self.array(entry[name]) for name in names}

    def table(self, entry: dict[str, Any]) -> pd.DataFrame:
        read = gpd.read_parquet if entry["spatial"] else pd.read_parquet
        return read(io.BytesIO(self.zipped.read(entry["file"]))).set_axis(entry["columns"], axis=1)


def _storable(table: pd.DataFrame) -> pd.DataFrame:
    unfit = []
    for column in [name for name, dtype in table.dtypes.items() if dtype.name in ("object", "category")]:
        try:
            table[column].to_frame("values").to_parquet(io.BytesIO(), index=False)
        except (pa.ArrowException, OverflowError):
            unfit.append(column)
    if unfit:
        warn(f"The columns {name_some(unfit)} mix kinds of values or hold intervals, and are saved as text.")
    return table.astype(dict.fromkeys(unfit, "string"))


def _json_value(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
