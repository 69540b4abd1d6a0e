"""The probability that an output passes a threshold, however small it is."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from heatrb.common.arrays import Floats
from heatrb.common.errors import BudgetError
from heatrb.model.parameters import Point, describe
from heatrb.model.protocol import named_inputs
from heatrb.model.sampling import generator
from heatrb.rb.results import Interval
from heatrb.rb.settings import Settings
from heatrb.snapshots.source import Request, Snapshots
from heatrb.statistics.tails.sampling import Tail, likeliest_failure, sample_tail
from heatrb.statistics.tails.search import Margin
from heatrb.surrogates import tuning
from heatrb.surrogates.errors import small_sample_factor
from heatrb.surrogates.focusing import focused, true_values
from heatrb.surrogates.protocol import Goal, Surrogate

_CHECKS, _FOCUS_ROWS, _ATTEMPTS = 16, 512, 3
_USUAL_COST = 12_000  # evaluations for one probability
_LEAST_TO_FOCUS = 48  # solves for a new Galerkin surrogate and its checks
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

    def margin(self, snapshots: Snapshots) -> Margin:
        sign, slack = 1 if self.side == "above" else -1, _ROUND_OFF * abs(self.threshold)

        def margin(scores: Floats) -> Floats:
            request = Request(self.mu, snapshots.model.random.from_cube(ndtr(scores)))
            (values,) = snapshots.passing([request], "Sampling the tail", "statistics")
            return np.asarray(sign * (values[:, self.output] - self.threshold) - slack)

        return margin

    def inputs(self, surrogate: Surrogate, scores: Floats) -> Floats:
        mus = np.tile(list(self.mu.values()), (len(scores), 1))
        return np.hstack([mus, surrogate.random.from_cube(ndtr(scores))])


def is_within(found: Interval, rtol: float) -> bool:
    return bool(found.high - found.low <= 2 * rtol * found.value)


def find_risk(
    full: Snapshots, surrogate: Surrogate | None, event: Event, settings: Settings, rtol: float
) -> Risk:
    """With a surrogate if that is close enough at the threshold, or the budget allows no more."""
    model, before, found = full.model, full.made, None
    if surrogate is not None:
        found, tail, margin = _on_a_surrogate(full, surrogate, event, settings, rtol)
    is_done = found is not None and (
        is_within(found, rtol) or bool(found.note and found.high < 1e-9)
    )
    if found is None or (not is_done and full.can_afford(tuning.LEAST_FOR_SAMPLING)):
        try:
            plain = sample_tail(
                event.margin(full), model.random.size, settings, rtol, tail if found else None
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
        tail = sample_tail(margin, surrogate.random.size, settings, rtol / 2, tail)
        count = _CHECKS if left is None else min(_CHECKS, left)
        if surrogate.kind == "regression":
            count = (
                4 * _CHECKS if left is None else min(left // (_ATTEMPTS - attempt), 16 * _CHECKS)
            )
        if count < 2:
            note = "the budget left no solves to check the surrogate at the threshold"
            return Interval(tail.probability().value, 0.0, 1.0, note), tail, margin
        inputs = event.inputs(surrogate, tail.nearest_rows(count, rng))
        values = true_values(full, surrogate, inputs)
        errors = np.abs(values - surrogate.at(inputs))[:, event.output]
        error = float(np.nan_to_num(errors, nan=np.inf).max()) * _margin_of_safety(count, settings)
        found, left = tail.probability(error), left and left - count
        is_galerkin = surrogate.kind == "galerkin"
        is_spent = left is not None and left < (_LEAST_TO_FOCUS if is_galerkin else 4)
        is_ruled_out = tail.margins.max() < -error
        if is_within(found, rtol) or is_ruled_out or is_spent or attempt == _ATTEMPTS - 1:
            break
        if is_galerkin:
            inputs = event.inputs(surrogate, tail.nearest_rows(_FOCUS_ROWS, rng))
        goal = _goal(tail, event, settings, rtol, left and left - _CHECKS)
        before, surrogate = full.solves.total(), focused(full, surrogate, inputs, values, goal)
        left = left and left - (full.solves.total() - before)
    assert tail is not None
    return found, tail, margin


def _margin_of_safety(count: int, settings: Settings) -> float:
    """On the largest error seen. The true threshold lies beside the rows that were checked."""
    return 1.5 * small_sample_factor(count, settings.confidence)


def _goal(tail: Tail, event: Event, settings: Settings, rtol: float, budget: int | None) -> Goal:
    """The probability falls by a factor e over about the mean margin of the failures."""
    fails = tail.margins > 0
    scale = (
        np.average(tail.margins[fails], weights=tail.weights[fails])
        if fails.any()
        else -tail.margins.max()
    )

    def tolerance(means: Floats, stds: Floats) -> Floats:
        return (
            np.where(np.arange(means.shape[-1]) == event.output, rtol * scale / 2, 1e100) + 0 * stds
        )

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
            sample_tail(event.margin(source), full.model.random.size, settings, rtols[k], start)
        )
    errors = np.zeros(len(full.model.outputs))
    if surrogate and tails:
        rng, count = generator(settings.seed, "threshold"), _CHECKS // 2
        chosen = np.linspace(0, len(tails) - 1, count).round().astype(int)
        inputs = np.vstack(
            [events[k].inputs(surrogate, tails[k].nearest_rows(1, rng)) for k in chosen]
        )
        errors = np.abs(true_values(full, surrogate, inputs) - surrogate.at(inputs))
        errors = np.nan_to_num(errors, nan=np.inf).max(axis=0) * _margin_of_safety(count, settings)
    return [
        tail.probability(errors[event.output]) for tail, event in zip(tails, events, strict=False)
    ]
