"""Compilation of coefficients that may use the time, the temperature and a moved mesh."""

from collections.abc import Callable, Mapping

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.digest import digest
from heatrb.expressions.algebra import affine_parts, blended
from heatrb.expressions.lowering import Bindings, Scope, Values
from heatrb.expressions.tree import (
    AXES,
    CLOCK,
    CORNERS,
    SOFTNESS,
    SPAN,
    STATE,
    TEMPERATURE,
    TIME,
    Node,
    apply,
    lumps_in,
    named,
    names,
    number,
    substituted,
)
from heatrb.heat.motion import MOVED, Motion
from heatrb.heat.out_of_plane import SIZE
from heatrb.kernels.program import Linear, Phase
from heatrb.mesh.space import P1Space

_T = named(TEMPERATURE)
_NUDGE = apply("*", number(1e-6), apply("+", apply("abs", _T), number(1e-3)))


class CoefficientCompiler:
    """Compiler of expressions at points of elements, with T and the moved geometry bound.

    `unknowns` are the slots of the rise over `level`, at each node. `size` gives the slot behind
    the name of a moving place's size.
    """

    def __init__(
        self,
        scope: Scope,
        space: P1Space,
        unknowns: Ints,
        level: Linear,
        motion: Motion | None,
        size: Callable[[str], int],
    ) -> None:
        self._scope, self._unknowns, self._level = scope, unknowns, level
        self._space, self._motion, self._size = space, motion, size
        self._temperatures: dict[str, Ints] = {}

    def continuous(self, node: Node, corners: int, is_soft: bool = True) -> Node:
        """The expression with its switches blended over a cell, and over a step if they move.

        A jump in T would leave Newton's method no solution to find, and one at a time that depends
        on the inputs would make the outputs jump with them. Where a whole region rests at a
        jump, as under an ideal thermostat, Newton's method makes a soft one a ramp at each point.
        """
        given = {name for name in names(node) - CLOCK if name in self._scope.slots}
        in_time = blended(node, TIME, SPAN, given)
        in_cells = blended(in_time, TEMPERATURE, CORNERS[:corners]) if corners else in_time
        if not (is_soft and SOFTNESS in self._scope.slots):
            return in_cells
        ramped = in_time
        for name in (TEMPERATURE, *lumps_in(node)):
            ramped = (
                ramped if name == SOFTNESS else blended(ramped, name, [name], width=named(SOFTNESS))
            )
        return in_cells if ramped == in_time else apply("where", named(SOFTNESS), ramped, in_cells)

    def slope(self, node: Node, corners: int) -> Node:
        """The derivative in T, closely enough for a Jacobian."""
        node = self.continuous(node, corners)
        nudged = substituted(node, {name: apply("+", named(name), _NUDGE) for name in STATE})
        return apply("/", apply("-", nudged, node), _NUDGE)

    def slope_in(self, node: Node, lump: str) -> Node:
        """The derivative in a lump, closely enough for a Jacobian."""
        if parts := affine_parts(node, lump):
            return parts[1]
        node = self.continuous(node, 0)
        nudge = substituted(_NUDGE, {TEMPERATURE: named(lump)})
        nudged = substituted(node, {lump: apply("+", named(lump), nudge)})
        return apply("/", apply("-", nudged, node), nudge)

    def at(
        self,
        node: Node,
        points: Floats,
        corners: Ints,
        shapes: Floats,
        positive: bool = False,
        phase: Phase = Phase.STATE,
        known: Mapping[str, Ints] | None = None,
    ) -> Values:
        """Compile an expression at points of simplices, which `shapes` interpolates from nodes.

        Shapes that differ by simplex are three-dimensional, and then no switch in T is blended.
        `known` has the slots of the moved geometry, where the corners do not give it.
        """
        count = self._space.corner_count(shapes.shape[1]) if shapes.ndim == 2 else 0
        node, shape = self.continuous(node, count, not positive), points.shape[:-1]
        if self._motion:
            varying = {*AXES, *STATE, *self._scope.fields}
            if self._space.is_affine and names(node).isdisjoint(varying):
                points = points[:, :1]  # it is constant on each simplex
            node = substituted(node, {axis: named(name) for axis, name in MOVED.items()})
        slots = {}
        for name in sorted(name for name in names(node) if name in STATE or name.startswith("#")):
            own = known[name] if known and name in known else self._slots(name, corners, shapes)
            slots[name] = np.broadcast_to(own, points.shape[:-1])
        found = self._scope.at(node, points, positive, Bindings(slots, phase))
        return Values(np.broadcast_to(found.slots, shape), np.broadcast_to(found.weights, shape))

    def _slots(self, name: str, corners: Ints, shapes: Floats) -> Ints:
        """The slots that a bound name stands for at these points."""
        if name == TEMPERATURE:
            return self._interpolated(corners, shapes)
        if name in CORNERS:
            return self._interpolated(corners[:, [CORNERS.index(name)]], np.ones((1, 1)))
        assert self._motion is not None
        if name in MOVED.values():
            rows = np.arange(len(corners) * shapes.shape[-2]).reshape(len(corners), -1, 1)
            found = self._motion.coordinate(AXES.index(name[1]), rows, corners[:, None], shapes)
            return found.reshape(len(corners), -1)
        if name.startswith(SIZE):
            return np.array(self._size(name))
        return self._motion.of(corners, shapes)[name]

    def _interpolated(self, corners: Ints, shapes: Floats) -> Ints:
        """The slots of the temperature at these points."""
        if (key := digest(corners, shapes)) not in self._temperatures:
            rows = np.arange(len(corners) * shapes.shape[-2]).reshape(len(corners), -1, 1)
            rise = Linear.of(rows, self._unknowns[corners][:, None], shapes)
            whole = Linear.total([rise, Linear.of(rows, self._level.slots, self._level.weights)])
            self._temperatures[key] = self._scope.sums(whole, rows.size).reshape(len(rows), -1)
        return self._temperatures[key]
