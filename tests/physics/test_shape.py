"""A mesh that moves, against a solve on the moved mesh."""

from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kit import answer, cli, model_of

import heatrb
from benchmarks.peer_shape import Bulging, bulging
from heatrb.heat.model import HeatModel
from heatrb.heat.terms.contact import Contact
from heatrb.mesh.quadratic import node_coordinates
from heatrb.model.traits import traits_of

pytestmark = pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")


@settings(max_examples=10)
@given(st.floats(-0.2, 0.3))
def test_it_equals_plain_scikit_fem_on_the_moved_mesh(s):
    model = model_of(bulging(6))
    temperatures, average = Bulging(model.mesh.skfem).solve(s)
    assert model.temperatures({}, [[s]])[0] == pytest.approx(temperatures, abs=1e-12)
    assert model.evaluate({}, [[s]])[0, 0] == pytest.approx(average, rel=1e-12)


MESHES = {
    "plane": 'rectangle = [[0, 0], [2, 1]], cells = [4, 3], map = ["x * (1 + s * y)", "y + s * sin(x) + g / 20"]',
    "axisymmetric": 'rectangle = [[0, 0], [2, 1]], cells = [4, 3], axisymmetric = true, map = ["x * (1 + s * y)", "y + g / 20"]',
    "solid": 'box = [[0, 0, 0], [2, 1, 1]], cells = [4, 2, 2], map = ["x * (1 + s * y)", "y + s * z * x", "z * (1 + g / 20)"]',
}


@pytest.mark.parametrize("kind", MESHES)
@pytest.mark.parametrize("physics", ["steady", "nonlinear", "in time"])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.slow
def test_all_physics_equals_that_on_the_moved_mesh(kind, physics, order):
    rise = "(1 + T / 9)" if physics == "nonlinear" else "1"
    tensor = [["2 + x", 0.3, 0], [0.3, f"{rise}", 0.1], [0, 0.1, 3]]
    size = 3 if kind == "solid" else 2
    model = model_of(f"""
        mesh = {{ {MESHES[kind]}, order = {order} }}
        parameters.s = [0, 0.3]
        random.g = {{ field = "matern52", length = 1, terms = 3 }}
        {'time = { end = 1, initial = "x", steps = 4 }' if physics == "in time" else ""}
        material = [{{ conductivity = {[row[:size] for row in tensor[:size]]}, capacity = "1 + y", power = 5{', thickness = "1 + x"' * (kind == "plane")} }}]
        contact = [{{ between = [{{ where = "x < 1" }}, {{ where = "x > 1" }}], resistance = "0.1 + x / 9" }}]
        boundary = [{{ on = "right", temperature = "x * y" }}, {{ on = "top", power = 2, convection = {{ h = "{rise}", ambient = "x" }} }}]
        [outputs]
        mean = {{ average = "all" }}
        whole = {{ integral = "all" }}
        top = {{ boundary_average = "top" }}
        out = {{ heat_flow = "right" }}""")
    mu, z = {"s": 0.25}, np.array([[0.5, -1, 1.5]])
    moved, sides = (
        traits_of(model).fields.sample_mesh(mu, z[0]),
        model.mesh.centres(model.mesh.cells)[:, 0] < 1,
    )
    if order == 2:
        nodes = moved.points[model.problem.space.nodes(model.mesh.cells)]
        bends = (nodes - node_coordinates(size + 1) @ nodes[:, : size + 1])[:, size + 1 :]
        moved = replace(model.mesh, points=moved.points[: len(model.mesh.points)], bends=bends)
    moved = replace(moved, regions={"a": np.flatnonzero(sides), "b": np.flatnonzero(~sides)})
    terms = [
        replace(term, between=(["a"], ["b"])) if isinstance(term, Contact) else term
        for term in model.problem.terms
    ]
    plain = HeatModel(replace(model.problem, map=None, terms=terms).on_mesh(moved))
    assert model.temperatures(mu, z) == pytest.approx(
        plain.temperatures(mu, z), rel=1e-9, abs=1e-10
    )
    assert model.evaluate(mu, z) == pytest.approx(plain.evaluate(mu, z), rel=1e-9)


WALL = """
    mesh = { rectangle = [[0, 0], [1, 1]], cells = [12, 12], map = ["x * width * (1 + e)", "y + 0.3 * x * width"] }
    parameters.width = [1, 2]
    random.e = { law = "uniform", low = -0.1, high = 0.1 }
    material = [{ conductivity = 1, capacity = 1, power = 3 }]
    boundary = [{ on = "left", temperature = 0 }, { on = "right", convection = { h = 2, ambient = 1 } }]
    outputs = { mean = { average = "all" }, peak = { maximum = "all" } }
    """


@pytest.mark.parametrize("time", ["", "time = { end = 1, initial = 0 }"])
@pytest.mark.slow
def test_the_galerkin_surrogate_follows_the_shape_and_is_stored(time):
    model, (levels, weights) = model_of(WALL + time), np.polynomial.legendre.leggauss(8)
    truth = weights @ model.evaluate({"width": 1.9}, levels[:, None] / 10) / 2
    assert answer("build case.toml --surrogate galerkin")["solves"]["offline"] <= 48
    for found, value in zip(
        heatrb.load("case-results").sweep([{"width": 1.9}]), truth, strict=True
    ):
        assert found.tolerance_met
        assert found.mean == pytest.approx(value, abs=1.5 * found.half_width)


def test_refinement_finds_the_limit_on_the_moved_shape():
    model = model_of("""
        mesh = { rectangle = [[1, 0], [2, 1]], cells = [4, 4], map = ["x * cos(y * a)", "x * sin(y * a)"] }
        parameters.a = [0.5, 1.5]
        material = [{ conductivity = 1 }]
        boundary = [{ on = "left", temperature = 1 }, { on = "right", temperature = 0 }]
        outputs.q = { heat_flow = "right" }""")
    (study,) = heatrb.refine(model, at={"a": 1.2})
    assert study.low < 1.2 / np.log(2) < study.high < study.low + 1e-2


@pytest.mark.parametrize(
    ("change", "status", "message"),
    [
        (
            ('"x * width * (1 + e)"', '"x + width * sin(9 * x) / 14"'),
            1,
            "mesh.map folds the mesh over",
        ),
        (('"x * width * (1 + e)"', '"log(x + 1.5 - width)"'), 1, "mesh.map is not finite"),
        (
            ('map = ["x * width * (1 + e)"', 'axisymmetric = true, map = ["x + 1.6 - width"'),
            1,
            "negative radius",
        ),
        (('"x * width * (1 + e)", ', ""), 2, "mesh.map: give 2 values"),
        (('"x * width * (1 + e)"', '"x * T"'), 2, "cannot depend on the temperature"),
    ],
)
def test_a_wrong_map_is_named_with_the_sample_and_the_place(change, status, message):
    Path("case.toml").write_text(WALL.replace(*change))
    said = " ".join(cli("solve case.toml --at width=2,e=0", status=status).stderr.split())
    assert message in said
    assert status == 2 or ("width=2" in said and "at the position" in said)


@pytest.mark.slow
def test_pictures_and_files_show_the_moved_mesh():
    Path("case.toml").write_text(WALL)
    cli("solve case.toml --at width=2,e=0 --vtu t.vtu")
    assert meshio.read("t.vtu").points[:, 0].max() == pytest.approx(2)
    assert answer("mesh case.toml --plot shapes.png")["cells"] == 288
    assert Path("shapes.png").stat().st_size > 10_000
    cli("run case.toml --at width=1.5 --no-sobol")
    assert "The shape at the two ends of width" in Path("case-results/report.html").read_text()
