"""Cutting polygons, pyramids, wedges and hexahedra into simplices, with no new points."""

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files.shapes import QUAD, Shape
from heatrb.mesh.simplices import has_repeat

_FLAT = 1e-13  # a measure below this, relative to the cell's size, is round-off


def split_cells(shape: Shape, corners: Ints, points: Floats) -> Ints:
    """The simplices of the cells. A cell splits the same way whichever corner it starts from."""
    if shape.is_simplex:
        _refuse(_shape_quality(corners, points) == 0, corners, points, "degenerate (flat)")
        return corners
    if shape is QUAD:
        pieces = _split_quads(corners, points)
        real = ~has_repeat(pieces.reshape(-1, 3)).reshape(-1, 2)
    elif shape.dimension == 2:
        pieces = _split_polygons(corners, points)
        real = np.ones_like(pieces[..., 0], dtype=bool)
    else:
        pieces, real = _split_solids(shape, corners)
    signs = np.sign(_shape_quality(pieces, points)) * real
    sound = real.any(axis=1) & (np.abs(signs.sum(axis=1)) == real.sum(axis=1))
    _refuse(~sound, corners, points, "degenerate, twisted or too distorted to split")
    return np.asarray(pieces[real])


def split_facets(corners: Ints) -> Ints:
    """The simplices of facets, as `split_cells` cuts the faces of cells."""
    pieces = fans(corners).reshape(-1, 3) if corners.shape[1] > 3 else corners
    return pieces[~has_repeat(pieces)]


def refuse_flat_facets(facets: Ints, points: Floats) -> None:
    edges = points[facets[:, 1:]] - points[facets[:, :1]]
    squares, gram = (edges**2).sum(axis=(1, 2)), np.linalg.det(edges @ edges.swapaxes(1, 2))
    _refuse(gram <= 1e-15 * squares ** edges.shape[1], facets, points, "degenerate (flat)")


def fans(polygons: Ints, shift: int = 0) -> Ints:
    """Fan triangulations, as (polygons, triangles, 3).

    A fan starts at the lowest point number, or `shift` corners after it.
    """
    count = polygons.shape[1]
    start = polygons.argmin(axis=1)[:, None] + shift
    turned = np.take_along_axis(polygons, (start + np.arange(count)) % count, axis=1)
    return turned[:, [[0, k, k + 1] for k in range(1, count - 1)]]


def _split_quads(quads: Ints, points: Floats) -> Ints:
    """Cut along the diagonal that gives better triangles. A dart's outer one would invert one."""
    one, other = fans(quads), fans(quads, shift=1)
    merits = [_shape_quality(halves, points).prod(axis=1) for halves in (one, other)]
    better = merits[1] > merits[0] + 1e-6 * np.abs(merits[0])  # round-off must not break a tie
    return np.where((better & ~has_repeat(quads))[:, None, None], other, one)


def _split_polygons(polygons: Ints, points: Floats) -> Ints:
    """Ear clipping: cut off the best-shaped triangle that holds no other corner, and repeat."""
    rows = np.arange(len(polygons))
    edges = points[fans(polygons)[..., 1:]] - points[polygons.min(axis=1)][:, None, None]
    turning = np.sign(np.linalg.det(edges).sum(axis=1))[:, None]
    ears = []
    while (count := polygons.shape[1]) > 3:
        triples = np.stack([np.roll(polygons, shift, axis=1) for shift in (1, 0, -1)], axis=2)
        merit = _shape_quality(triples, points) * turning
        for offset in range(2, count - 1):
            other = np.roll(polygons, -offset, axis=1)[..., None]
            sides = (np.concatenate([triples[..., [k - 1, k]], other], axis=2) for k in range(3))
            merit[
                np.all([_shape_quality(side, points) * turning >= 0 for side in sides], axis=0)
            ] = -1
        best = merit.argmax(axis=1)
        ears.append(triples[rows, best])
        polygons = polygons[np.arange(count) != best[:, None]].reshape(len(rows), -1)
    return np.stack([*ears, polygons], axis=1)


def _split_solids(shape: Shape, corners: Ints) -> tuple[Ints, Bools]:
    """Split into tetrahedra, from each cell's lowest point number to the faces away from it.

    Every face is then cut from its own lowest point number, so neighbours agree. Returns the
    tetrahedra on all faces, and which of them are real.
    """
    faces = [corners[:, face] for face in shape.faces]
    triangles = np.hstack([fans(face) if face.shape[1] == 4 else face[:, None] for face in faces])
    apex = np.broadcast_to(corners.min(axis=1)[:, None, None], (*triangles.shape[:2], 1))
    pieces = np.concatenate([apex, triangles], axis=2)
    return pieces, ~has_repeat(pieces.reshape(-1, 4)).reshape(pieces.shape[:2])


def _shape_quality(simplices: Ints, points: Floats) -> Floats:
    """The signed measure of each simplex over that of a cube of its size; zero if it is flat."""
    edges = points[simplices[..., 1:]] - points[simplices[..., :1]]
    size = np.sqrt((edges**2).sum(axis=(-2, -1), keepdims=True))
    ratio = np.linalg.det(edges / np.where(size > 0, size, 1))
    return np.where(np.abs(ratio) > _FLAT, ratio, 0)


def _refuse(bad: Bools, corners: Ints, points: Floats, fault: str) -> None:
    if bad.any():
        centre = ", ".join(f"{x:.6g}" for x in points[corners[bad.argmax()]].mean(axis=0))
        others = f", as are {bad.sum() - 1} more" if bad.sum() > 1 else ""
        raise InputError(
            f"the cell at ({centre}) is {fault}{others}. Mesh again there, with triangles or "
            "tetrahedra; if the cells are tiny, export the coordinates with more digits."
        )
