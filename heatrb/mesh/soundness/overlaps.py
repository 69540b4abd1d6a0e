"""Finding cells that overlap: folded over a facet, or lying inside others."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.mesh.facets import Pairing, side_points
from heatrb.mesh.geometry import pieces
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.soundness.contacts import size_classes
from heatrb.mesh.surface import Surface, dot, weights_on

_INWARD = 0.01  # probes move this share towards their cell's centre, so touching is no overlap
_SCREENED = 250  # facets probed for a piece that runs into itself, before all are
_MOST_BOXES = 50  # with more pieces, comparing their boxes is slow, so all facets are probed


def folded_facets(mesh: Mesh, pairing: Pairing) -> Ints:
    """The inner facets that have two cells on one side, as rows of point numbers."""
    cells, count = mesh.cells, mesh.dimension + 1
    # The side on which a cell lies, with the facet's points in rising order.
    is_positive = np.repeat(mesh.signed_measures(cells)[:, None] > 0, count, axis=1)
    is_positive[:, 1::2] ^= True
    for a, b in itertools.combinations(range(count), 2):
        is_swapped = cells[:, a] > cells[:, b]
        for opposite in set(range(count)) - {a, b}:
            is_positive[:, opposite] ^= is_swapped
    first, second = pairing.pairs.T
    is_folded = is_positive.ravel()[first] == is_positive.ravel()[second]
    is_folded[1:] |= first[1:] == second[:-1]  # a third cell
    return side_points(cells, first[is_folded])


def buried_facets(mesh: Mesh, surface: Surface) -> Ints:
    """The outer facets whose middle, or one of whose corners, lies in a cell not their own."""
    cells = _CellSearch(mesh)
    is_suspect = _in_other_pieces_boxes(mesh, surface)
    is_suspect[:: 1 + len(is_suspect) // _SCREENED] = True
    found = _buried(mesh, surface, np.flatnonzero(is_suspect), cells)
    if len(found) and not is_suspect.all():
        return _buried(mesh, surface, np.arange(len(is_suspect)), cells)
    return found


def _in_other_pieces_boxes(mesh: Mesh, surface: Surface) -> Bools:
    """Whether each outer facet meets the bounding box of another connected piece."""
    piece = pieces(mesh)[surface.facets[:, 0]]
    is_inside = np.full(len(piece), piece.max() >= _MOST_BOXES)
    low, high = surface.corners.min(axis=1), surface.corners.max(axis=1)
    for number in range(0 if is_inside.all() else piece.max() + 1):
        if (own := piece == number).any():
            meets = (high >= low[own].min(axis=0)) & (low <= high[own].max(axis=0))
            is_inside |= ~own & meets.all(axis=1)
    return is_inside


def _buried(mesh: Mesh, surface: Surface, chosen: Ints, cells: "_CellSearch") -> Ints:
    points, firsts = np.unique(surface.facets[chosen], return_index=True)
    facets = np.concatenate([chosen, chosen[firsts // mesh.dimension]])
    probes = np.vstack([surface.centres[chosen], mesh.points[points]])
    probes += _INWARD * (mesh.centres(mesh.cells[surface.cells[facets]]) - probes)
    return np.unique(facets[cells.hold(probes, surface.cells[facets])])


class _CellSearch:
    """Point location among all cells, with a k-d tree for each class of sizes."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        corners = mesh.points[mesh.cells.T]
        self._low, self._high = corners.min(axis=0), corners.max(axis=0)
        middles, sides = (self._low + self._high) / 2, self._high - self._low
        # Measured in the typical cell's sides, flat or long cells have few neighbours too.
        self._unit = np.median(sides[:: 1 + len(sides) // 1000], axis=0)
        sides /= self._unit
        quick = {"balanced_tree": False, "compact_nodes": False, "leafsize": 32}
        self._classes = [
            (members, radius, KDTree(middles[members] / self._unit, **quick))
            for members, radius in size_classes(np.sqrt(dot(sides, sides)) / 2)
        ]

    def hold(self, points: Floats, own: Ints) -> Bools:
        """Whether each point lies in any cell but its `own`."""
        is_held = np.zeros(len(points), dtype=bool)
        for block in np.array_split(np.arange(len(points)), 1 + len(points) // 500):
            probes = KDTree(points[block] / self._unit)
            for members, radius, tree in self._classes:
                near = probes.sparse_distance_matrix(tree, radius, output_type="ndarray")
                which, cell = block[near["i"]], members[near["j"]]
                kept = (self._low[cell] <= points[which]) & (points[which] <= self._high[cell])
                kept = kept.all(axis=1) & (cell != own[which])
                which, corners = which[kept], self._mesh.points[self._mesh.cells[cell[kept]]]
                weights = weights_on(corners, points[which, None])
                is_held[which[weights.min(axis=(1, 2), initial=1) > -1e-9]] = True
        return is_held
