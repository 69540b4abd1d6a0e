"""Choosing the edges to bisect, by Dörfler's (1996) rule on dual-weighted error indicators."""

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.errors import InputError
from heatrb.model.abilities import Adaptivity
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.snapshots.evaluator import Evaluator

_MOST_MARKED = 0.7  # of the error. More would refine where the indicators are only noise
_GAIN = 0.6  # of its share of the error, that halving an edge removes


def adaptivity_of(model: Model) -> Adaptivity:
    levels = traits_of(model).levels
    if levels is None or levels.adaptivity is None:
        raise InputError("adaptive refinement needs a heat case. For a plug-in, use levels.")
    return levels.adaptivity


def marked_edges(
    evaluator: Evaluator, pair: tuple[Model, Model], rows: Floats, outputs: Ints, excess: Floats
) -> tuple[Bools, int]:
    """The fewest edges that hold enough of the error, and the solves that this took.

    `pair` is a model and its sharper one. In each row, one output's error is `excess` times too
    large.
    """
    # Without random inputs, several rows would be the same.
    jobs, which = np.unique(np.column_stack([rows, outputs]), axis=0, return_inverse=True)
    own, sharper = map(adaptivity_of, pair)
    with evaluator.spending(2 * len(jobs), "mesh error"):
        indicators = own.indicators(sharper, jobs[:, :-1], jobs[:, -1].astype(int))
    shares = np.minimum(excess, 1e6) @ indicators[which.ravel()]
    shares = (shares / shares.max() if shares.any() else shares + 1).astype(np.float32)
    wanted = np.clip((1 - 0.9 / excess.max()) / _GAIN, 0.2, _MOST_MARKED) * shares.sum(dtype=float)
    ordered = np.sort(shares)[::-1]
    least = ordered[ordered.cumsum(dtype=float).searchsorted(wanted)]
    return np.asarray(shares >= least), 2 * len(jobs)
