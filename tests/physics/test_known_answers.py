"""Published problems, against values from closed forms, quadrature or fine meshes."""

import numpy as np
import pytest
from kit import solved

from benchmarks.physics_problems import FIRE, fire_case


def bar(length, cells):
    return (
        f"mesh = {{ rectangle = [[0, 0], [{length}, {length / cells}]], cells = [{cells}, 1] }}\n"
    )


def test_nafems_t2_radiation():
    found = solved(
        bar(0.1, 10)
        + """
        material = [{ conductivity = 55.6 }]
        boundary = [{ on = "left", temperature = 1000 },
            { on = "right", radiation = { emissivity = 0.98, ambient = 300, unit = "K" } }]
        outputs.t = { boundary_average = "right" }"""
    )
    # The source takes 5.67e-8 for Stefan and Boltzmann's constant, which moves this by 0.004.
    assert found["t"] == pytest.approx(927.0076, abs=0.005)


def test_nafems_t3_a_boundary_value_in_time():
    found = solved(
        bar(0.1, 200)
        + """
        time = { end = 32, initial = 0 }
        material = [{ conductivity = 35, capacity = "7200 * 440.5" }]
        boundary = [{ on = "left", temperature = 0 },
            { on = "right", temperature = "100 * sin(pi * t / 40)" }]
        outputs.t = { point = [0.08, 0] }"""
    )
    assert found["t"] == pytest.approx(36.6031, abs=0.015)


def test_arpaci_conductivity_in_temperature():
    found = solved(
        bar(10, 20)
        + """
        material = [{ conductivity = "2 * (1 + 0.01 * T)", source = 5 }]
        boundary = [{ on = "right", temperature = 0 }]
        outputs.t = { boundary_average = "left" }"""
    )
    assert found["t"] == pytest.approx(87.082869, abs=1e-3)


@pytest.mark.slow
def test_wilson_rydin_and_orivuori():
    found = solved("""
        mesh = { rectangle = [[0, 0], [3, 3]], cells = [64, 64] }
        time = { end = 17.25, initial = 0 }
        material = [{ conductivity = "1 + T/2", capacity = "1 + T/2" }]
        boundary = [{ on = ["left", "bottom"], flux = 1 }, { on = ["right", "top"], temperature = 1 }]
        [outputs]
        near = { average = { where = "x < 1.5 and y < 1.5" } }
        far = { average = { where = "x > 1.5 and y > 1.5" } }
        side = { average = { where = "x > 1.5 and y < 1.5" } }""")
    assert list(found.values()) == pytest.approx([2.37956, 1.19689, 1.58532], abs=1e-3)


@pytest.mark.parametrize(
    ("conductivity", "peak"),
    [
        ("where(T < 660, 210, 95)", "(abs(T - 660) < 0.1) / 0.2"),
        ("k(T)", "peak(T)"),
        ("152.5 - 57.5 * tanh((T - 660) / 0.3)", "exp(-((T - 660) / 0.2)^2) / (0.2 * sqrt(pi))"),
    ],
)
def test_code_aster_ttnl02_melting(conductivity, peak):
    found = solved(
        bar(0.1, 200)
        + f"""
        time = {{ end = 6, initial = 740 }}
        tables = {{ k = [[0, 210], [660, 210], [660, 95], [800, 95]], peak = [[0, 0], [659.5, 0], [660, 2], [660.5, 0], [800, 0]] }}
        boundary = [{{ on = "left", temperature = 580 }}, {{ on = "right", temperature = 740 }}]
        [[material]]
        conductivity = "{conductivity}"
        capacity = "where(T < 660, 3e6, 2.58e6) + 1.08048e9 * {peak}"
        [outputs]
        """
        + "\n".join(f"t{x} = {{ point = [{x / 1000}, 0] }}" for x in (5, 10, 20, 30))
    )
    assert list(found.values()) == pytest.approx([616.46, 651.86, 694.07, 719.34], abs=1)


@pytest.mark.parametrize("number", [7, 8])
@pytest.mark.slow
def test_sfpe_fire_cases(number):
    found = solved(fire_case(number, 56))
    assert list(found.values()) == pytest.approx(np.transpose(FIRE[number]).ravel(), abs=1.5)


@pytest.mark.parametrize(
    ("refine", "expected", "within"), [(0, 332.191, 0.002), (3, 332.9705, 0.02)]
)
def test_nafems_hollow_cylinder(refine, expected, within):
    found = solved(f"""
        mesh = {{ rectangle = [[0.02, 0], [0.1, 0.14]], cells = [8, 14], refine = {refine}, axisymmetric = true }}
        material = [{{ conductivity = 52 }}]
        boundary = [{{ on = {{ where = "x < 0.0201 and 0.04 < y < 0.1" }}, flux = 5e5 }},
            {{ on = ["top", "bottom", "right"], temperature = 273.15 }}]
        outputs = {{ t = {{ point = [0.04, 0.04] }}, q = {{ heat_flow = ["top", "bottom", "right"] }} }}""")
    assert found["t"] == pytest.approx(expected, abs=within)
    assert found["q"] == pytest.approx(5e5 * 2 * np.pi * 0.02 * 0.06, rel=1e-11)


def test_nafems_solid_cylinder():
    found = solved("""
        mesh = { rectangle = [[0, 0], [0.1, 0.05]], cells = [200, 100], axisymmetric = true }
        material = [{ conductivity = 52 }]
        boundary = [{ on = "bottom", temperature = 0 },
            { on = { where = "x == 0.1 and y > 0.03" }, flux = 5e5 }]
        outputs.t = { point = [0.1, 0.03] }""")
    assert found["t"] == pytest.approx(213.618, abs=0.02)


def test_code_aster_ttlp100_contact():
    found = solved(
        bar(0.99, 4)
        + """
        constants = { first = "x < 0.495", second = "x > 0.495" }
        material = [{ conductivity = 40 }]
        contact = [{ between = [{ where = "first" }, { where = "second" }], resistance = "1/80" }]
        boundary = [{ on = "left", temperature = 100 }, { on = "right", temperature = 300 }]
        [outputs]
        cold = { maximum = { where = "first" } }
        hot = { minimum = { where = "second" } }
        out = { heat_flow = "left" }
        across = { heat_flow = { from = { where = "second" }, to = { where = "first" } } }"""
    )
    flow = 5369.13 * 0.99 / 4
    assert list(found.values()) == pytest.approx([166.443, 233.557, flow, flow], rel=3e-6)
