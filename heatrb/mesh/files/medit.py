"""Reader for Medit files: a keyword, a count, and a table whose last column is the group."""

import re
from pathlib import Path
from typing import Literal

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.mesh.files import shapes
from heatrb.mesh.files.raw import RawMesh, by_tag, damaged, unsupported
from heatrb.mesh.files.text import as_integers, decode, floats
from heatrb.mesh.files.through_meshio import parse, shape_of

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
# Sections that add no cell and move no point, by how their keywords begin.
_HARMLESS = (
    *("meshversion", "dimension", "vertices", "end", "corners", "ridges", "required", "normal"),
    *("tangent", "angleofcorner", "subdomain", "boundingbox", "identifier", "geometry", "parallel"),
    *("sol", "isol", "dsol", "hosol", "periodic", "iterations", "time", "comments", "cracked"),
    *("equivalen", "physics", "irefgroups", "drefgroups", "referencestrings", "numberof"),
)
# In a binary file: polygons, polyhedra, and cells of higher order.
_OTHER_CELL_CODES = (24, 27, 30, 33, 46, 47, *range(86, 92), *range(96, 104))
_END = 54
_FIRST_ORDER = "Save a first-order mesh of standard cells."
_KEYWORD = re.compile(r"\b(?!nan\b|inf\b)([a-z]{3}\w*)")


def read_binary(data: bytes, path: Path) -> RawMesh:
    _check_binary_keywords(data)
    mesh = parse("medit", data, "mesh.meshb")
    raw = RawMesh(np.asarray(mesh.points, dtype=float), [])
    if raw.points.ndim != 2:
        raise damaged("it has no table of points")
    for cells, tags in zip(mesh.cells, mesh.cell_data.get("medit:ref", []), strict=True):
        nodes = as_integers(cells.data, "a cell")
        raw.blocks += by_tag(shape_of(cells), nodes, as_integers(tags, "a tag"), untagged=None)
    return raw


def _check_binary_keywords(data: bytes) -> None:
    """Refuse the cells that meshio would skip in silence. Each keyword points to the next."""
    order: Literal["little", "big"] = "little" if data[0] else "big"
    position, width = 8, 8 if int.from_bytes(data[4:8], order) >= 3 else 4
    while (code := int.from_bytes(data[position : position + 4], order)) != _END:
        if code in _OTHER_CELL_CODES:
            raise unsupported(f"Medit's keyword number {code}, for cells,", _FIRST_ORDER)
        following = int.from_bytes(data[position + 4 : position + 4 + width], order)
        if not position < following < len(data):
            raise damaged("its keywords do not lead to End")
        position = following


def read_text(data: bytes, path: Path) -> RawMesh:
    _, *parts = _KEYWORD.split(re.sub(r'#.*|".*"', "", decode(data).lower()))
    sections = list(zip(parts[::2], parts[1::2], strict=True))
    bodies = dict(sections)
    dimension = bodies.get("dimension", "").strip()
    if dimension not in ("2", "3") or "vertices" not in bodies:
        raise damaged("a Medit file needs a Dimension of 2 or 3, and Vertices")

    if sum(keyword == "vertices" for keyword, _ in sections) > 1:
        raise unsupported("a second table of Vertices", "Save one mesh in the file.")
    raw = RawMesh(_table("vertices", bodies["vertices"], (int(dimension),))[:, :-1], [])
    for keyword, body in sections:
        if element := _ELEMENTS.get(re.sub(r"[pq]2$", "", keyword)):
            shape, sizes = element
            rows = as_integers(_table(keyword, body, sizes), keyword.title())
            raw.blocks += by_tag(shape, rows[:, :-1] - 1, rows[:, -1], untagged=None)
        elif not keyword.startswith(_HARMLESS) and "ongeometric" not in keyword and body.strip():
            raise unsupported(f"the Medit keyword {keyword.title():.40}", _FIRST_ORDER)
    if "end" not in bodies:
        raw.notes.append("The file has no End line: check that it is not cut off.")
    return raw


def _table(keyword: str, body: str, sizes: tuple[int, ...]) -> Floats:
    """A section's rows, of whichever size fits its count, each with a group number at its end."""
    values = floats(body, keyword.title())
    for size in sizes:
        count, rest = divmod(len(values) - 1, size + 1)
        if len(values) and not rest and values[0] == count:
            return values[1:].reshape(count, size + 1)
    raise damaged(f"the table of {keyword.title()} is not as long as its count says")
