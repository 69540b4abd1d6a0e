"""A heat model's whole solutions: its temperature fields, and in time their whole course."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.digest import digest
from heatrb.common.ledger import count_solves
from heatrb.expressions.fields import variance_kept
from heatrb.expressions.tree import names
from heatrb.heat.cautions import balance_cautions
from heatrb.heat.motion import moved_points
from heatrb.mesh.mesh import Mesh
from heatrb.model.abilities import Fields
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.model.solutions import SolutionModel
from heatrb.model.traits import Storage

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel


class TemperatureFields(Fields):
    """The temperature fields of a heat model, for the store and for maps."""

    quantity = "temperature"

    def __init__(self, model: "HeatModel") -> None:
        self._model = model

    @property
    def mesh(self) -> Mesh:
        return self._model.mesh

    @property
    def nodal(self) -> Model:
        model = self._model
        names = [f"T[{k}]" for k in range(model.problem.space.on_mesh)]
        storage = Storage(format_1_identity=lambda: model.format_1_solution_identity)
        return SolutionModel(model, _temperatures, names, model.solution_identity, storage)

    @property
    def stored(self) -> Model:
        """The model of the nodal temperatures, or in time of their whole trajectories.

        An output may read any step, and a heat flow needs the rates of change too.
        """
        model = self._model
        storage, lumps = Storage(has_named_outputs=False), model.problem.lumps
        if not model.problem.time and lumps:
            identity = digest("with lumps", model.solution_identity)
            return SolutionModel(model, _solutions, range(model.unknowns), identity, storage)
        if not model.problem.time:
            return self.nodal
        outputs = range(len(model.times) * (3 if lumps.switches else 2) * model.unknowns)
        identity = digest("trajectories", model.solution_identity)
        return SolutionModel(model, _trajectories, outputs, identity, storage)

    def outputs_of(self, rows: Floats, stored: Floats) -> Floats:
        model = self._model
        if not model.is_evolving:
            found = model.plan.outputs(rows, model.batched.outputs_of(rows, stored))
        elif model.problem.time:
            trajectories = stored.reshape(len(rows), len(model.times), -1, model.unknowns)
            found = model.evolving.outputs_along(rows, model.times, trajectories)
        else:
            found = model.evolving.outputs_of(rows, stored)
        return model.noting_unreached(model.require_solved(rows, found))

    def at_points(self, unknowns: Floats) -> Floats:
        return unknowns[..., : self._model.problem.space.on_mesh]

    def storage_cautions(self) -> list[str]:
        has_flows = any(each.kind == "heat_flow" for _, each in self._model.problem.probes)
        return balance_cautions(self._model, as_stored=True) if has_flows else []

    def sample_mesh(self, mu: Point, sample: Floats) -> Mesh:
        problem = self._model.problem
        if problem.map is None:
            return problem.space.drawn
        points = moved_points(problem, self._model.named_sample(mu, sample))
        return replace(problem.space.drawn, points=points[: problem.space.on_mesh])

    def shapes(self) -> dict[str, tuple[Mesh, Mesh]]:
        """The shapes at the ends of each range, and at the 1% and 99% quantiles of each law.

        All other inputs are at their centres.
        """
        problem, space, random = self._model.problem, self._model.parameters, self._model.random
        used = frozenset().union(*map(names, problem.map or ())) - problem.fields.keys()
        mu, found = space.centre(), {}
        for name in (name for name in space if name in used):
            ends = [mu | {name: space[name].at(end)} for end in (0, 1)]
            low, high = (self.sample_mesh(each, random.median()) for each in ends)
            found[name] = low, high
        for name in (name for name in random if name in used):
            cube = np.full((2, random.size), 0.5)
            cube[:, random.columns[name].start] = 0.01, 0.99
            low, high = (self.sample_mesh(mu, z) for z in random.from_cube(cube))
            found[name] = low, high
        return found

    def variance_kept(self) -> dict[str, float]:
        mesh, fields = self._model.mesh, self._model.problem.fields
        cells = mesh.elements[0][:: 1 + len(mesh.elements[0]) // 20_000]
        return variance_kept(fields, mesh.centres(cells), mesh.measures(cells))


def _temperatures(model: "HeatModel", rows: Floats) -> Floats:
    return model.temperatures_at_rows(rows)


def _solutions(model: "HeatModel", rows: Floats) -> Floats:
    return model.solutions_at_rows(rows)


def _trajectories(model: "HeatModel", rows: Floats) -> Floats:
    count_solves(len(rows))
    found = model.require_solved(rows, model.evolving.trajectories(rows, model.times))
    return found.reshape(len(rows), -1)
