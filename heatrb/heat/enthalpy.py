"""The enthalpy of a capacity that depends on the temperature, as a curve for the solver."""

import functools
from collections.abc import Callable

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.expressions.features import find_features
from heatrb.expressions.tree import TEMPERATURE, Node, evaluate, names
from heatrb.heat.problem import HeatProblem
from heatrb.solvers.evolving.curves import integrated

# Knots at these distances from a centre resolve a smooth peak there, whatever its width.
_DISTANCES = 2.0 ** (np.arange(-104, 81) / 4)
_AROUND = np.concatenate([-_DISTANCES[::-1], [0], _DISTANCES])
_MOST_CENTRES = 32  # peaks that get such knots, so that a periodic capacity cannot swell the curve


def enthalpy(problem: HeatProblem, capacity: Node, reference: Node) -> Callable[[Floats], Floats]:
    """The function from a sample's inputs to the pieces of its enthalpy curve.

    `capacity` may use T and scalar inputs.
    """
    columns = {name: k for k, name in enumerate(problem.parameters)}
    first = len(columns)
    columns |= {name: first + part.start for name, part in problem.random.columns.items()}
    used = sorted(names(capacity) - {TEMPERATURE})
    typical = {**problem.parameters.centre(), **problem.random.by_name(problem.random.median())}
    anchor = float(evaluate(reference, typical))

    @functools.lru_cache(maxsize=16)
    def pieces(*given: float) -> Floats:
        values = dict(zip(used, given, strict=True))
        corners, centres = find_features(capacity, TEMPERATURE, _AROUND, values)
        around = np.append(0, centres[:_MOST_CENTRES])[:, None] + _AROUND
        knots = np.unique(np.append(corners, around))
        knots = knots[np.diff(knots, prepend=-np.inf) > 1e-13 * np.abs(knots)]
        return integrated(lambda at: evaluate(capacity, values | {TEMPERATURE: at}), knots, anchor)

    return lambda row: pieces(*(float(row[columns[name]]) for name in used))
