"""An adaptive refinement study, with the mesh and the case that it leaves in a folder."""

import warnings
from collections.abc import Sequence
from contextlib import nullcontext

from heatrb.basis.basis import route_of
from heatrb.basis.making import make_basis, plan
from heatrb.case.loading import Case
from heatrb.case.rewriting import adapted_case
from heatrb.common import progress
from heatrb.common.blas import single_threaded
from heatrb.common.errors import HeatrbWarning, InputError
from heatrb.heat.model import HeatModel
from heatrb.mesh.files.gmsh.writing import gmsh_bytes
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.project.folder import Folder
from heatrb.project.notices import problem_of
from heatrb.rb.offline import reference_table
from heatrb.rb.settings import Settings
from heatrb.snapshots.executors import Workers
from heatrb.snapshots.source import Snapshots
from heatrb.studies.adaptive import FIRST_MEAN_SHARE, Adaptation
from heatrb.studies.refinement import Studies

ADAPTED_MESH, ADAPTED_CASE = "adapted.msh", "adapted.toml"


@single_threaded()
def refine_adaptively(
    model: Model,
    case: Case | None,
    points: Sequence[Point] | None,
    levels: int | None,
    settings: Settings,
    folder: Folder | None,
    workers: Workers,
) -> Studies:
    """Without `points`, the mesh serves the centre and each parameter's ends."""
    if not isinstance(model, HeatModel):
        raise InputError("adaptive refinement needs a heat case. For a plug-in, use levels.")
    space, centre = model.parameters, model.parameters.centre()
    ends = [centre | {name: space[name].at(end)} for name in space for end in (0, 1)]
    served = [centre, *ends] if points is None else [space.point(mu) for mu in points]
    if not served:
        raise InputError("at: give at least one point, or leave it out.")
    with folder.locked() if folder else nullcontext():
        if folder:
            folder.check_free([ADAPTED_MESH, ADAPTED_CASE])
        full, basis = Snapshots(model, workers, folder.store if folder else None), None
        if model.random:
            full.budget = budget = settings.max_solves and max(settings.max_solves // 2, 4)
            shares = {key: getattr(settings, key) * FIRST_MEAN_SHARE for key in ("rtol", "atol")}
            inner = settings.model_copy(update=shares | {"max_solves": budget})
            with warnings.catch_warnings():  # the tolerance is for the mesh, whatever the spread
                warnings.filterwarnings("ignore", ".* more than its own standard", HeatrbWarning)
                basis = make_basis([reference_table(full, inner)], inner, plan(full, inner))
        full.budget = settings.max_solves
        adaptation = Adaptation(full, served, settings)
        with progress.as_one_task("Solves to refine the mesh"):
            final = adaptation.refine(levels)
        with progress.as_one_task("Solves to sample the meshes"):
            studies = adaptation.studies(1 if points is None else len(served), basis)
        if folder:
            of_basis = route_of(basis).choice.families if basis else []
            folder.record_study([model], [*adaptation.families, *of_basis])
            files = {ADAPTED_MESH: gmsh_bytes(final.mesh)}
            if case:
                files[ADAPTED_CASE] = adapted_case(case, final, folder.path, ADAPTED_MESH)
            folder.write(files, problem_of(model))
    return studies
