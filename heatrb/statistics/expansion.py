"""A polynomial chaos expansion of f_mu, as a control variate for statistics.

Its variance and its Sobol indices are sums of squared coefficients, and its values cost no solve.
So a sample has only to measure how f_mu differs from it.
"""

import functools
from dataclasses import dataclass

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.blas import single_threaded
from heatrb.control_variates.polynomials import FOLDS, Terms
from heatrb.model.sampling import Sample

FITTED_ROWS, ROWS_PER_TERM = 4096, 8
MANY_ROWS = 2**16  # of a polynomial's values, which give a histogram without visible noise
_MOST_TERMS = 256
_BLOCK = 4096  # rows at which all terms are held at once


class Expansions:
    """The least-squares polynomial chaos of the basis functions, all in one fit.

    `functions` are their values on the sample, as (outputs, rows, functions).
    """

    def __init__(self, sample: Sample, functions: Floats) -> None:
        self._sample, self._functions = sample, functions[:, :FITTED_ROWS]
        self.terms, rows = Terms(sample, self._functions), self._functions.shape[1]
        self._design = self.terms.on(
            sample.cube(0, rows), min(rows // ROWS_PER_TERM, _MOST_TERMS)
        ).T
        self._gram = self._design.T @ self._design
        self._projection = np.linalg.pinv(self._gram, hermitian=True) @ self._design.T
        self._leverages = np.einsum("ij,ji->i", self._design, self._projection)

    def on(self, cube: Floats) -> Floats:
        """The basis functions' polynomials at points of the cube, as (outputs, rows, functions)."""
        count, fitted = len(self._projection), self._projection @ self._functions
        blocks = (cube[start : start + _BLOCK] for start in range(0, len(cube), _BLOCK))
        return np.concatenate([self.terms.on(block, count).T @ fitted for block in blocks], axis=1)

    @functools.cached_property
    def many(self) -> Floats:
        """The basis functions' polynomials on the sample's first `MANY_ROWS` rows."""
        starts = range(0, MANY_ROWS, 4 * _BLOCK)
        return np.concatenate([self.on(self._sample.cube(k, k + 4 * _BLOCK)) for k in starts], 1)

    def of(self, output: int, coefficients: Floats) -> "Expansion":
        """The expansion of the function c_0 + sum of c_n g_n."""
        values = coefficients[0] + self._functions[output] @ coefficients[1:]
        fitted = self._projection @ values
        residuals = values - self._design @ fitted
        held_out = residuals / np.maximum(1 - self._leverages, 1e-3)
        return Expansion(self, output, coefficients, fitted, values, held_out)

    @single_threaded()
    def squares(self, values: Floats) -> Floats:
        """Control-variate terms f^2 - p^2 + E[p^2], whose mean is the variance of these values.

        Each row's polynomial p is fitted on other replicates. One that was fitted on the row itself
        would understate the variance, by what it misses in the tails.
        """
        centred, squares = values - values.mean(), np.empty(len(values))
        moments = centred @ self._design
        for rows, design, inverse in self._folds:
            fitted = inverse @ (moments - centred[rows] @ design)
            squares[rows] = centred[rows] ** 2 - (design @ fitted) ** 2 + fitted @ fitted
        return squares

    @functools.cached_property
    def _folds(self) -> list[tuple[slice, Floats, Floats]]:
        """Each cross-fitting fold's rows, its design, and the other rows' inverse Gram matrix."""
        folds = []
        for k in range(FOLDS):
            design = np.ascontiguousarray(self._design[k::FOLDS])
            inverse = np.linalg.pinv(self._gram - design.T @ design, hermitian=True)
            folds.append((slice(k, None, FOLDS), design, inverse))
        return folds


@dataclass(frozen=True, eq=False)
class Expansion:
    """The polynomial chaos expansion of one output at one point."""

    source: Expansions
    output: int
    weights: Floats  # c_0..c_N
    coefficients: Floats  # of the orthonormal terms
    values: Floats  # of the function, on the rows that were fitted
    residuals: Floats  # leave-one-out, on each of those rows

    @property
    def misfit(self) -> float:
        """The residual's standard deviation over the function's."""
        return float(self.residuals.std() / (self.values.std() + 1e-300))

    def given(self, polynomials: Floats) -> Floats:
        """The polynomial, from those of the basis functions, as `Expansions.on` gives them."""
        return np.asarray(self.weights[0] + polynomials[self.output] @ self.weights[1:])

    @functools.cached_property
    def many(self) -> Floats:
        return self.given(self.source.many)

    def smoothed(self) -> Floats:
        """A large synthetic sample with about the function's law, by a local residual bootstrap.

        Each value is the polynomial plus the residual of a row where the polynomial is similar.
        """
        order = np.argsort(self.values - self.residuals)
        rows, half_window = len(order), len(order) // 16
        ranks = (
            np.arange(MANY_ROWS) * rows // MANY_ROWS
            + np.arange(MANY_ROWS) % (2 * half_window)
            - half_window
        )
        mirrored = rows - 1 - np.abs(rows - 1 - np.abs(ranks))
        return np.asarray(np.sort(self.many) + self.residuals[order[mirrored]])
