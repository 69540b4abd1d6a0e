"""Coarsening by half-edge collapses, which keeps the shape, the groups and the grading.

A collapse merges a vertex into a neighbour. A vertex on a surface moves only within its plane, and
one on an edge or on the border of a group only along that line. So curved surfaces keep all their
facets.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.kernels.compiling import inlined, kernel
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.simplices import distinct, facets_of, has_repeat

_FLAT = 3e-4  # radians, which the rounded coordinates of a file may leave between coplanar facets
# Facets that meet at under 57 degrees may stand for a curve, which is inferred from those around.
_SHALLOW = 0.95  # the length of the sum of their conormals
# A new cell's quality, which is 1 for a regular simplex, is at least this...
_GOOD = 0.2
_OF_GIVEN = 0.3  # ...or this share of the worst that the given mesh has there, as in a thin layer
_LEAST_GAIN = 0.01  # of the cells, without which a sweep is the last


def collapses(mesh: Mesh, labels: Ints, groups: Sequence[Ints], cells: int) -> Ints:
    """The vertex into which each is merged, so that about so many cells remain.

    Cells with different `labels` stay apart, and so do the `groups` of facets, which are given by
    their points. Those limits may leave far more cells.
    """
    points, remaining = np.ascontiguousarray(mesh.points), mesh.cells.astype(np.int32)
    is_turned = mesh.signed_measures(mesh.cells) < 0
    remaining[is_turned, :2] = remaining[is_turned, 1::-1]
    worst, longest = _qualities_and_lengths(points, remaining)
    limits = (
        _constraints(mesh, labels, groups),
        np.minimum(_GOOD, _OF_GIVEN * worst),
        longest * (len(remaining) / cells) ** (1 / mesh.dimension),
    )
    targets, before = np.arange(len(points)), np.inf
    while cells < len(remaining) < (1 - _LEAST_GAIN) * before:
        before = len(remaining)
        remaining = remaining[_sweep(points, remaining, *limits, targets)]
    while (targets[targets] != targets).any():
        targets = targets[targets]
    return targets


def collapsed(mesh: Mesh, targets: Ints) -> Mesh:
    """The mesh with each vertex merged into its target."""
    is_kept = targets == np.arange(len(targets))
    numbers = (is_kept.cumsum() - 1)[targets]

    def merged(simplices: Ints) -> tuple[Ints, Bools]:
        is_whole = ~has_repeat(moved := numbers[simplices])
        return moved[is_whole], is_whole

    cells, is_whole = merged(mesh.cells)
    places = is_whole.cumsum() - 1
    return replace(
        mesh,
        points=mesh.points[is_kept],
        cells=cells,
        hidden=None,
        bends=None if mesh.bends is None else mesh.bends[is_whole],
        regions={name: places[own[is_whole[own]]] for name, own in mesh.regions.items()},
        boundaries={name: merged(facets)[0] for name, facets in mesh.boundaries.items()},
        point_groups={name: numbers[own] for name, own in mesh.point_groups.items()},
    )


def _constraints(mesh: Mesh, labels: Ints, groups: Sequence[Ints]) -> Floats:
    """For each vertex a matrix whose null space holds the directions in which it may move."""
    near, far = mesh.facets.cells(np.arange(len(mesh.facets)))
    surfaces = mesh.facets.points(np.flatnonzero((far < 0) | (labels[near] != labels[far])))
    found, identity = np.zeros((*mesh.points.shape, mesh.dimension)), np.eye(mesh.dimension)
    held = [*mesh.point_groups.values()]
    if mesh.bends is not None:
        held.append(mesh.cells[mesh.bends.any(axis=(1, 2))])
    for facets in (each for each in (surfaces, *groups) if len(each)):
        edges = mesh.points[facets[:, 1:]] - mesh.points[facets[:, :1]]
        slopes = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges)
        np.add.at(found, facets, (identity - edges.swapaxes(1, 2) @ slopes)[:, None])
        # Where a flat surface goes on past a ridge, the conormals of its two facets cancel.
        conormals = np.concatenate([-slopes.sum(axis=1), *slopes.swapaxes(0, 1)])
        firsts, which = distinct(ridges := facets_of(facets))
        sums = np.zeros((len(firsts), mesh.dimension))
        np.add.at(sums, which, conormals / np.linalg.norm(conormals, axis=1, keepdims=True))
        np.add.at(found, ridges[firsts], (sums[:, :, None] * sums[:, None])[:, None])
        kinks = np.linalg.norm(sums, axis=1)
        is_shallow = (kinks > _FLAT) & (kinks < _SHALLOW)
        held.append(facets[np.isin(facets, ridges[firsts[is_shallow]]).any(axis=1)])
    for vertices in held:
        found[vertices] = identity
    return found


@inlined
def _square(points: Floats, a: int, b: int) -> float:
    total = 0.0
    for k in range(points.shape[1]):
        total += (points[a, k] - points[b, k]) ** 2
    return total


@kernel
def _quality(p: Floats, cell: Ints, old: int, new: int) -> float:
    """The signed measure over that of a regular simplex, once the vertex `old` is at `new`."""
    a = new if cell[0] == old else cell[0]
    b = new if cell[1] == old else cell[1]
    c = new if cell[2] == old else cell[2]
    ux, uy, vx, vy = p[b, 0] - p[a, 0], p[b, 1] - p[a, 1], p[c, 0] - p[a, 0], p[c, 1] - p[a, 1]
    squares = _square(p, a, b) + _square(p, a, c) + _square(p, b, c)
    if len(cell) == 3:
        return float(np.sqrt(12) * (ux * vy - uy * vx) / squares)
    d = new if cell[3] == old else cell[3]
    uz, vz = p[b, 2] - p[a, 2], p[c, 2] - p[a, 2]
    wx, wy, wz = p[d, 0] - p[a, 0], p[d, 1] - p[a, 1], p[d, 2] - p[a, 2]
    volume = wx * (uy * vz - uz * vy) + wy * (uz * vx - ux * vz) + wz * (ux * vy - uy * vx)
    mean = (squares + _square(p, a, d) + _square(p, b, d) + _square(p, c, d)) / 6
    return float(np.sqrt(2 / mean) * volume / mean)


@kernel
def _qualities_and_lengths(points: Floats, cells: Ints) -> tuple[Floats, Floats]:
    """The worst quality and the longest edge at each vertex."""
    worst, longest = np.ones(len(points)), np.zeros(len(points))
    for cell in cells:
        quality = _quality(points, cell, -1, -1)
        for a in cell:
            worst[a] = min(worst[a], quality)
            for b in cell:
                longest[a] = max(longest[a], _square(points, a, b))
    return worst, np.sqrt(longest)


@kernel
def _cells_around(cells: Ints, size: int) -> tuple[Ints, Ints]:
    """The cells at each vertex, as the starts and the entries of compressed rows."""
    starts, around = np.zeros(size + 1, np.int64), np.empty(cells.size, np.int32)
    for vertex in cells.ravel():
        starts[vertex] += 1
    starts = starts.cumsum()
    for number in range(len(cells)):
        for vertex in cells[number]:
            starts[vertex] -= 1
            around[starts[vertex]] = number
    return starts, around


@inlined
def _has(cell: Ints, vertex: int) -> bool:
    return bool(cell[0] == vertex or cell[1] == vertex or cell[2] == vertex or cell[-1] == vertex)


@inlined
def _is_allowed(points: Floats, constraint: Floats, vertex: int, target: int) -> bool:
    off = 0.0
    for i in range(len(constraint)):
        for j in range(len(constraint)):
            along = points[target, i] - points[vertex, i], points[target, j] - points[vertex, j]
            off += constraint[i, j] * along[0] * along[1]
    return off <= _FLAT**2 * _square(points, vertex, target)


@kernel
def _sweep(
    points: Floats,
    cells: Ints,
    constraints: Floats,
    floors: Floats,
    reaches: Floats,
    targets: Ints,
) -> Bools:
    """Merge vertices of which no two are neighbours, in place. Returns the cells that remain.

    Each goes to the neighbour that leaves the best cells, among those within its reach.
    """
    starts, around = _cells_around(cells, len(points))
    remains, is_touched = np.ones(len(cells), np.bool_), np.zeros(len(points), np.bool_)
    tried_for = np.full(len(points), -1)
    for vertex in range(len(points)):
        if is_touched[vertex]:
            continue
        ball, best, least = around[starts[vertex] : starts[vertex + 1]], -1, floors[vertex]
        tried_for[vertex] = vertex
        for own in ball:
            for target in cells[own]:
                if tried_for[target] == vertex:
                    continue
                tried_for[target] = vertex
                is_near = _square(points, vertex, target) <= reaches[vertex] ** 2
                if not (is_near and _is_allowed(points, constraints[vertex], vertex, target)):
                    continue
                quality = 1.0
                for number in ball:
                    if quality <= least:
                        break
                    if not _has(cells[number], target):
                        quality = min(quality, _quality(points, cells[number], vertex, target))
                if quality > least:
                    best, least = target, quality
        if best < 0:
            continue
        targets[vertex] = best
        for number in ball:
            remains[number] = not _has(cells[number], best)
            for k in range(cells.shape[1]):
                is_touched[cells[number, k]] = True
                if cells[number, k] == vertex:
                    cells[number, k] = best
    return remains
