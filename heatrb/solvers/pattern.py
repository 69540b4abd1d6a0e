"""The matrices of all samples on one symmetric sparsity pattern, as SciPy takes them."""

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Bools, Floats, Ints, Sparse
from heatrb.kernels.program import Linear
from heatrb.solvers.equations import Equations

_ROUNDING = 1e-13  # asymmetry below this, relative to the diagonal, comes from assembly


class Pattern:
    """The symmetrised sparsity pattern of some equations, with the whole diagonal.

    `to_entries`, `to_load` and `to_given` are sparse maps from `width` coefficients to the entries,
    the load and the fixed values.
    """

    def __init__(self, equations: Equations, width: int) -> None:
        self.size, self.is_free, self._width = equations.size, equations.is_free, width
        size, listed = equations.size, equations.matrix.rows
        rows, columns = np.divmod(listed, size)
        diagonal = np.arange(size) * (size + 1)
        entries = np.unique(np.concatenate([listed, columns * size + rows, diagonal]))
        self.rows, self.columns = np.divmod(entries, size)
        self._mirror = np.searchsorted(entries, self.columns * size + self.rows)
        self._diagonal = np.searchsorted(entries, diagonal)
        self.to_entries = self._as_matrix(equations.matrix, entries)
        self.to_load = self._as_matrix(equations.load, np.arange(size))
        self.to_given = self._as_matrix(equations.fixed_values, np.arange(size))

    def is_symmetric(self, entries: Floats) -> Bools:
        """Whether each matrix is symmetric, given a column of `entries` for each."""
        scale = np.sqrt(np.abs(entries[self._diagonal]))
        allowed = _ROUNDING * scale[self.rows] * scale[self.columns]
        return np.asarray((np.abs(entries - entries[self._mirror]) <= allowed).all(axis=0))

    def _as_matrix(self, linear: Linear, keys: Ints) -> Sparse:
        places = np.searchsorted(keys, linear.rows), linear.slots
        return sp.csr_array((linear.weights, places), shape=(len(keys), self._width))
