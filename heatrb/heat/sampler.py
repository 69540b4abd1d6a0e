"""Compiling expressions that may use the time and the temperature."""

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.digest import digest
from heatrb.expressions.algebra import blended
from heatrb.expressions.lowering import Scope, State, Values
from heatrb.expressions.tree import (
    CLOCK,
    CORNERS,
    SPAN,
    STATE,
    TEMPERATURE,
    TIME,
    Node,
    apply,
    named,
    names,
    number,
    substituted,
)
from heatrb.kernels.program import Linear, Phase

_T = named(TEMPERATURE)
_NUDGE = apply("*", number(1e-6), apply("+", apply("abs", _T), number(1e-3)))


class Sampler:
    """`unknowns` are the slots of the rise over `level`, at each point of the mesh."""

    def __init__(self, scope: Scope, unknowns: Ints, level: Linear) -> None:
        self._scope, self._unknowns, self._level = scope, unknowns, level
        self._temperatures: dict[str, Ints] = {}

    def continuous(self, node: Node, corners: int) -> Node:
        """With its switches blended over a cell, and over a step if the inputs move them in time.

        A jump in T would leave Newton's method no solution to find, and one in t would make the
        outputs jump with the inputs.
        """
        in_time = blended(node, TIME, SPAN, self._scope.slots.keys() - CLOCK)
        return blended(in_time, TEMPERATURE, CORNERS[:corners]) if corners else in_time

    def slope(self, node: Node, corners: int) -> Node:
        """The derivative in T, closely enough for a Jacobian."""
        node = self.continuous(node, corners)
        nudged = substituted(node, {name: apply("+", named(name), _NUDGE) for name in STATE})
        return apply("/", apply("-", nudged, node), _NUDGE)

    def at(
        self,
        node: Node,
        points: Floats,
        corners: Ints | None = None,
        shapes: Floats | None = None,
        positive: bool = False,
        phase: Phase = Phase.STATE,
    ) -> Values:
        """At (simplices, nodes) points, where T is `shapes` times that at the corners.

        Shapes that differ by simplex are three-dimensional, and then no switch in T is blended.
        """
        is_simplex = shapes is not None and shapes.ndim == 2
        node = self.continuous(node, shapes.shape[1] if shapes is not None and is_simplex else 0)
        slots = {}
        for name in sorted(names(node) & STATE):
            assert corners is not None and shapes is not None  # noqa: PT018
            if name == TEMPERATURE:
                slots[name] = self._mixed(corners, shapes)
            else:
                own = self._mixed(corners[:, [CORNERS.index(name)]], np.ones((1, 1)))
                slots[name] = np.broadcast_to(own, points.shape[:-1])
        return self._scope.at(node, points, positive, State(slots, phase))

    def _mixed(self, corners: Ints, shapes: Floats) -> Ints:
        if (key := digest(corners, shapes)) not in self._temperatures:
            rows = np.arange(len(corners) * shapes.shape[-2]).reshape(len(corners), -1, 1)
            rise = Linear.of(rows, self._unknowns[corners][:, None], shapes)
            whole = Linear.total([rise, Linear.of(rows, self._level.slots, self._level.weights)])
            self._temperatures[key] = self._scope.program.spread(whole, rows.size).reshape(
                len(rows), -1
            )
        return self._temperatures[key]
