"""The mesh's error in a probability that failed runs decide, as at a thermal runaway.

No output is there to correct. So the edge of the failing inputs is located on the mesh and on the
next rung, along the ray to each design point, and the region's probability is moved by the change.
"""

import math
from contextlib import suppress

import numpy as np
from scipy.special import ndtr

from heatrb.common.arrays import Floats
from heatrb.common.errors import BudgetError, InputError
from heatrb.common.interval import Interval, extended
from heatrb.common.richardson import SAFETY
from heatrb.discretisation.checking import MeshCheck
from heatrb.discretisation.rung import Rung
from heatrb.kernels.lanes import LANES
from heatrb.statistics.tails.limit_state import FAR
from heatrb.statistics.tails.sampling import Tail
from heatrb.studies.events import Event

_REACH, _ROUNDS = 0.6, 3  # in normal scores on either side of the edge; each round narrows ninefold
_STEP = 2 * _REACH / (LANES + 1) ** _ROUNDS  # to which an edge is located
_SLIGHT = 0.01  # of the probability
_UNMEASURED = "the mesh's error on where runs fail could not be measured. Raise max_solves"


def with_moved_edge(found: Interval, tail: Tail, event: Event, mesh: MeshCheck) -> Interval:
    """The probability for the exact equation, where regions of failed runs are part of it."""
    failed = np.bincount(tail.regions, tail.weights * (tail.margins >= FAR), len(tail.points))
    base, move, bound = mesh.climb.ladder.foot, 0.0, 0.0
    for point, chance in zip(tail.points, failed / len(tail.weights), strict=False):
        if chance <= _SLIGHT * found.value or not (radius := float(np.linalg.norm(point.scores))):
            continue
        start, ray = point.failing_scores(tail.regimes), point.scores / radius
        edges = [math.nan] * 2
        with suppress(BudgetError, InputError):
            if math.isinf(first := _edge(base, event, start, ray)):
                continue
            edges = [first, _edge(base.sharper, event, start, ray)]
        if not np.isfinite(edges).all():
            wide = extended(found, "mesh", max(found.low - chance, 0.0), 1.0)
            return Interval(wide.value, wide.low, wide.high, _UNMEASURED, wide.errors)
        # The sampled mesh's own edge is at the design point, but that is placed less precisely.
        before = edges[0] if base is mesh.climb.ladder.base else 0.0
        own, coarse, fine, beside = ndtr(-radius - np.array([before, *edges, edges[1] - _STEP]))
        move += chance * (fine / own - 1)
        bound += chance * (SAFETY * abs(fine - coarse) + beside - fine) / own
    value, low, high = (
        min(max(each + move, 0.0), 1.0) for each in (found.value, found.low, found.high)
    )
    moved = Interval(value, low, high, found.note, found.errors)
    return extended(moved, "mesh", max(low - bound, 0.0), min(high + bound, 1.0))


def _edge(rung: Rung, event: Event, start: Floats, ray: Floats) -> float:
    """How far along the ray from `start` the runs begin to fail.

    It is NaN if that is out of reach, and infinite if the output passes its threshold earlier.
    """
    low, high = -_REACH, _REACH
    for _ in range(_ROUNDS):
        places = np.linspace(low, high, LANES + 2)
        rows = event.inputs(rung.model, start + np.outer(places[1:-1], ray))
        values = rung.values(rows)
        first = int(np.append(np.isnan(values[:, 0]), True).argmax())
        if first and (event.margins(rows[:first], values[:first]) > 0).any():
            return math.inf
        low, high = places[first : first + 2]
    return (low + high) / 2 if low > -_REACH and high < _REACH else math.nan
