"""A mesh as its file lists it, and what the readers share."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files.shapes import Shape

Group: TypeAlias = int | str


@dataclass(frozen=True)
class Block:
    """Elements of one shape in the same groups. An element may come again in another block."""

    shape: Shape
    nodes: Ints  # (elements, nodes of each) point numbers
    groups: tuple[Group, ...] = ()
    outer_only: bool = False  # of these facets, only those on the outside are meant

    @property
    def corners(self) -> Ints:
        return self.nodes[:, : self.shape.corners]


@dataclass
class RawMesh:
    """A file's points, elements and groups, before `assemble` makes simplices of them."""

    points: Floats
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)  # by dimension and number
    node_sets: dict[str, Ints] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)  # what may make an answer wrong
    thicknesses: dict[Group, float] = field(default_factory=dict)  # NaN if no plain number
    is_partitioned: bool = False  # its pieces repeat the nodes that they share

    def add_nodes(self, name: str, nodes: Ints) -> None:
        """Add nodes to a set. Sets of one name are joined, as groups of elements are."""
        if name in self.node_sets:
            self.notes.append(f"Several node sets are named '{name}', and were joined.")
            nodes = np.union1d(self.node_sets[name], nodes)
        self.node_sets[name] = nodes

    def note_left_out(self, names: Iterable[str], what: str) -> None:
        """Tell the user of groups that are not in the mesh, because they hold `what`."""
        if listed := listing(names):
            self.notes.append(f"Groups that hold {what} were left out: {listed}.")


def listing(names: Iterable[str]) -> str:
    ordered = sorted(set(names))
    return ", ".join(f"'{name}'" for name in ordered[:10]) + (", ..." if ordered[10:] else "")


def damaged(detail: str) -> InputError:
    """The error for a file that breaks its own format."""
    return InputError(f"the file is cut off or damaged: {detail}. Export or copy the mesh again.")


def unsupported(what: str, remedy: str) -> InputError:
    """The error for a feature that heatrb does not read, in a file that may well be sound."""
    return InputError(f"{what} is not supported. {remedy}")


def by_tag(shape: Shape, nodes: Ints, tags: Ints, *, untagged: int | None) -> Iterator[Block]:
    """A block for each tag. Elements that carry the tag `untagged` are in no group."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    for tag, rows in zip(values.tolist(), np.split(order, starts[1:]), strict=False):
        yield Block(shape, nodes[rows], () if tag == untagged else (tag,))


class Labels:
    """A map from a file's labels, in any order and with gaps, to positions in its list."""

    def __init__(self, labels: Ints, what: str) -> None:
        self._what = what
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        self._refuse(self._sorted[1:][np.diff(self._sorted) == 0], "is defined twice")

    def positions(self, labels: Ints) -> Ints:
        self._refuse(labels[~np.isin(labels, self._sorted)], "is used but not defined")
        return self._order[np.searchsorted(self._sorted, labels)]

    def _refuse(self, labels: Ints, fault: str) -> None:
        if labels.size:
            # The high bits may say which part of the file a label belongs to.
            raise damaged(f"{self._what} {int(labels[0]) & 0xFFFFFFFF} {fault}")
