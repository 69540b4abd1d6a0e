"""Sampling the tail for each probability that a run's own sample leaves too rough."""

import itertools
from dataclasses import replace
from typing import NamedTuple

from heatrb.common.interval import Interval
from heatrb.estimation import Basis
from heatrb.estimation.basis import answers_of, source_of
from heatrb.statistics.summaries import Analysis, Statistics, Summary, is_constant
from heatrb.studies.events import Event
from heatrb.studies.risk import LIKELY, resolve_tails
from heatrb.studies.surrogate_tail import is_within

LIKELY_TARGET, SMALL_TARGET = 0.03, 0.1  # relative half-widths, above and below LIKELY
_CHECKS = 8  # the full solves that `resolve_tails` needs


class _Rough(NamedTuple):
    """A probability to sharpen.

    The allowance may run out, so those with only a bound rank first, and of them the likeliest.
    Neighbours along a curve then follow each other, and each starts from the last one's tail.
    """

    rank: tuple[float, ...]
    event: Event
    target: float


def sharpen_probabilities(basis: Basis, result: Analysis, allowance: float) -> None:
    """Sharpen rough probabilities by importance sampling, focus first, within `allowance`.

    Without a surrogate that takes thousands of solves for each, so away from the focus it is done
    only for those that fewer than ten rows pass.
    """
    source, outputs = source_of(basis), basis.model.outputs
    surrogate = source.stand_in
    rough: dict[tuple[object, ...], _Rough] = {}
    asked = [*itertools.chain(*result.curves.values()), *result.statistics]
    places = {tuple(one.estimate.parameters.values()) for one in asked}
    for one in [*asked, *result.scattered]:
        for threshold, found in one.exceedances.items():
            target = LIKELY_TARGET if found.high > LIKELY else SMALL_TARGET
            may_refine = surrogate is not None or one.estimate.parameters == result.focus
            is_rough = bool(found.note) or (may_refine and not is_within(found, target))
            if is_rough and found.value < 0.5 and not is_constant(one.estimate):
                output = outputs.index(one.estimate.output)
                event = Event.of(basis.model, one.estimate.parameters, output, threshold)
                is_asked = tuple(event.mu.values()) in places
                score = (threshold - one.estimate.mean) / ((one.std and one.std.value) or 1)
                rank = event.mu != result.focus, not is_asked, not found.note, output, threshold
                rough.setdefault(_key(one, threshold), _Rough((*rank, score), event, target))
    if not rough or (surrogate and not source.full.budget.can_afford(_CHECKS)):
        return
    keys = sorted(rough, key=lambda key: rough[key].rank)
    _, events, targets = zip(*(rough[key] for key in keys), strict=True)
    errors = [0.0] * len(events)
    if surrogate:
        answers = answers_of(basis, [event.mu for event in events])
        errors = [
            answers[k * len(outputs) + event.output].worst_surrogate_error
            for k, event in enumerate(events)
        ]
    sampled = resolve_tails(
        source.full,
        surrogate,
        events,
        targets,
        basis.settings,
        allowance,
        source.correction,
        errors,
    )
    sharp = {key: own.found for key, own in zip(keys, sampled, strict=False)}
    for event, own in zip(events, sampled, strict=False):
        if event.mu == result.focus:
            if own.causes:
                result.causes[outputs[event.output], event.threshold] = own.causes
            if not own.is_one_sided:
                result.checked_tails.add((outputs[event.output], event.threshold))

    def sharpened(one: Summary) -> Summary:
        both = {t: (old, sharp.get(_key(one, t), old)) for t, old in one.exceedances.items()}
        return replace(one, exceedances={t: _narrower(*pair) for t, pair in both.items()})

    result.statistics = Statistics(map(sharpened, result.statistics))
    result.scattered = Statistics(map(sharpened, result.scattered))
    result.curves = {name: Statistics(map(sharpened, line)) for name, line in result.curves.items()}


def _narrower(old: Interval, new: Interval) -> Interval:
    """The narrower of two intervals, with the narrower of their totals."""
    total = old.total and new.total and min(old.total, new.total, key=_width)
    return replace(min(old, new, key=_width), total=total)


def _width(found: Interval) -> float:
    return found.high - found.low


def _key(one: Summary, threshold: float) -> tuple[object, ...]:
    return one.estimate.output, threshold, *one.estimate.parameters.values()
