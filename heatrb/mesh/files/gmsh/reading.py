"""Reader for Gmsh files. meshio loses overlapping groups, and fails on SaveAll."""

import re
from pathlib import Path

from heatrb.common.errors import InputError
from heatrb.mesh.files.gmsh import format2, format4
from heatrb.mesh.files.gmsh.sections import SectionStream, split_sections
from heatrb.mesh.files.raw import RawMesh, damaged
from heatrb.mesh.files.text import decode

_FORMAT = re.compile(rb"\s*([\d.]+)\s+([01])\s+([48])\s*(.*)", re.DOTALL)
_NAME = re.compile(r'^[ \t]*(\d)[ \t]+-?(\d{1,18})[ \t]+"(.+)"', re.MULTILINE)


def read(data: bytes, path: Path) -> RawMesh:
    sections = split_sections(data)
    header = _FORMAT.match(sections.get("MeshFormat", b""))
    if header is None:
        raise damaged("$MeshFormat does not give a version, a file type and a data size")
    version = header[1].decode()
    if version != "4.1" and not version.startswith("2"):
        raise InputError(
            f"Gmsh format {version} is not supported. Save with Mesh.MshFileVersion = 4.1."
        )
    if "PartitionedEntities" in sections:
        raise InputError("the mesh is partitioned. Save it from Gmsh without partitions.")
    if "ParametricNodes" in sections:
        raise InputError("the nodes are parametric. Save with Mesh.SaveParametric = 0.")
    if missing := [name for name in ("Nodes", "Elements") if name not in sections]:
        raise InputError(
            f"there is no ${missing[0]} section: the file is cut off, or was saved before "
            "meshing. Mesh the geometry (gmsh -2 or -3) and save it again."
        )

    # A binary file shows its byte order by the integer 1.
    byte_order = None if header[2] == b"0" else "<" if header[4].startswith(b"\1") else ">"
    streams: dict[str, SectionStream] = {
        name: SectionStream(name, sections[name], byte_order, int(header[3]))
        for name in ("Entities", "Nodes", "Elements")
        if name in sections
    }
    raw = format4.read(streams) if version == "4.1" else format2.read(streams)
    for dimension, number, name in _NAME.findall(decode(sections.get("PhysicalNames", b""))):
        if name.strip():
            raw.names[int(dimension), int(number)] = name.strip()
    if raw.names and raw.blocks and not any(block.groups for block in raw.blocks):
        raise InputError(
            "physical groups are named, but no element is in one. Gmsh's SaveAll does this in "
            "format 2.2. Save with Mesh.SaveAll = 0 ('Save all elements' off), or in format 4.1."
        )
    return raw
