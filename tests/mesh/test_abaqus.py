"""Faces, sets, instances and included files."""

from pathlib import Path

import numpy as np
import pytest
from mesh.samples import ABAQUS, Read, measures, noted

BRICK = """*NODE, NSET=NALL
1, 0, 0, 0
2, 1, 0, 0
3, 1, 2, 0
4, 0, 2, 0
5, 0, 0, 3
6, 1, 0, 3
7, 1, 2, 3
8, 0, 2, 3
"""


def with_second_instance(placement: str) -> str:
    second = f"*Instance, name=Plate-2, part=Plate\n{placement}\n*End Instance\n"
    return ABAQUS.replace("*End Instance\n", f"*End Instance\n{second}")


@pytest.mark.parametrize(
    ("kind", "nodes", "areas"),
    [
        ("DC3D4", "1, 2, 4, 5", [1, 1.5, 3.5, 3]),
        ("DC3D6", "1, 2, 4, 5, 6, 8", [1, 1, 3, 3 * 5**0.5, 6]),
        ("C3D8R", "1, 2, 3, 4, 5, 6, 7,\n8", [2, 2, 3, 6, 3, 6]),
    ],
)
def test_faces_of_solids(read: Read, kind: str, nodes: str, areas: list[float]) -> None:
    expected = {f"S{number}": area for number, area in enumerate(areas, start=1)}
    surfaces = "".join(f"*SURFACE, NAME={face}\n9, {face}\n" for face in expected)
    mesh = read(f"{BRICK}*ELEMENT, TYPE={kind}\n9, {nodes}\n{surfaces}")
    assert measures(mesh)[1] == pytest.approx(expected)


def test_a_surface_without_faces_is_the_free_ones(read: Read) -> None:
    assert measures(read(ABAQUS.replace("_base_s1, S1", "Plate-1.Steel,")))[1]["Base"] == 4


def test_an_internal_set_shows_if_a_section_uses_it(read: Read) -> None:
    picked = "*Elset, elset=_Picked, internal\n2\n*Solid Section, elset=_Picked\n*End Part"
    assert measures(read(ABAQUS.replace("*End Part", picked)))[0] == {"Steel": 1, "_Picked": 0.5}


def test_a_huge_range_costs_nothing(read: Read) -> None:
    assert measures(read(ABAQUS.replace("1, 2, 1", "2, 999999999999, 2")))[0] == {"Steel": 0.5}


def test_an_instance_is_translated_then_rotated(read: Read) -> None:
    mesh = read(with_second_instance("2., 0., 0.\n0., 0., 0., 0., 0., 1., 90."))
    assert set(mesh.regions) == {"Plate-1", "Plate-2", "Plate-1.Steel", "Plate-2.Steel"}
    centres = mesh.centres(mesh.cells[mesh.regions["Plate-2"]])
    np.testing.assert_allclose(centres.mean(axis=0), [-0.5, 2.5])


def test_touching_instances_join_on_request(read: Read) -> None:
    text = with_second_instance("1., 0., 0.")
    apart, joined = read(text), read(text, merge=True)
    assert (len(apart.points), len(joined.points)) == (8, 6)
    assert noted(apart, "merge = true")
    assert noted(joined, "were merged: 2")


def test_included_files(read: Read, tmp_path: Path) -> None:
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "nodes.inp").write_text(BRICK)
    mesh = read("*INCLUDE, INPUT=data\\nodes.inp\n*ELEMENT, TYPE=C3D4, ELSET=A\n1, 1, 2, 4, 5\n")
    assert measures(mesh) == ({"A": 1}, {})
