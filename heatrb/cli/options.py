"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from heatrb.common.errors import InputError

CasePath = Annotated[Path, Argument(metavar="CASE", help="A case file.")]
BuiltPath = Annotated[Path, Argument(metavar="DIR", help="A folder that run or build wrote.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The folder for results; by default NAME-results.")
]
Points = Annotated[
    list[str] | None, Option("--at", metavar="POINT", help="Such as mu=7.3 or a=1,b=2; repeatable.")
]
Table = Annotated[
    Path | None, Option(metavar="FILE", help="Points from a .csv or .xlsx, a column per parameter.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Rtol = Annotated[float | None, Option(help="The interval's half-width, relative to the mean.")]
Atol = Annotated[float | None, Option(help="The interval's half-width, in the output's units.")]
Seed = Annotated[int | None, Option(help="The random seed.")]
Surrogate = Annotated[
    str | None, Option(metavar="KIND", help="auto (the default), none, galerkin or regression.")
]
MaxSolves = Annotated[int | None, Option(help="The most full solves, statistics included.")]
Converge = Annotated[
    bool | None,
    Option(
        "--converge/--no-converge",
        help="Refine the mesh and the steps, and answer for the exact equation.",
    ),
]
MeshError = Annotated[
    bool | None,
    Option("--mesh-error/--no-mesh-error", help="Measure the mesh's error, which gives the total."),
]
WorkerCount = Annotated[
    int | None,
    Option("--workers", help="Threads or processes; by default all cores, or 1 for Python code."),
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Solve on this Dask scheduler.")]
Fields = Annotated[
    bool, Option("--fields", help="Store whole solutions, for new outputs to reuse.")
]


def examples(*lines: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  {line}" for line in lines)


def results_folder(out: Path | None, name: str) -> Path:
    return out or Path(f"{name}-results")


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def workers_of(count: int | None, scheduler: str | None) -> Any:
    if scheduler is None:
        return count
    if count is not None:
        raise InputError("--workers and --scheduler exclude each other. Keep one.")
    from heatrb.snapshots.executors import connect

    return connect(scheduler)
