"""The shapes of elements. Every format lists an element's corners first."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Shape:
    """A reference element's topology."""

    plural: str
    dimension: int
    corners: int
    faces: tuple[tuple[int, ...], ...] = ()  # in Abaqus's order S1, S2, ...; all turn the same way

    @property
    def is_simplex(self) -> bool:
        return self.corners == self.dimension + 1


POINT = Shape("points", 0, 1)
LINE = Shape("lines", 1, 2)
TRIANGLE = Shape("triangles", 2, 3, ((0, 1), (1, 2), (2, 0)))
QUAD = Shape("quadrilaterals", 2, 4, ((0, 1), (1, 2), (2, 3), (3, 0)))
TETRAHEDRON = Shape("tetrahedra", 3, 4, ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)))
PYRAMID = Shape("pyramids", 3, 5, ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)))
WEDGE = Shape("wedges", 3, 6, ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)))
HEXAHEDRON = Shape(
    "hexahedra",
    3,
    8,
    ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)),
)

FACE_SHAPES = {2: LINE, 3: TRIANGLE, 4: QUAD}  # by number of corners


def polygon(corners: int) -> Shape:
    return {3: TRIANGLE, 4: QUAD}.get(corners) or Shape("polygons", 2, corners)
