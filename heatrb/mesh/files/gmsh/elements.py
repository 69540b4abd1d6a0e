"""Gmsh's numbers for element types."""

from heatrb.common.errors import InputError
from heatrb.mesh.files import shapes

_NODE_COUNTS = {
    shapes.POINT: {15: 1},
    shapes.LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    shapes.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    shapes.QUAD: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    shapes.TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 137: 16},
    shapes.PYRAMID: {7: 5, 14: 14, 19: 13, 118: 30},
    shapes.WEDGE: {6: 6, 13: 18, 18: 15, 90: 40, 91: 75},
    shapes.HEXAHEDRON: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125},
}


def element_type(number: int) -> tuple[shapes.Shape, int]:
    """A type's shape and number of nodes."""
    for shape, counts in _NODE_COUNTS.items():
        if number in counts:
            return shape, counts[number]
    raise InputError(
        f"Gmsh element type {number} is not supported. Mesh again with Mesh.ElementOrder = 1."
    )
