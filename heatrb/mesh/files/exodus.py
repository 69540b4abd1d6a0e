"""Exodus II files. meshio reads the points and cells, but drops side sets and the blocks' names."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files import shapes
from heatrb.mesh.files.raw import Block, RawMesh, damaged, unsupported
from heatrb.mesh.files.text import unpadded
from heatrb.mesh.files.through_meshio import parse, shape_of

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
# Common names of cells that meshio 5.3 lacks, or gives a type that it then refuses.
_MORE_TYPES = {
    **dict.fromkeys(("TET", "TET4", "TETRA4", "TET10"), "tetra"),
    **dict.fromkeys(("WEDGE6", "WEDGE15", "WEDGE18"), "wedge"),
    **dict.fromkeys(("PYRAMID5", "PYRAMID13", "PYRAMID14"), "pyramid"),
    **dict.fromkeys(("TRISHELL", "TRISHELL3", "TRISHELL6"), "triangle"),
}


def read(data: bytes, path: Path) -> RawMesh:
    try:
        import netCDF4
    except ImportError:
        raise InputError(
            "the file is in Exodus or another NetCDF format, which needs an extra. Run: "
            "pip install 'heatrb[exodus]'"
        ) from None
    from meshio.exodus._exodus import exodus_to_meshio_type

    exodus_to_meshio_type.update(_MORE_TYPES)
    try:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            file.set_auto_chartostring(False)
            if "num_nodes" not in file.dimensions:
                raise unsupported("a NetCDF file without an Exodus mesh", "Export it as Exodus II.")
            return _read(file, parse("exodus", data, "mesh.e"))
    except InputError:
        raise
    except (OSError, KeyError, IndexError, ValueError, RuntimeError, AttributeError) as error:
        raise damaged(f"it does not read as Exodus ({error})") from None


def _read(file: Any, mesh: Any) -> RawMesh:
    raw = RawMesh(np.asarray(mesh.points, dtype=float), [])
    listed = (name for name in file.variables if name.startswith("connect"))
    by_index = {int(name[7:]): cells for name, cells in zip(listed, mesh.cells, strict=True)}
    blocks = []
    for index, number, name in _entities(file, "eb"):
        if cells := by_index.get(index):
            blocks.append(Block(shape_of(cells), np.asarray(cells.data, dtype=np.int64), (number,)))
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
    """The corners of the listed sides that are facets. Elements count through all blocks."""
    first, has_solids = 0, any(block.shape.dimension == 3 for block in blocks)
    for block in blocks:
        inside = (first <= elements) & (elements < first + len(block.nodes))
        # In space a flat element is a shell, whose first two sides are its broad ones.
        is_shell = in_space and block.shape.dimension == 2
        broad = (tuple(range(block.shape.corners)),) * 2 * is_shell
        for side in np.unique(sides[inside]).tolist():
            corners = (*broad, *_SIDES[block.shape])[side]
            if len(corners) == 2 or has_solids:
                yield block.nodes[elements[inside & (sides == side)] - first][:, corners]
        first += len(block.nodes)
