"""Reader for VTU files: unstructured grids in VTK's XML format, in one piece or several."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files.raw import RawMesh, damaged
from heatrb.mesh.files.text import as_integers, parse_xml
from heatrb.mesh.files.vtk.cells import POLYHEDRON, TO_GRID, Grid, as_raw, face_stream
from heatrb.mesh.files.vtk.xml_arrays import Arrays, is_numeric

_APPENDED = re.compile(rb"<AppendedData([^>]{0,200})>\s*_")


def read(data: bytes, path: Path) -> RawMesh:
    appended, is_raw = b"", False
    if found := _APPENDED.search(data):  # what follows may be raw bytes, which are not XML
        appended, is_raw = data[found.end() :], b"raw" in found[1]
        data = data[: found.start()] + b"</VTKFile>"
    root = parse_xml(data)
    if (kind := root.get("type")) != "UnstructuredGrid":
        raise InputError(f"the file holds {kind!s:.40}, not an UnstructuredGrid. {TO_GRID}")
    arrays = Arrays(root, appended, is_raw=is_raw)
    pieces = [each for each in root.iter("Piece") if each.get("NumberOfCells", "").strip() != "0"]
    raw = RawMesh(np.empty((0, 3)), [], is_partitioned=len(pieces) > 1)
    for piece in (as_raw(_grid(each, arrays)) for each in pieces):
        raw.blocks += [replace(b, nodes=b.nodes + len(raw.points)) for b in piece.blocks]
        raw.points = np.vstack([raw.points, piece.points])
        raw.notes += piece.notes
    return raw


def _grid(piece: Element, arrays: Arrays) -> Grid:
    """The grid of one <Piece>, checked against the counts that it announces."""
    listed = {each.get("Name"): each for each in piece.iterfind("Cells/DataArray")}

    def integers(name: str) -> Ints:
        if name not in listed:
            raise damaged(f"its cells have no array '{name}'")
        return as_integers(arrays(listed[name]), f"the array '{name}'")

    if (coordinates := piece.find("Points/DataArray")) is None:
        raise damaged("it has no points")
    values, width = arrays(coordinates), 2 if coordinates.get("NumberOfComponents") == "2" else 3
    kinds = integers("types")
    for name, found in (("Points", len(values) / width), ("Cells", len(kinds))):
        announced = piece.get(f"NumberOf{name}", "").strip()
        if announced != f"{found:.15g}" or found % 1:
            raise damaged(f"it announces {announced:.20} {name.lower()} and holds {found:.15g}")
    grid = Grid(
        np.pad(values.reshape(-1, width).astype(float), ((0, 0), (0, 3 - width))),
        kinds,
        np.append(0, integers("offsets")),
        integers("connectivity"),
        {a.get("Name", ""): arrays(a) for a in piece.iterfind("CellData/*") if is_numeric(a)},
    )
    if not (polyhedra := np.flatnonzero(kinds == POLYHEDRON).tolist()):
        return grid
    if "faces" in listed:  # before VTK 9.4: one stream, with an end for each polyhedron
        ends = integers("faceoffsets")
        faces = list(map(face_stream, _cut(integers("faces"), ends[ends > 0])))
    else:
        pool = _cut(integers("face_connectivity"), integers("face_offsets"))
        numbers = integers("polyhedron_to_faces")
        if not np.all((numbers >= 0) & (numbers < len(pool))):
            raise damaged("a polyhedron uses a face that is not defined")
        cuts = _cut(numbers, integers("polyhedron_offsets"))
        faces = [[pool[k] for k in own] for own in cuts if len(own)]
    grid.faces = dict(zip(polyhedra, faces, strict=False))  # one without faces is refused later
    return grid


def _cut(values: Ints, ends: Ints) -> list[Ints]:
    return [values[start:end] for start, end in pairwise([0, *ends.tolist()])]
