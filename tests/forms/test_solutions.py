"""A form model's whole solutions: maps, stored fields and random fields."""

from pathlib import Path

import kinds
import meshio
import numpy as np
import pytest
import skfem
from kit import answer, cli, edit, model_of
from scipy import stats
from skfem.helpers import dot, grad

import heatrb
from heatrb.forms.space import FunctionSpace

DIFFUSION = skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v)))
INTEGRAL = skfem.LinearForm(lambda v, w: 1.0 * v)


@pytest.mark.parametrize(
    ("mesh", "element", "degree"),
    [
        (skfem.MeshLine(), skfem.ElementLineP2(), 2),
        (skfem.MeshTri(), skfem.ElementTriP1(), 1),
        (skfem.MeshTri(), skfem.ElementTriP3(), 3),
        (skfem.MeshTri(), skfem.ElementTriMini(), 1),
        (skfem.MeshTri(), skfem.ElementTriCR(), 1),
        (skfem.MeshTri(), skfem.ElementDG(skfem.ElementTriP2()), 2),
        (skfem.MeshQuad(), skfem.ElementQuad1(), 1),
        (skfem.MeshQuad(), skfem.ElementQuad2(), 2),
        (skfem.MeshQuad(), skfem.ElementQuadS2(), 2),
        (skfem.MeshTet(), skfem.ElementTetP2(), 2),
        (skfem.MeshHex(), skfem.ElementHex1(), 1),
        (skfem.MeshHex(), skfem.ElementHex2(), 2),
    ],
    ids=lambda each: type(each).__name__,
)
def test_an_element_has_its_degree_and_its_values_at_the_vertices(mesh, element, degree):
    space = FunctionSpace(mesh.refined(1), element, None)
    slopes = np.arange(1.0, mesh.dim() + 1)
    linear = space.basis.project(lambda x: 2 + np.tensordot(slopes, x, 1))
    drawn, components, matrix = space.vertices
    assert (space.degree, components) == (degree, ())
    assert matrix @ linear == pytest.approx(2 + drawn.points @ slopes)
    sizes = np.abs(np.linalg.det(np.diff(drawn.points[drawn.cells], axis=1)))
    assert sizes.sum() / np.prod(slopes) == pytest.approx(1)  # the simplices fill the cube


@pytest.mark.parametrize("surrogate", ["none", "galerkin"])
def test_the_maps_of_a_vector_solution_have_their_closed_form(surrogate):
    """-k u'' = (1, 2) between two walls gives u = (1, 2) x (1 - x) / (2 k)."""
    stiffness = skfem.BilinearForm(lambda u, v, w: np.einsum("ij...,ij...", grad(u), grad(v)))
    load = skfem.LinearForm(lambda v, w: v[0] + 2 * v[1])
    model = heatrb.FormModel(
        skfem.MeshQuad().refined(2).with_boundaries({"walls": lambda x: x[0] % 1 == 0}),
        skfem.ElementVector(skfem.ElementQuad2()),
        [heatrb.Term(stiffness, "k"), load],
        random={"k": stats.uniform(1, 1)},
        fixed={"walls": 0},
        outputs={"work": load},
    )
    maps = heatrb.build(model, rtol=1e-2, surrogate=surrogate).maps(samples=256)
    x = maps.mesh.points[:, :1]
    shape = np.array([1, 2]) * x * (1 - x) / 2
    assert (maps.quantity, maps.components) == ("solution", ("u^1", "u^2"))
    assert maps.mean == pytest.approx(shape * np.log(2), rel=2e-3, abs=1e-12)
    assert maps.std == pytest.approx(shape * np.sqrt(0.5 - np.log(2) ** 2), rel=1e-2, abs=1e-7)
    maps.write_vtu("maps.vtu")
    assert meshio.read("maps.vtu").point_data["mean"] == pytest.approx(maps.mean)
    assert len(heatrb.draw_maps(maps).axes) >= 4


def test_a_run_on_a_line_has_maps():
    Path("code.py").write_text(kinds.form().replace("Tri", "Line"))
    Path("case.toml").write_text(kinds.KINDS["form"][0])
    assert not answer("run case.toml --at p=1 --max-solves 64 --no-sobol")["left_out"]
    found = meshio.read("case-results/maps.vtu")
    x = found.points[:, 0]
    assert found.point_data["mean"] == pytest.approx(1 + 3 * (x - x**2 / 2), rel=0.01)


@pytest.mark.slow
def test_a_new_output_is_read_off_the_stored_solutions():
    kinds.write("form")
    line = "run case.toml --at p=1.5 --surrogate none --means-only"
    assert answer(f"{line} --fields")["solves"]["offline"] > 0
    edit("code.py", '{"y": integral}', '{"y": integral, "twice": heatrb.Term(integral, 2)}')
    found = answer(line)
    assert found["solves"]["offline"] == 0
    assert found["estimates"][1]["mean"] == pytest.approx(2 * found["estimates"][0]["mean"])
    edit("code.py", "3 * w.p", "4 * w.p")
    assert answer(f"{line} --fields")["estimates"][0]["mean"] == pytest.approx(3.0, rel=0.02)


def test_a_change_that_only_rare_samples_feel_is_not_read_past():
    kinds.write("form")
    line = "build case.toml --surrogate none"
    cli(f"{line} --fields")
    edit("code.py", "w.q + 0", "w.q + (w.q > 1.25)")
    assert "no longer meets its equations" in cli(line, status=2).stderr


def field_model(weight=1.0, **field):
    diffusion = skfem.BilinearForm(lambda u, v, w: np.exp(w.g / 2) * dot(grad(u), grad(v)))
    return heatrb.FormModel(
        model_of(FIELD_CASE).mesh.skfem,
        skfem.ElementTriP1(),
        [heatrb.Term(diffusion, weight), INTEGRAL],
        random={
            "g": heatrb.RandomField(**{"kernel": "matern32", "length": 0.5, "terms": 6} | field)
        },
        fixed={"all": lambda w: 0.1 * w.g},
        outputs={"y": INTEGRAL},
        intorder=2,
        identity="field",
    )


FIELD_CASE = """
mesh = { rectangle = [[0, 0], [2, 1]], cells = [6, 4] }
random = { g = { field = "matern32", length = 0.5, terms = 6 } }
material = [{ conductivity = "exp(g/2)", source = 1 }]
boundary = [{ temperature = "0.1*g" }]
outputs = { y = { integral = "all" } }
"""


def test_a_random_field_is_that_of_a_heat_case_on_every_mesh():
    form, heat, z = (
        field_model(),
        model_of(FIELD_CASE),
        np.random.default_rng(0).normal(size=(3, 6)),
    )
    assert form.evaluate({}, z) == pytest.approx(heat.evaluate({}, z), rel=1e-10)
    assert form.refined().evaluate({}, z) == pytest.approx(
        heat.refined().evaluate({}, z), rel=1e-10
    )
    assert form.identity != field_model(length=0.6).identity


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kernel": "matern"}, "Did you mean 'matern"),
        ({"length": 0}, "positive number"),
        ({"terms": 2.5}, "a count from 1 to 500"),
        ({"weight": "g"}, r"terms\[0\]: w.g is a random field"),
    ],
)
def test_a_wrong_field_is_refused(change, message):
    with pytest.raises(heatrb.InputError, match=message):
        field_model(**change)


@pytest.mark.parametrize(("levels", "asymptotic"), [(2, False), (3, True)])
def test_quadratic_elements_converge_with_the_order_four(levels, asymptotic):
    """The problem is -u'' = exp(x), with u(0) = u(1) = 0."""
    load = skfem.LinearForm(lambda v, w: np.exp(w.x[0]) * v)
    square = skfem.LinearForm(lambda v, w: w.x[0] ** 2 * v)
    rod = heatrb.FormModel(
        skfem.MeshLine().refined(2),
        skfem.ElementLineP2(),
        [DIFFUSION, load],
        fixed={"all": 0},
        outputs={"moment": square},
        intorder=8,
    )
    exact = 1 / 3 + (np.e - 1) / 4 - (np.e - 2)  # of u = 1 + (e - 1) x - exp(x), times x^2
    with pytest.warns(match="order 4 is assumed") if levels == 2 else np.errstate():
        (study,) = heatrb.refine(rod, levels=levels)
    assert study.asymptotic == asymptotic
    assert abs(study.extrapolated - exact) < abs(study.levels[-1].mean - exact) / 50
