"""Checking a surrogate where it predicts safety, for a cause of failure that it has not learned.

Full solves are made in each declared regime, and for a regression also at widened samples away from
the known causes. If a share q of those may fail, no half-space beyond the q-quantile of their
spread is hidden. That bounds the probability of any cause that lasts as the inputs go further out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from heatrb.common.arrays import Floats
from heatrb.common.interval import Interval, clopper_pearson, extended
from heatrb.common.ledger import muted
from heatrb.control_variates.settings import Settings
from heatrb.model.failing import GOES_ON, Tolerant
from heatrb.model.sampling import generator
from heatrb.snapshots.evaluator import Evaluator
from heatrb.statistics.tails.design_points import LEAST_FOUND, widened
from heatrb.statistics.tails.limit_state import LimitState
from heatrb.statistics.tails.sampling import Tail
from heatrb.studies.events import Event
from heatrb.surrogates.approximation import Approximation, Check

# The most full solves that look for a regression's hidden causes, and the widened samples drawn.
SAFE_SIDE_ROWS, _DRAWN = 128, 1024
_ROWS_IN_A_REGIME = {True: 2, False: 8}  # by whether the surrogate knows the equations
# "Met" needs this confidence that no cause is hidden which has this share of the probability.
_SURE, _HARMLESS = 0.999, 0.4
_WIDEST = 6.0
TOO_FEW_CHECKS = (
    "the surrogate's checks are too few to have seen another cause of this size. Raise max_solves"
)
SURPRISED = "some full solves fail where the surrogate predicts safety. Raise max_solves"


class SafeSide(NamedTuple):
    """What the checks say of the causes that a surrogate may hide."""

    hidden: float = 0.0  # a bound on their probability
    note: str = ""  # why the tolerance cannot count as met
    solves: Check | None = None  # if some were surprises, for a refit to learn from

    def added_to(self, found: Interval) -> Interval:
        wider = extended(found, "surrogate", found.low, min(found.high + self.hidden, 1.0))
        return replace(wider, note=self.note or found.note)


def check_safe_side(
    full: Evaluator,
    surrogate: Approximation,
    event: Event,
    state: LimitState,
    tail: Tail,
    error: float,
    settings: Settings,
) -> SafeSide:
    """Check a surrogate, whose limit state has this `tail` and this `error` at the threshold."""
    chance, size = max(tail.probability().value, LEAST_FOUND), state.random.size
    rng, left = generator(settings.seed, "safe side"), full.budget.left
    least = min(_HARMLESS / 2 * chance, 0.1)  # the cause that the samples are spread to meet

    def drawn(probability: float, count: int) -> tuple[Floats, float]:
        """Scores of which a few of `count` meet any half-space this likely, and their spread."""
        distance, hit = -ndtri(probability), -ndtri(min(_most_failing(0, count, _SURE), 0.4))
        by = float(np.clip(1.2 * distance / hit, 1, _WIDEST))
        scores = widened(_DRAWN, size, rng, by, max(distance + 1, 3))
        return scores, float(scores.std())

    def taken_for_safe(scores: Floats, count: int) -> Floats:
        margins = state.anywhere(scores)
        is_safe = np.isfinite(margins) & (margins < -error)
        for point in (each.scores for each in tail.points if each.regime < 0):
            distance = np.linalg.norm(point)
            is_safe &= scores @ point <= distance * max(distance - 1, distance / 2)
        return scores[is_safe][:count]

    each = _ROWS_IN_A_REGIME[surrogate.knows_the_equations]
    regimes = [regime for regime in state.regimes if regime.probability > least / 4]
    groups = [
        taken_for_safe(regime.given(drawn(min(least / regime.probability, 0.1), each)[0]), each)
        for regime in regimes
    ]
    count = min(SAFE_SIDE_ROWS, 2**30 if left is None else left - sum(map(len, groups)))
    wide, spread = drawn(least, max(count, 1))
    is_needed = not surrogate.knows_the_equations and not tail.is_complete
    groups.append(taken_for_safe(wide, max(count, 0) * is_needed))
    if count < 0:
        return SafeSide(1.0 if is_needed else state.regimes.probabilities.sum(), TOO_FEW_CHECKS)
    if not len(rows := event.inputs(full.model, np.vstack(groups))):
        return SafeSide() if count or not is_needed else SafeSide(1.0, TOO_FEW_CHECKS)
    with muted(GOES_ON), np.errstate(all="ignore"):
        tolerant = full if full.goes_on else full.beside(Tolerant(full.model), fields=False)
        values = tolerant.outputs_at(rows, "statistics")
        is_solved = np.asarray(np.isfinite(values).all(axis=1))
        fails = np.where(is_solved, event.margins_anywhere(rows, values) > 0, full.goes_on)
    fails &= is_solved | (event.failed >= 0)
    *in_regimes, in_the_open = np.split(fails, np.cumsum(list(map(len, groups)))[:-1])
    hidden = sum(k.probability for k, own in zip(regimes, in_regimes, strict=True) if own.any())
    known = (is_solved | full.goes_on)[len(rows) - len(in_the_open) :].sum()

    def bound(confidence: float) -> float:
        share = _most_failing(in_the_open.sum(), known, confidence) if is_needed else 0.0
        return hidden + (float(ndtr(spread * ndtri(share))) if share < 0.5 else 1.0)

    if fails.any():
        return SafeSide(
            max(bound(_SURE), chance), SURPRISED, Check(rows[is_solved], values[is_solved])
        )
    is_sure = bound(_SURE) <= _HARMLESS * chance
    return SafeSide(bound(settings.confidence), "" if is_sure else TOO_FEW_CHECKS)


def _most_failing(failures: int, count: int, confidence: float) -> float:
    """The one-sided bound on the share that fails."""
    return clopper_pearson(failures, count, 2 * confidence - 1)[1] if count else 1.0
