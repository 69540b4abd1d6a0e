"""Reading a mesh file. Its content says what format it is in, not its extension."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import numpy as np

from heatrb.common.errors import InputError
from heatrb.mesh.files import cad, exodus, med, medit, nastran, other_formats, unv, xdmf
from heatrb.mesh.files.abaqus import reading as abaqus
from heatrb.mesh.files.assembly import Shells, assemble
from heatrb.mesh.files.facet_file import add_facets
from heatrb.mesh.files.gmsh import reading as gmsh
from heatrb.mesh.files.raw import RawMesh, damaged
from heatrb.mesh.files.text import load, printable
from heatrb.mesh.files.vtk import legacy, xml
from heatrb.mesh.mesh import Mesh

Reader: TypeAlias = Callable[[bytes, Path], RawMesh]

_HEAD = 1 << 20  # bytes searched for a signature; solver decks may open with long comments


def _read_hdf5(data: bytes, path: Path) -> RawMesh:
    """Read one of the formats that are kept in HDF5. The top-level names tell them apart."""
    import h5py  # slow to import, and most formats do without it

    try:
        with h5py.File(path, "r") as file:
            names = set(file)
    except (OSError, RuntimeError, KeyError):
        raise damaged("it does not open as HDF5") from None
    if "ENS_MAA" in names:
        return med.read(data, path)
    if "num_nodes" in names:
        return exodus.read(data, path)
    raise other_formats.hdf5_refusal(names)


_READERS: dict[bytes, Reader] = {
    rb"\A\x89HDF": _read_hdf5,
    rb"\ACDF[\x01\x02\x05]": exodus.read,
    rb"^[ \t]*\$MeshFormat": gmsh.read,
    rb"\A\s*# vtk DataFile": legacy.read,
    rb"<VTKFile": xml.read,
    rb"<Xdmf": xdmf.read,
    rb"^[ \t]*MeshVersionFormatted": medit.read_text,
    rb"\A(\x01\0\0\0[\x01-\x04]\0\0\0|\0\0\0\x01\0\0\0[\x01-\x04])": medit.read_binary,
    rb"\A\s*-1\s+(15|18|151|164|781|2400|2411|2412|2420)\s": unv.read,
    rb"^[ \t]*\*[ \t]*(node|elem|head|part|incl)": abaqus.read,
    rb"^[ \t]*(BEGIN +BULK|GRID\*?[ \t,]+\d)": nastran.read,
    rb"^ {0,4}-1[ \t]*\n+ *(2411|781)[ \t]*$": unv.read,  # after a remark, or after results
}


def read_mesh(
    path: Path,
    *,
    merge: bool = False,
    facets: Path | None = None,
    curved: bool = False,
    shells: Shells = "none",
    size: float | None = None,
) -> Mesh:
    """Read a mesh file as triangles or tetrahedra. docs/reference/meshes.md has the formats.

    With `merge`, nodes at the same place become one. `facets` is a second file, whose tagged facets
    become boundaries. With `curved`, second-order cells keep their sides. Whatever was changed or
    noticed on the way is in the mesh's `notes` and `cautions`. A file that cannot be read right
    raises `InputError`. A geometry is meshed first, with cells of at most `size`.
    """
    with _reading(path):
        raw = _read_raw(path, size)
    if facets is not None:
        with _reading(facets):
            add_facets(raw, _read_raw(facets))
    with _reading(path):
        return assemble(raw, merge=merge, curved=curved, shells=shells)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Put the file's path before any InputError, and make the message safe to print."""
    try:
        with np.errstate(all="ignore"):  # wild coordinates are refused later, in words
            yield
    except InputError as error:
        raise InputError(printable(f"{path}: {error}")) from None


def _read_raw(path: Path, size: float | None = None) -> RawMesh:
    data = load(path)
    if not data.strip():
        raise InputError("the file is empty. Export or copy the mesh again.")
    if cad.is_geometry(path):
        return cad.mesh_geometry(data, path, size)
    head = data[:_HEAD].replace(b"\r", b"\n")
    if not other_formats.is_ls_dyna(head):
        for signature, reader in _READERS.items():
            if re.search(signature, head, re.IGNORECASE | re.MULTILINE):
                return reader(data, path)
    raise other_formats.refusal(head)
