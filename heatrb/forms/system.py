"""A form model's parts, gathered into the equations that the solvers take."""

import itertools
from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.forms.parts import Part
from heatrb.forms.terms import Sample
from heatrb.kernels.program import Linear
from heatrb.solvers.equations import Equations


class System:
    """A form model's equations, linear in the coefficients of its parts.

    The coefficients are numbered in turn: the matrix's, the load's, the fixed values', and in time
    the storage's and the initial state's. `initial` is empty for a start from the steady state.
    """

    def __init__(self, size: int, **groups: list[Part]) -> None:
        self.parts = [part for own in groups.values() for part in own]
        self.width = sum(part.width for part in self.parts)
        starts = itertools.accumulate((part.width for part in self.parts), initial=0)
        # By group, each part's map and whether its array is constant.
        self.shapes = {
            name: [(Linear.of(*part.linear(next(starts))), part.is_constant) for part in own]
            for name, own in groups.items()
        }
        maps = {name: Linear.total([k for k, _ in own]) for name, own in self.shapes.items()}
        matrix = groups["matrix"]
        fixed = np.concatenate([np.zeros(0, np.int64), *(part.keys for part in groups["given"])])
        self.equations = Equations(size, maps["matrix"], maps["load"], fixed, maps["given"])
        self.capacity, self.initial = (
            maps["storage"],
            maps["initial"] if groups["initial"] else None,
        )
        # The matrix is then a weighted sum of this many fixed ones.
        self.affine_terms = len(matrix) if all(part.is_constant for part in matrix) else None

    def coefficients(self, samples: Sequence[Sample]) -> Floats:
        """The coefficients of all parts, as (samples, width)."""
        return np.hstack([part.coefficients(samples) for part in self.parts])
