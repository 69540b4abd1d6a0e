"""The command that studies a sequence of meshes."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from heatrb.cli import options as o
from heatrb.cli.console import TOLERANCE_MISSED, Outcome
from heatrb.cli.reports import command_line, origin_of
from heatrb.cli.run import points_of
from heatrb.common.display import text_table

if TYPE_CHECKING:
    from heatrb.project.folder import Folder


def refine(
    case: o.CasePath,
    levels: Annotated[
        int | None, Option(help="How many meshes, the case's own being the coarsest; by default 3.")
    ] = None,
    meshes: Annotated[
        list[Path] | None,
        Option("--mesh", metavar="FILE", help="A finer mesh, in place of levels; repeatable."),
    ] = None,
    adaptive: Annotated[
        bool, Option("--adaptive", help="Refine where needed, until the tolerance is met.")
    ] = False,
    at: o.Points = None,
    out: o.Out = None,
    rtol: o.Rtol = None,
    atol: o.Atol = None,
    seed: o.Seed = None,
    surrogate: o.Surrogate = None,
    max_solves: o.MaxSolves = None,
    workers: o.WorkerCount = None,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
) -> Outcome:
    """A mesh-refinement study: the order, the limit, and the mesh and sampling errors."""
    import heatrb
    from heatrb.common.tables import csv_bytes
    from heatrb.project.adapting import ADAPTED_CASE, ADAPTED_MESH
    from heatrb.project.building import resolve
    from heatrb.project.folder import Folder
    from heatrb.project.notices import problem_of, warn_of_stale_results
    from heatrb.report.files import refinement_files
    from heatrb.report.navigation import write_linked

    loaded, folder = heatrb.load_case(case), Folder(o.results_folder(out, case.stem))
    folder.check_free(["refinement.csv", "refinement.png", "refinement.html"])
    settings = o.given(rtol=rtol, atol=atol, seed=seed, surrogate=surrogate, max_solves=max_solves)
    studies = heatrb.refine(
        loaded,
        levels=levels,
        meshes=meshes or (),
        at=points_of(loaded.model, at, None, {}),
        adaptive=adaptive,
        store=folder.path,
        workers=o.workers_of(workers, scheduler),
        **settings,
    )
    problem = problem_of(loaded.model)
    folder.write({"refinement.csv": csv_bytes(studies.columns())}, problem)
    command = command_line(
        "refine", case, levels=levels, mesh=meshes, adaptive=adaptive or None, at=at, **settings
    )
    files = refinement_files(
        studies, origin_of(loaded, resolve(loaded, settings)[1], command), adaptive
    )
    if _lacks_run_report(folder):
        files["report.html"] = files["refinement.html"]
    write_linked(folder, files, problem)
    warn_of_stale_results(folder, loaded.model)
    parts = [f"{study.label}\n{text_table(study.shown_levels())}" for study in studies]
    ending = f"Results are in {folder.path}; open refinement.html."
    status = 0 if all(study.tolerance_met for study in studies) else TOLERANCE_MISSED
    document: dict[str, object] = {"studies": list(map(asdict, studies))}
    if adaptive:
        document |= {
            "mesh": str(folder.path / ADAPTED_MESH),
            "case": str(folder.path / ADAPTED_CASE),
        }
        note = next((f": {study.note}" for study in studies if study.note), "")
        met = "NOT met" if status else "met for this shape only" if note else "met"
        verdict = f"The tolerance is {met}{note}."
        ending = f"{verdict} The case on the last mesh is {document['case']}.\n{ending}"
    return Outcome("\n\n".join([*parts, repr(studies), ending]), document, status)


def _lacks_run_report(folder: "Folder") -> bool:
    """Whether report.html is free, or only a copy of an earlier refinement page.

    People look for report.html first, so the study takes that name too while it is free.
    """
    report, earlier = folder.path / "report.html", folder.path / "refinement.html"
    if not (report.exists() or report.is_symlink()):
        return True
    are_ours = folder.is_intact(report.name) and folder.is_intact(earlier.name)
    return are_ours and report.read_bytes() == earlier.read_bytes()
