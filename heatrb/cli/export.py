"""The command that writes a reduced model for other programs."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from heatrb.cli import options as o
from heatrb.cli.console import TOLERANCE_MISSED, Outcome
from heatrb.cli.meshes import sample_at
from heatrb.common.errors import InputError, located, suggest, warn

_FORMATS = (".npz", ".mat", ".cir", ".fmu", ".csv")
_USUAL_RTOL, _TIGHTEST = 1e-3, 1e-6


def export(
    case: o.CasePath,
    to: Annotated[
        Path, Option(metavar="FILE", help="A state space as .npz, .mat, .cir or .fmu; Zth as .csv.")
    ],
    inputs: Annotated[
        list[str],
        Option("--input", metavar="NAME...", help="Parameters or tables that become inputs."),
    ],
    more: Annotated[list[str] | None, Argument(hidden=True)] = None,
    at: Annotated[
        list[str] | None,
        Option(metavar="POINT", help="Parameters and inputs; the rest are at their centres."),
    ] = None,
    rtol: Annotated[
        float | None, Option(help="The error of a step response, over its rise.")
    ] = None,
    linearise: Annotated[
        bool,
        Option("--linearise", "--linearize", help="Take a nonlinear case's slopes at the point."),
    ] = False,
    as_json: o.Json = False,
) -> Outcome:
    """A small linear model in time, for SciPy, MATLAB, SPICE or an FMU; or Zth curves."""
    import heatrb
    from heatrb.case.table_inputs import with_tables_as_parameters
    from heatrb.common.files import write_atomically
    from heatrb.model.parameters import with_point
    from heatrb.model.traits import strict, traits_of
    from heatrb.report.exports import About, matrices
    from heatrb.report.exports.fmu import fmu_bytes
    from heatrb.report.exports.spice import spice_bytes
    from heatrb.studies.exporting import ONE, Export

    if (suffix := to.suffix.lower()) not in _FORMATS:
        raise InputError(
            f"--to {to}: the suffix chooses the format. Use one of {', '.join(_FORMATS)}."
        )
    if rtol is not None and not _TIGHTEST <= rtol < 1:
        raise InputError(f"--rtol: give a share from {_TIGHTEST:g} up to 1, such as 0.001.")
    if len(at or ()) > 1:
        raise InputError("export takes one point. Give --at once, as in --at a=1,b=2.")
    names = [k.strip() for each in (*inputs, *(more or ())) for k in each.split(",") if k.strip()]
    loaded = heatrb.load_case(case)
    if any(
        to.resolve() == (case.parent / k.file).resolve()
        for k in loaded._tables.tables.values()
        if k.file
    ):
        raise InputError(f"--to {to}: the case reads that file. Name another.")
    with located(case):
        if traits_of(strict(loaded.model)).linearised is None:
            raise InputError("an export needs a heat case; this model shows no equations in time.")
        known = [*loaded.model.parameters, *loaded._tables.tables]
        for name in names or [""]:
            if name not in known or name == ONE or names.count(name) > 1:
                raise InputError(
                    f"--input {name}: name each parameter or table once, and none '{ONE}'. "
                    f"{suggest(name, known)}"
                )
        loaded = with_tables_as_parameters(loaded, names)
        model = strict(loaded.model)
        linear = traits_of(model).linearised(names, linearise)  # type: ignore[misc]
    with located(f"--at {(at or [''])[0]}"):
        mu, z = sample_at(model, (at or [""])[0], unsaid=() if linear.obstacle else names)
    rtol = rtol or max(loaded.settings.rtol or _USUAL_RTOL, _TIGHTEST)
    found = Export(model, linear, row := with_point(mu, z)[0], rtol)
    point = dict(zip([*mu, *model.random._column_names()], row.tolist(), strict=True))
    point = {k: v for k, v in point.items() if linear.obstacle or k not in names}
    text = ", ".join(f"{name} = {value:.6g}" for name, value in point.items())
    units = {name.rpartition("@")[0] or name: unit for name, unit in loaded.units.items()}
    about = About(loaded.title, text, units, bool(linear.obstacle))
    document: dict[str, Any] = {"file": str(to), "inputs": names, "outputs": linear.outputs}
    if suffix == ".csv":
        curves = list(found.impedances(loaded.settings.seed))
        data, error = matrices.impedances_bytes(curves, about), max(k.error for k in curves)
        what = "each Zth curve with its 5% to 95% band and its Foster terms"
    else:
        space = found.state_space()
        writers = {".npz": matrices.npz_bytes, ".mat": matrices.mat_bytes, ".fmu": fmu_bytes}
        data = (
            writers[suffix](space, about)
            if suffix in writers
            else spice_bytes(space, about, to.stem)
        )
        error, what = space.error, f"a stable model of {len(space.a)} states"
        document |= {"inputs": space.inputs, "states": len(space.a)}
    write_atomically(to, data)
    if not (is_met := error <= rtol):
        warn(f"the tolerance is not met: the error is {error:.2g}, not {rtol:.2g}. Loosen --rtol.")
    lines = [f"{to} has {what}, from {', '.join(names)} to {', '.join(linear.outputs)}."]
    document |= {
        "error": error,
        "tolerance_met": is_met,
        "point": point,
        "linearised": about.is_linearised,
    }
    return Outcome(
        "\n".join(lines + about.lines(error)[1:3]), document, 0 if is_met else TOLERANCE_MISSED
    )
