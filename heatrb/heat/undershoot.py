"""The outputs that read P2's undershoot beside a sudden change of a fixed temperature.

The consistent mass matrix makes a false cold spot ahead of sudden heating, and a false hot spot
ahead of sudden cooling. A finer mesh makes it narrower and briefer, but no less deep.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import ComputationError
from heatrb.expressions.tree import (
    TIME,
    Node,
    coordinates,
    evaluate,
    names,
    switching_names,
)
from heatrb.heat.between_nodes import has_rough_start
from heatrb.heat.blocks import Initial
from heatrb.heat.maximum_principle import temperature_bounds
from heatrb.heat.motion import moved_points
from heatrb.heat.outputs import simplices_read

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

_DEEPEST = 0.15  # of the jump; the undershoot is about 0.04 of it in one dimension
_INSTANTS = 257  # at which a fixed temperature is searched for a jump


class _Exposed(NamedTuple):
    """An extreme over a run whose place touches a jump. A maximum has all signs reversed."""

    name: str
    sign: int  # 1 for a minimum, and -1 for a maximum
    start: float  # the least initial temperature of the place
    jump: float
    is_bounded: bool  # the maximum principle keeps the exact temperatures above `start`


def undershoot_cautions(model: "HeatModel") -> list[str]:
    """Cautions for the outputs of a P2 model that will break the maximum principle."""
    if model.problem.order == 1:
        return []
    row = np.append(list(model.parameters.centre().values()), model.random.median())
    return [
        f"outputs.{each.name}: with order = 2, a sudden change of temperature makes a false "
        f"{_spot(each)} spot beside it, on any mesh. This output reads that, though the exact "
        f"temperature never passes {each.sign * each.start:.6g}. Use order = 1, or let the change "
        "take some time."
        for each in _exposed_outputs(model, row)
        if each.is_bounded
    ]


def undershoot_doubts(model: "HeatModel", row: Floats) -> list[str]:
    """Doubts about the outputs whose undershoot the maximum principle does not correct.

    An output that goes well past the undershoot is not decided by it. That takes one solve to see.
    """
    exposed = [each for each in _exposed_outputs(model, row) if not each.is_bounded]
    if not exposed:
        return []
    try:
        values = dict(zip(model.outputs, model.at_rows(row[None])[0], strict=True))
    except ComputationError:
        values = {}
    found = []
    for each in exposed:
        value = values.get(each.name, each.sign * each.start)
        if level := model.problem.outputs[each.name].reaches:
            value = evaluate(level, model.problem.named_inputs(row))
        if each.sign * value > each.start - _DEEPEST * each.jump:
            found.append(
                f"quadratic elements make a false {_spot(each)} spot beside a sudden change of "
                f"temperature on any mesh, and outputs.{each.name} may read it. Let the change "
                "take some time, or read the output away from it."
            )
    return found


def _spot(exposed: _Exposed) -> str:
    return "cold" if exposed.sign > 0 else "hot"


def _exposed_outputs(model: "HeatModel", row: Floats) -> Iterator[_Exposed]:
    problem, form, space = model.problem, model.weak_form, model.problem.space
    watched = {
        name: (output, 1 if output.kind.endswith("minimum") else -1)
        for name, output in problem.outputs.items()
        if output.kind.endswith(("minimum", "maximum"))
        and (output.time == output.kind[-7:-4] or output.reaches)
    }
    if not (watched and problem.time and form.of(Initial)):
        return
    sample = problem.named_inputs(row)
    points, times = moved_points(problem, sample), np.linspace(0, problem.time.end, _INSTANTS)

    def at(node: Node, nodes: Ints, times: Floats) -> Floats:
        values = (
            sample
            | coordinates(points[nodes])
            | {TIME: times[:, None]}
            | problem.lumps.resting(node, 0.0)
        )
        for name in names(node) & problem.fields.keys():
            values[name] = problem.fields[name].modes(space.points[nodes]) @ sample[name]
        return np.broadcast_to(evaluate(node, values), (len(times), len(nodes)))

    start = np.zeros(len(points))
    for initial in form.of(Initial):
        nodes = initial.support.nodes(space)
        start[nodes] = at(initial.temperature, nodes, times[:1])[0]
    jumps = np.zeros((2, len(points)))  # the least and the greatest at each node
    for block, nodes in form.fixed_nodes(space):
        instants = times if TIME in switching_names(block.temperature) else times[:1]
        steps = np.diff(np.vstack([start[nodes], at(block.temperature, nodes, instants)]), axis=0)
        jumps[:, nodes] = steps.min(axis=0), steps.max(axis=0)
    bounds = temperature_bounds(problem, form)
    for name, (output, sign) in watched.items():
        nodes = np.concatenate(
            [space.nodes(k).ravel() for k in simplices_read(problem.mesh, output)]
        )
        least, jump = (sign * start[nodes]).min(), (sign * jumps[:, nodes]).max()
        if has_rough_start(form):
            jump = max(jump, np.ptp(start[nodes]))
        if jump <= 1e-9 * np.abs(start).max():
            continue
        if output.reaches and sign * evaluate(output.reaches, sample) > least:
            continue
        bound = -np.inf if bounds is None else sign * evaluate(bounds[sign < 0], sample)
        yield _Exposed(name, sign, least, jump, bool(bound >= least - 1e-9 * jump))
