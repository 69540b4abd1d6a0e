"""The sagittas of a faceted surface, from a quadric through each facet's corners and neighbours.

Over a facet the height is w = Q + c w^2. Q is a quadratic that vanishes at the corners, and c is
the larger eigenvalue of its second-order part, which makes circles and spheres exact.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.mesh.creases import ROUNDED, Creases
from heatrb.mesh.quadratic import edge_ends, node_coordinates
from heatrb.mesh.surface import dot, weights_on

_UNDETERMINED = 3e-3  # of the largest eigenvalue of a fit's normal equations
# The share of the neighbours' heights that the fits miss on a jagged surface, and on a flat one
# with rounded coordinates.
_ROUGH, _NOISY = 0.7, 0.3
_HIGHEST = 0.15  # a sagitta over its chord, which is that of an arc of about 67 degrees
_LEAST_TURN = 0.05  # the sum of a curve's angles, which tells it from a few rounded coordinates
# A sagitta's relative error: the least, and its shares of the fit's misfit, of the curvature's
# step to the neighbours, and of the arc's squared angle, by which a parabola misses the arc.
_LEAST_ERROR, _OF_MISFIT, _OF_STEP, _OF_ANGLE = 0.002, 0.1, 0.5, 0.07
# Where a facet may be meant flat, half of the sagitta with this error spans both readings.
# A misfit there shows a mesh so coarse that some of the curve was taken for sharp edges.
_EITHER, _EITHER_OF_MISFIT = 1.5, 10.0


class Sagittas(NamedTuple):
    """How far the smooth surface lies from the middle of each edge of some facets."""

    facets: Ints  # numbers among the creases' facets
    heights: Floats  # (facets, edges)
    normals: Floats  # (facets, edges, dimension): of the smooth surface
    errors: Floats  # (facets,): bounds on the heights' relative errors


def find_sagittas(creases: Creases, points: Floats) -> Sagittas:
    """The sagittas of the facets that stand for a curve."""
    is_curved, is_ambiguous = creases.curved()
    own, size = np.flatnonzero(is_curved), points.shape[1]
    corners, normals = creases.surface.corners[own], creases.surface.normals[own]
    units = np.broadcast_to(np.eye(size), corners.shape)
    slopes = (weights_on(corners - corners[:, :1], units) - np.eye(size)[0]).swapaxes(1, 2)
    a, b = edge_ends(size)
    products = 2 * slopes[:, a, :, None] * slopes[:, b, None]
    tensors = (products + products.swapaxes(2, 3)).reshape(len(own), len(a), size**2)
    facet, near = _neighbours(creases, is_curved)
    offsets = points[near] - corners[facet, 0]
    at, rises = dot(slopes[facet], offsets[:, None]) + np.eye(size)[0], dot(offsets, normals[facet])
    heights, curvatures, misfits = _fitted(facet, 4 * at[:, a] * at[:, b], rises, tensors)

    middles = node_coordinates(size)[size:]
    tilts = middles[:, a, None] * slopes[:, None, b] + middles[:, b, None] * slopes[:, None, a]
    directions = normals[:, None] - 4 * np.einsum("fk,fekd->fed", heights, tilts)
    lengths = np.linalg.norm(directions, axis=2)
    heights = heights / lengths
    heights += curvatures[:, None] * heights**2 / lengths

    chords = np.linalg.norm(corners[:, a] - corners[:, b], axis=2)
    heights = heights.clip(-_HIGHEST * chords, _HIGHEST * chords)
    angles = (8 * np.abs(heights) / chords).max(axis=1)
    steps = _steps(creases, own, curvatures)
    errors = _LEAST_ERROR + _OF_MISFIT * misfits + _OF_STEP * steps + _OF_ANGLE * angles**2
    is_either = is_ambiguous[own] | (steps > 1)
    heights[is_either] /= 2
    errors[is_either] = _EITHER + _EITHER_OF_MISFIT * misfits[is_either]
    patches = creases.patches[own]
    most = np.where(angles > ROUNDED, _ROUGH, _NOISY)
    kept = np.bincount(patches, misfits - most)[patches] < 0
    kept &= np.bincount(patches, angles)[patches] > _LEAST_TURN
    return Sagittas(own[kept], heights[kept], (directions / lengths[..., None])[kept], errors[kept])


def _neighbours(creases: Creases, is_curved: Bools) -> tuple[Ints, Ints]:
    """Pairs of a curved facet, numbered among those, and another point of its corners' fans."""
    fans, facets = creases.smooth_fans[is_curved], creases.surface.facets[is_curved]
    rows, ones = np.arange(len(facets)).repeat(facets.shape[1]), np.ones(facets.size)
    in_fans, in_points = (sp.csr_array((ones, (rows, k.ravel()))) for k in (fans, facets))
    facet, near = (in_fans @ (in_fans.T @ in_points)).nonzero()
    is_other = (facets[facet] != near[:, None]).all(axis=1)
    return facet[is_other], near[is_other]


def _fitted(
    facet: Ints, shapes: Floats, rises: Floats, tensors: Floats
) -> tuple[Floats, Floats, Floats]:
    """Least squares for Q at each edge's middle. Then come c, and the relative misfit.

    `tensors` are the second-order parts of the edges' shape functions. Where the neighbours leave
    Q open, as along a cylinder that is one cell long, it takes the least curvature.
    """
    count, edges, entries = tensors.shape
    weights = 1 / np.maximum(np.linalg.norm(shapes, axis=1), 1)
    rows = shapes * weights[:, None]
    summed = sp.csr_array((np.ones(len(facet)), (facet, np.arange(len(facet)))), (count, len(rows)))
    squares = summed @ (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
    values, vectors = np.linalg.eigh(squares.reshape(count, edges, edges))
    is_open = values <= _UNDETERMINED * values[:, -1:]
    inverse = (vectors / np.where(is_open, np.inf, values)[:, None]) @ vectors.swapaxes(1, 2)
    own = is_open.any(axis=1)
    free, to_tensor = (vectors * is_open[:, None])[own], tensors[own].swapaxes(1, 2)
    inverse[own] -= free @ np.linalg.pinv(to_tensor @ free) @ to_tensor @ inverse[own]
    curvatures, identity = np.zeros(count), np.eye(round(entries**0.5)).ravel()
    for _ in range(4):
        wanted = weights * (rises - curvatures[facet] * rises**2)
        heights = dot(inverse, (summed @ (rows * wanted[:, None]))[:, None])
        tensor = np.einsum("fe,fet->ft", heights, tensors)
        trace = tensor @ identity
        gap = np.sqrt(np.maximum(2 * dot(tensor, tensor) - trace**2, 0))
        curvatures = (trace + np.copysign(gap, trace)) / 2
    misses, whole = summed @ (dot(rows, heights[facet]) - wanted) ** 2, summed @ wanted**2
    return heights, curvatures, np.sqrt(misses / np.where(whole > 0, whole, 1))


def _steps(creases: Creases, own: Ints, curvatures: Floats) -> Floats:
    """The relative difference of each facet's curvature from the mean of its neighbours'."""
    sizes, (one, other) = np.zeros(len(creases.twins)), creases.ridges[:, creases.is_smooth]
    sizes[own] = np.abs(curvatures)
    both = np.append(one, other)
    counts = np.bincount(both, minlength=len(sizes))[own]
    means = np.bincount(both, sizes[np.append(other, one)], len(sizes))[own] / counts
    return np.abs(means / np.where(sizes[own] > 0, sizes[own], np.inf) - 1)
