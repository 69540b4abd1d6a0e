"""The mesh with curved cells that a polygon, or a faceted surface, stands for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from heatrb.common.arrays import Floats, Ints
from heatrb.mesh import geometry, quadratic
from heatrb.mesh.creases import Creases
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.refinement import EdgeMidpoints
from heatrb.mesh.sagittas import Sagittas, find_sagittas
from heatrb.mesh.surface import dot, weights_on

_PARALLEL = 0.1  # an eigenvalue of the normals' products, below which they fix no direction
_COPLANAR = 1e-4  # the same for flat facets, whose normals are exact
_LEAST_STRETCH = 0.2  # of a curved cell's local volume, over the straight one's
_LAYERS = 30  # of thin cells that bend along with a surface
_LARGE_ERROR = 0.3  # of a sagitta
_MOST_LOST = 0.1  # the share of the sagittas that may be given up to keep cells from folding


class Smoothing(NamedTuple):
    """What a mesh's facets say of the true shape."""

    meshes: tuple[Mesh, Mesh] | None = None  # the likeliest shape, and one that is off by its error
    doubts: tuple[str, ...] = ()
    error: float = 0.0  # the largest relative error of a sagitta


def smoothing_of(mesh: Mesh, labels: Ints) -> Smoothing:
    """Curve a straight mesh's boundary, and the interfaces between cells with different labels."""
    coarse, labels = _before_refinement(mesh, labels)
    creases = Creases.of(coarse, labels)
    if not creases.has_kinks:
        return Smoothing()
    doubts = []
    if (point := creases.split_polygon()) is not None:
        doubts.append(
            f"near {geometry.format_point(point)}, flat faces of several cells meet at shallow "
            "angles, as on a curve that was meshed coarsely and then refined. If they stand for "
            "a curve, mesh it again with all its nodes on the curve. If not, set curves = false "
            "under [mesh]."
        )
    if not creases.curved()[0].any() or not len((found := find_sagittas(creases, mesh.points))[0]):
        return Smoothing(None, tuple(doubts))
    edges = _Edges(coarse, creases, found)
    wanted, errors = edges.lifted()
    bends = edges.unfolded(wanted)
    lost = np.linalg.norm(wanted - bends[edges.curved], axis=1)
    share = lost.sum() / (np.linalg.norm(wanted, axis=1).sum() or 1)
    if share > _MOST_LOST:
        point = edges.centres[edges.curved[lost.argmax()]]
        doubts.append(
            f"near {geometry.format_point(point)}, the cells are too thin or too large to follow "
            "the curve that their facets stand for. Use shorter facets there."
        )
    sizes = np.minimum(np.abs(errors) + 2 * share, np.abs(errors).max(initial=1))
    other = edges.unfolded(bends[edges.curved] * (1 + np.copysign(sizes, errors))[:, None])
    smooth, off = (_bent(mesh, coarse, each[edges.of_cells]) for each in (bends, other))
    return Smoothing((smooth, off), tuple(doubts), float(sizes.max()))


def has_curves(mesh: Mesh, labels: Ints) -> bool:
    """Test whether any facets may stand for a curve."""
    creases = Creases.of(*_before_refinement(mesh, labels))
    if not creases.has_kinks:
        return False
    if creases.split_polygon() is not None:
        return True
    return bool(creases.curved()[0].any() and len(find_sagittas(creases, mesh.points).facets))


def cell_labels(count: int, groups: list[Ints]) -> Ints:
    """A number for each cell, equal for those that are in the same groups."""
    labels = np.zeros(count, dtype=np.int64)
    for cells in groups:
        labels[cells] = labels.max() + 1 + np.unique(labels[cells], return_inverse=True)[1]
    return labels


class _Edges:
    """The edges of a mesh, and bends for them as (edges, dimension).

    An edge bends only within the plane of each flat facet that it lies on.
    """

    def __init__(self, mesh: Mesh, creases: Creases, found: Sagittas) -> None:
        self._mesh, self._found, self._middles = mesh, found, EdgeMidpoints(mesh)
        self.centres = self._middles.points[len(mesh.points) :]
        self.of_cells, self._count = self._of(mesh.cells), len(self.centres)
        numbers, is_flat = self._of(creases.surface.facets), np.ones(len(creases.twins), dtype=bool)
        is_flat[found.facets] = is_flat[creases.twins[found.facets]] = False
        self._of_flat, self._flat_normals = numbers[is_flat], creases.surface.normals[is_flat]
        self._is_outer = (creases.twins[found.facets] == found.facets)[:, None]
        self._of_curved, self.curved = numbers[found.facets], np.unique(numbers[found.facets])

    def lifted(self) -> tuple[Floats, Floats]:
        """The bends of the curved edges onto the smooth surface, and signed relative errors."""
        found, size = self._found, self._mesh.dimension
        own = self.curved.searchsorted(self._of_curved)
        normals = dot(self._projectors(self.curved)[own], found.normals[:, :, None])
        counts = np.bincount(own.ravel())
        spans, loads = np.zeros((len(counts), size, size)), np.zeros((len(counts), size))
        np.add.at(spans, own, _outer(normals) / counts[own, None, None])
        np.add.at(loads, own, normals * (found.heights / counts[own])[..., None])
        errors = np.bincount(own.ravel(), found.errors.repeat(own.shape[1])) / counts
        # Large errors all add material, so that they neither cancel nor fold cells. Small ones all
        # enlarge the bends, which keeps the thickness of a thin wall.
        is_convex = np.bincount(own.ravel(), (found.heights * self._is_outer).ravel()) > 0
        errors[(errors > _LARGE_ERROR) & ~is_convex] *= -1
        return dot(_inverse(spans, _PARALLEL), loads[:, None]), errors

    def unfolded(self, of_curved: Floats) -> Floats:
        """Bends for all edges that fold no cell.

        A thin cell bends as the nearest curved edge does, and failing that is straightened.
        """
        bends, is_set = np.zeros(self.centres.shape), np.zeros(self._count, dtype=bool)
        bends[self.curved], is_set[self.curved] = of_curved, True
        along = np.subtract(*self._mesh.points[self._middles.ends])
        folded, tree = self._folded(bends, self.curved), KDTree(self.centres[self.curved])
        for _ in range(_LAYERS):
            edges = np.unique(self.of_cells[folded])
            if not len(free := edges[~is_set[edges]]):
                break
            nearest = self.curved[tree.query(self.centres[free])[1]]
            copies, chords = bends[nearest], along[nearest]
            sizes = dot(copies, copies)
            across = dot(along[free], copies) ** 2 / np.where(sizes > 0, sizes, 1)
            shares = (dot(along[free], along[free]) - across) / dot(chords, chords)
            copies *= np.minimum(shares, 1)[:, None]
            bends[free], is_set[free] = dot(self._projectors(free), copies[:, None]), True
            folded = self._folded(bends, edges)
        rounds = 0
        while len(folded):
            edges, rounds = self.of_cells[folded], rounds + 1
            bends[edges] *= 0.7 if rounds < _LAYERS else 0
            folded = self._folded(bends, edges)
        return bends

    def _projectors(self, edges: Ints) -> Floats:
        """For each of these sorted edges, the projector on the directions in which it may bend."""
        size, (facet, k) = self._mesh.dimension, np.nonzero(np.isin(self._of_flat, edges))
        own, which = np.unique(edges.searchsorted(self._of_flat[facet, k]), return_inverse=True)
        planes, found = np.zeros((len(own), size, size)), np.tile(np.eye(size), (len(edges), 1, 1))
        np.add.at(planes, which, _outer(self._flat_normals[facet]))
        found[own] -= _inverse(planes, _COPLANAR) @ planes
        return found

    def _folded(self, bends: Floats, changed: Ints) -> Ints:
        """The cells with a changed edge that these bends squeeze too far."""
        mesh, cells = self._mesh, np.flatnonzero(np.isin(self.of_cells, changed).any(axis=1))
        corners = mesh.dimension + 1
        slopes = quadratic.shape_slopes(quadratic.node_coordinates(corners))[:, corners:]
        straight = mesh.edges(mesh.cells[cells]).T
        curved = straight[:, None] + np.tensordot(
            bends[self.of_cells[cells]], slopes, (1, 1)
        ).swapaxes(1, 2)
        stretches = _determinants(curved) / _determinants(straight)[:, None]
        return np.asarray(cells[stretches.min(axis=1) < _LEAST_STRETCH])

    def _of(self, simplices: Ints) -> Ints:
        return self._middles.after(simplices)[:, simplices.shape[1] :] - len(self._mesh.points)


def _outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


def _determinants(matrices: Floats) -> Floats:
    a, b, *rest = np.moveaxis(matrices, -2, 0)
    return dot(np.cross(a, b), rest[0]) if rest else a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _inverse(matrices: Floats, least: float) -> Floats:
    """The pseudo-inverses of symmetric matrices, without the eigenvalues below `least`."""
    values, vectors = np.linalg.eigh(matrices)
    scaled = vectors / np.where(values > least, values, np.inf)[:, None]
    return np.asarray(scaled @ vectors.swapaxes(1, 2))


def _before_refinement(mesh: Mesh, labels: Ints) -> tuple[Mesh, Ints]:
    """The mesh and the labels before any uniform refinement, which the cells' order gives away."""
    family, own = 2**mesh.dimension, np.arange(mesh.dimension + 1)
    while len(mesh.cells) % family == 0 and (labels == labels[::family].repeat(family)).all():
        children = mesh.cells.reshape(-1, family, len(own))[:, : len(own)]
        if (children != children.swapaxes(1, 2)).any():
            break
        corners = mesh.points[children[:, own, own]]
        misses = mesh.points[children] - (corners[:, None] + corners[:, :, None]) / 2
        if np.abs(misses).max() > 1e-12 * np.abs(corners).max():
            break
        mesh, labels = Mesh(mesh.points, children[:, own, own]), labels[::family]
    return mesh, labels


def _bent(mesh: Mesh, coarse: Mesh, bends: Floats) -> Mesh:
    """The mesh in the shape that these bends give to the one that it was refined from."""
    if coarse is mesh:
        return replace(mesh, bends=bends)
    parents = np.arange(len(coarse.cells)).repeat(len(mesh.cells) // len(coarse.cells))
    bends, points = bends[parents], mesh.points.copy()
    own = np.flatnonzero(bends.any(axis=(1, 2)))
    parts = weights_on(points[coarse.cells[parents[own]]], points[mesh.cells[own]])
    parts = np.round(parts * 2**20) / 2**20  # exact, so that flat faces stay where they are
    points[mesh.cells[own]] += quadratic.bulges(bends[own], parts)
    bends[own] = quadratic.bends_of_parts(bends[own], parts)
    return replace(mesh, points=points, bends=bends)
