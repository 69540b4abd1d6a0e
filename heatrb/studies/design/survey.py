"""The objective and the constraints around an optimum, for pictures."""

import itertools
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.expressions.tree import evaluate
from heatrb.studies.design.search import ROUGH_ROWS, Search

_ALONG, _ACROSS = 33, 13  # points on a line, and on each side of a plane
_MOST_PARAMETERS = 3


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
        if len(x) == 1:
            points = [search.point(each) for each in xs]
            for k, found in enumerate(search.estimates.at(points, near_bounds=False)):
                values = search.values(points[k], found)
                for j, limit in enumerate(statement.limits):
                    sides[:, j, k] = evaluate(limit.value, values), evaluate(limit.bound, values)
        names = [list(space)[k] for k in group]
        axes = {n: np.array([space[n].at(t) for t in s]) for n, s in zip(names, steps, strict=True)}
        objective = statement.sign * terms[0].reshape(shape)
        excesses, sides = (
            terms[1:].reshape(len(terms) - 1, *shape),
            sides.reshape(2, len(terms) - 1, *shape),
        )
        slices.append(Slice(axes, objective, excesses, *sides))
    return slices
