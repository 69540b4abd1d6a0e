import json
import math

import numpy as np
import pytest

import heatrb
from benchmarks.problems import CASES, case_from_text, heat_model
from heatrb.common.richardson import extrapolate
from heatrb.mesh.files import write_vtu
from heatrb.mesh.geometry import tensor_mesh

pytestmark = pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")

# u = sin(pi x) sin(pi y) / (mu + k), whose average is 4 / pi^2 / (mu + k).
SINES = """
mesh = { rectangle = [[0, 0], [1, 1]], cells = [8, 8] }
parameters.mu = [0, 1]
random.k = { law = "uniform", low = 1, high = 2 }
material = [{ conductivity = "mu + k", source = "2*pi^2*sin(pi*x)*sin(pi*y)" }]
boundary = [{ temperature = 0 }]
outputs.T = { average = "all" }
"""


def test_a_closed_form_mean_shows_order_two(cli, tmp_path):
    (tmp_path / "sines.toml").write_text(SINES)
    result = cli("refine", "sines.toml", "--levels", 3, "--at", "mu=0.3", "--rtol", 1e-4, "--json")
    (study,) = json.loads(result.stdout)["studies"]
    exact = 4 / math.pi**2 * math.log(2.3 / 1.3)
    assert [level["dofs"] for level in study["levels"]] == [81, 289, 1089]
    assert study["order"] == pytest.approx(2, abs=0.1)
    assert study["asymptotic"]
    assert study["low"] < exact < study["high"]
    assert abs(study["extrapolated"] - exact) < abs(study["levels"][-1]["mean"] - exact) / 10


def test_differences_are_far_sharper_than_the_means():
    (study,) = heatrb.refine(case_from_text(SINES), rtol=1e-2)
    assert study.levels[-1].change_half_width < study.levels[-1].half_width / 20


def test_the_fin_shows_its_lower_order_without_random_inputs():
    text = (CASES / "fin.toml").read_text().replace("../", f"{CASES.parent.as_posix()}/")
    lines = [line for line in text.replace("0.3*g", "0").splitlines() if not line.startswith("g =")]
    (study,) = heatrb.refine(case_from_text("\n".join(lines)), at={"biot": 0.1})
    np.testing.assert_allclose(
        [level.mean for level in study.levels], [1.7257, 1.7316, 1.7339], atol=1e-4
    )
    assert 1.2 < study.order < 1.5
    assert study.sampling_error == 0


@pytest.mark.parametrize("dimension", [2, 3])
def test_outputs_stay_on_their_places(dimension):
    shape, corners = "rectangle" if dimension == 2 else "box", [[0] * dimension, [1] * dimension]
    case = case_from_text(f"""
        mesh = {{ {shape} = {corners}, cells = {[2] * dimension} }}
        material = [{{ conductivity = 1 }}]
        boundary = [{{ temperature = "x + 3*y" }}]
        outputs.a = {{ cell = {[0.1, 0.3, 0.2][:dimension]} }}
        outputs.b = {{ boundary_average = "right" }}
        outputs.c = {{ integral = {{ where = "x < 0.3" }} }}
    """)
    for study in heatrb.refine(case):
        assert [level.mean for level in study.levels] == pytest.approx([study.levels[0].mean] * 3)
        assert study.order is None


def test_a_list_of_mesh_files(tmp_path):
    files = [tmp_path / f"{cells}.vtu" for cells in (13, 24)]
    for path in files:
        write_vtu(path, tensor_mesh(np.array([[0, 0], [1.0, 1]]), [int(path.stem)] * 2), {})
    case = case_from_text(SINES + "outputs.cell = { cell = [0.3, 0.4] }")
    average, cell = heatrb.refine(case, meshes=files, at={"mu": 0})
    assert average.order == pytest.approx(2, abs=0.1)
    assert average.low < 4 / math.pi**2 * math.log(2) < average.high
    assert cell.extrapolated == pytest.approx(
        heatrb.refine(case, at={"mu": 0})[1].extrapolated, rel=3e-3
    )
    with pytest.raises(heatrb.InputError, match="coarse to fine"):
        heatrb.refine(case, meshes=files[::-1])


def test_a_form_model_is_refined_too():
    (study, *_) = heatrb.refine(heatrb.load_case(CASES / "elasticity.toml"), levels=2, rtol=1e-2)
    assert study.levels[1].dofs > 3 * study.levels[0].dofs
    assert "two meshes" in study.note


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ([4, -1], "alternate"),
        ([1, 2], "do not shrink"),
        ([900, 1], "not plausible"),
        ([9, 8, 2], "changing"),
    ],
)
def test_levels_outside_the_asymptotic_range_are_said_to_be(changes, doubt):
    widths = 0.5 ** np.arange(len(changes) + 1)
    limit = extrapolate(widths, 10.0, changes, [0] * len(changes))
    assert doubt in limit.caveat
    assert limit.mesh_error > abs(changes[-1])


def test_too_many_levels_are_refused_before_they_are_built():
    with pytest.raises(heatrb.InputError, match="fewer levels"):
        heatrb.refine(heat_model(8), levels=12)
