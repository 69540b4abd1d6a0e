"""Compiling with numba, and caching the result under a name that every relevant edit changes.

numba checks only the file that defines a kernel. It would keep an old copy of a function or a
constant that the kernel takes from another file. But it names its cache files after the function,
so that name is given a hash of all the source that the kernel's file imports from its own project.
"""

import ast
import functools
import hashlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_IMPORT = re.compile(
    rb"^(?:from [\w.]+ import (?:\([^)]*\)|.*)|import [\w.]+(?=$| as |,).*)", re.MULTILINE
)
_Function = TypeVar("_Function", bound=Callable[..., Any])


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """numba's cache on disk, which loads machine code without first setting its compiler up.

    That would add a third of a second to every command. A compilation still does it.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: _Function, **options: bool | str) -> _Function:
    """Compile on first use, and cache on disk wherever numba finds a folder that it may write."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        function.__qualname__ += "_" + _source_hash(
            Path(function.__code__.co_filename), function.__module__
        )
        compiled = numba.njit(**options)(function)
        compiled._cache = _QuickCache(function)
        return cast(_Function, compiled)
    except (OSError, RuntimeError):  # there is no source file, or no folder for the cache
        return cast(_Function, numba.njit(**options)(function))


def bare_kernel(function: _Function) -> _Function:
    """A kernel without reference counting, which therefore may not allocate arrays.

    For a tuple of many arrays, the counting would take longer than a small solve. numba has no
    public option for this.
    """
    return kernel(function, _nrt=False)


def bare_inlined(function: _Function) -> _Function:
    """An `inlined` function without reference counting."""
    return inlined(function, _nrt=False)


def inlined(function: _Function, **options: bool | str) -> _Function:
    """Compile as part of the kernels that call it."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(_Function, numba.njit(forceinline=True, **options)(function))


@functools.cache
def _source_hash(file: Path, module: str) -> str:
    """Hash of a module's file and of the project's files that it imports, directly or not."""
    root, package = file.absolute().parents[module.count(".")], module.partition(".")[0]
    found, waiting = set(), [file]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imported_files(path, root, package)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()[:12]


@functools.cache
def _imported_files(file: Path, root: Path, package: str) -> list[Path]:
    # In an installed copy, the root holds all other libraries too.
    names = (name for name in _imported_names(file) if name.partition(".")[0] == package)
    paths = (root / f"{name.replace('.', '/')}.py" for name in names)
    return [path for path in paths if path.is_file()]


def _imported_names(file: Path) -> Iterator[str]:
    """Every name that may be a module: `from a import b` gives both a and a.b."""
    # Parsing the whole of each file would add a tenth of a second to every command.
    for node in ast.parse(b"\n".join(_IMPORT.findall(file.read_bytes()))).body:
        if isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
