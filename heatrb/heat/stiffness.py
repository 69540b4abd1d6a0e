"""Stiffness matrices of conduction, for P1 and P2 elements.

Their element matrices would be the largest array of a large problem, so they are made in batches of
cells and never kept.
"""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from heatrb.common.arrays import Floats, Ints, blocks
from heatrb.expressions.lowering import Scope, Values
from heatrb.expressions.tree import ZERO, Node
from heatrb.heat.element_arrays import ElementArrays
from heatrb.heat.motion import pulled_back
from heatrb.heat.problem import Tensor
from heatrb.kernels.program import Linear
from heatrb.mesh import geometry
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.space import P2Space
from heatrb.solvers.equations import entry_rows

if TYPE_CHECKING:
    from heatrb.heat.assembly import Assembly


@dataclass(frozen=True, eq=False)
class Stiffness:
    """P1 stiffness of one tensor entry: on each cell, weight * slot * grad(v) . pattern grad(u)."""

    mesh: Mesh
    cells: Ints
    slots: Ints
    weights: Floats
    pattern: Floats  # (dimension, dimension): 1 where the tensor has this entry

    def arrays(self, among: Ints | None = None) -> Iterator[ElementArrays]:
        """Batches of element matrices, on all cells or on those at these positions in `cells`."""
        among = np.arange(len(self.cells)) if among is None else among
        for batch in blocks(len(among), 2**14):
            own = among[batch]
            corners = self.mesh.cells[self.cells[own]]
            slopes = geometry.gradients(self.mesh, corners).transpose(1, 2, 0)
            local = np.zeros((len(slopes), len(slopes), len(own)))
            for a, b in np.argwhere(self.pattern):
                local += (self.weights[own] * slopes[:, a])[:, None] * slopes[:, b]
            yield ElementArrays(self.cells[own], corners, self.slots[own, None], local.T[:, None])

    def as_matrix(self, size: int) -> Linear:
        return Linear.total([_merged(each, size) for each in self.arrays()])


@dataclass(frozen=True, eq=False)
class QuadraticStiffness(Stiffness):
    """P2 stiffness. The weights are a quadrature rule's, whose points may each have a slot."""

    space: P2Space
    at: Floats  # the rule's barycentric coordinates

    def arrays(self, among: Ints | None = None) -> Iterator[ElementArrays]:
        among = np.arange(len(self.cells)) if among is None else among
        for own in (among[batch] for batch in blocks(len(among), 2**12)):
            nodes = self.space.nodes(self.mesh.cells[self.cells[own]])
            slopes = self.space.gradients(nodes, self.at).swapaxes(2, 3)
            fluxes = self.weights[own, :, None, None] * (self.pattern @ slopes)
            shape = len(own), self.slots.shape[1], -1, nodes.shape[1]
            local = slopes.reshape(shape).swapaxes(2, 3) @ fluxes.reshape(shape)
            yield ElementArrays(self.cells[own], nodes, self.slots[own], local)

    def along(self, among: Ints, vectors: Floats) -> Linear:
        """The integral of v . K grad(u), for v at (cells, points of the rule, dimension)."""
        nodes = self.space.nodes(self.mesh.cells[self.cells[among]])
        slopes = self.space.gradients(nodes, self.at) @ self.pattern
        local = np.einsum("cq,cqnd,cqd->cqn", self.weights[among], slopes, vectors)
        return Linear.of(nodes[:, None], self.slots[among, :, None], local)


def compile_stiffness(
    assembly: "Assembly", tensor: Tensor, cells: Ints, positive: Sequence[Node]
) -> list[Stiffness]:
    """A stiffness for each distinct expression in the tensor.

    A sample fails unless the expressions `positive` are so at every quadrature point.
    """
    mesh, space, scope, problem = assembly.mesh, assembly.space, assembly.scope, assembly.problem
    tensor = pulled_back(tensor) if assembly.motion else tensor
    nodes = space.nodes(mesh.cells[cells])
    entries = dict.fromkeys(entry for row in tensor for entry in row if entry != ZERO)
    is_uniform = not any(map(scope.axes, entries))
    order = problem.conduction_quadrature or problem.quadrature
    if space.order == 2:  # on straight cells, the product of two gradients has the degree 2
        is_uniform, order = False, 2 if is_uniform and mesh.bends is None else order
    rule = space.rule(nodes[:1] if is_uniform else nodes, order)
    found: list[Stiffness] = []
    weights: Floats
    # A pulled-back entry that is only round-off must not count as the others do.
    with scope.one_group() if assembly.motion else nullcontext():
        for entry in entries:
            pattern = np.array([[other == entry for other in row] for row in tensor], dtype=float)
            values = assembly.compiler.at(entry, rule.points, nodes, rule.shapes, entry in positive)
            if isinstance(space, P2Space):
                is_shared = (values.slots == values.slots[:, :1]).all()
                slots = values.slots[:, :1] if is_shared else values.slots
                weights, at = values.weights * rule.weights, space.coordinates(rule.shapes)
                found.append(QuadraticStiffness(mesh, cells, slots, weights, pattern, space, at))
                continue
            if is_uniform:
                slots = np.broadcast_to(values.slots[0, 0], len(cells))
                weights = values.weights[0, 0] * mesh.measures(nodes)
            else:
                slots, weights = _cell_integrals(scope, values, rule.weights)
            found.append(Stiffness(mesh, cells, slots, weights, pattern))
        for node in positive:
            if node not in entries:
                assembly.compiler.at(node, rule.points, nodes, rule.shapes, positive=True)
    return found


def _cell_integrals(scope: Scope, values: Values, weights: Floats) -> Values:
    """The integral over each cell. Cells that see the same slots share one sum."""
    if (values.slots == values.slots[:, :1]).all():
        return Values(values.slots[:, 0], (values.weights * weights).sum(axis=1))
    distinct, inverse = np.unique(values.slots, axis=0, return_inverse=True)
    shares = Linear.of(np.arange(len(distinct))[:, None], distinct, weights[0] / weights[0].sum())
    means = scope.sums(shares, len(distinct))
    return Values(means[inverse.ravel()], weights.sum(axis=1))


def _merged(arrays: ElementArrays, size: int) -> Linear:
    """The global matrix, with the cells' shares of each entry added up if one slot scales all."""
    if arrays.slots.shape[1] > 1 or (arrays.slots != arrays.slots[0, 0]).any():
        return arrays.as_matrix(size)
    i, j = np.tril_indices(arrays.nodes.shape[1])
    keys = entry_rows(size, arrays.nodes.T[i], arrays.nodes.T[j]).ravel()
    entries, which = np.unique(keys, return_inverse=True)
    sums = np.bincount(which, arrays.local[:, 0].T[i, j].ravel())
    return Linear.of(entries, arrays.slots[0, 0], sums)
