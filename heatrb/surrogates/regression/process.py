"""A Gaussian process, with a length for each coordinate found by maximum likelihood."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from heatrb.common.arrays import Floats

_MOST_ROWS = 256  # on which the lengths are sought
_LEAST_NOISE = 1e-13  # over the variance; less would be lost in the round-off of the factorisation


class Process(NamedTuple):
    """s(x) = shift + sum of weights_i exp(-|rates (x - centres_i)|^2 / 2)."""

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
    """That of the matrix with noise on its diagonal, and half the logarithm of the determinant."""
    factor, failed = lapack.dpotrf(matrix + noise * np.eye(len(matrix)), lower=True)
    if failed:
        return _inverse(matrix, 10 * noise)
    half = lapack.dpotri(factor, lower=True)[0]
    return half + np.tril(half, -1).T, float(np.log(np.diag(factor)).sum())


def fit_process(x: Floats, y: Floats) -> tuple[Process, Floats]:
    """The process, and its residual on each row when that row is left out."""
    shift, spread = y.mean(keepdims=True), y.std() or 1.0
    some, values = x[:_MOST_ROWS], (y[:_MOST_ROWS] - shift) / spread

    def unlikelihood(logarithms: Floats) -> tuple[float, Floats]:
        scaled, noise = some * np.exp(logarithms[:-1]), np.exp(logarithms[-1])
        matrix = _kernel(scaled, scaled)
        inverse, half_determinant = _inverse(matrix, noise)
        weights = inverse @ values
        variance = max(weights @ values / len(values), 1e-100)
        slope = inverse - np.outer(weights, weights) / variance
        of_noise = noise * np.trace(slope) / 2
        slope *= matrix
        of_rates = np.einsum("ik,ik->k", slope @ scaled, scaled) - slope.sum(axis=1) @ scaled**2
        return half_determinant / len(values) + np.log(variance) / 2, np.append(
            of_rates, of_noise
        ) / len(values)

    # From a start that is far too smooth, the search would call all of the output noise.
    guesses = itertools.product((0.3, 0.8, 2.0), (1e-8, 1e-5, 1e-2))
    starts = [
        np.log([rate / np.sqrt(x.shape[1])] * x.shape[1] + [noise]) for rate, noise in guesses
    ]
    start = min(starts, key=lambda each: unlikelihood(each)[0])
    bounds = [(-9, 3)] * x.shape[1] + [(np.log(_LEAST_NOISE), 0)]
    options = {"maxfun": 60, "ftol": 1e-4}
    found = np.exp(minimize(unlikelihood, start, jac=True, bounds=bounds, options=options).x)
    rates, matrix = found[:-1], _kernel(x * found[:-1], x * found[:-1])
    inverse = _inverse(matrix, found[-1])[0]
    weights = np.linalg.solve(matrix + found[-1] * np.eye(len(x)), y - shift)
    return Process(x, rates, weights, shift), weights / np.diag(inverse)
