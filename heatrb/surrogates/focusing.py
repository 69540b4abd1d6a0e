"""Checking and improving a surrogate where one question looks, such as at a threshold."""

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.snapshots.source import Snapshots
from heatrb.solvers.reducible import reducible_of
from heatrb.surrogates.choice import project
from heatrb.surrogates.design import Rows
from heatrb.surrogates.galerkin.solves import FullSolves
from heatrb.surrogates.protocol import Goal, Surrogate
from heatrb.surrogates.regression.fitted import Regression, fit_regression
from heatrb.surrogates.rows import solve_rows

CHECKS = 16
_LEAST_TO_FOCUS = 48  # solves for a new Galerkin surrogate and its checks


def checks_for(surrogate: Surrogate, left: int | None, attempts: int) -> int:
    """How many full solves to check with. A regression takes more, as it learns from them."""
    if surrogate.kind == "regression":
        return 4 * CHECKS if left is None else min(left // attempts, 16 * CHECKS)
    return CHECKS if left is None else min(CHECKS, left)


def may_focus(surrogate: Surrogate, left: int | None) -> bool:
    return left is None or left >= (_LEAST_TO_FOCUS if surrogate.kind == "galerkin" else 4)


def true_values(full: Snapshots, surrogate: Surrogate, inputs: Floats) -> Floats:
    """(rows, outputs) from full solves, which are stored as the surrogate's own are."""
    problem = reducible_of(full.model)
    if problem is None or isinstance(surrogate, Regression):
        values = solve_rows(full, inputs)
        # A failed run shows no error. Its share is counted apart.
        return np.where(np.isnan(values), surrogate.at(inputs), values)
    return problem.read(
        inputs, FullSolves(full, problem, problem.statement())(inputs, "statistics")[:, 0]
    )


def focused(
    full: Snapshots, surrogate: Surrogate, inputs: Floats, solved: Floats, goal: Goal
) -> Surrogate:
    """A surrogate for these rows, of which the first have the true values `solved`."""
    if isinstance(surrogate, Regression):
        new = inputs[: len(solved)], solved
        rows, values = map(np.vstack, zip(surrogate.known or new, new, strict=True))
        return fit_regression(full.model, rows[::-1], values[::-1])[0]  # the first rows count most
    space = full.model.parameters
    fractions = [space.fractions(dict(zip(space, row, strict=False))) for row in inputs]
    focus = Rows(inputs, np.reshape(fractions, (len(inputs), len(space))), np.ones(len(inputs)))
    trial = project(full, goal._replace(focus=focus), is_asked=True)
    return surrogate if isinstance(trial, str) else trial.surrogate
