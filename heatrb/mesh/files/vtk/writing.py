"""Writer for VTU files: a mesh and values at its points. meshio would not escape the names."""

import base64
from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.files import writing
from heatrb.mesh.files.text import printable
from heatrb.mesh.mesh import Mesh

_CELL_TYPES = np.array([0, 1, 3, 5, 10])  # by corners: VTK's vertex, line, triangle, tetrahedron
_DTYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}


def write_vtu(path: Path, mesh: Mesh, point_data: Mapping[str, Floats]) -> None:
    data = vtu_bytes(mesh, point_data)
    with writing(path):
        path.write_bytes(data)


def vtu_bytes(mesh: Mesh, point_data: Mapping[str, Floats]) -> bytes:
    """A file for ParaView. Each array has a value, or a row of values, for each point."""
    parts = mesh.cells, mesh.sheets
    corners = np.concatenate([np.full(len(each), each.shape[1]) for each in parts])
    root = Element(
        "VTKFile",
        type="UnstructuredGrid",
        version="1.0",
        byte_order="LittleEndian",
        header_type="UInt64",
    )
    grid = SubElement(root, "UnstructuredGrid")
    piece = SubElement(
        grid, "Piece", NumberOfPoints=str(len(mesh.points)), NumberOfCells=str(len(corners))
    )
    points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension)))
    _add_array(SubElement(piece, "Points"), "Points", "Float64", points)
    cells = SubElement(piece, "Cells")
    _add_array(cells, "connectivity", "Int64", np.append(*parts))
    _add_array(cells, "offsets", "Int64", corners.cumsum())
    _add_array(cells, "types", "UInt8", _CELL_TYPES[corners])
    fields = SubElement(piece, "PointData")
    for name, values in point_data.items():
        if len(values) != len(mesh.points):
            raise ValueError(f"'{name}' has {len(values)} values for {len(mesh.points)} points")
        _add_array(fields, name, "Float64", values)
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def _add_array(parent: Element, name: str, kind: str, values: Floats | Ints) -> None:
    array = SubElement(parent, "DataArray", type=kind, Name=printable(name), format="binary")
    if values.ndim == 2:
        array.set("NumberOfComponents", str(values.shape[1]))
    data = values.astype(_DTYPES[kind]).tobytes()
    array.text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
