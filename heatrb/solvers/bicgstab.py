"""BiCGStab on lanes (van der Vorst, 1992), for a matrix with a border that is too large to factor.

The preconditioner is a multigrid cycle on the interior, and then an exact solve for the border. It
acts from the left, so the residual that ends the iteration is in the unknowns' own unit.
"""

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.kernels.compiling import bare_kernel
from heatrb.kernels.dot import dot
from heatrb.kernels.lanes import (
    any_lane,
    less,
    load,
    multiply_add,
    pointer,
    splat,
    store,
    where,
)
from heatrb.solvers.border import Border, factorise_schur, solve_schur
from heatrb.solvers.multigrid import CSR, Hierarchy, pointers, v_cycle

VECTORS = 5  # of scratch space
_MOST_ITERATIONS = 1500  # then a lane ends as NaN, so that a stalled solve cannot hang


@bare_kernel
def _precondition(
    border: Border, levels: Hierarchy, scratch: int, vector: int, space: Floats
) -> None:
    """Apply the preconditioner in place."""
    work, total, couplings = pointer(space), levels.bounds[-1], border.couplings
    for i in range(border.interior):
        store(work, scratch + i, load(work, vector + i))
    v_cycle(levels, work, scratch, scratch + total, scratch + 2 * total)
    for i in range(border.interior):
        store(work, vector + i, load(work, scratch + total + i))
    for k in range(len(couplings)):
        row = couplings[k, 0]
        if row >= border.interior:
            entry = load(work, couplings[k, 2]) * load(work, couplings[k, 3])
            rest = load(work, vector + row) - entry * load(work, vector + couplings[k, 1])
            store(work, vector + row, rest)
    solve_schur(border, vector + border.interior, work)


@bare_kernel
def _multiply(matrix: CSR, border: Border, vector: int, image: int, space: Floats) -> None:
    work, (starts, columns, slots), couplings = pointer(space), pointers(matrix), border.couplings
    for i in range(border.interior):
        row = splat(0.0)
        for k in range(starts[i], starts[i + 1]):
            row = multiply_add(load(work, slots[k]), load(work, vector + columns[k]), row)
        store(work, image + i, row)
    for i in range(border.size):
        row = splat(0.0)
        for j in range(border.size):
            entry = load(work, border.corner + i * border.size + j)
            row = multiply_add(entry, load(work, vector + border.interior + j), row)
        store(work, image + border.interior + i, row)
    for k in range(len(couplings)):
        at, value = image + couplings[k, 0], load(work, vector + couplings[k, 1])
        entry = load(work, couplings[k, 2]) * load(work, couplings[k, 3])
        store(work, at, multiply_add(entry, value, load(work, at)))


@bare_kernel
def bicgstab(
    matrix: CSR,
    levels: Hierarchy,
    border: Border,
    places: tuple[int, int, int],
    tolerance: float,
    space: Floats,
) -> None:
    """Solve for the load. `places` and `tolerance` are as for CG, and a failed lane ends as NaN."""
    (load_at, solution, scratch), size = places, border.interior + border.size
    work, residual = pointer(space), border.spare
    shadow, direction = residual + size, residual + 2 * size
    image, second = residual + 3 * size, residual + 4 * size
    factorise_schur(border, border.corner, space)
    for i in range(size):
        store(work, residual + i, load(work, load_at + i))
    _precondition(border, levels, scratch, residual, space)
    for i in range(size):
        store(work, shadow + i, load(work, residual + i))
        store(work, direction + i, load(work, residual + i))
        store(work, solution + i, 0.0)
    overlap = square = dot(work, residual, residual, size)
    goal = square * tolerance**2
    active = less(goal, square)
    for _ in range(_MOST_ITERATIONS):
        if not any_lane(active):
            break
        _multiply(matrix, border, direction, image, space)
        _precondition(border, levels, scratch, image, space)
        alpha = where(active, overlap / dot(work, shadow, image, size), 0.0)
        for i in range(size):
            store(work, residual + i, load(work, residual + i) - alpha * load(work, image + i))
        _multiply(matrix, border, residual, second, space)
        _precondition(border, levels, scratch, second, space)
        length = dot(work, second, second, size)
        omega = where(active * less(0.0, length), dot(work, second, residual, size) / length, 0.0)
        for i in range(size):
            step = multiply_add(alpha, load(work, direction + i), omega * load(work, residual + i))
            store(work, solution + i, load(work, solution + i) + step)
            store(work, residual + i, load(work, residual + i) - omega * load(work, second + i))
        square, before = dot(work, residual, residual, size), overlap
        overlap, active = dot(work, shadow, residual, size), active * less(goal, square)
        beta = where(active, overlap / before * alpha / omega, 0.0)
        for i in range(size):
            kept = load(work, direction + i) - omega * load(work, image + i)
            store(work, direction + i, multiply_add(beta, kept, load(work, residual + i)))
    is_solved = where(active, 0.0, less(square, np.inf))
    for i in range(size):
        store(work, solution + i, where(is_solved, load(work, solution + i), np.nan))
