"""The objective and the constraints around an optimum, for pictures."""

import itertools
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.expressions.tree import Node, evaluate, names
from heatrb.studies.design.problem import DesignProblem
from heatrb.studies.design.search import ROUGH_ROWS, Search

_ALONG, _ACROSS = 33, 13  # points on a line, and on each side of a plane
_MOST_PARAMETERS = 3
_PARTS = 6  # of a line, each with a sample of its own; half as many on each side of a plane


class Slice(NamedTuple):
    """The objective and the constraints on a line or a plane through the optimum.

    The arrays' last axes go over the grid.
    """

    axes: dict[str, Floats]
    objective: Floats
    excesses: Floats  # for each constraint; it holds where this is not positive
    values: Floats  # for each constraint
    bounds: Floats


def survey(search: Search, x: Floats) -> list[Slice]:
    """Slices through x: a line for one parameter, else a plane for each pair of the first few."""
    statement, space = search.statement, search.statement.model.parameters
    search.anchor(x, ROUGH_ROWS)
    groups = itertools.combinations(range(min(len(x), _MOST_PARAMETERS)), min(len(x), 2))
    slices = []
    for group in groups:
        steps = [
            np.union1d(np.linspace(0, 1, _ALONG if len(x) == 1 else _ACROSS), x[k]) for k in group
        ]
        shape = [len(each) for each in steps]
        xs = np.tile(x, (int(np.prod(shape)), 1))
        xs[:, group] = list(itertools.product(*steps))
        terms, sides = search.terms(xs).T, np.zeros((2, len(statement.limits), len(xs)))
        if len(x) == 1 or _holds_a_probability(statement, statement.objective):
            for k, values in enumerate(_values(search, xs, list(group))):
                terms[0, k] = statement.sign * evaluate(statement.objective, values)
                for j, limit in enumerate(statement.limits):
                    sides[:, j, k] = evaluate(limit.value, values), evaluate(limit.bound, values)
        along = [list(space)[k] for k in group]
        axes = {n: np.array([space[n].at(t) for t in s]) for n, s in zip(along, steps, strict=True)}
        objective = statement.sign * terms[0].reshape(shape)
        excesses, sides = (
            terms[1:].reshape(len(terms) - 1, *shape),
            sides.reshape(2, len(terms) - 1, *shape),
        )
        slices.append(Slice(axes, objective, excesses, *sides))
    return slices


def _holds_a_probability(statement: DesignProblem, node: Node) -> bool:
    used = (statement.statistics[int(name[1:])] for name in names(node) if name.startswith("#"))
    return any(each.kind == "probability" for each in used)


def _values(search: Search, xs: Floats, varied: list[int]) -> list[dict[str, float]]:
    """The parameters and the statistics at points of the unit cube.

    Rows that cover one tail say little of a much likelier event, so each part gets its own.
    """
    estimates, parts = (
        search.estimates.free_of_bounds(),
        _PARTS if len(varied) == 1 else _PARTS // 2,
    )
    cells = (xs[:, varied] * parts).astype(int).clip(max=parts - 1)
    found: dict[int, dict[str, float]] = {}
    for cell in np.unique(cells, axis=0):
        own = np.flatnonzero((cells == cell).all(axis=1))
        estimates.anchor(search.point(xs[own].mean(axis=0)), ROUGH_ROWS)
        points = [search.point(x) for x in xs[own]]
        found |= dict(zip(own, map(search.values, points, estimates.at(points)), strict=True))
    return [found[k] for k in range(len(xs))]
