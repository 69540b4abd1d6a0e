"""Heat conduction as a `Model`: steady or in time, linear or not."""

from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Floats
from heatrb.common.blas import single_threaded
from heatrb.common.digest import digest
from heatrb.common.errors import ComputationError, caution
from heatrb.common.lazy import lazy
from heatrb.common.ledger import count_solves
from heatrb.expressions.tree import AXES, switching_names
from heatrb.heat.discretisation import Discretisation, Totals
from heatrb.heat.failures import explain_failure, explain_linear_failure
from heatrb.heat.fields import TemperatureFields
from heatrb.heat.history import HeatHistories
from heatrb.heat.identity import output_identity, solution_identity
from heatrb.heat.levels import HeatHierarchy, hierarchy_of
from heatrb.heat.linearising import HeatLinearising
from heatrb.heat.load_shapes import load_shapes_of
from heatrb.heat.paths import balance_at
from heatrb.heat.problem import HeatProblem
from heatrb.heat.readings import ReadingPlan
from heatrb.heat.reducible import HeatEquations
from heatrb.heat.scales import Scales
from heatrb.heat.switches import switches_of
from heatrb.heat.time_grid import choose_time_grid, unreached_cautions
from heatrb.heat.views import views_of
from heatrb.heat.weak_form import WeakForm
from heatrb.model.abilities import TimeGrid
from heatrb.model.discretised import DiscretisedModel, fitting_batch_size
from heatrb.model.parameters import Point, split_point, with_point
from heatrb.model.protocol import describe_sample
from heatrb.model.reducible import LoadShapes, MemoryShelf, Shelf
from heatrb.model.traits import Source, Storage, Traits
from heatrb.reduction.evolving_model import EvolvingModel
from heatrb.reduction.long_runs import matched_model
from heatrb.solvers.batched import BatchedSystem
from heatrb.solvers.equations import Equations
from heatrb.solvers.evolving.system import STEADY, EvolvingSystem

# Past this contrast, values that an older version stored may have lost their digits.
_DOUBTFUL_CONTRAST = 1e6
_LONG_RUN = 200  # steps; past so many, a linear run takes far more solves than moment matching


class HeatModel(DiscretisedModel):
    """Heat conduction with P1 or P2 elements.

    A steady, linear problem goes to the batched solver, and any other to the evolving one. Each
    stage of the set-up waits until it is needed, so a stored surrogate answers without any.
    """

    threaded = True

    def __init__(
        self, problem: HeatProblem, source: Source | None = None, totals: Totals | None = None
    ) -> None:
        self._totals = totals
        self.problem, self.mesh, self.source = problem, problem.mesh, source or Source()
        self.parameters, self.random = problem.parameters, problem.random
        self.outputs = tuple(problem.outputs)
        self.is_linear = problem.is_linear
        self.is_evolving = bool(problem.time) or not self.is_linear
        self.shelf: Shelf = MemoryShelf()
        self._said: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return HeatModel, (self.settled_problem,)

    def _traits(self) -> Traits:
        time, outputs = self.problem.time, self.problem.outputs
        censored = {name: time.end for name, each in outputs.items() if time and each.reaches}
        return Traits(
            cost=lambda: self.cost,
            has_continuous_equations=self._has_continuous_equations,
            # The time to reach a level jumps where a peak only just reaches it.
            is_continuous=self._has_continuous_equations and not (censored or self._may_jump),
            switches=partial(switches_of, self.problem),
            censored=censored,
            at_rows=self.at_rows,
            attempt=lambda mu, z: self._attempt(with_point(mu, z)),
            system=HeatEquations(self),
            fields=TemperatureFields(self) if self.mesh.elements else None,
            history=HeatHistories(self) if self.problem.time else None,
            levels=hierarchy_of(self),
            views=partial(views_of, self),
            linearised=partial(HeatLinearising, self),
            balance=partial(balance_at, self),
            is_system=bool(self.problem.lumps)
            or any(k.with_shells for k in outputs.values())
            or any(term.acts_at_a_distance for term in self.problem.terms),
            storage=Storage(
                unknowns=lambda: self.unknowns,
                has_named_outputs=False,
                format_1_identity=lambda: self._format_1_identity,
                is_identity_complete=lambda: self._is_identity_complete,
                use_shelf=partial(setattr, self, "shelf"),
            ),
            source=self.source,
        )

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        return self.at_rows(with_point(*self._checked_arguments(mu, z)))

    def at_rows(self, rows: Floats) -> Floats:
        """The outputs for rows of the parameters and then the random inputs."""
        return self.require_solved(rows, self._attempt(rows))

    def _attempt(self, rows: Floats) -> Floats:
        count_solves(len(rows))
        if not self.is_evolving:
            return self.plan.outputs(rows, self.batched.outputs(rows))
        return self.noting_unreached(self.evolving.outputs(rows, self.times))

    def temperatures(self, mu: Point, z: Floats) -> Floats:
        """The temperature at each node for each sample; in time, at the end."""
        return self.temperatures_at_rows(with_point(*self._checked_arguments(mu, z)))

    def temperatures_at_rows(self, rows: Floats) -> Floats:
        return self.solutions_at_rows(rows)[:, : self.problem.space.on_mesh]

    def solutions_at_rows(self, rows: Floats) -> Floats:
        """The temperatures on the mesh, followed by the unknowns of the lumps."""
        count_solves(len(rows))
        if self.is_evolving:
            return self.require_solved(rows, self.evolving.solutions(rows, self.times))
        return self.require_solved(rows, self.batched.solutions(rows))

    def require_solved(self, rows: Floats, values: Floats) -> Floats:
        """The values, or an error that says why the first sample with a NaN has failed."""
        if (failed := ~np.isfinite(values).all(axis=tuple(range(1, values.ndim)))).any():
            self._explain(rows[failed.argmax()])
        return values

    def noting_unreached(self, values: Floats) -> Floats:
        """The outputs, with a caution for each level that was not reached in time."""
        for text in unreached_cautions(self.problem, values):
            if text not in self._said and text not in self.grid.cautions:
                self._said.add(text)
                caution(text)
        return values

    def with_problem(self, problem: HeatProblem) -> "HeatModel":
        """A model of a changed problem, which its case no longer describes."""
        return self._sibling(problem)

    def with_time(self, **changes: Any) -> "HeatModel":
        """The model of the same case, with other keys of `TimeSpan`."""
        assert self.problem.time is not None
        time = replace(self.problem.time, **changes)
        return self._sibling(replace(self.problem, time=time), self.source)

    def _sibling(self, problem: HeatProblem, source: Source | None = None) -> "HeatModel":
        """Another model with this shelf, whose keys are hashes of all that they depend on."""
        other = HeatModel(problem, source)
        other.shelf = self.shelf
        return other

    def refined(self) -> "HeatModel":
        """The same problem and outputs, on a mesh of half the width."""
        return HeatHierarchy(self).refined()

    def checked(self) -> "HeatModel":
        """The model, or an InputError if its places, values or outputs are wrong."""
        _ = self.discretisation
        return self

    def named_sample(self, mu: Point, sample: Floats) -> dict[str, Any]:
        return {**mu, **self.random.by_name(sample)}

    def scales(self, mu: Point, sample: Floats) -> Scales:
        return Scales(self.problem, self.weak_form, self.named_sample(mu, sample))

    @property
    def settled_problem(self) -> HeatProblem:
        """The problem with its time steps chosen, so that workers and finer meshes take them."""
        if (time := self.problem.time) is None:
            return self.problem
        return replace(self.problem, time=replace(time, grid=self.grid, trial_mesh=None))

    @property
    def times(self) -> Floats:
        return self.grid.times if self.problem.time else STEADY

    @property
    def unknowns(self) -> int:
        return len(self.problem.space.points)

    @property
    def mesh_width(self) -> float:
        return HeatHierarchy(self).mesh_width

    @lazy
    def cost(self) -> float:
        return self.evolving.cost(self.times) if self.is_evolving else self.batched.cost

    @lazy
    def batch_size(self) -> int:  # type: ignore[override]
        return fitting_batch_size(self.cost, 2048)

    @lazy
    def identity(self) -> str:  # type: ignore[override]
        return output_identity(self.problem, self.solution_identity)

    @lazy
    def equations_identity(self) -> str:
        """Hash of all that decides a solution, but for the time grid."""
        return solution_identity(self.problem, self.weak_form, self.problem.solver != "cg")

    @lazy
    def solution_identity(self) -> str:
        if self.problem.time:
            return digest(self.equations_identity, self.times)
        return self.equations_identity

    @lazy
    def format_1_solution_identity(self) -> str | None:
        """The identity under which format 1 stored solves by CG, when "auto" took that."""
        if self.is_evolving or self.problem.solver != "auto":
            return None
        return solution_identity(self.problem, self.weak_form, False)

    @lazy
    def weak_form(self) -> WeakForm:
        return WeakForm(self.problem)

    @lazy
    def plan(self) -> ReadingPlan:
        return ReadingPlan(self.problem)

    @lazy
    def typical_scales(self) -> Scales:
        return self.scales(self.parameters.centre(), self.random.median())

    @lazy
    @single_threaded()
    def discretisation(self) -> Discretisation:
        with progress.task(f"Assembling {len(self.mesh.cells):,} cells"):
            return Discretisation(
                self.problem,
                self.weak_form,
                self.typical_scales,
                self.plan,
                self.shelf,
                self._totals,
            )

    @lazy
    def load_shapes(self) -> LoadShapes | None:
        return load_shapes_of(self.discretisation.assembly, self.discretisation.evolution)

    @lazy
    def equations(self) -> Equations:
        discretisation = self.discretisation
        return (
            discretisation.evolution.equations
            if self.is_evolving
            else discretisation.assembly.equations()
        )

    @lazy
    @single_threaded()
    def batched(self) -> BatchedSystem:
        """The solver of a steady, linear problem."""
        discretisation, typical = self.discretisation, with_point(*self._typical_sample())[0]
        program, outputs = discretisation.scope.program, discretisation.functionals
        with progress.task("Setting the solver up"):
            return BatchedSystem(program, self.equations, outputs, typical, self.problem.solver)

    @lazy
    @single_threaded()
    def evolving(self) -> EvolvingSystem:
        """The solver of a problem in time, or of a nonlinear one."""
        discretisation, typical = self.discretisation, with_point(*self._typical_sample())[0]
        parts = (
            discretisation.scope.program,
            discretisation.evolution,
            discretisation.functionals,
            discretisation.readings,
        )
        given = self.problem.given
        guess = (lambda: self._sibling(given).evolving.guess) if given else None
        with progress.task("Setting the solver up"):
            return EvolvingSystem(*parts, typical, self.problem.solver, guess)

    @lazy
    @single_threaded()
    def grid(self) -> TimeGrid:
        """The time steps. Unless the problem has them, choosing them takes trial runs."""
        assert self.problem.time is not None
        if self.problem.time.grid:
            return self.problem.time.grid
        grid = choose_time_grid(self, HeatHistories(self).grid_key)
        for text in grid.cautions:
            caution(text)
        return grid

    @property
    def has_long_run(self) -> bool:
        """Whether a run takes far more solves than moment matching does."""
        return bool(self.problem.time) and self.is_linear and len(self.times) > _LONG_RUN

    @lazy
    @single_threaded()
    def matched(self) -> EvolvingModel | None:
        """A reduced model that stands in for a few long runs, if there is one."""
        time = self.problem.time
        assert time is not None
        return matched_model(
            self, HeatEquations(self), lambda size: np.maximum(time.atol, time.rtol * size)
        )

    @lazy
    def _format_1_identity(self) -> str | None:
        of_solution = self.format_1_solution_identity
        return of_solution and output_identity(self.problem, of_solution)

    @lazy
    def _is_identity_complete(self) -> bool:
        return self.is_evolving or self.typical_scales.contrast() < _DOUBTFUL_CONTRAST

    @lazy
    def _has_continuous_equations(self) -> bool:
        if self.problem.map:  # the moved coordinates are then inputs too, but not to the map itself
            fixed = replace(self.problem, map=None).values()
            if any(switching_names(value) & {*AXES} for value in fixed):
                return False
        switching = frozenset().union(*map(switching_names, self.problem.values()))
        return switching.isdisjoint({*self.parameters, *self.random})

    @lazy
    def _may_jump(self) -> bool:
        """Whether an output may jump with the inputs, by a switch or by its own formula."""
        formulas = (each.value for _, each in self.problem.probes if each.value)
        return bool(self.problem.lumps.switches) or any(map(switching_names, formulas))

    def _explain(self, row: Floats) -> NoReturn:
        """Raise the error that says why this sample has failed."""
        mu, (z,) = split_point(self.parameters, row)
        parts = self.problem, self.weak_form, self.named_sample(mu, z)
        if not self.is_evolving:
            raise ComputationError(explain_linear_failure(*parts, describe_sample(self, mu, z)))
        count_solves(1)
        with self.evolving.run(row[None], self.times) as run:  # again, to see when and how it fails
            (failure,) = run.advance(self.times).failures()
        raise ComputationError(explain_failure(*parts, failure, describe_sample(self, mu, z)))
