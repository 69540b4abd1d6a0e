"""The affine decomposition: equations and outputs as sums of a few fixed matrices and vectors.

    A = sum of a_q A_q,    b = sum of b_q B_q,    u = sum of g_q G_q on the fixed unknowns.

The weights a, b and g, and those of the outputs, are a few of the model's own coefficients.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Floats, Ints, Sparse, blocks
from heatrb.kernels.program import Linear
from heatrb.model.reducible import AffineForm, Reducible
from heatrb.reduction.interpolation import Interpolation, interpolate
from heatrb.solvers.outputs import Extremum, Functional

MOST_TERMS = 96  # of an empirical interpolation of the coefficients
_MOST_NUMBERS = 4e8  # in all the terms of the matrix; a large moving mesh needs a dozen terms


class Weights(NamedTuple):
    """The weights of the affine terms, each as (samples, terms)."""

    matrix: Floats
    load: Floats
    fixed: Floats
    outputs: Floats

    @staticmethod
    def of(values: Floats, counts: Ints) -> "Weights":
        """Split the columns of `values` into the four kinds, which have `counts` terms."""
        a, b, c = np.cumsum(counts[:3]).tolist()
        return Weights(values[:, :a], values[:, a:b], values[:, b:c], values[:, c:])


def interpolate_matrix(
    problem: Reducible, form: AffineForm, inputs: Floats, most: int
) -> Interpolation:
    """The DEIM of the matrix's coefficients, with up to `most` terms as memory allows."""
    matrix = form.equations.compact_matrix[1]
    most = _terms_that_fit(max(matrix.shape), most)
    return interpolate(problem, [matrix.indices], form.groups, inputs, most)


def _terms_that_fit(length: int, most: int) -> int:
    return int(np.clip(_MOST_NUMBERS / length, 8, most))


class Operators:
    """The full-size affine terms of the matrix, the load, the fixed values and the outputs."""

    def __init__(
        self, problem: Reducible, form: AffineForm, inputs: Floats, matrix: Interpolation
    ) -> None:
        equations, outputs = form.equations, form.outputs or []
        self.size, self.is_free = equations.size, equations.is_free
        self.is_symmetric = form.is_symmetric and not len(equations.border)
        self._whole = equations.whole if form.is_symmetric else None
        read = [each.offset for each in outputs] + [equations.level]
        read += [each.weights for each in outputs if isinstance(each, Functional)]
        most = _terms_that_fit(self.size, MOST_TERMS)
        load, fixed, output = (
            interpolate(problem, [each.slots for each in group], form.groups, inputs, most)
            for group in ([equations.load], [equations.fixed_values], read)
        )
        chosen = [each.chosen for each in (matrix, load, fixed, output)]
        self.excerpt = problem.excerpt(np.concatenate(chosen))
        self.counts = np.array(list(map(len, chosen)))

        entries, to_entries = equations.compact_matrix
        self.matrices = [
            self._matrix(entries, matrix.mode(to_entries, q)) for q in range(len(matrix.chosen))
        ]
        self.loads = _terms(equations.load, load, self.size)
        self.lifts = _terms(equations.fixed_values, fixed, self.size)
        self.level = _terms(equations.level, output, 1).toarray()[:, 0]
        self.offsets = np.reshape(
            [_terms(each.offset, output, 1).toarray() for each in outputs],
            (len(outputs), len(self.level)),
        )
        self.functionals = {
            k: _terms(each.weights, output, self.size)
            for k, each in enumerate(outputs)
            if isinstance(each, Functional)
        }
        self.maxima = {
            k: each.unknowns for k, each in enumerate(outputs) if isinstance(each, Extremum)
        }
        self.minima = [
            k for k, each in enumerate(outputs) if isinstance(each, Extremum) and each.is_least
        ]

    def functionals_on(self, modes: Floats) -> Floats:
        """The linear outputs' terms applied to each mode, as (modes, outputs, terms)."""
        functionals = np.zeros((len(modes), *self.offsets.shape))
        for output, terms in self.functionals.items():
            points = np.unique(terms.indices)
            functionals[:, output] = (terms[:, points] @ modes[:, points].T).T
        return functionals

    def peaks(self, states: Floats, modes: Floats) -> dict[int, Ints]:
        """The candidate points of each maximum or minimum: those that hold it in any state.

        An extremum over few points keeps them all.
        """
        found = dict(self.maxima)
        for output, points in found.items():
            if len(points) > 64:
                there = modes[:, points] * (-1 if output in self.minima else 1)
                parts = blocks(len(states), 1 + 2**22 // len(points))
                best = np.concatenate([(states[block] @ there).argmax(axis=1) for block in parts])
                found[output] = points[np.unique(best)]
        return found

    def _matrix(self, entries: Ints, values: Floats) -> Sparse:
        kept = np.flatnonzero(values)
        if self._whole:
            return self._whole(entries[kept], values[kept])
        places = np.divmod(entries[kept], self.size)
        return sp.csr_array((values[kept], places), shape=(self.size, self.size))


def _terms(linear: Linear, interpolation: Interpolation, size: int) -> Sparse:
    """The vector that each DEIM mode gives, as (terms, size)."""
    width = int(interpolation.used.max(initial=0)) + 1
    to_vector = sp.csr_array((linear.weights, (linear.slots, linear.rows)), shape=(width, size))
    used = to_vector[interpolation.used]
    return used if interpolation.modes is None else sp.csr_array((used.T @ interpolation.modes).T)
