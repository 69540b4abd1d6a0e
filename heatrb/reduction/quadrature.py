"""Empirical quadrature: a few positive weights that reproduce a long sum on training samples.

This is the fit of energy-conserving sampling and weighting (ECSW; Farhat, Chapman and Avery, 2015).
"""

import numpy as np
import scipy.linalg

from heatrb.common.arrays import Floats, Ints

_MOST_EQUATIONS = 1536  # more are added onto those with random signs, which keeps their norm


class Training:
    """The equations for the weights: each candidate's share of each sum, and those sums."""

    def __init__(self, candidates: int) -> None:
        self._columns = np.zeros((_MOST_EQUATIONS, candidates + 1))
        self._count, self._rng = 0, np.random.default_rng(0)

    @property
    def terms(self) -> Floats:
        return self._columns[: self._count, :-1].T

    @property
    def sums(self) -> Floats:
        return self._columns[: self._count, -1]

    def add(self, shares: Floats, sums: Floats) -> None:
        """Add equations, from (candidates, equations) shares."""
        places = (self._count + np.arange(len(sums))) % _MOST_EQUATIONS
        signs = self._rng.choice([-1.0, 1.0], (len(sums), 1))
        self._columns[places] += signs * np.column_stack([shares.T, sums])
        self._count += len(sums)


def sparse_weights(terms: Floats, sums: Floats, tolerance: float, most: int) -> tuple[Ints, Floats]:
    """Few of the (candidates, equations) terms, with positive weights that give the sums.

    It is Lawson and Hanson's nonnegative least squares, stopped once the residual's norm is within
    the tolerance, or at `most` terms.
    """
    lengths = np.linalg.norm(terms, axis=1)
    terms = terms / np.where(lengths > 1e-14 * lengths.max(initial=0), lengths, np.inf)[:, None]
    fit, is_spent = _ActiveSet(terms, sums), np.zeros(len(terms), dtype=bool)
    for _ in range(4 * most):
        if np.linalg.norm(fit.residual) <= tolerance or len(fit.chosen) >= min(most, len(sums)):
            break
        gains = np.where(is_spent, 0, terms @ fit.residual)
        gains[fit.chosen] = 0
        if gains[best := int(gains.argmax())] <= 1e-7 * np.linalg.norm(fit.residual):
            break
        fit.add(best)
        is_spent[best] = best not in fit.chosen
    chosen = np.array(fit.chosen, dtype=int)
    return chosen, fit.weights / lengths[chosen]


class _ActiveSet:
    """A least-squares fit on chosen terms, whose QR factors are updated as they come and go."""

    def __init__(self, terms: Floats, sums: Floats) -> None:
        self._terms, self._sums = terms, sums
        self.chosen: list[int] = []
        self.weights: Floats = np.zeros(0)
        self.residual = sums
        self._q, self._r = np.zeros((len(sums), 0)), np.zeros((0, 0))

    def add(self, number: int) -> None:
        """Take a term in, and then drop any whose weight would turn negative."""
        term = self._terms[number]
        along = self._q.T @ term
        along += self._q.T @ (term - self._q @ along)  # twice, as round-off needs
        if (length := np.linalg.norm(rest := term - self._q @ along)) < 1e-11:
            return
        self._q = np.column_stack([self._q, rest / length])
        self._r = np.pad(self._r, (0, 1))
        self._r[:, -1] = np.append(along, length)
        self.chosen.append(number)
        old = np.append(self.weights, 0)
        while (new := self._solved()).min(initial=1) <= 0:
            shares = np.where(new <= 0, old / np.maximum(old - new, 1e-300), np.inf)
            gone = int(shares.argmin())
            old = np.delete(old + shares[gone] * (new - old), gone)
            q, r = scipy.linalg.qr_delete(self._q, self._r, gone, which="col", check_finite=False)
            del self.chosen[gone]
            self._q, self._r = q[:, : len(old)], r[: len(old)]
        self.weights, self.residual = new, self._sums - self._q @ (self._q.T @ self._sums)

    def _solved(self) -> Floats:
        if not self.chosen:
            return np.zeros(0)
        right = self._q.T @ self._sums
        return np.asarray(scipy.linalg.solve_triangular(self._r, right, check_finite=False))
