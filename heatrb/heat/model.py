"""A heat problem as a `Model`, on the batched solver."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.blas import single_threaded
from heatrb.common.digest import digest
from heatrb.common.errors import ComputationError
from heatrb.common.lazy import lazy
from heatrb.expressions.excerpt import compile_excerpt, excerpt_of
from heatrb.expressions.tree import AXES, names, switching_names
from heatrb.heat.balance import Balance, balance_of
from heatrb.heat.discrete import Discrete, new_scope, output_identity, solution_identity
from heatrb.heat.forecast import require_room
from heatrb.heat.layout import Layout, lay_out
from heatrb.heat.motion import moved_points
from heatrb.heat.problem import HeatProblem
from heatrb.heat.remeshing import bisected_problem, refined_problem, remeshed_problem
from heatrb.heat.scales import Scales
from heatrb.heat.validity import first_violation
from heatrb.kernels.rows import RowFunction
from heatrb.mesh.mesh import Mesh
from heatrb.model.discretised import DiscretisedModel
from heatrb.model.parameters import Point
from heatrb.model.protocol import FieldModel, Model, describe_sample
from heatrb.solvers.batched import BatchedSystem
from heatrb.solvers.equations import Equations
from heatrb.solvers.outputs import Functional
from heatrb.solvers.reducible import Excerpt, Reducible, Statement

_DOUBTFUL_CONTRAST = 1e6
_MOST_MEASURED = 4000  # cells and facets
_MOST_ADJOINTS = 3  # with more outputs, their adjoints would swell a reduced basis


class HeatModel(DiscretisedModel, FieldModel, Reducible):
    """Steady, linear heat conduction with P1 or P2 elements.

    Each stage of the set-up waits until it is needed, so a stored surrogate answers without any.
    """

    threaded = True

    def __init__(self, problem: HeatProblem) -> None:
        self.problem, self.mesh = problem, problem.mesh
        self.parameters, self.random = problem.parameters, problem.random
        self.outputs = tuple(problem.outputs)

    def checked(self) -> "HeatModel":
        """The model, or an InputError if its places, values or outputs are wrong."""
        _ = self.discrete
        return self

    @lazy
    def identity(self) -> str:  # type: ignore[override]
        return output_identity(self.problem, self._solution_identity)

    @lazy
    def former_identity(self) -> str | None:
        """Format 1 told the solvers apart that "auto" took, though their values agree."""
        return self._former_solution_identity and output_identity(
            self.problem, self._former_solution_identity
        )

    @lazy
    def identity_is_complete(self) -> bool:
        """With a great contrast, values stored by an older version may have lost their digits."""
        return self._typical_scales.contrast() < _DOUBTFUL_CONTRAST

    @lazy
    def batch_size(self) -> int:  # type: ignore[override]
        return self._fitting_batch_size(2048)

    @property
    def unknowns(self) -> int:
        return len(self.problem.space.points)

    @property
    def cost(self) -> float:
        return self._system.cost

    @property
    def solutions(self) -> Model:
        return _Temperatures(self)

    @property
    def is_continuous(self) -> bool:
        """Whether the outputs are sure not to jump in the parameters and the random inputs."""
        return self.has_continuous_values

    @property
    def has_continuous_values(self) -> bool:
        switching = frozenset().union(*map(switching_names, self.problem.values()))
        inputs = {*self.parameters, *self.random}
        if self.problem.map:  # the moved coordinates are then inputs too, but not to the map itself
            fixed = replace(self.problem, map=None).values()
            if any(switching_names(value) & {*AXES} for value in fixed):
                return False
        return switching.isdisjoint(inputs)

    @property
    def has_pins(self) -> bool:
        return bool(self.layout.pins)

    def scales(self, mu: Point, sample: Floats) -> Scales:
        return Scales(self.problem, self.layout, {**mu, **self.random.by_name(sample)})

    def balance(self, mu: Point, sample: Floats, *, as_stored: bool = False) -> Balance:
        inputs = self._inputs(mu, sample[None])
        rise = self._solved(mu, sample[None], self._system.unknowns(inputs))[0]
        assembly, function = self.discrete.assembly, self.discrete.coefficients
        coefficients = function(inputs, np.arange(function.size))[0]
        if as_stored:
            level = coefficients[assembly.level.slots] @ assembly.level.weights
            rise = rise + level - level
        return balance_of(assembly, coefficients, rise)

    def moved_mesh(self, mu: Point, sample: Floats) -> Mesh:
        """The mesh of one sample, with a point for each unknown."""
        if self.problem.map is None:
            return self.problem.space.drawn
        points = moved_points(self.problem, {**mu, **self.random.by_name(sample)})
        return replace(self.problem.space.drawn, points=points)

    def shapes(self) -> dict[str, tuple[Mesh, Mesh]]:
        """For each parameter or scalar input in the map: the mesh at its two ends.

        The ends of a law are its 1% and 99% quantiles. All else is at its centre.
        """
        used = frozenset().union(*map(names, self.problem.map or ())) - self.problem.fields.keys()
        mu, found = self.parameters.centre(), {}
        for name in (name for name in self.parameters if name in used):
            ends = [mu | {name: self.parameters[name].at(end)} for end in (0, 1)]
            low, high = (self.moved_mesh(each, self.random.median()) for each in ends)
            found[name] = low, high
        for name in (name for name in self.random if name in used):
            cube = np.full((2, self.random.size), 0.5)
            cube[:, self.random.columns[name].start] = 0.01, 0.99
            low, high = (self.moved_mesh(mu, z) for z in self.random.from_cube(cube))
            found[name] = low, high
        return found

    def at_rows(self, inputs: Floats) -> Floats:
        """The outputs for rows of the parameters and then the random inputs."""
        found = self._system.outputs(inputs)
        for row, values in zip(inputs, found, strict=True):
            self._solved(*self._split(row), values[None])
        return found

    def temperatures(self, mu: Point, z: Floats) -> Floats:
        """(samples, nodes)."""
        mu, z = self._checked_arguments(mu, z)
        return self._solved(mu, z, self._system.solutions(self._inputs(mu, z)))

    def outputs_of(self, mu: Point, z: Floats, solutions: Floats) -> Floats:
        mu, z = self._checked_arguments(mu, z)
        return self._solved(mu, z, self._system.outputs_of(self._inputs(mu, z), solutions))

    def sharper(self) -> "HeatModel":
        """P2 on the same mesh, or for P2 the mesh refined once. Its first nodes are this one's."""
        if self.problem.order == 2:
            return self.refined()  # type: ignore[no-any-return]
        set_up, problem = self._recipe()
        require_room(len(self.mesh.cells), self.mesh.dimension, 0, "Use a coarser mesh.", order=2)
        rule, is_flat = problem.quadrature, self.mesh.dimension == 2
        least = None if is_flat else max(rule, 2)  # 4 points in a tetrahedron, and not 11
        problem = replace(problem, order=2, quadrature=max(rule, 4), conduction_quadrature=least)
        return set_up(problem)  # type: ignore[no-any-return]

    def bisected(self, marked: Bools) -> "HeatModel":
        set_up, problem = self._recipe()
        return set_up(bisected_problem(problem, marked))  # type: ignore[no-any-return]

    def on_mesh(self, mesh: Mesh) -> "HeatModel":
        set_up, problem = self._recipe()
        return set_up(remeshed_problem(problem, mesh)).checked()  # type: ignore[no-any-return]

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

    def statement(self) -> Statement:
        discrete = self.discrete
        return Statement(
            equations=self._equations,
            is_half=True,
            outputs=discrete.functionals,
            groups=discrete.scope.groups(),
            identity=digest(self._solution_identity, self._typical_scales.reference),
            adjoints=len(self._adjoint_outputs),
            overhead=0.0,
        )

    def coefficients(self, inputs: Floats, wanted: Ints) -> Floats:
        return self.discrete.coefficients(inputs, wanted)

    def excerpt(self, wanted: Ints) -> Excerpt:
        return excerpt_of(self.discrete.scope.origins, wanted)

    def excerpt_function(self, excerpt: Excerpt) -> Callable[[Floats], Floats]:
        scope = new_scope(self.problem)
        slots = compile_excerpt(excerpt, scope)
        function = RowFunction(scope.program)
        return lambda inputs: function(inputs, slots)

    def states(self, inputs: Floats, with_adjoints: bool) -> Floats:
        if with_adjoints and self._adjoint_outputs:
            found = self._system.unknowns_and_adjoints(inputs, self._adjoint_outputs)
        else:
            found = self._system.unknowns(inputs)[:, None]
        for row, solution in zip(inputs, found, strict=True):
            self._solved(*self._split(row), solution[:1])
        return found

    def read(self, inputs: Floats, unknowns: Floats) -> Floats:
        return self._system.outputs_of(inputs, unknowns, has_level=False)

    def check_sample(self, mu: Point, sample: Floats) -> None:
        if cause := self._violation(mu, sample):
            raise ComputationError(_complaint(cause, describe_sample(self, mu, sample)))

    def _reducible(self) -> Reducible | None:
        return self if self._has_small_excerpts else None

    @property
    def _has_small_excerpts(self) -> bool:
        """The size of a place that moves is a sum over all its cells, also for a reduced model."""
        if self.problem.map is None:
            return True
        moving = self.discrete.assembly.layout.depth.moving.values()
        return sum(len(own) for parts in moving for _, own in parts) <= _MOST_MEASURED

    def _recipe(self) -> tuple[Callable[[Any], Any], Any]:
        return HeatModel, self.problem

    def _refine(self, statement: HeatProblem) -> HeatProblem:
        return refined_problem(statement)

    def extent(self) -> tuple[float, int, int]:
        mesh = self.mesh
        return mesh.measures(mesh.cells).sum(), len(mesh.cells), mesh.dimension

    def _outputs(self, mu: Point, z: Floats) -> Floats:
        return self._solved(mu, z, self._system.outputs(self._inputs(mu, z)))

    @lazy
    def layout(self) -> Layout:
        return lay_out(self.problem)

    @lazy
    def _typical_scales(self) -> Scales:
        return self.scales(self.parameters.centre(), self.random.median())

    @lazy
    @single_threaded()
    def discrete(self) -> Discrete:
        return Discrete(self.problem, self.layout, self._typical_scales)

    @lazy
    def _equations(self) -> Equations:
        return self.discrete.assembly.equations()

    @lazy
    @single_threaded()
    def _system(self) -> BatchedSystem:
        discrete, typical = self.discrete, self._inputs(*self._typical_sample())[0]
        program, outputs = discrete.scope.program, discrete.functionals
        return BatchedSystem(program, self._equations, outputs, typical, self.problem.solver)

    @lazy
    def _adjoint_outputs(self) -> list[Functional]:
        linear = [each for each in self.discrete.functionals if isinstance(each, Functional)]
        return linear if self._system.is_direct and len(linear) <= _MOST_ADJOINTS else []

    @lazy
    def _solution_identity(self) -> str:
        return solution_identity(self.problem, self.layout, self.problem.solver != "cg")

    @lazy
    def _former_solution_identity(self) -> str | None:
        is_auto = self.problem.solver == "auto"
        return solution_identity(self.problem, self.layout, False) if is_auto else None

    def _violation(self, mu: Point, sample: Floats) -> str | None:
        return first_violation(self.problem, self.layout, {**mu, **self.random.by_name(sample)})

    def _solved(self, mu: Point, z: Floats, results: Floats) -> Floats:
        def complaint(described: str, sample: Floats) -> str:
            cause = self._violation(mu, sample) or (
                "the solver failed: h is zero all over a piece with no fixed temperature, the "
                'contrast is extreme, or CG did not converge (try solver = "direct" under [mesh])'
            )
            return _complaint(cause, described)

        return self._require_finite(mu, z, results, complaint)


def _complaint(cause: str, described: str) -> str:
    return (
        f"{cause}, for {described}. Narrow the ranges or the laws "
        "(a lognormal stays positive), or change the expression."
    )


class _Temperatures(Model):
    """The same problem, with the temperature at each point of the mesh as an output."""

    threaded = True

    def __init__(self, model: HeatModel) -> None:
        self._model, self.parameters, self.random = model, model.parameters, model.random
        self.outputs = [f"T[{k}]" for k in range(model.unknowns)]
        self.identity = model._solution_identity
        self.former_identity = model._former_solution_identity
        self.batch_size = 2 ** int(np.clip(np.log2(2**21 / model.unknowns), 3, 10))

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        return self._model.temperatures(mu, z)
