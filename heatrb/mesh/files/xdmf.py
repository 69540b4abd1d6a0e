"""XDMF files. meshio reads only one grid, and no second-order cells in a mixed one."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
from numpy.typing import NDArray

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files import shapes
from heatrb.mesh.files.cell_data import Cells, tagged_blocks
from heatrb.mesh.files.raw import RawMesh, damaged
from heatrb.mesh.files.text import floats, whole, xml_as_utf8

# By the first three letters of a topology's name.
_SHAPES = {
    "edg": shapes.LINE,
    "tri": shapes.TRIANGLE,
    "qua": shapes.QUAD,
    "tet": shapes.TETRAHEDRON,
    "pyr": shapes.PYRAMID,
    "wed": shapes.WEDGE,
    "hex": shapes.HEXAHEDRON,
}
# The number of nodes for each code of a mixed topology. None: the count follows the code.
_MIXED: dict[shapes.Shape, dict[int, int | None]] = {
    shapes.POINT: {1: None},
    shapes.LINE: {2: None, 34: 3},
    shapes.TRIANGLE: {4: 3, 36: 6},
    shapes.QUAD: {5: 4, 35: 9, 37: 8},
    shapes.TETRAHEDRON: {6: 4, 38: 10},
    shapes.PYRAMID: {7: 5, 39: 13},
    shapes.WEDGE: {8: 6, 40: 15, 41: 18},
    shapes.HEXAHEDRON: {9: 8, 48: 20, 49: 24, 50: 27},
}
_CODES = {code: (shape, size) for shape in _MIXED for code, size in _MIXED[shape].items()}
_REMEDY = "Save the mesh as one unstructured grid, or as .vtu."


def read(data: bytes, path: Path) -> RawMesh:
    try:
        root = fromstring(xml_as_utf8(data))
    except (ParseError, LookupError, ValueError) as error:
        raise damaged(f"it is not well-formed XML ({error})") from None
    folder = path.resolve().parent
    geometries = [_array(each, folder) for each in root.iter("Geometry")]
    if not geometries or geometries[0].ndim != 2:
        raise InputError(f"the file has no table of points. {_REMEDY}")
    if not all(np.array_equal(each, geometries[0]) for each in geometries[1:]):
        raise InputError(f"the file holds several grids, each with its own points. {_REMEDY}")

    raw = RawMesh(geometries[0].astype(float), [])
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is None:
            continue
        arrays = {
            each.get("Name", ""): _array(each, folder)
            for each in grid.iterfind("Attribute[@Center='Cell']")
        }
        if list(arrays) == [grid.get("Name")]:  # how FEniCSx writes a set of tags
            arrays = {"tags": arrays.popitem()[1]}
        raw.blocks += tagged_blocks(list(_cells(topology, folder)), arrays, raw.notes)
    return raw


def _cells(topology: Element, folder: Path) -> Iterator[Cells]:
    name = topology.get("TopologyType") or topology.get("Type", "")
    shape = {"polyvertex": shapes.POINT, "polyline": shapes.LINE}.get(name.lower())
    shape = shape or _SHAPES.get(name[:3].lower())
    if shape is None and name.lower() != "mixed":
        raise InputError(f"the topology '{name}' is not supported. {_REMEDY}")
    values = whole(_array(topology, folder), "the topology")
    if shape is None:
        yield from _mixed(values.ravel())
        return
    if values.ndim != 2:
        size = name.partition("_")[2]
        width = max(int(size) if size.isdecimal() else 0, shape.corners)
        if values.size % width:
            raise damaged("the topology ends within a cell")
        values = values.reshape(-1, width)
    yield Cells(shape, values, np.arange(len(values)))


def _mixed(values: Ints) -> Iterator[Cells]:
    listed = [*values.tolist(), 0]
    found = defaultdict(list)
    position = number = 0
    while position < len(values):
        if listed[position] not in _CODES:
            raise InputError(f"cells of XDMF type {listed[position]} are not supported. {_REMEDY}")
        shape, size = _CODES[listed[position]]
        start, size = (position + 1, size) if size else (position + 2, listed[position + 1])
        position = start + size
        if size < 1 or position > len(values):
            raise damaged("the topology ends within a cell")
        found[shape, size].append((number, start))
        number += 1
    for (shape, size), entries in found.items():
        numbers, starts = np.transpose(entries)
        yield Cells(shape, values[starts[:, None] + np.arange(size)], numbers)


def _array(parent: Element, folder: Path) -> NDArray[Any]:
    items = parent.findall("DataItem")
    if len(items) != 1 or len(items[0]) or "Reference" in items[0].attrib:
        raise InputError(f"a <{parent.tag}> is not one plain <DataItem>. {_REMEDY}")
    item, where = items[0], f"<{parent.tag}>"
    text, form = (item.text or "").strip(), item.get("Format", "XML")
    if form == "HDF":
        name, _, dataset = text.rpartition(":")
        return _dataset(folder / name.replace("\\", "/"), dataset)
    if form != "XML":
        raise InputError(f"data in the format '{form}' are not supported. Save them as HDF or XML.")
    values = floats(text, where)
    try:
        return values.reshape([int(size) for size in item.get("Dimensions", "-1").split()])
    except ValueError:
        raise damaged(f"a {where} is not as long as its Dimensions say") from None


def _dataset(path: Path, name: str) -> NDArray[Any]:
    import h5py  # slow to import, and most formats do without it

    if not path.is_file():
        raise InputError(f"its data file {path.name} is missing. Put it at {path}.")
    try:
        with h5py.File(path, "r") as file:
            return np.asarray(file[name], dtype=float)
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, MemoryError):
        raise damaged(f"{name} cannot be read from its data file {path.name}") from None
