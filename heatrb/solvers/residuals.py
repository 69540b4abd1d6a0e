"""Whether a stored solution still meets its equations, which shows a change with no solve."""

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.solvers.equations import Equations

_CHANGED = 1e-10  # a residual, over the size of the terms that it is made of; less is round-off


def coefficient_count(equations: Equations) -> int:
    parts = equations.matrix, equations.load, equations.fixed_values
    return 1 + max(int(each.slots.max(initial=0)) for each in parts)


def require_solution(
    equations: Equations, coefficients: Floats, solution: Floats, *, is_symmetric: bool
) -> None:
    """Raise an InputError unless it is one. Of a symmetric matrix, the lower half is listed."""
    matrix, load, fixed = equations.matrix, equations.load, equations.fixed_values
    entries, right, given = (
        each.weights * coefficients[each.slots] for each in (matrix, load, fixed)
    )
    i, j = np.divmod(matrix.rows, size := len(solution))
    mirrored = entries * (equations.is_mirrored(matrix.rows) & is_symmetric)
    rows = np.concatenate([i, j, load.rows])
    terms = np.concatenate([entries * solution[j], mirrored * solution[i], -right])
    residual = np.bincount(rows, terms, size)[equations.is_free]
    slack = _CHANGED * np.bincount(rows, np.abs(terms), size).max(initial=0)
    moved = (np.bincount(fixed.rows, given, size) - solution)[~equations.is_free]
    if (np.abs(residual) > slack).any() or (
        np.abs(moved) > _CHANGED * np.abs(solution).max()
    ).any():
        raise InputError(
            "the model has changed since its solves were stored: a stored solution no longer "
            "meets its equations. A data file or a module may differ. Old and new solves are "
            "not mixed. Undo the change, or give the model a new identity, or build in a new "
            "folder."
        )
