"""Polynomial chaos in the random inputs, as a control variate for the basis functions' means.

Orthonormal polynomials p_k other than the constant have mean zero. If f is close to the sum of
a_k p_k, a replicate's error in the mean of f is close to the sum of a_k (its mean of p_k), which
can be subtracted. The a_k for a replicate are fitted on other replicates, since a fit on its own
rows would bias its estimate.
"""

import heapq
import math
from collections import Counter
from typing import TypeAlias

import numpy as np
import scipy.linalg
from numpy.polynomial import hermite_e, legendre
from scipy.special import factorial, ndtri

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.control_variates import tuning
from heatrb.model.sampling import Sample

Term: TypeAlias = tuple[int, ...]  # a product of inputs: (0, 0, 2) has degree 2 in 0, and 1 in 2

FOLDS = 8  # groups of replicates; each is corrected by a fit on the others
_ROWS_PER_TERM = 16  # with fewer, the noise of the fit would outweigh its gain
MOST_FITTED = 8192  # rows in a fit, which bounds its time and memory
_LEGENDRE_DEGREE = 40  # the highest degree in one bounded input


class Terms:
    """A truncated polynomial chaos basis: the terms likely to matter most for some functions.

    The weightiest terms come first. `values` are the functions on the sample's first rows, as
    (outputs, rows, functions).
    """

    def __init__(self, sample: Sample, values: Floats) -> None:
        rows = min(values.shape[1], MOST_FITTED)
        cube = sample.cube(0, rows)
        self._is_bounded = _is_bounded(cube, sample.first(rows))
        self._terms = _leading_terms(self._guess_decays(cube, values[:, :rows]), self._is_bounded)

    def __len__(self) -> int:
        return len(self._terms)

    def on(self, cube: Floats, count: int) -> Floats:
        """The first `count` polynomials at points of the unit cube, as (terms, rows)."""
        degrees = [Counter(term) for term in self._terms[:count]]
        highest = dict(sorted(pair for term in degrees for pair in term.items()))
        factors = {k: _orthonormal(cube[:, k], self._is_bounded[k], n) for k, n in highest.items()}
        matrix = np.ones((len(degrees), len(cube)))
        for row, term in zip(matrix, degrees, strict=True):
            for k, degree in term.items():
                row *= factors[k][degree]
        return matrix

    def using(self, columns: Ints, count: int) -> tuple[Bools, Bools]:
        """Masks of the first `count` terms that vary with these inputs alone, and at all."""
        own, terms = set(columns.tolist()), self._terms[:count]
        at_all = np.array([not own.isdisjoint(term) for term in terms])
        return at_all & np.array([own.issuperset(term) for term in terms]), at_all

    def _guess_decays(self, cube: Floats, values: Floats) -> Floats:
        """Each input's decay: the factor by which a term's variance falls per degree in it.

        It is guessed from the shares of the variance that the linear and the quadratic terms hold.
        """
        spread = values.std(axis=1, keepdims=True)
        rest = (values - values.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, np.inf)
        pairs = zip(cube.T, self._is_bounded, strict=True)
        linear, square = np.stack([_orthonormal(*pair, 2)[1:] for pair in pairs], axis=1)
        slopes = linear @ rest / len(cube)
        curvatures = square @ (rest - linear.T @ slopes) / len(cube)
        first, second = ((part**2).mean(axis=(0, 2)) for part in (slopes, curvatures))
        return np.asarray(np.clip(np.maximum(first, np.sqrt(second)) / 2, 1e-12, 0.5))


class Polynomials:
    """Cross-fitted polynomial control variates for means. `values` are as for `Terms`."""

    def __init__(self, sample: Sample, values: Floats) -> None:
        self._sample, self._terms = sample, Terms(sample, values)
        self._corrections: dict[int, Floats] = {}
        self._sums: dict[int, Floats] = {}

    def errors(self, values: Floats) -> Floats:
        """The amounts to subtract from the replicates' means, as (replicates, outputs, functions).

        `values` are (outputs, rows, functions), on the sample's first rows.
        """
        rows = values.shape[1]
        if rows not in self._corrections:
            self._corrections[rows] = self._correction(rows)
        correction = self._corrections[rows]
        return np.asarray(correction @ values[:, : correction.shape[1]]).swapaxes(0, 1)

    def rough_part(self, values: Floats) -> Floats:
        """The values on the first rows, less 99.9% of their polynomial part.

        The rest of that part is kept, or a function that is a polynomial would vanish.
        """
        rows = min(values.shape[1], MOST_FITTED // 4)
        matrix, values = self._evaluate(rows // 8, 0, rows), values[:, :rows]
        coefficients = np.linalg.pinv(matrix @ matrix.T, hermitian=True) @ (matrix @ values)
        return np.asarray(values - 0.999 * matrix.T @ coefficients)

    def _correction(self, rows: int) -> Floats:
        """The linear map from a function's values to its `errors`, as (replicates, rows fitted)."""
        fitted, replicates = min(rows, MOST_FITTED), self._sample.replicates
        matrix = self._evaluate(fitted // _ROWS_PER_TERM, 0, fitted)
        self._sums[fitted] = self._sums_by_replicate(matrix)
        means = self._sums_to(rows) / (rows // replicates)
        means[0] = 0  # the constant
        # Row k is in replicate k mod R, so a fold is made of whole replicates.
        folds = [np.ascontiguousarray(matrix[:, k::FOLDS]) for k in range(FOLDS)]
        grams = [fold @ fold.T for fold in folds]
        whole, correction = sum(grams), np.empty((replicates, fitted))
        for k, gram in enumerate(grams):
            factor = scipy.linalg.cho_factor(whole - gram)
            correction[k::FOLDS] = scipy.linalg.cho_solve(factor, means[:, k::FOLDS]).T @ matrix
            correction[k::FOLDS, k::FOLDS] = 0
        return correction

    def _sums_to(self, rows: int) -> Floats:
        """Each polynomial's sum over each replicate of these rows, as (terms, replicates)."""
        if rows not in self._sums:
            known = max(count for count in self._sums if count < rows)
            self._sums[rows] = self._sums[known] + sum(
                self._sums_by_replicate(
                    self._evaluate(len(self._terms), start, min(start + MOST_FITTED, rows))
                )
                for start in range(known, rows, MOST_FITTED)
            )
        return self._sums[rows]

    def _sums_by_replicate(self, matrix: Floats) -> Floats:
        return np.asarray(matrix.reshape(len(matrix), -1, self._sample.replicates).sum(axis=1))

    def _evaluate(self, count: int, start: int, stop: int) -> Floats:
        return self._terms.on(self._sample.cube(start, stop), count)


def _normal_scores(levels: Floats) -> Floats:
    return np.asarray(ndtri(np.clip(levels, 2.0**-53, 1 - 2.0**-53)))


def _is_bounded(cube: Floats, z: Floats) -> Bools:
    """Whether each input is more like a uniform variable than like a normal one."""
    centred = z - z.mean(axis=0)
    uniform, normal = (
        np.abs((centred * scores).sum(axis=0)) / scores.std(axis=0)
        for scores in (cube, _normal_scores(cube))
    )
    return np.asarray(uniform > normal)


def _orthonormal(levels: Floats, is_bounded: bool, degree: int) -> Floats:
    """Orthonormal polynomials in one input, as (degree + 1, rows).

    A bounded input has Legendre's of its level, and any other Hermite's of its normal score.
    """
    if is_bounded:
        norms = (2 * np.arange(degree + 1) + 1) ** -0.5
        return np.asarray((legendre.legvander(2 * levels - 1, degree) / norms).T)
    norms = np.sqrt(factorial(np.arange(degree + 1)))
    return np.asarray((hermite_e.hermevander(_normal_scores(levels), degree) / norms).T)


def _leading_terms(decays: Floats, is_bounded: Bools) -> list[Term]:
    """The weightiest terms in order, from the constant on, and as many as can be fitted.

    A term's weight is the product of decay^degree over its inputs.
    """
    most = MOST_FITTED // _ROWS_PER_TERM
    leading = sorted(np.argsort(-decays, kind="stable")[:most].tolist())
    terms: list[Term] = []
    waiting: list[tuple[float, Term]] = [(0.0, ())]
    while waiting and len(terms) < most:
        cost, term = heapq.heappop(waiting)
        terms.append(term)
        is_full = sum(not is_bounded[k] for k in term) == tuning.HERMITE_TOTAL_DEGREE
        for k in leading[leading.index(term[-1]) if term else 0 :]:
            most_degree = (
                _LEGENDRE_DEGREE if is_bounded[k] else 0 if is_full else tuning.HERMITE_DEGREE
            )
            if term.count(k) < most_degree:
                heapq.heappush(waiting, (cost - math.log(decays[k]), (*term, k)))
    return terms
