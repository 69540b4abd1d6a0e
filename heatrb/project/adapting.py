"""An adaptive refinement study, with the mesh and the case that it leaves in a folder."""

from collections.abc import Sequence

from heatrb.case.loading import Case
from heatrb.case.rewriting import adapted_case
from heatrb.common import progress
from heatrb.common.blas import single_threaded
from heatrb.common.errors import InputError
from heatrb.common.ledger import muted
from heatrb.control_variates.offline import reference_table
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.marking import adaptivity_of
from heatrb.estimation import Basis
from heatrb.estimation.basis import source_of
from heatrb.estimation.making import make_basis, plan
from heatrb.mesh.files.gmsh.writing import gmsh_bytes
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.project.folder import Folder
from heatrb.project.notices import problem_of
from heatrb.project.opening import evaluating
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.executors import Workers
from heatrb.studies.adaptive import FIRST_MEAN_SHARE, Adaptation
from heatrb.studies.refinement import Studies
from heatrb.studies.vouching import with_blind_spots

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
    """Refine the mesh adaptively, and write the last mesh and its case to any folder.

    Without `points`, the mesh serves the centre and each parameter's ends.
    """
    adaptivity_of(model)
    space, centre = model.parameters, model.parameters.centre()
    ends = [centre | {name: space[name].at(end)} for name in space for end in (0, 1)]
    served = [centre, *ends] if points is None else [space.point(mu) for mu in points]
    if not served:
        raise InputError("at: give at least one point, or leave it out.")
    with evaluating(model, settings, folder, workers) as full:
        if folder:
            folder.check_free([ADAPTED_MESH, ADAPTED_CASE])
        basis = _first_basis(full, settings) if model.random else None
        adaptation = Adaptation(full, served, settings)
        with progress.as_one_task("Solves to refine the mesh"):
            final = adaptivity_of(finest := adaptation.refine(levels))
        with progress.as_one_task("Solves to sample the meshes"):
            studies = adaptation.studies(1 if points is None else len(served), basis)
        studies = with_blind_spots(studies, full.model, finest, is_adaptive=True)
        if folder:
            of_basis = source_of(basis).choice.families if basis else []
            folder.record_study([full.model], [*adaptation.families, *of_basis])
            files = {ADAPTED_MESH: gmsh_bytes(final.mesh)}
            if case:
                files[ADAPTED_CASE] = adapted_case(case, final, folder.path, ADAPTED_MESH)
            folder.write(files, problem_of(model))
    studies.all_solves = full.all_solves
    return studies


def _first_basis(full: Evaluator, settings: Settings) -> Basis:
    """The basis for the first mesh's mean, on half of the budget and a share of the tolerance."""
    shares = {"rtol": settings.rtol * FIRST_MEAN_SHARE, "atol": settings.atol * FIRST_MEAN_SHARE}
    # The tolerance is for the mesh, whatever the spread.
    with full.budget.share(1 / 2, least=4), muted("more than its own standard"):
        inner = settings.model_copy(update=shares | {"max_solves": full.budget.limit})
        return make_basis([reference_table(full, inner)], inner, plan(full, inner))
