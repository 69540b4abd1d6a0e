"""The reduction of a steady problem: on its solutions and adjoints, chosen by their residuals."""

import functools
from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.memory import available_memory
from heatrb.kernels.lanes import LANES
from heatrb.model.design import DesignPoints, widened_rows
from heatrb.model.protocol import Model
from heatrb.model.reducible import AffineForm, Reducible
from heatrb.model.traits import strict, traits_of
from heatrb.reduction.operators import MOST_TERMS, Operators, Weights, interpolate_matrix
from heatrb.reduction.reduced_model import FieldModes
from heatrb.snapshots.budget import Purpose
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.products import Product
from heatrb.snapshots.store import Store, chunk_key
from heatrb.solvers.residuals import coefficient_count, require_solution
from heatrb.surrogates import tuning
from heatrb.surrogates.galerkin.reduced_basis import ReducedBasis
from heatrb.surrogates.galerkin.reduction import (
    MOST_SNAPSHOTS,
    TOO_ROUGH,
    Reduction,
    SnapshotReduction,
    Snapshots,
    family_of_solves,
)
from heatrb.surrogates.galerkin.steady_model import SteadyModel, reduced_cost
from heatrb.surrogates.goal import Goal

_SMALL_BASIS = 32  # one that is not worth trimming, and that any useful model can afford


def steady_reduction(
    evaluator: Evaluator, system: Reducible, goal: Goal, pool: Floats, is_asked: bool
) -> Reduction | str:
    """The reduction, or why none is worth a solve."""
    form = system.affine_form()
    allowed = tuning.MOST_COST * evaluator.cost - form.overhead if goal.must_pay else np.inf
    if not form.equations.is_free.any():
        return "all of its unknowns are fixed"
    terms = range(MOST_TERMS, 0, -1)
    affordable = [q for q in terms if reduced_cost(_SMALL_BASIS, q, form.is_symmetric) <= allowed]
    if not affordable:
        return "its forms or outputs take most of the time of a solve, and would still have to run"
    matrix = interpolate_matrix(system, form, pool, affordable[0])
    if not is_asked and matrix.error > tuning.ROUGH:
        return TOO_ROUGH
    return _SteadyReduction(evaluator, system, Operators(system, form, pool, matrix), allowed)


class States(Product):
    """A solution less its level, and the adjoints of the outputs.

    The adjoints are stored apart, so that a solution also serves other outputs, without them.
    """

    def __init__(self, evaluator: Evaluator, system: Reducible) -> None:
        model, form = evaluator.model, system.affine_form()
        self._shape = 1 + form.adjoints, form.equations.size
        family = family_of_solves("solutions", model, form)
        super().__init__(model, _states, self._shape[0] * self._shape[1], family)
        self._of_adjoints = family_of_solves("adjoints", model, form, strict(model).identity)
        self._evaluator, self._system, self._form = evaluator, system, form

    @property
    def families(self) -> list[str]:
        return [*super().families, self._of_adjoints]

    def key(self, family: str, row: Floats) -> str:
        return chunk_key(family, {}, row[None])

    def read(self, store: Store, row: Floats) -> Floats | None:
        of_solution, of_adjoints = (self.key(family, row) for family in self.families)
        if (solution := store.get(of_solution)) is None:
            return None
        state = np.zeros(self._shape)
        state[0], adjoints = solution[0], store.get(of_adjoints)
        if adjoints is not None and adjoints.shape == state[1:].shape:
            state[1:] = adjoints
        if not self._evaluator.traits.storage.is_identity_complete():
            equations, is_symmetric = self._form.equations, self._form.is_symmetric
            wanted = np.arange(coefficient_count(equations))
            (coefficients,) = self._system.coefficients(row[None], wanted)
            require_solution(equations, coefficients, state[0], is_symmetric=is_symmetric)
        return state.ravel()

    def write(self, store: Store, row: Floats, values: Floats) -> None:
        of_solution, of_adjoints = (self.key(family, row) for family in self.families)
        state = values.reshape(self._shape)
        if len(state) > 1:  # first, so that a kill never leaves a solution without them
            store.put(of_adjoints, state[1:])
        store.put(of_solution, state[:1])

    def solve(self, rows: Floats, purpose: Purpose) -> Snapshots:
        found = self._evaluator.solve(rows, self, purpose=purpose).reshape(-1, *self._shape)
        outputs = np.full((len(rows), len(self.model.outputs)), np.nan)
        if (is_solved := ~np.isnan(found[:, 0, 0])).any():
            outputs[is_solved] = self._system.read(rows[is_solved], found[is_solved, 0])
        return Snapshots(outputs, found[:, 0], found, *np.zeros((2, len(rows), 0, 0)))


def _states(model: Model, rows: Floats) -> Floats:
    system = traits_of(model).system
    assert system is not None
    return system.states(rows, with_adjoints=True)


class _SteadyReduction(SnapshotReduction):
    """The reduced basis of a steady problem, enriched where the residual is largest."""

    most_solves, patience = MOST_SNAPSHOTS + 6 * LANES, _SMALL_BASIS

    def __init__(
        self, evaluator: Evaluator, system: Reducible, operators: Operators, allowed: float
    ) -> None:
        self._model, self._system, self._operators = evaluator.model, system, operators
        self._form: AffineForm = system.affine_form()
        self._states = States(evaluator, system)
        self.families = evaluator.families_of(self._states)
        terms, sizes = len(operators.matrices), range(1, MOST_SNAPSHOTS + 1)
        fitting = sum(reduced_cost(n, terms, operators.is_symmetric) <= allowed for n in sizes)
        bytes_each = 3 * 8 * self._states.width
        self.most_snapshots = int(min(fitting, available_memory() / bytes_each))
        self._models: dict[tuple[int | None, bool], SteadyModel] = {}
        self._peaks: dict[int, Ints] | None = None

    def coefficients(self, rows: Floats) -> Floats:
        return self._system.excerpt_function(self._operators.excerpt)(rows)

    def solve(self, rows: Floats, purpose: Purpose = "offline") -> Snapshots:
        return self._states.solve(rows, purpose)

    def begin(self, pool: DesignPoints, coefficients: Floats) -> None:
        self._pool, self._coefficients = pool.inputs, coefficients
        typical = np.median(Weights.of(coefficients, self._operators.counts).matrix, axis=0)
        self._space = ReducedBasis(self._operators, typical)

    def choose(self, unused: Ints, snapshots: int, most: int) -> Ints:
        """The samples with the largest residuals.

        Rounds grow with the basis, so that a large one takes few of them.
        """
        count = min(LANES * max(1, 2 ** int(np.log2(max(snapshots, 1) / 24))), most)
        weights = Weights.of(self._coefficients[unused], self._operators.counts)
        return unused[self._space.worst_rows(weights, count)]

    def add(self, rows: Floats, snapshots: Snapshots) -> None:
        self._space.add(snapshots.vectors)
        self._models.clear()

    def model(self, size: int | None = None, *, is_final: bool = False) -> SteadyModel:
        """The projected model.

        A final one seeks each maximum only among the nodes that hold it in the pool, or in the
        far tails.
        """
        if (size, is_final) not in self._models:
            if is_final and self._peaks is None and self._operators.maxima:
                rows = np.vstack([self._pool, widened_rows(self._model, self._pool)])
                self._peaks = self._space.peaks(self.model().states(rows)[1])
            rotation = None if size is None else self._space.leading_directions()[:size]
            arrays = self._space.projected(rotation, self._peaks if is_final else None)
            space = self._space
            field = functools.cache(lambda: FieldModes(space.field(rotation), np.zeros(0)))
            parts = self._system, arrays, self._operators.excerpt, field, self._form.overhead
            self._models[size, is_final] = SteadyModel(self._model, *parts)
        return self._models[size, is_final]

    def smaller_sizes(self) -> Sequence[int]:
        size = self._space.size
        return range(8 * (size // 24), size, 8 * (1 + size // 96)) if size > _SMALL_BASIS else ()
