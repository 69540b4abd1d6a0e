"""Quadratic functions on a simplex, in its barycentric coordinates.

Their nodes are the corners, and then the middles of the edges in the order 01, 02, ..., 23. A
curved cell is such a function too. An edge's *bend* is how far its middle lies from the straight
edge's.
"""

import itertools

import numpy as np

from heatrb.common.arrays import Floats, Ints


def edge_ends(corners: int) -> Ints:
    """(2, edges)."""
    return np.array([*itertools.combinations(range(corners), 2)], dtype=int).reshape(-1, 2).T


def node_coordinates(corners: int) -> Floats:
    """(nodes, corners)."""
    unit = np.eye(corners)
    return np.vstack([unit, unit[edge_ends(corners)].mean(axis=0)])


def shape_values(at: Floats) -> Floats:
    """From (..., corners) to (..., nodes)."""
    a, b = edge_ends(at.shape[-1])
    return np.concatenate([at * (2 * at - 1), 4 * at[..., a] * at[..., b]], axis=-1)


def shape_slopes(at: Floats) -> Floats:
    """(..., nodes, corners - 1): the derivatives along the edges from the first corner."""
    unit, (a, b), at = np.eye(at.shape[-1]), edge_ends(at.shape[-1]), at[..., None]
    of_edges = 4 * (at[..., a, :] * unit[b] + at[..., b, :] * unit[a])
    partial = np.concatenate([(4 * at - 1) * unit, of_edges], axis=-2)
    return np.asarray(partial[..., 1:] - partial[..., :1])


def bulges(bends: Floats, at: Floats) -> Floats:
    """How far (cells, points, corners) points of curved cells lie from those of straight ones."""
    return shape_values(at)[..., at.shape[-1] :] @ bends


def bends_of_parts(bends: Floats, parts: Floats) -> Floats:
    """Of simplices that lie within curved ones. `parts` has a row for each of their corners."""
    a, b = edge_ends(parts.shape[-1])
    along = parts[:, a] - parts[:, b]
    return np.asarray(-(along[..., a] * along[..., b]) @ bends)
