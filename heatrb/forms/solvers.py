"""Batched Cholesky for the samples that allow it, and sparse LU for the others."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from heatrb.common.arrays import Floats
from heatrb.fem.program import Linear, Program
from heatrb.fem.symbolic import eliminate
from heatrb.fem.system import BatchedSystem, Equations
from heatrb.forms.system import System

_PIVOT_RATIO = 1e-10  # a smaller pivot may be a rounded zero, so LU has the last word
_MAX_CONDITION = 1e14  # of the equilibrated matrix


class Solver:
    """Which method solves a sample depends on that sample alone."""

    def __init__(self, system: System) -> None:
        self._system, self._lu = system, _LU(system)

    def solutions(self, coefficients: Floats) -> Floats:
        """(samples, unknowns). A sample with a singular matrix gives NaN."""
        solutions = self.by_cholesky(coefficients)
        for row in np.flatnonzero(~np.isfinite(solutions).all(axis=1)):
            solutions[row] = self._lu.solution(coefficients[row])
        return solutions

    def by_cholesky(self, coefficients: Floats) -> Floats:
        """The same, with NaN for every matrix that is not symmetric positive definite."""
        solutions = np.full((len(coefficients), self._system.size), np.nan)
        symmetric = self._system.symmetric(coefficients)
        if symmetric.any() and self._system.is_free.any():
            found, ratios = self._cholesky.solutions_and_pivot_ratios(coefficients[symmetric])
            solutions[symmetric] = np.where(ratios[:, None] > _PIVOT_RATIO, found, np.nan)
        return solutions

    def cost(self, batched: bool) -> float:
        """The batched solver's multiplications per sample, or roughly their equal in time."""
        return self._cholesky.cost if batched else self._lu.cost()

    @cached_property
    def _cholesky(self) -> BatchedSystem:
        system = self._system
        program, size = Program(system.width), system.size
        matrix, load, given = (
            Linear(linear.rows, program.inputs[linear.slots], linear.weights)
            for linear in (system.matrix, system.load, system.given)
        )
        is_lower = matrix.rows // size >= matrix.rows % size
        lower = Linear.of(matrix.rows, matrix.slots, matrix.weights * is_lower)
        equations = Equations(size, lower, load, np.flatnonzero(~system.is_free), given)
        return BatchedSystem(program, equations, [], np.zeros(system.width), "direct")


class _LU:
    def __init__(self, system: System) -> None:
        self._system, free = system, system.is_free
        self._size, place = int(free.sum()), np.cumsum(free) - 1
        self._inner = np.flatnonzero(free[system.rows] & free[system.columns])
        self._moved = np.flatnonzero(free[system.rows] & ~free[system.columns])
        self._rows = place[system.rows[self._inner]]
        self._columns = place[system.columns[self._inner]]
        # The pattern is symmetric, so its rows also describe its columns.
        self._starts = np.searchsorted(self._rows, np.arange(self._size + 1))
        self._by_column = np.lexsort((self._rows, self._columns))
        self._probe = np.random.default_rng(0).standard_normal(self._size)

    def cost(self) -> float:
        lower = self._rows >= self._columns
        order = eliminate(self._size, self._rows[lower], self._columns[lower])
        return 20.0 * order.multiplications + 1000.0 * float(order.starts[-1])

    def solution(self, coefficients: Floats) -> Floats:
        system = self._system
        entries, solution = system.to_entries @ coefficients, system.to_given @ coefficients
        known = entries[self._moved] * solution[system.columns[self._moved]]
        load = system.to_load @ coefficients
        load -= np.bincount(system.rows[self._moved], known, system.size)
        if self._size:
            solution[system.is_free] = self._solve(entries[self._inner], load[system.is_free])
        return np.asarray(solution)

    def _solve(self, entries: Floats, load: Floats) -> Floats | float:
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
