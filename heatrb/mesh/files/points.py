"""Cleaning a mesh's points: projection onto its plane, and finding those that coincide."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files.raw import Block

NOISE = 1e-6  # rounding of coordinates in single precision or short fields, over the mesh's size


def is_flat(points: Floats) -> bool:
    """Whether the points lie in a plane of two coordinate axes."""
    extent = np.ptp(points, axis=0)
    return points.shape[1] == 2 or bool((extent <= NOISE * extent.max()).any())


def in_plane(points: Floats, used: Ints, notes: list[str]) -> Floats:
    """Two coordinates for the points of a flat mesh."""
    if points.shape[1] == 2:
        return points
    extent = np.ptp(points[used], axis=0)
    constant = np.flatnonzero(extent <= NOISE * extent.max())
    if not len(constant):
        raise InputError(
            "the cells form a curved or tilted surface in 3D. For a solid, save its volume cells "
            "(in Gmsh, add a Physical Volume and mesh with -3). For a flat part, turn it into "
            "the plane z = 0. For a thin wall, add a [[shell]] to the case."
        )
    axis = int(constant[-1])
    level = f"{'xyz'[axis]} = {points[used[0], axis]:.6g}"
    if axis != 2:
        first = "yx"[axis]
        notes.append(f"The mesh lies in the plane {level}: its {first} and z are now x and y.")
    elif abs(points[used[0], axis]) > NOISE * extent.max():
        notes.append(f"The mesh lies in the plane {level}, and was read as 2D.")
    return np.delete(points, axis, axis=1)


def representatives(points: Floats, used: Ints, cells: list[Block]) -> Ints:
    """The point that stands for each point: the first of the used ones at the same place."""
    places, place_of = np.unique(points[used], axis=0, return_inverse=True)
    pairs = KDTree(places).query_pairs(_tolerance(points, places, cells), output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(places), len(places)))
    cluster = connected_components(links, directed=False)[1][place_of.ravel()]
    chosen = np.arange(len(points))
    chosen[used] = used[np.unique(cluster, return_index=True)[1][cluster]]
    return chosen


def _tolerance(points: Floats, places: Floats, cells: list[Block]) -> float:
    """The merging distance: the noise, but far below the shortest edge, so no cell collapses."""
    tolerance = NOISE * np.ptp(places, axis=0).max()
    for block in cells:
        for one, other in zip(*np.triu_indices(block.shape.corners, 1), strict=True):
            edges = points[block.nodes[:, one]] - points[block.nodes[:, other]]
            lengths = np.linalg.norm(edges, axis=1)
            tolerance = min(tolerance, lengths[lengths > 0].min(initial=np.inf) / 100)
    return float(tolerance)
