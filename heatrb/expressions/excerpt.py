"""A few of a program's coefficients, as expressions at points, which need no mesh."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError
from heatrb.expressions.lowering import Means, Origin, Scope
from heatrb.expressions.tree import PRIMITIVES, Node, number
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear

_GUARDS = 32  # points at which an expression that must be positive is still checked


def excerpt_of(origins: Sequence[Origin | Means], slots: Ints) -> dict[str, Any]:
    """How to compute these slots, in a form that JSON can hold."""
    wanted = Linear.of(np.arange(len(slots)), slots, 1.0)
    for means in (each for each in origins if isinstance(each, Means)):
        offsets = wanted.slots - means.first
        own = (offsets >= 0) & (offsets < len(means.sources))
        sources = Linear.of(wanted.rows[own, None], means.sources[offsets[own]], means.shares)
        wanted = Linear.total(
            [Linear.of(wanted.rows, wanted.slots, wanted.weights * ~own), sources]
        )
    parts, is_left = [], wanted.slots != ONE
    for origin in (each for each in origins if isinstance(each, Origin)):
        offsets = wanted.slots - origin.first
        own = is_left & (offsets >= 0) & (offsets < len(origin.points))
        is_left &= ~own
        guards = np.linspace(0, len(origin.points) - 1, _GUARDS * origin.is_positive).astype(int)
        points = origin.points[np.concatenate([offsets[own], np.unique(guards)])]
        if len(points):
            parts.append(
                {
                    "expression": origin.node,
                    "points": points.tolist(),
                    "positive": origin.is_positive,
                }
                | {"rows": wanted.rows[own].tolist(), "weights": wanted.weights[own].tolist()}
            )
    return {"size": len(slots), "ones": np.flatnonzero(slots == ONE).tolist(), "parts": parts}


def compile_excerpt(excerpt: dict[str, Any], scope: Scope) -> Ints:
    """Add stages for an excerpt to the scope's program, and return the slots of its values."""
    sums = [Linear.of(np.array(excerpt["ones"], dtype=int), ONE, 1.0)]
    for part in excerpt["parts"]:
        found = scope.at(_as_node(part["expression"]), np.array(part["points"]), part["positive"])
        count = len(part["rows"])
        weights = found.weights[:count] * part["weights"]
        sums.append(Linear.of(np.array(part["rows"], dtype=int), found.slots[:count], weights))
    return scope.program.spread(Linear.total(sums), excerpt["size"])


def _as_node(listed: Sequence[Any]) -> Node:
    op, args = listed
    if op in ("number", "name", "rows"):
        return number(args[0]) if op == "number" else Node(op, (str(args[0]),))
    if op not in PRIMITIVES or len(args) != PRIMITIVES[op][0]:
        raise InputError(f"a stored expression has the unknown operation {op!r}. Build again.")
    return Node(op, tuple(map(_as_node, args)))
