"""Expression trees, and their plain evaluation with NumPy."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from heatrb.common.arrays import Floats

AXES = ("x", "y", "z")


class Node(NamedTuple):
    """An operation on child nodes, or a leaf: ("number", (value,)) or ("name", (name,))."""

    op: str
    args: tuple[Any, ...]


def number(value: float) -> Node:
    return Node("number", (float(value),))


def apply(op: str, *args: Node) -> Node:
    return Node(op, args)


ZERO, ONE = number(0), number(1)

# name: (number of arguments, NumPy's version). The parser writes all else in terms of these.
PRIMITIVES: dict[str, tuple[int, Callable[..., Any]]] = {
    "+": (2, np.add),
    "-": (2, np.subtract),
    "*": (2, np.multiply),
    "/": (2, np.divide),
    "^": (2, np.power),
    "<": (2, np.less),
    "<=": (2, np.less_equal),
    "==": (2, np.equal),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "tan": (1, np.tan),
    "asin": (1, np.arcsin),
    "acos": (1, np.arccos),
    "atan2": (2, np.arctan2),
    "sinh": (1, np.sinh),
    "cosh": (1, np.cosh),
    "tanh": (1, np.tanh),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "sqrt": (1, np.sqrt),
    "abs": (1, np.abs),
    "floor": (1, np.floor),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, np.where),
}


@functools.lru_cache(maxsize=20_000)
def names(node: Node) -> frozenset[str]:
    if node.op in ("number", "name"):
        return frozenset(node.args if node.op == "name" else ())
    return frozenset().union(*map(names, node.args))


@functools.lru_cache(maxsize=20_000)
def switching_names(node: Node) -> frozenset[str]:
    """The names in which the expression may jump."""
    if node.op in ("number", "name"):
        return frozenset()
    if node.op in ("<", "<=", "==", "floor", "atan2"):
        return names(node)
    condition = names(node.args[0]) if node.op == "where" else frozenset()
    return condition.union(*map(switching_names, node.args))


def evaluate(node: Node, values: Mapping[str, Any]) -> Floats:
    """The expression's value, broadcast over arrays. True is 1 and false is 0."""
    if node.op == "number":
        return np.asarray(node.args[0])
    if node.op == "name":
        return np.asarray(values[node.args[0]], dtype=float)
    with np.errstate(all="ignore"):
        result = PRIMITIVES[node.op][1](*[evaluate(child, values) for child in node.args])
    return np.asarray(result, dtype=float)


def substituted(node: Node, values: Mapping[str, float]) -> Node:
    """The expression with numbers in place of these names."""
    if names(node).isdisjoint(values):
        return node
    if node.op == "name":
        return number(values[node.args[0]])
    return apply(node.op, *(substituted(child, values) for child in node.args))


def coordinates(points: Floats) -> dict[str, Floats]:
    """x, y and perhaps z, from the last axis of `points`."""
    return {AXES[axis]: points[..., axis] for axis in range(points.shape[-1])}
