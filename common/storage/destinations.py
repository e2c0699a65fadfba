"""Where krimi may write: never over an input, a sidecar of one, or a file that the user did not name."""

import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count
from pathlib import Path

from krimi.common.errors import InputError

SIGNATURE = "Written by krimi"
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj")
# What describes a file's content, and so goes with it. The endings follow the stem.
_SIDECARS = {
    ".shp": SHAPEFILE_PARTS[1:],
    ".csv": (".csvt",),
    # The log of a file that was deleted would be played back into its successor.
    ".gpkg": (".gpkg-wal", ".gpkg-shm", ".gpkg-journal"),
    ".tif": (".tif.aux.xml", ".tif.ovr"),
    ".tiff": (".tiff.aux.xml", ".tiff.ovr"),
}
_inputs: ContextVar[Sequence[Path]] = ContextVar("inputs", default=())


@contextmanager
def guarding(inputs: Sequence[Path]) -> Iterator[None]:
    """Within this, no writer replaces these files. The list may still grow."""
    token = _inputs.set(inputs)
    try:
        yield
    finally:
        _inputs.reset(token)


def is_input(target: Path) -> bool:
    return target.exists() and any(source.exists() and source.samefile(target) for source in _inputs.get())


def sidecars(path: Path) -> list[Path]:
    """The files that belong to `path`, whether they exist or not; in capitals if its suffix is."""
    endings = _SIDECARS.get(path.suffix.lower(), ())
    if _is(path, ".shp") and path.suffix.isupper():
        endings = tuple(map(str.upper, endings))
    return [path.with_name(path.stem + ending) for ending in endings]


def real_path(path: Path) -> Path:
    """The file behind any symbolic links."""
    return Path(os.path.realpath(path))


def require_writable(target: Path) -> None:
    """Raise unless `target` and its sidecars can be written without harm. Nothing is created."""
    try:
        folder = next(parent for parent in real_path(target).parents if parent.exists())
        if target.is_dir():
            raise InputError(f"{target} is a folder. Give the name of a file to write.")
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            fault = "read-only" if folder.is_dir() else "a file, not a folder"
            raise InputError(f"Cannot write {target}: {folder} is {fault}. Choose another folder.")
        present = [part for part in (target, *sidecars(target)) if part.exists()]
        for part in present:
            _require_replaceable(part)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Close any program that has it open, or choose another "
            "name."
        ) from error
    if _is(target, ".shp") and present and not any(_is(part, ".shp", ".shx") for part in present):
        raise InputError(f"{present[0]} is no part of a shapefile, and would be lost. Choose another name.")


def beside(path: Path, suffix: str) -> Path:
    """The name for a project, map or report that goes with `path`: numbered if a user's file has it."""
    names = (path.with_name(f"{path.stem}{f'_{n}' if n > 1 else ''}{suffix}") for n in count(1))
    return next(
        name for name in names if not os.path.lexists(name) or (_is_ours(name) and not is_input(name))
    )


def signed_style(style: bytes, target: Path) -> bytes:
    """A `.qml` file that says whose it is: `a.shp` and `a.tif` would both take `a.qml`."""
    return style + f"<!-- {SIGNATURE} for the {target.suffix.lower()} file -->\n".encode()


def may_replace_style(style: Path, target: Path) -> bool:
    """Whether the `.qml` file that is there is one that krimi wrote for `target`."""
    text = style.read_bytes()
    if SIGNATURE.encode() in text:
        return text.endswith(signed_style(b"", target))
    # Version 0.1 did not sign its styles, but began them as QGIS never does.
    return target.exists() and bool(re.match(rb'<!DOCTYPE qgis>|<qgis version="3.22"><pipe>', text))


def _require_replaceable(file: Path) -> None:
    if not file.is_file():
        raise InputError(f"{file} is not an ordinary file, so it cannot be replaced. Choose another name.")
    # A GeoPackage keeps its other layers, and is updated while other programs have it open.
    if not _is(file, ".gpkg", *_SIDECARS[".gpkg"]):
        if is_input(file):
            raise InputError(f"{file} is an input, and the result would replace it. Choose another name.")
        # Windows refuses this while Excel has the file.
        file.open("r+b").close()
    if not os.access(file, os.W_OK):
        raise InputError(f"{file} is read-only. Change that, or choose another name.")


def _is_ours(path: Path) -> bool:
    try:
        if _is(path, ".qgz"):
            # QGIS drops the comment when it saves.
            with zipfile.ZipFile(path) as project:
                return project.comment == SIGNATURE.encode()
        content = path.read_bytes()
    except (OSError, zipfile.BadZipFile):
        return False
    if _is(path, ".html"):
        return b"<footer>Made with krimi" in content[-20_000:]
    # The maps of version 0.1 are known by their reports.
    unsigned = b"Software\0Matplotlib" in content[:500] and _is_ours(path.with_suffix(".html"))
    return unsigned or SIGNATURE.encode() in content[:500]


def _is(path: Path, *suffixes: str) -> bool:
    return path.suffix.lower() in suffixes
