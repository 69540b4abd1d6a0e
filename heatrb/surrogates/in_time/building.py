"""The greedy that makes a Galerkin surrogate in time.

The basis is the proper orthogonal decomposition of the states of a few runs. Each round runs the
rows at which the lesser part of the basis matters most. Before those runs join the basis they test
it, together with random rows that never join it.
"""

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.kernels.lanes import LANES
from heatrb.model.protocol import Model
from heatrb.snapshots.source import Snapshots
from heatrb.solvers.reducible import InTime, in_time_of
from heatrb.surrogates import tuning
from heatrb.surrogates.design import Rows, design
from heatrb.surrogates.errors import Judge, Verdict, small_sample_factor
from heatrb.surrogates.galerkin.interpolation import pivot_rows
from heatrb.surrogates.galerkin.reduced import Field
from heatrb.surrogates.in_time.projecting import Projector
from heatrb.surrogates.in_time.reduced import GalerkinInTime
from heatrb.surrogates.protocol import Goal
from heatrb.surrogates.rows import OfRows, stored_rows
from heatrb.surrogates.trial import Trial

_POOL, _SEARCHED, _RANDOM_CHECKS, _MOST_RUNS = 1024, 192, 16, 96
_STATES, _MODES = 48, 16  # that are taken from a run, and that are kept of those
_SIZES = (8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128)
_FAINT = 1e-7  # a mode with less than this share of the first one's weight is dropped


def build_in_time(
    snapshots: Snapshots, problem: InTime, goal: Goal, *, is_asked: bool
) -> Trial | str:
    """The best surrogate within the goal's limits, or why none is worth a run."""
    model, is_free = snapshots.model, problem.statement().equations.is_free
    allowed = tuning.MOST_COST * getattr(model, "cost", 0.0) if goal.must_pay else np.inf
    sizes = [n for n in _SIZES if 36 * n**2 * len(problem.times) <= allowed]
    if not is_free.any() or max(sizes, default=0) < 24:
        return "a full run costs little more than a reduced one would"
    pool = (
        goal.focus.take(slice(_RANDOM_CHECKS, None))
        if goal.focus
        else design(model, _POOL, goal.seed, "pool")
    )
    projector = Projector(model, problem, pool.inputs)
    if not is_asked and projector.error > tuning.ROUGH:
        return "its matrix varies in too many ways for a small basis, as under a rough random field"
    return _Greedy(snapshots, problem, goal, projector, pool, sizes).run()


def _records(model: Model, inputs: Floats) -> Floats:
    """For each run: the outputs, the last state, and the weighted modes of its states."""
    problem = in_time_of(model)
    assert problem is not None
    is_free, records = problem.evolving()[0].equations.is_free, list[Floats]()
    for run in problem.system.runs(inputs):
        states = [run.unknowns() for _ in run.visit(problem.times, _STATES)]
        outputs = problem.require_solved(inputs[len(records) :], run.results())
        for k, own in enumerate(outputs):
            modes = np.zeros((_MODES, len(is_free)))
            found = _weighted_modes(np.array([each[k] for each in states]) * is_free, _MODES)
            modes[: len(found)] = found / (np.linalg.norm(found[:1]) or 1)
            records.append(np.concatenate([own, states[-1][k], modes.ravel()]))
    return np.array(records)


def _weighted_modes(vectors: Floats, most: int) -> Floats:
    """Orthogonal rows, each as long as its singular value, the longest first."""
    _, weights, turn = np.linalg.svd(np.linalg.qr(vectors.T, mode="r"), full_matrices=False)
    return np.asarray(turn[weights > _FAINT * weights[0]][:most] @ vectors)


class _Greedy:
    def __init__(
        self,
        snapshots: Snapshots,
        problem: InTime,
        goal: Goal,
        projector: Projector,
        pool: Rows,
        sizes: list[int],
    ) -> None:
        self._snapshots, self._goal, self._projector, self._sizes = (
            snapshots,
            goal,
            projector,
            sizes,
        )
        model, statement = snapshots.model, problem.statement()
        self._is_free, self._outputs = statement.equations.is_free, len(model.outputs)
        names = list(model.parameters), [(k, v.stop) for k, v in model.random.columns.items()]
        self._family, self._count = digest("runs", statement.identity, names), 0
        self._work = OfRows(model, _records, self._outputs + (1 + _MODES) * len(self._is_free))
        # The pool reaches farther into the tails than a run may. If one draws an invalid sample, it
        # stops there.
        values = projector.prepare()
        if not (is_valid := np.isfinite(values).all(axis=1)).any():
            self._solve(pool.inputs[:1])  # which says what is wrong
        self._pool, values = pool.take(is_valid), values[is_valid]
        self._spread = (values - values.mean(axis=0)) / (np.abs(values).max(axis=0) + 1e-300)
        self._budget = goal.budget or _MOST_RUNS
        checks = (
            goal.focus.take(slice(_RANDOM_CHECKS))
            if goal.focus
            else design(model, 2 * _RANDOM_CHECKS, goal.seed, "checks")
        )
        is_invalid = ~np.isfinite(projector.coefficients(checks.inputs)).all(axis=1)
        count = int(np.clip(self._budget // 2, 2, _RANDOM_CHECKS))
        self._checks = checks.take(np.argsort(is_invalid, kind="stable")[:count])
        self._checked: Floats = np.zeros((0, self._outputs + len(self._is_free)))
        self._worst: tuple[Rows, Floats] | None = None

    def run(self) -> Trial:
        count = min(LANES, self._budget - len(self._checks.inputs))
        # The most unlike coefficients first, which finds a rare regime without a run.
        used = np.union1d(pivot_rows(self._spread, count)[0], [0])[-count:]
        modes, distances = self._round(self._pool.take(used))[1], []
        while True:
            modes = _weighted_modes(modes, _SIZES[-1])
            whole = self._projector.project(self._basis(modes[: self._sizes[-1]]))
            rows = self._pool.take(slice(_SEARCHED))
            values, aims = whole.at(rows.inputs), self._aims(whole)
            lesser = self._projector.leading(whole, (2 * whole.size + 2) // 3).at(rows.inputs)
            changes = np.nan_to_num(np.abs(lesser - values) / aims).max(axis=1)
            left = self._budget - self._count - (len(self._checks.inputs) - len(self._checked))
            chosen = [k for k in np.argsort(-changes, kind="stable") if k not in used][
                : min(LANES, left)
            ]
            worst = rows.take(np.array(chosen, dtype=int))._replace(weights=np.ones(len(chosen)))
            outputs, more = self._round(worst)
            self._worst = (worst, outputs) if chosen else None
            verdict = self._verdict(whole)
            distances.append(verdict.distance)
            if ending := self._ending(distances):
                return self._finish(whole, verdict, ending, values, aims)
            modes, used = np.vstack([modes, more]), np.append(used, chosen)

    def _ending(self, distances: list[float]) -> str | None:
        is_slow = len(distances) > 1 and distances[-1] > distances[-2] / 1.5
        if distances[-1] <= (tuning.ACCEPTED / tuning.AIM if is_slow else 1):
            return "it was close enough"
        if self._count >= self._budget or self._worst is None:
            return "max_solves was reached" if self._goal.budget else "it reached its largest size"
        if len(distances) > 2 and distances[-1] > distances[-3] / 1.5:
            return "more runs would not have brought it close enough"
        return None

    def _round(self, rows: Rows) -> tuple[Floats, Floats]:
        """Their outputs and modes. Eight random rows go along, for a second worker."""
        more = self._checks.inputs[len(self._checked) :][:LANES]
        records, width = self._solve(np.vstack([rows.inputs, more])), self._checked.shape[1]
        own, checked = np.split(records, [len(rows.inputs)])
        self._checked = np.vstack([self._checked, checked[:, :width]])
        return own[:, : self._outputs].copy(), own[:, width:].reshape(-1, len(self._is_free))

    def _solve(self, inputs: Floats) -> Floats:
        self._count += len(inputs)
        return stored_rows(self._snapshots, self._work, self._family, inputs)

    def _basis(self, modes: Floats) -> Floats:
        """If the solution is zero, any vector will hold it."""
        modes = modes if len(modes) else self._is_free[None].astype(float)
        return np.asarray(np.linalg.qr(modes.T)[0].T * self._is_free)

    def _aims(self, surrogate: GalerkinInTime) -> Floats:
        """For each output, the error that is aimed at."""
        means, stds = Judge(surrogate, self._goal).moments(self._pool.take(slice(4)))
        of_tolerance = (
            tuning.AIM / self._goal.sharpness * np.median(self._goal.tolerance(means, stds), axis=0)
        )
        of_spread = tuning.AIM_OF_SPREAD * np.where(stds.max(axis=0) > 0, stds.max(axis=0), np.inf)
        return np.asarray(np.minimum(of_tolerance, of_spread) + 1e-100)

    def _verdict(self, surrogate: GalerkinInTime) -> Verdict:
        factor = small_sample_factor(len(self._checked), self._goal.confidence)
        sets = [(self._checks, self._checked[:, : self._outputs], factor)]
        sets += [(*self._worst, tuning.WEIGHT_OF_WORST_ROWS)] if self._worst else []
        if len(self._checked) < _RANDOM_CHECKS or not self._worst:  # too few runs can all be lucky
            rows, half = (
                self._pool.take(slice(64)),
                self._projector.leading(surrogate, (surrogate.size + 1) // 2),
            )
            sets.append((rows, half.at(rows.inputs), tuning.WEIGHT_OF_HALF))
        errors = [(rows, values - surrogate.at(rows.inputs), f) for rows, values, f in sets]
        return Judge(surrogate, self._goal).verdict(errors, np.ones(self._outputs, dtype=bool))

    def _finish(
        self, whole: GalerkinInTime, verdict: Verdict, ending: str, values: Floats, aims: Floats
    ) -> Trial:
        """Drop what the outputs do not need, and measure the error of what is left."""
        surrogate, rows = whole, self._pool.inputs[:64]
        for size in (size for size in self._sizes if size < whole.size and verdict.share <= 1):
            fewer = self._projector.leading(whole, size)
            errors = np.sqrt(np.nanmean((fewer.at(rows) - values[: len(rows)]) ** 2, axis=0))
            if (errors <= aims / 8).all() and (own := self._verdict(fewer)).distance <= max(
                1, verdict.distance
            ):
                surrogate, verdict = fewer, own
                break
        modes, states = surrogate.field().modes, surrogate.levelled_states(self._checks.inputs)
        errors = self._checked[:, self._outputs :] - np.nan_to_num(states[:, :-1]) @ modes
        factor = small_sample_factor(len(errors), self._goal.confidence)
        field = Field(modes, factor * np.sqrt((errors**2).mean(axis=0)))
        surrogate.field = lambda: field
        checks = len(errors) + (len(self._worst[1]) if self._worst else 0)
        return Trial(surrogate, verdict, self._count, checks, ending, [self._family])
