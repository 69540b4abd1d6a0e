"""Reader for Exodus II files, through netCDF4.

meshio would drop the side sets and the blocks' names, and refuse common element types such as TET4.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files import shapes
from heatrb.mesh.files.raw import Block, RawMesh, damaged, unsupported
from heatrb.mesh.files.text import unpadded

# The corners of each side, in Exodus's order of sides.
_SIDES = {
    shapes.TRIANGLE: shapes.TRIANGLE.faces,
    shapes.QUAD: shapes.QUAD.faces,
    shapes.TETRAHEDRON: ((0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)),
    shapes.PYRAMID: ((0, 1, 4), (1, 2, 4), (2, 3, 4), (0, 4, 3), (0, 3, 2, 1)),
    shapes.WEDGE: ((0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)),
    shapes.HEXAHEDRON: (
        *((0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3)),
        *((0, 3, 2, 1), (4, 5, 6, 7)),
    ),
}
_TYPE_NAMES = {
    shapes.POINT: "SPHERE",
    shapes.LINE: "BAR2 BEAM BEAM2 BEAM3",
    shapes.TRIANGLE: "TRI TRI3 TRI6 TRIANGLE TRISHELL TRISHELL3 TRISHELL6",
    shapes.QUAD: "QUAD QUAD4 QUAD8 QUAD9 SHELL SHELL4 SHELL8 SHELL9",
    shapes.TETRAHEDRON: "TET TET4 TET10 TETRA TETRA4 TETRA10",
    shapes.PYRAMID: "PYRAMID PYRAMID5 PYRAMID13 PYRAMID14",
    shapes.WEDGE: "WEDGE WEDGE6 WEDGE15 WEDGE18",
    shapes.HEXAHEDRON: "HEX HEX8 HEX20 HEX27 HEXAHEDRON",
}
_SHAPES = {name: shape for shape, names in _TYPE_NAMES.items() for name in names.split()}
_REMEDY = "Export it again with first-order cells, or in another format."


def read(data: bytes, path: Path) -> RawMesh:
    try:
        import netCDF4
    except ImportError:
        raise InputError(
            "the file is in Exodus or another NetCDF format, which needs an extra. Run: "
            "pip install 'heatrb[exodus]'"
        ) from None
    try:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            file.set_auto_chartostring(False)
            if "num_nodes" not in file.dimensions:
                raise unsupported("a NetCDF file without an Exodus mesh", "Export it as Exodus II.")
            return _read(file)
    except InputError:
        raise
    except Exception as error:  # in a damaged file, any variable may have any type and shape
        raise damaged(f"it does not read as Exodus ({error})") from None


def _read(file: Any) -> RawMesh:
    raw = RawMesh(_points(file), [])
    tables = (name for name in file.variables if name.startswith("connect"))
    by_index = {int(name.removeprefix("connect")): _elements(file[name]) for name in tables}
    blocks = []
    for index, number, name in _entities(file, "eb"):
        if (block := by_index.get(index)) and len(block.nodes):
            blocks.append(Block(block.shape, block.nodes, (number,)))
            _add(raw, blocks[-1], name)
    in_space = len(file.dimensions["num_dim"]) == 3
    for index, number, name in _entities(file, "ss"):
        if f"elem_ss{index}" in file.variables:
            elements, sides = file[f"elem_ss{index}"][:] - 1, file[f"side_ss{index}"][:] - 1
            for nodes in _side_set(blocks, elements, sides, in_space=in_space):
                _add(raw, Block(shapes.FACE_SHAPES[nodes.shape[1]], nodes, (number,)), name)
    for index, number, name in _entities(file, "ns"):
        if f"node_ns{index}" in file.variables:
            raw.node_sets[name or f"nodes {number}"] = file[f"node_ns{index}"][:].astype(int) - 1
    return raw


def _points(file: Any) -> Floats:
    """The coordinates, which are either one variable for all axes or one for each."""
    if "coord" in file.variables:
        return np.column_stack(list(file["coord"][:])).astype(float)
    points = np.zeros((len(file.dimensions["num_nodes"]), 3))
    for axis, name in enumerate(("coordx", "coordy", "coordz")):
        if name in file.variables:
            points[:, axis] = file[name][:]
    return points


def _elements(connectivity: Any) -> Block:
    """The elements of one connectivity table, with their nodes numbered from 0."""
    kind = connectivity.elem_type.upper()
    if kind not in _SHAPES:
        raise unsupported(f"the Exodus element type {kind:.40}", _REMEDY)
    nodes = np.asarray(connectivity[:], dtype=np.int64) - 1
    if nodes.shape[1] < _SHAPES[kind].corners:
        raise unsupported(f"the Exodus element type {kind} with {nodes.shape[1]} nodes", _REMEDY)
    return Block(_SHAPES[kind], nodes)


def _add(raw: RawMesh, block: Block, name: str) -> None:
    raw.blocks.append(block)
    if name:
        raw.names[block.shape.dimension, int(block.groups[0])] = name


def _entities(file: Any, kind: str) -> Iterator[tuple[int, int, str]]:
    """The index from 1, the number and the name of each block, side set or node set."""
    numbers = file[f"{kind}_prop1"][:].tolist() if f"{kind}_prop1" in file.variables else []
    names = file[f"{kind}_names"][:] if f"{kind}_names" in file.variables else []
    for k, number in enumerate(numbers):
        yield k + 1, int(number), unpadded(names[k].tobytes()) if k < len(names) else ""


def _side_set(
    blocks: list[Block], elements: Ints, sides: Ints, *, in_space: bool
) -> Iterator[Ints]:
    """The corners of the listed sides that are facets. Elements are numbered through all blocks."""
    first, has_solids = 0, any(block.shape.dimension == 3 for block in blocks)
    for block in blocks:
        inside = (first <= elements) & (elements < first + len(block.nodes))
        # In space a flat element is a shell, whose first two sides are its broad ones.
        is_shell = in_space and block.shape.dimension == 2
        broad = [tuple(range(block.shape.corners))] * 2 if is_shell else []
        for side in np.unique(sides[inside]).tolist():
            corners = (*broad, *_SIDES[block.shape])[side]
            if len(corners) == 2 or has_solids:
                yield block.nodes[elements[inside & (sides == side)] - first][:, corners]
        first += len(block.nodes)
