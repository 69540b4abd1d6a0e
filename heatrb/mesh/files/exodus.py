"""Reader for Exodus II files, through netCDF4.

meshio would drop the side sets and the blocks' names, and refuse common element types such as TET4.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files import shapes
from heatrb.mesh.files.raw import Block, RawMesh, damaged, listing, unsupported
from heatrb.mesh.files.text import unpadded
from heatrb.mesh.simplices import occurrences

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
# Exodus's own library goes by the first three letters of a type's name.
_SHAPES = {
    **dict.fromkeys(("SPH", "CIR", "NOD"), shapes.POINT),
    **dict.fromkeys(("BAR", "BEA", "EDG", "ROD", "TRU"), shapes.LINE),
    "TRI": shapes.TRIANGLE,
    "QUA": shapes.QUAD,
    "SHE": shapes.QUAD,
    "TET": shapes.TETRAHEDRON,
    "PYR": shapes.PYRAMID,
    "WED": shapes.WEDGE,
    "HEX": shapes.HEXAHEDRON,
}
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


class _Elements(NamedTuple):
    """An element block, with the name of its type in capitals."""

    block: Block
    kind: str

    def sides(self, shell_kinds: tuple[str, ...]) -> tuple[tuple[int, ...], ...]:
        """The corners of each side. The first two sides of a shell are its broad faces."""
        shape = self.block.shape
        if shape.dimension == 0:
            return ((0,),)
        if shape.dimension == 1:
            return ((0,), (1,)) if self.kind.startswith(("TRU", "EDG")) else ((0, 1),) * 2
        is_shell = self.kind.startswith(shell_kinds) or "SHELL" in self.kind
        broad = [tuple(range(shape.corners))] * 2 if is_shell and shape.dimension == 2 else []
        return (*broad, *_SIDES[shape])


class _SideSet(NamedTuple):
    """Pairs of an element and its side, both from 0. Elements count through all blocks."""

    number: int
    name: str
    elements: Ints
    sides: Ints

    def corners(self, blocks: list[_Elements], shell_kinds: tuple[str, ...]) -> Iterator[Ints]:
        """Tables of the sides' corners."""
        first = 0
        for each in blocks:
            nodes, table = each.block.nodes, each.sides(shell_kinds)
            inside = (first <= self.elements) & (self.elements < first + len(nodes))
            for side in np.unique(self.sides[inside]).tolist():
                if not 0 <= side < len(table):
                    raise damaged(f"a side set has the side {side + 1} of a {each.kind:.40}")
                yield nodes[self.elements[inside & (self.sides == side)] - first][:, table[side]]
            first += len(nodes)
        if not ((self.elements >= 0) & (self.elements < first)).all():
            raise damaged(f"a side set has an element beyond the {first} that are defined")


def _read(file: Any) -> RawMesh:
    raw, in_space = RawMesh(_points(file), []), len(file.dimensions["num_dim"]) == 3
    side_sets, blocks, empty = list[_SideSet](), list[_Elements](), list[str]()
    for index, number, name in _entities(file, "ss"):
        if len(elements := _numbers(file, f"elem_ss{index}")):
            side_sets.append(_SideSet(number, name, elements, _numbers(file, f"side_ss{index}")))
        else:
            empty.append(name or f"side set {number}")
    named = []
    for index, number, name in _entities(file, "eb"):
        if len(nodes := _numbers(file, f"connect{index}")):
            blocks.append(_elements(file[f"connect{index}"].elem_type.upper(), nodes, in_space))
            named.append((number, name))
            if "SHELL" in blocks[-1].kind and f"attrib{index}" in file.variables:
                first = np.asarray(file[f"attrib{index}"][:], dtype=float)[:, 0]
                raw.thicknesses[number] = 0.0 if np.ptp(first) else float(first[0])
        else:
            empty.append(name or f"block {number}")
    dimension = max((each.block.shape.dimension for each in blocks), default=0)
    for (block, _), (number, name) in zip(blocks, named, strict=True):
        # Blocks and side sets are numbered apart, but both may become boundaries.
        if block.shape.dimension == dimension - 1 and any(k.number == number for k in side_sets):
            name = name or f"block {number}"
            raw.blocks.append(Block(block.shape, block.nodes, (name,)))
            raw.notes.append(f"The number {number} means the side set, and not the block '{name}'.")
        else:
            _add(raw, Block(block.shape, block.nodes, (number,)), name)
    _add_side_sets(raw, side_sets, blocks, dimension, in_space)
    for index, number, name in _entities(file, "ns"):
        if len(nodes := _numbers(file, f"node_ns{index}")):
            raw.add_nodes(name or f"nodes {number}", nodes)
        else:
            empty.append(name or f"nodes {number}")
    raw.note_left_out(empty, "nothing")
    return raw


def _add_side_sets(
    raw: RawMesh, side_sets: list[_SideSet], blocks: list[_Elements], dimension: int, in_space: bool
) -> None:
    """Add the sides that are facets as boundaries, and note the others."""
    shell_kinds: tuple[str, ...] = ("SHE", "TRI") if in_space else ("SHE",)
    if in_space and dimension == 2 and _has_plane_numbering(side_sets, blocks):
        shell_kinds = ("SHE",)
        raw.notes.append(
            "The triangles' sides 1 to 3 were taken for their edges, as libMesh writes them, since "
            "that puts them on the outline. Exodus's own library would take 1 and 2 for faces."
        )
    dropped = set()
    for each in side_sets:
        for nodes in each.corners(blocks, shell_kinds):
            if (
                shape := shapes.FACE_SHAPES.get(nodes.shape[1])
            ) and shape.dimension == dimension - 1:
                _add(raw, Block(shape, nodes, (each.number,)), each.name)
            else:
                dropped.add(each.name or str(each.number))
    if dropped:
        what = "broad faces or ends, not edges" if dimension == 2 else "edges or ends, not faces"
        raw.notes.append(f"Sides of {listing(dropped)} are {what}, and were left out.")


def _has_plane_numbering(side_sets: list[_SideSet], blocks: list[_Elements]) -> bool:
    """Whether triangles in space have their sides numbered as in the plane.

    It is so if none has a side past 3, and that puts more of the sides, and most, on the outline.
    """
    try:
        readings = [
            [nodes for each in side_sets for nodes in each.corners(blocks, kinds)]
            for kinds in (("SHE",), ("SHE", "TRI"))
        ]
    except InputError:
        return False
    flat = [each.block for each in blocks if each.block.shape.dimension == 2]
    edges = np.vstack([block.nodes[:, face] for block in flat for face in block.shape.faces])
    plane, spatial = (
        sum(
            np.count_nonzero(occurrences(nodes, edges) == 1) for nodes in own if nodes.shape[1] == 2
        )
        for own in readings
    )
    return bool(plane > max(spatial, sum(map(len, readings[0])) / 2))


def _numbers(file: Any, variable: str) -> Ints:
    """A table of numbers, counted from 0. A variable that would be empty is absent."""
    values = file[variable][:] if variable in file.variables else []
    return np.asarray(values, dtype=np.int64) - 1


def _points(file: Any) -> Floats:
    """The coordinates, which are either one variable for all axes or one for each."""
    if "coord" in file.variables:
        return np.column_stack(list(file["coord"][:])).astype(float)
    points = np.zeros((len(file.dimensions["num_nodes"]), 3))
    for axis, name in enumerate(("coordx", "coordy", "coordz")):
        if name in file.variables:
            points[:, axis] = file[name][:]
    return points


def _elements(kind: str, nodes: Ints, in_space: bool) -> _Elements:
    if (shape := _SHAPES.get(kind[:3])) is None:
        raise unsupported(f"the Exodus element type {kind:.40}", _REMEDY)
    if kind.startswith("SHE") and nodes.shape[1] in (2, 3, 6, 7):  # only the nodes tell its shape
        is_line = nodes.shape[1] == 2 or (nodes.shape[1] == 3 and not in_space)
        shape = shapes.LINE if is_line else shapes.TRIANGLE
    if nodes.shape[1] < shape.corners:
        raise unsupported(
            f"the Exodus element type {kind:.40} with {nodes.shape[1]} nodes", _REMEDY
        )
    return _Elements(Block(shape, nodes), kind)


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
