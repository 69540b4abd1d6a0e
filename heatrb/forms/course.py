"""A form model in time: its span, its stepping system, and its equations for projection."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.common.lazy import lazy
from heatrb.common.limits import MAX_STEPS
from heatrb.common.schema import Count, Positive, Schema
from heatrb.forms.reducible import FormEquations
from heatrb.forms.supply import PythonSupply
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear, Phase, Program
from heatrb.model.abilities import TimeGrid
from heatrb.model.parameters import split_point
from heatrb.model.reducible import AffineForm, Evolving, Excerpt, LoadShapes, Reducible, Shelf
from heatrb.model.trials import trial_samples
from heatrb.solvers.equations import Equations
from heatrb.solvers.evolving.evolution import Evolution, HistoryOutput, Logic
from heatrb.solvers.evolving.system import EvolvingSystem
from heatrb.solvers.outputs import Extremum, Functional

if TYPE_CHECKING:
    from heatrb.forms.model import FormModel

_UNSOLVED = (
    "the run fails at {}. Check that all forms and weights are finite there, and that the storage "
    "and the matrix are positive definite."
)


class TimeTable(Schema):
    """The argument `time` of a form model."""

    end: Positive
    initial: Any
    steps: Annotated[Count, Field(le=MAX_STEPS)] | None = None


class Stepping(NamedTuple):
    """How a form model's steps are chosen, and when its outputs are read."""

    rtol: float = 1e-3
    atol: float = 0.0
    grid: TimeGrid | None = None
    # By name, an output of the user's and its time. None is the end; by default, all of them there.
    readings: Mapping[str, tuple[str, float | None]] | None = None


class _Compiled(NamedTuple):
    program: Program
    slots: Ints  # of each coefficient
    evolution: Evolution
    probes: list[Functional | Extremum]


class FormCourse(Evolving):
    """The equations d/dt (M u) + A u = b of a form model. Both matrices must be symmetric."""

    is_linear, border_size = True, 0

    def __init__(self, model: "FormModel", is_tolerant: bool = False) -> None:
        self._model, self._equations = model, FormEquations(model, is_tolerant)
        self._is_tolerant = is_tolerant

    def __reduce__(self) -> tuple[Any, ...]:
        return FormCourse, (self._model, self._is_tolerant)

    @property
    def evolving(self) -> Evolving:
        return self

    @property
    def obstacle(self) -> str:
        return "" if self._model._coefficients.functionals else "an output is no linear form"

    @property
    def times(self) -> Floats:
        return self._model._histories.grid.times

    @property
    def program(self) -> Program:
        return self._compiled.program

    @property
    def shelf(self) -> Shelf:
        return self._model._histories.shelf

    @lazy
    def system(self) -> EvolvingSystem:
        model, (program, _, evolution, probes) = self._model, self._compiled
        typical = np.append(list(model.parameters.centre().values()), model.random.median())
        return EvolvingSystem(program, evolution, probes, self.evolution()[1], typical)

    def evolution(self) -> tuple[Evolution, Sequence[HistoryOutput]]:
        """Without linear outputs, the solution's two extremes choose the steps."""
        readings = [HistoryOutput(0), HistoryOutput(1)]
        if not self.obstacle:
            listed = self._model._histories.readings.values()
            readings = [HistoryOutput(k, time=np.inf if t is None else t) for k, t in listed]
        return self._compiled.evolution, readings

    def form(self) -> AffineForm:
        _, slots, evolution, probes = self._compiled
        starts = self._model._coefficients.starts[:-1]
        groups = np.sort(slots[starts[starts < len(slots)]])
        return AffineForm(evolution.equations, True, probes, groups, None, 0, 0.0)

    def affine_form(self) -> AffineForm:
        return self.form()

    def coefficients(self, inputs: Floats, wanted: Ints) -> Floats:
        return self._computed(inputs, self._numbers(wanted))

    def excerpt(self, wanted: Ints) -> Excerpt:
        return {"coefficients": self._numbers(wanted).tolist()}

    def excerpt_function(self, excerpt: Excerpt) -> Callable[[Floats], Floats]:
        return lambda inputs: self._computed(inputs, np.array(excerpt["coefficients"], dtype=int))

    def compiler(
        self,
    ) -> tuple[Program, Callable[[Excerpt, Mapping[int, int] | None], Ints], Logic]:
        program, supply = self._new_program()

        def compiled(excerpt: Excerpt, _: object) -> Ints:
            return supply.slots_for(np.array(excerpt["coefficients"], dtype=int))

        return program, compiled, Logic(supply=supply)

    def load_shapes(self) -> LoadShapes | None:
        system, slots = self._model._system, self._compiled.slots
        if any(part.uses_time and not part.is_constant for part in system.parts):
            return None
        loads, fixed, initial = (
            [
                own._replace(
                    slots=np.full(len(own.slots), ONE) if is_constant else slots[own.slots]
                )
                for own, is_constant in system.shapes[name]
            ]
            for name in ("load", "given", "initial")
        )

        def coefficients(row: Floats) -> Floats:
            found = np.ones(slots.max() + 1)
            found[slots] = self._computed(row[None], np.arange(len(slots)))[0]
            return found if np.isfinite(found).all() else found * np.nan

        return LoadShapes(loads, fixed, initial, coefficients)

    def states_along(self, row: Floats, stored: Floats, stops: Ints) -> Floats:
        return stored.reshape(len(self.times), -1)[stops]

    def states(self, inputs: Floats, with_adjoints: bool) -> Floats:
        histories = self._model._histories
        return histories.solutions(inputs, np.array([len(self.times) - 1]))

    def read(self, inputs: Floats, unknowns: Floats) -> Floats:
        return self._equations.read(inputs, unknowns)

    def check_sample(self, mu: Any, sample: Floats) -> None:
        self._equations.check_sample(mu, sample)

    def tolerating(self) -> Reducible:
        return FormCourse(self._model, is_tolerant=True)

    def require_solved(self, inputs: Floats, values: Floats) -> Floats:
        model, flat = self._model, values.reshape(len(values), -1)
        for k in np.flatnonzero(~np.isfinite(flat).all(axis=1))[:1]:
            mu, z = split_point(model.parameters, inputs[k])
            self.check_sample(mu, z[0])
            model._require_finite(mu, z, flat[k : k + 1], _UNSOLVED)
        return values

    def noting_unreached(self, values: Floats) -> Floats:
        return values

    def require_symmetry(self) -> None:
        """Refuse matrices that are not symmetric on the trial samples."""
        system, size = self._model._system, self._model.unknowns
        rows = np.pad(np.vstack(trial_samples(self._model)), ((0, 0), (0, 3)))
        rows[:, -3] = np.linspace(0, self._model._histories.end, len(rows))
        values = np.nan_to_num(
            FormCourse(self._model, True)._computed(rows, np.arange(system.width))
        )
        for name, whole in (("terms", system.equations.matrix), ("storage", system.capacity)):
            i, j = np.divmod(whole.rows, size)
            mirrored = Linear(j * size + i, whole.slots, -whole.weights)
            own, skew = (each.compact()[1] for each in (whole, Linear.total([whole, mirrored])))
            sizes = [abs(k @ values[:, : k.shape[1]].T).max(initial=0) for k in (own, skew)]
            if sizes[1] > 1e-10 * sizes[0]:
                raise InputError(
                    f"{name}: their matrix is not symmetric, as with advection, and the steps in "
                    "time need one that is. Step such a problem in a FunctionModel."
                )

    def _computed(self, inputs: Floats, numbers: Ints) -> Floats:
        found = np.ones((len(inputs), len(numbers)))
        found[:, numbers >= 0] = self._equations.coefficients(inputs, numbers[numbers >= 0])
        return found

    def _numbers(self, slots: Ints) -> Ints:
        """The coefficient in each slot, or -1 for the constant 1."""
        numbers = np.full(self._compiled.slots.max() + 1, -1)
        numbers[self._compiled.slots] = np.arange(len(self._compiled.slots))
        return numbers[slots]

    def _new_program(self) -> tuple[Program, PythonSupply]:
        model = self._model
        program = Program(len(model.parameters) + model.random.size + 3)
        program.mark(program.inputs[-3:], Phase.TIME)
        return program, PythonSupply(program, self._computed, model._coefficients.uses_time)

    @lazy
    def _compiled(self) -> _Compiled:
        system, coefficients, size = (
            self._model._system,
            self._model._coefficients,
            self._model.unknowns,
        )
        program, supply = self._new_program()
        slots, whole = supply.slots_for(np.arange(coefficients.starts[-1])), system.equations

        def placed(linear: Linear, is_matrix: bool = False) -> Linear:
            is_listed = (linear.rows // size >= linear.rows % size) | (not is_matrix)
            return Linear.of(linear.rows, slots[linear.slots], linear.weights * is_listed)

        parts = (
            placed(whole.matrix, True),
            placed(whole.load),
            whole.fixed,
            placed(whole.fixed_values),
        )
        evolution = Evolution(
            Equations(size, *parts[:2], np.sort(parts[2]), parts[3]),
            program.mark(program.allocate(size), Phase.STATE),
            int(program.inputs[-3]),
            capacity=placed(system.capacity, True),
            initial=None if system.initial is None else placed(system.initial),
            logic=Logic(supply=supply),
        )
        probes: list[Functional | Extremum] = [
            Functional(placed(each.weights)) for each in coefficients.functionals or ()
        ]
        extremes = [Extremum(np.arange(size), is_least=each) for each in (False, True)]
        return _Compiled(program, slots, evolution, probes or [*extremes])
