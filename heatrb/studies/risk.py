"""The probability that an output passes a threshold, however small it is."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from heatrb.common.arrays import Floats
from heatrb.common.errors import BudgetError
from heatrb.common.interval import Bounded, ErrorParts, Interval, extended, in_total
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.checking import MESH_SHARE, OTHERS_SHARE, MeshCheck
from heatrb.discretisation.converging import Allowed
from heatrb.discretisation.correction import Correction
from heatrb.discretisation.shifts import at_a_level
from heatrb.kernels.lanes import LANES
from heatrb.model.parameters import Point, describe, with_point
from heatrb.model.protocol import Model, named_inputs
from heatrb.model.sampling import generator
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.statistics.failures import BOTH_WAYS, Failures
from heatrb.statistics.tails.sampling import FAR, Tail, likeliest_failure, sample_tail
from heatrb.statistics.tails.search import Margin
from heatrb.surrogates import tuning
from heatrb.surrogates.approximation import CHECKS, Approximation, Check
from heatrb.surrogates.goal import Goal

_ATTEMPTS = 3  # to fit a surrogate at the threshold
_USUAL_COST = 12_000  # evaluations for one probability
_LEAST_ROOM = 0.02  # of the tolerance; sampling cannot be made much finer than that
_BEYOND = 8.0  # standard deviations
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
        The probability and its confidence interval, which holds any surrogate's error. With
        `converge`, they are those of `total`.
    tolerance_met : bool
        Whether half of the interval's length is at most `rtol` times the value.
    inputs : dict of str to float
        The most likely failing inputs that were found. It is empty if none failed.
    solves : int
        The full solves that were made for it.
    note : str
        Empty, or why only a bound is known.
    errors : ErrorParts
        The parts of the half-width of `total`, or without one of this interval.
    all_solves : int
        Every full solve, run or factorisation that was made for it, whatever it was for.
    total : Interval or None
        The probability for the exact equation. It also holds the errors of the mesh and of the time
        steps. It is None if the model has no mesh, or that error was not measured.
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
    total: Interval | None = field(default=None, compare=False)

    @property
    def interval(self) -> Interval:
        """The probability with its interval."""
        return Interval(self.value, self.low, self.high, self.note, self.errors, self.total)

    def __repr__(self) -> str:
        event = f"{self.output} {'>' if self.side == 'above' else '<'} {self.threshold:.12g}"
        where = f" at {describe(self.parameters)}" if self.parameters else ""
        whole, own = (
            f"{each.value:.3g} [{each.low:.3g}, {each.high:.3g}]"
            for each in (in_total(self.interval), self.interval)
        )
        return f"P({event}) = {whole}{where}" + (f"; on this mesh, {own}" if own != whole else "")


class Event(NamedTuple):
    """An output, or a formula in the outputs, passing a threshold at one parameter point."""

    mu: Point
    output: int
    threshold: float
    side: str = "above"
    # In place of the output: a function of the parameters and inputs, and of all outputs.
    formula: Callable[[Floats, Floats], Floats] | None = None
    failed: int = 0  # 1 counts a failed run as past the threshold, and -1 as short of it
    correction: Correction | None = None  # of the outputs, to those of the exact equation

    def quantity(self, inputs: Floats, values: Floats) -> Floats:
        """The output or formula that is held against the threshold."""
        values = self.correction.corrected(inputs, values) if self.correction else values
        found = self.formula(inputs, values) if self.formula else values[:, self.output]
        if not self.failed:
            return found
        side = self.failed if self.side == "above" else -self.failed
        return np.where(np.isnan(values).any(axis=1), side * (FAR + 2 * abs(self.threshold)), found)

    def toward_failure(self, inputs: Floats, values: Floats) -> Floats:
        """The quantity of outputs that are corrected already, signed to grow toward failure."""
        found = self._replace(correction=None).quantity(inputs, values)
        return found if self.side == "above" else -found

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
    full: Evaluator,
    surrogate: Approximation | None,
    event: Event,
    settings: Settings,
    rtol: float,
    mesh: MeshCheck | None = None,
) -> Risk:
    """The probability of an event. Its interval counts any failed runs both ways.

    With `mesh`, it has a total.
    """
    made, solves = full.budget.made, full.all_solves
    find = _with_failed_runs if full.goes_on else _sampled
    is_leading = mesh is not None and mesh.correction.is_leading
    if not is_leading:
        with full.budget.share(1 / 2 if mesh else 1):
            found, scores = find(full, surrogate, event, settings, rtol, None)
    if mesh:
        exact = event._replace(correction=mesh.correction)
        total, corrected = find(full, surrogate, exact, settings, rtol, mesh)
        found, scores = (total, corrected) if is_leading else (found, scores)
        found = mesh.correction.attached(found, total)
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
        is_within(found, rtol) and not (mesh and is_leading and mesh.correction.doubts),
        inputs,
        full.budget.made - made,
        found.note,
        found.errors,
        full.all_solves - solves,
        found.total,
    )


def _with_failed_runs(
    full: Evaluator,
    surrogate: Approximation | None,
    event: Event,
    settings: Settings,
    rtol: float,
    mesh: MeshCheck | None,
) -> tuple[Interval, Floats | None]:
    """The probability and its design point, with failed runs counted both ways."""
    failures = Failures.of(full, surrogate, settings)
    if surrogate is None or surrogate.knows_the_equations:
        (found, scores), (most, _) = (
            _sampled(full, surrogate, event._replace(failed=side), settings, rtol, mesh)
            for side in (-1, 1)
        )
        note = BOTH_WAYS if most.low > found.high else found.note
        found = replace(found, high=max(most.high, found.high), note=note)
    else:
        fit = copy.copy(surrogate)
        fit.failure_region = None  # whatever it says where runs fail, they hold only their share
        # So few solves that it never goes on to sample the model, which would hide its failures.
        with full.budget.at_most(tuning.LEAST_FOR_SAMPLING // 10):
            found, scores = _sampled(full, fit, event, settings, rtol, mesh)
        share = failures.share(event.mu).high if failures else 0.0
        found = replace(found, low=max(found.low - share, 0.0), high=min(found.high + share, 1.0))
    if failures and not (found.note or is_within(found, rtol)):
        found = replace(found, note=BOTH_WAYS)
    return found, scores


def _sampled(
    full: Evaluator,
    surrogate: Approximation | None,
    event: Event,
    settings: Settings,
    rtol: float,
    mesh: MeshCheck | None,
) -> tuple[Interval, Floats | None]:
    """The probability, and the normal scores of the likeliest failure.

    It is the surrogate's if that is close enough at the threshold, or the budget allows no more.
    """
    model, found, error = full.model, None, 0.0
    if surrogate is not None:
        with full.budget.share(3 / 4 if mesh else 1):
            found, tail, margin, error = _on_a_surrogate(full, surrogate, event, settings, rtol)
    is_cheap = found is not None
    is_done = found is not None and _is_settled(found, tail, rtol)
    if found is None or (not is_done and full.budget.can_afford(tuning.LEAST_FOR_SAMPLING)):
        try:
            own = rtol * (OTHERS_SHARE if mesh and mesh.correction.is_leading else 1)
            plain = sample_tail(
                event.margin(full), model.random, settings, own, tail if found else None
            )
            found, tail, margin, error = plain.probability(), plain, event.margin(full), 0.0
            is_cheap = False
        except BudgetError:
            if found is None:
                raise
    if mesh and math.isfinite(error):
        rows = event.inputs(model, tail.nearest_rows(LANES, generator(settings.seed, "mesh error")))
        shifts = mesh.around(rows, event.toward_failure, surrogate.at if surrogate else None)
        shifts = at_a_level(shifts, tail.scale)
        found = tail.after(shifts, error)
        if is_cheap and mesh.correction.is_leading and (room := _room_for_sampling(found, rtol)):
            tail = sample_tail(margin, model.random, settings, room, tail)
            found = tail.after(shifts, error)
    try:
        return found, likeliest_failure(tail, margin)
    except BudgetError:
        return found, None


def _room_for_sampling(found: Interval, rtol: float) -> float | None:
    """The relative error that the others leave to sampling, if more samples would meet `rtol`."""
    if is_within(found, rtol) or found.note or not found.value:
        return None
    room = rtol - (found.half_width - found.errors.sampling) / found.value
    return room if room > _LEAST_ROOM * rtol else None


def _on_a_surrogate(
    full: Evaluator, surrogate: Approximation, event: Event, settings: Settings, rtol: float
) -> tuple[Interval, Tail, Margin, float]:
    """Sample the tail on a surrogate, which is checked and refitted at the threshold.

    A surrogate is worst in the tail. The bound on its error there comes last.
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
                math.inf,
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
    return found, tail, margin, error


def _goal(tail: Tail, slopes: Floats, settings: Settings, rtol: float, budget: int | None) -> Goal:
    """The accuracy that a surrogate needs at the threshold."""
    scale = tail.scale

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
    correction: Correction | None = None,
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
    found = []
    for tail, event in zip(tails, events, strict=False):
        found.append(tail.probability(error := errors[event.output]))
        if correction:
            rows = event.inputs(
                full.model, tail.nearest_rows(64, generator(settings.seed, "mesh error"))
            )
            shifts = correction.at(rows, np.full((len(rows), 1), event.threshold), [event.output])
            total = tail.after(at_a_level(shifts.column(0), tail.scale), error)
            found[-1] = correction.attached(found[-1], total)
    return found


def mesh_allowance(events: Sequence[Event], rtol: float) -> Allowed:
    """The error of the outputs that takes the mesh's share of each event's tolerance.

    It takes the outputs as normal. Where that is far off, the check is tightened afterwards.
    """

    def allowed(rows: Floats, outputs: Floats) -> Floats:
        most = np.full(outputs.shape, np.inf)
        for event in events:
            is_here = (rows[:, : len(event.mu)] == list(event.mu.values())).all(axis=1)
            values = outputs[is_here if is_here.sum() > 2 else slice(None), event.output]
            spread, distance = values.std(), abs(event.threshold - values.mean())
            score = distance / max(spread, 1e-300)
            # Past any probability that is sought, it is enough to be sure of that.
            own = MESH_SHARE * rtol * spread / (score + 0.5) if score < _BEYOND else distance / 20
            most[:, event.output] = np.minimum(most[:, event.output], own)
        return most

    return allowed
