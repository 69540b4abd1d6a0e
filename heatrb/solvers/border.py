"""The border of a matrix: a few unknowns whose rows and columns need not be symmetric.

    | A  B | | u |   | b |
    | C  D | | s | = | d |

A is symmetric and positive definite. Each column of B and each row of C is a *probe*, which rides
along in the Cholesky factorisation of A as a further row. That leaves C A^-1 B in a trailing block,
so the Schur complement S = D - C A^-1 B costs no solve of its own.

S is factorised without pivoting. A pivot is one less the gain of a feedback loop, so one that is
not positive means a runaway, and gives NaN.
"""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.compiling import bare_inlined, bare_kernel
from heatrb.kernels.lanes import Pointer, less, load, multiply_add, pointer, store, where
from heatrb.solvers import cholesky
from heatrb.solvers.symbolic import Panels


class Border(NamedTuple):
    """The border as kernels read it. In a solver's vectors it follows the interior unknowns."""

    size: int = 0
    interior: int = 0  # the number of the other unknowns
    schur: int = 0  # the first slot of the factor of S
    spare: int = 0  # the first slot of the scratch space
    weight: int = 0  # the slot of the factor that a stage puts on A
    corner: int = 0  # the first slot of D, if no factor holds that
    has_scales: bool = False  # some probes are scaled, so S changes while A does not
    # For each probe: its row of C or -1, its column of B or -1, and two slots that scale it.
    probes: Ints = np.zeros((0, 4), np.int64)
    # Without a factor, for each entry of B and C: its row, its column, and two slots to multiply.
    couplings: Ints = np.zeros((0, 4), np.int64)


@bare_kernel
def factorise_schur(border: Border, corner: int, space: Floats) -> None:
    """Form S from the block at `corner`, and factorise it. The diagonal is kept as reciprocals."""
    work, size, probes, first = pointer(space), border.size, border.probes, border.schur
    width = size + len(probes)
    for i in range(size):
        for j in range(size):
            store(work, first + i * size + j, load(work, corner + i * width + j))
    for a in range(len(probes)):
        for b in range(len(probes) if probes[a, 0] >= 0 else 0):
            if probes[b, 1] >= 0:
                at = first + probes[a, 0] * size + probes[b, 1]
                product = load(work, corner + (size + max(a, b)) * width + size + min(a, b))
                scale = load(work, probes[b, 2]) * load(work, probes[b, 3])
                store(work, at, multiply_add(product, scale, load(work, at)))
    for k in range(size):
        own = first + k * size
        pivot = load(work, own + k)
        store(work, own + k, where(less(0.0, pivot), 1.0 / pivot, np.nan))
        for row in range(own + size, first + size * size, size):
            share = load(work, row + k) * load(work, own + k)
            store(work, row + k, share)
            for j in range(k + 1, size):
                store(work, row + j, load(work, row + j) - share * load(work, own + j))


@bare_inlined
def solve_schur(border: Border, vector: int, work: Pointer) -> None:
    """Solve with S in place, for the load in the consecutive slots from `vector` on."""
    size = border.size
    for i in range(size):
        rest, row = load(work, vector + i), border.schur + i * size
        for j in range(i):
            rest = rest - load(work, row + j) * load(work, vector + j)
        store(work, vector + i, rest)
    for i in range(size - 1, -1, -1):
        rest, row = load(work, vector + i), border.schur + i * size
        for j in range(i + 1, size):
            rest = rest - load(work, row + j) * load(work, vector + j)
        store(work, vector + i, rest * load(work, row + i))


@bare_inlined
def _corner(panels: Panels, base: int) -> int:
    return int(base + panels.starts[len(panels.columns) - 2])


@bare_kernel
def _solve_border(border: Border, vector: int, space: Floats) -> None:
    """Solve for the border after the forward substitution, and give the probes their values."""
    work, probes, own = pointer(space), border.probes, vector + border.interior
    for a in range(len(probes)):
        if probes[a, 0] >= 0:
            at = own + probes[a, 0]
            store(work, at, load(work, at) + load(work, own + border.size + a))
    solve_schur(border, own, work)
    for b in range(len(probes)):
        store(work, own + border.size + b, 0.0)
        if probes[b, 1] >= 0:
            scale = load(work, probes[b, 2]) * load(work, probes[b, 3])
            store(work, own + border.size + b, scale * load(work, own + probes[b, 1]))


@bare_kernel
def factorise(border: Border, panels: Panels, base: int, space: Floats) -> None:
    """Factorise A and S."""
    cholesky.factorise(panels, base, space)
    if border.size:
        factorise_schur(border, _corner(panels, base), space)


@bare_kernel
def substitute(border: Border, panels: Panels, base: int, vector: int, space: Floats) -> None:
    """Finish the solve for the load that the factorisation has carried along."""
    if border.size:
        work, width = pointer(space), border.size + len(border.probes)
        for k in range(width):
            carried = load(work, _corner(panels, base) + width * width + k)
            store(work, vector + border.interior + k, carried)
        _solve_border(border, vector, space)
    cholesky.substitute(panels, base, vector, space)


@bare_kernel
def solve_again(border: Border, panels: Panels, base: int, vector: int, space: Floats) -> None:
    """Solve with the last factor, in place, for the load in the slots from `vector` on."""
    for k in range(len(border.probes)):
        store(pointer(space), vector + border.interior + border.size + k, 0.0)
    cholesky.eliminate_load(panels, base, vector, space)
    if border.has_scales:
        factorise_schur(border, _corner(panels, base), space)
    if border.size:
        _solve_border(border, vector, space)
    cholesky.substitute(panels, base, vector, space)
