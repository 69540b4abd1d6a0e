"""Local refinement by longest-edge bisection. The mesh stays conforming, and keeps its groups.

Every triangle with a marked edge also marks its longest, which keeps the angles from shrinking.
A simplex is then halved along its marked edges, the longest first. All cells rank the edges alike,
so neighbours cut their common facets alike (Plaza and Carey, 2000).
"""

import itertools
from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.quadratic import bends_of_parts, edge_ends, node_coordinates
from heatrb.mesh.refinement import EdgeMidpoints, check_size


def bisected(mesh: Mesh, marked: Bools) -> Mesh:
    """Bisect the marked edges, and those that conformity needs. Old points keep their numbers.

    `marked` has a flag for each edge, in the order of `EdgeMidpoints`.
    """
    middles, size, corners = EdgeMidpoints(mesh), len(mesh.points), mesh.dimension + 1
    nodes, ranks = middles.after(mesh.cells), _length_ranks(mesh.points, middles.ends)
    triangles = [_triangles(ranks[nodes[:, corners:] - size], corners)]
    if mesh.dimension == 3:
        triangles.append(ranks[middles.after(mesh.sheets)[:, 3:] - size])
    is_cut = _closure(np.vstack(triangles), ranks[marked], int(ranks.max()) + 1)[ranks]
    cut_ranks = np.append(np.full(size, -1), np.where(is_cut, ranks, -1))
    is_kept = np.append(np.ones(size, dtype=bool), is_cut)
    numbers = is_kept.cumsum() - 1

    def split(simplices: Ints) -> tuple[Ints, Ints, Ints]:
        own = middles.after(simplices)
        parents, local = _children(cut_ranks[own], simplices.shape[1])
        return numbers[own[parents[:, None], local]], parents, local

    cells, parents, local = split(mesh.cells)
    check_size(len(cells))
    bends = mesh.bends
    return replace(
        mesh,
        points=middles.points[is_kept],
        cells=cells,
        hidden=None,
        bends=None
        if bends is None
        else bends_of_parts(bends[parents], node_coordinates(corners)[local]),
        regions={name: np.flatnonzero(np.isin(parents, own)) for name, own in mesh.regions.items()},
        boundaries={name: split(facets)[0] for name, facets in mesh.boundaries.items()},
        sheets=split(mesh.sheets)[0],
        lines={name: split(rims)[0] for name, rims in mesh.lines.items()},
    )


def _length_ranks(points: Floats, ends: Ints) -> Ints:
    """Each edge's rank by length. Coincident edges share one, so a joint stays matched."""
    places, numbers = np.unique(points, axis=0, return_inverse=True)
    low, high = np.sort(numbers.ravel()[ends], axis=0)
    keys, which = np.unique(low * len(places) + high, return_inverse=True)
    squares = (np.subtract(*places[list(np.divmod(keys, len(places)))]) ** 2).sum(axis=1)
    # Single precision lets equal edges tie on every processor.
    order = np.argsort((squares / squares.max()).astype(np.float32), kind="stable")
    return np.argsort(order)[which]


def _triangles(of_cells: Ints, corners: int) -> Ints:
    """The three edges of each triangle of these cells, which are given by their edges."""
    edges = [tuple(each) for each in edge_ends(corners).T.tolist()]
    faces = [
        [edges.index(pair) for pair in itertools.combinations(face, 2)]
        for face in itertools.combinations(range(corners), 3)
    ]
    return np.asarray(of_cells[:, faces].reshape(-1, 3))


def _closure(triangles: Ints, marked: Ints, count: int) -> Bools:
    """The ranks to cut, as flags: the marked, and the longest of any triangle with a cut edge."""
    is_cut, longest = np.zeros(count, dtype=bool), triangles.max(axis=1)
    while len(marked):
        is_cut[marked] = True
        marked = longest[is_cut[triangles].any(axis=1) & ~is_cut[longest]]
    return is_cut


def _children(cut_ranks: Ints, corners: int) -> tuple[Ints, Ints]:
    """Bisect simplices. Returns each child's parent, and its corners among the parent's nodes.

    `cut_ranks` has for each node of each simplex the rank of the edge that it cuts, or -1.
    """
    (a, b), nodes = edge_ends(corners), cut_ranks.shape[1]
    # A new edge keeps the entry 0. That node is a corner, so the edge is never cut.
    between = np.zeros((nodes, nodes), dtype=int)
    between[a, b] = between[b, a] = np.arange(corners, nodes)
    parents, local = np.arange(len(cut_ranks)), np.tile(np.arange(corners), (len(cut_ranks), 1))
    for _ in a:
        middles = between[local[:, a], local[:, b]]
        own = cut_ranks[parents[:, None], middles]
        rows = np.flatnonzero(own.max(axis=1) >= 0)
        edge, halves = own[rows].argmax(axis=1), local[rows]
        local[rows, a[edge]] = halves[np.arange(len(rows)), b[edge]] = middles[rows, edge]
        parents, local = np.append(parents, parents[rows]), np.vstack([local, halves])
    order = np.argsort(parents, kind="stable")
    return parents[order], local[order]
