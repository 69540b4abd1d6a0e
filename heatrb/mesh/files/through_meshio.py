"""Parsing through meshio, with its output silenced and its failures turned into messages."""

import io
import re
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from heatrb.common.errors import InputError
from heatrb.mesh.files import shapes
from heatrb.mesh.files.raw import damaged, unsupported

_SHAPES = {
    "vertex": shapes.POINT,
    "line": shapes.LINE,
    "triangle": shapes.TRIANGLE,
    "quad": shapes.QUAD,
    "tetra": shapes.TETRAHEDRON,
    "pyramid": shapes.PYRAMID,
    "wedge": shapes.WEDGE,
    "hexahedron": shapes.HEXAHEDRON,
}
_REMEDY = "Export it again with first-order cells, or in another format."


def parse(module: str, data: bytes, name: str) -> Any:
    """The meshio mesh in these bytes. `name` has the extension that meshio's module expects."""
    import meshio  # slow to import, and most formats do without it

    printed = io.StringIO()
    try:
        with (
            TemporaryDirectory(ignore_cleanup_errors=True) as folder,
            redirect_stdout(printed),
            redirect_stderr(printed),
            warnings.catch_warnings(action="ignore"),
        ):
            copy = Path(folder, name)
            copy.write_bytes(data)
            mesh = getattr(meshio, module).read(str(copy))
    except (Exception, SystemExit) as error:  # a bad file can raise anything in there
        detail = " ".join(str(error).split())[:160].rstrip(".")
        raise InputError(
            f"meshio cannot read it as {module.title()} ({type(error).__name__}: {detail}). "
            + _REMEDY
        ) from None
    if "End-of-file" in " ".join(printed.getvalue().split()):
        raise damaged("its data end early")
    return mesh


def shape_of(block: Any) -> shapes.Shape:
    if shape := _SHAPES.get(re.sub(r"\d+$", "", block.type)):
        return shape
    raise unsupported(f"the cell type {block.type}", _REMEDY)
