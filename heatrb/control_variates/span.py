"""Least squares in the empirical covariance, for each output apart.

Residual variances fall below 1e-13 of the variance, where normal equations lose everything. So
columns are centred first, and orthogonalised twice.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from heatrb.common.arrays import Floats, Ints

_ROUND_OFF = 1e-13  # a residual below this share of a function's size is round-off


@dataclass(frozen=True, eq=False)
class Columns:
    """Functions on a sample, centred and scaled so that lengths are standard deviations."""

    data: Floats  # (outputs, rows, functions)
    mean: Floats  # (outputs, functions): the means that were taken out
    std: Floats  # (outputs, functions): the lengths of the columns

    @staticmethod
    def of(values: Floats) -> "Columns":
        data = values - values[:, :1]  # a constant then gives exact zeros
        shift = data.mean(axis=1)
        data -= shift[:, None]
        data /= np.sqrt(values.shape[1])
        return Columns(data, values[:, 0] + shift, _lengths(data))

    def __getitem__(self, chosen: slice | list[int] | Ints) -> "Columns":
        return Columns(self.data[..., chosen], self.mean[:, chosen], self.std[:, chosen])

    @property
    def noise(self) -> Floats:
        """The size below which a residual is round-off, as (outputs, functions)."""
        return np.asarray(_ROUND_OFF * np.hypot(self.mean, self.std))

    def compressed(self) -> "Columns":
        """The R of a QR factorisation, which has the same inner products in few rows."""
        small = self.data[:, :0]
        for start in range(0, self.data.shape[1], 8192):
            stacked = np.hstack([small, self.data[:, start : start + 8192]])
            small = np.asarray(np.linalg.qr(stacked, mode="r"))
        return Columns(small, self.mean, self.std)


class Span:
    """An orthonormal basis of the columns added so far. A dependent one leaves a zero vector."""

    def __init__(self, outputs: int, rows: int) -> None:
        self.size = 0
        self._buffer = np.zeros((outputs, 8, rows))

    @staticmethod
    def of(columns: Columns) -> "Span":
        span = Span(*columns.data.shape[:2])
        span.extend(columns)
        return span

    @property
    def directions(self) -> Floats:
        """The orthonormal vectors, as (outputs, size, rows)."""
        return self._buffer[:, : self.size]

    def extend(self, columns: Columns) -> None:
        """Add the columns in triangle, by Gram-Schmidt done twice."""
        for k in range(columns.data.shape[2]):
            rest = self.residuals(self.residuals(columns.data[..., k : k + 1]))
            length = _lengths(rest)
            if self.size == self._buffer.shape[1]:
                self._buffer = np.hstack([self._buffer, np.zeros_like(self._buffer)])
            is_new = length > columns.noise[:, k : k + 1]
            self._buffer[:, self.size] = rest[..., 0] / np.where(is_new, length, np.inf)
            self.size += 1

    def distances(self, columns: Columns) -> Floats:
        """Each residual's standard deviation, or 0 for round-off, as (outputs, functions)."""
        lengths = _lengths(self.residuals(columns.data))
        return np.where(lengths > 4 * columns.noise, lengths, 0.0)

    def shared(self, columns: Columns, weights: Floats) -> Floats:
        """A score for how much of all residuals each one would fit, as (outputs, functions).

        For function i it is the sum over j of weights_j corr(r_i, r_j)^2, where r are the
        residuals.
        """
        rests = self.residuals(columns.data)
        lengths = _lengths(rests)
        rests /= np.where(lengths > 0, lengths, np.inf)[:, None]
        images = [
            np.linalg.multi_dot([rest * weight, rest.T, rest])
            for rest, weight in zip(rests, weights, strict=True)
        ]
        return np.asarray(np.einsum("orf,orf->of", rests, images))

    def residuals(self, data: Floats) -> Floats:
        """The columns, (outputs, rows, functions), less their parts in the span."""
        fitted = (data.mT @ self.directions.mT @ self.directions).mT
        return np.subtract(data, fitted, out=fitted)


@dataclass(frozen=True, eq=False)
class Frame:
    """The affine map from f_1..f_N to g_1..g_N, which are orthonormal on the frame's own sample.

    g_n is made of f_1..f_n alone, so a leading part of the f gives the same part of the g.
    """

    centre: Floats  # (outputs, N): the means of the f
    transform: Floats  # (outputs, N, N), upper triangular: g = (f - centre) @ transform

    @staticmethod
    def of(values: Floats) -> "Frame":
        columns = Columns.of(values)
        triangles = Span.of(columns).directions @ columns.data
        transform = np.zeros_like(triangles)
        for triangle, inverse in zip(triangles, transform, strict=True):
            kept = np.ix_(*[np.flatnonzero(np.diag(triangle))] * 2)
            inverse[kept] = scipy.linalg.solve_triangular(triangle[kept], np.eye(kept[0].size))
        return Frame(columns.mean, transform)

    @property
    def lengths(self) -> Floats:
        """The standard deviation of what each f_n adds to those before it, as (outputs, N)."""
        diagonal = np.diagonal(self.transform, axis1=1, axis2=2)
        return np.asarray(1 / np.where(diagonal, diagonal, np.inf))

    def followed_by(self, triangle: Floats) -> "Frame":
        """The frame of the functions g @ triangle, where `triangle` is upper triangular too."""
        return Frame(self.centre, self.transform @ triangle)

    def __call__(self, values: Floats) -> Floats:
        count = values.shape[2]
        return (values - self.centre[:, None, :count]) @ self.transform[:, :count, :count]


def _lengths(data: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("orf,orf->of", data, data)))
