"""Discrete empirical interpolation (DEIM): many coefficients as linear combinations of a few.

See Chaturantabut and Sorensen (2010). An affine problem has few to begin with, and keeps them all.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from heatrb.common.arrays import Floats, Ints, Sparse, blocks
from heatrb.model.reducible import Reducible

_FEW = 48  # up to so many coefficients are all kept, and the projection has no error from them
_PROBES = 768  # coefficients that stand for all others in the search
# The relative error sought. It ignores the user's tolerance, so that a tighter one retraces the
# same solves.
_TOLERANCE = 1e-7
_BLOCK = 2**16  # coefficients


class Interpolation(NamedTuple):
    """A DEIM approximation: the coefficients `used` are `modes` times those `chosen`."""

    used: Ints
    chosen: Ints
    modes: Floats | None  # None if all are chosen
    error: float  # the projection error of the worst training sample, relative to a typical sample

    def mode(self, matrix: Sparse, number: int) -> Floats:
        """A sparse map of all coefficients, applied to one mode."""
        coefficients = np.zeros(max(matrix.shape[1], self.used.max() + 1))
        if self.modes is None:
            coefficients[self.used[number]] = 1
        else:
            coefficients[self.used] = self.modes[:, number]
        return np.asarray(matrix @ coefficients[: matrix.shape[1]])


def interpolate(
    problem: Reducible, slots: list[Ints], groups: Ints, inputs: Floats, most: int
) -> Interpolation:
    """Build a DEIM of at most `most` modes for the coefficients in `slots`, trained on `inputs`.

    A greedy chooses snapshots on a random subset of the coefficients, and pivoted QR chooses the
    interpolation points (Q-DEIM). Samples with a NaN in that subset are passed over. `groups` is as
    in `AffineForm`.
    """
    used = np.flatnonzero(np.bincount(np.concatenate([np.zeros(0, dtype=int), *slots])))
    if len(used) <= _FEW:
        return Interpolation(used, used, None, 0.0)
    runs = np.split(np.arange(len(used)), np.unique(np.searchsorted(used, groups)))
    runs = [run for run in runs if len(run)]
    each = max(16, _PROBES // sum(len(run) > 1 for run in [*runs, used]) * 2)
    rng = np.random.default_rng(0)  # even steps might fall in with the mesh's numbering
    probed = [np.sort(rng.choice(run, min(each, len(run)), replace=False)) for run in runs]
    probes = np.concatenate(probed)
    values = problem.excerpt_function(problem.excerpt(used[probes]))(inputs)
    is_valid = np.isfinite(values).all(axis=1)
    inputs, values = inputs[is_valid], values[is_valid]
    # Each expression counts alike, whatever its unit and its number of points.
    for part in np.split(values, np.cumsum(list(map(len, probed)))[:-1], axis=1):
        part /= np.sqrt((part**2).sum(axis=1).mean()) or 1
    rows, error = pivot_rows(values, most, _TOLERANCE * np.sqrt(len(runs)))
    if not len(rows):
        return Interpolation(used, used[:1], np.zeros((len(used), 1)), 0.0)
    directions = np.linalg.qr(values[rows].T)[0]
    chosen = probes[np.sort(scipy.linalg.qr(directions.T, pivoting=True, mode="r")[1][: len(rows)])]
    whole = np.nan_to_num(problem.coefficients(inputs[rows], used), copy=False)
    scale = np.abs(whole[:, chosen]).max(axis=0) + 1e-300
    at_chosen = whole[:, chosen] / scale
    for block in blocks(len(used), _BLOCK):  # in place, as these can take gigabytes
        whole[:, block] = np.linalg.lstsq(at_chosen, whole[:, block], 1e-14)[0] / scale[:, None]
    return Interpolation(used, used[chosen], whole.T, error / np.sqrt(len(runs)))


def pivot_rows(vectors: Floats, most: int, tolerance: float = 0.0) -> tuple[Ints, float]:
    """Pivoted Gram-Schmidt: take the longest row, remove its direction from all, and repeat.

    Returns the rows taken, and the longest length that is left.
    """
    left, taken = vectors.copy(), list[int]()
    while True:
        lengths = np.sqrt(np.einsum("ij,ij->i", left, left))
        lengths[taken] = -1
        best = int(lengths.argmax())
        if len(taken) == most or lengths[best] <= tolerance:
            return np.array(taken, dtype=int), max(float(lengths[best]), 0.0)
        direction = left[best] / lengths[best]
        left = scipy.linalg.blas.dger(
            -1.0, direction, left @ direction, a=left.T, overwrite_a=True
        ).T
        taken.append(best)
