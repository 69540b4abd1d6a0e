"""Conjugate gradients on lanes, preconditioned by one multigrid hierarchy for all samples."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Floats, Ints, Sparse
from heatrb.kernels import lanes
from heatrb.kernels.compiling import inlined, kernel
from heatrb.kernels.lanes import Lanes, Pointer, load, multiply_add, pointer, store

_MAX_ITERATIONS = 3000  # then a lane ends as NaN, so that a stalled solve cannot hang


class CSR(NamedTuple):
    """A matrix in compressed sparse rows. Its values are numbers, or slots if they vary."""

    starts: Ints
    columns: Ints
    values: Floats | Ints

    @staticmethod
    def of(matrix: Sparse) -> "CSR":
        rows = sp.csr_array(matrix)
        return CSR(rows.indptr.astype(np.int64), rows.indices.astype(np.int32), rows.data)


class Hierarchy(NamedTuple):
    """The multigrid levels in one numbering, finest first, so that each operator is one matrix."""

    bounds: Ints
    lower: CSR
    upper: CSR
    inverse_diagonal: Floats
    restriction: CSR
    prolongation: CSR
    coarsest_inverse: Floats


def hierarchy(matrix: Sparse, interpolation: Sparse | None = None) -> Hierarchy:
    """Build the levels by smoothed aggregation on a typical sample's matrix.

    With an `interpolation` from linear elements, those are the second level. Aggregation works
    better on them than on elements of a higher order.
    """
    import pyamg

    matrices, prolongations = [], []
    if interpolation is not None:
        matrices, prolongations = [matrix], [interpolation]
        matrix = interpolation.T @ matrix @ interpolation
    narrow = sp.csr_matrix(matrix)
    narrow.indices, narrow.indptr = narrow.indices.astype(np.int32), narrow.indptr.astype(np.int32)
    # Local weighting needs no spectral radius, which pyamg would estimate from a random vector.
    levels = pyamg.smoothed_aggregation_solver(
        narrow,
        strength=("symmetric", {"theta": 0.02}),
        smooth=("jacobi", {"weighting": "local"}),
        max_coarse=100,
    ).levels
    matrices += [level.A for level in levels]
    prolongations += [level.P for level in levels[:-1]]
    bounds = np.cumsum([0, *(each.shape[0] for each in matrices)])
    operators = sp.block_diag(matrices, format="csr")
    blocks = [sp.csr_array((0, bounds[1])), *prolongations]
    upward = sp.block_diag([*blocks, sp.csr_array((bounds[-1] - bounds[-2], 0))], format="csr")
    diagonal = operators.diagonal()
    return Hierarchy(
        bounds,
        CSR.of(sp.tril(operators, -1)),
        CSR.of(sp.triu(operators, 1)),
        1 / np.where(diagonal == 0, np.inf, diagonal),
        CSR.of(upward.T),
        CSR.of(upward),
        np.ascontiguousarray(np.linalg.pinv(levels[-1].A.toarray(), hermitian=True)),
    )


def placeholders() -> tuple[CSR, Hierarchy]:
    """An empty matrix of slots and an empty hierarchy, of the types that real ones have."""
    none, empty = CSR.of(sp.csr_array((1, 1))), np.zeros(0)
    levels = Hierarchy(np.zeros(1, np.int64), none, none, empty, none, none, np.zeros((0, 0)))
    return none._replace(values=np.zeros(0, np.int32)), levels


def scratch_slots(levels: Hierarchy) -> int:
    return int(3 * levels.bounds[-1] + 2 * levels.bounds[1])


@inlined
def pointers(matrix: CSR) -> tuple[Pointer, Pointer, Pointer]:
    return pointer(matrix.starts), pointer(matrix.columns), pointer(matrix.values)


@inlined
def _row_product(
    matrix: tuple[Pointer, Pointer, Pointer], row: int, work: Pointer, vector: int
) -> Lanes:
    starts, columns, values = matrix
    total = lanes.splat(0.0)
    for k in range(starts[row], starts[row + 1]):
        total = multiply_add(load(work, vector + columns[k]), values[k], total)
    return total


@kernel
def v_cycle(levels: Hierarchy, work: Pointer, b: int, x: int, r: int) -> None:
    """Apply a V-cycle to b, into x: Gauss-Seidel forward going down, and backward going up."""
    bounds, scale = pointer(levels.bounds), pointer(levels.inverse_diagonal)
    lower, upper = pointers(levels.lower), pointers(levels.upper)
    restriction, prolongation = pointers(levels.restriction), pointers(levels.prolongation)
    depth = len(levels.bounds) - 2
    for level in range(depth):
        for i in range(bounds[level], bounds[level + 1]):
            store(work, x + i, (load(work, b + i) - _row_product(lower, i, work, x)) * scale[i])
        for i in range(bounds[level], bounds[level + 1]):
            store(work, r + i, lanes.minus(_row_product(upper, i, work, x)))
        for i in range(bounds[level + 1], bounds[level + 2]):
            store(work, b + i, _row_product(restriction, i, work, r))
    first, size = bounds[depth], len(levels.coarsest_inverse)
    for i in range(size):
        total = lanes.splat(0.0)
        for k in range(size):
            total = multiply_add(load(work, b + first + k), levels.coarsest_inverse[i, k], total)
        store(work, x + first + i, total)
    for level in range(depth - 1, -1, -1):
        for i in range(bounds[level], bounds[level + 1]):
            store(work, x + i, load(work, x + i) + _row_product(prolongation, i, work, x))
        for i in range(bounds[level + 1] - 1, bounds[level] - 1, -1):
            others = _row_product(lower, i, work, x) + _row_product(upper, i, work, x)
            store(work, x + i, (load(work, b + i) - others) * scale[i])


@kernel
def _dot(work: Pointer, left: int, right: int, size: int, result: int) -> None:
    total = lanes.splat(0.0)
    for i in range(size):
        total = multiply_add(load(work, left + i), load(work, right + i), total)
    store(work, result, total)


@kernel
def conjugate_gradients(
    matrix: CSR, levels: Hierarchy, places: tuple[int, int, int], tolerance: float, space: Floats
) -> int:
    """Solve by preconditioned CG, and count the iterations. A lane that fails ends as NaN.

    `places` are the first slots of the load, the solution and the scratch space. A lane stops
    changing once its preconditioned residual, which tracks the error's energy, has fallen to
    `tolerance` times the first.
    """
    load_at, solution, scratch = places
    work, size, total = pointer(space), levels.bounds[1], levels.bounds[-1]
    starts, columns, slots = pointers(matrix)
    residual, smoothed, spare = scratch, scratch + total, scratch + 2 * total
    direction, image = spare + total, spare + total + size
    for i in range(size):
        store(work, residual + i, load(work, load_at + i))
        store(work, solution + i, 0.0)
        store(work, direction + i, 0.0)
    previous, goal, active = lanes.splat(1.0), lanes.splat(0.0), lanes.splat(1.0)
    for iteration in range(_MAX_ITERATIONS):
        v_cycle(levels, work, residual, smoothed, spare)
        _dot(work, residual, smoothed, size, spare)
        energy = load(work, spare)
        if iteration == 0:
            goal = energy * tolerance**2
        active = lanes.where(lanes.less(goal, energy), active, 0.0)
        if not lanes.any_lane(active):
            break
        beta, previous = lanes.where(active, energy / previous, 0.0), energy
        for i in range(size):
            ahead = multiply_add(beta, load(work, direction + i), load(work, smoothed + i))
            store(work, direction + i, ahead)
        curvature = lanes.splat(0.0)
        for i in range(size):
            row = lanes.splat(0.0)
            for k in range(starts[i], starts[i + 1]):
                row = multiply_add(load(work, slots[k]), load(work, direction + columns[k]), row)
            store(work, image + i, row)
            curvature = multiply_add(row, load(work, direction + i), curvature)
        length = lanes.where(lanes.less(0.0, curvature), energy / curvature, np.nan)
        step = lanes.where(active, length, 0.0)
        for i in range(size):
            moved = multiply_add(step, load(work, direction + i), load(work, solution + i))
            store(work, solution + i, moved)
            store(work, residual + i, load(work, residual + i) - step * load(work, image + i))
    for i in range(size):
        store(work, solution + i, lanes.where(active, np.nan, load(work, solution + i)))
    return iteration
