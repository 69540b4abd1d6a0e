"""Runs in time: orders, energy, the choice of steps, and the ways to read an output."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kit import answer, model_of, solved, warned

from benchmarks import peer_physics
from benchmarks.physics_problems import fire_case, plate
from heatrb.solvers.evolving.planning import even_steps

# It stays uniform, so it is the ordinary equation dT/dt = source.
LUMP = """
    mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [1, 1] }}
    time = {{ end = 10, initial = {initial} }}
    material = [{{ conductivity = 1, capacity = "{capacity}", source = "{source}" }}]
    """


def lump(source, outputs='t = { average = "all" }', capacity=1, initial=0, more=""):
    return (
        LUMP.format(source=source, capacity=capacity, initial=initial)
        + f"{more}\n[outputs]\n{outputs}"
    )


def manufactured(cells, steps, shape, kind, dimension=2):
    """The largest error for T = 1 + g(t) s(x), with g = sin(3 t), k = 1 + T and c = 2 + T, or both 1."""
    s, slope, curvature = {"linear": ("x", "1", "0"), "curved": ("exp(x)", "exp(x)", "exp(x)")}[
        shape
    ]
    k, c = ("1 + T", "2 + T") if kind == "nonlinear" else ("1", "1")
    source = f"({c}) * 3*cos(3*t) * {s} - ({k}) * g * {curvature} - {int(kind == 'nonlinear')} * (g * {slope})^2"
    if kind == "axisymmetric":
        source += f" - g * {slope} / x"
    box = (
        "rectangle = [[0.5, 0], [1, 0.5]]"
        if dimension == 2
        else "box = [[0.5, 0, 0], [1, 0.5, 0.5]]"
    )
    model = model_of(f"""
        mesh = {{ {box}, cells = {[cells] * dimension}, axisymmetric = {str(kind == "axisymmetric").lower()} }}
        constants = {{ g = "sin(3 * t)", exact = "1 + g * {s}" }}
        time = {{ end = 0.8, initial = 1, steps = {steps} }}
        material = [{{ conductivity = "{k}", capacity = "{c}", source = "{source.replace("T", "exact")}" }}]
        boundary = [{{ on = "left", temperature = "exact" }},
            {{ on = "right", flux = "({k.replace("T", "exact")}) * g * {slope}" }}]
        outputs.t = {{ average = "all" }}
        method.rtol = 0.5""")
    x = model.mesh.points[:, 0]
    errors = (
        model.temperatures({}, np.zeros((1, 0)))[0]
        - 1
        - np.sin(2.4) * (x if shape == "linear" else np.exp(x))
    )
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize(
    ("kind", "dimension"), [("plain", 2), ("nonlinear", 2), ("axisymmetric", 2), ("plain", 3)]
)
def test_second_order_in_space(kind, dimension):
    coarse, fine = (manufactured(cells, 300, "curved", kind, dimension) for cells in (4, 8))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("kind", ["plain", "nonlinear"])
def test_second_order_in_time(kind):
    """By three step sizes on one mesh, whose own error so drops out."""
    rise = "(1 + T)" if kind == "nonlinear" else 1
    found = [
        solved(f"""
            mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [4, 4] }}
            time = {{ end = 0.8, initial = 1, steps = {steps} }}
            material = [{{ conductivity = "{rise}", capacity = "3 * {rise}", source = "x * sin(3 * t)" }}]
            boundary = [{{ on = "left", temperature = "1 + t^2" }}, {{ on = "right", convection = {{ h = "1 + t", ambient = 1 }} }}]
            outputs.t = {{ average = "all" }}
            method.rtol = 0.5""")["t"]
        for steps in (80, 160, 320)
    ]
    assert np.log2(np.divide(*np.diff(found))) == pytest.approx(2, abs=0.15)


def test_a_manufactured_solution_has_second_order_in_time():
    coarse, fine = (manufactured(64, steps, "linear", "plain") for steps in (20, 40))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


def test_runs_equal_those_of_plain_scikit_fem():
    model = model_of(plate(8))
    peer = peer_physics.Plate(model.mesh.skfem).average(0.4, model.times)
    assert model.evaluate({}, [[0.4]])[0, 0] == pytest.approx(peer, rel=1e-10)
    model = model_of(fire_case(8, 8, steps=48) + "[method]\nrtol = 0.5")
    peer = peer_physics.Fire(model.mesh.skfem).temperatures(model.times)
    assert model.temperatures({}, np.zeros((1, 0)))[0] == pytest.approx(peer, rel=1e-7)


@pytest.mark.parametrize(
    "mesh",
    [
        "rectangle = [[0, 0], [1, 2]], cells = [5, 4], axisymmetric = true",
        "box = [[0, 0, 0], [1, 2, 3]], cells = [3, 2, 2]",
    ],
)
def test_all_the_energy_is_stored(mesh):
    found = solved(f"""
        mesh = {{ {mesh} }}
        tables.load = [[0, 0], [1.3, 4], [1.3, 1], [3, 1]]
        time = {{ end = 3, initial = 0 }}
        material = [{{ conductivity = "1 + T^2", capacity = 7, power = "load(t)" }}]
        boundary = [{{ on = "top", power = "5 * (t < 0.77)" }}]
        outputs.t = {{ integral = "all" }}""")
    assert 7 * found["t"] == pytest.approx(2.6 + 1.7 + 5 * 0.77, rel=1e-10)


@settings(max_examples=6)
@given(st.floats(1, 9), st.floats(-5, 0), st.sampled_from(["box", "bell", "tent"]))
def test_no_peak_of_the_capacity_is_jumped_over(centre, log_width, shape):
    """Of 30 units of heat, 10 go into the peak."""
    s, w = f"(T - melting) / {10**log_width / 8}", 10**log_width / 8
    peak = {
        "box": f"(abs({s}) < 0.5)",
        "bell": f"exp(-({s})^2) / sqrt(pi)",
        "tent": f"max(0, 1 - abs({s}))",
    }[shape]
    melting = f"parameters.melting = [{centre - 0.1}, {centre + 0.1}]"
    assert solved(lump(3, capacity=f"1 + 10 * {peak} / {w}", more=melting))["t"] == pytest.approx(
        20, rel=1e-6
    )


@pytest.mark.parametrize(
    ("source", "energy"),
    [
        ("1e3 * (3.001 < t < 3.002)", 1),
        ("1e3 * exp(-((t - 3) / 1e-3)^2)", np.sqrt(np.pi)),
        ("(t - floor(t)) < 0.01", 0.1),
        ("sin(pi * t) > 0", 5),
        ("1e3 / (1 + ((t - 3) / 1e-3)^2)", np.pi),
    ],
)
def test_no_short_pulse_is_missed(source, energy):
    assert solved(lump(source))["t"] == pytest.approx(energy, rel=1e-3)


def test_a_switch_that_a_parameter_moves_in_time_is_exact():
    model = model_of(lump("t < off", more="parameters.off = [1, 9]"))
    for off in (1.234, 5, 7.77):
        assert model.evaluate({"off": off}, np.zeros((1, 0)))[0, 0] == pytest.approx(off, rel=1e-10)


@pytest.mark.parametrize(
    "pulse", ["50 * (on < t < on + 0.02)", "exp(-((t - on) / 0.02)^2) / (0.02 * sqrt(pi))"]
)
@pytest.mark.slow
def test_a_short_pulse_that_a_parameter_moves_is_not_missed(pulse):
    model = model_of(lump(pulse, more="parameters.on = [1, 9]"))
    for on in (1.234, 7.77):
        assert model.evaluate({"on": on}, np.zeros((1, 0)))[0, 0] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("rtol", [1e-2, 1e-4, 1e-5])
def test_the_steps_meet_the_tolerance_and_know_their_error(rtol):
    model = model_of(lump("cos(t) - T/5", more=f"method.rtol = {rtol}"))
    exact = (np.cos(10) / 5 + np.sin(10) - np.exp(-2) / 5) / 1.04
    error = abs(model.evaluate({}, np.zeros((1, 0)))[0, 0] - exact)
    assert error < 0.3 * rtol * abs(exact)
    assert model.grid.errors["t"] == pytest.approx(error, rel=0.15)


def test_each_way_to_read_an_output():
    outputs = """
        last = { average = "all" }
        at = { average = "all", time = [0, 2.5, 10] }
        early = { average = "all", time = "1/3" }
        top = { maximum = "all", time = "max" }
        bottom = { minimum = "all", time = "min" }
        up = { average = "all", reaches = 0.5 }
        down = { average = "all", reaches = "-level" }"""
    found = solved(lump("cos(t)", outputs, more="parameters.level = [0.4, 0.6]"))
    expected = {
        "last": np.sin(10),
        "at@0": 0,
        "at@2.5": np.sin(2.5),
        "at@10": np.sin(10),
        "early": np.sin(1 / 3),
    }
    assert found == pytest.approx(
        expected | {"top": 1, "bottom": -1, "up": np.pi / 6, "down": 7 * np.pi / 6}, abs=1e-3
    )


def test_a_level_that_is_not_reached_and_too_few_steps_are_said():
    model_of(lump(1, 'never = { average = "all", reaches = 11 }'))
    assert "the level is not reached" in warned("solve case.toml")
    assert answer("solve case.toml")["outputs"]["never"] == pytest.approx(10)
    model_of(lump("cos(t)").replace("end = 10", "end = 10, steps = 5"))
    assert "times the tolerance" in warned("solve case.toml")
    assert answer("solve case.toml")["time"]["steps"] == 5


@pytest.mark.parametrize("conductivity", ["2", "2 + 0 * T"])
def test_a_steady_start_and_the_heat_that_a_rising_wall_stores(conductivity):
    """In the end all rises like the wall, at 2 K/s, and stores 12 of the 3 W that are made."""
    found = solved(f"""
        mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [4, 2] }}
        time = {{ end = 30, initial = "steady" }}
        material = [{{ conductivity = "{conductivity}", capacity = 6, source = 3 }}]
        boundary = [{{ on = "left", temperature = "20 + 2 * t" }}]
        [outputs]
        start = {{ boundary_average = "right", time = 0 }}
        out = {{ heat_flow = "left", time = [0, 30] }}
        across = {{ heat_flow = {{ from = {{ where = "x < 0.5" }}, to = {{ where = "x > 0.5" }} }} }}""")
    assert list(found.values()) == pytest.approx([20.75, 3, -9, 4.5], rel=1e-6)


@pytest.mark.parametrize("source", ["z1", "z1 - T^3"])
def test_cg_agrees_and_no_sample_depends_on_its_neighbours(source):
    text = f"""
        mesh = {{ box = [[0, 0, 0], [1, 1, 1]], cells = [6, 6, 6], solver = "direct" }}
        random.z1 = {{ law = "lognormal", mean = 5, std = 3 }}
        time = {{ end = 1, initial = "steady", steps = 6 }}
        material = [{{ conductivity = "z1", capacity = 1, source = "(1 + t) * ({source})" }}]
        boundary = [{{ on = "left", temperature = 0 }}]
        outputs.t = {{ maximum = "all" }}
        method.rtol = 0.1"""
    z, model = np.geomspace(0.1, 50, 11)[:, None], model_of(text)
    direct = model.evaluate({}, z)
    assert np.array_equal(direct, np.vstack([model.evaluate({}, row[None]) for row in z]))
    assert model_of(text.replace("direct", "cg")).evaluate({}, z) == pytest.approx(direct, rel=1e-8)


@given(st.sets(st.floats(0.001, 0.999), max_size=8), st.integers(0, 40))
def test_a_fixed_count_of_steps_lands_on_every_mark(inner, spare):
    marks = np.array([0, *sorted(inner), 1])
    times = even_steps(marks, count := len(marks) - 1 + spare)
    assert len(times) == count + 1
    assert set(marks) <= set(times)
    assert (np.diff(times) >= 0).all()


@pytest.mark.parametrize("capacity", ["1", "1 + T"])
def test_a_mesh_whose_points_are_all_fixed(capacity):
    assert solved(lump(0, capacity=capacity, more='boundary = [{ temperature = "t" }]'))[
        "t"
    ] == pytest.approx(10)
