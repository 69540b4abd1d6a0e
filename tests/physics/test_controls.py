"""Sensors, switches and derived outputs. "VM" is the Ansys Verification Manual."""

import numpy as np
import pytest
from kit import cli, model_of, solved
from scipy.optimize import brentq

from heatrb import ComputationError, InputError

# With the power P, the mean is 20 + P / 3 and the right end 20 + P / 2.
ROD = """
[mesh]
rectangle = [[0, 0], [1, 1]]
cells = [4, 1]
order = 2
MESH
[[boundary]]
on = "left"
temperature = 20
[sensors]
mean = { average = "all" }
end = { point = [1, 0.5] }
hottest = { maximum = "all" }
lost = { heat_flow = "left" }
rise = { value = "mean - 20" }
[outputs]
power = { heat_flow = "left" }
[[material]]
capacity = 1
conductivity = 1
"""
SOLVERS = ["", 'solver = "cg"']


def rod(rest, mesh=""):
    return ROD.replace("MESH", mesh) + rest


@pytest.mark.parametrize("mesh", SOLVERS)
@pytest.mark.parametrize(
    ("power", "exact", "is_linear"),
    [
        ("6 + 2*rise", 18, True),
        ("1e4*(30 - end)", 1e5 / 5001, True),
        ("6 + 0.5*lost", 12, True),
        ("6 + 3*(end - mean) + 0.3*(rise + end - 20)", 24, True),
        ("1e3*(30 - hottest)", 1e4 / 501, False),
        ("1e3*(16 - rise^2)", brentq(lambda p: p - 1e3 * (16 - p**2 / 9), 0, 99), False),
    ],
)
def test_a_power_reads_sensors(power, exact, is_linear, mesh):
    model = model_of(rod(f'power = "{power}"', mesh))
    assert model.is_linear == is_linear
    assert model.evaluate({}, np.zeros((1, 0)))[0, 0] == pytest.approx(exact, rel=1e-7)


def test_a_conductivity_reads_a_sensor():
    text = rod("power = 6").replace("conductivity = 1", 'conductivity = "1 + rise"')
    text = text.replace('power = { heat_flow = "left" }', 'y = { value = "rise" }')
    assert solved(text)["y"] == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("mesh", SOLVERS)
@pytest.mark.parametrize("rest", ["", '[time]\nend = 1\ninitial = "steady"\nsteps = 2'])
def test_a_feedback_without_a_steady_state_is_a_runaway(mesh, rest):
    with pytest.raises(ComputationError, match=r"runaway: material\[1\].power grows"):
        solved(rod(f'power = "6 + 3.1*rise"\n{rest}', mesh))


@pytest.mark.parametrize("mesh", SOLVERS)
def test_a_gain_that_changes_in_time(mesh):
    found = solved(f"""
        [mesh]
        rectangle = [[0, 0], [1, 1]]
        cells = [2, 2]
        {mesh}
        [[material]]
        conductivity = 1
        capacity = 2
        power = "4*t*mean"
        [sensors]
        mean = {{ average = "all" }}
        [time]
        end = 1
        initial = 3
        steps = 200
        [outputs]
        mean = {{ value = "mean" }}
    """)
    assert found["mean"] == pytest.approx(3 * np.e, rel=2e-5)


VM159 = """
node = [{ name = "heater", capacity = 2.7046e-4, power = "10*on" },
        { name = "box", capacity = 2.7046e-3 }, { name = "air", temperature = 70 }]
link = [{ between = ["heater", "box"], conductance = 0.0327248 },
        { between = ["box", "air"], conductance = 0.166664 }]
switches = { on = { sensor = "box", on_below = 100, off_above = 125 } }
time = { end = 0.2, initial = 70 }
[outputs]
box = { value = "box" }
first = { value = "box", reaches = 125 }
running = { value = "on", time = "integral" }
"""


def test_vm159_a_thermostat():
    """It switches at 0.056148, 0.075795, 0.123971, 0.143613 and 0.191788."""
    found = solved(VM159)
    assert found["box"] == pytest.approx(117.629, rel=2e-3)
    assert found["first"] == pytest.approx(0.056148, rel=2e-3)
    running = 0.056148 + 0.123971 - 0.075795 + 0.191788 - 0.143613
    assert found["running"] == pytest.approx(running, rel=2e-3)


THERMOSTAT = """
parameters = { Q = [3, 5] }
node = [{ name = "a", capacity = 1, power = "Q*on" }, { name = "out", temperature = 0 }]
link = [{ between = ["a", "out"], conductance = 1 }]
switches = { on = { sensor = "a", on_below = 1, off_above = 2 } }
time = { end = 5, initial = 1.5, steps = 100 }
[outputs]
end = { value = "a" }
energy = { value = "Q*on", time = "integral" }
lost = { heat_flow = { from = "a", to = "out" }, time = "integral" }
least = { value = "a", time = "min" }
most = { value = "a", time = "max" }
"""


def thermostat_at_the_end(power):
    time, value, is_on = 0, 1.5, False
    while True:
        goal, level = (power, 2) if is_on else (0, 1)
        if time + (wait := np.log((value - goal) / (level - goal))) > 5:
            return goal + (value - goal) * np.exp(time - 5)
        time, value, is_on = time + wait, level, not is_on


@pytest.mark.parametrize("power", ["Q*on", "where(on, Q, 0)", "Q*on + 0*a^2"])
def test_a_thermostat_is_continuous_in_its_power_and_conserves_heat(power):
    model, powers = (
        model_of(THERMOSTAT.replace('power = "Q*on"', f'power = "{power}"')),
        np.linspace(3, 5, 201),
    )
    end, energy, lost, least, most = model.at_rows(powers[:, None]).T
    assert energy - lost == pytest.approx(end - 1.5, abs=1e-8)
    assert end == pytest.approx(list(map(thermostat_at_the_end, powers)), abs=0.02)
    assert np.abs(np.diff(end)).max() < 0.06
    assert least == pytest.approx(1, abs=0.015)
    assert most == pytest.approx(2, abs=0.015)
    assert (model.at_rows(powers[77:78, None])[0, 0]) == end[77]


def test_the_error_at_a_switch_is_of_second_order():
    powers = np.linspace(3, 5, 40)
    exact, errors = list(map(thermostat_at_the_end, powers)), []
    for steps in (100, 400):
        model = model_of(THERMOSTAT.replace("100", str(steps)))
        errors.append(np.abs(model.at_rows(powers[:, None])[:, 0] - exact).mean())
    assert errors[0] > 10 * errors[1]


@pytest.mark.parametrize(("start", "is_on"), [(0.5, 1), (1.5, 0), (2.5, 0)])
def test_a_switch_starts_off_unless_its_condition_holds(start, is_on):
    text = THERMOSTAT.replace("1.5", str(start)) + 'first = { value = "on", time = 0 }'
    assert solved(text)["first"] == pytest.approx(is_on)


def test_a_fan_goes_on_above_a_level():
    text = """
        node = [{ name = "a", power = POWER }, { name = "out", temperature = 0 }]
        link = [{ between = ["a", "out"], conductance = "1 + fan" }]
        switches = { fan = { sensor = "a", on_above = 5, off_below = 4 } }
        outputs = { a = { value = "a" } }
    """
    assert [solved(text.replace("POWER", k))["a"] for k in ("4.5", "9")] == pytest.approx([4.5] * 2)
    with pytest.raises(ComputationError, match=r"switches\.fan has no steady state"):
        solved(text.replace("POWER", "6"))


def test_a_switch_that_chatters_is_an_error():
    text = THERMOSTAT.replace("capacity = 1, ", "").replace(", steps = 100", "")
    with pytest.raises(ComputationError, match=r"switches\.on chatters at the time"):
        solved(text)


@pytest.mark.parametrize("rest", ["", "[time]\nend = 30\ninitial = 20"])
@pytest.mark.parametrize("cells", [8, 32])
def test_a_local_on_off_value_converges(rest, cells):
    """The heater holds the far part at 21, and is fully on over the length sqrt(2 / 50)."""
    text = rod(f'source = "50*(T < 21)"\n{rest}').replace("order = 2", "")
    found = solved(text.replace("[4, 1]", f"[{cells}, 1]"))
    assert found["power"] == pytest.approx(10, rel=0.8 / cells)


def test_derived_outputs_read_sensors_inputs_and_each_other():
    text = rod("power = 6").replace(
        "[outputs]",
        """
        [parameters]
        p = [1, 3]
        [outputs]
        resistance = { value = "twice / 2 / power" }
        twice = { value = "p*(hottest - 20)" }
        end = { value = "end" }
        plain = { value = "p^2" }
    """,
    )
    assert list(solved(text).values()) == pytest.approx([0.5, 6, 23, 4, 6])


def test_means_integrals_and_formulas_in_their_results():
    found = solved("""
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [1, 1] }
        material = [{ conductivity = 1, capacity = 1, source = "2*t" }]
        time = { end = 3, initial = 1, steps = 300 }
        [outputs]
        mean = { average = "all", time = "mean" }
        dose = { maximum = "all", time = "integral" }
        swing = { value = "peak - at@1 + now" }
        now = { average = "all" }
        at = { point = [0.5, 0.5], time = [1, 2] }
        peak = { value = "now - 4*t + 100*(t < 0.5)", time = "max" }
    """)
    assert list(found.values()) == pytest.approx([4, 12, 109, 10, 2, 5, 101], rel=2e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            'end = { value = "a" }',
            'end = { value = "b" }\nb = { value = "end" }',
            "cycle b -> end -> b",
        ),
        ('end = { value = "a" }', 'end = { value = "end", time = 1 }', "reads itself, in a cycle"),
        ('end = { value = "a" }', 'end = { value = "most", time = 1 }', "one number for the whole"),
        ('end = { value = "a" }', 'end = { value = "T" }', "cannot depend on the temperature"),
        ('power = "Q*on"', 'power = "end"', r"'end' is an output.*\[sensors\]"),
        ("off_above = 2", "off_above = 1", "off_above is not above on_below, so the switch would"),
        ("off_above = 2", "off_below = 2", "give on_below with off_above, or on_above with"),
        ("off_above = 2", 'off_above = "a"', "off_above: this value cannot depend on 'a'"),
        ('sensor = "a"', 'sensor = "b"', "switches.on.sensor: unknown name 'b'"),
        (
            "switches = { on",
            'sensors = { s = { value = "a", time = 1 } }\nswitches = { on',
            "no time",
        ),
        (
            "switches = { on",
            'sensors = { Q = { value = "a" } }\nswitches = { on',
            "has this name too",
        ),
    ],
)
def test_a_wrong_control_is_refused(old, new, message):
    assert old in THERMOSTAT
    with pytest.raises(InputError, match=message):
        model_of(THERMOSTAT.replace(old, new))


def test_a_derived_output_without_a_value_is_named():
    model_of(rod("power = 6").replace("[outputs]", '[outputs]\nbad = { value = "sqrt(-rise)" }'))
    assert "a derived output is not finite" in cli("solve case.toml", status=1).stderr
