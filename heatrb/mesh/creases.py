"""A mesh's boundary and interfaces, sorted into flat faces and facets that stand for a curve.

A *ridge* is where two facets meet: a point in 2D, an edge in 3D. A *face* is a connected set of
facets in one plane. A *fan* is the facets around a point that join without a sharp ridge.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.mesh.facets import Pairing, pair_facets
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.surface import Surface, dot

# Angles between neighbouring facets. The first allows for rounded coordinates. A 12-gon is taken
# for a circle and a hexagon is not. Between the two, either may be meant.
_COPLANAR, _SHALLOW, _SHARP = 1e-3, np.radians(33), np.radians(55)
# A crease has at least this angle, and the facets beyond turn by at most this share of its own.
_LEAST_CREASE, _CREASE = np.radians(10), 0.35
ROUNDED = 0.01  # the largest angle that coarsely rounded coordinates may cause
_LEAST_FACES = 3  # of a curve; two are a single kink
_LEAST_SPLIT_FACES = 5  # in a row, to suggest a refined polygon; four are a hipped roof
_ALIKE = 0.6  # the least ratio of the sizes of neighbouring faces in such a row


@dataclass(frozen=True, eq=False)
class Creases:
    """Facets and the ridges between them that are not sharp. An interface comes from both sides."""

    surface: Surface
    twins: Ints  # the same facet from its other side, or itself
    ridges: Ints  # (2, ridges): facets
    angles: Floats
    is_rim: Bools  # (facets, corners): the corner lies on a sharp ridge, or on an open end

    @staticmethod
    def of(mesh: Mesh, labels: Ints) -> "Creases":
        """`labels` has a number for each cell. Interfaces lie where it changes."""
        size, (outer, pairs) = mesh.dimension, pair_facets(mesh.cells)
        inner = pairs[np.not_equal(*labels[pairs.T // (size + 1)])].ravel()
        surface = Surface.of(mesh, Pairing(np.append(outer, inner), pairs))
        twins = np.append(np.arange(len(outer)), len(outer) + (np.arange(len(inner)) ^ 1))
        sheets = np.append(np.full(len(outer), -1), labels[inner // (size + 1)])
        others = [np.delete(np.arange(size), k) for k in range(size)]
        ends = np.sort(surface.facets[:, others], axis=2).reshape(-1, size - 1)
        keys = np.column_stack([ends, sheets.repeat(size)])
        order = np.lexsort(keys.T)
        repeats = np.pad((keys[order[1:]] == keys[order[:-1]]).all(axis=1), 1)
        first = np.flatnonzero(repeats[1:-1] & ~repeats[:-2] & ~repeats[2:])
        sides = np.array([order[first], order[first + 1]])
        angles = np.arccos(dot(*surface.normals[sides // size]).clip(-1, 1))
        sides, angles = sides[:, angles < _SHARP], angles[angles < _SHARP]
        is_open = np.ones(surface.facets.shape, dtype=bool)
        is_open.ravel()[sides] = False
        return Creases(
            surface, twins, sides // size, angles, np.asarray(is_open[:, others].any(axis=2))
        )

    @property
    def has_kinks(self) -> bool:
        return bool((self.angles > _COPLANAR).any())

    @cached_property
    def faces(self) -> Ints:
        return _components(self.ridges[:, self.angles <= _COPLANAR], len(self.twins))

    @cached_property
    def is_flat(self) -> Bools:
        """Whether each facet lies in a face of several cells' width, or in a strip between such."""
        fans = self._whole_fans
        is_plane = self._is_plane(fans)
        is_inside = is_plane & ~_any_of(fans, self.is_rim)
        is_wide = _any_of(self.faces, is_inside.any(axis=1) | is_plane.all(axis=1))
        is_plane = self._is_plane(self.fans(np.asarray(~is_wide[self.ridges].any(axis=0))))
        return _any_of(self.faces, is_plane.all(axis=1))

    @cached_property
    def is_smooth(self) -> Bools:
        """Whether each ridge may lie within a curve: not beside a flat face, and not at a crease.

        Beyond a crease the surface stops turning, as it does below a cylinder's chamfer.
        """
        is_within = np.asarray(~self.is_flat[self.ridges].any(axis=0))
        own = np.flatnonzero(is_within & (self.angles > _LEAST_CREASE))
        goes_on = self._turns_beyond(own, self.fans(is_within)).any(axis=0)
        ends_in_flats = self._turns_beyond(own, self._whole_fans).all(axis=0)
        is_within[own] = goes_on | ends_in_flats
        return is_within

    @cached_property
    def smooth_fans(self) -> Ints:
        return self.fans(self.is_smooth)

    @cached_property
    def patches(self) -> Ints:
        """Each facet's connected component across the smooth ridges."""
        return _components(self.ridges[:, self.is_smooth], len(self.twins))

    def curved(self) -> tuple[Bools, Bools]:
        """Whether each facet may stand for a curve, and whether it may as well be meant flat."""
        counts, size = self._face_counts(self.patches), len(self.twins)
        touching = np.bincount(self.ridges[:, ~self.is_smooth].ravel(), minlength=size) > 0
        is_fillet = (counts == _LEAST_FACES - 1) & _any_of(self.patches, touching)
        steep = self.ridges[:, self.angles > _SHALLOW]
        one, other = self.smooth_fans[steep]
        steep = steep[:, (one[:, :, None] == other[:, None]).any(axis=(1, 2))]
        is_steep = np.bincount(steep.ravel(), minlength=size) > 0
        return (counts >= _LEAST_FACES) | is_fillet, is_fillet | is_steep

    def split_polygon(self) -> Floats | None:
        """A point on a row of like flat faces at shallow angles, as a refined polygon has."""
        areas = np.bincount(self.faces, self.surface.measures)[self.faces[self.ridges]]
        is_link = (self.angles < _SHALLOW) & (areas.min(axis=0) > _ALIKE * areas.max(axis=0))
        is_link &= (self.angles > ROUNDED) | (self.angles <= _COPLANAR)
        rows = _components(self.ridges[:, is_link], len(self.twins))
        links = np.unique(np.sort(self.faces[self.ridges[:, is_link]], axis=0), axis=1)
        neighbours = np.bincount(links[:, links[0] != links[1]].ravel(), minlength=len(rows))
        is_within = self.is_flat & (neighbours[self.faces] > 1)
        found = np.flatnonzero(is_within & (self._face_counts(rows) >= _LEAST_SPLIT_FACES))
        return self.surface.centres[found[0]] if len(found) else None

    def fans(self, is_joined: Bools) -> Ints:
        """The fan of each corner of each facet, across these ridges."""
        facets, (one, other) = self.surface.facets, self.ridges[:, is_joined]
        link, a, b = np.nonzero(facets[one, :, None] == facets[other, None])
        corners = np.array([one[link], other[link]]) * facets.shape[1] + [a, b]
        return _components(corners, facets.size).reshape(facets.shape)

    @cached_property
    def _whole_fans(self) -> Ints:
        return self.fans(np.ones(len(self.angles), dtype=bool))

    def _turns_beyond(self, ridges: Ints, fans: Ints) -> Bools:
        """(2, ridges): whether the surface also turns across them at each facet's far corner."""
        facets, normals = self.surface.facets, self.surface.normals
        here, there = self.ridges[:, ridges].ravel(), self.ridges[::-1, ridges].ravel()
        apex = (facets[here, :, None] != facets[there, None]).all(axis=2).argmax(axis=1)
        members = np.ones(fans.size), (fans.ravel(), np.arange(fans.size) // fans.shape[1])
        side, beyond = sp.csr_array(members)[fans[here, apex]].nonzero()
        across = normals[there] - dot(normals[there], normals[here])[:, None] * normals[here]
        turns = np.abs(dot(normals[beyond], across[side])) / dot(across, across)[side]
        return (np.bincount(side, turns > _CREASE, len(here)) > 0).reshape(2, -1)

    def _is_plane(self, fans: Ints) -> Bools:
        """Whether each corner's fan lies in one face."""
        some = np.empty(fans.max() + 1, dtype=np.int64)
        some[fans] = self.faces[:, None]
        return ~_any_of(fans, some[fans] != self.faces[:, None])

    def _face_counts(self, groups: Ints) -> Ints:
        """The number of faces in each facet's group."""
        first = np.unique(self.faces, return_index=True)[1]
        return np.bincount(groups[first], minlength=groups.max() + 1)[groups]


def _components(links: Ints, size: int) -> Ints:
    graph = sp.coo_array((np.ones(links.shape[1], dtype=bool), tuple(links)), (size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def _any_of(groups: Ints, flags: Bools | np.bool) -> Bools:
    """For each member, whether any member of its group has the flag."""
    return np.asarray((np.bincount(groups.ravel(), flags.ravel()) > 0)[groups])
