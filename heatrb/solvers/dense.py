"""Small dense systems whose matrix is a weighted sum of fixed ones, as a reduced model has."""

from contextlib import suppress

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints, blocks
from heatrb.kernels.batches import get_results, set_inputs
from heatrb.kernels.compiling import kernel
from heatrb.kernels.interpreter import FAULT, expand
from heatrb.kernels.lanes import LANES, pointer, workspace
from heatrb.solvers import cholesky
from heatrb.solvers.symbolic import Panels, dense_elimination


def dense_cost(size: int, terms: int, is_symmetric: bool) -> float:
    """Time of one solve, in the batched solver's multiplications. LAPACK's count sixfold."""
    return (size**3 / 6 + (terms + 10) * size**2 / 2) * (1 if is_symmetric else 6)


class DenseSystem:
    """Solver for sum_k w_k A_k x = b, with (terms, size, size) matrices and w and b by sample.

    Symmetric matrices go through the batched Cholesky kernels, and any others through LAPACK.
    With `must_be_definite`, one with a real eigenvalue that is not positive has no solution.
    """

    def __init__(
        self, matrices: Floats, is_symmetric: bool, *, must_be_definite: bool = False
    ) -> None:
        self._must_be_definite = must_be_definite
        self._matrices, self._is_symmetric = matrices, is_symmetric
        terms, size, _ = matrices.shape
        order, self._panels, lower, addresses = dense_elimination(size)
        packed = np.zeros((int(order.starts[-1]) + -int(order.starts[-1]) % 8, terms))
        packed[addresses] = matrices[:, lower[0], lower[1]].T
        self._table = np.ascontiguousarray(packed.reshape(-1, 8, terms).swapaxes(1, 2))
        self._base = FAULT + 1 + terms + size
        self._loads = self._base + order.address(np.full(size, size), np.arange(size))
        self._solution = self._base + len(packed) + np.arange(size)

    def solve(self, weights: Floats, loads: Floats) -> Floats:
        """The solutions, as (samples, size). A singular or non-finite matrix gives NaN."""
        results = np.full(loads.shape, np.nan)
        if self._is_symmetric:
            space, inputs = workspace(self._solution[-1] + 1), np.hstack([weights, loads])
            places = self._loads, self._solution
            _solve_samples(self._panels, self._table, self._base, places, inputs, space, results)
        left = np.flatnonzero(~np.isfinite(results[:, 0]) & np.isfinite(weights).all(axis=1))
        for block in blocks(0 if self._must_be_definite and self._is_symmetric else len(left), 64):
            samples = left[block]
            with suppress(np.linalg.LinAlgError):
                matrices = np.tensordot(weights[samples], self._matrices, 1)
                results[samples] = np.linalg.solve(matrices, loads[samples, :, None])[..., 0]
                if self._must_be_definite:
                    results[samples[_runs_away(matrices)]] = np.nan
        return results


def _runs_away(matrices: Floats) -> Bools:
    """Which matrices have a real eigenvalue that is not positive."""
    with suppress(np.linalg.LinAlgError):  # none has, if all symmetric parts are definite
        np.linalg.cholesky(matrices + matrices.swapaxes(1, 2))
        return np.zeros(len(matrices), dtype=bool)
    values = np.linalg.eigvals(matrices)
    return np.asarray(((values.real <= 0) & (values.imag == 0)).any(axis=1))


@kernel
def _solve_samples(
    panels: Panels,
    table: Floats,
    base: int,
    places: tuple[Ints, Ints],
    inputs: Floats,
    space: Floats,
    results: Floats,
) -> None:
    """Assemble, factorise and solve, eight samples at a time."""
    work, numbers, terms = pointer(space), pointer(table), table.shape[1]
    loads, solution = places
    for start in range(0, len(inputs), LANES):
        count = set_inputs(inputs, start, space)
        for entry in range(0, 8 * len(table), 8):
            expand(work, base + entry, numbers, entry * terms, FAULT + 1, terms)
        for k in range(len(loads)):
            for lane in range(LANES):
                space[loads[k], lane] = space[FAULT + 1 + terms + k, lane]
        cholesky.factorise(panels, base, space)
        cholesky.substitute(panels, base, solution[0], space)
        get_results(space, solution, start, count, results)
