"""A few of a program's coefficients, as expressions at points, which need no mesh."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError
from heatrb.expressions.lowering import Bound, Origin, Scope, Sums
from heatrb.expressions.tree import PRIMITIVES, Node, number
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear

_GUARDS = 32  # points at which an expression that must be positive is still checked


def excerpt_of(
    origins: Sequence[Origin | Sums], slots: Ints, guards: int = _GUARDS
) -> dict[str, Any]:
    """How to compute these slots, in a form that JSON can hold.

    The slots that an expression is bound to have an excerpt of their own within it.
    """
    wanted = Linear.of(np.arange(len(slots)), slots, 1.0)
    for sums in (each for each in reversed(origins) if isinstance(each, Sums)):
        offsets = wanted.slots - sums.first
        if (own := (offsets >= 0) & (offsets < sums.matrix.shape[0])).any():
            terms = sums.matrix[offsets[own]].tocoo()
            sources = Linear.of(
                wanted.rows[own][terms.row], terms.col, wanted.weights[own][terms.row] * terms.data
            )
            wanted = Linear.total(
                [Linear.of(wanted.rows, wanted.slots, wanted.weights * ~own), sources]
            )
    parts, is_one = [], wanted.slots == ONE
    is_left = ~is_one
    for origin in (each for each in origins if isinstance(each, Origin)):
        offsets = wanted.slots - origin.first
        own = is_left & (offsets >= 0) & (offsets < len(origin.points))
        is_left &= ~own
        guarded = np.linspace(0, len(origin.points) - 1, guards * origin.is_positive).astype(int)
        if len(taken := np.concatenate([offsets[own], np.unique(guarded)])):
            part: dict[str, Any] = {
                "expression": origin.node,
                "points": origin.points[taken].tolist(),
            }
            part |= {"rows": wanted.rows[own].tolist(), "weights": wanted.weights[own].tolist()}
            bound = {}
            for name, there in origin.bound.items():
                distinct, which = np.unique(there.ravel()[taken], return_inverse=True)
                bound[name] = excerpt_of(origins, distinct, 0), which.tolist()
            parts.append(part | {"positive": origin.is_positive, "bound": bound})
    ones = {"ones": wanted.rows[is_one].tolist(), "constants": wanted.weights[is_one].tolist()}
    return {"size": len(slots), **ones, "parts": parts}


def compile_excerpt(excerpt: dict[str, Any], scope: Scope) -> Ints:
    """Add stages for an excerpt to the scope's program, and return the slots of its values."""
    sums = [Linear.of(np.array(excerpt["ones"], dtype=int), ONE, excerpt.get("constants", 1.0))]
    for part in excerpt["parts"]:
        bound = {
            k: compile_excerpt(own, scope)[which]
            for k, (own, which) in part.get("bound", {}).items()
        }
        found = scope.at(
            _as_node(part["expression"]), np.array(part["points"]), part["positive"], Bound(bound)
        )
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
