"""The dependencies of a user's code: the files that it reads, and the programs that it runs.

Python reports each of those to audit hooks. What compiled libraries open by themselves is not seen.
"""

import functools
import importlib.util
import os
import sys
import sysconfig
import weakref
from collections.abc import Iterable
from pathlib import Path
from types import FrameType
from typing import Any

_SYSTEM = [
    "/proc",
    "/sys",
    "/dev",
    "/etc",
    "/usr/share",
    "/usr/lib",
    str(Path(__file__).parents[1]),
]
_INSTALLED = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib", "scripts")]
_MOST_FILES = 1000


class DependencyWatch:
    """Collects what is opened or started from these source files, for as long as it lives."""

    def __init__(self, sources: Iterable[Path]) -> None:
        self._sources = {os.fspath(name) for path in sources for name in (path, path.resolve())}
        self._read: dict[Path, None] = {}
        self._written: set[Path] = set()
        self._programs: dict[str, None] = {}
        _install_hook()
        _watches.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return DependencyWatch, ([],)  # a worker need not watch

    def add(self, source: Path) -> None:
        self._sources.add(os.fspath(source))

    def files(self) -> list[Path]:
        found = dict.fromkeys(map(_source_of, self._read.keys() - self._written))
        return sorted(p for p in found if str(p) not in self._sources and _is_users(p))

    def needs(self) -> list[str]:
        return [*(path.name for path in self.files()), *self._programs]

    def see(self, event: str, arguments: tuple[Any, ...], callers: set[str]) -> None:
        """Record an audit event, if one of the watched files is among its callers."""
        if callers.isdisjoint(self._sources) or len(self._read) + len(self._written) > _MOST_FILES:
            return
        path = Path(os.fsdecode(arguments[0]))
        if event != "open":
            self._programs[f"the program {path.name}"] = None
        elif arguments[2] & (os.O_WRONLY | os.O_RDWR):
            self._written.add(path.absolute())
        else:
            self._read[path.absolute()] = None


_watches: weakref.WeakSet[DependencyWatch] = weakref.WeakSet()


@functools.cache  # a hook cannot be removed
def _install_hook() -> None:
    """Install the audit hook that passes opened files and started programs to every watch."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "subprocess.Popen") or not _watches:
            return
        callers = set()
        caller: FrameType | None = sys._getframe()
        while caller:
            callers.add(caller.f_code.co_filename)
            caller = caller.f_back
        is_library = event != "open" and any(
            "<frozen importlib" in name or Path(name).parent.name == "ctypes" for name in callers
        )
        if isinstance(arguments[0], str | bytes | os.PathLike) and not is_library:
            for watch in list(_watches):
                watch.see(event, arguments, callers)

    sys.addaudithook(hook)


def _source_of(path: Path) -> Path:
    is_cached = path.parent.name == "__pycache__" and path.name.count(".") == 2
    return Path(importlib.util.source_from_cache(path) if is_cached else path).resolve()


def _is_users(path: Path) -> bool:
    is_cache = {"site-packages", "__pycache__", ".cache", ".config", ".matplotlib"} & {*path.parts}
    is_installed = any(path.is_relative_to(Path(root).resolve()) for root in _SYSTEM + _INSTALLED)
    return path.is_file() and not is_cache and not is_installed
