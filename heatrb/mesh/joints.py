"""Mortar coupling for P1 elements: parting the two sides of a joint, and the jump across it.

The jump is that of the dual mortar method (Wohlmuth, 2000). On each facet of the finer side, the
other side's values are projected on the linear functions. Each node then compares its own value
with the mean of those projections. This is exact for a uniform flux, and does not lock where the
meshes differ.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from heatrb.common.arrays import Bools, Floats, Ints, Sparse, blocks
from heatrb.mesh.facets import pair_facets
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.soundness.contacts import clipped, find_contacts
from heatrb.mesh.surface import Surface, weights_on

_SLIVER = 1e-10  # an overlap below this share of a facet is round-off
_LEAST_COVERED = 1e-4  # a facet with a smaller share covered has no projection, and is left out


class Joint(NamedTuple):
    """The mortar data of a joint, with a row for each node of its finer side."""

    nodes: Ints
    jumps: Sparse  # (rows, points): the value at the node, less that across the joint
    areas: Floats
    centres: Floats  # of those areas
    cells: Ints  # (rows, 2): one on the node's side, and one across
    facets: Ints  # rows of point numbers, of both sides
    shares: Floats  # of those facets that are covered
    # For each pair of facets that overlap: the finer one's points, their rows, and its mass matrix
    # on the overlap.
    sides: Ints
    rows: Ints
    masses: Floats
    opposite: Ints  # the points of the other facet


def split_shared_nodes(mesh: Mesh, pairs: Sequence[tuple[Bools, Bools]]) -> Mesh:
    """Give each pair of sets of cells its own copies of the nodes that they share.

    A node stays shared where other cells join the two. A group of facets between them keeps those
    on the side of the first.
    """
    cells, sides = mesh.cells, pair_facets(mesh.cells).pairs
    one, other = sides.T // cells.shape[1]
    is_shared, is_cut = np.zeros(len(mesh.points), dtype=bool), np.zeros(len(sides), dtype=bool)
    for first, second in pairs:
        is_shared[np.intersect1d(cells[first], cells[second])] = True
        is_cut |= (first[one] & second[other]) | (second[one] & first[other])
    if not is_shared.any():
        return mesh
    is_near = ~is_cut & is_shared[cells[one]].any(axis=1)
    one, other = one[is_near], other[is_near]
    link, a, b = np.nonzero(
        (cells[one, :, None] == cells[other, None]) & is_shared[cells[one, :, None]]
    )
    corners = np.flatnonzero(is_shared[cells])
    ends = corners.searchsorted([one[link] * cells.shape[1] + a, other[link] * cells.shape[1] + b])
    graph = sp.coo_array((np.ones(len(link)), tuple(ends)), shape=(len(corners), len(corners)))
    fan = connected_components(graph, directed=False)[1]
    origins = cells.ravel()[corners[np.unique(fan, return_index=True)[1]]]
    is_copy = np.ones(len(origins), dtype=bool)
    is_copy[np.unique(origins, return_index=True)[1]] = False
    new = cells.copy()
    new.ravel()[corners] = np.where(is_copy, len(mesh.points) + is_copy.cumsum() - 1, origins)[fan]
    sources = np.append(np.arange(len(mesh.points)), origins[is_copy])
    is_first = np.any([first for first, _ in pairs], axis=0)

    def moved(rows: Ints) -> Ints:
        near, far = mesh.facets.cells(mesh.facets.numbers(rows))
        cell = np.where((far >= 0) & is_first[far] & ~is_first[near], far, near)
        local = (rows[:, :, None] == cells[cell, None]).argmax(axis=2)
        return np.where(cell[:, None] < 0, rows, np.take_along_axis(new[cell], local, 1))

    return replace(
        mesh,
        points=mesh.points[sources],
        cells=new,
        boundaries={
            name: moved(rows) if len(rows) else rows for name, rows in mesh.boundaries.items()
        },
        point_groups={k: np.flatnonzero(np.isin(sources, v)) for k, v in mesh.point_groups.items()},
    )


def find_joint(mesh: Mesh, surface: Surface, first: Bools, second: Bools) -> Joint | None:
    """The joint between two sets of the surface's facets. None if they do not touch."""
    if not (first.any() and second.any()):
        return None
    surface, first = surface.part(first | second), first[first | second]
    pairs = find_contacts(surface, float(np.ptp(mesh.points, axis=0).max()), _SLIVER).pairs
    pairs = pairs[first[pairs[:, 0]] != first[pairs[:, 1]]]
    pairs = np.where(first[pairs[:, :1]], pairs, pairs[:, ::-1])
    own, across = pairs.T if len(set(pairs[:, 0])) >= len(set(pairs[:, 1])) else pairs.T[::-1]
    weights = weights_on(surface.corners[own], surface.corners[across])
    masses = _masses(weights) * surface.measures[own, None, None]
    covered = np.bincount(own, masses.sum(axis=(1, 2)), len(first))
    kept = covered[own] > _LEAST_COVERED * surface.measures[own]
    if not kept.any():
        return None
    own, across, weights, masses = own[kept], across[kept], weights[kept], masses[kept]

    facet_masses = np.zeros((len(first), *masses.shape[1:]))
    np.add.at(facet_masses, own, masses)
    projections = np.linalg.solve(facet_masses[own], masses @ np.linalg.inv(weights))
    nodes, seen, rows = np.unique(surface.facets[own], return_index=True, return_inverse=True)
    rows, pair = rows.reshape(len(own), -1), seen // mesh.dimension
    areas = np.bincount(rows.ravel(), masses.sum(axis=2).ravel()).astype(float)
    projections *= (facet_masses[own].sum(axis=2) / areas[rows])[..., None]
    places = np.broadcast_arrays(rows[:, :, None], surface.facets[across, None])
    shape = len(nodes), len(mesh.points)
    others = sp.csr_array((projections.ravel(), tuple(p.ravel() for p in places)), shape=shape)
    others.data[np.abs(others.data) < 1e-9] = 0
    others = sp.diags_array(1 / others.sum(axis=1)) @ others  # so a constant has no jump at all
    jumps = (
        sp.csr_array((np.ones(len(nodes)), (np.arange(len(nodes)), nodes)), shape=shape) - others
    )
    centres = np.zeros((len(nodes), mesh.dimension))
    np.add.at(centres, rows, masses @ surface.corners[own])
    covered = np.bincount(np.append(own, across), np.tile(masses.sum(axis=(1, 2)), 2), len(first))
    return Joint(
        nodes,
        sp.csr_array(jumps),
        areas,
        centres / areas[:, None],
        surface.cells[np.column_stack([own[pair], across[pair]])],
        surface.facets[covered > 0],
        (covered / surface.measures)[covered > 0],
        surface.facets[own],
        rows,
        masses,
        surface.facets[across],
    )


def _masses(weights: Floats) -> Floats:
    """The P1 mass matrix of each facet, over the part that another facet covers.

    `weights` are the other's corners in barycentric coordinates. The facet has the measure 1.
    """
    masses = np.zeros(weights.shape)
    for block in blocks(len(weights), 2**12):
        parts, sizes = overlaps(weights[block])
        masses[block] = np.einsum("pt,ptij->pij", sizes, _moments(parts))
    return np.asarray(masses / (6 if weights.shape[2] == 2 else 12))


def overlaps(weights: Floats) -> tuple[Floats, Floats]:
    """The covered parts of facets as simplices: their barycentric corners, and their measures."""
    if weights.shape[2] == 2:
        ends = np.clip(weights, 0, 1)[:, None]
        return ends, np.ptp(ends[..., 0], axis=2)
    outline = clipped(weights)
    apex = np.broadcast_to(outline[:, :1], outline.shape)
    fan = np.stack([apex, outline, np.roll(outline, -1, axis=1)], axis=2)
    areas = np.linalg.det(fan)
    return fan, areas * np.sign(areas.sum(axis=1, keepdims=True))


def _moments(corners: Floats) -> Floats:
    """Second moments of barycentric coordinates over simplices, up to a constant factor."""
    total = corners.sum(axis=-2)
    return np.asarray(corners.swapaxes(-1, -2) @ corners + total[..., None] * total[..., None, :])
