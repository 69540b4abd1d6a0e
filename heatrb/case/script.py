"""A user's Python file, with the modules beside it that it imports."""

import ast
import importlib
import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import machinery
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from heatrb.case.dependencies import DependencyWatch
from heatrb.common.digest import digest
from heatrb.common.errors import HeatrbError, InputError, suggest

_MODULE = "heatrb_plugin"
_folders: list[str] = []  # those put on sys.path here


class Script:
    """A Python file and its neighbouring modules, parsed but not yet run."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"there is no file {path}. Paths are relative to the case file.")
        self._path, self._folder = path, path.parent.resolve()
        self.files: dict[str, bytes] = {}  # by name, relative to the script's folder
        self._trees: dict[str, ast.Module] = {}
        self._neighbours: set[str] = set()
        _make_importable(self._folder)
        self._collect(path.name)
        self.watch = DependencyWatch(path.parent / file for file in self.files)

    def fingerprint(self) -> str:
        """A hash of the code, without its comments and layout."""
        return digest([ast.unparse(tree) for tree in self._trees.values()])

    def run(self, name: str) -> Any:
        """Run the file, and return what it defines under `name`."""
        module = types.ModuleType(_MODULE)
        module.__file__, names = str(self._path), vars(module)
        try:
            with self._imported_afresh(module):
                exec(compile(self._trees[self._path.name], self._path, "exec"), names)
        except HeatrbError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(self._described(error)) from None
        if name not in names:
            public = [key for key in names if not key.startswith("_")]
            raise InputError(f"{self._path} defines no '{name}'. {suggest(name, public)}")
        return names[name]

    def _collect(self, file: str) -> None:
        """Parse a file, and in turn the neighbouring modules that it imports."""
        path = self._path.parent / file
        try:
            self.files[file] = path.read_bytes()
            self._trees[file] = ast.parse(self.files[file], path)
        except SyntaxError as error:
            raise InputError(f"{path}, line {error.lineno}: SyntaxError: {error.msg}") from None
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot read it as Python: {error}") from None
        for name in _imports(self._trees[file]):
            for found in _files_of(name, self._folder):
                self._neighbours.add(name)
                if (relative := found.relative_to(self._folder).as_posix()) not in self.files:
                    self._collect(relative)

    @contextmanager
    def _imported_afresh(self, module: types.ModuleType) -> Iterator[None]:
        """The modules are known to Python only inside. So an edit takes effect at the next load,
        and workers get their code by value, without a shared disk."""
        self._forget()
        sys.modules[_MODULE] = module  # dataclasses look their module up
        before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        known = set(sys.modules)
        try:
            yield
        finally:
            self._collect_imported(set(sys.modules) - known)
            sys.dont_write_bytecode = before
            self._forget()

    def _collect_imported(self, names: set[str]) -> None:
        """Add the modules beside the script that it imported by a computed name.

        They travel with the folder, but do not count in the fingerprint, as they did not in
        format 1. A change in them shows when stored rows are solved again.
        """
        for name in sorted({name.partition(".")[0] for name in names} - self._neighbours):
            for found in _files_of(name, self._folder):
                self._neighbours.add(name)
                self.files[found.relative_to(self._folder).as_posix()] = found.read_bytes()
                self.watch.add(found)

    def _forget(self) -> None:
        for name in list(sys.modules):
            if name.partition(".")[0] in {_MODULE, *self._neighbours}:
                del sys.modules[name]

    def _described(self, error: BaseException) -> str:
        """An error of the script, with the line at which it arose."""
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(self._path)]
        where = f", line {lines[-1]}" if lines else ""
        message = f"{self._path}{where}: {type(error).__name__}: {error}"
        if isinstance(error, FileNotFoundError):
            return f"{message} (a built folder has only the code: put its data files beside it)"
        return message


class _UncachedLoader(machinery.SourceFileLoader):
    """A loader that writes no bytecode, so that a late import leaves a built folder unchanged."""

    def set_data(self, *_: Any, **__: Any) -> None:
        pass


def _make_importable(folder: Path) -> None:
    """Put a folder on sys.path, after installed packages and before those of earlier cases."""
    if str(folder) in _folders:
        _folders.remove(str(folder))
    elif str(folder) in sys.path:
        return
    _folders.insert(0, str(folder))
    sys.path[:] = [entry for entry in sys.path if entry not in _folders] + _folders
    sys.path_importer_cache[str(folder)] = machinery.FileFinder(
        str(folder),
        (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
        (_UncachedLoader, machinery.SOURCE_SUFFIXES),
        (machinery.SourcelessFileLoader, machinery.BYTECODE_SUFFIXES),
    )
    importlib.invalidate_caches()


def _imports(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _files_of(name: str, folder: Path) -> list[Path]:
    """The source of a module or package, if importing it would find it in this folder."""
    if name == "heatrb" or name in sys.stdlib_module_names:
        return []
    if (spec := PathFinder.find_spec(name)) is None:
        return []
    places = [Path(place) for place in spec.submodule_search_locations or [spec.origin or ""]]
    if places[0].parent.resolve() != folder:
        return []
    found = folder / places[0].name
    if found.is_dir():
        return sorted(found.rglob("*.py"))
    return [found] if found.suffix == ".py" else []
