"""The form in which every PDE reaches the solvers."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Bools, Floats, Ints, Sparse
from heatrb.kernels.program import Linear

FULL_PRECISION = 1e-12


@dataclass(frozen=True, eq=False)
class Equations:
    """A linear system A u = b with Dirichlet values, all linear in a sample's coefficients.

    Row i * size + j of `matrix` is the entry (i, j). A solver for symmetric matrices takes only the
    entries with i >= j. In the rows and columns of the `border`, the matrix need not be symmetric,
    and every entry is listed.
    """

    size: int
    matrix: Linear
    load: Linear
    fixed: Ints  # the unknowns whose values are given
    fixed_values: Linear  # its rows are the numbers of those unknowns
    # An offset, as row 0. The solution is the unknowns plus it, so a large one costs no digits.
    level: Linear = field(default_factory=lambda: Linear.total([]))
    # For elements of a higher order: from the unknowns of linear elements, by their numbers.
    interpolation: Sparse | None = None
    precision: float = FULL_PRECISION  # the relative error, in energy, that CG may leave
    border: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # none is fixed
    # Those of the border on which a load depends, so that they may close a loop that runs away.
    feedback: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    @cached_property
    def compact_matrix(self) -> tuple[Ints, Sparse]:
        return self.matrix.compact()

    @cached_property
    def is_free(self) -> Bools:
        is_free = np.ones(self.size, dtype=bool)
        is_free[self.fixed] = False
        return is_free

    @cached_property
    def in_border(self) -> Bools:
        in_border = np.zeros(self.size, dtype=bool)
        in_border[self.border] = True
        return in_border

    def is_mirrored(self, entries: Ints) -> Bools:
        """Which listed entries also stand for the entry across the diagonal."""
        i, j = np.divmod(entries, self.size)
        return np.asarray((i != j) & ~self.in_border[i] & ~self.in_border[j])

    def whole(self, entries: Ints, values: Floats | Ints) -> Sparse:
        """The whole matrix with these values at its listed entries."""
        rows, columns = (part.astype(np.int32) for part in np.divmod(entries, self.size))
        listed = sp.csr_array((values, (rows, columns)), shape=(self.size, self.size))
        if not len(self.border):
            return (listed + sp.tril(listed, -1).T).tocsr()
        own = self.is_mirrored(entries)
        mirrors = values[own], (columns[own], rows[own])
        return (listed + sp.csr_array(mirrors, shape=listed.shape)).tocsr()


def with_border(half: Linear, size: int, border: Ints) -> Linear:
    """A symmetric matrix's lower half, with the upper entries that a border needs listed too."""
    if not len(border):
        return half
    i, j = np.divmod(half.rows, size)
    own = (i != j) & (np.isin(i, border) | np.isin(j, border))
    return Linear.total([half, Linear(j[own] * size + i[own], half.slots[own], half.weights[own])])


def entry_rows(size: int, first: Ints, second: Ints) -> Ints:
    """The rows of a symmetric `Equations.matrix` for these pairs of unknowns."""
    return np.maximum(first, second).astype(np.int64) * size + np.minimum(first, second)
