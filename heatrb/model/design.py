"""Experimental designs over the parameters and inputs, to fit and to validate a surrogate."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from heatrb.common.arrays import Floats
from heatrb.model.finding_regimes import rare_regimes
from heatrb.model.protocol import Model
from heatrb.model.sampling import generator, hashed_points, sobol_points

_WIDEST, _FARTHEST = 1.5, 3.5  # in standard deviations of the inputs' normal scores
_TAIL = 5.5  # the same, for a probability of 2e-8
_OF_REGIMES = 4  # one row in so many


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
    Every fourth row lies in one of the model's rare regimes, if it has any.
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
    loss = overhead ** (1 / max(inputs, 1))
    widening = min(_WIDEST, np.sqrt(loss**2 + loss * np.sqrt(loss**2 - 1)))
    normal = ndtri(cube[:, len(space) :])
    scores = np.clip(widening * normal, -_FARTHEST, _FARTHEST)
    weights = np.exp((1 - widening**2) / 2 * ((normal**2).sum(axis=1) - inputs))
    if regimes := rare_regimes(model):
        scores = regimes.avoided(scores, lambda rows, k: ndtri(hashed_points(rows, k)[:, 0]))
        # A Sobol sequence has a pattern in every fourth row, so the place within the four moves.
        groups = np.arange(count // _OF_REGIMES)
        rare, which = groups * _OF_REGIMES + (groups + 2) % _OF_REGIMES, groups % len(regimes)
        scores[rare] = regimes.given(scores[rare], which)
        weights[rare] *= _OF_REGIMES * len(regimes) * regimes.probabilities[which]
    mus = np.array([list(space.at(row).values()) for row in fractions]).reshape(fractions.shape)
    return DesignPoints(np.hstack([mus, model.random.from_cube(ndtr(scores))]), fractions, weights)


def widened_rows(model: Model, pool: Floats) -> Floats:
    """The pool's parameters with inputs so widened that they meet every half-space of a risk."""
    scores = ndtri(sobol_points(model.random.size, len(pool), generator(0, "widened")))
    wide = model.random.from_cube(ndtr(np.clip(3 * scores, -_TAIL, _TAIL)))
    return np.hstack([pool[:, : len(model.parameters)], wide])


def with_single_tails(model: Model, pool: DesignPoints) -> DesignPoints:
    """The pool, and samples in which one input lies far out and the others are at their medians."""
    random = model.random
    single = pool.take(slice(min(2 * random.size, len(pool.inputs) // 4)))
    rows = np.arange(len(single.inputs))
    scores = np.zeros((len(rows), random.size))
    scores[rows, rows // 2] = _TAIL * (-1) ** rows
    inputs = np.hstack([single.inputs[:, : len(model.parameters)], random.from_cube(ndtr(scores))])
    return DesignPoints(
        *map(np.concatenate, zip(pool, single._replace(inputs=inputs), strict=True))
    )
