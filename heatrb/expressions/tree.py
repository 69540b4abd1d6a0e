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
# How two further kinds of name begin: an unknown with no place, and a probe or a reading.
LUMP, PROBE = "@@", "@="
SOFTNESS = f"{LUMP}~"  # the width over which Newton's method spreads a jump in the state for now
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
_CAP = number(200)  # of an exponent: exp(-200) is nothing, and the cube of exp(200) is finite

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
def lumps_in(node: Node) -> tuple[str, ...]:
    """The names of the nodes, streams, sensors and switches that an expression reads."""
    return tuple(sorted(name for name in names(node) if name.startswith(LUMP)))


def uses_state(node: Node) -> bool:
    return not names(node).isdisjoint(STATE) or bool(lumps_in(node))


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
    node = without_overflow(node)
    with np.errstate(all="ignore"):
        result = PRIMITIVES[node.op][1](*[evaluate(child, values) for child in node.args])
    return np.asarray(result, dtype=float)


@functools.lru_cache(maxsize=20_000)
def without_overflow(node: Node) -> Node:
    """The operation, rewritten if it has a finite limit where its exponentials overflow.

    A logistic peak exp(u) / (1 + exp(u))^2 would be inf / inf. It has reached its limit long
    before, so u is capped. Values under the cap keep all their bits.
    """
    if node.op == "log" and node.args[0].op == "+":  # a smooth maximum, log(c + exp(u))
        c, growing = sorted(node.args[0].args, key=lambda each: each.op == "exp")
        if growing.op == "exp" and not _exponentials(c) and _exponentials(growing):
            (u,) = growing.args
            capped = apply("log", apply("+", c, apply("exp", apply("min", u, _CAP))))
            return apply("+", capped, apply("max", apply("-", u, _CAP), ZERO))
    if node.op not in ("*", "/") or not all(sides := list(map(_exponentials, node.args))):
        return node
    found = sides[0] | sides[1]
    exponents = {each.args[0] for each in found}
    if len(set(map(_unsigned, exponents))) > 1:
        return node  # a cap would change how they compare
    return _capped(node, is_symmetric=len(exponents) > 1 or {e.op for e in found} != {"exp"})


@functools.lru_cache(maxsize=20_000)
def _exponentials(node: Node) -> frozenset[Node]:
    """The outermost exp, sinh and cosh of an expression that vary and have no cap yet."""
    if node.op in _LEAVES:
        return frozenset()
    if node.op in ("exp", "sinh", "cosh"):
        is_capped = node.args[0].op == "min" and node.args[0].args[1] == _CAP
        return frozenset(() if is_capped or not names(node) else [node])
    return frozenset().union(*map(_exponentials, node.args))


def _unsigned(node: Node) -> Node:
    """A product or a quotient without the minus signs of its factors."""
    if node.op not in ("*", "/"):
        return node
    left, right = map(_unsigned, node.args)
    return right if (node.op, left) == ("*", number(-1)) else apply(node.op, left, right)


def _capped(node: Node, is_symmetric: bool) -> Node:
    if not _exponentials(node):
        return node
    if node not in _exponentials(node):
        return apply(node.op, *(_capped(each, is_symmetric) for each in node.args))
    (u,) = node.args
    if is_symmetric:
        u = apply("max", u, number(-_CAP.args[0]))
    return apply(node.op, apply("min", u, _CAP))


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
