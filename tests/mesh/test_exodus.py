"""Exodus element types and layouts of the coordinates. test_round_trip.py covers the groups."""

import netCDF4
import numpy as np
import pytest

from heatrb.common.errors import InputError
from heatrb.mesh.files import read_mesh

SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
TRIANGLE = SQUARE[:3]


def extruded(base):
    return [*base, *((x, y, 2) for x, y, _ in base)]


def one_element(kind, corners, has_one_table=False):
    with netCDF4.Dataset("a.e", "w") as file:
        for name, size in {"num_nodes": len(corners), "num_dim": 3, "one": 1}.items():
            file.createDimension(name, size)
        if has_one_table:
            file.createVariable("coord", "f4", ("num_dim", "num_nodes"))[:] = np.transpose(corners)
        else:
            for axis, values in zip("xyz", np.transpose(corners), strict=True):
                file.createVariable(f"coord{axis}", "f8", ("num_nodes",))[:] = values
        file.createVariable("eb_prop1", "i4", ("one",))[:] = 7
        connectivity = file.createVariable("connect1", "i4", ("one", "num_nodes"))
        connectivity[:], connectivity.elem_type = 1 + np.arange(len(corners)), kind


@pytest.mark.parametrize("has_one_table", [False, True])
@pytest.mark.parametrize(
    ("kind", "corners", "measure"),
    [
        ("TRISHELL3", TRIANGLE, 1 / 2),
        ("shell4", SQUARE, 1),
        ("TET4", [*TRIANGLE, (0, 0, 2)], 1 / 3),
        ("PYRAMID5", [*SQUARE, (0, 0, 2)], 2 / 3),
        ("WEDGE6", extruded(TRIANGLE), 1),
        ("HEX8", extruded(SQUARE), 2),
    ],
)
def test_each_shape_has_its_measure(tmp_path, kind, corners, measure, has_one_table):
    one_element(kind, corners, has_one_table)
    mesh = read_mesh(tmp_path / "a.e")
    assert mesh.measures(mesh.cells[mesh.regions["7"]]).sum() == pytest.approx(measure)


@pytest.mark.parametrize(
    ("kind", "words"), [("NSIDED", "NSIDED is not supported"), ("QUAD", "QUAD with 3 nodes")]
)
def test_an_unknown_element_is_refused_by_name(tmp_path, kind, words):
    one_element(kind, TRIANGLE)
    with pytest.raises(InputError, match=words):
        read_mesh(tmp_path / "a.e")


def sides(mesh):
    """The middle of each boundary."""
    return {k: mesh.centres(v).mean(axis=0).tolist() for k, v in mesh.boundaries.items()}


@pytest.mark.parametrize("folder", ["exodus-quad-in-3d", "exodus-tri-in-3d"])
def test_a_flat_mesh_in_space_has_its_sides(fault, tmp_path, folder):
    fault(folder)
    mesh = read_mesh(tmp_path / "mesh.e")
    assert sides(mesh) == {"bottom": [0.5, 0], "right": [1, 0.5], "top": [0.5, 1], "left": [0, 0.5]}
    assert any("libMesh" in note for note in mesh.notes) == ("tri" in folder)


def test_triangles_in_space_follow_exodus_unless_the_outline_says_otherwise(fault, tmp_path):
    fault("exodus-tri-in-3d")
    with netCDF4.Dataset("mesh.e", "a") as file:
        for index, side in enumerate([3, 4, 4, 1], 1):
            file[f"side_ss{index}"][:] = side
    mesh = read_mesh(tmp_path / "mesh.e")
    assert sides(mesh) == {"bottom": [0.5, 0], "right": [1, 0.5], "top": [0.5, 1]}
    assert any("'left' are broad faces" in note for note in mesh.notes)


@pytest.mark.parametrize(
    "name", ["block-variable", "edge2", "old-nodal-variables", "shell3", "truss"]
)
def test_results_and_rarer_types_do_not_stop_the_mesh(fault, tmp_path, name):
    fault("exodus-valid-refused")
    mesh = read_mesh(tmp_path / f"{name}.e")
    assert mesh.measures(mesh.cells).tolist() == [0.5, 0.5]
    assert sides(mesh)["bottom"] == [0.5, 0]


def test_a_block_of_lines_and_a_side_set_may_share_a_number(fault, tmp_path):
    fault("exodus-valid-refused")
    with netCDF4.Dataset("truss.e", "a") as file:
        file["ss_prop1"][:], file["connect2"][:] = 2, [3, 4]
    mesh = read_mesh(tmp_path / "truss.e")
    assert sorted(sides(mesh).values()) == [[0.5, 0], [0.5, 1]]
    assert mesh.boundary_numbers == {2: "bottom"}


def test_a_block_of_shells_gives_its_thickness(tmp_path):
    with netCDF4.Dataset(tmp_path / "fold.e", "w") as file:
        sizes = {"num_nodes": 4, "num_dim": 3, "num_el_blk": 1, "cells": 2, "three": 3, "one": 1}
        for name, size in sizes.items():
            file.createDimension(name, size)
        for axis, values in zip("xyz", [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], strict=True):
            file.createVariable(f"coord{axis}", "f8", ["num_nodes"])[:] = values
        file.createVariable("eb_prop1", "i4", ["num_el_blk"])[:] = 7
        cells = file.createVariable("connect1", "i4", ["cells", "three"])
        cells[:], cells.elem_type = [[1, 2, 3], [2, 1, 4]], "TRISHELL3"
        file.createVariable("attrib1", "f8", ["cells", "one"])[:] = 0.02
    mesh = read_mesh(tmp_path / "fold.e", shells="any")
    assert (len(mesh.sheets), mesh.thicknesses) == (2, {"7": 0.02})
