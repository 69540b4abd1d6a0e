"""A file that cannot be read right gets a message with its name and the cause, and no other."""

import re
from pathlib import Path

import pytest
from mesh.samples import (
    ABAQUS,
    GMSH_2,
    GMSH_4,
    MEDIT,
    NASTRAN,
    SQUARES,
    VTK,
    XDMF,
    Read,
    measures,
)

from heatrb.common.errors import InputError
from heatrb.mesh.files import read_mesh

HUGE = "999999999999"
REFUSALS = {
    "is empty": " \n",
    "no known mesh format": bytes(range(256)),
    "an MFEM mesh": "MFEM mesh v1.0\n",
    "Ansys Fluent": '(1 "meshio 5.3.5")\n(2 3)\n',
    "a Gmsh geometry": "Point(1) = {0, 0, 0};\n",
    "format 4 is not supported": GMSH_4.replace("4.1 0 8", "4 0 8"),
    "SaveAll": re.sub(r"(?m)^(\d \d 2) \d", r"\1 0", GMSH_2),
    "add a Physical Surface": MEDIT.replace("Triangles 2\n1 2 3 1\n1 3 4 2\n", ""),
    "curved or tilted": GMSH_2.replace("30 1 1 0", "30 1 1 0.1"),
    "(0.333333, 0.333333) is degenerate": GMSH_2.replace("40 0 1 0", "40 0 1e-15 0"),
    "not a finite number": GMSH_2.replace("40 0 1 0", "40 0 nan 0"),
    "'0,5' in place of a number": GMSH_2.replace("40 0 1 0", "40 0 0,5 0"),
    "node 40 is used but not defined": GMSH_2.replace("40 0 1 0", "41 0 1 0"),
    "node 30 is defined twice": GMSH_2.replace("40 0 1 0", "30 0 1 0"),
    "one group's name and another's number": GMSH_2.replace("béton armé", "2"),
    "$Nodes holds less": GMSH_2.replace("$Nodes\n4", f"$Nodes\n{HUGE}"),
    "$Elements holds less": GMSH_4.replace("5 5 1 5", f"{HUGE} 5 1 5"),
    "Vertices is not as long": MEDIT.replace("Vertices 4", f"Vertices {HUGE}"),
    "a point beyond the 4": MEDIT.replace("1 3 4 2", "1 3 5 2"),
    "more than it can hold": VTK.replace("POINTS 4", f"POINTS {HUGE}"),
    "announces 3 cells and holds 2": VTK[: VTK.index("3 5 5") + 3],
    "POLYDATA": VTK.replace("UNSTRUCTURED_GRID", "POLYDATA"),
    "not well-formed XML": '<VTKFile type="UnstructuredGrid">',
    "a.h5 is missing": XDMF.replace("<DataItem>1 2", '<DataItem Format="HDF">a.h5:/tags'),
    "coordinate system 3": NASTRAN.replace("GRID,20,,", "GRID,20,3,"),
    "CTRIA3 3 has a missing": NASTRAN.replace("10,30,40", "10,30"),
    "type U1 is not supported": ABAQUS.replace("DC2D3", "U1"),
    "face S4 of triangles": ABAQUS.replace(", S1", ", S4"),
    "*NGEN is not supported": ABAQUS.replace("*End Part", "*Ngen\n10, 20\n*End Part"),
    "includes itself": "*Include, input=PART.MSH\n",
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_the_message_names_the_cause(
    read: Read, cause: str, capfd: pytest.CaptureFixture[str]
) -> None:
    with pytest.raises(InputError, match=rf"PART\.MSH: .*{re.escape(cause)}"):
        read(REFUSALS[cause])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["", "missing.msh"], ids=["folder", "missing"])
def test_a_path_that_is_no_file(tmp_path: Path, name: str) -> None:
    with pytest.raises(InputError, match="cannot read the file"):
        read_mesh(tmp_path / name)


@pytest.mark.parametrize("name", [name for name in SQUARES if name != "vtk"])
def test_a_cut_off_file_never_passes_for_a_whole_one(read: Read, name: str) -> None:
    text, expected = SQUARES[name]
    for length in range(0, len(text), 2):
        try:
            mesh = read(text[:length])
        except InputError:
            continue
        assert measures(mesh) == expected or mesh.notes, text[:length]
