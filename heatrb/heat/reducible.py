"""A heat model as the equations that a Galerkin surrogate projects."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, ndtri

from heatrb.common.arrays import Floats, Ints
from heatrb.common.digest import digest
from heatrb.common.errors import ComputationError
from heatrb.common.lazy import lazy
from heatrb.common.ledger import count_solves
from heatrb.expressions.excerpt import (
    as_node,
    compile_excerpt,
    excerpt_of,
    nodes_read,
    with_short_sums,
)
from heatrb.expressions.lowering import Origin
from heatrb.expressions.sampled_scattering import radiosity_slots, with_sampled_scattering
from heatrb.expressions.tree import CLOCK, lumps_in
from heatrb.heat.blocks import Fixed
from heatrb.heat.discretisation import new_scope
from heatrb.heat.enthalpy import enthalpy
from heatrb.heat.failures import explain_violation
from heatrb.heat.sites import sites_of
from heatrb.heat.terms.sensor import Sensor
from heatrb.kernels.batches import SampleFunction
from heatrb.kernels.program import Program
from heatrb.model.parameters import Point
from heatrb.model.protocol import describe_sample
from heatrb.model.reducible import (
    AffineForm,
    Evolving,
    Excerpt,
    LoadShapes,
    Reducible,
    Shelf,
    Sites,
)
from heatrb.model.sampling import generator, sobol_points
from heatrb.solvers.evolving.evolution import Evolution, HistoryOutput, Logic
from heatrb.solvers.evolving.system import EvolvingSystem
from heatrb.solvers.outputs import Functional

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

_MOST_ADJOINTS = 3  # with more outputs, their adjoints would swell a reduced basis
_MOST_NONLINEAR_LUMPS = 500  # each keeps its own terms in a reduced model
_STATE_GUARDS = 2  # points for each condition on T, besides the sampled ones
_TRAINING_SAMPLES = 512  # for the size of a place that moves
_WIDENING = 1.5  # of the laws in those samples, so that the size is right in the tails too


class HeatEquations(Evolving):
    """The equations of a heat model, which are linear in its coefficients.

    If `is_tolerant`, a sample that is invalid anywhere gets NaN coefficients.
    """

    def __init__(self, model: "HeatModel", is_tolerant: bool = False) -> None:
        self._model, self._is_tolerant = model, is_tolerant

    def __reduce__(self) -> tuple[object, ...]:
        return HeatEquations, (self._model, self._is_tolerant)

    @property
    def evolving(self) -> Evolving | None:
        return self if self._model.is_evolving else None

    @property
    def has_feedback(self) -> bool:
        return self._model.problem.has_feedback

    @property
    def obstacle(self) -> str:
        problem = self._model.problem
        for term in problem.terms:
            if isinstance(term, Sensor) and term.is_extreme:
                return f"a value reads {term.key}, an extreme, which only the whole mesh shows"
        for block in self._model.weak_form.of(Fixed) if problem.lumps else ():
            if lumps_in(block.temperature):
                return f"{block.key} follows the solution"
        if len(problem.lumps) > _MOST_NONLINEAR_LUMPS and not problem.is_linear:
            return "a nonlinear network has no few terms that could stand for all"
        return ""

    @property
    def border_size(self) -> int:
        return len(self._model.problem.lumps.border)

    def derived(self, inputs: Floats, values: Floats) -> Floats:
        return self._model.plan.outputs(inputs, values)

    def affine_form(self) -> AffineForm:
        model = self._model
        # What is kept of a run includes its outputs.
        identity = model.identity if model.is_evolving else model.solution_identity
        return self.form()._replace(identity=digest(identity, model.typical_scales.reference))

    def form(self) -> AffineForm:
        model = self._model
        return AffineForm(
            equations=model.equations,
            is_symmetric=True,
            outputs=model.discretisation.functionals,
            groups=model.discretisation.scope.groups(),
            identity=None,
            adjoints=len(self._adjoint_outputs),
            overhead=0.0,
        )

    def coefficients(self, inputs: Floats, wanted: Ints) -> Floats:
        return self._model.discretisation.coefficients(inputs, wanted)

    def excerpt(self, wanted: Ints) -> Excerpt:
        return excerpt_of(self._origins, wanted)

    def excerpt_function(self, excerpt: Excerpt) -> Callable[[Floats], Floats]:
        scope = new_scope(self._model.problem)
        slots = compile_excerpt(excerpt, scope)
        function = SampleFunction(scope.program)
        if not self._is_tolerant:
            return lambda inputs: function(inputs, slots)
        # Any coefficient of the whole program is NaN for a sample that is invalid anywhere.
        first = np.zeros(1, dtype=int)
        return lambda inputs: function(inputs, slots) + 0 * self.coefficients(inputs, first)

    def states(self, inputs: Floats, with_adjoints: bool) -> Floats:
        count_solves(len(inputs))
        if with_adjoints and self._adjoint_outputs:
            found = self._model.batched.unknowns_and_adjoints(inputs, self._adjoint_outputs)
        else:
            found = self._model.batched.unknowns(inputs)[:, None]
        self._model.require_solved(inputs, found[:, 0])
        return found

    def read(self, inputs: Floats, unknowns: Floats) -> Floats:
        values = self._model.batched.outputs_of(inputs, unknowns, has_level=False)
        return self.derived(inputs, values)

    def check_sample(self, mu: Point, sample: Floats) -> None:
        model = self._model
        named, described = model.named_sample(mu, sample), describe_sample(model, mu, sample)
        if complaint := explain_violation(model.problem, model.weak_form, named, described):
            raise ComputationError(complaint)
        is_derived = any(each.value for each in model.problem.outputs.values())
        if self.has_feedback or is_derived:  # only a solve shows a runaway, or a division by zero
            model.evaluate(mu, sample[None])

    def tolerating(self) -> Reducible:
        return HeatEquations(self._model, is_tolerant=True)

    @property
    def times(self) -> Floats:
        return self._model.times

    @property
    def system(self) -> EvolvingSystem:
        return self._model.evolving

    @property
    def is_linear(self) -> bool:
        return self._model.is_linear

    @property
    def program(self) -> Program:
        return self._model.discretisation.scope.program

    @property
    def shelf(self) -> Shelf:
        return self._model.shelf

    def evolution(self) -> tuple[Evolution, Sequence[HistoryOutput]]:
        return self._model.discretisation.evolution, self._model.discretisation.readings

    def sites(self) -> Sites:
        return sites_of(self._model.discretisation.assembly)

    def load_shapes(self) -> LoadShapes | None:
        return self._model.load_shapes

    def states_along(self, row: Floats, stored: Floats, stops: Ints) -> Floats:
        model, at_start = self._model, np.append(row, np.zeros(len(CLOCK)))
        solutions, level = (
            stored.reshape(len(self.times), -1, model.unknowns),
            model.equations.level,
        )
        return np.asarray(
            solutions[stops, 0] - self.coefficients(at_start[None], level.slots) @ level.weights
        )

    def watched_slots(self) -> Ints:
        return radiosity_slots(self._origins)

    def state_excerpt(
        self, wanted: Ints, watched: Floats, tolerance: float
    ) -> tuple[Excerpt, Ints]:
        discretisation = self._model.discretisation
        unknowns = discretisation.assembly.unknowns
        origins = with_sampled_scattering(self._origins, watched, tolerance)
        found = excerpt_of(origins, wanted, _STATE_GUARDS, range(unknowns[0], unknowns[-1] + 1))
        found |= {
            "capacities": discretisation.capacities,
            "reference": discretisation.assembly.reference,
        }
        return found, np.array(sorted(nodes_read(found)), dtype=int)

    def compiler(
        self,
    ) -> tuple[Program, Callable[[Excerpt, Mapping[int, int] | None], Ints], Logic]:
        scope, lumps = new_scope(self._model.problem), self._model.problem.lumps
        places = np.full(lumps.size, -1)
        places[lumps.border] = np.arange(len(lumps.border))
        logic = self._model.plan.logic(scope, places)
        return scope.program, lambda excerpt, state: compile_excerpt(excerpt, scope, state), logic

    def curves(self, excerpt: Excerpt) -> list[Callable[[Floats], Floats]]:
        curve = partial(enthalpy, self._model.problem, reference=as_node(excerpt["reference"]))
        return [curve(as_node(each)) for each in excerpt["capacities"]]

    def require_solved(self, inputs: Floats, values: Floats) -> Floats:
        return self._model.require_solved(inputs, values)

    def noting_unreached(self, values: Floats) -> Floats:
        return self._model.noting_unreached(values)

    @lazy
    def _adjoint_outputs(self) -> list[Functional]:
        model = self._model
        if model.is_evolving or not model.batched.is_direct:
            return []
        linear = [each for each in model.discretisation.functionals if isinstance(each, Functional)]
        return linear if len(linear) <= _MOST_ADJOINTS else []

    @lazy
    def _origins(self) -> Sequence[Origin]:
        """The recipe of each coefficient, with a moving place's size as a short sum."""
        model, scope = self._model, self._model.discretisation.scope
        if model.problem.map is None:
            return scope.origins
        space, count = model.parameters, len(model.parameters)
        cube = sobol_points(count + model.random.size, _TRAINING_SAMPLES, generator(0, "sizes"))
        rows = np.zeros((len(cube), len(scope.program.inputs)))  # a clock stays at 0
        rows[:, :count] = [list(space.at(each[:count]).values()) for each in cube]
        levels = ndtr(_WIDENING * ndtri(cube[:, count:]))
        rows[:, count : cube.shape[1]] = model.random.from_cube(levels)
        return with_short_sums(scope.origins, lambda slots: self.coefficients(rows, slots))
