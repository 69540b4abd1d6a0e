"""Gaussian process regression, with a length scale for each coordinate by maximum likelihood."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from heatrb.common.arrays import Floats

_MOST_SAMPLES = 256  # for the search for the lengths, whose cost grows with their cube
_LEAST_NOISE = 1e-13  # over the variance; less would be lost in the round-off of the factorisation


class Process(NamedTuple):
    """The posterior mean of a Gaussian process with a squared-exponential kernel.

    s(x) = shift + sum of weights_i exp(-|rates (x - centres_i)|^2 / 2).
    """

    centres: Floats
    rates: Floats
    weights: Floats
    shift: Floats

    def __call__(self, x: Floats) -> Floats:
        return np.asarray(
            _kernel(x * self.rates, self.centres * self.rates) @ self.weights + self.shift
        )


def _kernel(a: Floats, b: Floats) -> Floats:
    exponent = a @ b.T
    exponent -= (a**2).sum(axis=1)[:, None] / 2
    exponent -= (b**2).sum(axis=1) / 2
    return np.exp(exponent, out=exponent)


def _inverse(matrix: Floats, noise: float) -> tuple[Floats, float]:
    """The inverse of the matrix with noise on its diagonal, and half its log determinant.

    The noise is raised tenfold until the Cholesky factorisation succeeds.
    """
    factor, failed = lapack.dpotrf(matrix + noise * np.eye(len(matrix)), lower=True)
    if failed:
        return _inverse(matrix, 10 * noise)
    half = lapack.dpotri(factor, lower=True)[0]
    return half + np.tril(half, -1).T, float(np.log(np.diag(factor)).sum())


def fit_process(x: Floats, y: Floats) -> tuple[Process, Floats]:
    """Fit a Gaussian process, and return it with its leave-one-out residuals."""
    shift, spread = y.mean(keepdims=True), y.std() or 1.0
    some, values = x[:_MOST_SAMPLES], (y[:_MOST_SAMPLES] - shift) / spread

    def negative_log_likelihood(logarithms: Floats) -> tuple[float, Floats]:
        """The value per sample and its gradient, in the logarithms of the rates and the noise."""
        scaled, noise = some * np.exp(logarithms[:-1]), np.exp(logarithms[-1])
        matrix = _kernel(scaled, scaled)
        inverse, half_determinant = _inverse(matrix, noise)
        weights = inverse @ values
        variance = max(weights @ values / len(values), 1e-100)
        slope = inverse - np.outer(weights, weights) / variance
        of_noise = noise * np.trace(slope) / 2
        slope *= matrix
        of_rates = np.einsum("ik,ik->k", slope @ scaled, scaled) - slope.sum(axis=1) @ scaled**2
        gradient = np.append(of_rates, of_noise) / len(values)
        return half_determinant / len(values) + np.log(variance) / 2, gradient

    # From a start that is far too smooth, the search would call all of the output noise.
    guesses = itertools.product((0.3, 0.8, 2.0), (1e-8, 1e-5, 1e-2))
    starts = [
        np.log([rate / np.sqrt(x.shape[1])] * x.shape[1] + [noise]) for rate, noise in guesses
    ]
    start = min(starts, key=lambda each: negative_log_likelihood(each)[0])
    bounds = [(-9, 3)] * x.shape[1] + [(np.log(_LEAST_NOISE), 0)]
    options = {"maxfun": 60, "ftol": 1e-4}
    found = np.exp(
        minimize(negative_log_likelihood, start, jac=True, bounds=bounds, options=options).x
    )
    rates, matrix = found[:-1], _kernel(x * found[:-1], x * found[:-1])
    inverse = _inverse(matrix, found[-1])[0]
    weights = np.linalg.solve(matrix + found[-1] * np.eye(len(x)), y - shift)
    return Process(x, rates, weights, shift), weights / np.diag(inverse)
