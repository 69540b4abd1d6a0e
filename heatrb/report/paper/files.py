"""Which files an experiment writes."""

from heatrb.common.tables import csv_bytes
from heatrb.report.paper import by_point, by_step, solutions
from heatrb.report.style import png
from heatrb.studies.paper.results import Experiment

_PLATES = {
    "samples": by_step.samples,
    "theta": by_step.theta,
    "beta": by_step.beta,
    "residuals": by_point.residuals,
    "error": by_point.error,
    "gain": by_point.gain,
    "accuracy": by_point.accuracy,
}
_HEAT_PLATES = {"mesh": solutions.mesh, "solutions": solutions.temperatures}


def file_names(*, is_heat: bool) -> list[str]:
    plates = _PLATES | (_HEAT_PLATES if is_heat else {})
    return [f"{name}.{kind}" for name in plates for kind in ("png", "csv")]


def paper_files(experiment: Experiment) -> dict[str, bytes]:
    plates = {name: draw(experiment) for name, draw in _PLATES.items()}
    if experiment.solutions:
        plates |= {name: draw(experiment.solutions) for name, draw in _HEAT_PLATES.items()}
    files: dict[str, bytes] = {}
    for name, (figure, columns) in plates.items():
        files |= {f"{name}.png": png(figure), f"{name}.csv": csv_bytes(columns)}
    return files
