"""The reduction of a problem in time, or a nonlinear one, on the POD of a few runs."""

from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.ledger import count_solves
from heatrb.kernels.lanes import LANES
from heatrb.model.design import DesignPoints, widened_rows
from heatrb.model.reducible import Evolving, Reducible
from heatrb.reduction.evolving_model import EvolvingModel
from heatrb.reduction.hyper import HyperReducer
from heatrb.reduction.interpolation import pivot_rows
from heatrb.reduction.moments import MOST_SHAPES
from heatrb.reduction.pod import modes_needed, orthonormal_basis, weighted_modes
from heatrb.reduction.projection import Projector
from heatrb.reduction.site_fits import States
from heatrb.snapshots.budget import Purpose
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.store import chunk_key
from heatrb.surrogates import tuning
from heatrb.surrogates.errors import ErrorAssessor
from heatrb.surrogates.galerkin.matching import MomentReduction
from heatrb.surrogates.galerkin.reduction import (
    MOST_SNAPSHOTS,
    TOO_ROUGH,
    Reduction,
    SnapshotReduction,
    Snapshots,
)
from heatrb.surrogates.galerkin.runs import Runs
from heatrb.surrogates.goal import Goal

_SEARCHED = 192  # samples of the pool; each takes two reduced runs in every round
_LOOKS = 8  # times at which two reduced runs are compared
_MODES = 24  # that are kept of a run
_SIZES = (8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128)
_LEAST_USEFUL = 24  # a problem that cannot afford a basis of this size is quick as it is
_MOST_NONLINEAR = 64  # basis functions, past which a quadrature needs too many sites
_REHEARSED = 48  # samples of the pool that train a quadrature, and a sixth as many far ones
_REPRODUCED = 0.3  # the share of the aim within which a reduced model must give its own runs back
_MOST_ADJOINTS = 12  # vectors
_FINEST, _MOST_FITS = 1e-7, 3  # the tightest quadrature, and the attempts in one round


def evolving_reduction(
    evaluator: Evaluator, system: Reducible, goal: Goal, pool: Floats, is_asked: bool
) -> Reduction | str:
    """The reduction, or why none is worth a run."""
    problem = system.evolving
    assert problem is not None
    allowed = tuning.MOST_COST * evaluator.cost if goal.must_pay else np.inf
    allowed = allowed if problem.is_linear else np.inf  # a regression would take more solves
    sizes = [n for n in _SIZES if 36 * n**2 * len(problem.times) <= allowed]
    if not problem.form().equations.is_free.any() or max(sizes, default=0) < _LEAST_USEFUL:
        return "a full run costs little more than a reduced one would"
    projector = Projector(evaluator.model, problem, pool, problem.times)
    if not is_asked and projector.error > tuning.ROUGH:
        return TOO_ROUGH
    projector.prepare()
    if not problem.is_linear:
        return _NonlinearReduction(evaluator, problem, projector, goal, sizes)
    shapes = problem.load_shapes()
    if shapes and sum(map(len, shapes[:3])) <= MOST_SHAPES:
        return MomentReduction(evaluator, problem, shapes, projector, goal, sizes)
    return _RunReduction(evaluator, problem, projector, goal, sizes)


class _RunReduction(SnapshotReduction):
    """The POD-greedy basis of a linear problem whose loads have no fixed shapes.

    Each round runs the samples at which the lesser part of the basis matters most.
    """

    most_solves, most_snapshots, patience, is_thrifty = 96, MOST_SNAPSHOTS, 2 * LANES, True

    def __init__(
        self,
        evaluator: Evaluator,
        problem: Evolving,
        projector: Projector,
        goal: Goal,
        sizes: list[int],
    ) -> None:
        self._evaluator, self._problem, self._projector = evaluator, problem, projector
        self._goal, self._sizes = goal, sizes
        self._equations = problem.evolution()[0].equations
        self._is_free = self._equations.is_free
        self._runs = Runs(evaluator, problem, _MODES)
        self.families = self._runs.families_used
        self._modes: Floats = np.zeros((0, len(self._is_free)))

    def coefficients(self, rows: Floats) -> Floats:
        return self._projector.coefficients(rows)

    def solve(self, rows: Floats, purpose: Purpose = "offline") -> Snapshots:
        return self._runs.solve(rows, purpose)

    def begin(self, pool: DesignPoints, coefficients: Floats) -> None:
        sizes = np.abs(coefficients).max(axis=0)
        self._pool = pool
        self._spread = (coefficients - coefficients.mean(axis=0)) / np.where(sizes > 0, sizes, 1)

    def choose(self, unused: Ints, snapshots: int, most: int) -> Ints:
        count = min(LANES, most)
        if not snapshots:  # the most unlike coefficients, which finds a rare regime without a run
            unlike = pivot_rows(self._spread, count, 1e-9)[0]
            return np.append(unlike, np.setdiff1d(unused[:count], unlike))[:count]
        return self._worst(unused, count)

    def add(self, rows: Floats, snapshots: Snapshots) -> None:
        every = np.vstack([self._modes, snapshots.vectors.reshape(-1, len(self._is_free))])
        self._modes = weighted_modes(every, _SIZES[-1])
        self._whole = self._reduced()

    def model(self, size: int | None = None, *, is_final: bool = False) -> EvolvingModel:
        return self._whole if size is None else self._projector.leading(self._whole, size)

    def smaller_sizes(self) -> Sequence[int]:
        return [size for size in self._sizes if size < self._whole.size]

    def _reduced(self) -> EvolvingModel:
        return self._projector.project(
            orthonormal_basis(self._modes[: self._sizes[-1]], self._equations)
        )

    def _worst(self, unused: Ints, count: int) -> Ints:
        whole, searched = self._whole, unused[: max(np.sum(unused < _SEARCHED), count)]
        rows, lesser = self._pool.inputs[searched], self.model((2 * whole.size + 2) // 3)
        if self._evaluator.solutions:  # by the states, so that other outputs choose the same runs
            states, fewer = (each.states(rows, _LOOKS) for each in (whole, lesser))
            states[..., : lesser.size] -= fewer[..., : lesser.size]
            changes = np.linalg.norm(np.nan_to_num(states[..., : whole.size]), axis=(1, 2))
        else:
            changes = np.nan_to_num(np.abs(lesser.at(rows) - whole.at(rows)) / self._aims(whole))
            changes = changes.max(axis=1)
        return searched[np.argsort(-changes, kind="stable")[:count]]

    def _aims(self, model: EvolvingModel) -> Floats:
        assessor = ErrorAssessor(model.at, self._evaluator.model, self._goal)
        return assessor.aims(self._pool.take(slice(4)), np.median)


class _NonlinearReduction(_RunReduction):
    """The hyper-reduced POD basis of a nonlinear problem, enriched where the residual is largest.

    One tolerance sets both the basis' size and its quadrature. It is tightened until the reduced
    model gives back the runs that made it, which takes no solve.
    """

    def begin(self, pool: DesignPoints, coefficients: Floats) -> None:
        # An input that acts only through a nonlinear term is in none of those coefficients.
        super().begin(pool, np.hstack([coefficients, pool.inputs - pool.inputs.mean(axis=0)]))
        self._reducer = HyperReducer(self._problem, self._projector)
        self._known: list[tuple[Floats, Snapshots]] = []
        self._tolerance: float | None = None
        self._adjoints: Floats = np.zeros((0, len(self._is_free)))
        self._is_in_time = len(self._problem.times) > 1

    def choose(self, unused: Ints, snapshots: int, most: int) -> Ints:
        # In time, the adjoints take the place of the first round's last run.
        has_adjoints = self._is_in_time and not snapshots and most >= LANES
        self._wants_adjoints = has_adjoints
        return super().choose(unused, snapshots, LANES - 1 if has_adjoints else most)

    def add(self, rows: Floats, snapshots: Snapshots) -> None:
        self._known.append((rows, snapshots))
        if self._wants_adjoints:
            self._add_adjoints(rows[:1], snapshots.take(slice(1)))
        super().add(rows, snapshots)

    def smaller_sizes(self) -> Sequence[int]:
        return ()

    def _reduced(self) -> EvolvingModel:
        rows = np.vstack([own for own, _ in self._known])
        outputs = np.vstack([own.outputs for _, own in self._known])
        tolerance, best, least = self._tolerance or self._first_tolerance(outputs), None, np.inf
        for _ in range(_MOST_FITS):
            model = self._fitted(rows, tolerance)
            misses = np.nan_to_num(np.abs(model.at(rows) - outputs), nan=1e100) / self._aims(model)
            miss, has_stalled = float(misses.max()), misses.max() > least / 1.5
            if best is None or miss < least:
                best, least, self._tolerance = model, miss, tolerance
            if miss <= _REPRODUCED or has_stalled or tolerance <= _FINEST:
                break
            tolerance = max(tolerance * np.clip(_REPRODUCED / miss, 0.05, 0.4), _FINEST)
        assert best is not None
        return best

    def _add_adjoints(self, row: Floats, run: Snapshots) -> None:
        """Solve for the probes' adjoints halfway through one run, or read them from the store."""
        evaluator, is_direct, modes = (
            self._evaluator,
            self._problem.system.is_direct,
            run.vectors[0],
        )
        states = States.of_runs(row, self._problem.times[self._runs.stops], run.courses)
        if not len(loads := self._reducer.adjoint_loads(modes, states)):
            return
        moments = _MOST_ADJOINTS // max(len(loads), 3 if is_direct else 6)
        count = 1 if is_direct else moments * len(loads)  # a factor serves all of them
        if (left := evaluator.budget.left) is not None and left < count + 2 * LANES:
            return
        key = chunk_key(self._runs.families[0], {"adjoints": moments}, row)
        if (found := evaluator.store.get(key) if evaluator.store else None) is None:
            with evaluator.spending(count, "offline"):
                count_solves(count)
                found = self._reducer.adjoints(modes, states, loads, moments)
            if evaluator.store:
                evaluator.store.put(key, found)
        else:
            evaluator.budget.reused["offline"] += count
        self._adjoints, self.other_solves = found[np.isfinite(found).all(axis=1)], count

    def _first_tolerance(self, outputs: Floats) -> float:
        """The aim as a share of the outputs' sizes, which the state's error is likely to match."""
        goal, mean, std = self._goal, np.abs(outputs).mean(axis=0), outputs.std(axis=0)
        aims = tuning.AIM / goal.sharpness * goal.tolerance(mean, std)
        aims = np.minimum(aims, tuning.AIM_OF_SPREAD * std) if goal.minds_spread else aims
        return float(np.clip(_REPRODUCED * np.median(aims / (mean + 1e-300)), 1e-5, 1e-3))

    def _fitted(self, rows: Floats, tolerance: float) -> EvolvingModel:
        times, is_free, pool = self._problem.times, self._is_free, self._pool.inputs
        # A few steady states say little by their singular values of those that they lack.
        allowed = 2 if len(self._adjoints) else 1 / 3 if self._is_in_time else 1 / 100
        size = min(modes_needed(self._modes, allowed * tolerance), _MOST_NONLINEAR)
        modes = np.vstack([self._adjoints, self._modes[:size]])
        basis = orthonormal_basis(modes, self._equations, with_constant=bool(is_free.all()))
        weights = np.vstack([own.courses @ (own.vectors @ basis.T) for _, own in self._known])
        snapshots = States.of_runs(rows, times[self._runs.stops], weights)
        count = _REHEARSED if len(times) == 1 else _REHEARSED // 3
        far = widened_rows(self._evaluator.model, pool[: count // 6])
        rehearsed = np.vstack([pool[:count], pool[-count // 6 :], far])
        return self._reducer.reduce(basis, snapshots, rehearsed, tolerance)

    def _worst(self, unused: Ints, count: int) -> Ints:
        # The pool ends with any samples in which one input lies far out.
        searched = np.union1d(unused[: _SEARCHED // 2], unused[-2 * LANES :])
        residuals = self._reducer.residuals(self._whole, self._pool.inputs[searched], _LOOKS // 2)
        is_lost = np.isnan(residuals).any(axis=1)
        unlike = pivot_rows(np.nan_to_num(residuals), count)[0]
        order = np.concatenate([np.flatnonzero(is_lost)[: count // 2], unlike])
        return searched[list(dict.fromkeys(order.tolist()))[:count]]
