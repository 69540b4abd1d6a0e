"""Element matrices and vectors that are linear in a sample's coefficients."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.kernels.program import Linear
from heatrb.solvers.equations import entry_rows


@dataclass(frozen=True, eq=False)
class ElementArrays:
    """A matrix or a vector for each element: the sum over k of local[:, k] times slots[:, k].

    An element is any group of unknowns: a cell, a facet, or a node with those across a joint.
    """

    owners: Ints  # the numbers of the elements
    nodes: Ints  # (owners, nodes): their unknowns
    slots: Ints  # (owners, k)
    local: Floats  # (owners, k, nodes) or (owners, k, nodes, nodes)
    is_symmetric: bool = True  # if not, all entries lie in the rows or columns of the border

    def as_vector(self) -> Linear:
        return Linear.of(self.nodes[:, None], self.slots[..., None], self.local)

    def as_matrix(self, size: int) -> Linear:
        """The lower triangle of the global matrix, or all of one that is not symmetric."""
        if not self.is_symmetric:
            entries = self.nodes[:, :, None].astype(np.int64) * size + self.nodes[:, None]
            return Linear.of(entries[:, None], self.slots[..., None, None], self.local)
        i, j = np.tril_indices(self.nodes.shape[1])
        rows = entry_rows(size, self.nodes[:, i], self.nodes[:, j])
        return Linear.of(rows[:, None], self.slots[..., None], self.local[..., i, j])

    def applied(self, coefficients: Floats, solution: Floats) -> Floats:
        """The vectors, or the matrices times the solution, of one sample: (owners, nodes)."""
        local = np.einsum("ok,ok...->o...", coefficients[self.slots], self.local)
        if local.ndim == 2:
            return np.asarray(local)
        return np.asarray(np.einsum("oij,oj->oi", local, solution[self.nodes]))

    def tested(self, weights: Floats) -> Linear:
        """The product with a test function, given by (owners, nodes) weights.

        Matrices leave a vector, and vectors leave a number in row 0.
        """
        used = weights.any(axis=1)
        local = np.einsum("oc,okc...->ok...", weights[used], self.local[used])
        if local.ndim == 2:
            return Linear.of(0, self.slots[used], local)
        return Linear.of(self.nodes[used, None], self.slots[used, :, None], local)

    def total(self) -> Linear:
        """The product with the test function 1."""
        return self.tested(np.ones(self.nodes.shape))


class Coupling(NamedTuple):
    """Element matrices that pass heat from one side of a joint to the other."""

    arrays: ElementArrays
    cells: Ints  # (owners, 2): one on the finer side of the joint, and one across
    is_near: Bools  # which of the nodes are on the finer side
