"""Reader for I-DEAS universal files, as Salome and Gmsh write them.

A file is a list of numbered datasets, each between two lines of -1.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.mesh.files import shapes
from heatrb.mesh.files.cautions import AXISYMMETRIC, about_unit
from heatrb.mesh.files.raw import Block, Labels, RawMesh, damaged, unsupported
from heatrb.mesh.files.text import as_integers, decode, floats

_DELIMITER = re.compile(r"^ {0,4}-1[ \t]*$", re.MULTILINE)
_NUMBERS = re.compile(r"^ *[0-9]+ *\n *[0-9]+ +[0-9]", re.MULTILINE)
# The heading of a binary function: its lines of text, and then its bytes.
_BINARY = re.compile(
    rb"^ {0,4}-1[ \t\r]*\n *58b +\d+ +\d+ +(\d{1,3}) +(\d{1,12}).*\n", re.MULTILINE
)
_NODES, _ELEMENTS, _UNITS = (2411, 781), 2412, 164
# The datasets of groups, with the number of fields for each member.
_GROUPS = dict.fromkeys((2467, 2477, 2452, 2435), 4) | dict.fromkeys((2417, 2429, 2430, 2432), 2)
_OLD_DATASETS = (15, 71, 780, 752)  # nodes, elements and groups in other layouts
_NODE, _ELEMENT = 7, 8  # the kinds of a group's members
_BEAMS = (11, 21, 22, 23, 24, 25, 31, 32)  # these have a record of their own before their nodes
_LUMPED = range(121, 163)  # rigid links, springs, dampers, gaps and masses

# Where the corners stand among the nodes, by their number. Mid-side nodes come between them.
_LINES = {2: [0, 1], 3: [0, 2]}
_TRIANGLES = {3: [0, 1, 2], 6: [0, 2, 4], 9: [0, 3, 6]}
_QUADS = {4: [0, 1, 2, 3], 8: [0, 2, 4, 6], 12: [0, 3, 6, 9]}
_SOLIDS = {
    shapes.TETRAHEDRON: {4: [0, 1, 2, 3], 10: [0, 2, 4, 9]},
    shapes.PYRAMID: {5: [0, 1, 2, 3, 4], 13: [0, 2, 4, 6, 12]},
    shapes.WEDGE: {6: list(range(6)), 15: [0, 2, 4, 9, 11, 13]},
    shapes.HEXAHEDRON: {8: list(range(8)), 20: [0, 2, 4, 6, 12, 14, 16, 18]},
}
_REMEDY = "Export the mesh again from Salome or Gmsh, as MED or UNV."


def read(data: bytes, path: Path) -> RawMesh:
    datasets = list(_datasets(decode(_without_binary_results(data))))
    for number, _ in datasets:
        if number in _OLD_DATASETS:
            raise unsupported(f"the old UNV dataset {number}", _REMEDY)

    def joined(*numbers: int) -> str:
        return "".join(body for number, body in datasets if number in numbers)

    table = floats(joined(*_NODES), "the dataset of nodes")
    if len(table) % 7:
        raise damaged("the dataset of nodes ends within a node")
    table = table.reshape(-1, 7)
    numbering = Labels(as_integers(table[:, 0], "a node's number"), "node")
    raw = RawMesh(table[:, 4:], [])
    values = as_integers(floats(joined(_ELEMENTS), "the dataset of elements"), "an element")
    elements = [
        (Block(shape, numbering.positions(nodes)), labels)
        for shape, labels, nodes in _elements(values, raw)
    ]
    raw.blocks += [block for block, _ in elements]
    raw.notes += [about_unit(size) for size in _units_of_length(joined(_UNITS))]
    empty = []
    for number, body in datasets:
        for name, members in _groups(body, _GROUPS[number]) if number in _GROUPS else ():
            kinds, labels = members[:, 0], members[:, 1]
            before = len(raw.blocks)
            if has_nodes := (kinds == _NODE).any():
                raw.add_nodes(name, numbering.positions(labels[kinds == _NODE]))
            for block, own in elements:
                if (inside := np.isin(own, labels[kinds == _ELEMENT])).any():
                    raw.blocks.append(Block(block.shape, block.nodes[inside], (name,)))
            empty += [] if has_nodes or len(raw.blocks) > before else [name]
    raw.note_left_out(empty, "no nodes or cells")
    return raw


def _without_binary_results(data: bytes) -> bytes:
    """The file without the bytes of its datasets 58b, which may spell anything."""
    kept, position = [], 0
    while b"58b" in data and (heading := _BINARY.search(data, position)):
        end = heading.end()
        for _ in range(int(heading[1])):
            end = data.find(b"\n", end) + 1 or len(data)
        kept.append(data[position : heading.end()])
        position = end + int(heading[2])
    return b"".join([*kept, data[position:]])


def _units_of_length(body: str) -> list[float]:
    """The unit in metres, if there is one. The second record starts with the units in a metre."""
    factor = re.match(r".*\n *([0-9.]+(?:[DE][-+]?[0-9]{1,2})?)", body, re.IGNORECASE)
    size = floats(factor[1], "the dataset of units")[0] if factor else 0
    return [1 / size] if size > 0 else []


def _datasets(text: str) -> Iterator[tuple[int, str]]:
    parts = _DELIMITER.split(text)
    # Remarks may stand between datasets. Lines of numbers there have lost their delimiters.
    if len(parts) % 2 == 0 or any(map(_NUMBERS.search, parts[::2])):
        raise damaged("a dataset is not between two lines of -1")
    for part in parts[1::2]:
        heading, _, body = part.lstrip("\n").partition("\n")
        if not (number := re.match(r" *([0-9]{1,6})b?(\s|$)", heading)):
            raise damaged("a dataset does not begin with its number")
        yield int(number[1]), body


def _elements(values: Ints, raw: RawMesh) -> Iterator[tuple[shapes.Shape, Ints, Ints]]:
    """Each kind's shape, labels and nodes. An element has six numbers, and then its nodes."""
    listed, position, starts = values.tolist(), 0, defaultdict(list)
    while position + 6 <= len(listed) and (count := listed[position + 5]) > 0:
        kind = listed[position + 1]
        starts[kind, count].append(position)
        position += _header_length(kind) + count
    if position != len(listed):
        raise damaged("the dataset of elements ends within an element")
    for (kind, count), positions in starts.items():
        if kind in _LUMPED:
            raw.notes.append("Springs, masses and rigid links were left out.")
            continue
        if 81 <= kind <= 85:
            raw.cautions.append(AXISYMMETRIC)
        shape, corners = _shape(kind, count)
        order = np.array([*corners, *(k for k in range(count) if k not in corners)])
        first = np.array(positions)
        yield shape, values[first], values[first[:, None] + _header_length(kind) + order]


def _header_length(kind: int) -> int:
    return 9 if kind in _BEAMS else 6


def _shape(kind: int, count: int) -> tuple[shapes.Shape, list[int]]:
    """An element type's shape, and the places of its corners among its `count` nodes."""
    choices = _SOLIDS if kind in (*range(101, 119), 312) else {}
    if kind in _BEAMS:
        choices = {shapes.LINE: _LINES}
    elif 41 <= kind <= 96:
        choices = {shapes.TRIANGLE: _TRIANGLES, shapes.QUAD: _QUADS}
    for shape, corners in choices.items():
        if count in corners:
            return shape, corners[count]
    raise unsupported(f"the UNV element type {kind} with {count} nodes", _REMEDY)


def _groups(body: str, width: int) -> Iterator[tuple[str, Ints]]:
    """Each group's name and members. Its first line ends with their number."""
    lines, position = body.rstrip().split("\n") if body.strip() else [], 0
    while position < len(lines):
        if not lines[position].strip():  # Fortran writes an empty record for an empty group
            position += 1
            continue
        heading = as_integers(floats(lines[position], "a group's heading"), "a group's heading")
        if len(heading) < 2 or heading[-1] < 0 or position + 1 >= len(lines):
            raise damaged("a group has no heading")
        name, count = lines[position + 1].strip() or str(heading[0]), int(heading[-1])
        first, position = position + 2, position + 2 + -(-count * width // 8)
        members = as_integers(
            floats(" ".join(lines[first:position]), f"the group {name}"), "a group"
        )
        if len(members) != count * width:
            raise damaged(f"the group '{name}' is not as long as its heading says")
        yield name, members.reshape(count, width)
