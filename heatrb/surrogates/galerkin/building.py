"""The greedy that makes a Galerkin surrogate.

Each round solves the rows of a large pool that have the largest residuals. Before those solutions
join the basis they test it, together with random rows that never join it.
"""

import functools

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.memory import available_memory
from heatrb.kernels.lanes import LANES
from heatrb.snapshots.source import Snapshots
from heatrb.solvers.reducible import Reducible, Statement
from heatrb.surrogates import tuning
from heatrb.surrogates.design import Rows, design
from heatrb.surrogates.errors import Judge, Verdict, small_sample_factor
from heatrb.surrogates.galerkin.interpolation import Interpolation
from heatrb.surrogates.galerkin.operators import MOST_TERMS, Operators, Weights, interpolate_matrix
from heatrb.surrogates.galerkin.reduced import Field, Galerkin, reduced_cost
from heatrb.surrogates.galerkin.solves import FullSolves
from heatrb.surrogates.galerkin.space import Space
from heatrb.surrogates.protocol import Goal
from heatrb.surrogates.trial import Trial

_POOL, _RANDOM_CHECKS, _MOST_SOLUTIONS = 1024, 16, 320
_SMALL_BASIS = 32  # one that is not worth trimming, and that any useful model can afford


def build_galerkin(
    snapshots: Snapshots, problem: Reducible, goal: Goal, *, is_asked: bool
) -> Trial | str:
    """The best surrogate within the goal's limits, or why none is worth a solve."""
    cost, statement = getattr(snapshots.model, "cost", 0.0), problem.statement()
    allowed = tuning.MOST_COST * cost - statement.overhead if goal.must_pay else np.inf
    if not statement.equations.is_free.any():
        return "all of its unknowns are fixed"
    if allowed < reduced_cost(_SMALL_BASIS, 1, statement.is_half):
        return "its forms or outputs take most of the time of a solve, and would still have to run"
    pool = design(snapshots.model, _POOL, goal.seed, "pool")
    pool = goal.focus.take(slice(2 * _RANDOM_CHECKS, None)) if goal.focus else pool
    affordable = (
        q
        for q in range(MOST_TERMS, 0, -1)
        if reduced_cost(_SMALL_BASIS, q, statement.is_half) <= allowed
    )
    matrix = interpolate_matrix(problem, statement, pool.inputs, next(affordable))
    if not is_asked and matrix.error > tuning.ROUGH:
        return "its matrix varies in too many ways for a small basis, as under a rough random field"
    return _Greedy(snapshots, problem, statement, goal, pool, matrix).run(allowed)


class _Greedy:
    def __init__(
        self,
        snapshots: Snapshots,
        problem: Reducible,
        statement: Statement,
        goal: Goal,
        pool: Rows,
        matrix: Interpolation,
    ) -> None:
        self._model, self._problem, self._statement, self._goal = (
            snapshots.model,
            problem,
            statement,
            goal,
        )
        self._solves = FullSolves(snapshots, problem, statement)
        self._operators = operators = Operators(problem, statement, pool.inputs, matrix)
        values = problem.excerpt_function(operators.excerpt)(pool.inputs)
        # The pool reaches farther into the tails than a run may. If one draws an invalid sample,
        # it stops there.
        is_valid = np.isfinite(values).all(axis=1)
        if not is_valid.any():
            self._solves(pool.inputs[:1])  # which says what is wrong
        self._pool, self._values = pool.take(is_valid), values[is_valid]
        self._space = Space(operators, np.median(self._weights().matrix, axis=0))
        self._budget = goal.budget or _MOST_SOLUTIONS + 2 * _RANDOM_CHECKS + 2 * LANES
        count = int(np.clip(self._budget // 2, 2, _RANDOM_CHECKS))
        checks = design(self._model, 2 * _RANDOM_CHECKS, goal.seed, "checks")
        checks = goal.focus.take(slice(2 * _RANDOM_CHECKS)) if goal.focus else checks
        is_valid = np.isfinite(problem.excerpt_function(operators.excerpt)(checks.inputs)).all(
            axis=1
        )
        self._checks = checks.take(np.argsort(~is_valid, kind="stable")[:count])
        self._checked = np.zeros((0, operators.size))
        self._check_values: Floats = np.zeros((0, len(self._model.outputs)))
        self._worst: tuple[Rows, Floats] | None = None  # rows, and the outputs there

    def run(self, allowed: float) -> Trial:
        history: dict[int, float] = {}  # the distance from the aim, by the solutions in the basis
        unused, solutions = np.arange(len(self._values)), 0
        while True:
            unchecked = len(self._checks.inputs) - len(self._checked)
            left = self._budget - self._solves.count - unchecked
            count = min(
                LANES * max(1, 2 ** int(np.log2(max(solutions, 1) / 24))), left, len(unused)
            )
            chosen = self._space.worst_rows(self._weights(unused), count) if count else unused[:0]
            rows, unused = self._pool.take(unused[chosen]), np.delete(unused, chosen)
            # Half of the random rows go with each of the first two rounds, for a second worker.
            states = self._solve(rows, unchecked if solutions else min(unchecked, LANES))
            if solutions:
                even = rows._replace(weights=np.ones(count))
                self._worst = (
                    (even, self._problem.read(rows.inputs, states[:, 0])) if count else None
                )
                verdict = self._verdict(self._surrogate())
                history[solutions] = min([verdict.distance, *history.values()])
                if ending := self._ending(verdict, history, solutions + count, allowed):
                    return self._finish(verdict, ending)
            self._space.add(states)
            solutions += count

    def _ending(
        self, verdict: Verdict, history: dict[int, float], solutions: int, allowed: float
    ) -> str | None:
        """Why not to go on to a basis of so many solutions."""
        if verdict.distance <= 1:
            return "it was close enough"
        if self._solves.count >= self._budget or self._worst is None:
            return (
                "max_solves was reached"
                if self._solves.count == self._goal.budget
                else "it reached its largest size"
            )
        terms, is_symmetric = len(self._operators.matrices), self._statement.is_half
        fitting = [
            n
            for n in range(1, _MOST_SOLUTIONS + 1)
            if reduced_cost(n, terms, is_symmetric) <= allowed
        ]
        bytes_each = 3 * 8 * self._operators.size * (1 + self._statement.adjoints)
        if solutions > len(fitting) or solutions * bytes_each > available_memory():
            return "a larger basis would cost too much"
        now = max(history)
        if now >= _SMALL_BASIS:
            is_slow = history[now] > history[max(n for n in history if n < now)] / 1.5
            if is_slow and verdict.distance <= tuning.ACCEPTED / tuning.AIM:
                return "it was close enough"
            # The error falls at least like a power of the size, and mostly faster. Allow the
            # square.
            gain = history[max(n for n in history if 2 * n <= now)] / history[now]
            if 2 * np.log(gain) * np.log2(len(fitting) / now) < np.log(history[now]):
                return "more solves would not have brought it close enough"
        return None

    def _solve(self, rows: Rows, checks: int) -> Floats:
        more = self._checks.inputs[len(self._checked) :][:checks]
        states = self._solves(np.vstack([rows.inputs, more]))
        if len(more):
            found = states[len(rows.inputs) :, 0]
            self._checked = np.vstack([self._checked, found])
            self._check_values = np.vstack([self._check_values, self._problem.read(more, found)])
        return states[: len(rows.inputs)]

    def _weights(self, rows: Ints | slice = slice(None)) -> Weights:
        return Weights.of(self._values[rows], self._operators.counts)

    def _surrogate(
        self, turn: Floats | None = None, peaks: dict[int, Ints] | None = None
    ) -> Galerkin:
        field = functools.cache(lambda: Field(self._space.field(turn), np.zeros(0)))
        arrays, excerpt = self._space.projected(turn, peaks), self._operators.excerpt
        return Galerkin(
            self._model, self._problem, arrays, excerpt, field, self._statement.overhead
        )

    def _verdict(self, surrogate: Galerkin) -> Verdict:
        sets = [(self._checks, self._check_values, self._factor)]
        sets += [(*self._worst, tuning.WEIGHT_OF_WORST_ROWS)] if self._worst else []
        errors = [(rows, values - surrogate.at(rows.inputs), f) for rows, values, f in sets]
        if len(self._checked) < _RANDOM_CHECKS or not self._worst:
            # Too few solves can all be lucky. What the lesser half of the basis still changes shows
            # on many rows at no cost, and mostly exceeds the error that is left.
            rows, size = self._pool.take(slice(128)), self._space.size
            half = self._surrogate(self._space.leading_directions()[: (size + 1) // 2])
            errors.append(
                (rows, surrogate.at(rows.inputs) - half.at(rows.inputs), tuning.WEIGHT_OF_HALF)
            )
        return Judge(surrogate, self._goal).verdict(
            errors, np.ones(len(self._model.outputs), dtype=bool)
        )

    @property
    def _factor(self) -> float:
        return small_sample_factor(len(self._checked), self._goal.confidence)

    def _finish(self, verdict: Verdict, ending: str) -> Trial:
        """Drop what the outputs do not need, and measure the error of what is left."""
        surrogate, peaks = self._surrogate(), None
        if self._operators.maxima:
            peaks = self._space.peaks(surrogate.states(self._pool.inputs)[1])
        enough = max(1.0, 1.1 * verdict.distance)
        for turn, points in (
            (self._trimmed(self._surrogate(None, peaks), verdict, peaks), peaks),
            (None, peaks),
            (None, None),
        ):
            surrogate = self._surrogate(turn, points)
            if (verdict := self._verdict(surrogate)).distance <= enough:
                break
        modes = surrogate.field().modes
        self._checked -= np.nan_to_num(surrogate.states(self._checks.inputs)[1]) @ modes
        error = self._factor * np.sqrt(
            np.einsum("ij,ij->j", self._checked, self._checked) / len(self._checked)
        )
        field = Field(modes, error)
        surrogate.field = lambda: field
        checks = len(self._checked) + (len(self._worst[1]) if self._worst else 0)
        return Trial(surrogate, verdict, self._solves.count, checks, ending, self._solves.families)

    def _trimmed(
        self, whole: Galerkin, verdict: Verdict, peaks: dict[int, Ints] | None
    ) -> Floats | None:
        """The fewest leading directions whose outputs are as good as all of them. It takes no
        solve.
        """
        if whole.size <= _SMALL_BASIS or verdict.share > 1:
            return None
        rows, directions = self._pool.take(slice(128)), self._space.leading_directions()
        exact, (means, stds) = (
            whole.at(rows.inputs),
            Judge(whole, self._goal).moments(rows.take(slice(8))),
        )
        aims = tuning.AIM / self._goal.sharpness * self._goal.tolerance(means, stds).min(axis=0)
        aims = np.minimum(
            aims, tuning.AIM_OF_SPREAD * np.where(stds.max(axis=0) > 0, stds.max(axis=0), np.inf)
        )
        for size in range(8 * (whole.size // 24), whole.size, 8 * (1 + whole.size // 96)):
            errors = self._surrogate(directions[:size], peaks).at(rows.inputs) - exact
            if (np.sqrt((errors**2).mean(axis=0)) <= max(verdict.distance, 1) * aims / 8).all():
                return directions[:size]
        return None
