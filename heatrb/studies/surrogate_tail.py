"""A tail that is sampled on a surrogate, which is checked and refitted at the threshold."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.interval import Interval, extended
from heatrb.control_variates.settings import Settings
from heatrb.model.sampling import generator
from heatrb.snapshots.evaluator import Evaluator
from heatrb.statistics.tails.design_points import LEAST_FOUND
from heatrb.statistics.tails.limit_state import LimitState
from heatrb.statistics.tails.sampling import NONE_FOUND, Tail, sample_tail
from heatrb.studies.events import Event
from heatrb.studies.safe_side import SafeSide, check_safe_side
from heatrb.surrogates.approximation import CHECKS, Approximation, Check
from heatrb.surrogates.goal import Goal

_ATTEMPTS = 3  # to fit a surrogate at the threshold


def is_within(found: Interval, rtol: float) -> bool:
    return bool(found.high - found.low <= 2 * rtol * found.value)


def is_settled(found: Interval, tail: Tail, rtol: float) -> bool:
    """Whether a surrogate's interval is narrow enough, or wide for another reason than it."""
    plain = tail.probability()
    if found.note not in ("", NONE_FOUND):
        return False
    is_mostly_sampling = found.high - found.low <= 1.1 * (plain.high - plain.low)
    return (
        is_within(found, rtol)
        or is_mostly_sampling
        or bool(found.note and found.high < 2 * LEAST_FOUND)
    )


class Sampled(NamedTuple):
    """A probability, with the tail and the limit state behind it."""

    found: Interval
    tail: Tail
    state: LimitState
    error: float = 0.0  # of a surrogate, at the threshold
    safe_side: SafeSide = SafeSide()


def on_a_surrogate(
    full: Evaluator, surrogate: Approximation, event: Event, settings: Settings, rtol: float
) -> Sampled:
    """Sample the tail on a surrogate, which is worst there, and so is checked and refitted.

    The checks lie at the threshold, and at last also where it predicts safety.
    """
    rng, tail, budget = generator(settings.seed, "threshold"), None, full.budget

    def near(tail: Tail, count: int) -> Floats:
        return event.inputs(full.model, tail.nearest_rows(count, rng))

    for attempt in range(_ATTEMPTS):
        state = event.limit_state(Evaluator(surrogate, 1))
        tail = sample_tail(state, settings, rtol / 2, tail)
        if (count := surrogate.check_count(budget.left, _ATTEMPTS + 1 - attempt)) < 2:
            note = "the budget left no solves to check the surrogate at the threshold"
            found = replace(extended(tail.probability(), "surrogate", 0.0, 1.0), note=note)
            return Sampled(found, tail, state, math.inf)
        rows = near(tail, count)
        bound = surrogate.check(rows, full, settings.confidence, event.quantity)
        found, check = (
            tail.probability(error := float(bound.at_threshold)),
            Check(rows, bound.values),
        )
        is_last = attempt == _ATTEMPTS - 1 or not surrogate.can_refit(budget.left)
        if is_last or is_settled(found, tail, rtol) or tail.margins.max() < -error:
            safe_side = check_safe_side(full, surrogate, event, state, tail, error, settings)
            if is_last or safe_side.solves is None or not surrogate.can_refit(budget.left):
                break
            check = Check(*map(np.vstack, zip(check, safe_side.solves, strict=True)))
        left = budget.left and budget.left - CHECKS
        goal = _goal(tail, event.slopes(rows, bound.values), settings, rtol, left)
        surrogate = surrogate.refit(partial(near, tail), check, goal, full)
    assert tail is not None
    return Sampled(safe_side.added_to(found), tail, state, error, safe_side)


def _goal(tail: Tail, slopes: Floats, settings: Settings, rtol: float, budget: int | None) -> Goal:
    """The accuracy that a surrogate needs at the threshold."""
    scale = tail.scale

    def tolerance(means: Floats, stds: Floats) -> Floats:
        return np.asarray(rtol * scale / 2 / np.maximum(slopes, 1e-100) + 0 * stds)

    return Goal(tolerance, settings.confidence, settings.seed, budget, must_pay=False)
