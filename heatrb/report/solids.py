"""A mesh of tetrahedra made flat: its surface as seen from a direction, and a plane section."""

import functools
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.mesh.mesh import Mesh

ABOVE, BELOW = (0.55, -0.7, 0.5), (-0.55, 0.7, -0.5)  # from opposite sides, so no face is missed

# The edges that a plane cuts, triangle by triangle, by the number of corners below it.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


class View(NamedTuple):
    """The outer faces turned to the eye, farthest first, which is the order to draw them in."""

    faces: Ints  # (faces, 3) point numbers
    cells: Ints  # the cell behind each, or -1
    corners: Floats  # (faces, 3, 2) on the page
    light: Floats  # (faces,) up to 1
    frame: Floats  # (3, 2): the coordinate axes on the page


@functools.lru_cache(maxsize=2)  # a report draws each view several times
def view_from(mesh: Mesh, direction: tuple[float, float, float]) -> View:
    """The orthographic view of a mesh's surface from a direction, for the painter's algorithm."""
    eye = np.array(direction) / np.linalg.norm(direction)
    right = np.cross([0, 0, 1], eye) / np.hypot(*eye[:2])
    frame = np.column_stack([right, np.cross(eye, right)])
    outer = mesh.facets.outer
    faces, cells = mesh.facets.points(outer), mesh.facets.cells(outer)[0]
    corners, centres = mesh.points[faces], mesh.centres(faces)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    away = np.tile(eye, (len(faces), 1))  # a sheet is seen from either side
    away[cells >= 0] = centres[cells >= 0] - mesh.centres(mesh.cells[cells[cells >= 0]])
    outward = np.sign(np.sum(normals * away, axis=1))
    normals *= (outward / np.linalg.norm(normals, axis=1))[:, None]
    seen = np.flatnonzero(normals @ eye > 0)
    seen = seen[np.argsort(centres[seen] @ eye)]
    lamp = 0.6 * eye + frame @ [-0.5, 0.62]
    light = 0.7 + 0.3 * np.clip(normals[seen] @ lamp / 0.8, 0, 1)
    return View(faces[seen], cells[seen], corners[seen] @ frame, light, frame)


def sheet_section(mesh: Mesh, values: Floats, y: float) -> tuple[Floats, Floats]:
    """The lines where the plane of this y cuts the sheets: their (x, z) ends and mean values."""
    heights = mesh.points[:, 1] - y
    sheets = mesh.sheets[(heights < 0)[mesh.sheets].sum(axis=1) % 3 > 0]
    sheets = np.take_along_axis(sheets, np.argsort(heights[sheets], axis=1), axis=1)
    edges = np.where(
        (heights[sheets[:, 1]] < 0)[:, None, None],
        sheets[:, [[0, 2], [1, 2]]],
        sheets[:, [[0, 2], [0, 1]]],
    )
    cut = _crossings(mesh, values, heights, edges)
    return cut[..., :2], cut[..., 2].mean(axis=1)


def section(mesh: Mesh, values: Floats, y: float) -> tuple[Floats, Floats]:
    """Triangles in the plane of this y: their (x, z) corners, and the values there."""
    heights = mesh.points[:, 1] - y
    cells = mesh.cells[(heights < 0)[mesh.cells].sum(axis=1) % 4 > 0]
    cells = np.take_along_axis(cells, np.argsort(heights[cells], axis=1), axis=1)
    below = (heights[cells] < 0).sum(axis=1)
    edges = np.concatenate([cells[below == k][:, cut] for k in _CUTS for cut in _CUTS[k]])
    cut = _crossings(mesh, values, heights, edges)
    return cut[..., :2], cut[..., 2]


def _crossings(mesh: Mesh, values: Floats, heights: Floats, edges: Ints) -> Floats:
    """The x, the z and the value where each edge passes the height 0."""
    start, end = edges[..., 0], edges[..., 1]
    share = (heights[start] / (heights[start] - heights[end]))[..., None]
    carried = np.column_stack([mesh.points[:, [0, 2]], values])
    return np.asarray(carried[start] + share * (carried[end] - carried[start]))
