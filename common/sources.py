"""The files that users name: finding them, and refusing those that are too large."""

import os
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from krimi.common.errors import InputError, name_some, nearest_names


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
    return path


def archive_members(path: Path) -> dict[str, int]:
    """The unpacked size of each file in a zip archive, apart from the hidden ones that macOS adds."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except zipfile.BadZipFile as error:
        raise InputError("The file is damaged or incomplete. Save or download it again.") from error
    return {
        member.filename: member.file_size
        for member in members
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    }


def require_within(size: int, limit: int, unit: str, remedy: str) -> None:
    """Raise if a source is larger than krimi reads."""
    if size > limit:
        raise InputError(f"Too large: at least {size:,} {unit}, and the limit is {limit:,}. {remedy}")
