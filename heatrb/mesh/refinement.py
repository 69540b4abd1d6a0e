"""Uniform refinement that keeps every group on the same physical place."""

from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.quadratic import bends_of_parts, edge_ends, node_coordinates

MAX_CELLS = 10_000_000  # refuses a mistyped size or refinement before it fills the memory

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


def refined(mesh: Mesh, times: int = 1, *, is_limited: bool = True) -> Mesh:
    """Halve every edge, `times` times.

    Each time, with n = 2^dimension, the children of cell c are the n cells from c n on.
    """
    if is_limited:
        check_size(len(mesh.cells), mesh.dimension * times)
        check_size(len(mesh.sheets), (mesh.dimension - 1) * times)
    for _ in range(times):
        mesh = _refined_once(mesh)
    return mesh


def edge_keys(simplices: Ints, size: int) -> Ints:
    """A number for each edge, as (simplices, edges). `size` is the number of points."""
    ends = np.sort(simplices[:, edge_ends(simplices.shape[1]).T].astype(np.int64), axis=2)
    return np.asarray(ends[..., 0] * size + ends[..., 1])


class EdgeMidpoints:
    """The middle of every edge, numbered after the mesh's own points."""

    def __init__(self, mesh: Mesh) -> None:
        self._size = size = len(mesh.points)
        keys = np.append(edge_keys(mesh.cells, size), edge_keys(mesh.sheets, size))
        keys.sort()  # much quicker than np.unique
        self._keys = keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]]
        self.ends = np.array(np.divmod(self._keys, size))
        self.points = np.vstack([mesh.points, mesh.points[self.ends].sum(axis=0) / 2])
        if mesh.bends is not None:
            self.points[self.after(mesh.cells)[:, mesh.dimension + 1 :]] += mesh.bends

    def after(self, simplices: Ints) -> Ints:
        """Each simplex's corners, followed by the middles of its edges."""
        found = self._keys.searchsorted(edge_keys(simplices, self._size))
        return np.hstack([simplices, self._size + found])


def _refined_once(mesh: Mesh) -> Mesh:
    middles = EdgeMidpoints(mesh)

    def split(nodes: Ints, corners: int) -> Ints:
        children = nodes[:, _CHILDREN[corners]]
        if corners == 4:
            children = np.concatenate([children, _inner_children(middles.points, nodes)], axis=1)
        return children.reshape(-1, corners)

    nodes, family = middles.after(mesh.cells), np.arange(2**mesh.dimension)
    cells, bends = split(nodes, mesh.dimension + 1), None
    if mesh.bends is not None:
        local = (cells[:, :, None] == nodes.repeat(len(family), axis=0)[:, None]).argmax(axis=2)
        parts = node_coordinates(mesh.dimension + 1)[local]
        bends = bends_of_parts(mesh.bends.repeat(len(family), axis=0), parts)
    return replace(
        mesh,
        points=middles.points,
        cells=cells,
        hidden=None,
        bends=bends,
        regions={
            name: (own[:, None] * len(family) + family).ravel()
            for name, own in mesh.regions.items()
        },
        boundaries={
            name: split(middles.after(facets), mesh.dimension)
            for name, facets in mesh.boundaries.items()
        },
        sheets=split(middles.after(mesh.sheets), mesh.dimension),
        lines={name: split(middles.after(rims), 2) for name, rims in mesh.lines.items()},
    )


def _inner_children(points: Floats, local: Ints) -> Ints:
    """Split each octahedron along its shortest diagonal, which keeps shapes from degrading."""
    ends = points[local[:, [diagonal for diagonal, _ in _DIAGONALS]]]
    lengths = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)
    shortest = np.argmax(lengths <= lengths.min(axis=1, keepdims=True) * (1 + 1e-9), axis=1)
    cuts = np.array(
        [[(*diagonal, ring[k - 1], ring[k]) for k in range(4)] for diagonal, ring in _DIAGONALS]
    )
    return np.asarray(local[np.arange(len(local))[:, None, None], cuts[shortest]])
