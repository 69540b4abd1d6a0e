"""The terms of the weak form, as local matrices and vectors that are linear in coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from heatrb.common.arrays import Floats, Ints, blocks
from heatrb.kernels.program import Linear
from heatrb.mesh import geometry
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.space import P2Space
from heatrb.solvers.equations import entry_rows


@dataclass(frozen=True, eq=False)
class Term:
    """Local matrices or vectors on cells or facets: the sum over k of local[:, k] * slots[:, k]."""

    owners: Ints  # the numbers of the cells or facets
    corners: Ints  # (owners, nodes); for P2, the middles of the edges count as corners
    slots: Ints  # (owners, k)
    local: Floats  # (owners, k, corners) or (owners, k, corners, corners)

    def as_vector(self) -> Linear:
        return Linear.of(self.corners[:, None], self.slots[..., None], self.local)

    def at_corners(self, coefficients: Floats, solution: Floats) -> Floats:
        """(owners, corners) for one sample: the vectors, or the matrices times the solution."""
        local = np.einsum("ok,ok...->o...", coefficients[self.slots], self.local)
        if local.ndim == 2:
            return np.asarray(local)
        return np.asarray(np.einsum("oij,oj->oi", local, solution[self.corners]))

    def as_matrix(self, size: int) -> Linear:
        i, j = np.tril_indices(self.corners.shape[1])
        rows = entry_rows(size, self.corners[:, i], self.corners[:, j])
        return Linear.of(rows[:, None], self.slots[..., None], self.local[..., i, j])

    def tested(self, weights: Floats) -> Linear:
        """Times (owners, corners) weights: a matrix leaves a vector, a vector leaves row 0."""
        used = weights.any(axis=1)
        local = np.einsum("oc,okc...->ok...", weights[used], self.local[used])
        if local.ndim == 2:
            return Linear.of(0, self.slots[used], local)
        return Linear.of(self.corners[used, None], self.slots[used, :, None], local)


@dataclass(frozen=True, eq=False)
class Conduction:
    """On each cell, weight * slot * grad(v) . pattern grad(u).

    Its local matrices would be the largest array of a large problem, so they are made in blocks.
    """

    mesh: Mesh
    cells: Ints
    slots: Ints
    weights: Floats
    pattern: Floats  # (dimension, dimension)

    def terms(self, among: Ints | None = None) -> Iterator[Term]:
        """On all of its cells, or on those at these positions in `cells`."""
        among = np.arange(len(self.cells)) if among is None else among
        for block in blocks(len(among), 2**14):
            own = among[block]
            corners = self.mesh.cells[self.cells[own]]
            slopes = geometry.gradients(self.mesh, corners).transpose(1, 2, 0)
            local = np.zeros((len(slopes), len(slopes), len(own)))
            for a, b in np.argwhere(self.pattern):
                local += (self.weights[own] * slopes[:, a])[:, None] * slopes[:, b]
            yield Term(self.cells[own], corners, self.slots[own, None], local.T[:, None])

    def as_matrix(self, size: int) -> Linear:
        return Linear.total([_merged(term, size) for term in self.terms()])


@dataclass(frozen=True, eq=False)
class QuadraticConduction(Conduction):
    """For P2. The weights are those of a quadrature rule, whose points may each have a slot."""

    space: P2Space
    at: Floats  # the rule's barycentric coordinates

    def terms(self, among: Ints | None = None) -> Iterator[Term]:
        among = np.arange(len(self.cells)) if among is None else among
        for own in (among[block] for block in blocks(len(among), 2**12)):
            nodes = self.space.nodes(self.mesh.cells[self.cells[own]])
            slopes = self.space.gradients(nodes, self.at).swapaxes(2, 3)
            fluxes = self.weights[own, :, None, None] * (self.pattern @ slopes)
            shape = len(own), self.slots.shape[1], -1, nodes.shape[1]
            local = slopes.reshape(shape).swapaxes(2, 3) @ fluxes.reshape(shape)
            yield Term(self.cells[own], nodes, self.slots[own], local)

    def along(self, among: Ints, vectors: Floats) -> Linear:
        """The integral of v . K grad(u), for v at (cells, points of the rule, dimension)."""
        nodes = self.space.nodes(self.mesh.cells[self.cells[among]])
        slopes = self.space.gradients(nodes, self.at) @ self.pattern
        local = np.einsum("cq,cqnd,cqd->cqn", self.weights[among], slopes, vectors)
        return Linear.of(nodes[:, None], self.slots[among, :, None], local)


def _merged(term: Term, size: int) -> Linear:
    """If one coefficient scales all of a term, the cells' shares of each entry are added up."""
    if term.slots.shape[1] > 1 or (term.slots != term.slots[0, 0]).any():
        return term.as_matrix(size)
    i, j = np.tril_indices(term.corners.shape[1])
    keys = entry_rows(size, term.corners.T[i], term.corners.T[j]).ravel()
    entries, which = np.unique(keys, return_inverse=True)
    sums = np.bincount(which, term.local[:, 0].T[i, j].ravel())
    return Linear.of(entries, term.slots[0, 0], sums)
