"""The form in which every PDE reaches the solvers."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from heatrb.common.arrays import Bools, Ints, Sparse
from heatrb.kernels.program import Linear

FULL_PRECISION = 1e-12


@dataclass(frozen=True, eq=False)
class Equations:
    """A linear system A u = b with Dirichlet values, all linear in a sample's coefficients.

    Row i * size + j of `matrix` is the entry (i, j). A solver for symmetric matrices takes only the
    entries with i >= j.
    """

    size: int
    matrix: Linear
    load: Linear
    fixed: Ints  # the unknowns whose values are given
    fixed_values: Linear  # its rows are the numbers of those unknowns
    # An offset, as row 0. The solution is the unknowns plus it, so a large one costs no digits.
    level: Linear = field(default_factory=lambda: Linear.total([]))
    # For elements of a higher order: from values at the vertices, which are the first unknowns.
    interpolation: Sparse | None = None
    precision: float = FULL_PRECISION  # the relative error, in energy, that CG may leave

    @cached_property
    def compact_matrix(self) -> tuple[Ints, Sparse]:
        return self.matrix.compact()

    @cached_property
    def is_free(self) -> Bools:
        is_free = np.ones(self.size, dtype=bool)
        is_free[self.fixed] = False
        return is_free


def entry_rows(size: int, first: Ints, second: Ints) -> Ints:
    """The rows of a symmetric `Equations.matrix` for these pairs of unknowns."""
    return np.maximum(first, second).astype(np.int64) * size + np.minimum(first, second)
