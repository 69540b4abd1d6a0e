"""The command for calibration."""

from pathlib import Path
from typing import Annotated

from typer import Option

from heatrb.cli import options as o
from heatrb.cli.console import TOLERANCE_MISSED, Outcome, plain
from heatrb.cli.reports import command_line, origin_of
from heatrb.common.errors import InputError

_PAGE = "calibration.html"


def calibrate(
    case: o.CasePath,
    data: Annotated[
        Path, Option(metavar="FILE", help="A .csv or .xlsx, with parameters and measured outputs.")
    ],
    noise: Annotated[
        list[str] | None,
        Option(
            metavar="[OUTPUT=]STD", help="Of the readings; repeatable. By default it is inferred."
        ),
    ] = None,
    fit: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="An input that all rows share; repeatable. By default all."),
    ] = None,
    out: o.Out = None,
    seed: o.Seed = None,
    surrogate: o.Surrogate = None,
    max_solves: o.MaxSolves = None,
    converge: o.Converge = None,
    mesh_error: o.MeshError = None,
    workers: o.WorkerCount = None,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
) -> Outcome:
    """The posterior of the random inputs from measured outputs, and a case that uses it."""
    import heatrb
    from heatrb.model.empirical import POSTERIOR
    from heatrb.project.building import resolve
    from heatrb.project.calibrating import CALIBRATED_CASE, find_posterior
    from heatrb.project.folder import Folder
    from heatrb.project.notices import problem_of, warn_of_stale_results
    from heatrb.report.calibration_page import calibration_page
    from heatrb.report.navigation import write_linked

    loaded, folder = heatrb.load_case(case), Folder(o.results_folder(out, case.stem))
    folder.check_free([_PAGE])
    settings = o.given(seed=seed, surrogate=surrogate, max_solves=max_solves)
    settings |= o.given(converge=converge, mesh_error=mesh_error)
    fitted = [name.strip() for text in fit for name in text.split(",")] if fit else None
    pool = o.workers_of(workers, scheduler)
    found = find_posterior(loaded, data, _noise(noise or []), fitted, folder, pool, settings)
    command = command_line("calibrate", case, data=data, noise=noise, fit=fit, **settings)
    origin = origin_of(loaded, resolve(loaded, settings)[1], command)
    write_linked(folder, {_PAGE: calibration_page(found, origin)}, problem_of(loaded.model))
    warn_of_stale_results(folder, loaded.model)
    result = found.result
    document = {key: value for key, value in plain(result).items() if key != "samples"}
    paths = {"posterior": str(folder.path / POSTERIOR), "case": str(folder.path / CALIBRATED_CASE)}
    ending = (
        f"{found.sources.on_the_mesh()}\n"
        f"R-hat is {result.r_hat:.3f}, and the sample is worth about {result.effective_size:,.0f} "
        f"independent draws. "
        f"{'It has converged' if result.converged else 'It has NOT converged, as the warnings say'}"
        f"{'' if result.fits else ', and the model does NOT fit the data'}.\n"
        f"Full solves made now: {result.all_solves:,}. Open {folder.path / _PAGE}.\n"
        f"To go on from this posterior, use the case {paths['case']}."
    ).lstrip()
    document |= paths | {"solves": found.sources.solves()}
    return Outcome(f"{result!r}\n\n{ending}", document, 0 if result.converged else TOLERANCE_MISSED)


def _noise(texts: list[str]) -> dict[str, float] | float:
    from heatrb.case.tables.numbers import plain_number

    found = {}
    for text in texts:
        name, _, value = map(str.strip, text.rpartition("="))
        if (std := plain_number(value)) is None or name in found or (not name and texts[1:]):
            raise InputError(
                f"--noise {text}: give each output once, as in chip=0.5, or one number for all."
            )
        found[name] = std
    return found.get("", found)
