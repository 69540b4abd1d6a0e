"""The lines and arrays of a legacy VTK file, which read alike in text and binary."""

import re
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatrb.common.arrays import Floats, Ints
from heatrb.mesh.files.raw import damaged, unsupported
from heatrb.mesh.files.text import as_integers, floats
from heatrb.mesh.files.vtk.cells import TO_GRID

_LINE = re.compile(rb"\s*([^\n]*)\n?")
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n|\Z")
_TYPES = {
    **{"char": "i1", "signed_char": "i1", "unsigned_char": "u1"},
    **{"short": "i2", "unsigned_short": "u2", "int": "i4", "unsigned_int": "u4"},
    **{"long": "i8", "unsigned_long": "u8", "long_long": "i8", "unsigned_long_long": "u8"},
    **{"float": "f4", "double": "f8", "vtktypefloat32": "f4", "vtktypefloat64": "f8"},
    **{f"vtktypeint{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypeuint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    "vtkidtype": "i4",  # in a file, whatever its size in memory
}


class LegacyStream:
    """A cursor over a file's content. No count is trusted beyond the data at hand."""

    def __init__(self, data: bytes, *, is_binary: bool) -> None:
        if not is_binary:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")
        self._data, self._position, self._is_binary = data, 0, is_binary

    @property
    def is_at_end(self) -> bool:
        return self._position >= len(self._data)

    def words(self) -> list[str]:
        """The next line that is not blank, or nothing at the end. METADATA is passed over."""
        while line := _LINE.match(self._data, self._position):
            self._position = line.end()
            if line[1].strip() != b"METADATA":
                return [word.decode(errors="replace") for word in line[1].split()]
            blank = _BLANK_LINE.search(self._data, line.end() - 1)
            self._position = blank.end() if blank else len(self._data)
        return []

    def words_after(self, keyword: str) -> list[str]:
        """The next line if it begins with this keyword. Else nothing is read."""
        start = self._data[self._position : self._position + 64].lstrip().upper()
        return self.words() if start.startswith((keyword.encode(), b"METADATA")) else []

    def count(self, word: str, what: str, *, stands_alone: bool = False) -> int:
        """Parse a heading's count. Unless it `stands_alone`, the file must have room for it."""
        if not re.fullmatch(r"[0-9]{1,18}", word):
            raise damaged(f"the heading of {what:.40} has {word!r:.40} in place of a count")
        if int(word) > 8 * len(self._data) and not stands_alone:
            raise damaged(f"it announces {word} {what:.40}, more than it can hold")
        return int(word)

    def triple(self, words: list[str], what: str) -> Floats:
        if len(values := floats(" ".join(words), what)) != 3:
            raise damaged(f"{what} is not followed by three numbers")
        return values

    def integers(self, count: int, kind: str, what: str) -> Ints:
        if len(values := self.array(count, kind, what)) != count:
            raise damaged(f"{what} holds text in place of numbers")
        return as_integers(values, what)

    def colours(self, count: int, what: str) -> NDArray[Any]:
        """Bytes, which a text file holds as fractions of 255."""
        values = self.array(count, "unsigned_char", what)
        return values if self._is_binary else np.round(values * 255)

    def array(self, count: int, kind: str, what: str) -> NDArray[Any]:
        """Read `count` numbers of this type. An array of texts is skipped, and comes back empty."""
        kind, what = kind.lower(), what[:40]
        if kind in ("string", "utf8_string", "variant"):
            self._skip_texts(count, is_binary=self._is_binary and kind != "variant")
            return np.empty(0)
        if not kind:
            raise damaged(f"the heading of {what} names no type")
        if kind not in _TYPES and kind != "bit":
            raise unsupported(f"the data type '{kind:.40}' of {what}", TO_GRID)
        if not self._is_binary:
            return self._text_numbers(count, what)
        if kind == "bit":
            return np.unpackbits(self._bytes(-(-count // 8), what))[:count]
        code = np.dtype(">" + _TYPES[kind])
        return self._bytes(count * code.itemsize, what).view(code)

    def _bytes(self, size: int, what: str) -> NDArray[np.uint8]:
        if self._position + size > len(self._data):
            raise damaged(f"{what} holds less than its heading says")
        self._position += size
        return np.frombuffer(self._data, np.uint8, size, self._position - size)

    @cached_property
    def _word_ends(self) -> Ints:
        is_space = np.frombuffer(self._data + b" ", np.uint8) <= 32
        return np.flatnonzero(is_space[1:] > is_space[:-1]) + 1

    def _text_numbers(self, count: int, what: str) -> Floats:
        if count == 0:
            return np.empty(0)
        first = int(np.searchsorted(self._word_ends, self._position, side="right"))
        if (left := len(self._word_ends) - first) < count:
            things = "cells" if what == "CELL_TYPES" else f"numbers in {what}"
            raise damaged(f"it announces {count} {things} and holds {left}")
        start, self._position = self._position, int(self._word_ends[first + count - 1])
        if len(values := floats(self._data[start : self._position], what)) != count:
            raise damaged(f"the numbers of {what} run together")
        return values

    def _skip_texts(self, count: int, *, is_binary: bool) -> None:
        what = "an array of texts"
        for _ in range(count):
            if is_binary:
                # The first two bits say how many bytes the length has.
                width = (8, 4, 2, 1)[self._bytes(1, what)[0] >> 6]
                self._position -= 1
                length = int.from_bytes(self._bytes(width, what).tobytes(), "big")
                self._bytes(length % 2 ** (8 * width - 2), what)
            elif end := self._data.find(b"\n", self._position) + 1:
                self._position = end
            else:
                raise damaged(f"{what} holds less than its heading says")
