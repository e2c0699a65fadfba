"""The files that users name: finding them, and refusing those that are too large."""

import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path, PurePosixPath
from typing import Any

from krimi.common.errors import InputError, name_some, nearest_names, warn
from krimi.common.storage.destinations import SHAPEFILE_PARTS

_MAPINFO = (".tab", ".dat", ".map", ".id", ".ind")
_SIDECARS = dict.fromkeys(SHAPEFILE_PARTS[:3], SHAPEFILE_PARTS) | {
    ".csv": (".csvt", ".prj"),
    ".gml": (".xsd", ".gfs"),
    ".gpkg": (".gpkg-wal", ".gpkg-shm"),
    ".mif": (".mid",),
    ".tab": _MAPINFO,
}
_LARGE_BYTES = 20_000_000
_opened: ContextVar[list[Path] | None] = ContextVar("opened_files", default=None)


@contextmanager
def recording_files() -> Iterator[list[Path]]:
    """Gather every file that a reader opens, with its sidecars."""
    token = _opened.set(files := list[Path]())
    try:
        yield files
    finally:
        _opened.reset(token)


def with_sidecars(path: Path) -> list[Path]:
    """The file and those beside it that belong to it; for a folder, the layers in it with theirs."""
    if path.is_dir():
        whole = path.suffix.lower() == ".gdb"
        return [file for file in path.iterdir() if whole or file.suffix.lower() in SHAPEFILE_PARTS + _MAPINFO]
    names = {f"{path.stem}{suffix}".lower() for suffix in _SIDECARS.get(path.suffix.lower(), ())}
    return [path, *(file for file in path.parent.glob("*") if file.name.lower() in names and file != path)]


def source_name(source: Any) -> str | None:
    """What messages call a source: a file's name, and nothing for a data frame."""
    return Path(source).name if isinstance(source, str | os.PathLike) else None


def existing_path(source: Any) -> Path:
    """The local file or folder that `source` names."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected the path of a file or a data frame, not {type(source).__name__}.")
    if "://" in str(source):
        raise InputError("Only local files are read. Download the file and give its path.")
    path = Path(source).expanduser()
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        beside = [file.name for file in path.parent.glob("*")] if os.path.isdir(path.parent) else []  # noqa: PTH112
        nearest = nearest_names(path.name, beside, 2)
        hint = f"Did you mean {name_some(nearest)}?" if nearest else "Check the path."
        raise InputError(f"There is no such file in {path.parent.absolute()}. {hint}")
    if not os.access(path, os.R_OK):
        raise InputError("There is no permission to read the file. Change that, or copy the file.")
    if (opened := _opened.get()) is not None:
        opened.extend(file.absolute() for file in with_sidecars(path))
    return path


@contextmanager
def announcing(path: Path) -> Iterator[None]:
    """Say on a terminal that a large file is being read. Most libraries cannot tell how far they are."""
    from tqdm import tqdm

    from krimi.common.parallel import someone_is_watching

    size = sum(file.stat().st_size for file in with_sidecars(path))
    quiet = size < _LARGE_BYTES or not someone_is_watching()
    with tqdm(
        desc=f"Reading {path.name} ({size / 1e6:,.0f} MB)", bar_format="{desc}", leave=False, disable=quiet
    ):
        yield


@contextmanager
def refusing_damage(what: str, remedy: str = "Save or download it again.") -> Iterator[None]:
    """Turn whatever a library raises about a file into an `InputError`. Each has errors of its own."""
    try:
        yield
    except (InputError, Warning):
        raise
    except BaseException as error:
        # A panic in a library that is written in Rust is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        reason = (str(error).strip() or type(error).__name__).splitlines()[0][:200]
        raise InputError(f"The {what} is damaged or incomplete ({reason}). {remedy}") from error


@contextmanager
def relaying_warnings(library: str) -> Iterator[None]:
    """Pass on the first few of a library's warnings about a file as krimi's, which name the file."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)
        yield
    for message in list(dict.fromkeys(" ".join(str(one.message).split()) for one in caught))[:3]:
        warn(f"{library} says: {message}")


def archive_members(path: Path) -> dict[str, int]:
    """The unpacked size of each file in a zip archive, apart from the hidden ones that macOS adds."""
    with refusing_damage("file"), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    return {
        member.filename: member.file_size
        for member in members
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    }


def require_within(size: int, limit: int, unit: str, remedy: str) -> None:
    """Raise if a source is larger than krimi reads."""
    if size > limit:
        raise InputError(f"Too large: at least {size:,} {unit}, and the limit is {limit:,}. {remedy}")
