"""Expression trees, and their plain evaluation with NumPy."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from heatrb.common.arrays import Floats

AXES = ("x", "y", "z")
# No declared name can be one of these. A span is the two ends of the time that a stage stands for.
TIME, SPAN = "@t", ("@t0", "@t1")
TEMPERATURE, CORNERS = "@T", ("@T0", "@T1", "@T2", "@T3")  # at a point, and at its cell's corners
CLOCK, STATE = frozenset({TIME, *SPAN}), frozenset({TEMPERATURE, *CORNERS})
TABLE = "table()"  # an operation that no text can name; its second argument is a leaf of rows
_LEAVES = ("number", "name", "rows")


class Node(NamedTuple):
    """An operation on child nodes, or a leaf with a number, a name or a table's rows."""

    op: str
    args: tuple[Any, ...]


def number(value: float) -> Node:
    return Node("number", (float(value),))


def named(name: str) -> Node:
    return Node("name", (name,))


def table_rows(rows: Floats) -> Node:
    """A leaf for a table's (2, n) arguments and values.

    They are kept as text, which hashes quickly and fits in JSON.
    """
    return Node("rows", ((rows + 0.0).astype("<f8").tobytes().hex(),))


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
    TABLE: (2, lambda argument, rows: np.interp(argument, *rows)),
}


@functools.lru_cache(maxsize=20_000)
def names(node: Node) -> frozenset[str]:
    """The free variables of an expression."""
    if node.op in _LEAVES:
        return frozenset(node.args if node.op == "name" else ())
    return frozenset().union(*map(names, node.args))


@functools.lru_cache(maxsize=20_000)
def switching_names(node: Node) -> frozenset[str]:
    """The names in which the expression may jump."""
    if node.op in _LEAVES:
        return frozenset()
    if node.op == TABLE and (np.diff(evaluate(node.args[1], {})[0]) == 0).any():
        return names(node)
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
    if node.op == "rows":
        return _decoded(node.args[0])
    with np.errstate(all="ignore"):
        result = PRIMITIVES[node.op][1](*[evaluate(child, values) for child in node.args])
    return np.asarray(result, dtype=float)


def substituted(node: Node, values: Mapping[str, float | Node]) -> Node:
    """The expression with numbers or other expressions in place of these names."""
    if names(node).isdisjoint(values):
        return node
    if node.op == "name":
        value = values[node.args[0]]
        return value if isinstance(value, Node) else number(value)
    return apply(node.op, *(substituted(child, values) for child in node.args))


def parts(node: Node) -> list[Node]:
    """The distinct operations of an expression, in postorder."""
    found: dict[Node, None] = {}

    def visit(each: Node) -> None:
        if each.op not in _LEAVES and each not in found:
            for child in each.args:
                visit(child)
            found[each] = None

    visit(node)
    return list(found)


def times(a: Node, b: Node) -> Node:
    """A product without needless factors of 0 and 1."""
    return ZERO if ZERO in (a, b) else b if a == ONE else a if b == ONE else apply("*", a, b)


def plus(a: Node, b: Node) -> Node:
    return b if a == ZERO else a if b == ZERO else apply("+", a, b)


@functools.lru_cache(maxsize=256)
def _decoded(text: str) -> Floats:
    return np.frombuffer(bytes.fromhex(text), "<f8").reshape(2, -1)


def coordinates(points: Floats) -> dict[str, Floats]:
    """The values of x, y and perhaps z, from the last axis of `points`."""
    return {AXES[axis]: points[..., axis] for axis in range(points.shape[-1])}
