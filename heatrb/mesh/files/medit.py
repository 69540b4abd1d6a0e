"""Medit files: a keyword, a count, and a table whose last column is the group."""

import re
from pathlib import Path

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.mesh.files import shapes
from heatrb.mesh.files.raw import RawMesh, by_tag, damaged
from heatrb.mesh.files.text import decode, floats, whole
from heatrb.mesh.files.through_meshio import convert, parse

# Gmsh writes second-order cells under the plain keywords too.
_ELEMENTS = {
    "edges": (shapes.LINE, (2, 3)),
    "triangles": (shapes.TRIANGLE, (3, 6)),
    "quadrilaterals": (shapes.QUAD, (4, 8, 9)),
    "tetrahedra": (shapes.TETRAHEDRON, (4, 10)),
    "pyramids": (shapes.PYRAMID, (5, 14)),
    "prisms": (shapes.WEDGE, (6, 18)),
    "pentahedra": (shapes.WEDGE, (6,)),
    "hexahedra": (shapes.HEXAHEDRON, (8, 20, 27)),
    "hexaedra": (shapes.HEXAHEDRON, (8,)),
}
_OTHER_CELLS = re.compile(r"(triangles|quadrilaterals|tetrahedra|pyramids|prisms|hexahedra)[pq]\d")
_KEYWORD = re.compile(r"\b(?!nan\b|inf\b)([a-z]{3}\w*)")


def read_binary(data: bytes, path: Path) -> RawMesh:
    return convert(parse("medit", data, "mesh.meshb"))


def read_text(data: bytes, path: Path) -> RawMesh:
    _, *parts = _KEYWORD.split(re.sub(r'#.*|".*"', "", decode(data).lower()))
    sections = list(zip(parts[::2], parts[1::2], strict=True))
    bodies = dict(sections)
    dimension = bodies.get("dimension", "").strip()
    if dimension not in ("2", "3") or "vertices" not in bodies:
        raise damaged("a Medit file needs a Dimension of 2 or 3, and Vertices")

    raw = RawMesh(_table("vertices", bodies["vertices"], (int(dimension),))[:, :-1], [])
    for keyword, body in sections:
        if element := _ELEMENTS.get(re.sub(r"[pq]2$", "", keyword)):
            shape, sizes = element
            rows = whole(_table(keyword, body, sizes), keyword.title())
            raw.blocks += by_tag(shape, rows[:, :-1] - 1, rows[:, -1], untagged=None)
        elif _OTHER_CELLS.fullmatch(keyword):
            raise InputError(f"{keyword.title()} are not supported. Save a first-order mesh.")
    if "end" not in bodies:
        raw.notes.append("The file has no End line: check that it is not cut off.")
    return raw


def _table(keyword: str, body: str, sizes: tuple[int, ...]) -> Floats:
    """Rows of one of the sizes, each with a group number after it."""
    values = floats(body, keyword.title())
    for size in sizes:
        count, rest = divmod(len(values) - 1, size + 1)
        if not rest and values[0] == count:
            return values[1:].reshape(count, size + 1)
    raise damaged(f"the table of {keyword.title()} is not as long as its count says")
