"""SuperLU on one sample at a time, for matrices that are not symmetric positive definite."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from heatrb.common.arrays import Floats
from heatrb.solvers.pattern import Pattern
from heatrb.solvers.symbolic import eliminate

_MAX_CONDITION = 1e14  # of the equilibrated matrix; beyond it, a matrix counts as singular


class LU:
    """Sparse LU on a fixed pattern, with equilibration and a test for singularity."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, free = pattern, pattern.is_free
        self._size, place = int(free.sum()), np.cumsum(free) - 1
        self._inner = np.flatnonzero(free[pattern.rows] & free[pattern.columns])
        self._moved = np.flatnonzero(free[pattern.rows] & ~free[pattern.columns])
        self._rows = place[pattern.rows[self._inner]]
        self._columns = place[pattern.columns[self._inner]]
        # The pattern is symmetric, so its rows also describe its columns.
        self._starts = np.searchsorted(self._rows, np.arange(self._size + 1))
        self._by_column = np.lexsort((self._rows, self._columns))
        self._probe = np.random.default_rng(0).standard_normal(self._size)

    def cost(self) -> float:
        """Time of one solve, roughly, in the batched solver's multiplications."""
        lower = self._rows >= self._columns
        order = eliminate(self._size, self._rows[lower], self._columns[lower])
        return 20.0 * order.multiplications + 1000.0 * float(order.starts[-1])

    def solution(self, coefficients: Floats) -> Floats:
        """Solve one sample. The free unknowns are NaN if its matrix is singular."""
        pattern = self._pattern
        entries, solution = pattern.to_entries @ coefficients, pattern.to_given @ coefficients
        known = entries[self._moved] * solution[pattern.columns[self._moved]]
        load = pattern.to_load @ coefficients
        load -= np.bincount(pattern.rows[self._moved], known, pattern.size)
        if self._size:
            solution[pattern.is_free] = self._solve(entries[self._inner], load[pattern.is_free])
        return np.asarray(solution)

    def _solve(self, entries: Floats, load: Floats) -> Floats | float:
        """Solve for the free unknowns, or return NaN if the matrix is numerically singular."""
        # Equilibrate, so that units and penalties do not pass for bad conditioning.
        row_scale = np.maximum.reduceat(np.abs(entries), self._starts[:-1])
        entries = (entries / row_scale[self._rows])[self._by_column]
        column_scale = np.maximum.reduceat(np.abs(entries), self._starts[:-1])
        entries /= column_scale[self._rows]
        if not np.isfinite(entries).all():  # a row or column of zeros
            return np.nan
        try:
            factors = splu(sp.csc_array((entries, self._columns, self._starts)))
        except RuntimeError:
            return np.nan
        # One step of inverse iteration finds the norm of the inverse, if that is huge.
        direction = factors.solve(self._probe, "T")
        growth = np.linalg.norm(factors.solve(direction)) / np.linalg.norm(direction)
        if not growth < _MAX_CONDITION:
            return np.nan
        return np.asarray(factors.solve(load / row_scale) / column_scale)
