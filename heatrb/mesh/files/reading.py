"""From a path to a mesh. A file's content says what format it is in, not its extension."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from heatrb.common.errors import InputError
from heatrb.mesh.files import medit, nastran, xdmf
from heatrb.mesh.files.abaqus import reading as abaqus
from heatrb.mesh.files.assembly import assemble
from heatrb.mesh.files.gmsh import reading as gmsh
from heatrb.mesh.files.raw import RawMesh
from heatrb.mesh.files.text import load, printable
from heatrb.mesh.files.vtk import reading as vtk
from heatrb.mesh.mesh import Mesh

Reader: TypeAlias = Callable[[bytes, Path], RawMesh]

_HEAD = 1 << 20  # bytes searched for a signature; solver decks may open with long comments
_READERS: dict[bytes, Reader] = {
    rb"^[ \t]*\$MeshFormat": gmsh.read,
    rb"\A\s*# vtk DataFile": vtk.read_legacy,
    rb"<VTKFile": vtk.read_xml,
    rb"<Xdmf": xdmf.read,
    rb"^[ \t]*MeshVersionFormatted": medit.read_text,
    rb"\A(\x01\0\0\0[\x01-\x04]\0\0\0|\0\0\0\x01\0\0\0[\x01-\x04])": medit.read_binary,
    rb"^[ \t]*\*(node|element|heading|part|include)\b": abaqus.read,
    rb"^[ \t]*(BEGIN +BULK|GRID\*?[ \t,]+\d)": nastran.read,
}
_OTHER_FORMATS = {
    rb"\AMFEM ": "an MFEM mesh",
    rb"\A\s*\(\d+ ": "an Ansys Fluent mesh (meshio writes these to .msh unless told 'gmsh')",
    rb"\A\$NOD\b": "in Gmsh's format 1",
    rb"\A\x89HDF": "an HDF5 file (of an XDMF mesh, give the .xdmf file)",
    rb"\ACDF": "a NetCDF or Exodus file",
    rb"\A(\x1f\x8b|PK\x03\x04)": "a compressed archive, to be unpacked first",
    rb"\Aversion https://git-lfs": "a Git LFS pointer ('git lfs pull' fetches the mesh)",
    rb"\A\s*<(!DOCTYPE )?html": "a web page",
    rb"\A(ISO-10303|solid\b)": "a STEP or STL geometry, to be meshed first",
    rb"^(SetFactory|Point|Rectangle|Box) *\(": "a Gmsh geometry, to be meshed first",
}


def read_mesh(path: Path, *, merge: bool = False) -> Mesh:
    """Read a Gmsh, VTK, VTU, XDMF, Medit, Abaqus or Nastran file as triangles or tetrahedra.

    With `merge`, nodes at the same place become one. Whatever was changed or noticed on the way
    is in the mesh's `notes`. A file that cannot be read right raises `InputError`.
    """
    try:
        data = load(path)
        return assemble(_reader_for(data)(data, path), merge=merge)
    except InputError as error:
        raise InputError(printable(f"{path}: {error}")) from None


def _reader_for(data: bytes) -> Reader:
    if not data.strip():
        raise InputError("the file is empty. Export or copy the mesh again.")
    head = data[:_HEAD].replace(b"\r", b"\n")
    for signature, reader in _READERS.items():
        if re.search(signature, head, re.IGNORECASE | re.MULTILINE):
            return reader
    what = "of no known mesh format, or cut off"
    for signature, name in _OTHER_FORMATS.items():
        if re.search(signature, head, re.IGNORECASE | re.MULTILINE):
            what = name
    raise InputError(
        f"the file is {what}. Save the mesh in one of these formats: "
        "Gmsh 2.2 or 4.1, VTK, VTU, XDMF, Medit, Abaqus, Nastran."
    )
