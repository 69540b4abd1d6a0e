"""VTK's cell kinds, which its legacy and XML files share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatrb.common.arrays import Floats, Ints
from heatrb.mesh.files import shapes
from heatrb.mesh.files.cell_data import Cells, tagged_blocks
from heatrb.mesh.files.raw import RawMesh, damaged, unsupported
from heatrb.mesh.files.splitting import fans

TO_GRID = "In ParaView, apply Merge Blocks and Tetrahedralize, then save as .vtu."

# The kinds that list their corners first: linear, quadratic, Lagrange and Bezier cells.
_KINDS = {
    shapes.POINT: (1, 2),
    shapes.LINE: (3, 21, 35, 68, 75),
    shapes.TRIANGLE: (5, 22, 34, 69, 76),
    shapes.QUAD: (9, 23, 28, 30, 70, 77),
    shapes.TETRAHEDRON: (10, 24, 71, 78),
    shapes.PYRAMID: (14, 27, 37, 74, 81),
    shapes.WEDGE: (13, 26, 31, 32, 73, 80),
    shapes.HEXAHEDRON: (12, 25, 29, 33, 72, 79),
}
_SHAPES = {kind: shape for shape, kinds in _KINDS.items() for kind in kinds}
_EMPTY, POLYLINE, STRIP, POLYGON, PIXEL, VOXEL, POLYHEDRON = 0, 4, 6, 7, 8, 11, 42
_QUADRATIC_POLYGON, _PRISMS = 36, {15: 5, 16: 6}  # prisms, by the corners of their base
_MOST_CORNERS = 32  # of a polygon; the time to cut one grows with the cube


@dataclass
class Grid:
    """An unstructured grid. Cell k has the points connectivity[offsets[k] : offsets[k + 1]]."""

    points: Floats
    kinds: Ints
    offsets: Ints
    connectivity: Ints
    cell_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    faces: dict[int, list[Ints]] = field(default_factory=dict)  # of each polyhedron


def as_raw(grid: Grid) -> RawMesh:
    """Sort a grid's cells into blocks by shape and group. Polyhedra become tetrahedra."""
    sizes = np.diff(grid.offsets)
    if len(sizes) != len(grid.kinds):
        raise damaged(f"it announces {len(sizes)} cells and holds {len(grid.kinds)}")
    if (sizes < 0).any() or grid.offsets[0] < 0 or grid.offsets[-1] > len(grid.connectivity):
        raise damaged("the cells' offsets do not fit their list of points")
    cells, faces = [], dict(grid.faces)
    # One key for each pair of a kind and a number of nodes.
    keys = np.clip(grid.kinds, -1, 255) * (len(grid.connectivity) + 1) + sizes
    order = np.argsort(keys, kind="stable")
    for numbers in filter(len, np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)):
        kind, size = int(grid.kinds[numbers[0]]), int(sizes[numbers[0]])
        nodes = grid.connectivity[grid.offsets[numbers, None] + np.arange(size)]
        if kind == POLYHEDRON:
            if not faces.keys() >= set(numbers.tolist()):
                raise damaged("a polyhedron has no faces")
        elif kind != _EMPTY:
            if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(grid.points):
                raise _unknown_point(grid.points)
            if kind in _PRISMS and size == 2 * _PRISMS[kind]:
                faces |= dict(zip(numbers.tolist(), map(_prism_faces, nodes), strict=True))
            else:
                cells.append(_cells(kind, nodes, numbers))
    raw = RawMesh(grid.points, [])
    if faces:
        cells.append(_split_polyhedra(faces, raw))
    raw.blocks = tagged_blocks(cells, len(sizes), grid.cell_data, raw.notes)
    return raw


def face_stream(values: Ints) -> list[Ints]:
    """The faces in a polyhedron's list: their number, then each face's size and points."""
    faces, position = [], 1
    while position < len(values) and (size := int(values[position])) > 0:
        faces.append(values[position + 1 : position + 1 + size])
        position += 1 + size
    if position != len(values) or values[0] != len(faces):
        raise damaged("a polyhedron's list of faces is not as long as it says")
    return faces


def _unknown_point(points: Floats) -> Exception:
    return damaged(f"an element uses a point beyond the {len(points)} that are defined")


def _cells(kind: int, nodes: Ints, numbers: Ints) -> Cells:
    """Cells of one VTK kind as a standard shape. Strips and polylines fall into their pieces."""
    size = nodes.shape[1]
    if kind in _SHAPES:
        return Cells(_SHAPES[kind], nodes, numbers)
    if kind not in (POLYLINE, STRIP, POLYGON, _QUADRATIC_POLYGON, PIXEL, VOXEL):
        raise unsupported(f"VTK's cell type {kind} with {size} nodes", TO_GRID)
    corners = size // 2 if kind == _QUADRATIC_POLYGON else size
    if corners < {POLYLINE: 2, PIXEL: 4, VOXEL: 8}.get(kind, 3):
        raise damaged("a cell has fewer nodes than corners")
    if kind in (PIXEL, VOXEL):
        shape = shapes.QUAD if kind == PIXEL else shapes.HEXAHEDRON
        return Cells(shape, nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: shape.corners]], numbers)
    if kind in (POLYLINE, STRIP):
        shape = shapes.LINE if kind == POLYLINE else shapes.TRIANGLE
        windows = np.lib.stride_tricks.sliding_window_view(nodes, shape.corners, axis=1)
        pieces, owners = windows.reshape(-1, shape.corners), numbers.repeat(windows.shape[1])
        is_real = (pieces != np.roll(pieces, 1, axis=1)).all(axis=1)  # a strip turns by repeating
        return Cells(shape, pieces[is_real], owners[is_real])
    if corners > _MOST_CORNERS:
        raise unsupported(f"a polygon of over {_MOST_CORNERS} corners", TO_GRID)
    return Cells(shapes.polygon(corners), nodes, numbers)


def _prism_faces(nodes: Ints) -> list[Ints]:
    base, top = np.split(nodes, 2)
    return [base, top, *np.column_stack([base, np.roll(base, 1), np.roll(top, 1), top])]


def _split_polyhedra(faces: Mapping[int, list[Ints]], raw: RawMesh) -> Cells:
    """Split polyhedra into tetrahedra, from a new point in the middle of each to its faces.

    A face is cut as all other cells cut theirs, unless that would give a flat or inverted triangle.
    """
    centres: dict[object, tuple[int, Floats]] = {}  # the new points, by their cell or face
    rows = []

    def centre(key: object, corners: Ints) -> int:
        new = len(raw.points) + len(centres), raw.points[corners].mean(axis=0)
        return centres.setdefault(key, new)[0]

    def triangles(face: Ints) -> Ints:
        fan = fans(face[None])[0]
        if _is_sound_fan(raw.points[fan]):
            return np.asarray(fan)
        middle = centre(frozenset(face.tolist()), face)
        return np.column_stack([np.full(len(face), middle), face, np.roll(face, 1)])

    for number, own in faces.items():
        if len(own) < 4 or min(map(len, own)) < 3:
            raise damaged("a polyhedron has too few faces or corners")
        corners = np.unique(np.concatenate(own))
        if corners[0] < 0 or corners[-1] >= len(raw.points):
            raise _unknown_point(raw.points)
        apex = centre(number, corners)
        rows += [(number, apex, *each) for face in own for each in triangles(face).tolist()]
    raw.points = np.vstack([raw.points, *(point for _, point in centres.values())])
    raw.notes.append("The polyhedra were split into tetrahedra, with a new point inside each.")
    table = np.array(rows, dtype=np.int64)
    return Cells(shapes.TETRAHEDRON, table[:, 1:], table[:, 0])


def _is_sound_fan(corners: Floats) -> bool:
    """Whether no triangle is flat or turned over, as where three corners of a face are in line."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    total = normals.sum(axis=0)
    return len(corners) == 1 or bool((normals @ total > 1e-6 * (total @ total)).all())
