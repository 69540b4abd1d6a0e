"""The mean and the spread of the whole solution over the parameters and time, in reduced form."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.blas import single_threaded
from heatrb.common.errors import ComputationError
from heatrb.model.parameters import Point, with_point
from heatrb.model.sampling import Sample
from heatrb.model.traits import traits_of
from heatrb.statistics.grids import Grid
from heatrb.surrogates.approximation import Approximation

_LEFT_OUT = 1e-5  # of the variance, in the principal components that are dropped


class FieldSeries(NamedTuple):
    """The moments of a Galerkin surrogate's solution at each node of a grid and at each time.

    A *frame* is one node at one time, and the times run fastest.
    """

    grid: Grid
    modes: Floats  # (modes, points)
    means: Floats  # (frames, modes)
    components: list[Floats]  # for each frame, (rank, modes): their squares add up to the variance
    samples: int
    points_at: Callable[[int], Floats]  # the mesh's points for a node, with typical inputs


@single_threaded()
def find_field_series(
    surrogate: Approximation, points: Sequence[Point], stops: Ints | None, samples: int, seed: int
) -> FieldSeries:
    """Sample the reduced solution at these points, and in time at these places of the time grid."""
    model, reduced, fields = surrogate.model, surrogate.reduced, traits_of(surrogate.model).fields
    assert reduced is not None
    assert fields is not None
    modes = fields.at_points(reduced.field().modes)
    modes = np.vstack([modes, np.ones(modes.shape[1])])  # the last one carries the level
    gram, z = modes @ modes.T, Sample(model.random, "sobol", 1, (seed, "maps", 2)).first(samples)
    means, components = [], []
    for mu in points:
        rows = with_point(mu, surrogate.succeeding(mu, z))
        frames = (
            [reduced.levelled_states(rows)]
            if stops is None
            else reduced.solved.levelled_states_at(rows, stops)
        )
        if not np.isfinite(frames).all():
            surrogate.succeeded(mu, z)  # which names the invalid sample
            raise ComputationError("the reduced equations have no solution for some samples.")
        for states in frames:
            means.append(states.mean(axis=0))
            components.append(_principal_components(states - means[-1], gram))

    def points_at(node: int) -> Floats:
        return fields.sample_mesh(points[node], model.random.median()).points

    grid = Grid.through(model.parameters, points)
    return FieldSeries(grid, modes, np.array(means), components, samples, points_at)


def _principal_components(deviations: Floats, gram: Floats) -> Floats:
    """A few rows with the covariance of these, measured on the mesh by the modes' Gram matrix."""
    root = np.asarray(np.linalg.qr(deviations / np.sqrt(len(deviations)), mode="r"))
    variances, directions = np.linalg.eigh(root @ gram @ root.T)
    return np.asarray(directions[:, variances.cumsum() > _LEFT_OUT * variances.sum()].T @ root)
