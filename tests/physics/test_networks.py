"""Nodes and links, alone and on a mesh. "VM" is the Ansys Verification Manual."""

import numpy as np
import pytest
from kit import answer, cli, model_of, solved
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

from heatrb import InputError

SLAB = """
[mesh]
rectangle = [[0, 0], [1, 0.5]]
cells = [6, 2]
{mesh}
[[material]]
conductivity = 2
capacity = 3
[[boundary]]
on = "left"
flux = 40
[[node]]
name = "room"
temperature = 20
[[link]]
between = ["air", "room"]
conductance = 4
"""


def test_vm107_a_node_between_gas_and_walls():
    """The manual gives 1000."""
    found = solved("""
        node = [{ name = "tip" }, { name = "gas", temperature = 1309 },
                { name = "walls", temperature = 300 }]
        outputs = { tip = { value = "tip" } }
        [[link]]
        between = ["tip", "gas"]
        conductance = 11.85
        [[link]]
        between = ["tip", "walls"]
        conductance = "0.5*0.174e-8*((tip + 460)^2 + (walls + 460)^2)*(tip + walls + 920)"
    """)
    assert found["tip"] == pytest.approx(999.950, abs=1e-3)


def test_vm109_a_cooling_node():
    found = solved("""
        node = [{ name = "wire", capacity = 2.7046e-4 }, { name = "air", temperature = 100 }]
        link = [{ between = ["wire", "air"], conductance = 0.0163624 }]
        time = { end = 0.05, initial = 300 }
        outputs = { wire = { value = "wire", time = [0.0125, 0.0325, 0.05] } }
    """)
    assert list(found.values()) == pytest.approx([193.89, 128.00, 109.71], rel=5e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_network_follows_its_matrix_exponential(seed):
    """Some nodes have no capacity, and some powers read other nodes."""
    rng, size = np.random.default_rng(seed), 7
    capacities, (starts, powers) = rng.uniform(1, 2, size), rng.uniform(0, 9, (2, size))
    capacities[-2:], gains = 0, rng.uniform(-0.2, 0.2, size) * (np.arange(size) % 2)
    matrix, text = np.diag(np.full(size, 0.5)), '[[node]]\nname = "sink"\ntemperature = 0\n'
    for k in range(size):
        other, conductance = (k + rng.integers(1, size)) % size, rng.uniform(0.1, 3)
        matrix[np.ix_([k, other], [k, other])] += conductance * np.array([[1, -1], [-1, 1]])
        matrix[k, k - 1] -= gains[k]
        power = f"{powers[k]} + {gains[k]}*n{(k - 1) % size}" if gains[k] else powers[k]
        text += f"""
            [[node]]
            name = "n{k}"
            capacity = {capacities[k]}
            initial = {starts[k]}
            power = "{power}"
            [[link]]
            between = ["n{k}", "n{other}"]
            conductance = {conductance}
            [[link]]
            between = ["sink", "n{k}"]
            conductance = 0.5
        """
    text += "[outputs]\n" + "".join(f'n{k} = {{ value = "n{k}"TIME }}\n' for k in range(size))
    steady = np.linalg.solve(matrix, powers)
    assert list(solved(text.replace("TIME", "")).values()) == pytest.approx(steady, rel=1e-10)
    follows = np.vstack([np.eye(5), -np.linalg.solve(matrix[5:, 5:], matrix[5:, :5])])
    rates = -(matrix[:5] @ follows) / capacities[:5, None]
    exact = [steady + follows @ expm(rates * t) @ (starts - steady)[:5] for t in (0, 1)]
    found = solved(text.replace("TIME", ", time = [0, 1]") + "[time]\nend = 1\nsteps = 200")
    assert list(found.values()) == pytest.approx(np.transpose(exact).ravel(), rel=2e-5)


@pytest.mark.parametrize("mesh", ["", "order = 2", 'solver = "cg"', 'order = 2\nsolver = "cg"'])
def test_a_node_takes_the_heat_of_a_convection(mesh):
    found = solved(f"""{SLAB.format(mesh=mesh)}
        [[node]]
        name = "air"
        power = 6
        [[boundary]]
        on = "right"
        convection = {{ h = 8, to = "air" }}
        [outputs]
        air = {{ value = "air" }}
        left = {{ boundary_average = "left" }}
        out = {{ heat_flow = "right" }}
        taken = {{ heat_flow = {{ from = "all", to = "air" }} }}
        back = {{ heat_flow = {{ from = "room", to = "air" }} }}
    """)
    assert list(found.values()) == pytest.approx([26.5, 26.5 + 5 + 20, 20, 20, -26], rel=1e-9)


@pytest.mark.parametrize("flux", [40, 4e4])
def test_radiation_and_natural_convection_to_a_node(flux):
    found = solved(f"""{SLAB.format(mesh="").replace("40", str(flux))}
        [[node]]
        name = "air"
        [[boundary]]
        on = "right"
        convection = {{ h = "2*abs(T - air)^0.25", to = "air" }}
        radiation = {{ emissivity = 0.8, to = "air", unit = "C" }}
        [outputs]
        face = {{ boundary_average = "right" }}
        air = {{ value = "air" }}
    """)
    air = 20 + flux / 8

    def loss(face):
        return 2 * (face - air) ** 1.25 + 4.5362995352e-8 * (
            (face + 273.15) ** 4 - (air + 273.15) ** 4
        )

    assert found["air"] == pytest.approx(air, rel=1e-9)
    assert found["face"] == pytest.approx(brentq(lambda k: loss(k) - flux, air, 1e4), rel=1e-9)


def test_a_node_melts():
    found = solved("""
        node = [{ name = "wax", capacity = "2 + 50*(abs(wax - 40) < 1)", power = 10 }]
        time = { end = 20, initial = 20 }
        outputs = { wax = { value = "wax" } }
    """)
    assert found["wax"] == pytest.approx(20 + (200 - 100) / 2, rel=1e-8)


def test_a_fixed_temperature_follows_a_node():
    found = solved("""
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [2, 2] }
        material = [{ conductivity = 1e4, capacity = 1 }]
        boundary = [{ on = "left", temperature = "2*tank" }]
        node = [{ name = "tank", capacity = 1, power = "3 - body^2/4" }]
        sensors = { body = { average = "all" } }
        time = { end = 1, initial = 0, steps = 100 }
        outputs = { body = { value = "body" } }
    """)
    exact = solve_ivp(lambda _, y: 3 - y**2, (0, 1), [0], rtol=1e-9).y[0, -1]
    assert found["body"] == pytest.approx(2 * exact, rel=1e-4)


def test_the_total_of_a_network_holds_the_error_of_its_steps():
    model_of("""
        random = { g = { law = "uniform", low = 1, high = 3 } }
        node = [{ name = "a", capacity = 1 }, { name = "b", temperature = 0 }]
        link = [{ between = ["a", "b"], conductance = "g" }]
        time = { end = 1, initial = 1, steps = 3 }
        outputs = { a = { value = "a" } }
    """)
    found = answer("run case.toml --means-only")
    exact, (estimate,) = (np.exp(-1) - np.exp(-3)) / 2, found["estimates"]
    assert not estimate["low"] < exact < estimate["high"]
    assert estimate["total"]["low"] < exact < estimate["total"]["high"]
    assert estimate["errors"]["mesh"] == 0
    assert "no mesh to refine" in cli("refine case.toml --levels 2", status=2).stderr


PAIR = 'outputs = { a = { value = "a" } }\n[[node]]\nname = "b"\ntemperature = 0\n'
HELD = '[[link]]\nbetween = ["a", "b"]\nconductance = 1\n[[node]]\nname = "a"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[node]]\nname = "a"\npower = 1', r"node\[2\]: nothing holds the node a.*\[\[link\]\]"),
        ('[[node]]\nname = "a"\n[time]\nend = 1\ninitial = 0', "nothing holds.*a capacity"),
        (HELD.replace('"b"]', '"c"]'), r"link\[1\].between: there is no node 'c'"),
        (HELD.replace('"b"]', '"a"]'), "the two ends are one node"),
        (HELD.replace("= 1", "= -1"), r"link\[1\].conductance is negative\. Correct"),
        (HELD.replace("= 1", '= "T"'), "cannot depend on the temperature"),
        (f'{HELD}power = "x"', "cannot depend on 'x'"),
        (f"{HELD}temperature = 1\npower = 1", "fixed temperature takes no power"),
        (f'{HELD}temperature = "a + 1"', "defined by itself, in the cycle a -> a"),
        (f'{HELD}[[node]]\nname = "a"', r"node\[3\].name: another \[\[node\]\] has this name"),
        (f"{HELD}capacity = -1\n[time]\nend = 1\ninitial = 0", "capacity is not positive"),
        (f'{HELD}capacity = "b + q"\n[[node]]\nname = "q"', "cannot depend on 'q'"),
        (f"{HELD}capacity = 1\n[time]\nend = 1", "initial is missing"),
        (f'{HELD}initial = 1\n[time]\nend = 1\ninitial = "steady"', "starts from the steady"),
        (f"{HELD}[[material]]\nconductivity = 1", "material: this needs a mesh"),
    ],
)
def test_a_wrong_network_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        model_of(PAIR + text)
