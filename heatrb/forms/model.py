"""A linear PDE, written as scikit-fem forms, as a `Model`."""

import functools
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from typing import Any

import numpy as np
import skfem

from heatrb.common.arrays import Floats
from heatrb.common.blas import single_threaded
from heatrb.common.digest import digest
from heatrb.common.errors import HeatrbError, InputError, located
from heatrb.common.lazy import lazy
from heatrb.common.ledger import count_solves
from heatrb.common.schema import checked
from heatrb.forms.coefficients import Coefficients
from heatrb.forms.course import FormCourse, Stepping, TimeTable
from heatrb.forms.fields import FormFields
from heatrb.forms.history import FormHistories
from heatrb.forms.outputs import Output, OutputReader
from heatrb.forms.parts import Fixed, Part, fixed_parts, form_part, nodal_part
from heatrb.forms.random_fields import FieldWeights, Modes, Realisation, placed
from heatrb.forms.reducible import FormEquations
from heatrb.forms.space import FunctionSpace
from heatrb.forms.system import System
from heatrb.forms.terms import TIME, Form, Sample, Term, Time, as_terms, check_value
from heatrb.mesh.skfem_curves import has_faceted_curves
from heatrb.mesh.skfem_refinement import refined_mesh
from heatrb.model.abilities import Hierarchy
from heatrb.model.checks import require_interface
from heatrb.model.discretised import DiscretisedModel, Extent, fitting_batch_size
from heatrb.model.function import declare
from heatrb.model.inputs import Correlation, Law
from heatrb.model.parameters import Point, Ranges, split_point, with_point
from heatrb.model.protocol import failure
from heatrb.model.traits import Storage, Traits
from heatrb.solvers.general import GeneralSystem

_DISCRETISATION = "forms, 1"  # part of every key: raise it when a fix changes values
_RESERVED = ("x", "u", "basis")
# Rough work in the batched solver's multiplications.
_WORK_PER_CALL = 1e4  # of one of the user's weights
_WORK_PER_NUMBER = 1e3  # of an entry that Python assembles or reads for each sample

_NOT_FINITE = (
    "a form, weight or fixed value is not finite at {}. "
    "Mend it there, or narrow the ranges or the laws."
)
_NO_OUTPUT = "an output is not finite at {}. Mend it there, or narrow the ranges or the laws."
_SINGULAR = (
    "the matrix is singular at {}. Fix the solution on enough of the boundary to stop it from "
    "shifting or turning freely, and keep coefficients away from zero."
)
_FACETED = (
    "its flat facets seem to stand for a curve, which a form model's refinement does not follow. "
    "Compare the answer with that of a mesh which has more nodes on the curve."
)


class FormModel(DiscretisedModel):
    """A linear PDE, written as scikit-fem forms, as a model.

    For each sample it finds u with a(u, v) = l(v) for all test functions v, where a is the sum of
    the bilinear terms and l that of the linear ones. Your forms and functions read the parameters
    and random inputs as ``w.name``, one sample at a time. The names "x", "u" and "basis" are
    reserved.

    Parameters
    ----------
    mesh : skfem.Mesh
        The mesh, with the named subdomains and boundaries that the terms refer to.
    element : skfem.Element
        The finite element, such as ``skfem.ElementTriP1()``.
    terms : sequence of forms or Term
        The bilinear and linear forms. Wrap one in a `Term` to give it a weight or a place.
    parameters : dict, optional
        The range of each design parameter, as ``(low, high)`` or ``(low, high, "log")``.
    random : dict, optional
        The law of each random input, as a frozen `scipy.stats` distribution or a `RandomField`.
    outputs : dict
        The definition of each output by its name. It is a linear form (the cheapest kind), a
        functional of ``w.u``, a `Term` of either, or a list of those to sum. It may also be a
        function of `w`, with the solution vector in ``w.u`` and its basis in ``w.basis``.
    fixed : dict, optional
        The Dirichlet conditions, from the name of a boundary to the value there. A value is a
        number, the name of a parameter or random input, or a function of `w`, with the places of
        the unknowns in ``w.x``. A key such as ``("left", "u^1")`` fixes one component. Later
        entries override earlier ones.
    correlation : dict, optional
        Correlations between random inputs, such as ``{("a", "b"): 0.7}``. See `RandomInputs`.
    intorder : int, optional
        The order of the quadrature. By default scikit-fem chooses it for the element.
    identity : str, optional
        Any text that you change whenever the terms, fixed values or outputs change. Without it,
        solves are neither stored nor reused. The mesh and the element are added to it.
    storage : sequence of forms or Term, optional
        The bilinear forms whose sum is m, for the problem d/dt m(u, v) + a(u, v) = l(v). Both m and
        a must then be symmetric. Other terms and fixed values may read the time as ``w.t``.
    time : dict, optional
        With `storage`: the `end` of the run, at which the outputs are read, and the `initial`
        solution, as a fixed value is given or as "steady". The steps meet the tolerance, unless
        `steps` gives their number.

    Attributes
    ----------
    mesh : skfem.Mesh
        The mesh that was given.
    basis : skfem.CellBasis
        The finite element basis in which `solve` gives the solutions.
    is_batched : bool
        Whether the central sample takes the fast, batched Cholesky solver. A sample whose matrix
        is not symmetric positive definite takes sparse LU.

    Raises
    ------
    InputError
        If the arguments do not fit together, there is no bilinear form, or a term or fixed value
        fails at the centre of the ranges and laws.

    Examples
    --------
    The solution of -k u'' = load with u(0) = u(1) = 0 peaks at load / (8 k).

    >>> import skfem
    >>> from scipy import stats
    >>> import heatrb
    >>> diffusion = skfem.BilinearForm(lambda u, v, w: u.grad[0] * v.grad[0])
    >>> source = skfem.LinearForm(lambda v, w: v)
    >>> rod = heatrb.FormModel(
    ...     skfem.MeshLine().refined(3),
    ...     skfem.ElementLineP1(),
    ...     [heatrb.Term(diffusion, "k"), heatrb.Term(source, "load")],
    ...     parameters={"load": (1, 10)},
    ...     random={"k": stats.uniform(1, 2)},
    ...     fixed={"all": 0},
    ...     outputs={"peak": lambda w: w.u.max()},
    ... )
    >>> rod.evaluate({"load": 8}, [[2.0]]).round(6).tolist()
    [[0.5]]
    """

    @single_threaded()
    def __init__(
        self,
        mesh: Any,
        element: Any,
        terms: Sequence[Form | Term],
        parameters: Ranges | None = None,
        random: Mapping[str, Law] | None = None,
        *,
        outputs: Mapping[str, Output],
        fixed: Fixed | None = None,
        correlation: Correlation | None = None,
        intorder: int | None = None,
        identity: str | None = None,
        storage: Sequence[Form | Term] | None = None,
        time: Mapping[str, Any] | None = None,
        _stepping: Stepping = Stepping(),  # noqa: B008  a tuple cannot change
    ) -> None:
        if (storage is None) != (time is None):
            raise InputError(
                'storage and time go together. Give both, as in time={"end": 1, "initial": 0}.'
            )
        self._time = None if time is None else checked(TimeTable, time, "time")
        self._space = space = FunctionSpace(mesh, element, intorder)
        laws = placed(random, mesh.doflocs)
        self.parameters, self.random = declare(parameters, laws, correlation)
        self._modes = {
            name: Modes(law.field)
            for name, law in self.random.items()
            if isinstance(law, FieldWeights)
        }
        for name in (*_RESERVED, *([TIME] if time else [])):
            if name in self.parameters or name in self.random:
                raise InputError(f"w.{name} has its own meaning in forms. Rename '{name}'.")
        if not (isinstance(outputs, Mapping) and outputs):
            raise InputError('outputs: name at least one, as in {"total": skfem.LinearForm(...)}.')
        self.outputs, listed = tuple(outputs), as_terms(terms)
        if self._time:
            self._histories = FormHistories(self, self._time, _stepping, list(outputs))
            self.outputs = tuple(self._histories.readings)
        self._identity_without_steps: str | None = None
        require_interface(self)
        self.mesh, self.basis = mesh, space.basis
        self._on_mesh = functools.partial(
            FormModel,
            element=element,
            terms=listed,
            parameters=self.parameters,
            random=self.random,
            outputs=dict(outputs),
            fixed=fixed,
            intorder=intorder,
            identity=identity,
            storage=storage,
            time=time,
            _stepping=_stepping,
        )
        if identity is not None:
            names = [*self.parameters], [*self.random], self.outputs
            fields = [astuple(each.field) for each in self._modes.values()]
            self._identity_without_steps = digest(
                _DISCRETISATION, identity, space.identity(), names, *fields
            )

        [typical] = self._samples(*self._typical_sample())
        self._system = system = self._assemble(listed, fixed or {}, storage, typical)
        self._solver = GeneralSystem(system.equations, system.width, system.affine_terms)
        self._readings = []
        for name, output in outputs.items():
            with _setting_up(f"outputs['{name}']"):
                self._readings.append(OutputReader(space, output, typical))
        self._coefficients = Coefficients(system, self._readings)
        with np.errstate(all="ignore"):
            self._typical = system.coefficients([typical])
        if self._time:
            self._course = FormCourse(self)
            self._course.require_symmetry()

    @lazy
    def identity(self) -> str | None:  # type: ignore[override]
        """The name of the stored solves, which in time holds the steps too."""
        own = self._identity_without_steps
        return digest(own, self._histories.grid.times) if own and self._time else own

    @property
    def unknowns(self) -> int:
        """The number of degrees of freedom, including the fixed ones."""
        return self._space.size

    @property
    def cost(self) -> float:
        """A rough count of the multiplications in one solve, by which meshes are compared."""
        if self._time:
            times, is_timed = self._histories.grid.times, self._coefficients.uses_time.any()
            return self._course.system.cost(times) + self._cost_in_python * (
                1 + is_timed * len(times)
            )
        return self._cost_in_solver + self._cost_in_python

    @property
    def mesh_width(self) -> float:
        """The side of a square or cube with the measure of the average cell."""
        return self._extent.width

    # These three take a solve, so they wait until they are needed. A stored surrogate needs none.
    @lazy
    @single_threaded()
    def is_batched(self) -> bool:
        """Whether a typical sample goes through the batched solver, and not through sparse LU."""
        if self._time:
            return True
        count_solves(1)
        with np.errstate(all="ignore"):
            return bool(np.isfinite(self._solver.by_cholesky(self._typical)).all())

    @lazy
    def batch_size(self) -> int:  # type: ignore[override]
        """The most samples in one call of `evaluate`."""
        return fitting_batch_size(self.cost, 1024)

    @lazy
    def threaded(self) -> bool:  # type: ignore[override]
        """Whether the batched solver, which releases the GIL, has most of the work."""
        if self._time:
            return not (self._is_left_to_python or self._coefficients.uses_time.any())
        has_most = self._cost_in_solver > 4 * self._cost_in_python
        return self.is_batched and not self._is_left_to_python and has_most

    def solve(self, mu: Point, z: Floats) -> Floats:
        """Compute whole solutions at one parameter point, for a batch of samples.

        Parameters
        ----------
        mu : dict of str to float
            A value for every parameter.
        z : array_like of shape (samples, inputs)
            The values of the random inputs, with the columns in declared order.

        Returns
        -------
        ndarray of shape (samples, unknowns)
            The coefficients of each solution in `basis`; in time, at the end.

        Raises
        ------
        InputError
            If `mu` or `z` does not match the declared parameters and inputs.
        ComputationError
            If a sample's matrix is singular, or one of its forms or weights is not finite.
        """
        mu, z = self._checked_arguments(mu, z)
        if self._time:
            last = np.array([len(self._histories.grid.times) - 1])
            return self._histories.solutions(with_point(mu, z), last)[:, 0]
        with single_threaded(), np.errstate(all="ignore"):
            return self._solutions(mu, z, self._samples(mu, z))

    def refined(self) -> "FormModel":
        """Return a new model of the same problem and outputs, on a mesh of half the width."""
        return self._with_same_steps(refined_mesh(self.mesh))

    @property
    def _with_same_steps(self) -> Callable[[Any], "FormModel"]:
        """The maker of this model on a mesh."""
        if not self._time:
            return self._on_mesh
        stepping = self._histories.stepping._replace(grid=self._histories.grid)
        return functools.partial(self._on_mesh, _stepping=stepping)

    def _with_stepping(self, stepping: Stepping) -> "FormModel":
        return self._on_mesh(self.mesh, _stepping=stepping)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker sets the model up again, but need not repeat the solve behind `is_batched`."""
        known = {name: value for name, value in vars(self).items() if name == "is_batched"}
        return self._with_same_steps, (self.mesh,), known

    def _traits(self) -> Traits:
        return Traits(
            cost=lambda: self.cost,
            system=self._course if self._time else self._equations,
            fields=self._fields,
            history=self._histories if self._time else None,
            levels=_FormHierarchy(self),
            storage=Storage(unknowns=lambda: self.unknowns),
        )

    @property
    def _equations(self) -> FormEquations:
        return FormEquations(self)

    @property
    def _fields(self) -> FormFields:
        return FormFields(self, self._equations)

    @property
    def _extent(self) -> Extent:
        return Extent(self.basis.dx.sum(), self.mesh.nelements, self.mesh.dim())

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        mu, z = self._checked_arguments(mu, z)
        values = np.empty((len(z), len(self.outputs)))
        for start in range(0, len(z), self.batch_size):
            block = slice(start, start + self.batch_size)
            values[block] = self._named_outputs(mu, z[block])
        return values

    def _assemble(
        self,
        terms: list[Term],
        fixed: Fixed,
        storage: Sequence[Form | Term] | None,
        typical: Sample,
    ) -> System:
        """Assemble the terms and the Dirichlet conditions into a `System`."""
        matrix: list[Part] = []
        load: list[Part] = []
        for number, term in enumerate(terms):
            with _setting_up(f"terms[{number}]"):
                if isinstance(term.form, skfem.Functional):
                    raise InputError("a Functional has no test function. Move it to the outputs.")
                part = form_part(self._space, term, typical)
                part.coefficients([typical])
            (matrix if isinstance(term.form, skfem.BilinearForm) else load).append(part)
        if not matrix:
            raise InputError("terms: there is no skfem.BilinearForm among them. Add the operator.")
        with _setting_up("fixed"):
            given = fixed_parts(self._space, fixed, typical)
        stored = [] if storage is None else _storage_parts(self._space, as_terms(storage), typical)
        initial = []
        if self._time and not (isinstance(start := self._time.initial, str) and start == "steady"):
            with _setting_up("time['initial']"):
                check_value(start)
                initial.append(nodal_part(self._space, np.arange(self.unknowns), start, typical))
        groups = {"matrix": matrix, "load": load, "given": given}
        return System(self.unknowns, **groups, storage=stored, initial=initial)

    @lazy
    def _is_left_to_python(self) -> bool:
        return self._cost_in_python > _WORK_PER_CALL * len(self._system.parts)

    @lazy
    def _cost_in_python(self) -> float:
        parts = self._system.parts
        numbers = sum(part.width for part in parts if not part.is_constant)
        numbers += sum(self.unknowns for reading in self._readings if not reading.is_batched)
        return _WORK_PER_CALL * len(parts) + _WORK_PER_NUMBER * numbers

    @lazy
    def _cost_in_solver(self) -> float:
        return self._solver.cost(self.is_batched)

    def _samples(self, mu: Point, z: Floats) -> list[Sample]:
        """Each sample's parameters and random inputs by name, as forms read them."""
        inputs = self.random.by_name(z).items()
        columns = {name: part.tolist() if part.ndim == 1 else list(part) for name, part in inputs}
        for name, modes in self._modes.items():
            columns[name] = [Realisation(modes, weights) for weights in columns[name]]
        mu = {**mu, TIME: Time(0)} if self._time else mu
        return [{**mu, **{name: columns[name][k] for name in columns}} for k in range(len(z))]

    def _named_outputs(self, mu: Point, z: Floats) -> Floats:
        """The outputs, or an error that names the sample on which the user's code raised."""
        try:
            return self._read(mu, z)
        except HeatrbError:
            raise
        except Exception as error:
            if len(z) > 1:
                for half in np.array_split(z, 2):
                    self._named_outputs(mu, half)
            raise failure(self, mu, z, error) from error

    def _read(self, mu: Point, z: Floats) -> Floats:
        if self._time:
            return self._histories.outputs(with_point(mu, z))
        samples = self._samples(mu, z)
        with single_threaded(), np.errstate(all="ignore"):  # a NaN is reported with its sample
            solutions = self._solutions(mu, z, samples)
            return np.column_stack([reading(samples, solutions) for reading in self._readings])

    def _checked_coefficients(self, mu: Point, z: Floats, samples: list[Sample]) -> Floats:
        found = self._system.coefficients(samples)
        return self._require_finite(mu, z, found, _NOT_FINITE)

    def _solutions(self, mu: Point, z: Floats, samples: list[Sample]) -> Floats:
        count_solves(0)  # none, if a coefficient is at fault
        coefficients = self._checked_coefficients(mu, z, samples)
        count_solves(len(z))
        return self._require_regular(mu, z, self._solver.solutions(coefficients))

    def _require_regular(self, mu: Point, z: Floats, solutions: Floats) -> Floats:
        return self._require_finite(mu, z, solutions, _SINGULAR)

    def _require_finite_outputs(self, rows: Floats, values: Floats) -> Floats:
        for row, own in zip(rows, values, strict=True):
            self._require_finite(*split_point(self.parameters, row), own[None], _NO_OUTPUT)
        return values


def _storage_parts(space: FunctionSpace, terms: list[Term], typical: Sample) -> list[Part]:
    with _setting_up("storage"):
        if not terms or not all(isinstance(term.form, skfem.BilinearForm) for term in terms):
            raise InputError("give bilinear forms, such as that of the mass, u * v.")
        parts = [form_part(space, term, typical) for term in terms]
        if any(part.uses_time for part in parts):
            raise InputError("it cannot use the time. Move what changes into the other terms.")
    return parts


class _FormHierarchy(Hierarchy):
    """Uniform refinement of a form model's mesh."""

    def __init__(self, model: FormModel) -> None:
        self._model = model

    @property
    def unknowns(self) -> int:
        return self._model.unknowns

    @property
    def mesh_width(self) -> float:
        return self._model.mesh_width

    @property
    def order(self) -> float:
        return 2.0 * self._model._space.degree

    def refined(self) -> FormModel:
        return self._model.refined()

    def sharper_cost(self) -> tuple[float, float]:
        return self._model._extent.sharper_cost(self._model.cost)

    def doubts(self, rows: Floats) -> list[str]:
        return [_FACETED] if has_faceted_curves(self._model.mesh) else []


@contextmanager
def _setting_up(where: str) -> Iterator[None]:
    """Turn an error in the user's code, which first runs here, into an `InputError`."""
    try:
        no_complex = warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning)
        with located(where), np.errstate(all="ignore"), no_complex:
            yield
    except HeatrbError:
        raise
    except Exception as error:
        raise InputError(
            f"{where} fails at the centre of the ranges and laws: {type(error).__name__}: {error}"
        ) from error
