"""Legacy VTK and VTU files, parsed by meshio. Groups come from cell data."""

import math
import re
from pathlib import Path

from heatrb.common.errors import InputError
from heatrb.mesh.files.raw import RawMesh, damaged
from heatrb.mesh.files.text import xml_as_utf8
from heatrb.mesh.files.through_meshio import TO_GRID, convert, parse

_MOST_GRID_POINTS = 20_000_000


def read_legacy(data: bytes, path: Path) -> RawMesh:
    if re.search(rb"DATASET\s+POLYDATA", data[:1000], re.IGNORECASE):
        raise InputError(f"the file holds POLYDATA, not an unstructured grid. {TO_GRID}")
    counts = dict(re.findall(rb"[\r\n](POINTS|CELLS|CELL_TYPES) +(\d{1,30})", data))
    for keyword, count in counts.items():
        if int(count) > len(data):
            raise damaged(f"it announces {int(count)} {keyword.decode()}, more than it can hold")
    grid = re.search(rb"\nDIMENSIONS +(\d{1,30}) +(\d{1,30}) +(\d{1,30})", data[:1000])
    if grid and math.prod(map(int, grid.groups())) > _MOST_GRID_POINTS:
        raise InputError(f"the grid has over {_MOST_GRID_POINTS:,} points. Save a coarser one.")
    if re.search(rb"\bASCII\b", data[:400], re.IGNORECASE):
        data = data.decode(errors="replace").replace("\r\n", "\n").replace("\r", "\n").encode()
    # Gmsh ends binary files without the line end that meshio insists on.
    mesh = parse("vtk", data.lstrip() + b"\n", "mesh.vtk")
    found = sum(map(len, mesh.cells))
    if found != (announced := int(counts.get(b"CELL_TYPES", found))):
        raise damaged(f"it announces {announced} cells and holds {found}")
    raw = convert(mesh)
    # The format has no end mark, and meshio passes over an unfinished heading.
    if not mesh.cell_data and re.search(rb"\nCELL_DATA.*\s*[A-Z_]*\Z|\n[A-Z_]+\Z", data[-100:]):
        raw.notes.append("The file ends at a heading: check that it is not cut off.")
    return raw


def read_xml(data: bytes, path: Path) -> RawMesh:
    kind = re.search(rb"<VTKFile[^>]*\stype=[\"'](\w+)", data)
    if kind and kind[1] != b"UnstructuredGrid":
        raise InputError(f"the file holds {kind[1].decode()}, not an UnstructuredGrid. {TO_GRID}")
    mesh = parse("vtu", xml_as_utf8(data), "mesh.vtu")
    announced = sum(map(int, re.findall(rb"NumberOfCells=[\"'] *(\d{1,30})", data)))
    if (found := sum(map(len, mesh.cells))) != announced:
        raise InputError(
            f"only {found} of {announced} cells could be read: the file is in several pieces, "
            f"or damaged. {TO_GRID}"
        )
    return convert(mesh)
