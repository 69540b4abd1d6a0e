"""The command that tries a model out."""

import math
from typing import TYPE_CHECKING

from heatrb.cli import options as o
from heatrb.cli.console import FAILED, Outcome
from heatrb.common.display import text_table

if TYPE_CHECKING:
    from heatrb.model.protocol import Model
    from heatrb.model.traits import OutsideProgram

_WHOLE = 80  # lines of a deck; of a longer one, only those that were filled in are shown


def check(case: o.CasePath, workers: o.WorkerCount = None, as_json: o.Json = False) -> Outcome:
    """Whether a case's model keeps its promises. An outside program is run once."""
    import heatrb
    from heatrb.common.cores import cores
    from heatrb.model.traits import strict, traits_of
    from heatrb.project.building import resolve
    from heatrb.snapshots.executors import check_workers

    check_workers(workers)
    loaded = heatrb.load_case(case)
    if program := traits_of(model := strict(loaded.model)).program:
        budget = resolve(loaded, {})[1].max_solves
        return _one_run(model, program, budget, workers or cores())
    result = heatrb.check_model(model)
    return Outcome(
        str(result), {"passed": bool(result), "report": str(result)}, 0 if result else FAILED
    )


def _one_run(
    model: "Model", program: "OutsideProgram", budget: int | None, workers: int
) -> Outcome:
    """Run an outside program once, show its decks and outputs, and forecast the build's time."""
    from heatrb.model.protocol import describe_sample

    mu, z = model.parameters.centre(), model.random.median()
    parts = [f"One run, at {describe_sample(model, mu, z)}."]
    decks, run = program.rehearse(mu, z)
    parts += [_shown(name, *texts) for name, texts in decks.items()]
    if isinstance(run, str):
        report = "\n\n".join([*parts, f"FAILED: {run}"])
        return Outcome(report, {"passed": False, "report": report}, FAILED)
    table = {
        "output": list(run.values),
        "was read as": [f"{value:.12g}" for value in run.values.values()],
        "from": [
            "its one match" if n == 1 else f"the last of {n:,} matches"
            for n in run.matches.values()
        ],
    }
    seconds = budget and math.ceil(budget / workers) * run.seconds
    forecast = "Without a surrogate, a build takes at least 6,000 runs."
    if seconds:
        forecast = f"The budget of {budget:,} runs will take about {_duration(seconds)}"
        forecast += f", with {workers} at a time."
    report = "\n\n".join(
        [*parts, text_table(table), f"It took {_duration(run.seconds)}. {forecast}"]
    )
    document = {
        "outputs": run.values,
        "seconds": run.seconds,
        "max_solves": budget,
        "budget_seconds": seconds,
    }
    return Outcome(report, {"passed": True, "report": report} | document)


def _shown(name: str, template: bytes, deck: bytes) -> str:
    lines = list(enumerate(zip(template.splitlines(), deck.splitlines(), strict=True), 1))
    heading = f"{name}:"
    if len(lines) > _WHOLE:
        heading = f"{name}, of whose {len(lines):,} lines these were filled in:"
        lines = [(k, pair) for k, pair in lines if pair[0] != pair[1]][:_WHOLE]
    texts = (f"{k:5}  {line.decode(errors='replace').expandtabs()[:200]}" for k, (_, line) in lines)
    return "\n".join([heading, *texts])


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{float(f'{seconds:.2g}'):g} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:,.1f} hours"
