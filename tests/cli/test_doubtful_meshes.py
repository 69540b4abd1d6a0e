"""Meshes and places that would give a wrong temperature without a word."""

from pathlib import Path

import numpy as np
import pytest
from kit import answer, cli, edit, warned

import heatrb
from heatrb.case.examples import example_path, examples

RANDOM = '\nrandom = { k = { law = "uniform", low = 1, high = 2 } }\nmethod = { rtol = 0.1 }\n'


def solved(case="case.toml"):
    return answer(f"solve {case}")["outputs"]


def write(mesh, material, boundary, outputs):
    tables = f"mesh = {{ {mesh} }}\nmaterial = [{material}]\nboundary = [{boundary}]\n"
    Path("case.toml").write_text(f"{tables}outputs = {{ {outputs} }}\n")


def grid(dimension, cells):
    corners = f"[{[0] * dimension}, {[1] * dimension}], cells = {cells[:dimension]}"
    return f"{'rectangle' if dimension == 2 else 'box'} = {corners}"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("touching-parts", "touch but are not joined, so no heat crosses a length of 0.4"),
        ("merge-unmatched", "partly open"),
        ("hanging-node", "hanging nodes. Too little heat crosses a length of 1, at (1, 0.5)"),
        ("thin-layer", "The measure taken is 0.0001 and the measure meant is 0.0001"),
        ("thickness", "differ in thickness (a: 1, b: 4)"),
        ("axisymmetric", "axisymmetric"),
    ],
)
def test_the_doubt_is_said(fault, name, words):
    fault(name)
    assert words in warned("solve case.toml")


def test_it_opens_the_report_and_travels_with_the_folder(fault):
    fault("touching-parts")
    edit("case.toml", "conductivity = 1e5 }", 'conductivity = "1e3*k" }')
    Path("case.toml").write_text(Path("case.toml").read_text() + RANDOM)
    assert "not joined" in cli("run case.toml --out out").stderr
    page = Path("out/report.html").read_text()
    assert page.index("not joined") < page.index("The mean of chip")
    assert "not joined" in warned("estimate out")
    with pytest.warns(heatrb.HeatrbWarning, match="not joined"):
        heatrb.load_case("case.toml")


@pytest.mark.parametrize(
    ("gaps", "is_said"),
    [("true", False), ('{ where = "y > 0.4" }', False), ('{ where = "y < 0.1" }', True)],
)
def test_a_gap_may_be_meant(fault, gaps, is_said):
    fault("touching-parts")
    edit("case.toml", '"m.msh"', f'"m.msh", gaps = {gaps}')
    assert ("not joined" in warned("solve case.toml")) == is_said


def test_the_mesh_command_gives_and_draws_the_place(fault):
    fault("hanging-node")
    (flaw,) = answer("mesh m.msh --plot m.png")["flaws"]
    assert flaw == {"kind": "hanging", "measure": 1.0, "at": [1.0, 0.5]}
    assert Path("m.png").stat().st_size > 10_000


@pytest.mark.parametrize("name", [n for n in examples() if "[mesh]" in example_path(n).read_text()])
@pytest.mark.filterwarnings("error::heatrb.HeatrbWarning")
def test_bundled_cases_raise_no_doubt(name):
    assert heatrb.load_case(example_path(name)).model.outputs


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("x < 0.5", None),
        ("0.3 <= x <= 0.4 or y > 0.8", None),
        ("x < 0.42", "measure meant is 0.42"),
        ("abs(x - 0.545) < 0.04 or y > 2", "measure meant is 0.08"),
        ("x < 0.2 or abs(x - 0.705) < 0.001", "gaps in a layer"),
    ],
)
def test_a_condition_that_cuts_cells(dimension, where, words):
    material = f'{{ conductivity = 1 }}, {{ region = {{ where = "{where}" }}, conductivity = 9 }}'
    write(grid(dimension, [10, 5, 2]), material, "{ temperature = 0 }", 't = { average = "all" }')
    said = warned("solve case.toml")
    assert words in said if words else not said


def test_a_condition_that_cuts_facets():
    def heated(where):
        boundary = f'{{ temperature = 0 }}, {{ on = {{ where = "{where}" }}, flux = 1 }}'
        write(grid(2, [4, 4]), "{ conductivity = 1 }", boundary, 't = { average = "all" }')
        return warned("solve case.toml")

    assert not heated("x == 1")
    assert not heated("x < 0.01")
    assert "taken is 0.25 and the measure meant is 0.3;" in heated("x == 0 and y < 0.3")


def test_a_point_on_a_curved_rim_is_snapped_and_one_farther_out_is_refused(fault):
    fault("curved-rim")
    assert solved()["rim"] == pytest.approx(0.5, abs=0.005)
    assert "lies 0.0085 outside" in warned("solve case.toml")
    edit("case.toml", "[0.6, 0.8]", "[0.66, 0.88]")
    assert "outside the mesh" in cli("solve case.toml", status=2).stderr


def test_a_point_on_a_sphere_is_snapped():
    import skfem

    skfem.MeshTet.init_ball(2).save("ball.vtu")
    cooled, point = "{ convection = { h = 1, ambient = 0 } }", [0.36, 0.48, 0.8]
    write('file = "ball.vtu"', "{ conductivity = 1, source = 3 }", cooled, f"t.point = {point}")
    assert solved()["t"] == pytest.approx(1, abs=0.07)


def test_a_temperature_on_a_group_of_points(fault):
    fault("point-anchor")
    assert solved() == {"t": pytest.approx(-2)}
    assert not warned("solve case.toml")
    edit("case.toml", "flux = -2", "flux = -1.5")
    edit("case.toml", "outputs = {", 'outputs = { q = { heat_flow = "pin" },')
    assert solved()["q"] == pytest.approx(0.5)
    assert "single points carries 25.0% of the heat" in warned("solve case.toml")
    finer = heatrb.load_case("case.toml").model.refined()
    assert finer.evaluate({}, np.zeros((1, 0)))[0, 0] == pytest.approx(0.5)
    edit("case.toml", '"left", flux', '"pin", flux')
    assert "group of points, which has no area" in cli("solve case.toml", status=2).stderr


def test_a_great_contrast_keeps_its_flows(fault):
    fault("contrast")
    assert solved() == pytest.approx({"left": -0.6, "right": 0.6}, rel=1e-9)
    assert not warned("solve case.toml")


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("solver", ["direct", "cg"])
@pytest.mark.parametrize("held", ["temperature = {}", "convection = {{ h = 2, ambient = {} }}"])
def test_an_offset_costs_no_digits(dimension, solver, held):
    def rise_and_flow(offset):
        write(
            f'{grid(dimension, [8, 6, 3])}, solver = "{solver}"',
            "{ conductivity = 400, source = 1e-3 }",
            f'{{ on = "left", {held.format(offset)} }}',
            'q = { heat_flow = "left" }, t = { maximum = "all" }, i = { integral = "all" }',
        )
        return np.subtract(list(solved().values()), [0, offset, offset])

    plain, kelvin = rise_and_flow(0), rise_and_flow(1273.15)
    assert kelvin[0] == plain[0] == pytest.approx(1e-3, rel=1e-9)
    assert kelvin[1:] == pytest.approx(plain[1:], abs=1e-12)


def test_flows_that_do_not_balance_are_said(fault):
    fault("contrast")
    edit("case.toml", '"x < 0.5"', '"0.25 < x < 0.75"')
    assert "do not balance" in warned("solve case.toml")
    edit("case.toml", "1e10", "1e4")
    assert not warned("solve case.toml")


def test_whole_solutions_with_too_few_digits_are_said(fault):
    fault("contrast")
    Path("case.toml").write_text(Path("case.toml").read_text() + RANDOM)
    assert "without fields" in warned("build case.toml --fields")
