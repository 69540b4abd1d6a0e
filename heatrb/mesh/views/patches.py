"""The tiles and patches of an enclosure.

A *tile* is a facet or a part of one. A *patch* is a set of neighbouring faces of tiles that look
about the same way, and has one radiosity.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from heatrb.common.arrays import Floats, Ints
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.sheets import facing_out, normals
from heatrb.mesh.simplices import distinct, facets_of
from heatrb.mesh.space import P1Space

UNLISTED, BURIED = -1, -2  # a face that is in no surface, and the inside of a solid
_ROOM = 1.5  # a patch may be this many times the average that is asked for
_ALONG_A_CURVE = {2: 4, 3: 2}  # flat pieces along a curved facet's edge, by dimension


class Tiles(NamedTuple):
    """Flat simplices that cover all outer facets. Their fronts are those of the facets."""

    facets: Ints  # the facet of each, by its place in `Patches.facets`
    places: Floats  # (tiles, corners, corners): its corners in barycentric coordinates of that
    corners: Floats  # (tiles, corners, dimension)

    def split(self, counts: Ints) -> "Tiles":
        """Each tile cut into this many along each edge."""
        parts = []
        for count in np.unique(counts).tolist():
            local, own = _subdivision(self.corners.shape[1], count), counts == count
            pieces = (local @ each[own, None] for each in (self.places, self.corners))
            flat = (each.reshape(-1, *each.shape[2:]) for each in pieces)
            parts.append((self.facets[own].repeat(len(local)), *flat))
        return Tiles(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def measures(self) -> Floats:
        edges = self.corners[:, 1:] - self.corners[:, :1]
        spanned = edges[:, 0] if edges.shape[1] == 1 else np.cross(edges[:, 0], edges[:, 1]) / 2
        return np.asarray(np.linalg.norm(spanned, axis=1))


@dataclass(frozen=True, eq=False)
class Patches:
    """The tiles of all facets that cast shadows, and the patch of each listed face."""

    facets: Ints  # their numbers in the mesh
    nodes: Ints  # (facets, nodes) in the space, in the order that faces out
    tiles: Tiles
    surfaces: Ints  # (2, tiles): of the front and the back, or UNLISTED or BURIED
    labels: Ints  # (2, tiles): likewise, the patches
    count: int
    is_revolved: bool

    @functools.cached_property
    def surface_of_patches(self) -> Ints:
        found, is_listed = np.zeros(self.count, dtype=np.int64), self.labels >= 0
        found[self.labels[is_listed]] = self.surfaces[is_listed]
        return found


def patches_of(space: P1Space, surfaces: Ints, wanted: float) -> Patches:
    """About so many patches on the listed faces. `surfaces` is (2, facets): theirs, or UNLISTED.

    Half of the patches go by area, and half follow the density of the mesh.
    """
    mesh, edges = space.mesh, space.mesh.dimension - 1
    facets = np.setdiff1d(mesh.facets.outer, [] if mesh.hidden is None else mesh.hidden)
    facets = facets[~mesh.on_axis(facets)]
    corners, surfaces = facing_out(mesh, facets), surfaces[:, facets]
    surfaces[1, ~mesh.facets.is_sheet(facets)] = BURIED
    nodes, faces, sizes = space.nodes(corners), (surfaces >= 0).sum(axis=0), mesh.measures(corners)
    loads = wanted / _ROOM * (faces > 0) * (1 / faces.sum() + sizes / (faces @ sizes)) / 2
    whole = np.broadcast_to(np.eye(edges + 1), (len(facets), edges + 1, edges + 1))
    tiles, first = Tiles(np.arange(len(facets)), whole, mesh.points[corners]), 1
    if mesh.bends is not None:  # all alike, or cracks would open between them
        tiles = tiles.split(np.full(len(facets), first := _ALONG_A_CURVE[mesh.dimension]))
        tiles = tiles._replace(
            corners=space.shapes(tiles.places) @ space.points[nodes[tiles.facets]]
        )
    counts = 2 ** np.ceil(np.log2(loads.clip(1) * (1 - 1e-6)) / edges).astype(np.int64)
    counts = np.maximum(counts // first, 1)
    tiles = tiles.split(counts[tiles.facets])
    sides, listed = np.nonzero(surfaces[:, tiles.facets] >= 0)
    owners = tiles.facets[listed]
    found = np.unique(_smooth_pieces(mesh, corners, surfaces)[sides, owners], return_inverse=True)[
        1
    ]
    centres, shares = (
        tiles.corners[listed].mean(axis=1),
        (loads / (first * counts) ** edges)[owners],
    )
    while (is_large := (np.bincount(found, shares) > 1 + 1e-6) & (np.bincount(found) > 1)).any():
        is_later = later_halves(found, centres, shares) & is_large[found]
        found = np.unique(2 * found + is_later, return_inverse=True)[1]
    labels = surfaces[:, tiles.facets]
    labels[sides, listed] = found
    own = surfaces[:, tiles.facets]
    return Patches(facets, nodes, tiles, own, labels, int(found.max()) + 1, mesh.is_revolved)


def later_halves(groups: Ints, centres: Floats, weights: Floats) -> Ints:
    """1 for the items in the later half of their group, by weight along its longest axis."""
    # Rounded, equal coordinates tie on every processor.
    centres = np.round((centres - centres.min(axis=0)) * (2**20 / np.ptp(centres, axis=0).max()))
    order = np.argsort(groups, kind="stable")
    is_first = np.diff(groups[order], prepend=-1) > 0
    starts, runs = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    low, high = (end.reduceat(centres[order], starts) for end in (np.minimum, np.maximum))
    along = centres[order, (high - low).argmax(axis=1)[runs]]
    order = order[np.argsort(runs * 2.0**21 + along, kind="stable")]
    own = weights[order]
    middles = np.cumsum(own) - own / 2
    middles -= (middles - own / 2)[starts][runs]
    found = np.empty(len(groups), dtype=np.int64)
    found[order] = middles > (0.5 + 1e-7) * np.add.reduceat(own, starts)[runs]
    return found


def _smooth_pieces(mesh: Mesh, corners: Ints, surfaces: Ints) -> Ints:
    """A label for each face, as (2, facets), which no patch crosses.

    A piece ends at another surface, where its normal leans to another axis, and at a wall that
    stands on it. A patch across such a wall would carry radiation through it.
    """
    count, directions = len(corners), normals(mesh, corners)
    axes = (np.abs(directions) + 1e-6 * np.arange(mesh.dimension)).argmax(axis=1)
    kinds = 2 * axes + (directions[np.arange(count), axes] > 0)
    rims = distinct(facets_of(corners))[1]
    order = np.argsort(rims, kind="stable")
    one, other = (order[np.bincount(rims)[rims[order]] == 2] % count).reshape(-1, 2).T
    found = []
    for side in surfaces:
        is_alike = (kinds[one] == kinds[other]) & (side[one] == side[other])
        links = np.ones(is_alike.sum()), (one[is_alike], other[is_alike])
        found.append(connected_components(sp.coo_array(links, (count, count)), directed=False)[1])
    return np.array([found[0], found[1] + count])


@functools.cache
def _subdivision(corners: int, count: int) -> Floats:
    """A simplex cut into equal ones, by their corners in its barycentric coordinates."""
    if corners == 2:
        later = (np.arange(count)[:, None] + [0, 1])[..., None]
    else:
        grid = np.argwhere(np.ones((count, count)))[:, None]
        upright = grid[grid.sum(axis=(1, 2)) < count] + [[0, 0], [1, 0], [0, 1]]
        turned = grid[grid.sum(axis=(1, 2)) < count - 1] + [[1, 1], [0, 1], [1, 0]]
        later = np.concatenate([upright, turned])
    return np.concatenate([count - later.sum(axis=2, keepdims=True), later], axis=2) / count
