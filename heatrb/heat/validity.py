"""The search in NumPy for the requirement that a sample violates, and for the place.

The compiled program checks the same requirements, but can only say that a sample has failed.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.expressions.tree import (
    AXES,
    TEMPERATURE,
    coordinates,
    evaluate,
    names,
    substituted,
)
from heatrb.heat.motion import moved_points
from heatrb.heat.problem import HeatProblem
from heatrb.heat.support import Support
from heatrb.heat.weak_form import WeakForm
from heatrb.mesh import geometry
from heatrb.mesh.geometry import format_point

_LEAST_STRETCH = 1e-14  # a cell that shrinks further is flat to round-off


def _first_fold(problem: HeatProblem, moved: Floats) -> str | None:
    """A message on a map that is not finite, crosses the axis or folds a cell, if it does."""
    mesh, space = problem.mesh, problem.space
    if not (is_finite := np.isfinite(moved).all(axis=1)).all():
        at = format_point(space.points[is_finite.argmin()])
        return f"mesh.map is not finite at the position {at}"
    if problem.axisymmetric and moved[:, 0].min() < -1e-7 * np.abs(mesh.points).max():
        at = format_point(space.points[moved[:, 0].argmin()])
        return f"mesh.map gives a negative radius at the position {at}"
    if not len(mesh.cells):
        return None
    at_rule = geometry.quadrature(mesh, mesh.cells[:1], problem.quadrature).shapes
    stretches = space.stretches(np.arange(len(mesh.cells)), at_rule, moved)
    if stretches.min() > _LEAST_STRETCH:
        return None
    at = format_point(mesh.centres(mesh.cells[[stretches.argmin()]])[0])
    count = np.count_nonzero(stretches <= _LEAST_STRETCH)
    return f"mesh.map folds the mesh over, in {count:,} cells and worst at the position {at}"


def first_violation(
    problem: HeatProblem, form: WeakForm, sample: Mapping[str, Any], solution: Floats | None = None
) -> str | None:
    """A message on the first requirement that is violated, with its key and position.

    Only expressions whose names `sample` gives are searched. A `solution` gives the temperature at
    each node.
    """
    mesh, axes = problem.mesh, set(AXES[: problem.mesh.dimension])
    space = problem.space
    moved = space.points
    if problem.map and frozenset().union(*map(names, problem.map)) <= {*sample, *axes}:
        if fold := _first_fold(problem, moved := moved_points(problem, sample)):
            return fold
    elif problem.map:
        axes = set()
    known = {*sample, *axes}
    if solution is not None:
        known |= {TEMPERATURE, *problem.lumps}

    @functools.lru_cache(maxsize=1)  # the requirements of a term follow one another
    def sites(support: Support, count: int | None) -> tuple[Ints, Floats, Floats, Floats]:
        """The nodes and the shape functions there, and the points before and after the move."""
        nodes, shapes = support.sites(space, slice(count)), np.ones((1, 1), dtype=float)
        if nodes.shape[1] > 1:
            nodes = space.nodes(nodes)
            shapes = space.rule(nodes[:1], problem.quadrature).shapes
        points = (shapes @ space.points[nodes]).reshape(-1, mesh.dimension)
        after = (shapes @ moved[nodes]).reshape(points.shape) if problem.map else points
        return nodes, shapes, points, after

    for key, node, support, complaint, _ in form.requirements:
        node = substituted(node, dict.fromkeys(form.extent.moving, 1.0))
        if not names(node) <= known:
            continue
        uses_solution = TEMPERATURE in names(node)
        is_uniform = names(node) <= sample.keys() - problem.fields.keys()
        nodes, shapes, points, after = sites(support, 1 if is_uniform else None)
        values = {**sample, **coordinates(after)}
        if solution is not None:
            values[TEMPERATURE] = (solution[nodes] @ shapes.T).ravel()
            for name, resting in problem.lumps.resting(node, None).items():
                values[name] = resting or solution[space.on_mesh + problem.lumps.read(name)]
        for name in names(node) & problem.fields.keys():
            values[name] = problem.fields[name].modes(points) @ sample[name]
        found = np.broadcast_to(evaluate(node, values), len(points))
        if not np.isfinite(found).all():
            worst, complaint = int(np.isfinite(found).argmin()), "is not finite"
        elif complaint and found.min() <= 0:
            worst = int(found.argmin())
        else:
            continue
        there = f", where T = {values[TEMPERATURE][worst]:.6g}" if uses_solution else ""
        at = "" if support.kind == "lumps" else f" at the position {format_point(points[worst])}"
        return f"{key} {complaint}{at}{there}"
    return None
