"""Finite element spaces: the nodes and shape functions of P1 or P2 elements on a mesh.

A simplex is given by its corners, or by its *nodes*: a row that begins with those.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Floats, Ints, Sparse, blocks
from heatrb.common.errors import InputError
from heatrb.mesh import geometry, quadratic
from heatrb.mesh.geometry import Quadrature
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.refinement import EdgeMidpoints, refined


class P1Space:
    """The P1 finite element space. Its nodes are the mesh's points.

    After those come `lumps` unknowns that have no place. Each has a stand-in among the `points`.
    """

    order = 1
    is_affine = True  # each simplex has one Jacobian, wherever its nodes move

    def __init__(self, mesh: Mesh, lumps: int = 0) -> None:
        self.mesh, self.on_mesh = mesh, len(mesh.points)  # the number of the nodes on the mesh
        self.points = _with_stand_ins(mesh.points, lumps)

    @property
    def drawn(self) -> Mesh:
        """A mesh of straight cells whose points are the nodes."""
        return self.mesh

    def nodes(self, corners: Ints) -> Ints:
        """The nodes of simplices that are given by their corners."""
        return corners

    def interpolation(self) -> Sparse | None:
        """The map from values at the mesh's points to those at the nodes, if there are more."""
        return None

    def corner_count(self, nodes: int) -> int:
        """The number of corners of a simplex with this many nodes."""
        return nodes

    def shapes(self, at: Floats) -> Floats:
        """The shape functions at (..., corners) barycentric coordinates."""
        return at

    def rule(self, nodes: Ints, order: int) -> Quadrature:
        """The quadrature rule of this order on these simplices, with the shape functions."""
        if nodes.shape[1] == 1:
            return Quadrature(self.points[nodes], np.ones(nodes.shape), np.ones((1, 1)))
        return geometry.quadrature(self.mesh, nodes, order)

    def lumped(self, integrals: Floats) -> Floats:
        """Lumped masses, from the (..., nodes) integrals of the shape functions."""
        return integrals

    def slopes(self, nodes: Ints, shapes: Floats) -> tuple[Floats, Floats]:
        """The slopes of the shape functions, as (simplices, points, nodes, edges), and the points.

        On a cell they are gradients. On a facet they are along edges that would span the measure 1.
        The points are where the functions equal `shapes`, or for an affine space the centre alone.
        """
        mesh, edges = self.mesh, nodes.shape[1] - 1
        points = mesh.centres(nodes)[:, None]
        if edges == mesh.dimension:
            return geometry.gradients(mesh, nodes)[:, None], points
        along = np.vstack([-np.ones(edges), np.eye(edges)])
        return _per_unit_measure(along, mesh.measures(nodes)[:, None]), points

    def stretches(self, cells: Ints, at: Floats, points: Floats) -> Floats:
        """Each cell's least local volume with its nodes at `points`, over its straight volume."""
        corners = self.mesh.cells[cells]
        return Mesh(points, corners).signed_measures(corners) / self.mesh.signed_measures(corners)


class P2Space(P1Space):
    """The isoparametric P2 space. Its nodes are the points of the mesh refined once."""

    order = 2
    is_affine = False

    def __init__(self, mesh: Mesh, lumps: int = 0) -> None:
        self.mesh, self._middles = mesh, EdgeMidpoints(mesh)
        self.on_mesh, self.points = (
            len(self._middles.points),
            _with_stand_ins(self._middles.points, lumps),
        )
        if mesh.bends is not None:
            self._check_curves(np.flatnonzero(mesh.bends.any(axis=(1, 2))))

    @cached_property
    def drawn(self) -> Mesh:
        return replace(refined(self.mesh, is_limited=False), bends=None)

    def nodes(self, corners: Ints) -> Ints:
        return self._middles.after(corners)

    def interpolation(self) -> Sparse:
        at_points = sp.eye_array(len(self.mesh.points), format="csr")
        first, second = self._middles.ends
        found = sp.vstack([at_points, (at_points[first] + at_points[second]) / 2], format="csr")
        if lumps := len(self.points) - self.on_mesh:
            found.resize(self.on_mesh, self.on_mesh)
            return sp.block_diag([found, sp.eye_array(lumps)], format="csr")
        return found

    def corner_count(self, nodes: int) -> int:
        return {1: 1, 3: 2, 6: 3, 10: 4}[nodes]

    def shapes(self, at: Floats) -> Floats:
        return quadratic.shape_values(at)

    def coordinates(self, shapes: Floats) -> Floats:
        """The barycentric coordinates at which the shape functions have these values."""
        return shapes @ quadratic.node_coordinates(self.corner_count(shapes.shape[-1]))

    def rule(self, nodes: Ints, order: int) -> Quadrature:
        if nodes.shape[1] == 1:
            return super().rule(nodes, order)
        corners = nodes[:, : self.corner_count(nodes.shape[1])]
        points, weights, at = geometry.quadrature(self.mesh, corners, order)
        if self.mesh.bends is not None:
            points = self.shapes(at) @ self.points[nodes]
            weights = weights * (self.measures(nodes, at).T / self.mesh.measures(corners)).T
        return Quadrature(points, weights, self.shapes(at))

    def lumped(self, integrals: Floats) -> Floats:
        # The corners' functions have no positive integral, so the edges' middles take it all.
        if (count := integrals.shape[-1]) == 1:
            return integrals
        middles = integrals * (np.arange(count) >= self.corner_count(count))
        whole, kept = (each.sum(axis=-1, keepdims=True) for each in (integrals, middles))
        return np.asarray(middles * whole / np.where(kept == 0, 1, kept))

    def slopes(self, nodes: Ints, shapes: Floats) -> tuple[Floats, Floats]:
        at, points = self.coordinates(shapes), shapes @ self.points[nodes]
        if self.corner_count(nodes.shape[1]) > self.mesh.dimension:
            return self.gradients(nodes, at), points
        return _per_unit_measure(quadratic.shape_slopes(at), self.measures(nodes, at)), points

    def tangents(self, nodes: Ints, at: Floats, points: Floats | None = None) -> Floats:
        """The Jacobian of the map from the unit simplex, with the nodes at `points` if given.

        The result is (simplices, at, dimension, corners - 1).
        """
        places = (self.points if points is None else points)[nodes]
        return np.asarray(
            (places - places[:, :1]).swapaxes(1, 2)[:, None] @ quadratic.shape_slopes(at)
        )

    def measures(self, nodes: Ints, at: Floats) -> Floats:
        """The local measure, as (simplices, at): the Jacobian's, times the unit simplex's."""
        tangents, edges = self.tangents(nodes, at), at.shape[1] - 1
        if edges == self.mesh.dimension:
            return np.asarray(np.abs(np.linalg.det(tangents)) / (2 if edges == 2 else 6))
        return np.asarray(np.sqrt(np.linalg.det(tangents.swapaxes(2, 3) @ tangents)) / edges)

    def corner_gradients(self, nodes: Ints, at: Floats) -> Floats:
        """The gradients of each barycentric coordinate but the first.

        The result is (cells, at or 1, dimension, dimension).
        """
        if self.mesh.bends is None:
            return geometry.gradients(self.mesh, nodes[:, : at.shape[1]])[:, None, 1:]
        return np.asarray(np.linalg.inv(self.tangents(nodes, at)))

    def gradients(self, nodes: Ints, at: Floats) -> Floats:
        """The gradients of the shape functions, as (cells, at, nodes, dimension)."""
        return quadratic.shape_slopes(at) @ self.corner_gradients(nodes, at)

    def stretches(self, cells: Ints, at: Floats, points: Floats) -> Floats:
        found, corners = np.empty(len(cells)), self.mesh.cells[cells]
        for block in blocks(len(cells), 2**13):
            volumes = np.linalg.det(self.tangents(self.nodes(corners[block]), at, points))
            straight = np.linalg.det(self.mesh.edges(corners[block]).T)
            found[block] = (volumes / straight[:, None]).min(axis=1)
        return found

    def _check_curves(self, cells: Ints) -> None:
        at = geometry.quadrature(self.mesh, self.mesh.cells[:1], 4).shapes
        if len(bad := cells[self.stretches(cells, at, self.points) <= 0]):
            centre = geometry.format_point(self.mesh.centres(self.mesh.cells[bad[:1]])[0])
            raise InputError(
                f"mesh.order: {len(bad):,} cells are curved so far that they fold over; one is at "
                f"{centre}. Mesh finer there, or untangle them (in Gmsh, Mesh.HighOrderOptimize), "
                "or use order = 1."
            )


def _with_stand_ins(points: Floats, count: int) -> Floats:
    first = points[0] if len(points) else np.zeros(points.shape[1])
    return np.vstack([points, np.tile(first, (count, 1))]) if count else points


def _per_unit_measure(slopes: Floats, measures: Floats) -> Floats:
    """Slopes along a facet's edges, as those along edges that would span the measure 1."""
    edges = slopes.shape[-1]
    return np.asarray(slopes / (edges * measures)[..., None, None] ** (1 / edges))
