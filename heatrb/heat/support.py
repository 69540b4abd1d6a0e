"""The part of a mesh that a term acts on, and what its expressions must satisfy there."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.expressions.tree import ONE, ZERO, Node, apply, times
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.space import P1Space

_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Support:
    """Cells, facets, rims or points of one mesh, by number, or the unknowns of lumps.

    A "shell" is facets as a body, and not as a surface. The kind "mesh" is all of any mesh.
    """

    kind: Literal["cells", "facets", "shell", "rims", "points", "lumps", "mesh"]
    numbers: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    depth: Node = ONE  # the extent out of the plane, which is one expression on all of them
    is_nodal: bool = False  # values are taken at the nodes, and not at quadrature points

    def weighted(self, density: Node) -> Node:
        """A density per unit of the true volume or area, as one per unit of the mesh's."""
        return times(self.depth, density)

    def corners(self, mesh: Mesh, among: slice = _ALL) -> Ints:
        """The point numbers of each simplex. A point is a simplex with one corner."""
        numbers = self.numbers[among]
        if self.kind == "cells":
            return mesh.cells[numbers]
        if self.kind in ("facets", "shell"):
            return mesh.facets.points(numbers)
        return mesh.rims.points[numbers] if self.kind == "rims" else numbers[:, None]

    def nodes(self, space: P1Space) -> Ints:
        """The distinct nodes of the finite element space that lie on the support."""
        if self.kind == "mesh":
            return np.arange(len(space.points))
        if self.kind in ("points", "lumps"):
            return self.numbers
        return np.unique(space.nodes(self.corners(space.mesh)))

    def sites(self, space: P1Space, among: slice = _ALL) -> Ints:
        """The sites at which values are taken: simplices by corners, or nodes in one column."""
        if self.is_nodal or self.kind == "mesh":
            return self.nodes(space)[among, None]
        return self.corners(space.mesh, among)


class Requirement(NamedTuple):
    """An expression that must be finite on a support.

    Without a complaint it is a *value* of a term. With one it is a *condition*, and must also be
    positive.
    """

    key: str  # of the case file, for messages
    node: Node
    support: Support
    complaint: str | None = None  # such as "is negative"
    is_load: bool = False  # a value that enters the load alone, and so may be linear in T


def not_negative(key: str, node: Node, support: Support) -> Requirement:
    return Requirement(key, apply("<=", ZERO, node), support, "is negative")
