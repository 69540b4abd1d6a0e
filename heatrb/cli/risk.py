"""The command for small probabilities."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from heatrb.cli import options as o
from heatrb.cli.console import TOLERANCE_MISSED, Outcome, plain
from heatrb.cli.run import points_of
from heatrb.cli.statistics import parse_threshold
from heatrb.common.errors import InputError, located

if TYPE_CHECKING:
    from heatrb.studies.risk import Risk

_INPUTS_SHOWN, _CAUSES_SHOWN = 12, 3
Limits = list[str] | None


def risk(
    case: o.CasePath,
    above: Annotated[
        Limits, Option(metavar="[OUTPUT=]VALUE", help="Failure is above this; repeatable.")
    ] = None,
    below: Annotated[
        Limits, Option(metavar="[OUTPUT=]VALUE", help="Failure is below this; repeatable.")
    ] = None,
    at: o.Points = None,
    rtol: Annotated[float, Option(help="The half-width, relative to the probability.")] = 0.1,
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
    """The probability of passing a threshold, down to one in a billion."""
    import heatrb
    from heatrb.common.display import as_columns
    from heatrb.common.tables import csv_bytes
    from heatrb.control_variates.results import total_columns, with_parameters
    from heatrb.project.folder import Folder
    from heatrb.project.notices import problem_of, warn_of_stale_results
    from heatrb.project.risks import find_risks, verdict_on_risks

    if not (above or below):
        raise InputError("say what counts as failure: --above VALUE, or --below VALUE.")
    loaded, folder = heatrb.load_case(case), Folder(o.results_folder(out, case.stem))
    limits = []
    for side, texts in (("above", above), ("below", below)):
        for text in texts or []:
            with located(f"--{side} {text}"):
                names, value = parse_threshold(text, loaded.model.outputs)
            limits += [(name, side, value) for name in names]
    folder.check_free(["risk.csv"])
    settings = o.given(seed=seed, surrogate=surrogate, max_solves=max_solves)
    settings |= o.given(converge=converge, mesh_error=mesh_error)
    points, pool = points_of(loaded.model, at, None, {}), o.workers_of(workers, scheduler)
    risks, sources = find_risks(loaded, points, limits, rtol, folder, pool, settings)
    solves = sources.solves()
    keys = ("output", "side", "threshold", "value", "low", "high", "tolerance_met", "note")
    rows = (
        with_parameters(
            r.parameters, {key: getattr(r, key) for key in keys} | total_columns(r.total)
        )
        for r in risks
    )
    folder.write({"risk.csv": csv_bytes(as_columns(rows))}, problem_of(loaded.model))
    warn_of_stale_results(folder, loaded.model)
    is_met = all(each.tolerance_met for each in risks)
    ending = (
        f"{sources.on_the_mesh()}\nFull solves made now: {sources.full.all_solves:,}. "
        f"{verdict_on_risks(risks, sources, rtol)} The table is {folder.path / 'risk.csv'}."
    ).lstrip()
    document = {"risks": list(map(plain, risks)), "solves": solves, "tolerance_met": is_met}
    return Outcome(
        "\n".join([*map(_described, risks), ending]), document, 0 if is_met else TOLERANCE_MISSED
    )


def _described(found: "Risk") -> str:
    """The probability, its causes, and the likeliest inputs of the largest few."""
    from heatrb.statistics.tails.causes import in_words

    lines = [repr(found)]
    if found.causes:
        lines.append(f"  Causes: {in_words(found.causes)}.")
    for cause in found.causes[:_CAUSES_SHOWN]:
        inputs = [f"{name}={value:.5g}" for name, value in cause.inputs.items()]
        hidden = len(inputs) - _INPUTS_SHOWN
        more = f", and {hidden} more in the JSON" if hidden > 0 else ""
        which = f" with {cause.description}" if found.causes[1:] else ""
        lines.append(
            f"  The most likely failing inputs{which}: {', '.join(inputs[:_INPUTS_SHOWN])}{more}"
        )
    return "\n".join(lines)
