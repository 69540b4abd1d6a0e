"""Regimes: rare states of the inputs, such as a debonded joint, that a model declares itself.

A sample of usual size would miss them. Each is a slab in the space of the inputs' normal scores, so
its probability is known, and it can be sampled by itself.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from heatrb.common.arrays import Bools, Floats, Ints

_MOST_REDRAWS = 64


class Switch(NamedTuple):
    """A comparison in the parameters and the random inputs, on which a model's equations turn."""

    inputs: tuple[str, ...]  # the random ones
    difference: Callable[[Floats], Floats]  # of its two sides, at rows of parameters and inputs


class Regime(NamedTuple):
    """The scores s with low < direction . s < high."""

    name: str
    direction: Floats  # of length 1
    low: float
    high: float
    is_atom: bool = False  # it is one value of a discrete law

    @property
    def probability(self) -> float:
        return abs(float(np.subtract(*self._levels())))

    def given(self, scores: Floats) -> Floats:
        """Map standard normal scores to those of the law inside, by moving them along the slab."""
        along, (start, end) = scores @ self.direction, self._levels()
        # Rounding must not carry a score across the ends.
        inside = ndtri(start + (end - start) * ndtr(along).clip(1e-6, 1 - 1e-6))
        inside *= -1 if self.low > 0 else 1
        return np.asarray(scores + np.outer(inside - along, self.direction))

    def _levels(self) -> Floats:
        """The normal distribution function at the ends, mirrored to where it keeps its digits."""
        return np.asarray(ndtr(np.array([self.low, self.high]) * (-1 if self.low > 0 else 1)))


class Regimes(tuple[Regime, ...]):
    """The rare regimes of a model, which may overlap. All else is the *common* stratum."""

    def __new__(cls, regimes: Sequence[Regime] = ()) -> "Regimes":
        return tuple.__new__(cls, regimes)

    @property
    def probabilities(self) -> Floats:
        return np.array([each.probability for each in self])

    def hold(self, scores: Floats) -> Bools:
        """Whether each row lies in each regime, as (rows, regimes)."""
        found = np.zeros((len(scores), len(self)), dtype=bool)
        for k, each in enumerate(self):
            along = scores @ each.direction
            found[:, k] = (each.low < along) & (along < each.high)
        return found

    def given(self, scores: Floats, which: Ints) -> Floats:
        """The scores with each row moved into the regime of this number. -1 leaves a row."""
        scores = scores.copy()
        for k in np.unique(which[which >= 0]):
            scores[which == k] = self[k].given(scores[which == k])
        return scores

    def avoided(self, scores: Floats, normals: Callable[[Floats, int], Floats]) -> Floats:
        """The scores, with those in a regime drawn again along its direction until they leave it.

        `normals` gives a standard normal for each of some rows, and another for each count.
        """
        scores = scores.copy()
        for draw in range(_MOST_REDRAWS):
            if not len(rows := np.flatnonzero((inside := self.hold(scores)).any(axis=1))):
                break
            directions = np.array([self[k].direction for k in inside[rows].argmax(axis=1)])
            along = (scores[rows] * directions).sum(axis=1)
            scores[rows] += (normals(scores[rows], draw) - along)[:, None] * directions
        return scores
