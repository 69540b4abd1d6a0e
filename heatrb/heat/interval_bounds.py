"""Interval arithmetic: bounds on an expression's values over boxes in space."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.expressions.tree import PRIMITIVES, TABLE, Node, evaluate, names

Enclosure: TypeAlias = tuple[Floats, Floats]  # the lower and the upper bounds

_MONOTONE = {"asin", "acos", "sinh", "tanh", "exp", "log", "sqrt", "floor"}
_DOMAINS = {"asin": (-1, 1), "acos": (-1, 1), "log": (0, np.inf), "sqrt": (0, np.inf)}


def enclosure(node: Node, boxes: Mapping[str, Enclosure]) -> Enclosure:
    """Bounds that hold all values while each name stays within its own. They may be too wide."""
    if not names(node):
        return (evaluate(node, {}),) * 2
    if node.op == "name":
        return boxes[node.args[0]]
    with np.errstate(all="ignore"):
        low, high = _applied(node.op, *(enclosure(child, boxes) for child in node.args))
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _applied(op: str, *args: Enclosure) -> Enclosure:
    function, (low, high) = PRIMITIVES[op][1], args[0]
    if op in _MONOTONE:
        return _hull(
            *(function(np.clip(end, *_DOMAINS.get(op, (-np.inf, np.inf)))) for end in args[0])
        )
    if op in ("abs", "cosh"):
        return _hull(function(low), function(high), function(np.clip(0, low, high)))
    if op in ("sin", "cos"):  # neither has a slope above 1
        middle, radius = function((low + high) / 2), (high - low) / 2
        return np.fmax(middle - radius, -1), np.fmin(middle + radius, 1)
    if op == "where":
        is_true, is_false = (low > 0) | (high < 0), (low == 0) & (high == 0)
        (a, b), (c, d) = args[1:]
        return (
            np.where(is_true, a, np.where(is_false, c, np.minimum(a, c))),
            np.where(is_true, b, np.where(is_false, d, np.maximum(b, d))),
        )
    if op == TABLE:
        return _of_table(low, high, args[1][0])
    if op in ("tan", "atan2"):
        most = np.full_like(low, np.inf if op == "tan" else np.pi)
        return -most, most
    return _of_two(op, *args)


def _of_two(op: str, first: Enclosure, second: Enclosure) -> Enclosure:
    (a, b), (c, d), function = first, second, PRIMITIVES[op][1]
    if op == "==":
        return 1.0 * ((a == d) & (b == c)), 1.0 * ((a <= d) & (c <= b))
    bases = [a, b, np.clip(0, a, b)] if op == "^" else [a, b]
    low, high = _hull(*(1.0 * function(x, y) for x in bases for y in second))
    has_pole = (c <= 0) & (d >= 0) if op == "/" else (op == "^") & (a < 0) & (b >= 0) & (c < 0)
    return np.where(has_pole, -np.inf, low), np.where(has_pole, np.inf, high)


def _of_table(low: Floats, high: Floats, rows: Floats) -> Enclosure:
    """Bounds from the values at both ends and at the rows between them."""
    ends = np.interp(low, *rows), np.interp(high, *rows)
    starts, stops = rows[0].searchsorted(low), rows[0].searchsorted(high, "right")
    spans, which = np.unique(starts * (rows.shape[1] + 1) + stops, return_inverse=True)
    between = [rows[1, slice(*divmod(span, rows.shape[1] + 1))] for span in spans]
    extremes = np.array([(v.min(), v.max()) if len(v) else (np.nan, np.nan) for v in between])
    return _hull(*ends, *extremes[which].T)


def _hull(*values: Floats) -> Enclosure:
    """The least and the greatest of the values that are not NaN."""
    stacked = np.array(np.broadcast_arrays(*values))
    return np.fmin.reduce(stacked), np.fmax.reduce(stacked)
