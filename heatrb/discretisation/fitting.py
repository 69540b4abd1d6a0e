"""Fitting the difference between two discretisations, which is smooth, to a few samples."""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.surrogates.errors import small_sample_factor

_SAMPLES_PER_TERM = 3  # with fewer, the leave-one-out error would flatter a chance fit
_MOST_TERMS = 5
_GAIN = 0.8  # a term must lower the leave-one-out error to this share, or it is taken for noise
_SPANS = 3  # of the samples' values, over which a slope in the value is followed beyond them
_MOST_RELATIVE = 10  # a value that is so much smaller than its error says nothing of that error
_FEW = 3  # samples, below which their spread says nothing


class DifferenceFit(NamedTuple):
    """For each column, a sparse linear function of the coordinates and of the column's own value.

    A relative one is multiplied by the size of that value, and so vanishes where the value does.
    """

    slopes: Floats  # (coordinates + 2, columns): the constant, the value, and each coordinate
    is_relative: Floats  # (columns,): 1 or 0
    error: Floats  # (columns,): a bound on the root mean square of what it misses
    typical: Floats  # (columns,): the root mean square of the differences
    limits: Floats  # (2, columns): the values beyond which their term stays constant

    def columns(self, which: slice | list[int]) -> "DifferenceFit":
        return DifferenceFit(*(part[..., which] for part in self))

    def at(self, x: Floats, values: Floats) -> Floats:
        """The differences at (samples, coordinates), where the columns have these values."""
        linear = (
            self.slopes[0] + self.slopes[1] * np.clip(values, *self.limits) + x @ self.slopes[2:]
        )
        return np.asarray(self.scale(values) * linear)

    def scale(self, values: Floats) -> Floats:
        """What `error` and `typical` are multiples of."""
        return np.where(self.is_relative > 0, np.abs(values), 1.0)


def fit_differences(
    x: Floats, values: Floats, differences: Floats, confidence: float
) -> DifferenceFit:
    """The absolute or the relative fit of each column, whichever predicts the better."""
    sizes = np.abs(values)
    has_one_sign = (values > 0).all(axis=0) | (values < 0).all(axis=0)
    is_scale = has_one_sign & (np.abs(differences) <= _MOST_RELATIVE * sizes).all(axis=0)
    sizes = np.where(is_scale, sizes, 1.0)
    plain, plain_misses = _forward_selection(x, values, differences, confidence)
    relative, misses = _forward_selection(x, values, differences / sizes, confidence)
    # Compared as shares of the values, so that a sample with a small value counts too.
    is_relative = is_scale & (_rms(misses) <= 1.2 * _rms(plain_misses / sizes))
    relative = relative._replace(is_relative=np.ones(len(is_relative)))
    return DifferenceFit(
        *(np.where(is_relative, *pair) for pair in zip(relative, plain, strict=True))
    )


def _forward_selection(
    x: Floats, values: Floats, y: Floats, confidence: float
) -> tuple[DifferenceFit, Floats]:
    """Add the terms that lower the leave-one-out error most. Those residuals come second."""
    count, columns = y.shape
    every = np.arange(columns)
    terms = np.ones((columns, count, 2 + x.shape[1]))
    terms[:, :, 1], terms[:, :, 2:] = values.T, x
    # What the terms taken so far leave of each term, and which combination of the terms that is.
    left, mixes = (
        terms - terms.mean(axis=1, keepdims=True),
        np.tile(np.eye(terms.shape[2]), (columns, 1, 1)),
    )
    mixes[:, 0] -= terms.mean(axis=1)
    lengths = (left**2).sum(axis=1) + 1e-20 * (terms**2).sum(axis=1)
    slopes = np.zeros((columns, terms.shape[2]))
    slopes[:, 0], residuals = y.mean(axis=0), (y - y.mean(axis=0)).T
    leverages = np.full((columns, count), 1 / count)
    for _ in range(min(count // _SAMPLES_PER_TERM, _MOST_TERMS)):
        squares = (left**2).sum(axis=1)
        squares = np.where(squares > 1e-8 * lengths, squares, np.inf)
        steps = np.einsum("cs,cst->ct", residuals, left) / squares
        after = residuals[:, :, None] - steps[:, None] * left
        raised = leverages[:, :, None] + left**2 / squares[:, None]
        errors = _rms(_held_out(after, raised), axis=1)
        best = errors.argmin(axis=1)
        is_taken = errors[every, best] < _GAIN * _rms(_held_out(residuals, leverages), axis=1)
        own, pick = every[is_taken], best[is_taken]
        direction, mix = left[own, :, pick], mixes[own, :, pick]
        slopes[own] += steps[own, pick, None] * mix
        residuals[own], leverages[own] = after[own, :, pick], raised[own, :, pick]
        shares = np.einsum("cs,cst->ct", direction, left[own]) / squares[own, pick, None]
        left[own] -= direction[:, :, None] * shares[:, None]
        mixes[own] -= mix[:, :, None] * shares[:, None]
    misses = _held_out(residuals, leverages).T
    error = small_sample_factor(max(count - 1, 1), confidence) * _rms(misses)
    if count < _FEW:
        error = np.abs(y).max(axis=0)
    room = _SPANS * np.ptp(values, axis=0)
    limits = np.array([values.min(axis=0) - room, values.max(axis=0) + room])
    return DifferenceFit(slopes.T, np.zeros(columns), error, _rms(y), limits), misses


def _held_out(residuals: Floats, leverages: Floats) -> Floats:
    return residuals / np.maximum(1 - leverages, 1e-3)


def _rms(values: Floats, axis: int = 0) -> Floats:
    return np.asarray(np.sqrt((values**2).mean(axis=axis)))
