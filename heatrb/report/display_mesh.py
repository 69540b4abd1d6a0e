"""A mesh that is small enough for a page, with the map of values onto it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from heatrb.common.arrays import Floats, Ints
from heatrb.mesh.facets import pair_facets
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.sheets import normals

MOST_POINTS, MOST_SIMPLICES = 40_000, 240_000
_RIBBON = 0.005  # half the width of a line, over the mesh's size


class DisplayMesh(NamedTuple):
    """The points, triangles and tetrahedra that a page draws."""

    points: Floats  # always in 3D
    restriction: Any  # a sparse matrix, from values at the mesh's points to values at these
    surface: Ints  # triangles
    cells: Ints  # tetrahedra, for the cut; none in 2D
    is_simplified: bool


def display_mesh(mesh: Mesh, kept: int = 0) -> DisplayMesh:
    """Simplify a mesh by vertex clustering, until it is small enough for a page.

    Points that share a box of a grid are merged, and simplices that collapse are dropped. The
    point `kept` stays as it is, so that a peak there is not averaged away.
    """
    count = len(mesh.points)
    origins: Ints = np.arange(count)
    if mesh.dimension == 2 and len(mesh.sheets):
        mesh, origins = _with_ribbons(mesh)
    copies = sparse.eye_array(count, format="csr")[origins]
    points, is_solid = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension))), mesh.dimension == 3
    surface = pair_facets(mesh.cells).outer_points(mesh.cells) if is_solid else mesh.cells
    surface = np.vstack([surface, mesh.sheets]) if is_solid else surface
    cells = mesh.cells if is_solid else np.zeros((0, 4), dtype=int)
    shown = DisplayMesh(points, copies, surface, cells, False)
    some = mesh.elements[0][:: 1 + len(mesh.elements[0]) // 10_000]
    width = np.median(np.linalg.norm(points[some[:, 0]] - points[some[:, 1]], axis=1))
    width *= 0.7 * (len(points) / MOST_POINTS) ** (1 / mesh.dimension)
    while len(shown.points) > MOST_POINTS or len(shown.surface) + len(shown.cells) > MOST_SIMPLICES:
        boxes = ((points - points.min(axis=0)) / width).astype(np.int64)
        group = np.unique(boxes @ (1 << np.array([0, 21, 42])), return_inverse=True)[1]
        width *= 1.2
        if group.max() >= MOST_POINTS:
            continue
        # A group that touches the surface stays on it, or thin walls would shrink.
        weights = np.where(np.isin(np.arange(len(points)), surface), 1.0, 1e-6)
        weights[kept] = 1e6
        weights /= np.bincount(group, weights)[group]
        means = sparse.csr_array((weights, (group, np.arange(len(points)))))
        shown = DisplayMesh(
            means @ points, means @ copies, _merged(group[surface]), _merged(group[cells]), True
        )
    return shown


def _with_ribbons(mesh: Mesh) -> tuple[Mesh, Ints]:
    """A plane mesh with its lines as narrow strips of triangles, and each point's original."""
    across = normals(mesh, mesh.sheets)[:, None] * _RIBBON * np.ptp(mesh.points, axis=0).max()
    ends = mesh.points[mesh.sheets]
    corners = np.hstack([ends - across, ends + across]).reshape(-1, 2)
    strips = len(mesh.points) + 4 * np.arange(len(ends))[:, None, None] + [[0, 1, 3], [0, 3, 2]]
    whole = Mesh(np.vstack([mesh.points, corners]), np.vstack([mesh.cells, strips.reshape(-1, 3)]))
    return whole, np.append(np.arange(len(mesh.points)), np.tile(mesh.sheets, 2))


def _merged(simplices: Ints) -> Ints:
    """The distinct simplices that have not collapsed. Point numbers must fit in 16 bits."""
    ordered = np.sort(simplices, axis=1).astype(np.uint64)
    ordered = ordered[(np.diff(ordered, axis=1) > 0).all(axis=1)]
    keys = (ordered << 16 * np.arange(ordered.shape[1], dtype=np.uint64)).sum(axis=1)
    return np.asarray(ordered[np.unique(keys, return_index=True)[1]], dtype=int)
