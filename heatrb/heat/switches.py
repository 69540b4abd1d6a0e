"""The comparisons in a heat problem's values that turn on its inputs alone."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.expressions.tree import TABLE, Node, apply, evaluate, names, number, parts
from heatrb.heat.problem import HeatProblem
from heatrb.model.regimes import Switch


def switches_of(problem: HeatProblem) -> list[Switch]:
    """Each comparison, kink and jump of a table, the inner ones first."""
    scalars = [name for name in problem.random if name not in problem.fields]
    values = [*problem.values(), *(each.value for _, each in problem.probes if each.value)]
    differences = (k for value in values for part in parts(value) for k in _sides(part))
    return [
        Switch(inputs, partial(_at_rows, problem, node))
        for node in dict.fromkeys(differences)
        if names(node) <= {*problem.parameters, *scalars}
        and (inputs := tuple(name for name in scalars if name in names(node)))
    ]


def _sides(node: Node) -> Iterator[Node]:
    """The expressions that change their sign where this operation changes its branch."""
    if node.op in ("<", "<=", "min", "max"):
        yield apply("-", *node.args)
    elif node.op == "abs":
        yield node.args[0]
    elif node.op == TABLE:
        knots = evaluate(node.args[1], {})[0]
        yield from (apply("-", node.args[0], number(k)) for k in knots[1:][np.diff(knots) == 0])


def _at_rows(problem: HeatProblem, node: Node, rows: Floats) -> Floats:
    values = dict(zip(problem.parameters, rows.T, strict=False))
    return evaluate(node, values | problem.random.by_name(rows[:, len(problem.parameters) :]))
