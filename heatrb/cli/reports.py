"""From a command's arguments and results to what a report needs."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from heatrb.cli.console import cautions
from heatrb.cli.summary import variance_kept

if TYPE_CHECKING:
    from heatrb.basis import Basis
    from heatrb.case.loading import Case
    from heatrb.rb.settings import Settings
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

    return Origin(case.title, case.units, case.text, command, settings, cautions())


def build_of(basis: "Basis") -> "Build":
    from heatrb.heat.model import HeatModel
    from heatrb.heat.transient import TransientModel
    from heatrb.report.run_page import Build

    return Build(
        space=basis.model.parameters,
        random=basis.model.random,
        mesh=basis.model.mesh if isinstance(basis.model, HeatModel) else None,
        variance_kept=variance_kept(basis),
        steps=basis.steps,
        stop_reason=basis.stop_reason,
        reference_size=basis.reference_size,
        offline_cost=basis.offline_cost,
        surrogate=basis.surrogate,
        surrogate_reason=basis.surrogate_reason,
        shapes=basis.model.shapes() if isinstance(basis.model, HeatModel) else None,
        plan=basis.model.plan if isinstance(basis.model, TransientModel) else None,
    )
