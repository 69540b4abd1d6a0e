"""Solver for any square system: batched Cholesky for the samples that allow it, else LU."""

from functools import cached_property

import numpy as np

from heatrb.common.arrays import Bools, Floats
from heatrb.kernels.program import Linear, Program
from heatrb.solvers.batched import BatchedSystem
from heatrb.solvers.equations import Equations
from heatrb.solvers.lu import LU
from heatrb.solvers.pattern import Pattern

_PIVOT_RATIO = 1e-10  # a smaller pivot may be a rounded zero, so LU has the last word


class GeneralSystem:
    """A sparse system, linear in `width` coefficients, that need not be symmetric or definite.

    Which method solves a sample depends on that sample alone. If the matrix is a weighted sum of
    fixed ones, whose weights are the first `affine_terms` coefficients, their symmetry is checked
    once and not for each sample.
    """

    def __init__(self, equations: Equations, width: int, affine_terms: int | None) -> None:
        self._equations, self._width = equations, width
        self._pattern = pattern = Pattern(equations, width)
        self._lu = LU(pattern)
        self._is_always_symmetric = affine_terms is not None and bool(
            pattern.is_symmetric(pattern.to_entries[:, :affine_terms].toarray()).all()
        )

    def solutions(self, coefficients: Floats) -> Floats:
        """The solutions, as (samples, unknowns). A sample with a singular matrix gives NaN."""
        solutions = self.by_cholesky(coefficients)
        for sample in np.flatnonzero(~np.isfinite(solutions).all(axis=1)):
            solutions[sample] = self._lu.solution(coefficients[sample])
        return solutions

    def by_cholesky(self, coefficients: Floats) -> Floats:
        """The solutions, with NaN for every matrix that is not symmetric positive definite."""
        solutions = np.full((len(coefficients), self._equations.size), np.nan)
        symmetric = self._is_symmetric(coefficients)
        if symmetric.any() and self._equations.is_free.any():
            found, ratios = self._cholesky.solutions_and_pivot_ratios(coefficients[symmetric])
            solutions[symmetric] = np.where(ratios[:, None] > _PIVOT_RATIO, found, np.nan)
        return solutions

    def cost(self, batched: bool) -> float:
        """Multiplications per sample for batched Cholesky, or LU's time in the same unit."""
        return self._cholesky.cost if batched else self._lu.cost()

    def _is_symmetric(self, coefficients: Floats) -> Bools:
        if self._is_always_symmetric:
            return np.ones(len(coefficients), dtype=bool)
        return self._pattern.is_symmetric(self._pattern.to_entries @ coefficients.T)

    @cached_property
    def _cholesky(self) -> BatchedSystem:
        original, program = self._equations, Program(self._width)
        matrix, load, given = (
            Linear(linear.rows, program.inputs[linear.slots], linear.weights)
            for linear in (original.matrix, original.load, original.fixed_values)
        )
        is_lower = matrix.rows // original.size >= matrix.rows % original.size
        lower = Linear.of(matrix.rows, matrix.slots, matrix.weights * is_lower)
        equations = Equations(original.size, lower, load, original.fixed, given)
        return BatchedSystem(program, equations, [], np.zeros(self._width), "direct")
