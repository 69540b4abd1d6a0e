"""P1 geometry of a mesh: quadrature, gradients, point location, components and box meshes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.csgraph import connected_components
from skfem.quadrature import get_quadrature
from skfem.refdom import RefLine, RefTet, RefTri

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh import quadratic
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.sheets import nearest_places


class Quadrature(NamedTuple):
    """A quadrature rule, mapped onto some simplices."""

    points: Floats  # (simplices, nodes of the rule, dimension)
    weights: Floats  # (simplices, nodes of the rule), adding up to each measure
    shapes: Floats  # (nodes of the rule, corners): the P1 functions there


def quadrature(mesh: Mesh, simplices: Ints, order: int) -> Quadrature:
    """scikit-fem's rule of this `intorder`, on cells or on facets."""
    reference = {2: RefLine, 3: RefTri, 4: RefTet}[simplices.shape[1]]
    try:
        nodes, weights = get_quadrature(reference, order)
    except NotImplementedError:
        raise InputError(
            f"mesh.quadrature: scikit-fem has no rule of order {order} for these cells. Lower it."
        ) from None
    shapes = np.vstack([1 - nodes.sum(axis=0), nodes]).T
    scaled = np.outer(mesh.measures(simplices), weights / weights.sum())
    return Quadrature(shapes @ mesh.points[simplices], scaled, shapes)


def gradients(mesh: Mesh, cells: Ints) -> Floats:
    """The gradient of each corner's P1 function, as (cells, corners, dimension)."""
    edges = mesh.edges(cells)
    if mesh.dimension == 2:
        later = np.array([[edges[1, 1], -edges[1, 0]], [-edges[0, 1], edges[0, 0]]])
    else:
        later = np.array([np.cross(edges[k - 2], edges[k - 1], axis=0) for k in range(3)])
    later /= (later[0] * edges[0]).sum(axis=0)
    result = np.concatenate([-later.sum(axis=0, keepdims=True), later])
    # Round-off in place of a zero would put needless entries in the matrix.
    result[np.abs(result) < 1e-14 * np.abs(result).max(axis=1, keepdims=True)] = 0
    return result.transpose(2, 0, 1)


def locate(mesh: Mesh, point: Floats) -> tuple[int, Floats]:
    """The cell that holds a point, and the point's barycentric coordinates in it.

    They are in the order of the corners in `mesh.cells`.
    """
    if len(point) != mesh.dimension:
        raise InputError(
            f"a point of this mesh has {mesh.dimension} coordinates, not {len(point)}."
        )
    margin = 1e-5 * np.ptp(mesh.points, axis=0).max()
    margin += 0 if mesh.bends is None else 1.5 * np.abs(mesh.bends).max()
    near = np.arange(len(mesh.cells))
    for values, wanted in zip(mesh.points.T, point, strict=True):
        side = (values > wanted + margin).astype(np.int8) - (values < wanted - margin)
        near = near[np.abs(side[mesh.cells[near]].sum(axis=1)) <= mesh.dimension]
    offsets = point - mesh.points[mesh.cells[near, 0]]
    weights = np.einsum("ckd,cd->ck", gradients(mesh, mesh.cells[near]), offsets)
    weights[:, 0] += 1
    slack = 1e-6
    if mesh.bends is not None:  # a parabola misses the true curve by a little
        weights, slack = _in_curved_cells(mesh, near, point, weights), 1e-2
    if weights.min(axis=1).max(initial=-1) < -slack:
        spans = zip(mesh.points.min(axis=0), mesh.points.max(axis=0), strict=True)
        box = " x ".join(f"[{low:g}, {high:g}]" for low, high in spans)
        raise InputError(
            f"the point {point.tolist()} is outside the mesh, which lies within {box}. "
            "Give a point in a cell, in the mesh's units after any scale."
        )
    best = int(np.argmax(weights.min(axis=1)))
    return int(near[best]), weights[best]


def locate_anywhere(mesh: Mesh, point: Floats) -> tuple[Ints, Floats]:
    """The corners of the cell or the sheet that holds a point, and its barycentric coordinates.

    A point counts as on a sheet up to a quarter of that one's size away, as on a curved shell.
    """
    try:
        cell, weights = locate(mesh, point)
    except InputError:
        if len(point) != mesh.dimension or not len(mesh.sheets):
            raise
        corners = mesh.points[mesh.sheets]
        sizes = np.linalg.norm(corners - corners.mean(axis=1, keepdims=True), axis=2).max(axis=1)
        distances = np.linalg.norm(corners.mean(axis=1) - point, axis=1)
        near = np.flatnonzero(distances - sizes <= distances.min())
        places = nearest_places(corners[near], point[None])
        gaps = np.linalg.norm(np.einsum("fc,fcd->fd", places, corners[near]) - point, axis=1)
        if gaps[best := gaps.argmin()] > sizes[near[best]] / 2:
            raise
        return mesh.sheets[near[best]], places[best]
    return mesh.cells[cell], weights


def _in_curved_cells(mesh: Mesh, cells: Ints, point: Floats, weights: Floats) -> Floats:
    """Newton's method for the point's barycentric coordinates; -1 where it finds none."""
    assert mesh.bends is not None
    corners = mesh.points[mesh.cells[cells]] - point
    nodes = quadratic.node_coordinates(mesh.dimension + 1) @ corners
    nodes[:, mesh.dimension + 1 :] += mesh.bends[cells]
    for _ in range(12):
        misses = (quadratic.shape_values(weights)[:, None] @ nodes).swapaxes(1, 2)
        steps = np.linalg.pinv(nodes.swapaxes(1, 2) @ quadratic.shape_slopes(weights)) @ misses
        later = (weights[:, 1:] - steps[..., 0]).clip(-2, 2)
        weights = np.column_stack([1 - later.sum(axis=1), later])
    is_found = np.abs(misses).max(axis=(1, 2)) <= 1e-6 * np.abs(corners).max(axis=(1, 2))
    return np.where(is_found[:, None], weights, -1.0)


def pieces(mesh: Mesh, joined: Sequence[Ints] = (), size: int | None = None) -> Ints:
    """Each point's connected component, and so on up to `size`. Rows of `joined` connect too."""
    groups = [mesh.cells, mesh.sheets, *joined]
    size = len(mesh.points) if size is None else size
    first = np.concatenate([np.repeat(rows[:, 0], rows.shape[1] - 1) for rows in groups])
    others = np.concatenate([rows[:, 1:].ravel() for rows in groups])
    links = sp.coo_array((np.ones(len(first), dtype=bool), (first, others)), (size, size))
    return np.asarray(connected_components(links, directed=False)[1])


def tensor_mesh(corners: Floats, cells: list[int]) -> Mesh:
    """A rectangle or box between opposite corners, with its sides named."""
    low, high = corners.min(axis=0), corners.max(axis=0)
    axes = [np.linspace(a, b, count + 1) for a, b, count in zip(low, high, cells, strict=True)]
    if not all(np.diff(axis).min() > 1e-13 * np.abs(axis).max() for axis in axes):
        raise InputError(
            "the cells are too small for their coordinates, and vanish in round-off. "
            "Move the corners nearer to the origin, or use fewer cells."
        )
    grid = (skfem.MeshTri if len(cells) == 2 else skfem.MeshTet).init_tensor(*axes)
    mesh = Mesh(grid.p.T.copy(), np.ascontiguousarray(grid.t.T, dtype=np.int64))
    points, facets = mesh.points, mesh.facets.points(mesh.facets.outer)
    names = [("left", "right"), ("front", "back"), ("bottom", "top")]
    sides = {}
    for axis, pair in enumerate(names if len(cells) == 3 else names[::2]):
        for name, end in zip(pair, (low, high), strict=True):
            sides[name] = facets[(points[facets, axis] == end[axis]).all(axis=1)]
    return Mesh(points, mesh.cells, boundaries=sides)


def format_point(point: Floats) -> str:
    """A point's coordinates as text, for messages."""
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ")"
