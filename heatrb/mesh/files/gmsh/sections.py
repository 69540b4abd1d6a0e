"""The sections of a Gmsh file, as streams of numbers that read alike in text and binary."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatrb.common.arrays import Floats, Ints
from heatrb.mesh.files.raw import damaged, unsupported
from heatrb.mesh.files.text import as_integers, floats

_OPENING = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\n|\r|\Z)")


def split_sections(data: bytes) -> dict[str, bytes]:
    """The body of each $Section, by its name."""
    sections: dict[str, bytes] = {}
    position = 0
    while opening := _OPENING.search(data, position):
        name = opening[1].decode()
        end = data.find(b"$End" + opening[1], opening.end())
        if end < 0:
            raise damaged(f"${name} has no $End{name}")
        if name in sections and name in ("Nodes", "Elements"):
            raise unsupported(f"a second ${name}", "Open the file in Gmsh and save it again.")
        sections[name] = data[opening.end() : end]
        position = end + 1
    return sections


class SectionStream:
    """A cursor over a section's numbers. No count is trusted beyond the data at hand."""

    def __init__(self, name: str, body: bytes, byte_order: str | None, size_bytes: int) -> None:
        self.name = f"${name}"
        self._byte_order = byte_order  # None for text
        self._size_type = f"i{size_bytes}"
        self._rest: NDArray[Any] = (
            np.frombuffer(body, np.uint8) if byte_order else floats(body, self.name)
        )

    @property
    def is_binary(self) -> bool:
        return self._byte_order is not None

    def reals(self, count: int) -> Floats:
        return self._take(count, "f8")

    def ints(self, count: int) -> Ints:
        return as_integers(self._take(count, "i4"), self.name)

    def sizes(self, count: int) -> Ints:
        return as_integers(self._take(count, self._size_type), self.name)

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def count_line(self) -> int:
        """The count that opens a section of format 2, which is text even in a binary file."""
        if not self.is_binary:
            return self.size()
        line = self._rest[:32].tobytes().partition(b"\n")[0]
        if not line.strip().isdigit():
            raise damaged(f"{self.name} does not start with a count")
        self._rest = self._rest[len(line) + 1 :]
        return int(line)

    def labelled_points(self, count: int) -> tuple[Ints, Floats]:
        """The labels and coordinates of the nodes in format 2."""
        if self.is_binary:
            order = self._byte_order
            record = np.dtype([("label", f"{order}i4"), ("point", f"{order}f8", 3)])
            records = self._advance(count * record.itemsize).view(record)
            return records["label"].astype(np.int64), records["point"]
        table = self._advance(4 * count).reshape(count, 4)
        return as_integers(table[:, 0], self.name), table[:, 1:]

    def remaining_ints(self) -> Ints:
        return self.ints(len(self._rest) // 4 if self.is_binary else len(self._rest))

    def finish(self) -> None:
        """Refuse a section that has data left over."""
        if len(self._rest.tobytes().strip() if self.is_binary else self._rest):
            raise damaged(f"{self.name} holds more than its counts say")

    def _take(self, count: int, code: str) -> NDArray[Any]:
        if not self.is_binary:
            return self._advance(count)
        kind = np.dtype(f"{self._byte_order}{code}")
        return self._advance(count * kind.itemsize).view(kind)

    def _advance(self, count: int) -> NDArray[Any]:
        if not 0 <= count <= len(self._rest):
            raise damaged(f"{self.name} holds less than its counts say")
        taken, self._rest = self._rest[:count], self._rest[count:]
        return taken
