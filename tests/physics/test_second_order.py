"""P2 elements, against plain scikit-fem and closed forms."""

from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from kit import answer, cli, model_of, solved, warned
from oracle import plain_temperature

import heatrb
from heatrb.mesh.files import read_mesh
from heatrb.mesh.space import P2Space
from heatrb.model.traits import traits_of

SHAPES = {2: "rectangle = [[0.5, 0], [1, 0.5]]", 3: "box = [[0.5, 0, 0], [1, 0.5, 0.5]]"}


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("solver", ["direct", "cg"])
def test_it_equals_plain_scikit_fem(dimension, solver):
    """The rules are not symmetric to the last digit, nor is CG exact."""
    tensor = [["2 + sin(s * x)", "0.3 * y", 0], ["0.3 * y", "exp(g)", 0.1], [0, 0.1, 3]]
    model = model_of(f"""
        mesh = {{ {SHAPES[dimension]}, cells = {[3] * dimension}, order = 2, solver = "{solver}" }}
        parameters.s = [0, 9]
        random.g = {{ field = "matern52", length = 1, terms = 3 }}
        material = [{{ conductivity = {[row[:dimension] for row in tensor[:dimension]]}, source = "exp(x * s)" }}]
        boundary = [{{ on = "left", temperature = "cos(5 * y)" }}, {{ on = "top", convection = {{ h = "s * x", ambient = "g" }} }}]
        outputs.t = {{ average = "all" }}""")
    mu, z = {"s": 4.0}, np.array([0.5, -1, 1.5])
    plain = plain_temperature(model, mu, z)
    assert model.temperatures(mu, z[None])[0] == pytest.approx(plain, rel=1e-8, abs=1e-9)


def manufactured_errors(cells, kind, dimension):
    """For T = g(t) exp(x) cos(y): in the temperatures, their mean, and the flow through one side."""
    k = "(1 + T)" if kind == "nonlinear" else "1"
    g, rate = ("(1 + t)", 1) if kind == "in time" else ("1", 0)
    source = f"{rate} * exp(x) * cos(y)" + {
        "nonlinear": " - exp(2 * x)",
        "axisymmetric": " - exact / x",
    }.get(kind, "")
    model = model_of(f"""
        mesh = {{ {SHAPES[dimension]}, cells = {[cells] * dimension}, order = 2, axisymmetric = {str(kind == "axisymmetric").lower()} }}
        constants.exact = "{g} * exp(x) * cos(y)"
        {'time = { end = 1, initial = "exp(x) * cos(y)", steps = 20 }' * rate}
        material = [{{ conductivity = "{k}", capacity = 1, source = "{source}" }}]
        boundary = [{{ on = {["left", "right", "top" if dimension == 2 else "back"]}, temperature = "exact" }}]
        outputs = {{ t = {{ point = {[0.75, 0.25, 0.25][:dimension]} }}, q = {{ heat_flow = "left" }} }}""")
    (x, y, *_), z = traits_of(model).fields.sample_mesh({}, np.zeros(0)).points.T, np.zeros((1, 0))
    errors = model.temperatures({}, z)[0] - (1 + rate) * np.exp(x) * np.cos(y)
    flow = (1 + rate) * np.exp(0.5) * np.sin(0.5) + (kind == "nonlinear") * np.e * (
        0.25 + np.sin(1) / 4
    )
    flow *= np.pi if kind == "axisymmetric" else 0.5 ** (dimension - 2)
    return np.abs([np.sqrt(np.mean(errors**2)), model.evaluate({}, z)[0, 1] - flow])


@pytest.mark.parametrize(
    ("kind", "dimension"),
    [("plain", 2), ("nonlinear", 2), ("axisymmetric", 2), ("in time", 2), ("plain", 3)],
)
def test_third_order_on_manufactured_solutions(kind, dimension):
    coarse, fine = (manufactured_errors(cells, kind, dimension) for cells in (4, 8))
    assert min(np.log2(coarse / fine)) > 2.7


def test_nafems_hollow_cylinder_on_a_grid_of_10_mm():
    found = solved("""
        mesh = { rectangle = [[0.02, 0], [0.1, 0.14]], cells = [8, 14], order = 2, axisymmetric = true }
        material = [{ conductivity = 52 }]
        boundary = [{ on = { where = "x < 0.0201 and 0.04 < y < 0.1" }, flux = 5e5 },
            { on = ["top", "bottom", "right"], temperature = 273.15 }]
        outputs = { t = { point = [0.04, 0.04] }, q = { heat_flow = ["top", "bottom", "right"] } }""")
    assert found["t"] == pytest.approx(332.9705, abs=0.01)
    assert found["q"] == pytest.approx(5e5 * 2 * np.pi * 0.02 * 0.06, rel=1e-11)


@pytest.mark.parametrize("capacity", ["7", "7 + 0 * T"])
def test_the_heat_that_enters_is_stored(capacity):
    """The wall is held on the exact solution t + 7 x^2 / 2, so 7 units of heat enter there."""
    found = solved(f"""
        mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [8, 2], order = 2 }}
        time = {{ end = 30, initial = "3.5 * x^2", steps = 60 }}
        material = [{{ conductivity = 1, capacity = "{capacity}" }}]
        boundary = [{{ on = "right", temperature = "t + 3.5" }}]
        outputs = {{ q = {{ heat_flow = "right" }}, t = {{ point = [0.3, 0.3] }} }}""")
    assert found["q"] == pytest.approx(-7, rel=1e-6)
    assert found["t"] == pytest.approx(30.315, abs=1e-8)


def write_ball(name, dimension, refinements):
    """By meshio and scikit-fem, with the middles of the outer edges on the unit sphere."""
    mesh = (skfem.MeshTri2.init_circle if dimension == 2 else skfem.MeshTet2.init_ball)(refinements)
    points = np.pad(mesh.doflocs.T, [(0, 0), (0, 3 - dimension)])
    kind = "triangle6" if dimension == 2 else "tetra10"
    options = {"file_format": "gmsh22"} if name.endswith(".msh") else {}
    meshio.write(name, meshio.Mesh(points, [(kind, mesh.dofs.element_dofs.T)]), **options)


def ball(name, dimension, more=""):
    """Its temperature is 2 - r^2."""
    return f"""
        mesh = {{ file = "{name}", scale = 1, order = 2{more} }}
        material = [{{ conductivity = 1, source = {2 * dimension} }}]
        boundary = [{{ convection = {{ h = 2, ambient = 0 }} }}]
        outputs = {{ out = {{ heat_flow = "all" }}, rim = {{ point = {[0.96, 0.28, 0][:dimension]} }}, mean = {{ average = "all" }} }}
        """


@pytest.mark.parametrize(
    ("name", "dimension"), [("a.vtu", 2), ("a.msh", 2), ("a.msh", 3), ("a.xdmf", 3)]
)
def test_curved_sides_are_used_and_survive_refinement(name, dimension):
    write_ball(name, dimension, 2)
    exact = [4 * np.pi, 1, 1.5] if dimension == 2 else [8 * np.pi, 1, 1.4]
    found = list(solved(ball(name, dimension)).values())
    assert found == pytest.approx(exact, rel=3e-4 if dimension == 2 else 3e-3)
    assert not warned("solve case.toml")
    assert solved(ball(name, dimension, ", refine = 1"))["out"] == pytest.approx(
        found[0], rel=1e-10
    )
    Path("case.toml").write_text(ball(name, dimension).replace("order = 2", "order = 1"))
    assert "order = 2" in warned("solve case.toml")


def test_curved_quadrilaterals_give_the_area_of_a_ring():
    angles, radii = np.meshgrid(np.linspace(0, np.pi / 2, 9), [1, 1.05, 1.1], indexing="ij")
    points = np.column_stack([(radii * f(angles)).ravel() for f in (np.cos, np.sin, np.zeros_like)])
    cells = np.array([0, 2, 8, 6, 1, 5, 7, 3]) + 6 * np.arange(4)[:, None]
    meshio.write("ring.vtu", meshio.Mesh(points, [("quad8", cells)]))
    space = P2Space(read_mesh(Path("ring.vtu"), curved=True))
    area = space.rule(space.nodes(space.mesh.cells), 4).weights.sum()
    assert area == pytest.approx(np.pi / 4 * 0.21, rel=1e-4)


def test_a_curved_case_runs_is_stored_and_draws_its_nodes():
    write_ball("a.vtu", 2, 2)
    random = 'random.q = { law = "uniform", low = 2, high = 6 }'
    Path("case.toml").write_text(ball("a.vtu", 2).replace("source = 4", 'source = "q"') + random)
    found = answer("run case.toml --surrogate galerkin")["estimates"]
    assert [each["mean"] for each in found] == pytest.approx([4 * np.pi, 1, 1.5], rel=1e-3)
    maps = meshio.read("case-results/maps.vtu")
    assert maps.point_data["mean"] == pytest.approx(2 - (maps.points**2).sum(axis=1), abs=5e-3)
    Path("a.vtu").unlink()
    assert heatrb.load("case-results").estimate(output="out").mean == found[0]["mean"]


@pytest.mark.parametrize(
    ("more", "message"), [("order = 3", "mesh.order"), ("order = 2, quadrature = 2", "4 or more")]
)
def test_a_wrong_order_is_refused(more, message):
    Path("case.toml").write_text(ball("a.vtu", 2).replace("order = 2", more))
    assert message in cli("solve case.toml", 2).output


def test_cells_that_are_curved_until_they_fold_are_refused():
    write_ball("a.vtu", 2, 1)
    mesh = read_mesh(Path("a.vtu"), curved=True)
    with pytest.raises(heatrb.InputError, match="fold over"):
        P2Space(replace(mesh, bends=-6 * mesh.bends))
