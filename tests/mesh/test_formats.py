"""Each format gives the same mesh, however its file was saved."""

import struct
from pathlib import Path
from typing import Any

import meshio
import numpy as np
import pytest
from mesh.samples import GMSH_2, GMSH_4, NASTRAN, SQUARES, VTK, Read, measures, noted

from heatrb.common.errors import InputError
from heatrb.mesh.files import read_mesh, write_vtu

POINTS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0]], dtype=float)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("name", SQUARES)
def test_text_as_people_save_it(read: Read, name: str, line_end: str, encoding: str) -> None:
    text, expected = SQUARES[name]
    mesh = read(text.replace("\n", line_end).encode(encoding))
    assert mesh.points.shape == (4, 2)
    assert mesh.cells.shape == (2, 3)
    assert measures(mesh) == expected


@pytest.mark.parametrize("text", [GMSH_2, GMSH_4], ids=["2.2", "4.1"])
def test_a_named_group_keeps_its_number(read: Read, text: str) -> None:
    mesh = read(text)
    assert (mesh.region_numbers, mesh.boundary_numbers) == ({1: "béton armé"}, {1: "base"})
    assert mesh.notes == ()


def test_a_guessed_code_page_is_noted(read: Read) -> None:
    assert noted(read(GMSH_2.encode("cp1252")), "Windows-1252")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.msh", {"file_format": "gmsh22", "binary": True}),
        ("a.vtk", {"binary": True}),
        ("a.vtu", {"binary": True}),
        ("a.vtu", {"binary": False}),
        ("a.xdmf", {}),
        ("a.meshb", {}),
    ],
)
def test_files_written_by_meshio(tmp_path: Path, name: str, options: dict[str, Any]) -> None:
    cells = [("line", [[0, 1]]), ("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])]
    tags = {"gmsh:physical": [[1], [1], [2]], "gmsh:geometrical": [[1], [1], [2]]}
    meshio.Mesh(POINTS, cells, cell_data=tags).write(tmp_path / name, **options)
    assert measures(read_mesh(tmp_path / name)) == ({"1": 1.0, "2": 0.5}, {"1": 1.0})


@pytest.mark.parametrize("order", "<>")
def test_binary_gmsh_4(read: Read, order: str) -> None:
    def section(name: bytes, layout: str, *values: float) -> bytes:
        return b"$%b\n%b\n$End%b\n" % (name, struct.pack(order + layout, *values), name)

    mesh = read(
        section(b"MeshFormat", "i", 1).replace(b"\n", b"\n4.1 1 8\n", 1)
        + section(b"Entities", "4qi6dqiq", 0, 0, 1, 0, 1, *[0] * 6, 1, 5, 0)
        + section(b"Nodes", "4q3i4q9d", 1, 3, 1, 3, 2, 1, 0, 3, 1, 2, 3, *POINTS[:3].ravel())
        + section(b"Elements", "4q3i5q", 1, 1, 1, 1, 2, 1, 2, 1, 1, 1, 2, 3)
    )
    assert measures(mesh) == ({"5": 0.5}, {})


@pytest.mark.parametrize("card", ["CPLSTN", "CPLSTS"])
def test_nastran_plane_quadrilaterals_beside_triangles(read: Read, card: str) -> None:
    added = f"GRID,50,,3.,0.,0.\nGRID,60,,3.,1.,0.\n{card}4,4,3,20,50,60,30\nENDDATA"
    mesh = read(NASTRAN.replace("CTRIA3,", f"{card}3,").replace("ENDDATA", added))
    assert measures(mesh)[0] == {"1": 0.5, "2": 0.5, "3": 2.0}


def test_unknown_cell_data_are_noted(read: Read) -> None:
    mesh = read(VTK.replace("mat_id", "rank"))
    assert not mesh.regions
    assert noted(mesh, "(rank)")


def test_a_written_file_reads_back(
    read: Read, tmp_path: Path, capfd: pytest.CaptureFixture[str]
) -> None:
    mesh, path, name = read(GMSH_2), tmp_path / "out.vtu", 'T <"°C"> & more'
    write_vtu(path, mesh, {name: mesh.points[:, 0]})
    assert capfd.readouterr() == ("", "")
    np.testing.assert_array_equal(meshio.read(path).point_data[name], mesh.points[:, 0])
    np.testing.assert_array_equal(read_mesh(path).points, mesh.points)
    np.testing.assert_array_equal(read_mesh(path).cells, mesh.cells)


def test_writing_to_a_missing_folder(read: Read, tmp_path: Path) -> None:
    with pytest.raises(InputError, match="cannot write"):
        write_vtu(tmp_path / "missing" / "out.vtu", read(GMSH_2), {})
