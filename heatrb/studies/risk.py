"""The probability that an output passes a threshold, however small it is."""

import copy
import math
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import BudgetError
from heatrb.common.interval import Bounded, ErrorParts, Interval, in_total, reach
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.checking import MESH_SHARE, OTHERS_SHARE, MeshCheck
from heatrb.discretisation.converging import Allowed
from heatrb.discretisation.correction import Correction
from heatrb.discretisation.shifts import Shifts, at_a_level
from heatrb.kernels.lanes import LANES
from heatrb.model.parameters import describe
from heatrb.model.sampling import generator
from heatrb.snapshots.evaluator import Evaluator
from heatrb.statistics.censored import AFTER_THE_END
from heatrb.statistics.failures import BOTH_WAYS, Failures, with_failures
from heatrb.statistics.tails.causes import FailureCause, causes_of
from heatrb.statistics.tails.sampling import NONE_FOUND, Tail, sample_tail
from heatrb.studies.events import Event
from heatrb.studies.runaway import with_moved_edge
from heatrb.studies.safe_side import SafeSide, check_safe_side
from heatrb.studies.surrogate_tail import Sampled, is_settled, is_within, on_a_surrogate
from heatrb.surrogates import tuning
from heatrb.surrogates.approximation import CHECKS, Approximation

LIKELY = 0.01  # a probability above this lies in the bulk of the laws, and not in their tail
_USUAL_COST = 15_000  # evaluations for one probability
_LEAST_ROOM = 0.02  # of the tolerance; sampling cannot be made much finer than that
_BEYOND = 8.0  # standard deviations
_ONE_SIDED = "a regression may lack a rare cause; heatrb risk checks for one"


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
        Whether half of the interval's length is at most `rtol` times the value, with no `note`.
    inputs : dict of str to float
        The most likely failing inputs of the largest cause. It is empty if none failed.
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
    causes : list of FailureCause
        The ways in which the threshold is passed, the largest first. Each has a `description`, its
        `share` of the probability, and its most likely `inputs`.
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
    causes: list[FailureCause] = field(default_factory=list, compare=False)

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


def find_risk(
    full: Evaluator,
    surrogate: Approximation | None,
    event: Event,
    settings: Settings,
    rtol: float,
    mesh: MeshCheck | None = None,
) -> Risk:
    """The probability of an event, with its causes. With `mesh`, it has a total."""
    return risk_and_tail(full, surrogate, event, settings, rtol, mesh)[0]


def risk_and_tail(
    full: Evaluator,
    surrogate: Approximation | None,
    event: Event,
    settings: Settings,
    rtol: float,
    mesh: MeshCheck | None,
) -> tuple[Risk, Tail]:
    made, solves = full.budget.made, full.all_solves
    find = _with_failed_runs if full.goes_on else _sampled
    is_leading = mesh is not None and mesh.correction.is_leading
    if not is_leading:
        with full.budget.share(1 / 2 if mesh else 1):
            found, tail = find(full, surrogate, event, settings, rtol, None)
    if mesh:
        exact = event._replace(correction=mesh.correction)
        total, corrected = find(full, surrogate, exact, settings, rtol, mesh)
        found, tail = (total, corrected) if is_leading else (found, tail)
        found = mesh.correction.attached(found, total)
    causes = causes_of(tail, full.model)
    risk = Risk(
        dict(event.mu),
        full.model.outputs[event.output],
        event.side,
        event.threshold,
        found.value,
        found.low,
        found.high,
        is_within(found, rtol) and not found.note,
        causes[0].inputs if causes else {},
        full.budget.made - made,
        found.note,
        found.errors,
        full.all_solves - solves,
        found.total,
        causes,
    )
    return risk, tail


def _with_failed_runs(
    full: Evaluator,
    surrogate: Approximation | None,
    event: Event,
    settings: Settings,
    rtol: float,
    mesh: MeshCheck | None,
) -> tuple[Interval, Tail]:
    """The probability and its tail. Failed runs count both ways, unless the event says how."""
    failures = Failures.of(full, surrogate, settings)
    if event.failed and not (failures and failures.region):
        return _sampled(full, surrogate, event, settings, rtol, mesh)
    if surrogate is None or surrogate.knows_the_equations:
        (found, tail), (most, _) = (
            _sampled(full, surrogate, event._replace(failed=side), settings, rtol, mesh)
            for side in (-1, 1)
        )
        note = BOTH_WAYS if most.low > found.high else found.note
        found = replace(found, high=max(most.high, found.high), note=note)
    else:
        fit = copy.copy(surrogate)
        fit.failure_region = None  # whatever it says where runs fail, they hold only their share
        own = event._replace(failed=-1) if failures else event
        # So few solves that it never goes on to sample the model, which would hide its failures.
        with full.budget.at_most(tuning.LEAST_FOR_SAMPLING // 10):
            found, tail = _sampled(full, fit, own, settings, rtol, mesh)
        if failures and event.failed:
            return with_failures(found, failures.share(event.mu)), tail
        share = failures.share(event.mu).high if failures else 0.0
        found = replace(found, low=max(found.low - share, 0.0), high=min(found.high + share, 1.0))
    if failures and found.note != NONE_FOUND:
        found = replace(found, note=found.note if is_within(found, rtol) else BOTH_WAYS)
    return found, tail


def _sampled(
    full: Evaluator,
    surrogate: Approximation | None,
    event: Event,
    settings: Settings,
    rtol: float,
    mesh: MeshCheck | None,
) -> tuple[Interval, Tail]:
    """The probability and its tail.

    It is the surrogate's if that is close enough at the threshold, or the budget allows no more.
    """
    cheap = None
    if surrogate is not None:
        with full.budget.share(3 / 4 if mesh else 1):
            cheap = on_a_surrogate(full, surrogate, event, settings, rtol)
    sampled, is_leading = cheap, mesh is not None and mesh.correction.is_leading
    is_done = cheap is not None and is_settled(cheap.found, cheap.tail, rtol)
    if cheap is None or (not is_done and full.budget.can_afford(tuning.LEAST_FOR_SAMPLING)):
        with suppress(BudgetError) if cheap else nullcontext():
            state, own = event.limit_state(full), rtol * (OTHERS_SHARE if is_leading else 1)
            tail = sample_tail(state, settings, own, cheap.tail if cheap else None)
            sampled = Sampled(tail.probability(), tail, state)
    assert sampled is not None
    found, tail, state, error, safe_side = sampled
    if mesh and math.isfinite(error):
        rng = generator(settings.seed, "mesh error")
        rows = event.inputs(full.model, tail.nearest_rows(LANES, rng))
        shifts = mesh.around(rows, event.toward_failure, surrogate.at if surrogate else None)
        shifts = _with_censoring(at_a_level(shifts, tail.scale), event, rows)
        found = safe_side.added_to(tail.after(shifts, error))
        if sampled is cheap and is_leading and (room := _room_for_sampling(found, rtol)):
            tail = sample_tail(state, settings, room, tail)
            found = safe_side.added_to(tail.after(shifts, error))
        if event.failed > 0 and math.isinf(event.end):
            found = with_moved_edge(found, tail, event, mesh)
    return _censored(found, event), tail


def _with_censoring(shifts: Shifts, event: Event, rows: Floats) -> Shifts:
    """The shifts with the correction itself as an error, where censored samples cannot take it."""
    if math.isinf(event.end) or event.correction is None:
        return shifts
    own = event.correction.at(rows, np.full((len(rows), 1), event.end), [event.output])
    return Shifts({k: each.wider(np.abs(own[k].value).mean()) for k, each in shifts.items()})


def _censored(found: Interval, event: Event) -> Interval:
    """The interval, if samples that never reach their level count as later than the end.

    No shift moves those, so the side that they decide is made as wide as the other.
    """
    if math.isinf(event.end):
        return found
    width = reach(found)
    low, high = max(found.value - width, 0.0), min(found.value + width, 1.0)
    if event.threshold <= event.end:
        return replace(found, low=low, high=high)
    low, high = (0.0, high) if event.side == "above" else (low, 1.0)
    return replace(found, low=low, high=high, note=AFTER_THE_END)


def _room_for_sampling(found: Interval, rtol: float) -> float | None:
    """The relative error that the others leave to sampling, if more samples would meet `rtol`."""
    if is_within(found, rtol) or found.note or not found.value:
        return None
    room = rtol - (found.half_width - found.errors.sampling) / found.value
    return room if room > _LEAST_ROOM * rtol else None


class Resolved(NamedTuple):
    """A probability from its sampled tail."""

    found: Interval
    causes: list[FailureCause]
    is_one_sided: bool  # a regression was checked only where it predicts failure


def resolve_tails(
    full: Evaluator,
    surrogate: Approximation | None,
    events: Sequence[Event],
    rtols: Sequence[float],
    settings: Settings,
    allowance: float,
    correction: Correction | None,
    in_the_bulk: Sequence[float],
) -> list[Resolved]:
    """The probability and the causes of the first event, and the next as far as `allowance` goes.

    Each starts from the tail of the one before. A surrogate is checked once for all, and not
    refitted. A regression is checked only where it predicts failure, and the intervals say so.
    One that is fitted to reduced equations is checked against those too, at the first point.
    `in_the_bulk` is the error for each event that the build's own check gives. It serves a Galerkin
    surrogate if no event is rare.
    """
    source, tails = Evaluator(surrogate, 1) if surrogate else full, list[Tail]()
    limit = source.budget.made + allowance
    for k, event in enumerate(events):
        if k and source.budget.made + _USUAL_COST > limit:
            break
        start = tails[-1] if k and events[k - 1][1:] == event[1:] else None
        tails.append(sample_tail(event.limit_state(source), settings, rtols[k], start))
    errors = np.array(in_the_bulk)
    is_bulk = all(tail.probability().low > LIKELY for tail in tails)
    if surrogate and not (is_bulk and surrogate.knows_the_equations):
        rng, count = generator(settings.seed, "threshold"), CHECKS // 2
        chosen = np.linspace(0, len(tails) - 1, count).round().astype(int)
        inputs = np.vstack(
            [events[k].inputs(surrogate, tails[k].nearest_rows(1, rng)) for k in chosen]
        )
        by_output = surrogate.check(inputs, full, settings.confidence).at_threshold
        errors = by_output[[event.output for event in events]]
    found = []
    for tail, event, error in zip(tails, events, errors, strict=False):
        own = _censored(tail.probability(error), event)
        is_one_sided, safe_side = bool(surrogate and not surrogate.knows_the_equations), SafeSide()
        if surrogate and event.mu == events[0].mu and (equations := surrogate.unfitted()):
            parts = surrogate, event, event.limit_state(source), tail, error, settings
            if not (checked := check_safe_side(Evaluator(equations, 1), *parts)).note:
                is_one_sided, safe_side = False, checked
        own = safe_side.added_to(replace(own, note=own.note or _ONE_SIDED * is_one_sided))
        if correction:
            rng = generator(settings.seed, "mesh error")
            rows = event.inputs(full.model, tail.nearest_rows(64, rng))
            shifts = correction.at(rows, np.full((len(rows), 1), event.threshold), [event.output])
            total = safe_side.added_to(tail.after(at_a_level(shifts.column(0), tail.scale), error))
            own = correction.attached(own, replace(_censored(total, event), note=own.note))
        found.append(Resolved(own, causes_of(tail, full.model), is_one_sided))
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
