"""The bounds that the maximum principle puts on all temperatures.

Where no source or flux takes heat out, nothing gets colder than the coldest initial, fixed or
ambient temperature. Likewise nothing gets hotter than the hottest, where none puts heat in.
"""

import functools

import numpy as np

from heatrb.expressions.tree import (
    AXES,
    TIME,
    ZERO,
    Node,
    apply,
    coordinates,
    evaluate,
    names,
    number,
    substituted,
)
from heatrb.heat.blocks import Diffusion, Exchange, Fixed, Inflow, Initial, Storage
from heatrb.heat.problem import HeatProblem
from heatrb.heat.support import Support
from heatrb.heat.surface_diffusion import SurfaceDiffusion
from heatrb.heat.terms.contact import Mortar
from heatrb.heat.transfers import Transfer
from heatrb.heat.weak_form import WeakForm
from heatrb.model.trials import trial_samples

_MOST_VALUES = 2_000_000  # of one expression, over its points and times
_STEPS = 256  # that stand in for a time grid which is not chosen yet
_UNBOUNDED = 1e300  # finite, as an infinite coefficient would fail its sample


def temperature_bounds(problem: HeatProblem, form: WeakForm) -> tuple[Node, Node] | None:
    """The floor and the ceiling of a whole run, as expressions in the inputs.

    Each is far away for a sample whose sources or fluxes can break it. There are none if a load
    depends on T or on a field, or if its extremes move with the inputs.
    """
    temperatures: list[Node] = []
    inflows = [ZERO]
    for block in form.blocks:
        if type(block) in (Diffusion, Storage, Mortar, SurfaceDiffusion, Transfer):
            continue
        if isinstance(block, Fixed | Initial):
            node, into = block.temperature, temperatures
        elif isinstance(block, Exchange):
            node, into = block.ambient, temperatures
        elif isinstance(block, Inflow):  # the size of a moving place does not change the sign
            node, into = substituted(block.density, dict.fromkeys(form.extent.moving, 1.0)), inflows
        else:
            return None
        if not (extremes := _extremes(problem, node, block.support)):
            return None
        into += extremes
    if not temperatures:
        return None
    is_heated = apply("<=", ZERO, _folded("min", inflows))
    is_cooled = apply("<=", _folded("max", inflows), ZERO)
    return (
        apply("where", is_heated, _folded("min", temperatures), number(-_UNBOUNDED)),
        apply("where", is_cooled, _folded("max", temperatures), number(_UNBOUNDED)),
    )


def _folded(op: str, nodes: list[Node]) -> Node:
    """The least or the greatest, as a balanced tree, since a case may have hundreds of entries."""
    nodes = list(dict.fromkeys(nodes))
    while len(nodes) > 1:
        pairs = (nodes[k : k + 2] for k in range(0, len(nodes), 2))
        nodes = [functools.reduce(functools.partial(apply, op), pair) for pair in pairs]
    return nodes[0]


def _extremes(problem: HeatProblem, node: Node, support: Support) -> list[Node]:
    """An expression at the places and times where all trial samples have their extremes, if any."""
    inputs = {*problem.parameters, *problem.random} - problem.fields.keys()
    used, space = names(node) - inputs, problem.space
    if not used:
        return [node]
    if not used <= {TIME, *(() if problem.map else AXES[: problem.mesh.dimension])}:
        return []
    points = space.points[:1] if used == {TIME} else space.points[support.nodes(space)]
    if used != {TIME} and support.kind in ("cells", "facets", "shell"):
        rule = space.rule(space.nodes(support.corners(space.mesh)), problem.quadrature)
        points = np.vstack([points, *rule.points])
    times = np.zeros(1)
    if (span := problem.time) and TIME in used:
        steps = span.grid.times if span.grid else np.linspace(0, span.end, _STEPS + 1)
        times = np.union1d(steps, (steps[1:] + steps[:-1]) / 2)
    if len(times) * len(points) > _MOST_VALUES:
        return []
    sites = coordinates(points) | {TIME: times[:, None]}
    is_extreme = np.ones((2, len(times), len(points)), dtype=bool)
    for row in np.vstack(trial_samples(problem)):
        values = evaluate(node, problem.named_inputs(row) | sites)
        is_extreme[0] &= values == values.min()
        is_extreme[1] &= values == values.max()
    if not is_extreme.any(axis=(1, 2)).all():
        return []
    places = (divmod(int(each.argmax()), len(points)) for each in is_extreme)
    return [
        substituted(node, dict(zip(AXES, points[k], strict=False)) | {TIME: times[step]})
        for step, k in places
    ]
