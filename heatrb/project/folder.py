"""A folder that heatrb writes in: its lock, and the files that are its own."""

import hashlib
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import filelock

from heatrb.common.errors import InputError, warn
from heatrb.common.files import PARTIAL, write_atomically, writing
from heatrb.model.protocol import Model
from heatrb.project.manifest import MANIFEST, Build, Manifest, read_manifest
from heatrb.snapshots.store import Store

BASIS, FIELD, CASE_FOLDER, SNAPSHOTS = "basis.npz", "field.npz", "case", "snapshots"
_LOCK = ".heatrb.lock"


class Folder:
    """A results folder, with its snapshot store, its lock and its manifest.

    The manifest lists each file written here with its checksum, and the state of the build.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        writable = os.access(path, os.W_OK) or not os.path.lexists(path)
        self.store = Store(path / SNAPSHOTS, writable=writable)
        self._lock = filelock.FileLock(path / _LOCK)
        self._manifest = Manifest()
        self.is_damaged = False  # the manifest, until the next writer replaces it
        self._read()

    @property
    def exists(self) -> bool:
        return (self.path / MANIFEST).is_file() or any(self.store.listed())

    @property
    def build(self) -> Build | None:
        """What the last build recorded; None before the first."""
        return self._manifest.build

    @property
    def families_in_use(self) -> set[str] | None:
        """The snapshots of the last build and the last study; None if that is not known."""
        built = self.build.families if self.build else []
        return (
            None
            if built is None
            else {*built, *self._manifest.study, *self._manifest.extras} or None
        )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder against other processes, waiting for one that holds it."""
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                self._lock.acquire(timeout=0)
            except filelock.Timeout:
                warn(f"another process is writing in {self.path}; waiting for it to finish.")
                self._lock.acquire()
        try:
            if self._lock.lock_counter == 1:
                self._take_over()
            yield
        finally:
            self._lock.release()

    def record(self, build: Build | None) -> None:
        self._manifest.build = build
        self._save()

    def record_study(self, models: Iterable[Model], others: Iterable[str] = ()) -> None:
        """Note the levels of a refinement study, so that pruning spares their snapshots."""
        self._manifest.study = [*map(self.store.family_for, models), *others]
        self._save()

    def record_extras(self, families: list[str]) -> None:
        """Note the snapshot families behind a run's mesh error, so that pruning spares them."""
        with self.locked():
            self._manifest.extras = families
            self._save()

    def check_free(self, names: Iterable[str]) -> None:
        """Refuse, before any work, to write over a file that heatrb did not write."""
        for name in names:
            is_ours = self._manifest.files_lost or name in self._manifest.files
            parents = [self.path / parent for parent in Path(name).parents[:-1]]
            in_the_way = [path for path in parents if not path.is_dir()]
            for path in in_the_way if is_ours else [self.path / name, *in_the_way]:
                if os.path.lexists(path):
                    raise InputError(
                        f"{path} was not written by heatrb, and is left as it is. "
                        "Move it, or choose another folder."
                    )

    def is_intact(self, name: str) -> bool:
        """Whether a file still has a checksum that the manifest lists for it."""
        return self.checksum_of(name) in self._manifest.files.get(name, [])

    def write(self, files: Mapping[str, bytes], origin: str | None = None) -> None:
        """Write files by relative name. One that was edited since is moved aside first.

        Results have an `origin`, which stands for the problem that they answer.
        """
        with self.locked():
            self.check_free(files)
            listed = self._manifest.files
            for name, data in files.items():
                listed[name] = [*listed.get(name, []), _checksum(data)]
                if os.path.lexists(self.path / name) and not self.is_intact(name):
                    self._move_aside(self.path / name)
            self._save()  # listed first, so that a file left by a killed run is known as ours
            for name, data in files.items():
                with writing(self.path / name):
                    (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                write_atomically(self.path / name, data)
                listed[name] = listed[name][-1:]
                if origin is not None:
                    self._manifest.origins[name] = origin
            self._save()

    def results(self) -> dict[str, str | None]:
        """The tables, figures and pages that are still as heatrb wrote them, with their origins."""
        names = (
            name for name in self._manifest.files if name not in (BASIS, FIELD) and "/" not in name
        )
        return {name: self._manifest.origins.get(name) for name in names if self.is_intact(name)}

    def record_origins(self, origins: Mapping[str, str]) -> None:
        self._manifest.origins |= origins
        self._save()

    def checksum_of(self, name: str) -> str | None:
        """The checksum of a file as it is now, or None if it cannot be read."""
        try:
            return _checksum((self.path / name).read_bytes())
        except OSError:
            return None

    def _move_aside(self, path: Path) -> None:
        names = (path.with_stem(f"{path.stem}.changed-{k}") for k in itertools.count(1))
        aside = next(name for name in names if not os.path.lexists(name))
        with writing(aside):
            path.rename(aside)
        warn(f"{path} was edited or damaged since heatrb wrote it; it is kept as {aside.name}.")

    def _read(self) -> None:
        found = read_manifest(self.path / MANIFEST)
        if found is None and not ((self.path / BASIS).exists() or any(self.store.listed())):
            raise InputError(f"{self.path / MANIFEST} is not heatrb's. Choose another folder.")
        self._manifest, self.is_damaged = found or Manifest(files_lost=True), found is None

    def _save(self) -> None:
        write_atomically(self.path / MANIFEST, self._manifest.to_bytes())

    def _take_over(self) -> None:
        """See what the last holder of the lock did, and remove what it left half written."""
        self._read()
        if self.is_damaged:
            self._move_aside(self.path / MANIFEST)
            self._save()
            self.is_damaged = False
        for parent in {Path(), *(Path(name).parent for name in self._manifest.files)}:
            for path in (self.path / parent).glob(f".*{PARTIAL}"):
                with writing(path):
                    path.unlink(missing_ok=True)


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
