"""Streams that warm along their paths. "VM" is the Ansys Verification Manual."""

import numpy as np
import pytest
from kit import model_of, solved
from scipy.integrate import quad
from scipy.special import i0e

from heatrb import InputError

CHANNEL = """
[mesh]
rectangle = [[0, 0], [2, 0.1]]
cells = [32, 1]
MESH
[[stream]]
name = "fluid"
path = [[0, 0.1], [2, 0.1]]
inlet = 10
capacity_rate = 3
[[boundary]]
on = "top"
convection = { h = 2, to = "fluid" }
"""
WALL = """
[[material]]
conductivity = 1e6
capacity = 1
[[boundary]]
on = "bottom"
temperature = 50
[outputs]
outlet = { value = "fluid" }
"""


def channel(rest=WALL, mesh=""):
    return CHANNEL.replace("MESH", mesh) + rest


def tube(inner, outer, length, wall, h, inlet, rate, k):
    return solved(f"""
        mesh = {{ rectangle = [[{inner}, 0], [{outer}, {length}]], cells = [4, 8], axisymmetric = true }}
        material = [{{ conductivity = {k} }}]
        boundary = [{{ on = "right", temperature = {wall} }},
                    {{ on = "left", convection = {{ h = {h}, to = "gas" }} }}]
        outputs = {{ outlet = {{ value = "gas" }}, taken = {{ heat_flow = "left" }} }}
        [[stream]]
        name = "gas"
        path = [[0, 0], [0, {length}]]
        inlet = {inlet}
        capacity_rate = {rate}
    """)


def test_vm271_a_heated_tube():
    found = tube(0.01105, 0.02, 0.1, 2000, 300, 700, 3.94128, 1e4)
    assert found["outlet"] == pytest.approx(1233.57, rel=2e-5)
    assert found["taken"] == pytest.approx(3.94128 * (found["outlet"] - 700), rel=1e-11)


def test_vm126_a_tube_with_a_fixed_wall():
    """The manual gives 123."""
    found = tube(1 / 24, 1 / 20, 5 / 12, 200, 2.7014, 100, 1.134364, 1e6)
    assert found["outlet"] == pytest.approx(122.877, rel=1e-5)


@pytest.mark.parametrize("mesh", ["", "order = 2", 'solver = "cg"', 'map = ["x", "2*y"]'])
def test_the_outlet_is_exponential_in_the_transfer_units(mesh):
    assert solved(channel(mesh=mesh))["outlet"] == pytest.approx(50 - 40 * np.exp(-4 / 3), rel=1e-4)


@pytest.mark.parametrize("rate", np.geomspace(1e-9, 1, 10))
def test_a_slow_stream_never_passes_the_wall(rate):
    outlet = solved(channel().replace("rate = 3", f"rate = {rate}"))["outlet"]
    assert 49 < outlet <= 50 + 1e-9


def test_the_wall_follows_the_fluid_along_a_bent_path():
    """The wall conducts only across, so it lies a fixed step above the fluid, which warms evenly."""
    text = channel("""
        [[material]]
        conductivity = [1e-9, 1e3]
        source = 300
        [outputs]
        early = { point = [1.5, 0.1] }
        late = { point = [0.5, 0.1] }
    """).replace("[[0, 0.1], [2, 0.1]]", "[[2, 1], [2, 0.1], [0.7, 0.1], [0, 0.1]]")
    assert list(solved(text).values()) == pytest.approx([10 + 5 + 15, 10 + 15 + 15], rel=1e-4)


def test_a_counterflow_exchanger_and_streams_in_series():
    found = solved("""
        mesh = { rectangle = [[0, 0], [1, 0.1]], cells = [64, 1] }
        material = [{ conductivity = [1e-9, 1e6] }]
        stream = [
            { name = "hot", path = [[0, 0], [0.5, 0]], inlet = 90, capacity_rate = 2 },
            { name = "later", path = [[0.5, 0], [1, 0]], inlet = "hot", capacity_rate = 2 },
            { name = "cold", path = [[1, 0], [0, 0]], inlet = 10, capacity_rate = 4 },
        ]
        boundary = [
            { on = { where = "y == 0 and x < 0.5" }, convection = { h = 10, to = "hot" } },
            { on = { where = "y == 0 and x > 0.5" }, convection = { h = 10, to = "later" } },
            { on = "top", convection = { h = 10, to = "cold" } },
        ]
        outputs = { hot = { value = "later" }, cold = { value = "cold" } }
    """)
    decay = np.exp(-2.5 * (1 - 0.5))
    effectiveness = (1 - decay) / (1 - 0.5 * decay)
    assert found["hot"] == pytest.approx(90 - 80 * effectiveness, rel=1e-4)
    assert 2 * (90 - found["hot"]) == pytest.approx(4 * (found["cold"] - 10), rel=1e-7)


@pytest.mark.parametrize("mesh", ["", 'solver = "cg"'])
@pytest.mark.parametrize("conductivity", ["5", '"5 + 0*T^2"'])
def test_a_closed_loop_through_a_tank(mesh, conductivity):
    text = f"""
        [[material]]
        conductivity = {conductivity}
        power = 12
        [[node]]
        name = "tank"
        power = "3*(fluid - tank) - 0.1*(tank - 20)"
        [outputs]
        tank = {{ value = "tank" }}
        outlet = {{ value = "fluid" }}
    """
    found = solved(channel(text, mesh).replace("inlet = 10", 'inlet = "tank"'))
    assert list(found.values()) == pytest.approx([140, 144], rel=1e-8)


def test_a_fluid_with_a_capacity_delays_its_inlet():
    text = channel(WALL.replace('"fluid" }', '"fluid", time = [0, 1, 2, 3] }'))
    text = text.replace("inlet = 10", 'inlet = "50 + 10*t^3"\ncapacity = 3.6')
    found = solved(f"{text}[time]\nend = 3\ninitial = 50\nsteps = 300")
    exact = 10 * np.exp(-4 / 3) * (np.arange(4) - 1.2).clip(0) ** 3
    assert np.array(list(found.values())) - 50 == pytest.approx(exact, abs=0.02)


def test_a_stream_warms_a_cold_wall():
    """Anzelius' solution for a regenerator, whose wall does not conduct along the flow."""
    text = channel("""
        [[material]]
        conductivity = [1e-9, 1e4]
        capacity = 20
        [time]
        end = 1.5
        initial = 0
        [outputs]
        first = { value = "fluid", time = 0 }
        last = { value = "fluid" }
    """)
    units, time = 4 / 3, 1.5

    def density(s):
        return np.exp(-((s**0.5 - time**0.5) ** 2)) * i0e(2 * (s * time) ** 0.5)

    exact = 10 * np.array([np.exp(-units), 1 - quad(density, 0, units)[0]])
    assert list(solved(text).values()) == pytest.approx(exact, rel=5e-4)


def test_refinement_cuts_a_stream_finer():
    model, errors = model_of(channel().replace("rate = 3", "rate = 1")), []
    for _ in range(3):
        errors.append(abs(model.evaluate({}, np.zeros((1, 0)))[0, 0] - 50 + 40 * np.exp(-4)))
        model = model.refined()
    assert errors[0] > 6 * errors[1] > 36 * errors[2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rate = 3", "rate = 0", r"stream\[1\].capacity_rate is not positive"),
        ("[2, 0.1]]\ninlet", "[2000, 0.1]]\ninlet", r"path: it misses.*\[0, 2\] x \[0.1, 0.1\]"),
        ("[2, 0.1]]\ninlet", "[0.5, 0.1]]\ninlet", "it misses the facets"),
        ("[[0, 0.1], [2, 0.1]]", "[[1, 0], [1, 1]]", "it misses the facets"),
        ("[[0, 0.1], [2, 0.1]]", "[[0, 9], [2, 9]]", "it misses the facets"),
        ("[[0, 0.1], [2, 0.1]]", "[[0, 0, 0], [2, 0, 0]]", "give 2 coordinates"),
        ("[[0, 0.1], [2, 0.1]]", "[[1, 0], [1, 0]]", "two points in a row are the same"),
        ('to = "fluid"', "ambient = 0", "wets no facets"),
        ('to = "fluid"', 'to = "fliud"', "no node or stream 'fliud'. Did you mean 'fluid'"),
        ('to = "fluid"', 'to = "fluid", ambient = 0', "give ambient or to, but not both"),
        ("convection = { h = 2", 'radiation = { unit = "C", emissivity = 1', "no node 'fluid'"),
    ],
)
def test_a_wrong_stream_is_refused(old, new, message):
    assert old in channel()
    with pytest.raises(InputError, match=message):
        model_of(channel().replace(old, new))
