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
    ("kind", "words"), [("NSIDED", "NSIDED is not supported"), ("SHELL", "SHELL with 3 nodes")]
)
def test_an_unknown_element_is_refused_by_name(tmp_path, kind, words):
    one_element(kind, TRIANGLE)
    with pytest.raises(InputError, match=words):
        read_mesh(tmp_path / "a.e")
