"""Adapters from a command's arguments and results to the inputs of a report."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from heatrb.cli.console import cautions
from heatrb.cli.summary import variance_kept

if TYPE_CHECKING:
    from heatrb.case.loading import Case
    from heatrb.control_variates.settings import Settings
    from heatrb.estimation import Basis
    from heatrb.report.page import Origin
    from heatrb.report.run_page import Build


def command_line(command: str, case: Path, **options: Any) -> str:
    """A command as typed. A report is passed on, so it names files without their folders."""
    words = ["heatrb", command, case.name]
    for key, given in options.items():
        name = key.replace("_", "-")
        if isinstance(given, bool):
            words.append(f"--{name}" if given else f"--no-{name}")
        elif given is not None:
            for value in given if isinstance(given, list) else [given]:
                words += [f"--{name}", value.name if isinstance(value, Path) else str(value)]
    return shlex.join(words)


def origin_of(case: "Case", settings: "Settings", command: str) -> "Origin":
    from heatrb.report.page import Origin

    inputs = case.model.parameters, case.model.random, case._tables.random
    return Origin(case.title, case.units, case.text, command, settings, *inputs, cautions())


def build_of(basis: "Basis") -> "Build":
    """The facts about a build that the run's report shows."""
    from heatrb.discretisation.verdict import mesh_check
    from heatrb.estimation.basis import source_of
    from heatrb.model.traits import traits_of
    from heatrb.report.run_page import Build

    traits = traits_of(basis.model)
    return Build(
        space=basis.model.parameters,
        mesh=traits.fields.mesh if traits.fields else None,
        variance_kept=variance_kept(basis),
        steps=basis.steps,
        stop_reason=basis.stop_reason,
        reference_size=basis.reference_size,
        offline_cost=basis.offline_cost,
        surrogate=basis.surrogate,
        mesh_check=" ".join(mesh_check(basis.model, source_of(basis).correction)),
        surrogate_reason=basis.surrogate_reason,
        shapes=traits.fields.shapes() if traits.fields else None,
        plan=traits.history.grid if traits.history else None,
    )
