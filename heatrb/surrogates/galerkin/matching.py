"""The reduction of a linear problem in time by moment matching, which takes no full run."""

from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.kernels.lanes import LANES
from heatrb.model.design import DesignPoints, widened_rows
from heatrb.model.reducible import Evolving, LoadShapes
from heatrb.reduction.evolving_model import EvolvingModel
from heatrb.reduction.moments import MomentBasis, candidate_rows
from heatrb.reduction.pod import orthonormal_basis, weighted_modes
from heatrb.reduction.projection import Projector
from heatrb.snapshots.budget import Purpose
from heatrb.snapshots.evaluator import Evaluator
from heatrb.surrogates.galerkin.reduction import MOST_SNAPSHOTS, Reduction, Snapshots
from heatrb.surrogates.galerkin.runs import Runs
from heatrb.surrogates.goal import Goal

_TAILORING_ROWS, _LOOKS = 24, 96  # reduced runs and times, whose states order the basis
_SMALL_STATE = 1e-2  # of a run's largest; above it, every state counts alike


class MomentReduction(Reduction):
    """A basis of moments, which serves any load, cut down to what this problem's loads reach."""

    most_solves, most_snapshots, patience = 128, MOST_SNAPSHOTS, 3 * LANES
    validation, is_thrifty = LANES, True

    def __init__(
        self,
        evaluator: Evaluator,
        problem: Evolving,
        shapes: LoadShapes,
        projector: Projector,
        goal: Goal,
        sizes: list[int],
    ) -> None:
        self._evaluator, self._problem, self._shapes = evaluator, problem, shapes
        self._projector, self._goal, self._sizes = projector, goal, sizes
        self._runs = Runs(evaluator, problem, 0)
        self._equations = problem.evolution()[0].equations
        self._whole: EvolvingModel | None = None
        self.previous: EvolvingModel | None = None  # the model of the round before

    def coefficients(self, rows: Floats) -> Floats:
        return self._projector.coefficients(rows)

    def solve(self, rows: Floats, purpose: Purpose = "offline") -> Snapshots:
        return self._runs.solve(rows, purpose)

    def begin(self, pool: DesignPoints, coefficients: Floats) -> None:
        evaluator, rows = self._evaluator, pool.inputs[:_TAILORING_ROWS]
        tails = pool.inputs[-min(2 * evaluator.model.random.size, _TAILORING_ROWS) :]
        tails = tails if self._goal.minds_tails else tails[:0]
        self._rows = np.vstack([rows, widened_rows(evaluator.model, rows[:LANES]), tails])
        own = pool.inputs[:128] if self._goal.focus else candidate_rows(evaluator.model)
        parts = self._projector, np.vstack([own, tails]), evaluator.store or _Unkept(self._problem)
        self._moments = MomentBasis(self._problem, self._shapes, *parts)
        self.families = [*self._runs.families_used, self._moments.family]
        self.least_round = self._moments.solves_per_point

    def grow(self, left: int) -> int:
        """Add a round of moments within so many solves, and return how many it took."""
        moments, budget = self._moments, self._evaluator.budget
        each = moments.solves_per_point
        # Two rounds show the error, so a small budget is shared between them.
        count = min(LANES // min(each, 2), max(left // (each if moments.rounds else 2 * each), 1))
        points = moments.next_points(count)
        new = each * sum(not moments.is_known(point) for point in points)
        budget.reused["offline"] += each * len(points) - new
        with self._evaluator.spending(new, "offline"):
            moments.add(points)
        self.previous, self._whole = self._whole, self._tailored(moments.basis())
        return each * len(points)

    def model(self, size: int | None = None, *, is_final: bool = False) -> EvolvingModel:
        assert self._whole is not None
        return self._whole if size is None else self._projector.leading(self._whole, size)

    def smaller_sizes(self) -> Sequence[int]:
        return [size for size in self._sizes if size < self.model().size]

    def _tailored(self, basis: Floats) -> EvolvingModel:
        """The reduced model on the POD of what the whole basis gives under this problem's loads."""
        general = self._projector.project(basis, finds_peaks=False)
        states = np.nan_to_num(general.states(self._rows, _LOOKS)[..., : len(basis)])
        lengths = np.linalg.norm(states, axis=2, keepdims=True)
        states /= np.maximum(lengths, _SMALL_STATE * lengths.max(axis=1, keepdims=True)) + 1e-300
        modes = weighted_modes(states.reshape(-1, len(basis)), self._sizes[-1])
        return self._projector.project(orthonormal_basis(modes @ basis, self._equations))


class _Unkept:
    """The shelf of a build without a store: it has what chose the steps, and keeps no more."""

    def __init__(self, problem: Evolving) -> None:
        self.get = problem.shelf.get

    def put(self, key: str, values: Floats) -> None:
        pass
