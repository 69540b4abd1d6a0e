"""The shapes of Abaqus's element types, told from their names."""

import re

from heatrb.common.errors import InputError
from heatrb.mesh.files import shapes

_PLANE = re.compile(r"(?:CPEG?|CPS|(?:CG?|DCC?|AC)AX|(?:DCC?|AC)2D|(?:M|R|SFM)3D|STRI|D?S)(\d)")
_SOLID = re.compile(r"(?:(?:C|DCC?|AC|EMC|FC|Q)3D|SC|CSS)(\d+)")
_LINE = re.compile(r"T[23]D|DCC?1D|B[23]\d|R2D|RB[23]D|[RS]AX|DSAX|PIPE")
_CURVED_LINE = re.compile(r"(T[23]D|DC1D)3|B[23]2|D?SAX2|PIPE[23]2")
_DISCRETE = re.compile(r"MASS|HEATCAP|ROTARYI|SPRING|DASHPOT|CONN|D?GAP|DCOUP")

_PLANE_SHAPES = {shapes.TRIANGLE: (3, 6), shapes.QUAD: (4, 8, 9)}
_SOLID_SHAPES = {
    shapes.TETRAHEDRON: (4, 10),
    shapes.PYRAMID: (5,),
    shapes.WEDGE: (6, 15),
    shapes.HEXAHEDRON: (8, 20, 27),
}


def element_type(name: str, listed: int) -> tuple[shapes.Shape, list[int]]:
    """A type's shape, and the order of nodes that puts its corners first.

    `listed` is the number of nodes on the first data line, for types whose name does not say.
    """
    if _LINE.match(name):
        curved = _CURVED_LINE.match(name) and listed == 3
        return shapes.LINE, [0, 2, 1] if curved else list(range(max(listed, 2)))
    if _DISCRETE.match(name):
        return shapes.POINT, list(range(max(listed, 1)))
    for pattern, sizes in ((_SOLID, _SOLID_SHAPES), (_PLANE, _PLANE_SHAPES)):
        if match := pattern.match(name):
            for shape in sizes:
                if int(match[1]) in sizes[shape]:
                    return shape, list(range(int(match[1])))
    raise InputError(
        f"element type {name} is not supported. Use continuum elements, such as DC2D3 or DC3D4."
    )
