"""Interpolation between scattered points of the unit cube, by a polyharmonic spline.

The page does the same in `weights` of tables.js.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from heatrb.common.arrays import Floats
from heatrb.model.parameters import ParameterSpace, Point

_SAFETY = 2  # a leave-one-out error only estimates the error near its node, and can fall short


class Grid:
    """Scattered nodes, with the inverse of their polyharmonic interpolation matrix."""

    def __init__(self, nodes: Floats) -> None:
        count, size = nodes.shape
        self.nodes = nodes
        # The power 5 needs a quadratic beside it, and 3 a linear polynomial.
        self.degree = 2 if count >= (size + 1) * (size + 2) else 1 if count > size + 1 else 0
        terms = [
            nodes[:, factors].prod(axis=1)
            for degree in range(self.degree + 1)
            for factors in map(list, itertools.combinations_with_replacement(range(size), degree))
        ]
        kernel = cdist(nodes, nodes) ** (2 * self.degree + 1) if count > 1 else np.zeros((1, 1))
        matrix = np.block(
            [[kernel, np.transpose(terms)], [np.array(terms), np.zeros((len(terms),) * 2)]]
        )
        self.inverse = np.linalg.pinv(matrix, 1e-15, hermitian=True)[:, :count]

    @staticmethod
    def through(space: ParameterSpace, points: Sequence[Point]) -> "Grid":
        return Grid(np.reshape([space.fractions(mu) for mu in points], (len(points), len(space))))

    def errors(self, values: Floats) -> Floats:
        """A bound on the interpolation error near each node, by Rippa's leave-one-out formula."""
        if (count := len(self.nodes)) == 1:
            return np.zeros_like(values)
        rows, own = (values - values[0]).reshape(count, -1), self.inverse[:count]
        return np.asarray(_SAFETY * np.abs(own @ rows / np.diag(own)[:, None])).reshape(
            values.shape
        )


class GridTable(NamedTuple):
    """Statistics at a grid's nodes, as (nodes, times, statistics).

    The errors include that of interpolating.
    """

    grid: Grid
    values: Floats
    errors: Floats


class RiskTable(NamedTuple):
    """The probability above one threshold over the parameters, with its tails sampled."""

    threshold: float
    scores: GridTable | None  # its normal score, from the points where it is resolved
    bounds: list[tuple[Floats, float]]  # the other points on the unit cube, each with its bound


class Series(NamedTuple):
    """The tabulated statistics of an output, or of its history, for the page with sliders."""

    name: str
    times: Floats | None
    scores: Floats  # the normal scores of the quantiles' levels
    rows: int  # the size of the sample behind its quantiles
    is_lumpy: bool  # its law has atoms or gaps, so nothing is known between two quantiles
    table: GridTable  # the mean, the standard deviation, the share that fails, and the quantiles
    inputs: list[str]
    sobol: GridTable | None  # the total indices; for an output, then the first-order ones
    risks: Sequence[RiskTable] = ()
