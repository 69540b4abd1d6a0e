"""What a build samples: the model on its levels, refined first if it is to converge."""

from collections.abc import Sequence
from typing import NamedTuple

from heatrb.control_variates.offline import reference_table
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.checking import MeshCheck, is_checked, share_of_tolerance
from heatrb.discretisation.converging import Move
from heatrb.discretisation.correction import Correction
from heatrb.estimation import Basis
from heatrb.estimation.making import SurrogatePlan, beside_the_mesh, make_basis, plan
from heatrb.mesh.files.gmsh.writing import gmsh_bytes
from heatrb.model.design import design
from heatrb.model.levels import levels_of
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.snapshots.table import SnapshotTable

CONVERGED_MESH = "converged.msh"


class Prepared(NamedTuple):
    """The tables to build on, and the correction of the last one's model."""

    tables: Sequence[SnapshotTable]
    settings: Settings
    correction: Correction | None = None
    moves: Sequence[Move] = ()  # from the given model to that one
    families: Sequence[str] = ()  # of the solves behind the correction

    def plan(self, points: Sequence[Point] = ()) -> SurrogatePlan:
        settings = beside_the_mesh(self.settings, self.correction)
        return plan(self.tables[-1].evaluator, settings, points=points)

    def basis(self, planned: SurrogatePlan, preferred: Sequence[Point] = ()) -> Basis:
        return make_basis(self.tables, self.settings, planned, preferred, self.correction)


def prepare(tables: Sequence[SnapshotTable], settings: Settings) -> Prepared:
    """Measure the error of the finest level over all ranges, and with `converge` lower it."""
    full = tables[-1].evaluator
    if not is_checked(full.model, settings):
        return Prepared(tables, settings)
    check = MeshCheck(
        full,
        settings,
        lambda count: design(full.model, count, settings.seed, "mesh error").inputs,
        share_of_tolerance(settings),
        with_histories=True,
    )
    moves: list[Move] = []
    if check.climb.moves:  # the levels then no longer lead up to the model
        moves = ["refined"] * (settings.levels - 1)
        moves += check.climb.moves
        settings = settings.model_copy(update={"levels": 1})
        tables = [reference_table(check.full, settings)]
    return Prepared(tables, settings, check.correction, moves, check.climb.families)


def converged_mesh(model: Model, correction: Correction | None) -> dict[str, bytes]:
    """The file of the mesh on which `converge` has ended, for a model whose mesh can be saved."""
    if correction and correction.is_leading and (adaptivity := levels_of(model).adaptivity):
        return {CONVERGED_MESH: gmsh_bytes(adaptivity.mesh)}
    return {}
