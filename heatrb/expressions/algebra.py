"""Rewriting expressions: separation of variables, and smoothing of their switches."""

import functools
from collections.abc import Callable, Sequence, Set
from typing import TypeAlias

import numpy as np

from heatrb.expressions.tree import (
    ONE,
    TABLE,
    ZERO,
    Node,
    apply,
    evaluate,
    named,
    names,
    number,
    plus,
    substituted,
    table_rows,
    times,
)

Products: TypeAlias = list[tuple[Node, Node]]

# Limits on the terms of a separation and on the jumps taken out of a table, so trees stay small.
_MOST_PRODUCTS, _MOST_JUMPS = 16, 16


def separated(node: Node, inner: Set[str], outer: Set[str]) -> Products | None:
    """Separation of variables: pairs (a, b) whose products add up to the expression, or None.

    None means that no such pairs were found, not that none exist.

    No a uses an `inner` name, and no b an `outer` one. Other names go into a where they can.
    """
    used = names(node)
    if used.isdisjoint(inner):
        return [(node, ONE)]
    found = (
        None if used <= inner else _split(node, lambda each: separated(each, inner, outer), inner)
    )
    if found is None or len(found) > _MOST_PRODUCTS:
        return [(ONE, node)] if used.isdisjoint(outer) else None
    merged: dict[Node, Node] = {}
    for a, b in found:
        merged[b] = plus(merged.get(b, ZERO), a)
    return [(a, b) for b, a in merged.items() if a != ZERO]


def _split(
    node: Node, split: Callable[[Node], Products | None], inner: Set[str]
) -> Products | None:
    """Separate one operation, given `split` for its operands. None if no rule applies."""
    if node.op == "exp" and node.args[0].op == "+":
        return split(apply("*", *(apply("exp", each) for each in node.args[0].args)))
    if node.op not in ("+", "-", "*", "/", "where"):
        return None
    left, right = map(split, node.args[-2:])
    if left is None or right is None:
        return None
    if node.op == "*":
        return [(times(a, c), times(b, d)) for a, b in left for c, d in right]
    if node.op == "/":
        c, d = right[0] if len(right) == 1 else (ONE, node.args[1])
        is_inseparable = len(right) > 1 and not names(d) <= inner
        return None if is_inseparable else [(_over(a, c), _over(b, d)) for a, b in left]
    if node.op != "where":
        return left + [(times(number(-1), a) if node.op == "-" else a, b) for a, b in right]
    test = node.args[0]
    if names(test).isdisjoint(inner):
        return [(apply("where", test, a, ZERO), b) for a, b in left] + [
            (apply("where", test, ZERO, a), b) for a, b in right
        ]
    if (tested := split(test)) is None or [a for a, _ in tested] != [ONE]:
        return None
    return [(a, apply("where", test, b, ZERO)) for a, b in left] + [
        (a, apply("where", test, ZERO, b)) for a, b in right
    ]


def _over(a: Node, b: Node) -> Node:
    return a if b == ONE else apply("/", a, b)


def affine_parts(node: Node, name: str) -> tuple[Node, Node] | None:
    """The a and b, free of a variable, with which the expression is a + b times it; or None."""
    if name not in names(node):
        return node, ZERO
    if node.op == "name":
        return ZERO, ONE
    is_choice = node.op == "where" and name not in names(node.args[0])
    if node.op not in ("+", "-", "*", "/") and not is_choice:
        return None
    left, right = (affine_parts(each, name) for each in node.args[-2:])
    if left is None or right is None:
        return None
    (a, b), (c, d) = left, right
    if node.op == "*":
        return (times(a, c), plus(times(a, d), times(b, c))) if ZERO in (b, d) else None
    if node.op == "/":
        return (_over(a, c), _over(b, c)) if d == ZERO else None
    return apply(node.op, *node.args[:-2], a, c), apply(node.op, *node.args[:-2], b, d)


def affine_form(node: Node, variables: Sequence[str]) -> tuple[Node, dict[str, Node]] | None:
    """The constant and the slopes with which an expression is affine in all variables, or None."""
    slopes = {}
    for name in variables:
        if (parts := affine_parts(node, name)) is None or names(parts[1]) & {*variables}:
            return None
        node, slopes[name] = parts
    return node, {name: slope for name, slope in slopes.items() if slope != ZERO}


def interpolated(node: Node, name: str) -> Node:
    """An expression in a variable that is 0 or 1, as one that is affine between the two."""
    if affine_parts(node, name) is not None:
        return node
    off, on = (substituted(node, {name: value}) for value in (0.0, 1.0))
    return plus(times(named(name), on), times(apply("-", ONE, named(name)), off))


def blended(
    node: Node,
    name: str,
    ends: Sequence[str],
    given: Set[str] | None = None,
    width: Node = ZERO,
) -> Node:
    """Smooth each comparison in `name` into the fraction of a cell or time span where it holds.

    `ends` name the variable's values at the corners. The result no longer jumps as they change,
    unless all are equal. With `given`, only the comparisons that use one of those names change.
    With a `width`, each end stands for all values that near, so that even equal ends make a ramp.
    """

    def rewrite(each: Node) -> Node:
        used = names(each)
        if name not in used or each.op == "name" or (given is not None and used.isdisjoint(given)):
            return each
        if each.op in ("<", "<="):
            return _fraction_true(each, name, ends, width)
        if each.op == TABLE and (stepped := _jumps_as_comparisons(each)) != each:
            return rewrite(stepped)
        args = [rewrite(child) for child in each.args]
        if args[0] == each.args[0] or each.op not in ("==", "where"):
            return apply(each.op, *args)
        share = apply("min", apply("abs", args[0]), ONE)
        if each.op == "==":
            return apply("-", ONE, share) if args[1] == ZERO else each
        # A branch of weight 0 may be NaN, so it must be masked and not just multiplied.
        rest = apply("-", ONE, share)
        taken = (
            apply("where", w, times(w, v), ZERO) for w, v in ((share, args[1]), (rest, args[2]))
        )
        return apply("+", *taken)

    return rewrite(node)


def _fraction_true(comparison: Node, name: str, ends: Sequence[str], width: Node) -> Node:
    """The fraction where a comparison holds: its positive margins at `ends`, over all margins."""
    margin = apply("-", *reversed(comparison.args))
    if width != ZERO:
        sides = [
            [substituted(margin, {name: apply(op, named(end), width)}) for op in "+-"]
            for end in ends
        ]
        above, below = (
            functools.reduce(plus, (apply(op, apply(op, *each), ZERO) for each in sides))
            for op in ("max", "min")
        )
        total = apply("-", above, below)
        return apply("where", total, apply("/", above, total), number(comparison.op == "<="))
    margins = [substituted(margin, {name: named(end)}) for end in ends]
    above = functools.reduce(plus, (apply("max", each, ZERO) for each in margins))
    total = functools.reduce(plus, (apply("abs", each) for each in margins))
    return apply("where", total, apply("/", above, total), number(comparison.op == "<="))


def _jumps_as_comparisons(call: Node) -> Node:
    """A table with a few jumps, rewritten as a continuous table plus step functions."""
    argument, (x, y) = call.args[0], evaluate(call.args[1], {})
    is_jump = np.append(False, np.diff(x) == 0)
    if not 0 < is_jump.sum() <= _MOST_JUMPS:
        return call
    jumps = np.append(0, np.diff(y)) * is_jump
    rest = apply(TABLE, argument, table_rows(np.array([x, y - jumps.cumsum()])[:, ~is_jump]))
    steps = (
        times(number(size), apply("<=", number(at), argument))
        for at, size in zip(x[is_jump], jumps[is_jump], strict=True)
    )
    return functools.reduce(plus, steps, rest)
