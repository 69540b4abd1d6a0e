"""How far a mesh's mean is from the limit, from a few samples solved again more accurately."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.kernels.lanes import LANES
from heatrb.model.discretised import DiscretisedModel
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.model.sampling import Sample
from heatrb.rb.results import Estimate
from heatrb.snapshots.source import Snapshots
from heatrb.statistics.summaries import MeshError
from heatrb.surrogates.rows import solve_rows

_MOST_SAMPLES = 64
_NOISE = 0.15  # the standard error sought, as a share of the estimate or else of the tolerance


class Pair(NamedTuple):
    """The solves on a mesh, and those of its `sharper` model."""

    plain: Snapshots
    sharp: Snapshots

    @staticmethod
    def of(plain: Snapshots) -> "Pair":
        assert isinstance(plain.model, DiscretisedModel)
        return Pair(plain, plain.beside(plain.model.sharper()))

    def values(self, rows: Floats) -> tuple[Floats, Floats]:
        """For each row, the outputs on the mesh, and what the sharper model adds to them."""
        plain = solve_rows(self.plain, rows)
        return plain, solve_rows(self.sharp, rows) - plain


def sample_rows(model: Model, mu: Point, count: int, seed: int) -> Floats:
    """The parameters beside the first points of one Sobol set; one row, if nothing is random."""
    z = (
        Sample(model.random, "sobol", 1, (seed, "mesh error", 0)).first(count)
        if model.random
        else np.zeros((1, 0))
    )
    return np.hstack([np.tile(list(mu.values()), (len(z), 1)), z])


def measure_mesh_errors(
    pair: Pair, estimates: Sequence[Estimate], most: float, seed: int
) -> list[MeshError]:
    """For the outputs at one point. The sample doubles while it is noisy, up to `most` rows."""
    tolerances, count = np.array([each.tolerance for each in estimates]), LANES
    rows = sample_rows(pair.plain.model, estimates[0].parameters, _MOST_SAMPLES, seed)
    changes = pair.values(rows[:count])[1]
    while 2 * count <= min(most, _MOST_SAMPLES):
        wanted = _NOISE * np.maximum(np.abs(changes.mean(axis=0)), tolerances)
        if (changes.std(axis=0, ddof=1) <= wanted * np.sqrt(count)).all():
            break
        changes, count = np.vstack([changes, pair.values(rows[count : 2 * count])[1]]), 2 * count
    return [
        MeshError(each.parameters, each.output, float(change), each.tolerance, count)
        for each, change in zip(estimates, changes.mean(axis=0), strict=True)
    ]
