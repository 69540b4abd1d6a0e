"""Gaussian random fields by Karhunen-Loeve expansion.

The expansion is that of the mesh's bounding box: Nystrom's method on a tensor Gauss rule gives the
modes at the rule's nodes, and polynomial interpolation gives them anywhere. So a field depends on
position alone: it is the same on every mesh of the domain, and no square matrix grows with it.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.polynomial import legendre
from scipy.spatial.distance import cdist

from heatrb.common.arrays import Floats

MAX_TERMS = 500

# The covariance at a distance of r lengths.
KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "exponential": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 / 3 * r**2) * np.exp(-(5**0.5) * r),
    "squared_exponential": lambda r: np.exp(-(r**2) / 2),
}


@dataclass(frozen=True)
class GaussianField:
    """A stationary Gaussian field of mean zero and, but for the terms left out, variance one."""

    kernel: str
    length: float
    terms: int
    low: tuple[float, ...]  # the corners of the box
    high: tuple[float, ...]

    def modes(self, points: Floats) -> Floats:
        """The scaled Karhunen-Loeve modes, as (points, terms).

        The field is these times independent standard normals.
        """
        coefficients = _expansion(self)
        unit = 2 * (points - self.low) / np.subtract(self.high, self.low) - 1
        unit = np.clip(unit, -1, 1)  # a finer mesh of a curved shape may reach just past the box
        result = np.empty((len(points), self.terms))
        for start in range(0, len(points), 2048):
            block = unit[start : start + 2048]
            first, *others = (
                legendre.legvander(x, count - 1)
                for x, count in zip(block.T, coefficients.shape, strict=False)
            )
            partial = np.tensordot(first, coefficients, 1)
            for factor in others:
                partial = np.einsum("pi,pi...->p...", factor, partial)
            result[start : start + 2048] = partial
        return result


def variance_kept(
    fields: Mapping[str, GaussianField], points: Floats, weights: Floats
) -> dict[str, float]:
    """The share of each field's variance that its terms hold, on average over these points."""
    variances = {name: (field.modes(points) ** 2).sum(axis=1) for name, field in fields.items()}
    return {k: min(1.0, float(np.average(v, weights=weights))) for k, v in variances.items()}


def _nodes_per_axis(sides: Floats, total: int) -> list[int]:
    """Node counts that make about `total`: as dense along each axis, and at least 4 on any."""
    counts, left = np.zeros(len(sides), dtype=int), float(total)
    order = np.argsort(sides)
    for k, axis in enumerate(order):
        density = (left / sides[order[k:]].prod()) ** (1 / (len(sides) - k))
        counts[axis] = max(4, round(density * sides[axis]))
        left /= counts[axis]
    return [int(count) for count in counts]


@functools.lru_cache(maxsize=16)
def _expansion(field: GaussianField) -> Floats:
    """Legendre coefficients of the scaled modes: an axis per dimension, then the terms."""
    sides = np.subtract(field.high, field.low)
    counts = _nodes_per_axis(sides, int(np.clip(15 * len(sides) * field.terms, 900, 3600)))
    rules = [legendre.leggauss(count) for count in counts]
    grid = np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij")
    points = np.stack(grid, axis=-1).reshape(-1, len(sides)) * sides / (2 * field.length)
    roots = np.sqrt(np.prod(np.meshgrid(*(w / 2 for _, w in rules), indexing="ij"), axis=0).ravel())
    covariance = KERNELS[field.kernel](cdist(points, points)) * np.outer(roots, roots)
    wanted = (len(points) - field.terms - 8, len(points) - 1)  # spare ones complete a last cluster
    values, vectors = scipy.linalg.eigh(covariance, subset_by_index=wanted)
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    modes = _canonical(values, vectors) * np.sqrt(values) / roots[:, None]
    coefficients = modes[:, : field.terms].reshape(*counts, field.terms)
    for axis, (nodes, weights) in enumerate(rules):
        projection = legendre.legvander(nodes, len(nodes) - 1).T * weights
        projection *= np.arange(len(nodes))[:, None] + 0.5
        coefficients = np.moveaxis(np.tensordot(projection, coefficients, (1, axis)), 0, axis)
    return np.ascontiguousarray(coefficients)


def _canonical(values: Floats, vectors: Floats) -> Floats:
    """Fix the signs, and the basis of each repeated eigenvalue, which LAPACK leaves to chance.

    Otherwise the same inputs would mean another field on another machine.
    """
    splits = np.flatnonzero(values[1:] < values[:-1] * (1 - 1e-7)) + 1
    fixed = []
    for cluster in np.hsplit(vectors, splits):
        phases = np.outer(np.arange(1, len(cluster) + 1) ** 2, np.arange(1, cluster.shape[1] + 1))
        rotation, triangle = np.linalg.qr(cluster.T @ np.sin(phases))
        fixed.append(cluster @ rotation * np.sign(np.diag(triangle)))
    return np.hstack(fixed)
