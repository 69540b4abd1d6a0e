"""Following the trend toward failure by subset simulation (Au and Beck, 2001)."""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.statistics.tails.limit_state import Margin

_CHAINS, _STEPS = 100, 10  # so each level holds a tenth of the one before
_LEAST = 1e-11  # the search ends at this probability


class Found(NamedTuple):
    """The last level of a subset simulation."""

    scores: Floats  # that level's samples, as normal scores
    margins: Floats
    reached: float  # roughly the probability of that level


def search(margin: Margin, dimension: int, rng: np.random.Generator) -> Found:
    """Move Markov chains toward failure, until a tenth of the samples fail or they stall.

    A sample fails where its `margin` is positive.
    """
    scores = rng.standard_normal((_CHAINS * _STEPS, dimension))
    margins, reached, stride = margin(scores), 1.0, 0.6
    while (level := np.sort(margins)[-_CHAINS]) <= 0 and reached > _LEAST:
        if level == margins.min():  # a plateau: go on from what stands out of it
            if level == margins.max():
                break
            level = margins[margins > level].min()
        inside = np.flatnonzero(margins >= level)
        reached *= len(inside) / len(margins)
        seeds = np.resize(rng.permutation(inside), _CHAINS)
        steps = [(scores[seeds], margins[seeds])]
        while len(steps) < _STEPS:
            here, values = steps[-1]
            # A preconditioned Crank-Nicolson step keeps the standard normal law in any dimension.
            there = np.sqrt(1 - stride**2) * here + stride * rng.standard_normal(here.shape)
            moves = (found := margin(there)) >= level
            steps.append((np.where(moves[:, None], there, here), np.where(moves, found, values)))
            stride = float(np.clip(stride * np.exp(moves.mean() - 0.4), 0.02, 1))
        scores, margins = (np.concatenate(part) for part in zip(*steps, strict=True))
    return Found(scores, margins, reached)
