"""Uniform refinement that keeps every group on the same physical place."""

import itertools
from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.mesh import Mesh

MAX_CELLS = 10_000_000

# Children by local number: the corners, then the edges' midpoints in the order 01, 02, ..., 23.
_CHILDREN: dict[int, list[tuple[int, ...]]] = {
    2: [(0, 2), (2, 1)],
    3: [(0, 3, 4), (3, 1, 5), (4, 5, 2), (3, 5, 4)],
    4: [(0, 4, 5, 6), (4, 1, 7, 8), (5, 7, 2, 9), (6, 8, 9, 3)],
}
# A tetrahedron leaves an octahedron, cut along one of three diagonals: (ends, the ring around).
_DIAGONALS = [((4, 9), (5, 6, 8, 7)), ((5, 8), (4, 6, 9, 7)), ((6, 7), (4, 5, 9, 8))]


def check_size(cells: int, doublings: int = 0) -> None:
    """Refuse a mesh of `cells` times 2^`doublings` cells, if that is too many."""
    if doublings > 64 or cells << doublings > MAX_CELLS:
        count = f"{cells:,} x 2^{doublings:,}" if doublings > 64 else f"{cells << doublings:,}"
        raise InputError(
            f"the mesh would have {count} cells; the limit is {MAX_CELLS:,}. "
            "Use fewer cells, refinements or levels."
        )


def refined(mesh: Mesh, times: int = 1) -> Mesh:
    """Halve every edge. The children of cell c are the next 2^dimension from c 2^dimension on."""
    check_size(len(mesh.cells), mesh.dimension * times)
    for _ in range(times):
        mesh = _refined_once(mesh)
    return mesh


def _edge_keys(simplices: Ints, size: int) -> Ints:
    pairs = list(itertools.combinations(range(simplices.shape[1]), 2))
    ends = np.sort(simplices[:, pairs].astype(np.int64), axis=2)
    return np.asarray(ends[..., 0] * size + ends[..., 1])


def _refined_once(mesh: Mesh) -> Mesh:
    size = len(mesh.points)
    edges = np.sort(_edge_keys(mesh.cells, size), axis=None)  # several times quicker than np.unique
    edges = edges[np.append(True, edges[1:] != edges[:-1])]
    middles = (mesh.points[edges // size] + mesh.points[edges % size]) / 2
    points = np.vstack([mesh.points, middles])

    def split(simplices: Ints) -> Ints:
        corners = simplices.shape[1]
        local = np.hstack([simplices, size + np.searchsorted(edges, _edge_keys(simplices, size))])
        children = local[:, _CHILDREN[corners]]
        if corners == 4:
            children = np.concatenate([children, _inner_children(points, local)], axis=1)
        return children.reshape(-1, corners)

    family = np.arange(2**mesh.dimension)
    return replace(
        mesh,
        points=points,
        cells=split(mesh.cells),
        hidden=None,
        regions={
            name: (cells[:, None] * len(family) + family).ravel()
            for name, cells in mesh.regions.items()
        },
        boundaries={name: split(facets) for name, facets in mesh.boundaries.items()},
    )


def _inner_children(points: Floats, local: Ints) -> Ints:
    """Cut along the shortest diagonal, which keeps the cells' shapes from degrading."""
    ends = points[local[:, [diagonal for diagonal, _ in _DIAGONALS]]]
    lengths = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)
    shortest = np.argmax(lengths <= lengths.min(axis=1, keepdims=True) * (1 + 1e-9), axis=1)
    cuts = np.array(
        [[(*diagonal, ring[k - 1], ring[k]) for k in range(4)] for diagonal, ring in _DIAGONALS]
    )
    return np.asarray(local[np.arange(len(local))[:, None, None], cuts[shortest]])
