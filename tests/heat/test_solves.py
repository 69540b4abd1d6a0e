import os
import subprocess
import sys

import numpy as np
import pytest
from oracle import plain_temperature

import heatrb
from benchmarks.problems import CASES, case_from_text, edited_case
from heatrb.model.parameters import with_point
from heatrb.model.traits import traits_of

MESHES = (CASES.parent / "meshes").as_posix()
NO_INPUTS = np.zeros((1, 0))

EVERYTHING = """
[mesh]
{mesh}
[parameters]
a = [0.5, 2]
[random]
u = {{ law = "uniform", low = 1, high = 2 }}
g = {{ field = "matern52", length = 1, terms = 5 }}
[[material]]
conductivity = {tensor}
source = "a*u + x*g"
[[material]]
region = {{ where = "x > 1 and y > 1" }}
conductivity = "u*exp(g/2)"
source = 3
[[boundary]]
convection = {{ h = "u + x", ambient = "a*y + g" }}
[[boundary]]
on = {{ where = "x < 0.01" }}
temperature = "u*y + g"
[[boundary]]
on = {{ where = "y < 0.01" }}
temperature = 2
[[boundary]]
on = {{ where = "y > 1.99" }}
flux = "sin(a*x) * u"
[outputs]
hottest = {{ maximum = "all" }}
left = {{ heat_flow = {{ where = "x < 0.01" }} }}
others = {{ heat_flow = {{ where = "x > 0.01" }} }}
"""
PLANE = '[["2 + sin(a*x*u)", "g*y/20"], ["g*y/20", "3 + u*y"]]'
SPACE = '[["2 + sin(a*x*u)", "z/4", 0], ["z/4", "3 + u*y", "g/9"], [0, "g/9", 2]]'
SETUPS = {
    "unstructured": (f'file = "{MESHES}/square.msh"', PLANE),
    "cg": (f'file = "{MESHES}/square.msh"\nsolver = "cg"', PLANE),
    "order 4": ("rectangle = [[0, 0], [2, 2]]\ncells = [6, 4]\nquadrature = 4", PLANE),
    "box": ("box = [[0, 0, 0], [2, 2, 1]]\ncells = [4, 4, 3]\nrefine = 1", SPACE),
}


@pytest.fixture(scope="module", params=SETUPS)
def everything(request):
    mesh, tensor = SETUPS[request.param]
    model = case_from_text(EVERYTHING.format(mesh=mesh, tensor=tensor)).model
    return model, model.random.from_cube(np.random.default_rng(0).random((11, 6)))


def test_every_term_agrees_with_plain_scikit_fem(everything):
    model, z = everything
    expected = plain_temperature(model, {"a": 1.3}, z[9])
    np.testing.assert_allclose(model.temperatures({"a": 1.3}, z)[9], expected, rtol=0, atol=1e-10)
    assert model.evaluate({"a": 1.3}, z)[9, 0] == pytest.approx(expected.max(), abs=1e-10)


def test_a_sample_does_not_depend_on_its_batch(everything):
    model, z = everything
    whole = model.evaluate({"a": 1}, z)
    assert np.array_equal(whole[4:7], model.evaluate({"a": 1}, z[4:7]))
    read_off = traits_of(model).fields.outputs_of(
        with_point({"a": 1}, z), model.temperatures({"a": 1}, z)
    )
    assert read_off == pytest.approx(whole, abs=1e-12)


def test_flows_balance_the_sources(everything):
    model, z = everything
    z = np.column_stack([z[:, 0], np.zeros((len(z), 5))])
    mesh = model.mesh
    inside = (mesh.centres(mesh.cells)[:, :2] > 1).all(axis=1)
    sizes = mesh.measures(mesh.cells)
    sources = 1.5 * z[:, 0] * sizes[~inside].sum() + 3 * sizes[inside].sum()
    np.testing.assert_allclose(
        model.evaluate({"a": 1.5}, z)[:, 1:].sum(axis=1), sources, rtol=1e-10
    )


def test_the_papers_single_solves():
    model = heatrb.load_case(CASES / "heat.toml").model
    found = model.evaluate({"mu": 9}, [[1, 0], [1.777, 0.2062]])[:, 0]
    np.testing.assert_allclose(found, [6.485375816017e-3, 8.217274244244e-3], rtol=1e-11)


@pytest.mark.slow
def test_a_cpu_without_wide_vectors_gives_the_same_values(tmp_path):
    code = f"""if True:
        import heatrb, numpy as np
        for name in ("heat", "field40", "cookies", "heat_sink"):
            model = heatrb.load_case({str(CASES)!r} + f"/{{name}}.toml").model
            z = model.random.from_cube(np.random.default_rng(0).random((11, model.random.size)))
            print(*model.evaluate(model.parameters.centre(), z).ravel())
    """
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    native, generic = (
        np.array(subprocess.check_output([sys.executable, "-c", code], env=env).split(), float)
        for env in (os.environ, os.environ | plain)
    )
    assert len(native) >= 44
    np.testing.assert_allclose(generic, native, rtol=1e-10)


def test_a_manufactured_solution_converges_at_order_two():
    errors = []
    for cells in (8, 16, 32):
        model = case_from_text(f"""
            mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [{cells}, {cells}] }}
            boundary = [{{ temperature = "sin(x)*exp(y)" }}]
            outputs.T = {{ average = "all" }}
            [[material]]
            conductivity = [["1 + x", 0.5], [0.5, 2]]
            source = "exp(y) * ((x - 1)*sin(x) - 2*cos(x))"
        """).model
        x, y = model.mesh.points.T
        errors.append(np.abs(model.temperatures({}, NO_INPUTS)[0] - np.sin(x) * np.exp(y)).max())
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.05)


@pytest.mark.parametrize("cells", ["[1, 1]", "[5, 3]"])
def test_each_output_of_a_linear_field(cells):
    model = case_from_text(f"""
        mesh = {{ rectangle = [[0, 0], [2000, 1000]], cells = {cells}, scale = 0.001 }}
        material = [{{ conductivity = 3 }}]
        boundary = [{{ temperature = "x + 2*y" }}]
        [outputs]
        a = {{ point = [0.3, 0.9] }}
        b = {{ average = "all" }}
        c = {{ integral = "all" }}
        d = {{ boundary_average = "right" }}
        e = {{ boundary_maximum = ["left", "bottom"] }}
        f = {{ heat_flow = "left" }}
        g = {{ heat_flow = "top" }}
    """).model
    np.testing.assert_allclose(model.evaluate({}, NO_INPUTS)[0], [2.1, 2, 4, 3, 2, 3, -12])


def test_a_later_material_replaces_an_earlier_one_or_only_its_source():
    def heat(second):
        return case_from_text(f"""
            mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [4, 4] }}
            material = [
                {{ conductivity = 1, source = 8 }},
                {{ region.where = "x < 0.25", {second} }},
            ]
            boundary = [{{ temperature = 0 }}]
            outputs.Q = {{ heat_flow = "all" }}
        """).model.evaluate({}, NO_INPUTS)[0, 0]

    assert heat("conductivity = 5") == pytest.approx(6)
    assert heat("source = 4") == pytest.approx(7)


def solved(name, mu, z):
    return heatrb.load_case(CASES / f"{name}.toml").model.evaluate(mu, [z])[0]


def test_nafems_t4():
    assert solved("nafems_t4", {"h": 750}, [52])[0] == pytest.approx(18.25376, abs=0.005)


def test_iso_10211():
    published = [9.5, 7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3]
    np.testing.assert_allclose(
        solved("iso10211", {"k_insulation": 0.029}, [1, 1]), published, atol=0.1
    )


def test_cookies():
    assert solved("cookies", {"width": 0.79}, [0.5] * 8)[0] == pytest.approx(0.0622553, rel=2e-3)
    basis = heatrb.build(heatrb.load_case(CASES / "cookies.toml"), rtol=5e-4, mesh_error=False)
    assert basis.estimate({"width": 0.79}).mean == pytest.approx(0.064202367, rel=3e-3)


def test_thermal_fin():
    assert solved("fin", {"biot": 0.1}, [0] * 20)[0] == pytest.approx(1.7257, abs=1e-4)


def test_the_heat_sink_is_a_little_above_its_lumped_temperature():
    lumped = 30 + 15 / (40 * 11_316e-6)
    assert lumped < solved("heat_sink", {"h": 40}, [15, 30, 180, 0])[0] < lumped + 10


@pytest.mark.parametrize(
    ("conductivity", "message"),
    [
        ('"13 + mu*sin(2*pi*x/z1) + 0.5*z2"', "not positive definite at the position"),
        ('[[2, "z2*x"], ["z2*x", 2]]', "not positive definite at the position"),
        ('"sqrt(z2*x + 1)"', "not finite"),
    ],
)
def test_a_bad_sample_is_named(conductivity, message):
    model = edited_case("heat", cells="[8, 8]", conductivity=conductivity).model
    with pytest.raises(heatrb.ComputationError, match=f"{message}.*mu=12, z1=1, z2=-3"):
        model.evaluate({"mu": 12}, [[1, 0]] * 9 + [[1, -3]])


def test_convection_that_vanishes_leaves_no_huge_number():
    model = edited_case("field40", cells="[4, 4]").model
    with pytest.raises(heatrb.ComputationError, match="h is zero"):
        model.evaluate({"sigma": 1, "ratio": 1, "biot": 0}, np.zeros((1, 40)))


def test_it_solves_where_pymetis_and_pyamg_are_missing(heat, monkeypatch):
    heat.write_text(heat.read_text().replace("[8, 8]", "[80, 80]"))
    expected = heatrb.load_case(heat).model.evaluate({"mu": 3}, [[1, 0]])
    for name in ("pymetis", "pyamg"):
        monkeypatch.setitem(sys.modules, name, None)
    assert heatrb.load_case(heat).model.evaluate({"mu": 3}, [[1, 0]]) == pytest.approx(expected)
    heat.write_text(heat.read_text().replace("[mesh]", '[mesh]\nsolver = "cg"'))
    with pytest.raises(heatrb.InputError, match="pip install pyamg"):
        heatrb.load_case(heat).model.evaluate({"mu": 3}, [[1, 0]])
