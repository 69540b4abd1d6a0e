"""What makes a coefficient valid, and plain NumPy searches for where one is not."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.expressions.tree import (
    AXES,
    TEMPERATURE,
    ZERO,
    Node,
    apply,
    coordinates,
    evaluate,
    names,
    number,
    substituted,
)
from heatrb.heat.layout import Layout
from heatrb.heat.motion import moved_points
from heatrb.heat.problem import HeatProblem, Tensor
from heatrb.mesh import geometry
from heatrb.mesh.geometry import format_point
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.space import P2Space


class Requirement(NamedTuple):
    """An expression that must be finite, and perhaps positive, at some points."""

    key: str
    node: Node
    simplices: Ints  # at their quadrature points; a single column gives points of the mesh
    complaint: str | None = None  # what to say where it is not positive


def minors(tensor: Tensor) -> list[Node]:
    """Expressions that are all positive just where a symmetric tensor is positive definite."""
    diagonal = [row[k] for k, row in enumerate(tensor)]
    if all(entry == ZERO for k, row in enumerate(tensor) for entry in row[:k]):
        return list(dict.fromkeys(diagonal))
    return [_determinant(tuple(row[:n] for row in tensor[:n])) for n in range(1, len(tensor) + 1)]


def _determinant(matrix: Tensor) -> Node:
    total = matrix[0][0] if len(matrix) == 1 else ZERO
    for k, entry in enumerate(matrix[0] if len(matrix) > 1 else ()):
        rest = tuple(row[:k] + row[k + 1 :] for row in matrix[1:])
        total = apply("-" if k % 2 else "+", total, apply("*", entry, _determinant(rest)))
    return total


def not_negative(node: Node) -> Node:
    return apply("<=", number(0), node)


def limits(problem: HeatProblem, layout: Layout) -> Iterator[Requirement]:
    """What must be positive, besides the coefficients of the matrix."""
    mesh = problem.mesh
    for key, thickness, cells in layout.depth.thicknesses():
        yield Requirement(key, thickness, mesh.cells[cells], "is not positive")
    for material, cells in layout.capacities:
        key, capacity = f"{material.key}.capacity", material.capacity or ZERO
        yield Requirement(key, capacity, mesh.cells[cells], "is not positive")
    for boundary, facets in layout.boundaries:
        for key, node, complaint in boundary.limits:
            yield Requirement(key, node, mesh.facets.points(facets), complaint)


def requirements(problem: HeatProblem, layout: Layout) -> Iterator[Requirement]:
    mesh = problem.mesh
    yield from limits(problem, layout)
    for material, cells in layout.conductivities:
        corners, key = mesh.cells[cells], f"{material.key}.conductivity"
        for minor in minors(material.conductivity or ()):
            yield Requirement(key, minor, corners, "is not positive definite")
    for material, cells in layout.sources:
        key = f"{material.key}.{'power' if material.is_total else 'source'}"
        yield Requirement(key, material.source or ZERO, mesh.cells[cells])
    for contact, joint in problem.joints:
        key, nodes = f"{contact.key}.resistance", joint.nodes[:, None]
        yield Requirement(key, contact.resistance, nodes)
        yield Requirement(key, not_negative(contact.resistance), nodes, "is negative")
    if problem.time and problem.time.initial:
        yield Requirement(
            "time.initial", problem.time.initial, np.arange(len(problem.space.points))[:, None]
        )
    for boundary, pinned in layout.pins:
        yield Requirement(f"{boundary.key}.temperature", boundary.value, pinned[:, None])
    for boundary, facets in layout.boundaries:
        corners, key = mesh.facets.points(facets), boundary.name
        fixed = boundary.kind == "temperature"
        points = np.unique(problem.space.nodes(corners))[:, None] if fixed else corners
        yield Requirement(key, boundary.value, points)
        if boundary.h is not None:
            yield Requirement(f"{key}.h", boundary.h, points)
            yield Requirement(f"{key}.h", not_negative(boundary.h), points, "is negative")


def _first_fold(problem: HeatProblem, moved: Floats) -> str | None:
    mesh, space = problem.mesh, problem.space
    if not (is_finite := np.isfinite(moved).all(axis=1)).all():
        at = format_point(space.points[is_finite.argmin()])
        return f"mesh.map is not finite at the position {at}"
    if problem.axisymmetric and moved[:, 0].min() < -1e-7 * np.abs(mesh.points).max():
        at = format_point(space.points[moved[:, 0].argmin()])
        return f"mesh.map gives a negative radius at the position {at}"
    stretches: Floats = Mesh(moved, mesh.cells).signed_measures(mesh.cells) / mesh.signed_measures(
        mesh.cells
    )
    if isinstance(space, P2Space):
        at_rule = geometry.quadrature(mesh, mesh.cells[:1], problem.quadrature).shapes
        stretches = space.stretches(np.arange(len(mesh.cells)), at_rule, moved)
    if stretches.min() > 1e-14:
        return None
    at = format_point(mesh.centres(mesh.cells[[stretches.argmin()]])[0])
    count = np.count_nonzero(stretches <= 1e-14)
    return f"mesh.map folds the mesh over, in {count:,} cells and worst at the position {at}"


def first_violation(
    problem: HeatProblem, layout: Layout, sample: Mapping[str, Any], solution: Floats | None = None
) -> str | None:
    """What is wrong, and where, among the expressions that `sample` gives all the names of.

    A `solution` gives the temperature at each node.
    """
    mesh, axes = problem.mesh, set(AXES[: problem.mesh.dimension])
    space = problem.space
    moved = space.points
    if problem.map and frozenset().union(*map(names, problem.map)) <= {*sample, *axes}:
        if fold := _first_fold(problem, moved := moved_points(problem, sample)):
            return fold
    elif problem.map:
        axes = set()
    for key, node, simplices, complaint in requirements(problem, layout):
        node = substituted(node, dict.fromkeys(layout.depth.moving, 1.0))
        uses_solution = solution is not None and TEMPERATURE in names(node)
        if not names(node) <= {*sample, *axes, *[TEMPERATURE] * uses_solution}:
            continue
        if names(node) <= sample.keys() - problem.fields.keys():
            simplices = simplices[:1]  # it is the same everywhere
        shapes: Floats = np.ones((1, 1))
        if simplices.shape[1] > 1:
            simplices = space.nodes(simplices)
            shapes = space.rule(simplices[:1], problem.quadrature).shapes
        points = (shapes @ space.points[simplices]).reshape(-1, mesh.dimension)
        values = {**sample, **coordinates((shapes @ moved[simplices]).reshape(points.shape))}
        if solution is not None and uses_solution:
            values[TEMPERATURE] = (solution[simplices] @ shapes.T).ravel()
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
        return f"{key} {complaint} at the position {format_point(points[worst])}{there}"
    return None
