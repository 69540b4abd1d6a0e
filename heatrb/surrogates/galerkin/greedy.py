"""The greedy that makes a reduced basis, for steady problems and for those in time.

Each round solves the samples of a large pool at which the basis is likely to be worst. Before those
snapshots join the basis they test it, together with a random validation set that never joins it.
"""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.lanes import LANES
from heatrb.snapshots.evaluator import Evaluator
from heatrb.surrogates import tuning
from heatrb.surrogates.design import DesignPoints, design, with_single_tails
from heatrb.surrogates.errors import ErrorAssessor, Verdict, small_sample_factor
from heatrb.surrogates.galerkin.reduced_model import FieldModes, ReducedModel
from heatrb.surrogates.galerkin.reduction import Reduction, Snapshots
from heatrb.surrogates.galerkin.steady import steady_reduction
from heatrb.surrogates.galerkin.transient import transient_reduction
from heatrb.surrogates.goal import Goal

_POOL = 1024  # holds a regime of one in a few hundred, and takes milliseconds to search
_VALIDATION = 16  # fewer solves could all be lucky
_CANDIDATES = 2 * _VALIDATION  # for the validation set, of which the invalid ones are passed over
_COMPARED = 128  # samples on which two reduced models are compared, which takes no solve
_TREND = 32  # snapshots, before which the errors show no trend to give up on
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
    if goal.focus:
        candidates, pool = (goal.focus.take(k) for k in np.s_[:_CANDIDATES, _CANDIDATES:])
    else:
        candidates = design(model, _CANDIDATES, goal.seed, "checks")
        pool = design(model, _POOL, goal.seed, "pool")
    if goal.minds_tails:
        pool = with_single_tails(model, pool)
    make = transient_reduction if system.in_time else steady_reduction
    if isinstance(reduction := make(evaluator, system, goal, pool.inputs, is_asked), str):
        return reduction
    try:
        return _Greedy(evaluator, reduction, goal, pool, candidates).run()
    except _UnforeseenFailure:
        return "some runs fail for a reason that a reduced model does not see"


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
        count = int(np.clip(self._budget // 2, 2, _VALIDATION))
        self._candidates = candidates.take(np.argsort(is_invalid, kind="stable")[:count])
        self._waiting = np.arange(count)  # the candidates that are still to be solved
        self._validated: list[tuple[Ints, Floats, Floats]] = []  # with their outputs and states
        # The last round's samples and outputs.
        self._worst: tuple[DesignPoints, Floats] | None = None
        self._failed: list[Floats] = []

    def run(self) -> Outcome:
        """Enrich the basis until `_ending` gives a reason to stop."""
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
                if ending := self._ending(verdict, distances, count + len(chosen)):
                    return self._finish(verdict, ending)
            elif not len(rows.inputs):
                raise _UnforeseenFailure
            self._reduction.add(snapshots.vectors)
            count += len(chosen)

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
        self._validated.append((more[others], found.outputs[at], found.states[at]))
        is_whole = len(own) == len(chosen)  # a slice then spares a copy of all solutions
        return self._pool.take(chosen[own]), found.take(slice(len(own)) if is_whole else own)

    def _validation(self) -> tuple[DesignPoints, Floats]:
        numbers = np.concatenate([own for own, _, _ in self._validated])
        outputs = np.vstack([own for _, own, _ in self._validated])
        if len(numbers) < 2:
            raise _UnforeseenFailure
        return self._candidates.take(numbers), outputs

    def _ending(self, verdict: Verdict, distances: dict[int, float], next_count: int) -> str | None:
        """Why not to go on to a basis of so many snapshots."""
        if verdict.distance <= 1:
            return "it was close enough"
        now, most = max(distances), self._reduction.most_snapshots
        is_slow = now >= self._reduction.patience and any(
            distances[now] > distances[before] / _SLOW for before in sorted(distances)[-2:-1]
        )
        if is_slow and verdict.distance <= tuning.ACCEPTED / tuning.AIM:
            return "it was close enough"
        if self._solves >= self._budget or self._worst is None:
            is_limited = self._solves == self._goal.budget
            return "max_solves was reached" if is_limited else "it reached its largest size"
        if next_count > most:
            return "a larger basis would cost too much"
        if now >= _TREND:
            # The error falls at least like a power of the size, mostly faster. Allow the square.
            gain = distances[max(n for n in distances if 2 * n <= now)] / distances[now]
            if 2 * np.log(gain) * np.log2(most / now) < np.log(distances[now]):
                return "more solves would not have brought it close enough"
        return None

    def _verdict(self, reduced: ReducedModel) -> Verdict:
        """A reduced model's error on the validation set and on the last round's snapshots."""
        rows, outputs = self._validation()
        sets = [(rows, outputs, small_sample_factor(len(outputs), self._goal.confidence))]
        if self._worst:
            sets.append((*self._worst, tuning.WEIGHT_OF_WORST_ROWS))
        if len(outputs) < _VALIDATION or not self._worst:
            # Too few solves can all be lucky. What the lesser half of the basis still changes shows
            # on many samples at no cost, and mostly exceeds the error that is left.
            rows = self._pool.take(slice(_COMPARED))
            half = self._reduction.model((self._reduction.model().size + 1) // 2).at(rows.inputs)
            is_solved = ~np.isnan(half).any(axis=1) | (not self._failed)
            sets.append((rows.take(is_solved), half[is_solved], tuning.WEIGHT_OF_HALF))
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
        errors = np.vstack([states for _, _, states in self._validated])
        errors -= np.nan_to_num(reduced.levelled_states(rows)[:, :-1]) @ modes
        factor = small_sample_factor(len(rows), self._goal.confidence)
        field = FieldModes(
            modes, factor * np.sqrt(np.einsum("ij,ij->j", errors, errors) / len(rows))
        )
        reduced.field = lambda: field
        checks = len(rows) + (len(self._worst[1]) if self._worst else 0)
        return Outcome(reduced, verdict, self._solves, checks, ending, self._reduction.families)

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
