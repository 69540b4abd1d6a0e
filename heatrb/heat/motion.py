"""A mesh that moves with the parameters and the random inputs.

With J the Jacobian of the move on a cell, the problem on the moved mesh is one on the fixed mesh
with the conductivity det(J) J^-1 K J^-T and with all measures stretched. J comes from the moved
nodes, so the two discrete problems are the same.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.digest import digest
from heatrb.expressions.lowering import Bindings, Scope
from heatrb.expressions.tree import (
    AXES,
    ZERO,
    Node,
    apply,
    coordinates,
    evaluate,
    named,
    names,
    number,
    plus,
    times,
)
from heatrb.heat.entry import dot
from heatrb.heat.problem import HeatProblem, Tensor
from heatrb.kernels.program import Linear
from heatrb.mesh.joints import Joint

MOVED = {axis: f"#{axis}" for axis in AXES}  # the coordinates after the move
STRETCH = "#stretch"  # a cell's or a facet's measure after the move, over that before


def moved_points(problem: HeatProblem, sample: Mapping[str, Any]) -> Floats:
    """The nodes after the move, for a sample that gives a value to each name in the map."""
    points = problem.space.points
    if problem.map is None:
        return points
    values = {**sample, **coordinates(points)}
    for name in frozenset().union(*map(names, problem.map)) & problem.fields.keys():
        values[name] = problem.fields[name].modes(points) @ sample[name]
    return np.column_stack(
        [np.broadcast_to(evaluate(each, values), len(points)) for each in problem.map]
    )


def pulled_back(tensor: Tensor) -> Tensor:
    """The conductivity det(J) J^-1 K J^-T, which stands for K on the fixed mesh."""
    size = len(tensor)

    def entry(a: int, b: int) -> Node:
        factors: dict[Node, Node] = {}
        for i, j in np.ndindex(size, size):
            shape = times(_cofactor(size, i, a), _cofactor(size, j, b))
            factors[tensor[i][j]] = plus(factors.get(tensor[i][j], ZERO), shape)
        return functools.reduce(
            plus, (times(k, apply("/", f, named(STRETCH))) for k, f in factors.items())
        )

    return tuple(tuple(entry(min(a, b), max(a, b)) for b in range(size)) for a in range(size))


def pulled_back_along(tensor: Tensor) -> Tensor:
    """The conductivity along a moved facet, for the slopes along the fixed facet's edges."""
    size = len(tensor)
    edges = [[_slope(i, a) for i in range(size)] for a in range(size - 1)]
    duals = edges  # times the square of the stretch
    if size == 3:
        (aa, ab), (_, bb) = ([dot(first, second) for second in edges] for first in edges)
        pairs = list(zip(*edges, strict=True))
        duals = [
            [apply("-", times(bb, x), times(ab, y)) for x, y in pairs],
            [apply("-", times(aa, y), times(ab, x)) for x, y in pairs],
        ]

    def entry(a: int, b: int) -> Node:
        product = dot(duals[a], [dot(row, duals[b]) for row in tensor])
        return apply("/", product, apply("^", named(STRETCH), number(3)))

    each = range(size - 1)
    return tuple(tuple(entry(min(a, b), max(a, b)) for b in each) for a in each)


def _slope(i: int, j: int) -> Node:
    """The slope of the moved coordinate i along the fixed axis j, or along edge j of a facet."""
    return named(f"#J{i}{j}")


def _cofactor(size: int, i: int, j: int) -> Node:
    if size == 2:
        return _slope(1 - i, 1 - j) if i == j else apply("-", ZERO, _slope(1 - i, 1 - j))
    (a, b), (c, d) = ((i + 1) % 3, (i + 2) % 3), ((j + 1) % 3, (j + 2) % 3)
    return apply("-", times(_slope(a, c), _slope(b, d)), times(_slope(a, d), _slope(b, c)))


def _stretch(size: int, edges: int) -> Node:
    if edges < size - 1:  # a rim
        return apply("sqrt", dot(along := [_slope(i, 0) for i in range(size)], along))
    if edges == size:
        return functools.reduce(
            plus, (times(_slope(0, j), _cofactor(size, 0, j)) for j in range(size))
        )
    normal = [_cofactor(size, i, size - 1) for i in range(size)]
    return apply("sqrt", functools.reduce(plus, (times(each, each) for each in normal)))


class Motion:
    """The slots of the moved geometry. A sample in which a cell folds over is invalid."""

    def __init__(self, problem: HeatProblem, scope: Scope) -> None:
        self._mesh, self._scope = problem.mesh, scope
        self._space = problem.space
        self._points = [scope.at(each, self._space.points) for each in problem.map or ()]
        self._known: dict[str, dict[str, Ints]] = {}
        if problem.axisymmetric and problem.map:
            scope.at(_radius_is_valid(problem), self._space.points, positive=True)

    def coordinate(self, axis: int, rows: Ints, points: Ints, weights: Floats) -> Ints:
        """A slot for each row: the sum of `weights` times that coordinate of the `points`."""
        slots, factors = self._points[axis]
        return self._scope.sums(
            Linear.of(rows, slots[points], weights * factors[points]), int(rows.max()) + 1
        )

    def of(self, nodes: Ints, shapes: Floats) -> dict[str, Ints]:
        """The slopes and the stretch of these cells or facets, by name.

        For P2 they have a column for each row of `shapes`. For P1 one column serves all.
        """
        space, dimension = self._space, self._mesh.dimension
        if (key := digest(nodes, None if space.is_affine else shapes)) not in self._known:
            edges = space.corner_count(nodes.shape[1]) - 1
            slopes, points = space.slopes(nodes, shapes)
            rows = np.arange(points[..., 0].size).reshape(*points.shape[:2], 1)
            found = {
                f"#J{i}{j}": self.coordinate(i, rows, nodes[:, None], slopes[..., j]).reshape(
                    len(rows), -1
                )
                for i, j in np.ndindex(dimension, edges)
            }
            stretch = _stretch(dimension, edges)
            is_cell = edges == dimension
            found[STRETCH] = self._scope.at(stretch, points, is_cell, Bindings(dict(found))).slots
            self._known[key] = found
        return self._known[key]

    def of_joint(self, joint: Joint) -> dict[str, Ints]:
        """The slots of the stretch and the moved centre of each node's area on a joint."""
        scope, count, places = self._scope, len(joint.nodes), self._mesh.points[joint.sides]
        stretches = np.broadcast_to(
            self.of(joint.sides, joint.masses[0])[STRETCH], joint.sides.shape
        )
        shares = joint.masses / joint.areas[joint.rows][:, :, None]
        found = {STRETCH: scope.sums(Linear.of(joint.rows, stretches, shares.sum(axis=2)), count)}
        pairs = np.arange(joint.sides.size).reshape(*joint.sides.shape, 1)
        for axis, name in enumerate(list(MOVED.values())[: self._mesh.dimension]):
            bound = Bindings(
                {
                    STRETCH: stretches,
                    name: self.coordinate(axis, pairs, joint.sides[:, None], shares),
                }
            )
            moments = scope.at(times(named(STRETCH), named(name)), places, bound=bound).slots
            bound = Bindings(found | {name: scope.sums(Linear.of(joint.rows, moments, 1.0), count)})
            found[name] = scope.at(
                apply("/", named(name), named(STRETCH)), joint.centres, bound=bound
            ).slots
        return found


def _radius_is_valid(problem: HeatProblem) -> Node:
    assert problem.map is not None
    return apply("<=", number(-1e-7 * np.abs(problem.mesh.points).max()), problem.map[0])
