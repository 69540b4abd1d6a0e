"""The files of a run's folder, and their names there."""

import os
from collections.abc import Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from heatrb.common.errors import InputError
from heatrb.common.files import read_bytes

MAX_FILE_BYTES = 500_000_000


def read_file(folder: Path, path: str | os.PathLike[str]) -> bytes:
    return read_bytes(folder / os.fspath(path).replace("\\", "/"), MAX_FILE_BYTES)


def mode_of(folder: Path, path: str | os.PathLike[str]) -> int:
    """A file's permissions. Its copy in a run can always be read and written by its owner."""
    return (folder / os.fspath(path).replace("\\", "/")).stat().st_mode & 0o777 | 0o600


def name_in_run(source: str | os.PathLike[str]) -> str:
    """A file's name in a run's folder: its path, or its last part if the path leads outside."""
    path = PurePosixPath(os.fspath(source).replace("\\", "/"))
    return path.name if PureWindowsPath(path).anchor or ".." in path.parts else path.as_posix()


def named_files(given: Any) -> dict[str, Any]:
    """The source of each file by its name in a run, from such a dict or a list of sources."""
    if isinstance(given, Mapping):
        return dict(given)
    listed = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(each, str | os.PathLike) for each in listed):
        raise InputError('give a list of paths, as in ["mesh.inp"]')
    if len(found := {name_in_run(each): each for each in listed}) < len(listed):
        raise InputError("two of the files have one name. Rename one")
    return found


def inside(name: str) -> str:
    """The name as a relative POSIX path. An InputError refuses one that leaves the run's folder."""
    plain = PurePosixPath(name.replace("\\", "/"))
    if name_in_run(name) != plain.as_posix() or not plain.name or "\0" in name:
        raise InputError(f"{name!r:.60} is no file in the run's folder. Give a plain name.")
    return plain.as_posix()
