"""A form model's whole solutions: as they are stored, and at the vertices of its mesh."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.common.errors import ComputationError
from heatrb.common.fingerprint import fingerprint
from heatrb.expressions.fields import variance_kept
from heatrb.kernels.program import Linear
from heatrb.mesh.mesh import Mesh
from heatrb.model.abilities import Fields
from heatrb.model.parameters import with_point
from heatrb.model.protocol import Model
from heatrb.model.sampling import generator, sobol_points
from heatrb.model.solutions import SolutionModel
from heatrb.model.traits import Storage
from heatrb.solvers.residuals import require_solution

if TYPE_CHECKING:
    from heatrb.forms.model import FormModel
    from heatrb.forms.reducible import FormEquations

_PROBES = 8  # samples whose coefficients stand for the weights and forms in an identity


class FormFields(Fields):
    """A form model's whole solutions, for the store, for maps and for pictures."""

    quantity = "solution"

    def __init__(self, model: "FormModel", equations: "FormEquations") -> None:
        self._model, self._equations = model, equations

    @property
    def mesh(self) -> Mesh:
        return self._model._space.vertices.mesh

    @property
    def components(self) -> Sequence[str]:
        return self._model._space.vertices.components

    @property
    def stored(self) -> Model:
        storage = Storage(has_named_outputs=False)
        model, identity = self._model, self.equations_identity()
        if model._time is None:
            return SolutionModel(model, _solutions, range(model.unknowns), identity, storage)
        times = model._histories.grid.times
        size, identity = len(times) * model.unknowns, digest(identity, model.identity, times)
        return SolutionModel(model, _trajectories, range(size), identity, storage)

    def outputs_of(self, rows: Floats, stored: Floats) -> Floats:
        """Read the outputs off stored solutions.

        The identity rests on a few samples, so each solution is held against its equations.
        """
        system = self._model._system
        if self._model._time:
            histories = self._model._histories
            stops, numbers = histories.asked_stops()
            solutions = stored.reshape(len(rows), -1, self._model.unknowns)[:, stops]
            return histories.read(rows, stops, solutions)[:, np.arange(len(stops)), numbers]
        for row, solution in zip(rows, stored, strict=True):
            (coefficients,) = self._equations.coefficients(row[None], np.arange(system.width))
            require_solution(system.equations, coefficients, solution, is_symmetric=False)
        values = self._equations.read(rows, stored)
        return self._model._require_finite_outputs(rows, values)

    @property
    def nodal(self) -> Model:
        values = range(self._model._space.vertices.matrix.shape[0])
        return SolutionModel(self._model, _at_vertices, values, None, Storage())

    def at_points(self, unknowns: Floats) -> Floats:
        return np.asarray(unknowns @ self._model._space.vertices.matrix.T)

    def variance_kept(self) -> dict[str, float]:
        fields, basis = {k: each.field for k, each in self._model._modes.items()}, self._model.basis
        if not fields:
            return {}
        step = 1 + len(basis.dx) // 20_000
        centres = np.asarray(basis.global_coordinates()).mean(axis=2).T
        return variance_kept(fields, centres[::step], basis.dx.sum(axis=1)[::step])

    def equations_identity(self) -> str:
        """Hash of the assembled equations. The user's own identity changes with the outputs too."""
        model, system = self._model, self._model._system
        space, count = model.parameters, len(model.parameters)
        probes = np.zeros((_PROBES, system.width))
        cube = sobol_points(count + model.random.size, _PROBES, generator(0, "identity"))
        for probe, point in zip(probes, cube, strict=True):
            row = with_point(space.at(point[:count]), model.random.from_cube(point[None, count:]))
            if model._time:
                row = np.append(row, [[model._time.end * point[0]] * 3], axis=1)
            with suppress(ComputationError):
                probe[:] = np.nan_to_num(self._equations.coefficients(row, np.arange(len(probe))))
        parts: tuple[Linear, ...] = (
            system.equations.matrix,
            system.equations.load,
            system.equations.fixed_values,
        )
        parts += (system.capacity,) if model._time else ()
        numbers = [probes.reshape(-1, 1), *(each.weights[:, None] for each in parts)]
        return digest("form solutions", model._space.identity(), list(map(fingerprint, numbers)))


def _solutions(model: "FormModel", rows: Floats) -> Floats:
    if model._time:
        histories = model._histories
        return histories.solutions(rows, np.array([len(histories.grid.times) - 1]))[:, 0]
    return model._equations.states(rows, with_adjoints=False)[:, 0]


def _trajectories(model: "FormModel", rows: Floats) -> Floats:
    histories = model._histories
    return histories.solutions(rows, np.arange(len(histories.grid.times))).reshape(len(rows), -1)


def _at_vertices(model: "FormModel", rows: Floats) -> Floats:
    return np.asarray(_solutions(model, rows) @ model._space.vertices.matrix.T)
