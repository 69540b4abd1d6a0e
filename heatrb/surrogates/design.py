"""Experimental designs over the parameters and inputs, to fit and to validate a surrogate."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from heatrb.common.arrays import Floats
from heatrb.model.protocol import Model
from heatrb.model.sampling import generator, sobol_points

_WIDEST, _FARTHEST = 1.5, 3.5  # in standard deviations of the inputs' normal scores


class DesignPoints(NamedTuple):
    """An experimental design over the parameters and inputs, with importance weights."""

    inputs: Floats  # (rows, parameters + random inputs)
    fractions: Floats  # (rows, parameters): where the parameters lie in their ranges
    weights: Floats  # (rows,): the laws' density over the design's, up to a factor

    def take(self, which: object) -> "DesignPoints":
        return DesignPoints(*(part[which] for part in self))  # type: ignore[call-overload]


def design(
    model: Model, count: int, seed: int, purpose: str, overhead: float = 2.0
) -> DesignPoints:
    """Sobol points, of which more rows begin with fewer. They favour the ends of ranges and laws.

    A surrogate errs most at the ends, and that is where rare regimes lie. The laws are widened so
    far that the rows, weighted back to the laws, are worth 1 / `overhead` as many plain ones.
    """
    space, inputs = model.parameters, model.random.size
    cube = sobol_points(len(space) + inputs, count, generator(seed, "surrogate", purpose))
    fractions = cube[:, : len(space)].copy()
    if purpose != "checks":  # Chebyshev's density, which suits a fit
        fractions = (1 - np.cos(np.pi * fractions)) / 2
    corners = fractions[1::4][: 2 ** min(len(space) + 1, 4)]
    if len(space) <= 2:
        corners[:] = ~np.arange(len(corners))[:, None] >> np.arange(len(space)) & 1
    corners[:] = corners.round()
    loss = overhead ** (1 / inputs)
    widening = min(_WIDEST, np.sqrt(loss**2 + loss * np.sqrt(loss**2 - 1)))
    normal = ndtri(cube[:, len(space) :])
    scores = np.clip(widening * normal, -_FARTHEST, _FARTHEST)
    weights = np.exp((1 - widening**2) / 2 * ((normal**2).sum(axis=1) - inputs))
    mus = np.array([list(space.at(row).values()) for row in fractions]).reshape(fractions.shape)
    return DesignPoints(np.hstack([mus, model.random.from_cube(ndtr(scores))]), fractions, weights)
