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

    The coefficients are numbered in turn: the matrix's, the load's, and the fixed values'.
    """

    def __init__(self, size: int, matrix: list[Part], load: list[Part], given: list[Part]) -> None:
        self.parts = [*matrix, *load, *given]
        self.width = sum(part.width for part in self.parts)
        starts = itertools.accumulate((part.width for part in self.parts), initial=0)
        to_matrix, to_load, to_given = (
            Linear.of(*Linear.total([part.linear(next(starts)) for part in group]))
            for group in (matrix, load, given)
        )
        fixed = np.concatenate([np.zeros(0, np.int64), *(part.keys for part in given)])
        self.equations = Equations(size, to_matrix, to_load, fixed, to_given)
        # The matrix is then a weighted sum of this many fixed ones.
        self.affine_terms = len(matrix) if all(part.is_constant for part in matrix) else None

    def coefficients(self, samples: Sequence[Sample]) -> Floats:
        """The coefficients of all parts, as (samples, width)."""
        return np.hstack([part.coefficients(samples) for part in self.parts])
