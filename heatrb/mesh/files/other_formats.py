"""Files that heatrb recognises but does not read, each with the way to a mesh that it does."""

import re
from collections.abc import Collection

from heatrb.common.errors import InputError

_CHOICE = (
    "Save the mesh in one of these formats: Gmsh 2.2 or 4.1, VTK, VTU, XDMF, MED, UNV, Medit, "
    "Abaqus, Nastran, Exodus."
)
_BY_GMSH = "Open it in Gmsh, and save it as .msh."
_BY_MESHIO = "Convert it with `meshio convert FILE mesh.vtu`."
_BY_PARAVIEW = "Open it in ParaView, apply Merge Blocks, and save it as .vtu."
_MESH_IT = "It holds no mesh of the volume. Open it in Gmsh or Salome, mesh it, and save the mesh."
_CGNS = "a CGNS file", _BY_GMSH
_LS_DYNA = rb"^\*(KEYWORD\b|ELEMENT_(SHELL|SOLID|BEAM|TSHELL))"
_COMSOL = rb"Created by COMSOL|# number of tags|dmodel\.xml|\A[\s\S]{8,40}m\0{3}e\0{3}s\0{3}h\0{3}"

# signature: (what the file is, and the way out)
_FORMATS = {
    _LS_DYNA: ("an LS-DYNA keyword file", "Export it from LS-PrePost as Nastran or Abaqus."),
    rb"\A.{4}ADF Database": _CGNS,
    _COMSOL: ("a COMSOL file", "In COMSOL, export the mesh as a NASTRAN file."),
    rb"^[ \t]*(/PREP7|NBLOCK *,|/COM, *ANSYS)": (
        "an Ansys archive (.cdb)",
        "In Ansys Mechanical, export the mesh as a Nastran or Abaqus input file.",
    ),
    rb"\A\s*\(\d+ ": (
        "an Ansys Fluent mesh (meshio writes these to .msh unless told 'gmsh')",
        "Export it as a Nastran, Abaqus or UNV file.",
    ),
    rb"\AMFEM ": ("an MFEM mesh", "Save it as VTK, with MFEM's mesh explorer or Mesh::PrintVTK."),
    rb"\A\$NOD\b": ("in Gmsh's format 1", "Save it with Mesh.MshFileVersion = 4.1."),
    rb"<dolfin": ("in DOLFIN's old XML format", "Write it from FEniCS as XDMF."),
    rb"^mesh3d": ("a Netgen mesh", "Export it from Netgen in Gmsh2 format."),
    rb"^NDIME *=": ("an SU2 mesh", _BY_MESHIO),
    rb"\*\* GAMBIT NEUTRAL": ("a Gambit neutral file", _BY_GMSH),
    rb"^[ \t]*VARIABLES *=": ("a Tecplot file", _BY_MESHIO),
    rb"^FoamFile": ("part of an OpenFOAM case", "Run foamToVTK, and give its .vtu file."),
    rb"\A {4}1C": ("a CalculiX result (.frd)", "Give the .inp file instead."),
    rb"\A\s*-1\s+100\s": ("a Femap neutral file", "Export it from Femap as Nastran bulk data."),
    rb"\A(\x1f\x8b|PK\x03\x04)": ("a compressed archive", "Unpack it first."),
    rb"\Aversion https://git-lfs": ("a Git LFS pointer", "Fetch the mesh with `git lfs pull`."),
    rb"\A\s*<(!DOCTYPE )?html": ("a web page", "Download the mesh itself."),
    rb"\A\s*ISO-10303": ("a STEP geometry", "To have it meshed, end its name in .step."),
    rb"\A.{72}S[ 0]{6}1\s": ("an IGES geometry", _MESH_IT),
    rb"^CASCADE Topology|\ADBRep_": ("a BREP geometry", _MESH_IT),
    rb"\A\s*solid\b": ("an STL surface", _MESH_IT),
    rb"\A(ply|OFF)\s|^v( +[-+.\de]+){3} *$": ("a PLY, OFF or OBJ surface", _MESH_IT),
    rb"^(SetFactory|Point|Rectangle|Box) *\(": ("a Gmsh geometry", "Mesh it: gmsh -2 (or -3)."),
}


def is_ls_dyna(head: bytes) -> bool:
    """Whether a file is LS-DYNA's. Its keywords begin like Abaqus's, so it is ruled out first."""
    return bool(re.search(_LS_DYNA, head, re.IGNORECASE | re.MULTILINE))


def refusal(head: bytes) -> InputError:
    """The error for a file that begins like this, and that no reader takes."""
    for signature, (what, way_out) in _FORMATS.items():
        if re.search(signature, head, re.IGNORECASE | re.MULTILINE):
            return _not_read(what, way_out)
    return InputError(f"the file is of no known mesh format. {_CHOICE}")


def hdf5_refusal(names: Collection[str]) -> InputError:
    """The error for an HDF5 file with these top-level names, which no reader takes."""
    if "CGNSLibraryVersion" in names or " hdf5version" in names:
        return _not_read(*_CGNS)
    if "VTKHDF" in names:
        return _not_read("a VTKHDF file", _BY_PARAVIEW)
    return _not_read("an HDF5 file", f"If it is an XDMF mesh's data, give the .xdmf. {_CHOICE}")


def _not_read(what: str, way_out: str) -> InputError:
    return InputError(f"the file is {what}, which heatrb does not read. {way_out}")
