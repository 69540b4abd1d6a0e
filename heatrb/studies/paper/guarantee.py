"""The sample sizes that the paper's theorem would ask of a run.

Its bounds K_inf and K_L are read off a sample, which can only understate them and so the sizes.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from heatrb.common.arrays import Floats
from heatrb.control_variates.settings import Settings
from heatrb.control_variates.span import Frame
from heatrb.model.parameters import Point
from heatrb.snapshots.table import SnapshotTable
from heatrb.studies.paper import theory

_RISK = 0.05  # the probability, over all steps, that one is not weakly greedy
_ROWS = 8192  # with many more, neighbours lie so close that slopes show round-off
_TINY = 1e-150  # keeps the bounds of a constant function positive, and their product too


def guaranteed_sizes(
    table: SnapshotTable,
    rows: int,
    trial: Sequence[Point],
    basis: Sequence[Point],
    theta: Floats,
    settings: Settings,
) -> tuple[Floats, Floats]:
    """The theorem's kappa_{n-1} and M_n by step, for c = C = 1 and delta_n = 0.05 / (n (n + 1))."""
    rows = min(rows, _ROWS)
    z, label = table.sample.first(rows), "Reference table"
    family, own = table.values(trial, rows, label)[0], table.values(basis, rows, label)
    functions = np.hstack([family - family.mean(axis=0), Frame.of(own)(own)[0]])
    # Entry n - 1 bounds the family together with the first n - 1 orthonormal functions.
    sups, slopes = (
        np.maximum.accumulate(np.maximum(bounds, _TINY))[len(trial) - 1 :].tolist()
        for bounds in (np.abs(functions).max(axis=0), _slopes(z, functions))
    )
    gamma, kappas, sizes = math.sqrt(1 - settings.acceptance), [], []
    for n, residual in enumerate(theta.tolist(), start=1):
        bounds = {"std": float(theta[0]), "sup": sups[n - 1], "lipschitz": slopes[n - 1]}
        kappas.append(theory.kappa(n, residual, gamma=gamma, **bounds))
        delta = _RISK / (n * (n + 1))
        sizes.append(theory.sample_size(kappas[-1], z.shape[1], delta=delta, c=1, C=1))
    return np.array(kappas), np.array(sizes)


def _slopes(z: Floats, functions: Floats) -> Floats:
    """Each function's steepest slope between a sample and its nearest neighbour."""
    z, first = np.unique(z, axis=0, return_index=True)
    if len(z) < 2:
        return np.zeros(functions.shape[1])
    distances, neighbours = (found[:, 1] for found in KDTree(z).query(z, k=2))
    rises = np.abs(functions[first] - functions[first[neighbours]])
    return np.asarray((rises / distances[:, None]).max(axis=0))
