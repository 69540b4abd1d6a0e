"""The commands, gathered into one program."""

import atexit
import gc
from typing import Annotated

import typer

from heatrb._version import __version__
from heatrb.cli import calibration, check, design, export, folders, meshes, paper, refine, risk, run
from heatrb.cli.console import command
from heatrb.cli.options import examples

_IMPORTED_OBJECTS = 500_000  # a little more than NumPy, SciPy, numba and heatrb make

app = typer.Typer(
    help="Expected temperatures with error bars, for every value of a design parameter.",
    epilog=examples("heatrb new heat", "heatrb run heat.toml", "heatrb run heat.toml --at mu=7.3")
    + "\n\nExit status: 0 done, 1 the computation failed, 2 bad input, 3 tolerance not met.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"heatrb {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def _add(function: object, *usage: str) -> None:
    epilog = examples(*(f"heatrb {line}" for line in usage))
    app.command(short_help=function.__doc__, epilog=epilog)(command(function))


_add(folders.new, "new", "new heat", "new heat_sink my-study")
_add(
    run.run,
    "run heat.toml",
    "run heat.toml --at mu=7.3 --at mu=9 --rtol 1e-5 --json",
    "run heat_sink.toml --threshold chip=90 --quantile 0.99",
)
_add(run.build, "build heat.toml --out heat-results")
_add(run.estimate, "estimate heat-results --at mu=7.3", "estimate heat-results --table designs.csv")
_add(risk.risk, "risk heat_sink.toml --above chip=100 --at h=50")
_add(
    design.optimize,
    "optimize heat_sink.toml",
    'optimize heat_sink.toml --minimize h --subject-to "quantile(chip, 0.99) <= 85"',
)
_add(
    calibration.calibrate,
    "calibrate heat_sink.toml --data bench.csv --noise chip=0.5 --fit fouling",
)
_add(meshes.solve, "solve heat.toml --at mu=9,z1=1,z2=0 --plot temperature.png")
_add(meshes.mesh, "mesh fin.msh --plot groups.png", "mesh part.step --plot faces.png")
_add(
    export.export,
    "export power_cycle.toml --input duty --to sink.fmu",
    "export power_module.toml --input igbt_loss diode_loss --linearise --to zth.csv",
)
_add(
    refine.refine,
    "refine heat.toml --levels 3 --at mu=5",
    "refine fin.toml --adaptive --rtol 1e-3",
    "refine disc.toml --mesh b.msh --mesh c.msh",
)
_add(paper.paper, "paper hat --quick", "paper heat --greedy hmc --greedy imc --seed 1")
_add(folders.store, "store heat-results", "store heat-results --prune")
_add(check.check, "check elasticity.toml")


def _postpone_collection() -> None:
    """Spare the imports the search for cycles, which would take a fifth of a short command's time.

    They make many objects that live to the end. The first search restores the usual pace.
    """
    usual = gc.get_threshold()
    gc.set_threshold(_IMPORTED_OBJECTS)
    gc.callbacks.append(lambda *_: gc.set_threshold(*usual))
    atexit.register(gc.freeze)


def main() -> None:
    _postpone_collection()
    app(prog_name="heatrb")
