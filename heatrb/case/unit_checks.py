"""Slips in a heat case's units. heatrb converts none, so it can only compare what is stated."""

from collections.abc import Mapping

import numpy as np

from heatrb.case.schema import CaseFile
from heatrb.case.tables.units import is_same_unit
from heatrb.expressions.tree import TABLE, Node
from heatrb.heat.problem import HeatProblem
from heatrb.heat.terms.enclosure import Enclosure
from heatrb.heat.terms.radiation import Radiation

_SCALES = ("°C", "K", "°F")
# In metres. Few parts that radiate are as long or as thick, and most in millimetres are.
_LONG, _THICK = 20, 1


def clashing_scales(problem: HeatProblem, units: Mapping[str, str]) -> str | None:
    """The message for two temperatures whose stated scales differ, if there are such."""
    radiating = [term for term in problem.terms if isinstance(term, Radiation | Enclosure)]
    stated = {f"{term.key}.unit": term.unit for term in radiating[:1]}
    names = [
        "temperature",
        *(_name_of(term.ambient, problem) for term in radiating if term.ambient),
    ]
    for name, output in problem.outputs.items():
        is_temperature = output.kind not in ("heat_flow", "integral", "value")
        if is_temperature and output.reaches is None and output.time != "integral":
            names += [name, name.rpartition("@")[0]]
    stated |= {f"units.{name}": units[name] for name in names if name in units}
    scales = {
        s: key for key, unit in reversed(stated.items()) for s in _SCALES if is_same_unit(unit, s)
    }
    # Over an ambient of 0 °C, a temperature is also a rise in K. Radiation has no such freedom.
    if len(scales) < 2 or (
        not radiating and "°F" not in scales and "units.temperature" not in stated
    ):
        return None
    (one, first), (other, second) = list(scales.items())[-2:]
    return (
        f"{second} says {other}, but {first} says {one}. heatrb converts no units, so all "
        "temperatures of a case are on one scale. Correct the one that is wrong."
    )


def _name_of(value: Node, problem: HeatProblem) -> str:
    """The input or the table that a value simply is, if any."""
    if value.op == TABLE:
        return next((name for name, rows in problem.tables.items() if rows == value.args[1]), "")
    return str(value.args[0]) if value.op == "name" else ""


def size_cautions(problem: HeatProblem, case: CaseFile) -> list[str]:
    """A caution if radiation, which needs SI units, acts on a part that seems to be in mm."""
    is_stated = case.mesh is not None and "scale" in case.mesh.model_fields_set
    if is_stated or not any(isinstance(term, Radiation | Enclosure) for term in problem.terms):
        return []
    mesh = problem.mesh
    extent = np.ptp(mesh.points, axis=0)
    surface = mesh.measures(mesh.facets.points(mesh.facets.outer)).sum()
    if extent.max() < _LONG and 2 * mesh.measures(mesh.cells).sum() / surface <= _THICK:
        return []
    return [
        f"mesh: the part measures {' x '.join(f'{each:g}' for each in extent)}, which looks like "
        "millimetres, but radiation needs metres and watts. If so, set scale = 0.001 under [mesh], "
        "and give all values in SI units. If it is in metres, set scale = 1."
    ]
