"""Finding the jumps, corners and narrow peaks of an expression in one variable.

Sampling cannot be trusted to find those. But each lies at a root of some subexpression, as of T -
660 in exp(-(T - 660)^2) and in abs(T - 660) < 0.5.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.expressions.tree import TABLE, Node, apply, evaluate, names, parts

# Operations that can make a narrow peak or step around a root of their argument.
_CENTRED = ("^", "abs", "cosh", "exp", "tanh", "atan2", "sqrt", "log", "*", "/")
_MOST_CROSSINGS = 200_000  # bounds the work and memory for an expression such as floor(1e9*t)


class Features(NamedTuple):
    """The places at which an expression needs a knot or a fine grid."""

    corners: Floats  # where the expression or its slope may jump
    centres: Floats  # around which it may change on any scale


def find_features(
    node: Node, name: str, grid: Floats, values: Mapping[str, Any], most: int | None = None
) -> Features:
    """The features of an expression in the variable `name`, within the increasing `grid`.

    Subexpressions that use names without `values` are skipped. So is one with countless corners,
    unless `most` is given, which makes that an error.
    """
    corners: list[Floats] = [np.zeros(0)]
    centres: list[Floats] = [np.zeros(0)]
    for part in parts(node):
        for function, levels, found in _level_sets(part, name, corners, centres):
            if name in names(function) and names(function) <= {name, *values}:
                known = np.unique(np.concatenate([grid, *corners, *centres]))
                crossings = _crossings(function, levels, name, known, values)
                if crossings is None and most:
                    raise InputError(
                        f"a value has over {_MOST_CROSSINGS:,} corners; the limit is {most:,}. "
                        "Smooth it."
                    )
                if crossings is not None:
                    found.append(crossings)
    return Features(np.unique(np.concatenate(corners)), np.unique(np.concatenate(centres)))


def _level_sets(
    part: Node, name: str, corners: list[Floats], centres: list[Floats]
) -> Iterator[tuple[Node, Floats | None, list[Floats]]]:
    """The searches for one operation: a function, the levels it may cross, and the result list.

    Levels of None stand for all integers.
    """
    zero = np.zeros(1)
    if part.op in ("<", "<=", "min", "max"):
        yield apply("-", *part.args), zero, corners
    elif part.op == TABLE:
        yield part.args[0], np.unique(evaluate(part.args[1], {})[0]), corners
    elif part.op == "floor":
        yield part.args[0], None, corners
    elif part.op == "abs":
        yield part.args[0], zero, corners
    if part.op == "/":
        yield part.args[1], zero, centres
    elif part.op in _CENTRED and (part.op != "*" or all(name in names(a) for a in part.args)):
        yield part.args[0], zero, centres


def _crossings(
    function: Node, levels: Floats | None, name: str, grid: Floats, values: Mapping[str, Any]
) -> Floats | None:
    """The points where a function crosses the levels, by bisection. None if there are too many."""

    def at(points: Floats) -> Floats:
        return np.broadcast_to(evaluate(function, {**values, name: points}), points.shape)

    # Look just beside each point too: a sawtooth may have the same value at all of them.
    gaps = 1e-9 * np.diff(grid)
    points = np.unique(np.concatenate([grid, grid[:-1] + gaps, grid[1:] - gaps]))
    seen = at(points)
    points, seen = points[np.isfinite(seen)], seen[np.isfinite(seen)]
    ranks = (
        np.floor(seen).clip(-1e15, 1e15) if levels is None else levels.searchsorted(seen, "right")
    )
    counts = np.abs(np.diff(ranks)).astype(np.int64)
    if not 0 < counts.sum() <= _MOST_CROSSINGS:
        return None if counts.any() else np.zeros(0)
    gap = np.repeat(np.arange(len(counts)), counts)
    passed = (
        np.minimum(ranks[:-1], ranks[1:])[gap]
        + np.arange(len(gap))
        - (counts.cumsum() - counts)[gap]
    )
    level = passed + 1 if levels is None else levels[passed]
    low, high, is_rising = points[gap], points[gap + 1], ranks[gap + 1] > ranks[gap]
    for _ in range(60):
        middle = (low + high) / 2
        is_past = (at(middle) >= level) == is_rising
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return np.asarray(high)
