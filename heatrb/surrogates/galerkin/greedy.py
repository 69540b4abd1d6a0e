"""The greedy that makes a reduced basis, for every kind of problem.

Each round solves the samples of a large pool at which the basis is likely to be worst. Before those
snapshots join the basis they test it, together with a random validation set that never joins it.
"""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import ComputationError, UnavailableError
from heatrb.kernels.lanes import LANES
from heatrb.model.abilities import SHOWN_TIMES
from heatrb.model.design import DesignPoints, design, with_single_tails
from heatrb.model.traits import traits_of
from heatrb.reduction.reduced_model import FieldModes, ReducedModel
from heatrb.snapshots.evaluator import Evaluator
from heatrb.surrogates import tuning
from heatrb.surrogates.errors import ErrorAssessor, Verdict, small_sample_factor
from heatrb.surrogates.galerkin.evolving import evolving_reduction
from heatrb.surrogates.galerkin.matching import MomentReduction
from heatrb.surrogates.galerkin.reduction import VALIDATION, Reduction, SnapshotReduction, Snapshots
from heatrb.surrogates.galerkin.shortcut import COST, SLOW, TOO_SLOW, Shortcut
from heatrb.surrogates.galerkin.steady import steady_reduction
from heatrb.surrogates.goal import ENOUGH_WHERE_ASKED, Goal

_POOL = 1024  # holds a regime of one in a few hundred, and takes milliseconds to search
_CANDIDATES = 2 * VALIDATION  # for the validation set, of which the invalid ones are passed over
_COMPARED = 128  # samples on which two reduced models are compared, which takes no solve
_FITTED = (128, 384)  # reduced solves for a shortcut
_TREND = 32  # snapshots, before which the errors show no trend to give up on
_FEW_DOZEN, _MOST_FOR_SPREAD = 32, 48  # solves
_SLOW = 1.5  # a round that divides the error by less than this has stalled


class Outcome(NamedTuple):
    """A reduced model, with what the greedy knows of it. The rest is as in `Trial`."""

    reduced: ReducedModel
    verdict: Verdict
    solves: int
    checks: int
    ending: str
    families: list[str]


class _UnforeseenFailure(Exception):
    """A full solve has failed where the reduced model does not."""


def reduce_model(evaluator: Evaluator, goal: Goal, *, is_asked: bool) -> Outcome | str:
    """The best reduced model within the goal's limits, or why none is worth a solve."""
    model, system = evaluator.model, evaluator.traits.system
    assert system is not None
    if system.obstacle:
        return system.obstacle
    if system.has_feedback and evaluator.goes_on:
        return "only full solves show where the runs begin to fail"
    if goal.focus:
        candidates, pool = (goal.focus.take(k) for k in np.s_[:_CANDIDATES, _CANDIDATES:])
    else:
        candidates = design(model, _CANDIDATES, goal.seed, "checks")
        pool = design(model, _POOL, goal.seed, "pool")
    if goal.minds_tails:
        pool = with_single_tails(model, pool)
    make = evolving_reduction if system.evolving else steady_reduction
    if isinstance(reduction := make(evaluator, system, goal, pool.inputs, is_asked), str):
        return reduction
    try:
        greedy = _MomentGreedy if isinstance(reduction, MomentReduction) else _SnapshotGreedy
        return greedy(evaluator, reduction, goal, pool, candidates).run()
    except _UnforeseenFailure:
        return "some runs fail for a reason that a reduced model does not see"
    except ComputationError as error:
        if not system.has_feedback or isinstance(error, UnavailableError):
            raise
        return "a sample far out in the laws has no solution"  # which a run may never draw


class _Greedy:
    """The weak greedy, which adds snapshots in rounds until the validation error meets the goal."""

    def __init__(
        self,
        evaluator: Evaluator,
        reduction: Reduction,
        goal: Goal,
        pool: DesignPoints,
        candidates: DesignPoints,
    ) -> None:
        self._model, self._reduction, self._goal = evaluator.model, reduction, goal
        self._budget, self._solves = goal.budget or reduction.most_solves, 0
        # The pool reaches farther into the tails than a run may. If one draws an invalid sample, it
        # stops there.
        coefficients = reduction.coefficients(pool.inputs)
        if not (is_valid := np.isfinite(coefficients).all(axis=1)).any():
            reduction.solve(pool.inputs[:1])  # which says what is wrong
            raise _UnforeseenFailure
        self._pool = pool.take(is_valid)
        reduction.begin(self._pool, coefficients[is_valid])
        is_invalid = ~np.isfinite(reduction.coefficients(candidates.inputs)).all(axis=1)
        count = int(np.clip(self._budget // 2, 2, reduction.validation))
        self._candidates = candidates.take(np.argsort(is_invalid, kind="stable")[:count])
        self._waiting = np.arange(count)  # the candidates that are still to be solved
        self._validated: list[tuple[Ints, Snapshots]] = []
        # The last round's samples and outputs.
        self._worst: tuple[DesignPoints, Floats] | None = None
        self._failed: list[Floats] = []

    def run(self) -> Outcome:
        """Enrich the basis until `_ending` gives a reason to stop."""
        raise NotImplementedError

    def _solve(self, chosen: Ints, validating: int) -> tuple[DesignPoints, Snapshots]:
        """Solve the training and validation samples in one batch, and return the former."""
        more, self._waiting = np.split(self._waiting, [validating])
        inputs = np.vstack([self._pool.inputs[chosen], self._candidates.inputs[more]])
        found = self._reduction.solve(inputs)
        self._solves += len(inputs)
        is_solved = ~np.isnan(found.outputs).any(axis=1)
        self._failed += list(inputs[~is_solved])
        own, others = (np.flatnonzero(each) for each in np.split(is_solved, [len(chosen)]))
        at = len(chosen) + others
        self._validated.append(
            (more[others], found._replace(vectors=found.vectors[:, :0]).take(at))
        )
        is_whole = len(own) == len(chosen)  # a slice then spares a copy of all solutions
        return self._pool.take(chosen[own]), found.take(slice(len(own)) if is_whole else own)

    def _validation(self) -> tuple[DesignPoints, Floats]:
        numbers = np.concatenate([own for own, _ in self._validated])
        outputs = np.vstack([own.outputs for _, own in self._validated])
        if len(numbers) < 2:
            raise _UnforeseenFailure
        return self._candidates.take(numbers), outputs

    def _ending(
        self, verdict: Verdict, distances: dict[int, float], next_count: int, can_grow: bool
    ) -> str | None:
        """Why not to go on to a basis of so many snapshots."""
        if verdict.distance <= 1 or (
            self._reduction.is_thrifty and self._has_spent_enough(verdict)
        ):
            return "it was close enough"
        if self._solves >= _MOST_FOR_SPREAD and self._goal.is_enough(self._reduction.model().at):
            return ENOUGH_WHERE_ASKED
        now, most = max(distances), self._reduction.most_snapshots
        is_slow = now >= self._reduction.patience and any(
            distances[now] > distances[before] / _SLOW for before in sorted(distances)[-2:-1]
        )
        if is_slow and verdict.distance <= tuning.ACCEPTED / tuning.AIM:
            return "it was close enough"
        if self._solves >= self._budget or not can_grow:
            is_limited = self._solves == self._goal.budget
            return "max_solves was reached" if is_limited else "it reached its largest size"
        if next_count > most:
            return "a larger basis would cost too much"
        if now >= max(_TREND, 2 * min(distances)):
            # The error falls at least like a power of the size, mostly faster. Allow the square.
            gain = distances[max(n for n in distances if 2 * n <= now)] / distances[now]
            if 2 * np.log(gain) * np.log2(most / now) < np.log(distances[now]):
                return "more solves would not have brought it close enough"
        return None

    def _has_spent_enough(self, verdict: Verdict) -> bool:
        """Whether the tolerance is met, and what is left to gain is not worth another round."""
        is_close = verdict.of_spread <= tuning.ACCEPTED_OF_SPREAD
        is_met = verdict.share * self._goal.sharpness <= tuning.ACCEPTED
        return is_met and self._solves >= (_FEW_DOZEN if is_close else _MOST_FOR_SPREAD)

    def _lesser(self) -> tuple[ReducedModel, int, float]:
        """A model that errs more, on how many samples to compare it, and the weight of that."""
        half = self._reduction.model((self._reduction.model().size + 1) // 2)
        return half, _COMPARED, tuning.WEIGHT_OF_HALF

    def _verdict(
        self, reduced: ReducedModel, more: tuple[DesignPoints, Floats] | None = None
    ) -> Verdict:
        """A reduced model's error on the validation set and on the last round's snapshots.

        `more` are further samples, with values that count as true.
        """
        rows, outputs = self._validation()
        sets = [(rows, outputs, small_sample_factor(len(outputs), self._goal.confidence))]
        if more:
            is_known = np.isfinite(more[1]).all(axis=1)
            sets.append((more[0].take(is_known), more[1][is_known], 1.0))
        if self._worst:
            sets.append((*self._worst, tuning.WEIGHT_OF_WORST_ROWS))
        if len(outputs) < VALIDATION or not self._worst:
            # Too few solves can all be lucky. What the lesser half of the basis still changes shows
            # on many samples at no cost, and mostly exceeds the error that is left.
            lesser, count, weight = self._lesser()
            half = lesser.at((rows := self._pool.take(slice(count))).inputs)
            is_solved = ~np.isnan(half).any(axis=1) | (not self._failed)
            sets.append((rows.take(is_solved), half[is_solved], weight))
        errors = [(rows, values - reduced.at(rows.inputs), factor) for rows, values, factor in sets]
        is_relative = np.ones(len(self._model.outputs), dtype=bool)
        return ErrorAssessor(reduced.at, self._model, self._goal).verdict(errors, is_relative)

    def _finish(self, verdict: Verdict, ending: str) -> Outcome:
        """Drop what the outputs do not need, and measure the error of what is left."""
        enough = max(1.0, 1.1 * verdict.distance)
        attempts = [(self._least_size(verdict), True), (None, True), (None, False)]
        for size, is_final in dict.fromkeys(attempts):
            reduced = self._reduction.model(size, is_final=is_final)
            if (verdict := self._verdict(reduced)).distance <= enough:
                break
        if self._failed and np.isfinite(reduced.at(np.array(self._failed))).all(axis=1).any():
            raise _UnforeseenFailure
        rows, modes = self._validation()[0].inputs, reduced.field().modes
        errors = np.vstack([own.states for _, own in self._validated])
        errors -= np.nan_to_num(reduced.levelled_states(rows)[:, :-1]) @ modes
        factor = small_sample_factor(len(rows), self._goal.confidence)
        field = FieldModes(
            modes, factor * np.sqrt(np.einsum("ij,ij->j", errors, errors) / len(rows))
        )
        histories = np.vstack([own.histories for _, own in self._validated])
        if histories.size and np.isfinite(histories).all() and np.isfinite(reduced.at(rows)).all():
            missed = np.abs(histories - reduced.histories(rows, SHOWN_TIMES)).max(axis=0)
            field = field._replace(history_error=factor * missed)
        reduced.field = lambda: field
        reduced, verdict = self._quickened(reduced, verdict)
        checks = len(rows) + (len(self._worst[1]) if self._worst else 0)
        return Outcome(reduced, verdict, self._solves, checks, ending, self._reduction.families)

    def _quickened(self, reduced: ReducedModel, verdict: Verdict) -> tuple[ReducedModel, Verdict]:
        """A fit to a slow reduced model, if one is nearly as close to the full model."""
        goal, traits = self._goal, traits_of(self._model)
        is_smooth = traits.has_continuous_equations and traits.strict is None
        problem = traits.system.evolving if traits.system else None
        is_slow = reduced.cost > SLOW + 4 * COST * len(self._model.outputs)
        # A linear one is quick enough for a tail, where it needs far fewer checks than a fit.
        if not (problem and is_smooth and is_slow) or (goal.minds_tails and problem.is_linear):
            return reduced, verdict
        tests = self._pool.take(slice(_COMPARED // 2))
        tested, values = (tests, reduced.at(tests.inputs)), np.zeros((0, len(self._model.outputs)))
        for count in _FITTED:
            rows = design(self._model, count, goal.seed, "fit", overhead=1.3).inputs
            if goal.focus:
                rows[::2] = self._pool.inputs[
                    -np.arange(1, count // 2 + 1) % len(self._pool.inputs)
                ]
            values = np.vstack([values, reduced.at(rows[len(values) :])])
            if (shortcut := Shortcut.on(self._model, reduced, rows, values)) is None:
                break
            own = self._verdict(shortcut, tested)
            if own.distance <= max(1, 1.3 * verdict.distance) or self._is_nearly_as_good(
                own, verdict
            ):
                return shortcut, own
            # The spread then gets a wider interval, but the tolerance is still met.
            is_enough = own.share * goal.sharpness <= tuning.ACCEPTED
            if count == _FITTED[-1] and reduced.cost > TOO_SLOW and is_enough:
                return shortcut, own
        return reduced, verdict

    def _is_nearly_as_good(self, verdict: Verdict, other: Verdict) -> bool:
        is_close = verdict.of_spread <= max(tuning.ACCEPTED_OF_SPREAD, 1.3 * other.of_spread)
        return is_close and verdict.share * self._goal.sharpness <= tuning.ACCEPTED

    def _least_size(self, verdict: Verdict) -> int | None:
        """The fewest POD modes whose outputs are as good as those of all. It takes no solve."""
        if verdict.share > 1 or not (sizes := self._reduction.smaller_sizes()):
            return None
        whole, rows = self._reduction.model(is_final=True), self._pool.take(slice(_COMPARED))
        exact = whole.at(rows.inputs)
        aims = ErrorAssessor(whole.at, self._model, self._goal).aims(
            rows.take(slice(LANES)), np.min
        )
        is_solved = ~np.isnan(exact).any(axis=1)
        for size in sizes:
            errors = (self._reduction.model(size, is_final=True).at(rows.inputs) - exact)[is_solved]
            if (np.sqrt((errors**2).mean(axis=0)) <= max(verdict.distance, 1) * aims / 8).all():
                return size
        return None


class _SnapshotGreedy(_Greedy):
    """The greedy for a basis of solutions, each of which tests it before it joins."""

    _reduction: SnapshotReduction

    def run(self) -> Outcome:
        distances: dict[int, float] = {}  # the least so far from the aim, by the basis' snapshots
        unused, count = np.arange(len(self._pool.inputs)), 0
        while True:
            left = min(self._budget - self._solves - len(self._waiting), len(unused))
            chosen = self._reduction.choose(unused, count, left) if left > 0 else unused[:0]
            unused = np.setdiff1d(unused, chosen)
            # Half of the validation set joins each of the first two rounds, for a second worker.
            rows, snapshots = self._solve(chosen, len(self._waiting) if count else LANES)
            if count:
                even = rows._replace(weights=np.ones(len(rows.inputs)))
                self._worst = (even, snapshots.outputs) if len(rows.inputs) else None
                verdict = self._verdict(self._reduction.model())
                distances[count] = min([verdict.distance, *distances.values()])
                can_grow = self._worst is not None
                if ending := self._ending(verdict, distances, count + len(chosen), can_grow):
                    return self._finish(verdict, ending)
            elif not len(rows.inputs):
                raise _UnforeseenFailure
            before = self._reduction.other_solves
            self._reduction.add(rows.inputs, snapshots)
            self._solves += self._reduction.other_solves - before
            count += len(chosen)


class _MomentGreedy(_Greedy):
    """The greedy for a basis that takes no run. All of its runs only test it."""

    _reduction: MomentReduction

    def run(self) -> Outcome:
        distances: dict[int, float] = {}
        self._solve(np.zeros(0, dtype=int), len(self._waiting))
        runs, reduction = self._solves, self._reduction
        while True:
            made = reduction.grow(self._budget - self._solves)
            self._solves += made
            can_grow = made > 0 and self._solves + reduction.least_round <= self._budget
            if reduction.previous is None and can_grow:
                continue
            verdict, count = self._verdict(reduction.model()), self._solves - runs
            distances[count] = min([verdict.distance, *distances.values()])
            if ending := self._ending(verdict, distances, count + made, can_grow):
                return self._finish(verdict, ending)

    def _lesser(self) -> tuple[ReducedModel, int, float]:
        """The last round's model, which errs several times more than this one."""
        previous = self._reduction.previous
        return super()._lesser() if previous is None else (previous, _COMPARED // 4, 1.0)
