"""Periodic states and loads, initial states by region, and material axes."""

from pathlib import Path

import numpy as np
import pytest
from kit import model_of, solved, warned

from heatrb import ComputationError, InputError


def test_iso_13786_example_d1():
    """The standard gives the admittances 5.70 and 11.59, and the transmittance 1.83."""
    text = """
        mesh = { rectangle = [[0, 0], [0.2, 1]], cells = [16, 1], order = 2 }
        material = [{ conductivity = 1.8, capacity = 2.4e6 }]
        constants = { wave = "cos(2*pi*t/86400)" }
        boundary = [{ on = "left", convection = { h = "1/0.13", ambient = INSIDE } },
                    { on = "right", convection = { h = "1/0.04", ambient = OUTSIDE } }]
        time = { end = 86400, initial = "periodic", steps = 400 }
        outputs.inner = { heat_flow = "left", time = [0, 21600] }
        outputs.outer = { heat_flow = "right", time = [0, 21600] }
    """
    inside, outside = (
        np.reshape(list(solved(text.replace("INSIDE", a).replace("OUTSIDE", b)).values()), (2, 2))
        @ [1, 1j]
        for a, b in (('"wave"', "0"), ("0", '"wave"'))
    )
    assert abs(inside[0]) == pytest.approx(5.7043, rel=2e-4)
    assert abs(outside[1]) == pytest.approx(11.5919, rel=2e-4)
    assert abs(outside[0]) == pytest.approx(1.8271, rel=2e-4)
    assert np.angle(outside[0]) * 12 / np.pi == pytest.approx(5.676, rel=2e-4)


LUMP = """
node = [{ name = "a", capacity = 1, power = "POWER" }, { name = "out", temperature = 0 }]
link = [{ between = ["a", "out"], conductance = 1 }]
time = { end = 2, initial = "periodic" }
outputs = { start = { value = "a", time = 0 }, end = { value = "a" }, mean = { value = "a", time = "mean" } }
"""


@pytest.mark.parametrize("capacity", [0.1, 1, 1e4])
@pytest.mark.parametrize("power", ["3*(mod(t, 2) < 1)", "3*(t < 1) + 0*a^2", "pulse(t + 4)"])
def test_a_square_wave_whatever_the_time_constant(capacity, power):
    Path("pulse.csv").write_text("time;power [W]\n-2;3\n-1;3\n-1;0\n0;0\n")
    text = LUMP.replace("POWER", power).replace("capacity = 1", f"capacity = {capacity}")
    found = solved(
        text + 'tables.pulse = { file = "pulse.csv", repeat = true }\nmethod.atol = 1e-4'
    )
    assert found["start"] == pytest.approx(3 / (1 + np.exp(1 / capacity)), rel=1e-3, abs=1e-4)
    assert found["end"] == pytest.approx(found["start"], abs=1e-6)
    assert found["mean"] == pytest.approx(1.5, rel=1e-6)


def test_the_steps_land_on_every_repeat_of_a_narrow_pulse():
    found = solved("""
        tables.p = { points = [[0, 0], [0.5, 0], [0.501, 1], [0.502, 0], [1, 0]], repeat = true }
        node = [{ name = "a", capacity = 1e-3, power = "p(t)" }]
        time = { end = 20, initial = 0 }
        outputs = { a = { value = "a" } }
    """)
    assert found["a"] == pytest.approx(20, rel=1e-9)


def test_mod_has_the_sign_of_its_second_argument_and_gives_way_to_a_declared_name():
    text = 'node = [{ name = "a", temperature = "mod(-7, 3)" }]\noutputs.a = { value = "a" }\n'
    assert solved(text)["a"] == 2
    assert solved(text.replace("3)", "3) + mod") + "constants.mod = 1")["a"] == 3


@pytest.mark.parametrize(
    ("old", "new", "error", "message"),
    [
        ("\nlink = ", "\n# link = ", InputError, "nothing holds the node a, so it has no periodic"),
        (
            "conductance = 1",
            'conductance = "0*t"',
            ComputationError,
            "no periodic state is reached",
        ),
        ("POWER", "1 + 1.2*a", ComputationError, "no periodic state.*runaway"),
    ],
)
def test_a_period_that_is_never_reached_is_an_error(old, new, error, message):
    with pytest.raises(error, match=message):
        solved(LUMP.replace(old, new).replace("POWER", "1"))


def test_a_thermostat_says_when_it_does_not_lock_to_the_period():
    switch = 'switches.on = { sensor = "a", on_below = 1, off_above = 2 }\n'
    model_of(LUMP.replace("POWER", "4*on") + switch)
    assert "does not lock to the period" in warned("solve case.toml")
    driven = LUMP.replace("POWER", "4*on + 9*(t < 1)").replace("end = 2", "end = 3.5") + switch
    found = solved(driven)
    assert "does not lock" not in warned("solve case.toml")
    assert found["end"] == pytest.approx(found["start"], abs=1e-5)


PARTS = """
mesh = { rectangle = [[0, 0], [0.02, 0.002]], cells = [10, 1], order = ORDER }
time = { end = 2000, initial = 20 }
outputs.final = { average = "all" }
outputs.hot = { average = { where = "x < 0.01" }, time = 0 }
material = [{ conductivity = 40, capacity = 1e6 },
            { region = { where = "x < 0.01" }, capacity = 4e6, initial = 500 }]
"""
CONTACT = (
    'contact = [{ between = [{ where = "x < 0.01" }, { where = "x > 0.01" }], resistance = 1e-3 }]'
)


@pytest.mark.parametrize("order", "12")
@pytest.mark.parametrize("joint", ["", CONTACT])
def test_regions_start_with_their_own_heat(order, joint):
    found = solved(PARTS.replace("ORDER", order) + joint)
    assert found["final"] == pytest.approx(404, rel=1e-3 if order == "2" and not joint else 1e-6)
    assert found["hot"] == pytest.approx(500, rel=1e-12 if joint else 0.03)


def test_an_initial_temperature_must_reach_every_part():
    with pytest.raises(InputError, match=r"time\.initial: this is missing, and some of the mesh"):
        model_of(PARTS.replace("ORDER", "1").replace(", initial = 20", ""))


BLOCK = """
mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = [3, 3, 3] }
boundary = [{ on = "left", temperature = 0 }]
outputs = { corner = { point = [1, 1, 0] } }
[[material]]
source = 1
"""


def test_axes_turn_a_diagonal_conductivity():
    turned = solved(BLOCK + "conductivity = [5, 1, 2]\naxes = [[1, 1, 0], [-2, 2, 0], [0, 0, 1]]")
    assert turned == pytest.approx(
        solved(BLOCK + "conductivity = [[3, 2, 0], [2, 3, 0], [0, 0, 2]]")
    )


def test_axes_may_wind_around_a_point():
    """With a radial conductivity of 4, the temperature 1 - r^2 / 16 takes the source 1."""
    found = solved("""
        mesh = { rectangle = [[1, 1], [2, 2]], cells = [4, 4], order = 2 }
        material = [{ conductivity = [4, 90], axes = [["x", "y"], ["-y", "x"]], source = 1 }]
        boundary = [{ temperature = "1 - (x^2 + y^2)/16" }]
        outputs = { inside = { point = [1.5, 1.25] } }
    """)
    assert found["inside"] == pytest.approx(1 - (1.5**2 + 1.25**2) / 16, rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            "conductivity = [5, 1, 2]\naxes = [[1, 1, 0], [0, 1, 0], [0, 0, 1]]",
            "not at right angles",
        ),
        ("conductivity = [5, 1, 2]\naxes = [[0, 0, 0], [0, 1, 0], [0, 0, 1]]", "are zero or not"),
        ("conductivity = [5, 1, 2]\naxes = [[1, 0], [0, 1]]", "give 3 directions of 3 values"),
        ("conductivity = [[3, 2, 0], [2, 3, 0], [0, 0, 2]]\naxes = []", "a diagonal conductivity"),
        ("axes = []", "they go with a conductivity"),
    ],
)
def test_wrong_axes_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        model_of(BLOCK + keys)
