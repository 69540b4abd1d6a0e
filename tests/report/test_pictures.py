"""Maps of the temperature, and pictures of fields and meshes."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from matplotlib.image import imread

import heatrb
from heatrb.mesh.geometry import tensor_mesh
from heatrb.report.solids import ABOVE, section, view_from

ROOT = Path(__file__).parents[2]
CUBE = tensor_mesh(np.array([[0.0, 0, 0], [1, 2, 3]]), [2, 2, 2])


def areas(corners):
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2


def test_maps_match_the_closed_form_whatever_the_workers(rod):
    model = heatrb.load_case(rod).model
    maps, other = (
        heatrb.temperature_maps(model, {"mu": 2}, samples=8192, workers=n) for n in (1, 2)
    )
    x = model.mesh.points[:, 0]
    assert (np.abs(maps.mean - 4 * x) <= 4 * maps.stderr + 1e-12).all()
    assert maps.stderr.max() < 1e-4
    assert maps.std == pytest.approx(2 * x / 3**0.5, rel=1e-3)
    assert np.array_equal(maps.std, other.std)


def test_maps_refuse_what_is_no_heat_model(rod):
    with pytest.raises(heatrb.InputError, match=r"load_case\(path\)\.model"):
        heatrb.temperature_maps(heatrb.load_case(rod), {"mu": 2})


def test_a_run_writes_the_maps(rod_run):
    written = meshio.read(rod_run[0] / "maps.vtu")
    assert list(written.point_data)[:3] == ["mean", "std", "stderr"]
    assert written.point_data["mean"] == pytest.approx(4 * written.points[:, 0], abs=0.02)


def test_a_section_covers_the_solid_and_keeps_a_linear_field():
    corners, values = section(CUBE, CUBE.points @ [1, 10, 100], 0.7)
    assert areas(corners).sum() == pytest.approx(3)
    assert values == pytest.approx(corners @ [1, 100] + 7)


def test_a_view_holds_just_the_faces_turned_to_the_eye():
    shadow = np.abs(ABOVE) @ [6, 3, 2] / np.linalg.norm(ABOVE)
    view = view_from(CUBE, ABOVE)
    assert areas(view.corners).sum() == pytest.approx(shadow)
    assert (CUBE.centres(view.faces)[:, 2] > 0).all()


@pytest.mark.parametrize(
    "arguments",
    [
        ("mesh", "meshes/fin.msh"),
        ("mesh", "meshes/heat_sink.msh"),
        ("solve", "cases/heat_sink.toml"),
    ],
)
def test_a_picture_is_drawn_in_colour(command, tmp_path, arguments):
    command(arguments[0], ROOT / arguments[1], "--plot", tmp_path / "p.png")
    assert (np.ptp(imread(tmp_path / "p.png")[..., :3], axis=2) > 0.2).mean() > 0.05


def test_a_vector_picture_keeps_a_name_as_text(command, rod, tmp_path):
    command("solve", rod, "--plot", tmp_path / "p.svg")
    drawing = (tmp_path / "p.svg").read_text()
    assert "&lt;img src=x&gt;" in drawing
    assert "<img" not in drawing


@pytest.mark.parametrize(
    ("name", "message"),
    [("p.bmp", "unknown picture format"), ("no/p.png", "no folder"), ("d.png", "cannot write")],
)
def test_a_bad_picture_path_is_refused(command, rod, tmp_path, name, message):
    (tmp_path / "d.png").mkdir()
    assert message in command("solve", rod, "--plot", tmp_path / name, status=2)
