"""Reader for XDMF files. meshio reads only one grid, and no second-order cells in a mixed one."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files import shapes
from heatrb.mesh.files.cell_data import Cells, tagged_blocks
from heatrb.mesh.files.raw import RawMesh, damaged, unsupported
from heatrb.mesh.files.text import as_integers, floats, parse_xml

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
_LAYOUT = ("BaseOffset", "Order", "NodesPerElement")
_SIMPLE_PATH = re.compile(r"""/Xdmf(/[A-Za-z]+(\[([1-9]|@Name=("[\w .-]*"|'[\w .-]*'))\])?){1,9}""")
_REMEDY = "Save the mesh as one unstructured grid, or as .vtu."


def read(data: bytes, path: Path) -> RawMesh:
    root = parse_xml(data)
    items = _Items(root, path.resolve().parent)
    geometries = [_points(each, items) for each in root.iter("Geometry") if not _is_copy(each)]
    if not geometries:
        raise InputError(f"the file has no table of points. {_REMEDY}")
    if not all(np.array_equal(each, geometries[0]) for each in geometries[1:]):
        raise InputError(f"the file holds several grids, each with its own points. {_REMEDY}")
    raw = RawMesh(geometries[0], [])
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is None or _is_copy(topology):
            continue
        arrays = {
            each.get("Name", ""): items.only(each)
            for each in grid.iterfind("Attribute")
            if each.get("Center", "").lower() == "cell"
        }
        if list(arrays) == [grid.get("Name")]:  # how FEniCSx writes a set of tags
            arrays = {"tags": arrays.popitem()[1]}
        cells = list(_cells(topology, items))
        raw.blocks += tagged_blocks(cells, sum(len(c.nodes) for c in cells), arrays, raw.notes)
    if sets := [each.get("Name", "") for each in root.iter("Set")]:
        raw.notes.append(f"Sets were not read: {', '.join(sets)}. Save groups as cell data.")
    return raw


def _is_copy(element: Element) -> bool:
    """Whether an element only refers to a geometry or topology that the file holds elsewhere."""
    return "Reference" in element.attrib and not len(element)


def _points(geometry: Element, items: "_Items") -> Floats:
    """The coordinates of a <Geometry>, interleaved or with an item for each axis."""
    kind = (geometry.get("GeometryType") or geometry.get("Type", "")).upper()
    if kind in ("X_Y", "X_Y_Z"):
        columns = [items.array(item).ravel() for item in geometry.iterfind("DataItem")]
        if len(columns) != len(kind.split("_")) or len(set(map(len, columns))) > 1:
            raise damaged("the geometry's coordinates are not all as many")
        return np.column_stack(columns)
    if kind not in ("", "XY", "XYZ"):
        raise unsupported(f"the geometry '{kind:.40}'", _REMEDY)
    values = items.only(geometry)
    if values.ndim == 2:
        return values
    if values.size % len(kind or "XYZ"):
        raise damaged("the geometry ends within a point")
    return values.reshape(-1, len(kind or "XYZ"))


def _cells(topology: Element, items: "_Items") -> Iterator[Cells]:
    """The cells of a <Topology>, with their nodes numbered from 0."""
    name = topology.get("TopologyType") or topology.get("Type", "")
    shape = {"polyvertex": shapes.POINT, "polyline": shapes.LINE}.get(name.lower())
    shape = shape or _SHAPES.get(name[:3].lower())
    if shape is None and name.lower() != "mixed":
        raise unsupported(f"the topology '{name:.40}'", _REMEDY)
    values = as_integers(items.only(topology), "the topology")
    base, order, listed = (_integers(topology, key) for key in _LAYOUT)
    first = base[0] if base else 0
    if shape is None:
        yield from (each._replace(nodes=each.nodes - first) for each in _mixed(values.ravel()))
        return
    if values.ndim != 2:
        named = [int(size) for size in re.findall(r"_([0-9]{1,4})$", name)]
        width = max([*listed, *named, shape.corners])
        if values.size % width or not values.size:
            raise damaged("the topology ends within a cell")
        values = values.reshape(-1, width)
    if order and order != list(range(values.shape[1])):
        raise unsupported("a topology with an Order of its own", _REMEDY)
    if name.lower() == "polyline" and values.shape[1] > 2:
        raise unsupported("a polyline of several segments", _REMEDY)
    yield Cells(shape, values - first, np.arange(len(values)))


def _integers(element: Element, key: str) -> list[int]:
    return list(as_integers(floats(element.get(key, ""), key), key).tolist())


def _mixed(values: Ints) -> Iterator[Cells]:
    """The cells of a mixed topology, in which a code for its type precedes each cell."""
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


class _Items:
    """Decoder of a file's <DataItem> elements, inline or in HDF5."""

    def __init__(self, root: Element, folder: Path) -> None:
        self._root, self._folder = root, folder

    def only(self, parent: Element) -> NDArray[Any]:
        if len(items := parent.findall("DataItem")) != 1:
            raise unsupported(f"a <{parent.tag}> with {len(items)} <DataItem>", _REMEDY)
        return self.array(items[0])

    def array(self, item: Element) -> NDArray[Any]:
        item = self._referred(item)
        kind, form = item.get("ItemType", "Uniform"), item.get("Format", "XML").upper()
        if len(item) or kind.lower() != "uniform" or "Reference" in item.attrib:
            raise unsupported(f"a <DataItem> that is computed from others ({kind:.40})", _REMEDY)
        text = (item.text or "").strip()
        if form == "HDF":
            name, _, dataset = text.rpartition(":")
            return _dataset(self._folder / name.replace("\\", "/"), dataset)
        if form != "XML":
            raise unsupported(f"the data format '{form:.40}'", "Save the data as HDF or XML.")
        values, sizes = floats(text, "a <DataItem>"), _integers(item, "Dimensions")
        if sizes and (min(sizes) < 1 or len(sizes) > 8 or math.prod(sizes) != len(values)):
            raise damaged("a <DataItem> is not as long as its Dimensions say")
        return values.reshape(sizes or -1)

    def _referred(self, item: Element) -> Element:
        """The item itself, or the one that its Reference names by a simple XPath."""
        if (path := item.get("Reference")) is None:
            return item
        path = (item.text or "").strip() if path == "XML" else path
        if _SIMPLE_PATH.fullmatch(path) and (found := self._root.find("." + path[5:])) is not None:
            return found
        raise unsupported(f"the reference {path!r:.80}", _REMEDY)


def _dataset(path: Path, name: str) -> NDArray[Any]:
    import h5py  # slow to import, and most formats do without it

    if not os.path.isfile(path):  # noqa: PTH113  it never raises, whatever the name
        raise InputError(f"its data file {path.name} is missing. Put it at {path}.")
    try:
        with h5py.File(path, "r") as file:
            return np.asarray(file[name], dtype=float)
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, MemoryError):
        raise damaged(f"{name} cannot be read from its data file {path.name}") from None
