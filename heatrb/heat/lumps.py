"""The unknowns that have no place on the mesh: nodes, streams, sensors and switches.

They are numbered after the mesh's own. Values read them by name, with `LUMP` in front.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.expressions.tree import LUMP, Node, lumps_in

# The order of elimination. A loop's gain shows in a pivot only once the streams are eliminated.
_ORDER = ("switch", "stream", "node", "sensor")
_MOST_NODES_READ = 256  # by loads; past that, the border would cost more than Newton's method


class Lump(NamedTuple):
    """The unknowns that one entry adds. Its name reads the last of them."""

    name: str
    kind: Literal["switch", "stream", "node", "sensor"]
    is_algebraic: bool  # it stores nothing
    size: int = 1
    path: Floats | None = None  # of a stream, with the distances along it at which it is wetted
    span: tuple[float, float] | None = None
    margins: tuple[Node, Node] | None = None  # of a switch: it goes on or off once that is positive

    @property
    def title(self) -> str:
        return f"the {self.kind} {self.name.removeprefix(LUMP)}"


class Lumps(Mapping[str, Lump]):
    """A problem's lumps by name. Their unknowns count from 0 here.

    The *border* holds those whose equations are not symmetric. That is all but the nodes, and of
    those the ones that a load reads.
    """

    def __init__(self, lumps: Iterable[Lump], loads: Iterable[Node]) -> None:
        ordered = sorted(lumps, key=lambda each: _ORDER.index(each.kind))
        self._lumps = {each.name: each for each in ordered}
        ends = np.cumsum([0, *(each.size for each in ordered)]).tolist()
        self._starts: dict[str, int] = dict(zip(self._lumps, ends, strict=False))
        self.size = int(ends[-1])
        read = {name for load in loads for name in lumps_in(load)}
        if len(nodes := {k for k in read if self[k].kind == "node"}) > _MOST_NODES_READ:
            read -= nodes
        self.in_border = {k.name for k in ordered if k.kind != "node" or k.name in read}
        self.border = self._of_all(k for k in ordered if k.name in self.in_border)
        self.algebraic = self._of_all(k for k in ordered if k.is_algebraic)
        self.switches = [each for each in ordered if each.kind == "switch"]
        looped = (each.name for each in ordered if each.name in read and each.kind != "switch")
        self.feedback = np.array(list(map(self.read, looped)), dtype=np.int64)

    def __getitem__(self, name: str) -> Lump:
        return self._lumps[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._lumps)

    def __len__(self) -> int:
        return len(self._lumps)

    def unknowns(self, name: str) -> Ints:
        return self._starts[name] + np.arange(self[name].size)

    def read(self, name: str) -> int:
        """The unknown that a name reads."""
        return self._starts[name] + self[name].size - 1

    def owner(self, unknown: int) -> Lump:
        return next(each for name, each in self.items() if unknown <= self.read(name))

    def resting(self, node: Node, temperature: Any) -> dict[str, Any]:
        """Stand-ins for the names in an expression: this temperature, and 1 for a switch."""
        return {k: 1.0 if self[k].kind == "switch" else temperature for k in lumps_in(node)}

    def _of_all(self, lumps: Iterable[Lump]) -> Ints:
        return np.concatenate([np.zeros(0, np.int64), *(self.unknowns(k.name) for k in lumps)])
