"""The reduction of a linear problem in time: on the POD of the states of a few runs.

Each round runs the samples at which the lesser part of the basis matters most.
"""

from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.ledger import count_solves
from heatrb.kernels.lanes import LANES
from heatrb.model.protocol import Model
from heatrb.model.reducible import Reducible
from heatrb.model.traits import traits_of
from heatrb.snapshots.budget import Purpose
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.products import Product
from heatrb.surrogates import tuning
from heatrb.surrogates.design import DesignPoints
from heatrb.surrogates.errors import ErrorAssessor
from heatrb.surrogates.galerkin.interpolation import pivot_rows
from heatrb.surrogates.galerkin.reduction import (
    MOST_SNAPSHOTS,
    TOO_ROUGH,
    Reduction,
    Snapshots,
    family_of_solves,
)
from heatrb.surrogates.galerkin.transient_model import TransientModel
from heatrb.surrogates.galerkin.transient_projection import Projector
from heatrb.surrogates.goal import Goal

_SEARCHED = 192  # samples of the pool; each takes two reduced runs in every round
_LOOKS = 8  # times at which two reduced runs are compared
_STATES, _MODES = 48, 16  # that are taken from a run, and that are kept of those
_SIZES = (8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128)
_LEAST_USEFUL = 24  # a problem that cannot afford a basis of this size is quick as it is
_FAINT = 1e-7  # a mode with less than this share of the first one's weight is round-off


def transient_reduction(
    evaluator: Evaluator, system: Reducible, goal: Goal, pool: Floats, is_asked: bool
) -> Reduction | str:
    """The reduction, or why none is worth a run."""
    assert system.in_time is not None
    allowed = tuning.MOST_COST * evaluator.cost if goal.must_pay else np.inf
    sizes = [n for n in _SIZES if 36 * n**2 * len(system.in_time.times) <= allowed]
    if not system.affine_form().equations.is_free.any() or max(sizes, default=0) < _LEAST_USEFUL:
        return "a full run costs little more than a reduced one would"
    projector = Projector(evaluator.model, system, pool)
    if not is_asked and projector.error > tuning.ROUGH:
        return TOO_ROUGH
    projector.prepare()
    return _TransientReduction(evaluator, system, projector, goal, sizes)


class _TransientReduction(Reduction):
    """The POD-greedy basis of a linear problem in time."""

    most_solves, most_snapshots, patience = 96, MOST_SNAPSHOTS, 2 * LANES

    def __init__(
        self,
        evaluator: Evaluator,
        system: Reducible,
        projector: Projector,
        goal: Goal,
        sizes: list[int],
    ) -> None:
        self._evaluator, self._projector, self._goal, self._sizes = (
            evaluator,
            projector,
            goal,
            sizes,
        )
        model, form, self._in_time = evaluator.model, system.affine_form(), system.in_time
        self._is_free, self._outputs = form.equations.is_free, len(model.outputs)
        width = self._outputs + (1 + _MODES) * len(self._is_free)
        self._runs = Product(model, _records, width, family_of_solves("runs", model, form))
        self.families = evaluator.families_of(
            evaluator.row_product if evaluator.solutions else self._runs
        )
        self._modes: Floats = np.zeros((0, len(self._is_free)))

    def coefficients(self, rows: Floats) -> Floats:
        return self._projector.coefficients(rows)

    def solve(self, rows: Floats, purpose: Purpose = "offline") -> Snapshots:
        if self._evaluator.solutions:
            records = self._replayed(rows, purpose)
        else:
            records = self._evaluator.solve(rows, self._runs, purpose=purpose)
        vectors = records[:, self._outputs :].reshape(len(rows), 1 + _MODES, len(self._is_free))
        return Snapshots(records[:, : self._outputs].copy(), vectors[:, 0], vectors[:, 1:])

    def begin(self, pool: DesignPoints, coefficients: Floats) -> None:
        sizes = np.abs(coefficients).max(axis=0)
        self._pool = pool
        self._spread = (coefficients - coefficients.mean(axis=0)) / np.where(sizes > 0, sizes, 1)

    def choose(self, unused: Ints, snapshots: int, most: int) -> Ints:
        count = min(LANES, most)
        if not snapshots:  # the most unlike coefficients, which finds a rare regime without a run
            return np.union1d(pivot_rows(self._spread, count)[0], [0])[-count:]
        whole, searched = self._whole, unused[: max(np.sum(unused < _SEARCHED), count)]
        rows, lesser = self._pool.inputs[searched], self.model((2 * whole.size + 2) // 3)
        if self._evaluator.solutions:  # by the states, so that other outputs choose the same runs
            states, fewer = (each.states(rows, _LOOKS) for each in (whole, lesser))
            states[..., : lesser.size] -= fewer[..., : lesser.size]
            changes = np.linalg.norm(np.nan_to_num(states[..., : whole.size]), axis=(1, 2))
        else:
            assessor = ErrorAssessor(whole.at, self._evaluator.model, self._goal)
            aims = assessor.aims(self._pool.take(slice(4)), np.median)
            changes = np.nan_to_num(np.abs(lesser.at(rows) - whole.at(rows)) / aims).max(axis=1)
        return searched[np.argsort(-changes, kind="stable")[:count]]

    def add(self, vectors: Floats) -> None:
        every = np.vstack([self._modes, vectors.reshape(-1, len(self._is_free))])
        self._modes = _weighted_modes(every, _SIZES[-1])
        # If the solution is zero, any vector will hold it.
        modes = self._modes[: self._sizes[-1]] if len(self._modes) else 1.0 * self._is_free[None]
        self._whole = self._projector.project(np.linalg.qr(modes.T)[0].T * self._is_free)

    def model(self, size: int | None = None, *, is_final: bool = False) -> TransientModel:
        return self._whole if size is None else self._projector.leading(self._whole, size)

    def smaller_sizes(self) -> Sequence[int]:
        return [size for size in self._sizes if size < self._whole.size]

    def _replayed(self, rows: Floats, purpose: Purpose) -> Floats:
        """The records of runs whose whole course is stored, which other outputs can use too."""
        evaluator, records = self._evaluator, np.full((len(rows), self._runs.width), np.nan)
        assert evaluator.solutions is not None
        assert self._in_time is not None
        stored = evaluator.solve(rows, evaluator.row_product, purpose=purpose)
        for k in np.flatnonzero(~np.isnan(stored[:, 0])):
            (outputs,) = evaluator.solutions.fields.outputs_of(rows[k : k + 1], stored[k : k + 1])
            states = self._in_time.states_along(rows[k], stored[k], _STATES)
            records[k] = _record(outputs, states, self._is_free)
        return records


def _records(model: Model, rows: Floats) -> Floats:
    """Run the full model on each row, and keep the `_record` of each run."""
    system = traits_of(model).system
    assert system is not None
    assert system.in_time is not None
    problem, records = system.in_time, list[Floats]()
    is_free = problem.evolving()[0].equations.is_free
    count_solves(len(rows))
    for run in problem.system.runs(rows):
        states = [run.unknowns() for _ in run.visit(problem.times, _STATES)]
        outputs = problem.require_solved(rows[len(records) :], run.results())
        for k, own in enumerate(outputs):
            records.append(_record(own, np.array([each[k] for each in states]), is_free))
    return np.array(records)


def _record(outputs: Floats, states: Floats, is_free: Bools) -> Floats:
    """What is kept of a run: its outputs, its last state, and the weighted POD modes of all."""
    modes, found = np.zeros((_MODES, len(is_free))), _weighted_modes(states * is_free, _MODES)
    modes[: len(found)] = found / (np.linalg.norm(found[:1]) or 1)
    return np.concatenate([outputs, states[-1], modes.ravel()])


def _weighted_modes(vectors: Floats, most: int) -> Floats:
    """The POD modes as orthogonal rows, each as long as its singular value, the longest first."""
    _, weights, rotation = np.linalg.svd(np.linalg.qr(vectors.T, mode="r"), full_matrices=False)
    return np.asarray(rotation[weights > _FAINT * weights[0]][:most] @ vectors)
