"""Content hashes, the keys under which results are stored."""

import hashlib
from collections.abc import Iterator, Mapping

import numpy as np


def digest(*parts: object) -> str:
    """A hash of nested numbers, strings, arrays, sequences and mappings; order counts."""
    state = hashlib.sha256()
    for piece in _pieces(parts):
        state.update(len(piece).to_bytes(8, "little"))
        state.update(piece)
    return state.hexdigest()[:32]


def _pieces(value: object) -> Iterator[bytes]:
    """The canonical encoding of a value. Stored keys depend on it, so it must never change."""
    if isinstance(value, np.ndarray):
        kind = "<f8" if value.dtype.kind == "f" else "<i8"
        yield f"array {kind} {value.shape}".encode()
        yield value.astype(kind, copy=False).tobytes()
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, list | tuple):
        yield f"list {len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, np.generic):
        yield from _pieces(value.item())
    elif value is None or isinstance(value, str | bytes | int | float):
        yield repr(value).encode()
    else:
        raise TypeError(f"cannot hash a {type(value).__name__}")
