"""P2 shape functions on a simplex, in its barycentric coordinates.

Their nodes are the corners, and then the middles of the edges in the order 01, 02, ..., 23. A
curved cell is such a function too. An edge's *bend* is how far its middle lies from the straight
edge's.
"""

import itertools

import numpy as np

from heatrb.common.arrays import Floats, Ints


def edge_ends(corners: int) -> Ints:
    """The two corners of each edge of a simplex, as (2, edges)."""
    return np.array([*itertools.combinations(range(corners), 2)], dtype=int).reshape(-1, 2).T


def node_coordinates(corners: int) -> Floats:
    """The barycentric coordinates of the P2 nodes, as (nodes, corners)."""
    unit = np.eye(corners)
    return np.vstack([unit, unit[edge_ends(corners)].mean(axis=0)])


def shape_values(at: Floats) -> Floats:
    """The P2 shape functions at (..., corners) coordinates, as (..., nodes)."""
    a, b = edge_ends(at.shape[-1])
    return np.concatenate([at * (2 * at - 1), 4 * at[..., a] * at[..., b]], axis=-1)


def shape_slopes(at: Floats) -> Floats:
    """The shape functions' derivatives along the edges from the first corner.

    The result is (..., nodes, corners - 1).
    """
    unit, (a, b), at = np.eye(at.shape[-1]), edge_ends(at.shape[-1]), at[..., None]
    of_edges = 4 * (at[..., a, :] * unit[b] + at[..., b, :] * unit[a])
    partial = np.concatenate([(4 * at - 1) * unit, of_edges], axis=-2)
    return np.asarray(partial[..., 1:] - partial[..., :1])


def bulges(bends: Floats, at: Floats) -> Floats:
    """The displacement from straight cells to curved ones, at (cells, points, corners) places."""
    return shape_values(at)[..., at.shape[-1] :] @ bends


def bends_of_parts(bends: Floats, parts: Floats) -> Floats:
    """The bends of simplices that lie within curved ones.

    `parts` has their corners' barycentric coordinates, a row for each.
    """
    a, b = edge_ends(parts.shape[-1])
    along = parts[:, a] - parts[:, b]
    return np.asarray(-(along[..., a] * along[..., b]) @ bends)
