"""Reading text in any common encoding, and writing files atomically."""

import codecs
import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from heatrb.common.errors import ComputationError, InputError

PARTIAL = ".heatrb-partial"  # suffix of a file that is still being written

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path, limit: int) -> str:
    return as_text(read_bytes(path, limit))


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's bytes. Raises InputError if it is unreadable, or longer than `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}. Check the path.") from None
    if len(data) > limit:
        raise InputError(f"it is over the limit of {limit:,} bytes. Is it the right file?")
    return data


def as_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with plain newlines. Invalid bytes become U+FFFD."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError from writing `path` into a message with a remedy."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise ComputationError(
                f"{path}: cannot write: {error.strerror}. Free some space and run the same "
                "command again; finished work is kept."
            ) from None
        raise InputError(f"{path}: cannot write: {error.strerror}. Choose another place.") from None


def write_atomically(path: Path, data: bytes, *, durable: bool = True) -> None:
    """Replace a file so that readers see either its old content or its new.

    With `durable`, that holds through a power cut too.
    """
    partial = path.with_name(f".{uuid.uuid4().hex[:16]}{PARTIAL}")
    with writing(path):
        try:
            with partial.open("wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise
