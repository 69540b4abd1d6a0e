"""Sparse polynomial chaos, whose terms are chosen in turn by how much residual each removes."""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints

_HIGHEST = 12  # degree in one coordinate
_PATIENCE = 12  # terms that are tried after the best so far
_MOST_CANDIDATES = 4000


class Polynomial(NamedTuple):
    """A sparse expansion in products of Chebyshev (bounded) and Hermite polynomials."""

    degrees: Ints  # (terms, coordinates)
    coefficients: Floats
    is_bounded: Bools

    def __call__(self, x: Floats) -> Floats:
        table = _table(x, self.is_bounded, int(self.degrees.max()))
        return np.asarray(self.coefficients @ _terms(table, self.degrees))


def _table(x: Floats, is_bounded: Bools, highest: int) -> Floats:
    """Chebyshev's or normalised Hermite's polynomials, as (degrees, coordinates, samples)."""
    table, x, bounded = np.ones((highest + 2, *x.T.shape)), x.T, is_bounded[:, None]
    table[1] = x
    for n in range(1, highest):
        rise = np.where(bounded, 2, 1 / np.sqrt(n + 1))
        table[n + 1] = (
            rise * x * table[n] - np.where(bounded, 1, np.sqrt(n / (n + 1))) * table[n - 1]
        )
    return table


def _terms(table: Floats, degrees: Ints) -> Floats:
    """The product polynomials of these degrees, as (terms, samples).

    A term has few factors, so only its highest few degrees are looked up.
    """
    factors = np.argsort(-degrees, axis=1, kind="stable")[
        :, : max(1, np.count_nonzero(degrees, axis=1).max())
    ]
    result = np.ones((len(degrees), table.shape[2]))
    for column in factors.T:
        result *= table[degrees[np.arange(len(degrees)), column], column]
    return result


def fit_polynomial(x: Floats, y: Floats, is_bounded: Bools) -> Polynomial:
    """Fit a sparse polynomial by forward selection (orthogonal least squares).

    The number of terms is that with the least leave-one-out error, inflated for the search. Each
    term that is taken makes its neighbours of higher degree candidates.
    """
    count, dimension = x.shape
    table, unit = _table(x, is_bounded, _HIGHEST), np.eye(dimension, dtype=np.int64)
    candidates, seen = np.zeros((1, dimension), dtype=np.int64), {bytes(8 * dimension)}
    columns = np.ones((1, count))  # the candidates, less their part in the span of those taken
    lengths = np.full(1, float(count))
    basis, taken = np.zeros((0, count)), list[Ints]()
    residual, leverage, best, least = y.copy(), np.zeros(count), 1, np.inf
    while len(taken) < max(1, min(2 * count // 3, best + _PATIENCE)):
        left = np.einsum("ij,ij->i", columns, columns)
        gains = np.where(
            left > 1e-6 * lengths, (columns @ residual) ** 2 / (left + 1e-3 * lengths), -1
        )
        if gains[pick := int(gains.argmax())] < 0:
            break
        direction = columns[pick] / np.sqrt(left[pick])
        basis = np.vstack([basis, direction])
        taken.append(candidates[pick])
        residual -= direction * (direction @ residual)
        leverage += direction**2
        columns -= np.outer(columns @ direction, direction)
        error = np.mean((residual / np.maximum(1 - leverage, 1e-6)) ** 2)
        if (error := error * (count + len(taken)) / max(count - len(taken), 1)) < least:
            best, least = len(taken), error
        if residual @ residual <= 1e-26 * (y @ y):
            best = len(taken)
            break
        nearby = candidates[pick] + np.vstack([unit, 2 * unit])
        new = [each for each in nearby if each.max() <= _HIGHEST and each.tobytes() not in seen]
        if new and len(candidates) < _MOST_CANDIDATES:
            seen.update(each.tobytes() for each in new)
            added = _terms(table, np.array(new))
            candidates, lengths = (
                np.vstack([candidates, new]),
                np.append(lengths, (added**2).sum(axis=1)),
            )
            columns = np.vstack([columns, added - added @ basis.T @ basis])
    degrees = np.array(taken[:best])
    return Polynomial(degrees, np.linalg.lstsq(_terms(table, degrees).T, y)[0], is_bounded)
