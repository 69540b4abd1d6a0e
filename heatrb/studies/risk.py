"""The probability that an output passes a threshold, however small it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from heatrb.common.arrays import Floats
from heatrb.common.errors import BudgetError
from heatrb.model.parameters import Point, describe, with_point
from heatrb.model.protocol import Model, named_inputs
from heatrb.model.sampling import generator
from heatrb.rb.results import Interval
from heatrb.rb.settings import Settings
from heatrb.snapshots.source import Request, Snapshots
from heatrb.statistics.tails.sampling import Tail, likeliest_failure, sample_tail
from heatrb.statistics.tails.search import Margin
from heatrb.surrogates import tuning
from heatrb.surrogates.errors import small_sample_factor
from heatrb.surrogates.focusing import CHECKS, checks_for, focused, may_focus, true_values
from heatrb.surrogates.protocol import Goal, Surrogate

_FOCUS_ROWS, _ATTEMPTS = 512, 3
_USUAL_COST = 12_000  # evaluations for one probability
_ROUND_OFF = 1e-12  # an output this close to the threshold has not passed it


@dataclass(frozen=True, repr=False)
class Risk:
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

    def __repr__(self) -> str:
        event = f"{self.output} {'>' if self.side == 'above' else '<'} {self.threshold:.12g}"
        where = f" at {describe(self.parameters)}" if self.parameters else ""
        return f"P({event}) = {self.value:.3g} [{self.low:.3g}, {self.high:.3g}]{where}"


class Event(NamedTuple):
    mu: Point
    output: int
    threshold: float
    side: str = "above"
    # In place of the output: a function of the parameters and inputs, and of all outputs.
    formula: Callable[[Floats, Floats], Floats] | None = None

    def quantity(self, inputs: Floats, values: Floats) -> Floats:
        return self.formula(inputs, values) if self.formula else values[:, self.output]

    def margin(self, snapshots: Snapshots) -> Margin:
        sign, slack = 1 if self.side == "above" else -1, _ROUND_OFF * abs(self.threshold)

        def margin(scores: Floats) -> Floats:
            inputs = self.inputs(snapshots.model, scores)
            request = Request(self.mu, np.ascontiguousarray(inputs[:, len(self.mu) :]))
            (values,) = snapshots.passing([request], "Sampling the tail", "statistics")
            return np.asarray(sign * (self.quantity(inputs, values) - self.threshold) - slack)

        return margin

    def inputs(self, model: Model, scores: Floats) -> Floats:
        return with_point(self.mu, model.random.from_cube(ndtr(scores)))

    def slopes(self, inputs: Floats, values: Floats) -> Floats:
        """How much the quantity changes with each output."""
        steps, here = 1e-6 * np.abs(values).max(axis=0) + 1e-100, self.quantity(inputs, values)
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
    full: Snapshots, surrogate: Surrogate | None, event: Event, settings: Settings, rtol: float
) -> Risk:
    """With a surrogate if that is close enough at the threshold, or the budget allows no more."""
    model, before, found = full.model, full.made, None
    if surrogate is not None:
        found, tail, margin = _on_a_surrogate(full, surrogate, event, settings, rtol)
    is_done = found is not None and _is_settled(found, tail, rtol)
    if found is None or (not is_done and full.can_afford(tuning.LEAST_FOR_SAMPLING)):
        try:
            plain = sample_tail(
                event.margin(full), model.random, settings, rtol, tail if found else None
            )
            found, tail, margin = plain.probability(), plain, event.margin(full)
        except BudgetError:
            if found is None:
                raise
    try:
        scores = likeliest_failure(tail, margin)
    except BudgetError:
        scores = None
    inputs = (
        {} if scores is None else named_inputs(model, model.random.from_cube(ndtr(scores[None]))[0])
    )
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
        full.made - before,
        found.note,
    )


def _on_a_surrogate(
    full: Snapshots, surrogate: Surrogate, event: Event, settings: Settings, rtol: float
) -> tuple[Interval, Tail, Margin]:
    """A surrogate is worst in the tail. So check it at the threshold, and refit it there."""
    rng, tail = generator(settings.seed, "threshold"), None
    # Stored solves count too, so that a second run gives the same answer.
    left = None if full.budget is None else full.budget - full.solves.total()
    for attempt in range(_ATTEMPTS):
        margin = event.margin(Snapshots(surrogate, 1))
        tail = sample_tail(margin, surrogate.random, settings, rtol / 2, tail)
        count = checks_for(surrogate, left, _ATTEMPTS - attempt)
        if count < 2:
            note = "the budget left no solves to check the surrogate at the threshold"
            return Interval(tail.probability().value, 0.0, 1.0, note), tail, margin
        inputs = event.inputs(surrogate, tail.nearest_rows(count, rng))
        values = true_values(full, surrogate, inputs)
        errors = np.abs(
            event.quantity(inputs, values) - event.quantity(inputs, surrogate.at(inputs))
        )
        error = float(np.nan_to_num(errors, nan=np.inf).max()) * margin_of_safety(count, settings)
        found, left = tail.probability(error), left and left - count
        is_spent = not may_focus(surrogate, left)
        is_ruled_out = tail.margins.max() < -error
        if _is_settled(found, tail, rtol) or is_ruled_out or is_spent or attempt == _ATTEMPTS - 1:
            break
        goal = _goal(tail, event.slopes(inputs, values), settings, rtol, left and left - CHECKS)
        if surrogate.kind == "galerkin":
            inputs = event.inputs(surrogate, tail.nearest_rows(_FOCUS_ROWS, rng))
        before, surrogate = full.solves.total(), focused(full, surrogate, inputs, values, goal)
        left = left and left - (full.solves.total() - before)
    assert tail is not None
    return found, tail, margin


def margin_of_safety(count: int, settings: Settings) -> float:
    """On the largest error seen. The true threshold lies beside the rows that were checked."""
    return 1.5 * small_sample_factor(count, settings.confidence)


def _goal(tail: Tail, slopes: Floats, settings: Settings, rtol: float, budget: int | None) -> Goal:
    """The probability falls by a factor e over about the mean margin of the failures."""
    fails = tail.margins > 0
    scale = (
        np.average(tail.margins[fails], weights=tail.weights[fails])
        if fails.any()
        else -tail.margins.max()
    )

    def tolerance(means: Floats, stds: Floats) -> Floats:
        return np.asarray(rtol * scale / 2 / np.maximum(slopes, 1e-100) + 0 * stds)

    return Goal(tolerance, settings.confidence, settings.seed, budget, must_pay=False)


def resolve_tails(
    full: Snapshots,
    surrogate: Surrogate | None,
    events: Sequence[Event],
    rtols: Sequence[float],
    settings: Settings,
    allowance: float,
) -> list[Interval]:
    """For the first event, and for the next as far as `allowance` evaluations go.

    Each starts from the tail of the one before. A surrogate is checked once for all, and not
    refitted.
    """
    source, tails = Snapshots(surrogate, 1) if surrogate else full, list[Tail]()
    limit = source.made + allowance
    for k, event in enumerate(events):
        if k and source.made + _USUAL_COST > limit:
            break
        start = tails[-1] if k and events[k - 1][1:] == event[1:] else None
        tails.append(
            sample_tail(event.margin(source), full.model.random, settings, rtols[k], start)
        )
    errors = np.zeros(len(full.model.outputs))
    if surrogate and tails:
        rng, count = generator(settings.seed, "threshold"), CHECKS // 2
        chosen = np.linspace(0, len(tails) - 1, count).round().astype(int)
        inputs = np.vstack(
            [events[k].inputs(surrogate, tails[k].nearest_rows(1, rng)) for k in chosen]
        )
        errors = np.abs(true_values(full, surrogate, inputs) - surrogate.at(inputs))
        errors = np.nan_to_num(errors, nan=np.inf).max(axis=0) * margin_of_safety(count, settings)
    return [
        tail.probability(errors[event.output]) for tail, event in zip(tails, events, strict=False)
    ]
