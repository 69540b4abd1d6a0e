"""The probability that an output passes a threshold, however small it is."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from heatrb.common.arrays import Floats
from heatrb.common.errors import BudgetError
from heatrb.common.interval import Bounded, ErrorParts, Interval, extended
from heatrb.control_variates.settings import Settings
from heatrb.model.parameters import Point, describe, with_point
from heatrb.model.protocol import Model, named_inputs
from heatrb.model.sampling import generator
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.statistics.failures import BOTH_WAYS, Failures
from heatrb.statistics.tails.sampling import Tail, likeliest_failure, sample_tail
from heatrb.statistics.tails.search import Margin
from heatrb.surrogates import tuning
from heatrb.surrogates.approximation import CHECKS, Approximation, Check
from heatrb.surrogates.goal import Goal

_ATTEMPTS = 3  # to fit a surrogate at the threshold
_FAR = 1e100  # the margin of a failed run
_USUAL_COST = 12_000  # evaluations for one probability
_ROUND_OFF = 1e-12  # an output this close to the threshold has not passed it


@dataclass(frozen=True, repr=False)
class Risk(Bounded):
    """The probability that an output lies above, or below, a threshold.

    Attributes
    ----------
    parameters : dict of str to float
        The parameter point.
    output : str
        The name of the output.
    side : {"above", "below"}
        Which side of the threshold counts as failure.
    threshold : float
        The threshold.
    value, low, high : float
        The probability and its confidence interval, which holds any surrogate's error.
    tolerance_met : bool
        Whether half of the interval's length is at most `rtol` times the value.
    inputs : dict of str to float
        The most likely failing inputs that were found. It is empty if none failed.
    solves : int
        The full solves that were made for it.
    note : str
        Empty, or why only a bound is known.
    errors : ErrorParts
        Which errors the interval holds, and how much of its half-width each takes.
    all_solves : int
        Every full solve, run or factorisation that was made for it, whatever it was for.
    """

    parameters: dict[str, float]
    output: str
    side: str
    threshold: float
    value: float
    low: float
    high: float
    tolerance_met: bool
    inputs: dict[str, float] = field(default_factory=dict)
    solves: int = 0
    note: str = ""
    errors: ErrorParts = field(default=ErrorParts(), compare=False)
    all_solves: int = field(default=0, compare=False)

    @property
    def interval(self) -> Interval:
        """The probability with its interval."""
        return Interval(self.value, self.low, self.high, self.note, self.errors)

    def __repr__(self) -> str:
        event = f"{self.output} {'>' if self.side == 'above' else '<'} {self.threshold:.12g}"
        where = f" at {describe(self.parameters)}" if self.parameters else ""
        return f"P({event}) = {self.value:.3g} [{self.low:.3g}, {self.high:.3g}]{where}"


class Event(NamedTuple):
    """An output, or a formula in the outputs, passing a threshold at one parameter point."""

    mu: Point
    output: int
    threshold: float
    side: str = "above"
    # In place of the output: a function of the parameters and inputs, and of all outputs.
    formula: Callable[[Floats, Floats], Floats] | None = None
    failed: int = 0  # 1 counts a failed run as past the threshold, and -1 as short of it

    def quantity(self, inputs: Floats, values: Floats) -> Floats:
        """The output or formula that is held against the threshold."""
        found = self.formula(inputs, values) if self.formula else values[:, self.output]
        if not self.failed:
            return found
        side = self.failed if self.side == "above" else -self.failed
        return np.where(
            np.isnan(values).any(axis=1), side * (_FAR + 2 * abs(self.threshold)), found
        )

    def margin(self, evaluator: Evaluator) -> Margin:
        """The limit-state function: from normal scores to the distance past the threshold."""
        sign, slack = 1 if self.side == "above" else -1, _ROUND_OFF * abs(self.threshold)

        def margin(scores: Floats) -> Floats:
            inputs = self.inputs(evaluator.model, scores)
            request = Request(self.mu, np.ascontiguousarray(inputs[:, len(self.mu) :]))
            solve = evaluator.attempted if self.failed else evaluator.fresh
            (values,) = solve([request], "Sampling the tail", "statistics")
            return np.asarray(sign * (self.quantity(inputs, values) - self.threshold) - slack)

        return margin

    def inputs(self, model: Model, scores: Floats) -> Floats:
        return with_point(self.mu, model.random.from_cube(ndtr(scores)))

    def slopes(self, inputs: Floats, values: Floats) -> Floats:
        """How much the quantity changes with each output."""
        sizes = np.abs(np.nan_to_num(values)).max(axis=0)
        steps, here = 1e-6 * sizes + 1e-100, self.quantity(inputs, values)
        changes = [np.abs(self.quantity(inputs, values + step) - here) for step in np.diag(steps)]
        return np.asarray(np.mean(changes, axis=1) / steps)


def is_within(found: Interval, rtol: float) -> bool:
    return bool(found.high - found.low <= 2 * rtol * found.value)


def _is_settled(found: Interval, tail: Tail, rtol: float) -> bool:
    """Whether a surrogate's interval is narrow enough, or wide for another reason than it."""
    plain = tail.probability()
    is_mostly_sampling = found.high - found.low <= 1.1 * (plain.high - plain.low)
    return is_within(found, rtol) or is_mostly_sampling or bool(found.note and found.high < 1e-9)


def find_risk(
    full: Evaluator, surrogate: Approximation | None, event: Event, settings: Settings, rtol: float
) -> Risk:
    """The probability of an event. Its interval counts any failed runs both ways."""
    made, solves = full.budget.made, full.all_solves
    find = _with_failed_runs if full.goes_on else _sampled
    found, scores = find(full, surrogate, event, settings, rtol)
    model, inputs = full.model, {}
    if scores is not None:
        inputs = named_inputs(model, model.random.from_cube(ndtr(scores[None]))[0])
    return Risk(
        dict(event.mu),
        model.outputs[event.output],
        event.side,
        event.threshold,
        found.value,
        found.low,
        found.high,
        is_within(found, rtol),
        inputs,
        full.budget.made - made,
        found.note,
        found.errors,
        full.all_solves - solves,
    )


def _with_failed_runs(
    full: Evaluator, surrogate: Approximation | None, event: Event, settings: Settings, rtol: float
) -> tuple[Interval, Floats | None]:
    """The probability and its design point, with failed runs counted both ways."""
    failures = Failures.of(full, surrogate, settings)
    if surrogate is None or surrogate.knows_the_equations:
        (found, scores), (most, _) = (
            _sampled(full, surrogate, event._replace(failed=side), settings, rtol)
            for side in (-1, 1)
        )
        note = BOTH_WAYS if most.low > found.high else found.note
        found = replace(found, high=max(most.high, found.high), note=note)
    else:
        fit = copy.copy(surrogate)
        fit.failure_region = None  # whatever it says where runs fail, they hold only their share
        # So few solves that it never goes on to sample the model, which would hide its failures.
        with full.budget.at_most(tuning.LEAST_FOR_SAMPLING // 10):
            found, scores = _sampled(full, fit, event, settings, rtol)
        share = failures.share(event.mu).high if failures else 0.0
        found = replace(found, low=max(found.low - share, 0.0), high=min(found.high + share, 1.0))
    if failures and not (found.note or is_within(found, rtol)):
        found = replace(found, note=BOTH_WAYS)
    return found, scores


def _sampled(
    full: Evaluator, surrogate: Approximation | None, event: Event, settings: Settings, rtol: float
) -> tuple[Interval, Floats | None]:
    """The probability, and the normal scores of the likeliest failure.

    It is the surrogate's if that is close enough at the threshold, or the budget allows no more.
    """
    model, found = full.model, None
    if surrogate is not None:
        found, tail, margin = _on_a_surrogate(full, surrogate, event, settings, rtol)
    is_done = found is not None and _is_settled(found, tail, rtol)
    if found is None or (not is_done and full.budget.can_afford(tuning.LEAST_FOR_SAMPLING)):
        try:
            plain = sample_tail(
                event.margin(full), model.random, settings, rtol, tail if found else None
            )
            found, tail, margin = plain.probability(), plain, event.margin(full)
        except BudgetError:
            if found is None:
                raise
    try:
        return found, likeliest_failure(tail, margin)
    except BudgetError:
        return found, None


def _on_a_surrogate(
    full: Evaluator, surrogate: Approximation, event: Event, settings: Settings, rtol: float
) -> tuple[Interval, Tail, Margin]:
    """Sample the tail on a surrogate, which is checked and refitted at the threshold.

    A surrogate is worst in the tail.
    """
    rng, tail, budget = generator(settings.seed, "threshold"), None, full.budget

    def near(tail: Tail, count: int) -> Floats:
        return event.inputs(full.model, tail.nearest_rows(count, rng))

    for attempt in range(_ATTEMPTS):
        margin = event.margin(Evaluator(surrogate, 1))
        tail = sample_tail(margin, surrogate.random, settings, rtol / 2, tail)
        if (count := surrogate.check_count(budget.left, _ATTEMPTS - attempt)) < 2:
            note = "the budget left no solves to check the surrogate at the threshold"
            return (
                replace(extended(tail.probability(), "surrogate", 0.0, 1.0), note=note),
                tail,
                margin,
            )
        rows = near(tail, count)
        bound = surrogate.check(rows, full, settings.confidence, event.quantity)
        found = tail.probability(error := float(bound.at_threshold))
        is_last = attempt == _ATTEMPTS - 1 or not surrogate.can_refit(budget.left)
        is_ruled_out = tail.margins.max() < -error
        if _is_settled(found, tail, rtol) or is_ruled_out or is_last:
            break
        left = budget.left and budget.left - CHECKS
        goal = _goal(tail, event.slopes(rows, bound.values), settings, rtol, left)
        surrogate = surrogate.refit(partial(near, tail), Check(rows, bound.values), goal, full)
    assert tail is not None
    return found, tail, margin


def _goal(tail: Tail, slopes: Floats, settings: Settings, rtol: float, budget: int | None) -> Goal:
    """The accuracy that a surrogate needs at the threshold.

    The probability falls by a factor e over about the mean margin of the failures.
    """
    fails = (tail.margins > 0) & (tail.margins < _FAR)
    scale = (
        np.average(tail.margins[fails], weights=tail.weights[fails])
        if fails.any()
        else -tail.margins[tail.margins < _FAR].max()
    )

    def tolerance(means: Floats, stds: Floats) -> Floats:
        return np.asarray(rtol * scale / 2 / np.maximum(slopes, 1e-100) + 0 * stds)

    return Goal(tolerance, settings.confidence, settings.seed, budget, must_pay=False)


def resolve_tails(
    full: Evaluator,
    surrogate: Approximation | None,
    events: Sequence[Event],
    rtols: Sequence[float],
    settings: Settings,
    allowance: float,
) -> list[Interval]:
    """The probability of the first event, and of the next as far as `allowance` evaluations go.

    Each starts from the tail of the one before. A surrogate is checked once for all, and not
    refitted.
    """
    source, tails = Evaluator(surrogate, 1) if surrogate else full, list[Tail]()
    limit = source.budget.made + allowance
    for k, event in enumerate(events):
        if k and source.budget.made + _USUAL_COST > limit:
            break
        start = tails[-1] if k and events[k - 1][1:] == event[1:] else None
        tails.append(
            sample_tail(event.margin(source), full.model.random, settings, rtols[k], start)
        )
    errors: Floats = np.zeros(len(full.model.outputs))
    if surrogate and tails:
        rng, count = generator(settings.seed, "threshold"), CHECKS // 2
        chosen = np.linspace(0, len(tails) - 1, count).round().astype(int)
        inputs = np.vstack(
            [events[k].inputs(surrogate, tails[k].nearest_rows(1, rng)) for k in chosen]
        )
        errors = surrogate.check(inputs, full, settings.confidence).at_threshold
    return [
        tail.probability(errors[event.output]) for tail, event in zip(tails, events, strict=False)
    ]
