"""Finished batches on disk: one NumPy file each, followed by its checksum.

A file is named after all that decides its values: the model's identity, the parameters and the
sample points. So there is no index to keep in step, and writers need no lock.
"""

import hashlib
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.common.errors import warn
from heatrb.common.files import PARTIAL, write_atomically, writing
from heatrb.common.fingerprint import fingerprint
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of

_DIGEST = "[0-9a-f]" * 32  # both a glob and a regular expression
_KEY = re.compile(f"{_DIGEST}/{_DIGEST}")
_STEPS = "steps"
_CHECKSUM_BYTES = 32
_FRAME_BYTES = 128 + _CHECKSUM_BYTES  # with the header of a .npy file


def family_of(model: Model, identity: str | None = None) -> str:
    """The name under which a model's chunks are stored. An identity may leave these parts out."""
    storage = traits_of(model).storage
    outputs = list(model.outputs) if storage.has_named_outputs else len(model.outputs)
    inputs = {name: part.stop for name, part in model.random.columns.items()}
    level = storage.unknowns()
    return digest(identity or model.identity, list(model.parameters), inputs, outputs, level)


def chunk_key(family: str, mu: Point, z: Floats) -> str:
    """The key of a chunk: a hash of its parameters and samples, both tolerant of round-off."""
    rounded = {name: f"{value:.10e}" for name, value in mu.items()}
    return f"{family}/{digest(rounded, fingerprint(z))}"


def format_1_key(family: str, mu: Point, z: Floats) -> str:
    """The key that store format 1 gave a chunk, from the exact bits of its samples."""
    return f"{family}/{digest(dict(mu), z)}"


class Store:
    """A folder of chunks, and of the time grids that trial runs have chosen."""

    def __init__(self, folder: Path, *, writable: bool = True) -> None:
        self.folder, self._writable = folder, writable
        self.used: set[str] = set()  # the keys read or written through this object

    def path(self, key: str) -> Path:
        return self.folder / f"{key}.npy"

    def listed(self, family: str = "*") -> Iterator[str]:
        found = (f"{path.parent.name}/{path.stem}" for path in self.folder.glob(f"{family}/*.npy"))
        return filter(_KEY.fullmatch, found)

    def row_counts(self, family: str, width: int) -> Counter[int]:
        """How many chunks of each length a family has, as the sizes of their files show."""
        counts: Counter[int] = Counter()
        for key in self.listed(family):
            with suppress(OSError):
                counts[(self.path(key).stat().st_size - _FRAME_BYTES) // (8 * width)] += 1
        return Counter({rows: count for rows, count in counts.items() if rows > 0})

    def family_for(self, model: Model) -> str:
        """The model's family, or the one that it had in format 1 if only that is here."""
        own = family_of(model)
        if any(self.listed(own)) or not any(self.listed()):
            return own
        former = family_of(model, traits_of(model).storage.format_1_identity())
        return former if any(self.listed(former)) else own

    def get(self, key: str) -> Floats | None:
        """A chunk's values, or None if it is missing or damaged."""
        if (data := self._whole(key, self.path(key))) is None:
            return None
        self.used.add(key)
        return np.asarray(np.load(io.BytesIO(data), allow_pickle=False))

    def put(self, key: str, values: Floats) -> None:
        if self._writable:
            buffer = io.BytesIO()
            np.save(buffer, np.ascontiguousarray(values, dtype="<f8"), allow_pickle=False)
            _write(key, self.path(key), buffer.getvalue())
            self.used.add(key)

    def get_steps(self, key: str) -> bytes | None:
        return self._whole(key, self.folder / _STEPS / key)

    def put_steps(self, key: str, packed: bytes) -> None:
        if self._writable:
            _write(key, self.folder / _STEPS / key, packed)

    def is_damaged(self, key: str) -> bool:
        data = _read(self.path(key))
        return data is not None and not _is_whole(key, data)

    def remove(self, keys: list[str]) -> None:
        """Delete these chunks, and what killed runs left half written."""
        for path in [*map(self.path, keys), *self.folder.glob(f"{_DIGEST}/.*{PARTIAL}")]:
            with writing(path):
                path.unlink(missing_ok=True)
        for family in self.folder.glob(_DIGEST):
            with suppress(OSError):  # it is not empty
                family.rmdir()

    def _whole(self, key: str, path: Path) -> bytes | None:
        """A file's content less its checksum, or None if it is missing or damaged."""
        if (data := _read(path)) is None:
            return None
        if not _is_whole(key, data):
            warn(f"{path} is damaged; its values are computed again.")
            return None
        return data[:-_CHECKSUM_BYTES]


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError:
        return b""


def _write(key: str, path: Path, payload: bytes) -> None:
    if not path.parent.is_dir():
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
    # No fsync: the checksum shows what a power cut has spoilt.
    write_atomically(path, payload + _checksum(key, payload), durable=False)


def _checksum(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def _is_whole(key: str, data: bytes) -> bool:
    return data[-_CHECKSUM_BYTES:] == _checksum(key, data[:-_CHECKSUM_BYTES])
