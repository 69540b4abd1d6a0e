"""Contact search: outer facets that lie against each other. No heat crosses between them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.mesh.files.points import NOISE
from heatrb.mesh.surface import Surface, dot, weights_on

_OPPOSED = -0.85  # the cosine between the normals of facets that may face each other
_TOUCHING = 2e-3  # a gap, over the smaller facet's radius, that counts as none
_CURVED = 0.3  # the widest gap, over the larger radius, between two meshes of one curved surface
_BLOCK = 2000  # facets whose neighbours are listed at a time, which bounds the memory


class Contacts(NamedTuple):
    """The pairs of outer facets that touch."""

    pairs: Ints  # (contacts, 2) numbers among the surface's facets
    measures: Floats  # of what the two have in common
    is_matched: Bools  # their corners coincide
    is_sunk: Bools  # they are parallel, and each lies inside the other's cell


def find_contacts(surface: Surface, extent: float, least: float = _TOUCHING) -> Contacts:
    """The facets that touch over more than the share `least` of the smaller one.

    Flat facets touch if they are in one plane. Two meshes of a curved surface leave slivers between
    them, but the corners of the convex one lie on or in the other. `extent` is the mesh's size.
    """
    pairs = np.concatenate([np.zeros((0, 2), np.int64), *_near_pairs(surface)])
    large, small = pairs.T
    weights = weights_on(surface.corners[large], surface.corners[small])
    measures = _share_covered(weights) * surface.measures[large]
    kept = measures > least * surface.measures[small]
    pairs, measures = pairs[kept], measures[kept]

    radii = surface.radii[pairs[:, 1], None]
    slack = _TOUCHING * radii + np.minimum(NOISE * extent, 0.02 * radii)
    gaps = _gaps(surface, *pairs.T)
    is_flat = (np.abs(gaps) <= slack).all(axis=1)
    is_seated = _seated(surface, np.vstack([pairs, pairs[:, ::-1]]), np.vstack([slack, slack]))
    is_sunk = (np.ptp(gaps, axis=1, keepdims=True) <= slack) & (gaps < -slack)
    one, other = surface.corners[pairs.T]
    distances = np.linalg.norm(one[:, :, None] - other[:, None], axis=3).min(axis=2)
    is_matched = (distances <= np.minimum(NOISE * extent, slack)).all(axis=1)
    kept = is_flat | is_seated[pairs].any(axis=1)
    return Contacts(pairs[kept], measures[kept], is_matched[kept], is_sunk.all(axis=1)[kept])


def size_classes(radii: Floats) -> Iterator[tuple[Ints, float]]:
    """Groups whose radii are within a factor of two, each with its largest radius."""
    classes = np.log2(radii.max() / radii).astype(int)
    for number in np.flatnonzero(np.bincount(classes)):
        members = np.flatnonzero(classes == number)
        yield members, float(radii[members].max())


def _near_pairs(surface: Surface) -> Iterator[Ints]:
    """Pairs of a facet and a smaller one that faces it closely.

    The search runs over positions and normals at once. So it never lists a facet's many neighbours
    that face the same way.
    """
    centres, normals, radii = surface.centres, surface.normals, surface.radii
    rank = np.argsort(np.argsort(radii, kind="stable"))
    for members, radius in size_classes(radii):
        smaller = np.flatnonzero(radii <= radius)
        tree = KDTree(np.hstack([centres[smaller], -2 * radius * normals[smaller]]))
        for block in np.array_split(members, 1 + len(members) // _BLOCK):
            own = KDTree(np.hstack([centres[block], 2 * radius * normals[block]]))
            found = own.sparse_distance_matrix(tree, 2.4 * radius, output_type="ndarray")
            large, small = block[found["i"]], smaller[found["j"]]
            offsets = centres[small] - centres[large]
            gaps = dot(offsets, normals[large])
            # The two sides of a thin wall face away from each other, with whole cells between.
            is_close = (-surface.depths[large] / 2 < gaps) & (gaps < _CURVED * radii[large])
            is_close &= dot(offsets, offsets) < (radii[large] + radii[small]) ** 2
            is_close &= dot(normals[large], normals[small]) < _OPPOSED
            yield np.column_stack([large, small])[is_close & (rank[small] < rank[large])]


def _gaps(surface: Surface, below: Ints, above: Ints) -> Floats:
    """The height of each corner of one facet over the plane of another."""
    offsets = surface.corners[above] - surface.centres[below, None]
    return dot(offsets, surface.normals[below, None])


def _seated(surface: Surface, pairs: Ints, slack: Floats) -> Bools:
    """Whether each facet has all its corners on, or just inside, facets that face it."""
    below, above = pairs.T
    weights = weights_on(surface.corners[below], surface.corners[above])
    gaps = _gaps(surface, below, above)
    is_down = (weights.min(axis=2) > -0.02) & (gaps <= slack)
    is_down &= gaps > -surface.depths[below, None] / 2
    corners = np.zeros(surface.facets.shape, dtype=bool)
    np.logical_or.at(corners, above, is_down)
    return np.asarray(corners.all(axis=1))


def _share_covered(weights: Floats) -> Floats:
    """The share of a facet that another covers, given its corners' barycentric coordinates."""
    if weights.shape[2] == 2:
        return np.asarray(np.ptp(np.clip(weights[..., 0], 0, 1), axis=1))
    u, v, _ = np.moveaxis(clipped(weights), 2, 0)
    return np.asarray(np.abs((u * np.roll(v, -1, axis=1) - v * np.roll(u, -1, axis=1)).sum(axis=1)))


def clipped(polygon: Floats) -> Floats:
    """Clip triangles, in barycentric coordinates, to the unit one: (pairs, 24, 3) outlines."""
    for side in range(3):
        # Add the points where edges cross this side, and press what lies beyond onto the side.
        following = np.roll(polygon, -1, axis=1)
        here, there = polygon[..., side, None], following[..., side, None]
        fraction = np.divide(here, here - there, out=np.zeros_like(here), where=here * there < 0)
        both = np.stack([polygon, polygon + fraction * (following - polygon)], axis=2)
        polygon = both.reshape(len(both), 2 * both.shape[1], 3)
        beyond = np.minimum(polygon[..., side], 0)
        polygon[..., side] -= beyond
        polygon[..., side - 1] += beyond
    return polygon
