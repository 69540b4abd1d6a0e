"""A heat problem as a `Model`, on the batched solver."""

from collections.abc import Callable
from dataclasses import astuple
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.blas import single_threaded
from heatrb.common.digest import digest
from heatrb.common.errors import InputError, located
from heatrb.expressions.lowering import Scope
from heatrb.heat.assembly import Assembly
from heatrb.heat.balance import Balance, balance_of
from heatrb.heat.outputs import functional, pinned_support, support
from heatrb.heat.places import lay_out
from heatrb.heat.problem import HeatProblem
from heatrb.heat.remeshing import refined_problem, remeshed_problem
from heatrb.heat.scales import Scales
from heatrb.heat.validity import first_violation
from heatrb.kernels.program import Program
from heatrb.mesh.mesh import Mesh
from heatrb.model.discretised import DiscretisedModel
from heatrb.model.parameters import Point
from heatrb.model.protocol import FieldModel, Model
from heatrb.solvers.batched import BatchedSystem

_DISCRETISATION = "heat P1, 1"  # part of every key: raise it when a fix changes values
_DOUBTFUL_CONTRAST = 1e6


class HeatModel(DiscretisedModel, FieldModel):
    """Steady anisotropic diffusion with P1 elements."""

    threaded = True

    @single_threaded()
    def __init__(self, problem: HeatProblem) -> None:
        self.problem, self.mesh = problem, problem.mesh
        self.parameters, self.random = problem.parameters, problem.random
        self.outputs = tuple(problem.outputs)
        self._layout = lay_out(problem)
        if violation := first_violation(problem, self._layout, {}):
            raise InputError(f"{violation}. Correct the value.")
        mu, z = self._typical_sample()
        scales = self.scales(mu, z[0])
        self._reference = scales.reference()
        # With this contrast, values stored by an older version may have lost their digits.
        self.identity_is_complete = scales.contrast() < _DOUBTFUL_CONTRAST
        self._system = self._compile()
        self._solution_identity = self._identify()
        places = [(o.kind, o.points, support(self.mesh, o)) for o in problem.outputs.values()]
        pinned = [pinned_support(self.mesh, output) for output in problem.outputs.values()]
        self.identity = digest(self._solution_identity, places, *pinned * any(map(len, pinned)))
        self._fit_batch_size(2048)

    @property
    def unknowns(self) -> int:
        return len(self.mesh.points)

    @property
    def cost(self) -> float:
        return self._system.cost

    @property
    def solutions(self) -> Model:
        return _Temperatures(self)

    @property
    def has_pins(self) -> bool:
        return bool(self._layout.pins)

    def scales(self, mu: Point, sample: Floats) -> Scales:
        return Scales(self.problem, self._layout, {**mu, **self.random.by_name(sample)})

    def balance(self, mu: Point, sample: Floats, *, as_stored: bool = False) -> Balance:
        inputs = self._inputs(mu, sample[None])
        rise = self._solved(mu, sample[None], self._system.unknowns(inputs))[0]
        program, assembly = self._assemble()
        coefficients = program.slots_for(inputs)[:, 0]
        if as_stored:
            level = coefficients[assembly.level.slots] @ assembly.level.weights
            rise = rise + level - level
        return balance_of(assembly, coefficients, rise)

    def temperatures(self, mu: Point, z: Floats) -> Floats:
        """(samples, points of the mesh)."""
        mu, z = self._checked_arguments(mu, z)
        return self._solved(mu, z, self._system.solutions(self._inputs(mu, z)))

    def outputs_of(self, mu: Point, z: Floats, solutions: Floats) -> Floats:
        mu, z = self._checked_arguments(mu, z)
        return self._solved(mu, z, self._system.outputs_of(self._inputs(mu, z), solutions))

    def on_mesh(self, mesh: Mesh) -> "HeatModel":
        return HeatModel(remeshed_problem(self.problem, mesh))

    def variance_kept(self) -> dict[str, float]:
        """For each random field, the share of its variance over the mesh that its terms hold."""
        cells = self.mesh.cells[:: 1 + len(self.mesh.cells) // 20_000]
        centres, sizes = self.mesh.centres(cells), self.mesh.measures(cells)
        return {
            name: min(
                1.0, float(np.average((field.modes(centres) ** 2).sum(axis=1), weights=sizes))
            )
            for name, field in self.problem.fields.items()
        }

    def _recipe(self) -> tuple[Callable[[Any], Any], Any]:
        return HeatModel, self.problem

    def _refine(self, statement: HeatProblem) -> HeatProblem:
        return refined_problem(statement)

    def _extent(self) -> tuple[float, int, int]:
        mesh = self.mesh
        return mesh.measures(mesh.cells).sum(), len(mesh.cells), mesh.dimension

    def _outputs(self, mu: Point, z: Floats) -> Floats:
        return self._solved(mu, z, self._system.outputs(self._inputs(mu, z)))

    def _assemble(self) -> tuple[Program, Assembly]:
        problem, count = self.problem, len(self.parameters)
        program = Program(count + self.random.size)
        starts = [*range(count), *(count + part.start for part in self.random.columns.values())]
        slots = dict(
            zip([*self.parameters, *self.random], program.inputs[starts].tolist(), strict=True)
        )
        scope = Scope(program, slots, problem.fields)
        return program, Assembly(problem, self._layout, scope, self._reference)

    def _compile(self) -> BatchedSystem:
        problem, (program, assembly) = self.problem, self._assemble()
        functionals = []
        for name, output in problem.outputs.items():
            with located(f"outputs.{name}"):
                functionals.append(functional(output, assembly))
        typical = self._inputs(*self._typical_sample())[0]
        return BatchedSystem(program, assembly.equations(), functionals, typical, problem.solver)

    def _identify(self) -> str:
        """A hash of all that decides a solution, given the parameters and inputs."""
        problem, layout = self.problem, self._layout
        return digest(
            _DISCRETISATION,
            (self.mesh.points, self.mesh.cells, problem.quadrature, self._system.is_direct),
            [(material.conductivity, cells) for material, cells in layout.conductivities],
            [(material.source, cells) for material, cells in layout.sources],
            [(entry.kind, entry.value, entry.h, facets) for entry, facets in layout.boundaries],
            {name: astuple(field) for name, field in problem.fields.items()},
            *[(entry.value, points) for entry, points in layout.pins],
        )

    def _inputs(self, mu: Point, z: Floats) -> Floats:
        return np.hstack([np.broadcast_to(list(mu.values()), (len(z), len(mu))), z])

    def _solved(self, mu: Point, z: Floats, results: Floats) -> Floats:
        def complaint(described: str, sample: Floats) -> str:
            values = {**mu, **self.random.by_name(sample)}
            cause = first_violation(self.problem, self._layout, values) or (
                "the solver failed: h is zero all over a piece with no fixed temperature, the "
                'contrast is extreme, or CG did not converge (try solver = "direct" under [mesh])'
            )
            return (
                f"{cause}, for {described}. Narrow the ranges or the laws "
                "(a truncated normal or a lognormal stays positive), or change the expression."
            )

        return self._require_finite(mu, z, results, complaint)


class _Temperatures(Model):
    """The same problem, with the temperature at each point of the mesh as an output."""

    threaded = True

    def __init__(self, model: HeatModel) -> None:
        self._model, self.parameters, self.random = model, model.parameters, model.random
        self.outputs = [f"T[{k}]" for k in range(model.unknowns)]
        self.identity = model._solution_identity
        self.batch_size = 2 ** int(np.clip(np.log2(2**21 / model.unknowns), 3, 10))

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        return self._model.temperatures(mu, z)
