"""The commands that build a basis and query it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from heatrb.cli import options as o
from heatrb.cli import statistics as s
from heatrb.cli.console import Outcome
from heatrb.cli.reports import build_of, command_line, origin_of
from heatrb.cli.summary import Answer, answered, built
from heatrb.common.errors import InputError, located, warn
from heatrb.common.ledger import Ledger, findings

if TYPE_CHECKING:
    from heatrb.case.loading import Case
    from heatrb.estimation import Basis
    from heatrb.model.protocol import Model
    from heatrb.project.folder import Folder
    from heatrb.studies.analysis import AnalysisRequest

# Each file that a run may write beside its estimates, and the request's flag that calls for it.
_EXTRA_FILES = {
    "statistics.csv": "pointwise",
    "report.html": "curves",
    "mean.png": "curves",
    "explore.html": "explore",
    "history.csv": "curves",
    "maps.png": "maps",
    "maps.vtu": "maps",
}


def run(
    case: o.CasePath,
    out: o.Out = None,
    at: o.Points = None,
    table: o.Table = None,
    rtol: o.Rtol = None,
    atol: o.Atol = None,
    seed: o.Seed = None,
    surrogate: o.Surrogate = None,
    max_solves: o.MaxSolves = None,
    std: s.Std = True,
    quantiles: s.Quantiles = None,
    thresholds: s.Thresholds = None,
    sobol: s.Sobol = None,
    samples: s.Samples = None,
    maps: Annotated[bool | None, Option("--maps/--no-maps", help="Temperature maps.")] = None,
    report: Annotated[bool, Option(help="The report, with its pictures and maps.")] = True,
    explore: Annotated[bool, Option(help="With the report, a page with sliders.")] = True,
    converge: o.Converge = None,
    mesh_error: o.MeshError = None,
    means_only: Annotated[
        bool, Option("--means-only", help="No statistics and no report: estimates.csv alone.")
    ] = False,
    workers: o.WorkerCount = None,
    scheduler: o.Scheduler = None,
    fields: o.Fields = False,
    as_json: o.Json = False,
) -> Outcome:
    """Build or reuse the basis, estimate, and write the tables and the report."""
    import heatrb
    from heatrb.model.traits import traits_of
    from heatrb.project.building import build_in, resolve
    from heatrb.project.folder import Folder
    from heatrb.project.last_run import LastRun
    from heatrb.project.notices import problem_of, warn_of_stale_results
    from heatrb.studies.analysis import AnalysisRequest

    loaded, folder = heatrb.load_case(case), Folder(o.results_folder(out, case.stem))
    points = points_of(loaded.model, at, table, loaded.units)
    asked = s.overridden(loaded.statistics, loaded.model.outputs, quantiles, thresholds, samples)
    if means_only and (quantiles or thresholds or sobol or maps):
        raise InputError("--means-only excludes the options for statistics and maps. Keep one.")
    if maps and not report:
        raise InputError("--maps and --no-report exclude each other. Keep one.")
    request = AnalysisRequest() if means_only else s.request_of(asked, std, sobol, maps, report)
    request = replace(request, explore=explore and request.curves)
    extra_files = (name for name, flag in _EXTRA_FILES.items() if getattr(request, flag))
    in_time = traits_of(loaded.model).history is not None
    folder.check_free(["estimates.csv", *(n for n in extra_files if in_time or n != "history.csv")])

    pool = o.workers_of(workers, scheduler)
    settings = o.given(rtol=rtol, atol=atol, seed=seed, surrogate=surrogate, max_solves=max_solves)
    settings |= o.given(converge=converge, mesh_error=mesh_error)
    basis = build_in(folder, *resolve(loaded, settings), pool, fields, points or ())
    extras = o.given(quantile=quantiles, threshold=thresholds, sobol=sobol, samples=samples)
    extras |= {name: False for name, is_on in (("std", std), ("explore", explore)) if not is_on}
    command = command_line("run", case, at=at, table=table, **settings, **extras, maps=maps)
    last = LastRun(folder, loaded.model, loaded.text, command, request, points, basis.settings)
    if stored := last.replay():
        answer, names = Answer(**stored["answer"]), stored["names"]
        solves = {**basis.solves, "statistics": 0}
    else:
        with Ledger().open() as ledger:
            answer, names, solves = _answer_in(folder, loaded, basis, request, points, command)
        said = [each for each in findings() if each.is_caution or each in ledger.findings]
        last.keep({"answer": answer._asdict(), "names": names}, names, said)

    warn_of_stale_results(folder, loaded.model)
    problem = problem_of(loaded.model)
    left = [name for name, origin in folder.results().items() if origin == problem]
    if stale := [name for name in _EXTRA_FILES if name not in names and name in left]:
        warn(f"left in {folder.path} from an earlier run, and not up to date: {', '.join(stale)}.")
    pages = " or ".join(name for name in ("report.html", "explore.html") if name in names)
    ending = f"Results are in {folder.path}" + (f"; open {pages}." if pages else ".")
    return answer.outcome(built(basis, solves), ending)


def _answer_in(
    folder: "Folder",
    case: "Case",
    basis: "Basis",
    request: "AnalysisRequest",
    points: list[dict[str, float]] | None,
    command: str,
) -> tuple[Answer, list[str], dict[str, int]]:
    """Estimate, and write the results. Returns the answer, the files' names and the solves."""
    from heatrb.case.design import has_limits, stated_limits
    from heatrb.project.notices import problem_of
    from heatrb.report.navigation import write_linked
    from heatrb.studies.analysis import analyse

    problem, estimates, solves = problem_of(case.model), basis.sweep(points), basis.solves
    # These are written before anything else can fail.
    folder.write({"estimates.csv": _table(basis, estimates.columns())}, problem)
    limits = partial(stated_limits, case) if request.pointwise and has_limits(case) else None
    analysis, files = analyse(basis, estimates, request, swept=points is None, limits=limits), {}
    if columns := analysis.statistics.columns():
        files["statistics.csv"] = _table(basis, columns)
    if request.curves:
        from heatrb.report.files import run_files

        files |= run_files(analysis, build_of(basis), origin_of(case, basis.settings, command))
    write_linked(folder, files, problem)
    answer = answered(basis, analysis, shorten=points is None)
    return answer, ["estimates.csv", *files], {**solves, "statistics": analysis.solves}


def build(
    case: o.CasePath,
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
    fields: o.Fields = False,
    as_json: o.Json = False,
) -> Outcome:
    """The offline stage alone. Run it again to resume, or to tighten the tolerance."""
    import heatrb

    folder = o.results_folder(out, case.stem)
    basis = heatrb.build(
        heatrb.load_case(case),
        store=folder,
        workers=o.workers_of(workers, scheduler),
        fields=fields,
        **o.given(rtol=rtol, atol=atol, seed=seed, surrogate=surrogate, max_solves=max_solves),
        **o.given(converge=converge, mesh_error=mesh_error),
    )
    about = built(basis, basis.solves)
    return Outcome(f"{about.text}\nThe basis is in {folder}.", about.document)


def estimate(
    folder: o.BuiltPath,
    at: o.Points = None,
    table: o.Table = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write a new CSV file.")] = None,
    std: s.Std = False,
    quantiles: s.Quantiles = None,
    thresholds: s.Thresholds = None,
    sobol: s.Sobol = False,
    samples: s.Samples = None,
    workers: o.WorkerCount = None,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
) -> Outcome:
    """The online stage alone, from a built folder: means, and the statistics asked for."""
    from heatrb.case.schema import StatisticsTable
    from heatrb.common.files import write_atomically
    from heatrb.project.folder import Folder
    from heatrb.project.loading import open_folder
    from heatrb.studies.analysis import AnalysisRequest, analyse

    if csv is not None and csv.exists():
        raise InputError(f"{csv} exists, and is left as it is. Name a new file.")
    basis, case = open_folder(Folder(folder), None, o.workers_of(workers, scheduler))
    points = points_of(basis.model, at, table, case.units if case else {})
    if points is None and basis.model.parameters:
        raise InputError("say where to estimate: --at POINT, or --table FILE.csv.")
    nothing = StatisticsTable(quantiles=[], samples=case.statistics.samples if case else None)
    asked = s.overridden(nothing, basis.model.outputs, quantiles, thresholds, samples)
    request = AnalysisRequest(std, asked.quantiles, asked.thresholds, sobol, samples=asked.samples)
    estimates, solves = basis.sweep(points), basis.solves
    analysis = analyse(basis, estimates, request, swept=False)
    if csv is not None:
        write_atomically(csv, _table(basis, analysis.statistics.beside_estimates()))
    about = built(basis, {**solves, "statistics": analysis.solves})
    return answered(basis, analysis).outcome(about)


def _table(basis: "Basis", columns: dict[str, list[Any]]) -> bytes:
    """The columns as CSV, marked as conditional on success if runs may fail."""
    from heatrb.common.tables import csv_bytes
    from heatrb.estimation.basis import source_of

    rows = len(next(iter(columns.values()), []))
    label = {"conditional on": ["success"] * rows} if source_of(basis).failures else {}
    return csv_bytes(columns | label)


def points_of(
    model: "Model", at: list[str] | None, table: Path | None, units: Mapping[str, str]
) -> list[dict[str, float]] | None:
    """The parameter points of --at and --table, or None if there are none."""
    from heatrb.case.points import parse_point, read_points

    points = []
    for text in at or []:
        with located(f"--at {text}"):
            points.append(model.parameters.point(parse_point(text)))
    if table is not None:
        points += read_points(table, list(model.parameters), units)
    return points or None
