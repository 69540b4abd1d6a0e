"""A block's coefficients as functions of the position alone, at a few samples and times."""

import itertools
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints, spaced
from heatrb.expressions.tree import (
    AXES,
    ONE,
    TEMPERATURE,
    TIME,
    Node,
    apply,
    coordinates,
    evaluate,
    names,
    substituted,
)
from heatrb.heat.blocks import Block, Diffusion, Exchange, Fixed, Initial
from heatrb.heat.interval_bounds import Enclosure, enclosure
from heatrb.heat.motion import moved_points
from heatrb.heat.problem import HeatProblem
from heatrb.heat.surface_diffusion import SurfaceDiffusion
from heatrb.mesh.mesh import Mesh

SHARPER_RULE = 4  # the order of the sharper model's quadrature
_SAMPLES, _TIMES = 3, 5  # at which coefficients are searched; a feature at others goes unseen


class Profile(NamedTuple):
    """An expression in x, y and z, on the cells or facets where it acts."""

    node: Node
    # A resistance is 1 / k. An ambient is a temperature, and so is what is taken at the nodes.
    role: Literal["density", "resistance", "ambient", "nodal"]
    mesh: Mesh  # after any move
    simplices: Ints

    def at(self, points: Floats) -> Floats:
        """The values at (..., dimension) points, with 0 for any that is not finite."""
        values = np.nan_to_num(evaluate(self.node, coordinates(points)), posinf=0, neginf=0)
        return np.broadcast_to(values, points.shape[:-1])

    def origin(self, values: Floats) -> float:
        """The value from which magnitudes count. The zero of a temperature scale means nothing."""
        return float(np.median(values)) if self.role in ("ambient", "nodal") else 0.0


def bounds_on(node: Node, corners: Floats) -> Enclosure:
    """Bounds on an expression over the box around each simplex."""
    boxes = zip(corners.min(axis=1).T, corners.max(axis=1).T, strict=True)
    return enclosure(node, dict(zip(AXES, boxes, strict=False)))


def profiles_of(
    problem: HeatProblem, block: Block, rows: Floats, temperature: Node
) -> Iterator[Profile]:
    """The distinct profiles at the first few rows. Values in T are taken at `temperature`."""
    mesh, support = problem.mesh, block.support
    axes = {*AXES[: mesh.dimension]}  # in 2D, z may name an input
    nodes = [node for node in dict.fromkeys(block.coefficients()) if names(node) & axes]
    if not nodes or not mesh.elements:
        return
    simplices = mesh.elements[0] if support.kind == "mesh" else support.corners(mesh)
    if simplices.shape[1] == 1:
        return
    grid = problem.time.grid if problem.time else None
    times = [0.0] if grid is None else grid.times[spaced(grid.times, _TIMES)]
    seen: set[Node] = set()
    for sample in map(problem.named_inputs, rows[:_SAMPLES]):
        if problem.map:
            mesh = Mesh(moved_points(problem, sample)[: len(mesh.points)], mesh.cells)
            seen.clear()
        for name, field in problem.fields.items():  # a field is smooth, and hides nothing
            sample[name] = (field.modes(problem.mesh.points[:1]) @ sample[name])[0]
        sample[TEMPERATURE] = evaluate(temperature, sample)
        for node, time in itertools.product(nodes, times):
            given = sample | {TIME: time}
            given |= problem.lumps.resting(node, sample[TEMPERATURE])
            # Any other name is the size of a place, which only scales the coefficient.
            frozen = substituted(node, {k: given.get(k, 1.0) for k in names(node) - axes})
            if frozen not in seen:
                seen.add(frozen)
                yield from _in_roles(block, node, Profile(frozen, "density", mesh, simplices))


def _in_roles(block: Block, node: Node, profile: Profile) -> Iterator[Profile]:
    if isinstance(block, Fixed | Initial):
        profile = profile._replace(role="nodal")
    elif isinstance(block, Exchange) and node == block.ambient:
        profile = profile._replace(role="ambient")
    yield profile
    tensor = block.conductivity if isinstance(block, Diffusion | SurfaceDiffusion) else ()
    if any(node == row[k] for k, row in enumerate(tensor)):
        yield profile._replace(node=apply("/", ONE, profile.node), role="resistance")
