"""What the formats that meshio parses share. Groups come from cell data."""

import io
import re
import warnings
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from heatrb.common.errors import InputError
from heatrb.mesh.files import shapes
from heatrb.mesh.files.cell_data import Cells, tagged_blocks
from heatrb.mesh.files.raw import RawMesh, damaged
from heatrb.mesh.files.text import whole

_SHAPES = {
    "vertex": shapes.POINT,
    "line": shapes.LINE,
    "curve": shapes.LINE,
    "triangle": shapes.TRIANGLE,
    "quad": shapes.QUAD,
    "quadrilateral": shapes.QUAD,
    "pixel": shapes.QUAD,
    "tetra": shapes.TETRAHEDRON,
    "tetrahedron": shapes.TETRAHEDRON,
    "pyramid": shapes.PYRAMID,
    "wedge": shapes.WEDGE,
    "hexahedron": shapes.HEXAHEDRON,
}
TO_GRID = "In ParaView, apply Merge Blocks and Tetrahedralize, then save as .vtu."


def parse(module: str, data: bytes, name: str) -> Any:
    import meshio  # slow to import, and most formats do without it

    printed = io.StringIO()
    try:
        with (
            TemporaryDirectory(ignore_cleanup_errors=True) as folder,
            redirect_stdout(printed),
            redirect_stderr(printed),
            warnings.catch_warnings(action="ignore"),
        ):
            # meshio wants a real file, in UTF-8 and under the usual extension.
            copy = Path(folder, name)
            copy.write_bytes(data)
            mesh = getattr(meshio, module).read(str(copy))
    except (Exception, SystemExit) as error:  # a bad file can raise anything in there
        detail = " ".join(str(error).split())[:160].rstrip(".")
        raise damaged(
            f"it does not parse as {module.upper()}, or uses a form of it that is not supported"
            + (f" ({detail})" if detail else "")
        ) from None
    # meshio only prints a warning where it drops data.
    said = " ".join(printed.getvalue().split())
    if "cannot handle" in said:
        raise InputError(f"the file holds voxels, strips or other unsupported cells. {TO_GRID}")
    if "End-of-file" in said or "corrupt" in said:
        raise damaged("its data end early")
    return mesh


def convert(mesh: Any) -> RawMesh:
    if np.ndim(mesh.points) != 2:
        raise damaged("it has no table of points")
    # meshio starts a block at each change of type, which may be at every cell.
    alike = defaultdict(list)
    count = 0
    for block in filter(len, mesh.cells):
        nodes = block.data[:, [0, 1, 3, 2]] if block.type == "pixel" else block.data
        alike[_shape(block), nodes.shape[1]].append((nodes, count + np.arange(len(nodes))))
        count += len(nodes)
    cells = []
    for (shape, _), pieces in alike.items():
        nodes, numbers = map(np.concatenate, zip(*pieces, strict=True))
        cells.append(Cells(shape, whole(nodes, "a cell"), numbers))

    raw = RawMesh(np.asarray(mesh.points, dtype=float), [])
    arrays = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items() if parts}
    raw.blocks = tagged_blocks(cells, arrays, raw.notes)
    return raw


def _shape(block: Any) -> shapes.Shape:
    name = re.sub(r"^vtk_lagrange_|\d+$", "", block.type.lower())
    if name in _SHAPES:
        return _SHAPES[name]
    if name == "polygon" and block.data.shape[1] in (3, 4):
        return shapes.FACE_SHAPES[block.data.shape[1]]
    raise InputError(f"cells of type {block.type} are not supported. {TO_GRID}")
