"""The command for the best design."""

from typing import Annotated

from typer import Option

from heatrb.cli import options as o
from heatrb.cli.console import TOLERANCE_MISSED, Outcome, plain
from heatrb.cli.reports import command_line, origin_of

_PAGE = "design.html"


def optimize(
    case: o.CasePath,
    minimize: Annotated[str | None, Option(metavar="TEXT", help="In place of the case's.")] = None,
    maximize: Annotated[str | None, Option(metavar="TEXT", help="In place of the case's.")] = None,
    subject_to: Annotated[
        list[str] | None, Option(metavar="TEXT", help="In place of the case's; repeatable.")
    ] = None,
    out: o.Out = None,
    rtol: o.Rtol = None,
    atol: o.Atol = None,
    seed: o.Seed = None,
    surrogate: o.Surrogate = None,
    max_solves: o.MaxSolves = None,
    converge: o.Converge = None,
    mesh_error: o.MeshError = None,
    workers: o.WorkerCount = None,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
) -> Outcome:
    """The best parameters under the constraints of the case's [design] table."""
    import heatrb
    from heatrb.project.building import resolve
    from heatrb.project.folder import Folder
    from heatrb.project.notices import problem_of, warn_of_stale_results
    from heatrb.project.optimizing import find_design
    from heatrb.report.design_page import design_page
    from heatrb.report.navigation import write_linked

    loaded, folder = heatrb.load_case(case), Folder(o.results_folder(out, case.stem))
    folder.check_free([_PAGE])
    asked = o.given(minimize=minimize, maximize=maximize, subject_to=subject_to or None)
    settings = o.given(rtol=rtol, atol=atol, seed=seed, surrogate=surrogate, max_solves=max_solves)
    settings |= o.given(converge=converge, mesh_error=mesh_error)
    pool = o.workers_of(workers, scheduler)
    found = find_design(loaded, asked, folder, pool, settings, surveyed=True)
    command = command_line("optimize", case, **asked, **settings)
    origin = origin_of(loaded, resolve(loaded, settings)[1], command)
    write_linked(folder, {_PAGE: design_page(found, origin)}, problem_of(loaded.model))
    warn_of_stale_results(folder, loaded.model)
    best = found.optimum
    ending = f"Full solves made now: {best.all_solves:,}. Open {folder.path / _PAGE}."
    ending = f"{found.sources.on_the_mesh()}\n{ending}".lstrip()
    document = plain(best) | {"solves": found.sources.solves()}
    return Outcome(f"{best!r}\n\n{ending}", document, 0 if best.feasible else TOLERANCE_MISSED)
