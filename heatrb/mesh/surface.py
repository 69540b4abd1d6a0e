"""The outer facets of a mesh with their normals, and the nearest point on them."""

import itertools
from dataclasses import dataclass, fields

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.mesh.facets import Pairing, pair_facets
from heatrb.mesh.mesh import Mesh

_SMOOTH = np.radians(46)  # facets that meet at a larger angle form an edge, not a curve


@dataclass(frozen=True, eq=False)
class Surface:
    """The geometry of a mesh's outer facets, with an entry for each in every array."""

    cells: Ints  # the cell behind each facet
    facets: Ints  # (facets, dimension) point numbers
    corners: Floats  # (facets, dimension, dimension)
    centres: Floats
    radii: Floats  # from the centre to the farthest corner
    measures: Floats
    normals: Floats  # outward, of length 1
    depths: Floats  # the height of the cell behind

    @staticmethod
    def of(mesh: Mesh, pairing: Pairing | None = None) -> "Surface":
        pairing = pairing or pair_facets(mesh.cells)
        facets = pairing.outer_points(mesh.cells)
        corners = mesh.points[facets]
        centres, edges = corners.mean(axis=1), corners[:, 1:] - corners[:, :1]
        if mesh.dimension == 2:
            normals = edges[:, 0, ::-1] * [1, -1]
        else:
            normals = np.cross(edges[:, 0], edges[:, 1]) / 2
        measures = np.linalg.norm(normals, axis=1)
        normals /= measures[:, None]
        heights = dot(centres - mesh.points[mesh.cells.ravel()[pairing.outer]], normals)
        return Surface(
            cells=pairing.outer // (mesh.dimension + 1),
            facets=facets,
            corners=corners,
            centres=centres,
            radii=np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1),
            measures=measures,
            normals=normals * np.sign(heights)[:, None],
            depths=np.abs(heights),
        )

    def part(self, kept: Bools) -> "Surface":
        return Surface(*(getattr(self, each.name)[kept] for each in fields(self)))

    def nearest(self, point: Floats) -> tuple[int, Floats]:
        """The facet that is nearest to a point, and the nearest place on it."""
        distances = np.linalg.norm(self.centres - point, axis=1)
        near = np.flatnonzero(distances - self.radii <= distances.min())
        places = []  # the foot of the perpendicular on each corner, edge and face that has one
        for count in range(1, len(point) + 1):
            for chosen in itertools.combinations(range(len(point)), count):
                corners = self.corners[near][:, chosen]
                weights = weights_on(corners, np.broadcast_to(point, corners[:, :1].shape))
                feet = (weights @ corners)[:, 0]
                places.append(np.where((weights >= 0).all(axis=2), feet, np.inf))
        found = np.concatenate(places)
        best = int(np.linalg.norm(found - point, axis=1).argmin())
        return int(near[best % len(near)]), found[best]

    def bulge(self, facet: int) -> float:
        """A bound on the sagitta: how far a curved surface may lie from this flat facet of it.

        A chord of length h that turns by the angle a lies h a / 8 from its arc. This is twice that.
        """
        touching = np.isin(self.facets, self.facets[facet]).any(axis=1)
        angles = np.arccos(np.clip(self.normals[touching] @ self.normals[facet], -1, 1))
        return float(self.radii[facet] * angles[angles < _SMOOTH].max() / 2)


def dot(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("...d,...d->...", a, b))


def weights_on(corners: Floats, points: Floats) -> Floats:
    """Barycentric coordinates of (n, k, dimension) points, each projected on its own simplex."""
    edges, offsets = corners[:, 1:] - corners[:, :1], points - corners[:, :1]
    is_full = edges.shape[1] == edges.shape[2]
    later = offsets @ (np.linalg.inv(edges) if is_full else _right_inverse(edges))
    return np.concatenate([1 - later.sum(axis=2, keepdims=True), later], axis=2)


def _right_inverse(edges: Floats) -> Floats:
    """The pseudo-inverse of a facet's or an edge's vectors, in closed form."""
    if edges.shape[1] < 2:
        return np.asarray((edges / dot(edges, edges)[..., None]).transpose(0, 2, 1))
    normals = np.cross(edges[:, 0], edges[:, 1])
    duals = np.stack([np.cross(edges[:, 1], normals), np.cross(normals, edges[:, 0])], axis=2)
    return np.asarray(duals / dot(normals, normals)[:, None, None])
