"""Proper orthogonal decomposition (POD): the few directions that hold most of many vectors."""

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.solvers.equations import Equations

_FAINT = 1e-7  # a mode with less than this share of the first one's weight is round-off


def weighted_modes(vectors: Floats, most: int, faint: float = _FAINT) -> Floats:
    """The POD modes as orthogonal rows, each as long as its singular value, the longest first."""
    if not vectors.size:
        return vectors[:0]
    _, weights, rotation = np.linalg.svd(np.linalg.qr(vectors.T, mode="r"), full_matrices=False)
    return np.asarray(rotation[weights > faint * weights[0]][:most] @ vectors)


def modes_needed(modes: Floats, tolerance: float) -> int:
    """How many of these weighted modes leave a relative projection error within the tolerance."""
    tails = np.sqrt(np.cumsum(np.einsum("ij,ij->i", modes, modes)[::-1]))
    return int(np.count_nonzero(tails > tolerance * tails[-1:]))


def orthonormal_basis(
    modes: Floats, equations: Equations, *, with_constant: bool = False
) -> Floats:
    """Orthonormal rows whose leading ones span the leading modes, and are zero where fixed.

    With the constant among the test functions, a reduced model conserves what the full one does.
    The unknowns of a border come first, each as a row of its own, so their equations stay exact.
    """
    is_free, border = equations.is_free & ~equations.in_border, equations.border
    if len(border):
        modes = modes * is_free
        modes = modes[np.linalg.norm(modes, axis=1) > 0]
    if is_free.any() and (with_constant or not len(modes)):  # any vector holds a solution of zero
        modes = np.vstack([is_free, modes])
    modes = modes / np.linalg.norm(modes, axis=1, keepdims=True)
    basis, triangle = np.linalg.qr(modes.T)
    own = np.zeros((len(border), len(is_free)))
    own[np.arange(len(border)), border] = 1
    return np.vstack([own, basis.T[np.abs(np.diag(triangle)) > 1e-10] * is_free])
