"""Joints, thickness and axisymmetry, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kit import answer, edit, solved, warned

from heatrb.mesh.files import write_vtu
from heatrb.mesh.geometry import tensor_mesh
from heatrb.mesh.mesh import Mesh

SIDES = '{ where = "x < 1" }, { where = "x > 1" }'


def write_parts(*parts):
    starts = np.cumsum([0, *(len(part.points) for part in parts)])
    cells = np.vstack([part.cells + start for part, start in zip(parts, starts, strict=False)])
    write_vtu(Path("parts.vtu"), Mesh(np.vstack([part.points for part in parts]), cells), {})


def block(start, cells, width=1.0):
    corners = np.array([[start, 0, 0], [start + 1, width, width]])[:, : len(cells)]
    return tensor_mesh(corners.astype(float), list(cells))


def two_blocks(resistance, more="", order=1):
    return f"""
        mesh = {{ file = "parts.vtu", order = {order} }}
        material = [{{ conductivity = 2, capacity = 3 }}, {{ region = {{ where = "x > 1" }}, conductivity = 4 }}]
        contact = [{{ between = [{SIDES}], resistance = {resistance} }}]
        {more}"""


@settings(max_examples=20)
@given(
    st.lists(st.integers(1, 5), min_size=4, max_size=4),
    st.sampled_from([2, 3]),
    st.sampled_from([0, 0.25]),
    st.sampled_from([1, 2]),
)
def test_a_uniform_flux_crosses_any_two_meshes_exactly(counts, dimension, resistance, order):
    write_parts(block(0, [2, *counts[:2]][:dimension]), block(1, [3, *counts[2:]][:dimension]))
    found = solved(
        two_blocks(
            resistance,
            """
        boundary = [{ on = { where = "x == 0" }, flux = 8 }, { on = { where = "x == 2" }, temperature = 0 }]
        [outputs]
        near = { minimum = { where = "x < 1" } }
        far = { maximum = { where = "x > 1" } }
        hot = { maximum = "all" }
        across = { heat_flow = { from = { where = "x < 1" }, to = { where = "x > 1" } } }""",
            order,
        )
    )
    exact = [2 + 8 * resistance, 2, 6 + 8 * resistance, 8]
    assert list(found.values()) == pytest.approx(exact, rel=1e-10 if resistance else 3e-6)


@pytest.mark.parametrize("resistance", [0, 0.3])
@pytest.mark.parametrize("order", [1, 2])
def test_the_order_holds_across_a_joint_that_does_not_match(resistance, order):
    """T = cos(pi y) (a cosh + b sinh)(pi x) on each side."""
    c, s, errors = np.cosh(np.pi), np.sinh(np.pi), []
    value, slope = c + resistance * 2 * np.pi * s, s / 2
    for n in (8 // order, 16 // order):
        write_parts(block(0, [3 * n, 3 * n]), block(1, [2 * n, 2 * n + 1]))
        found = solved(
            two_blocks(
                resistance,
                f"""
            boundary = [{{ on = {{ where = "x == 2" }}, temperature = "{value * c + slope * s} * cos(pi * y)" }}]
            outputs.t = {{ point = [0, 0] }}
            outputs.u = {{ point = [0, 1] }}""",
                order,
            )
        )
        errors.append((found["t"] - found["u"]) / 2 - 1)
    assert np.log2(abs(errors[0] / errors[1])) > order + 0.7


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("resistance", [0, 0.1, '"0.1 + 1e-4 * T^2 + y"'])
@pytest.mark.parametrize("order", [1, 2])
def test_energy_balances_across_a_joint_that_covers_part_of_a_face(dimension, resistance, order):
    write_parts(block(0, [3, 4, 5][:dimension], 0.55), block(1, [2, 3, 3][:dimension]))
    heat = 'boundary = [{ on = { where = "x == 0" }, power = 5 }%s]\n'
    stored = solved(
        two_blocks(
            resistance,
            heat % "" + 'time = { end = 2, initial = 0 }\noutputs.t = { integral = "all" }',
            order,
        )
    )
    assert 3 * stored["t"] == pytest.approx(10, rel=1e-11 if resistance else 1e-9)
    cooled = ', { on = { where = "x == 2" }, temperature = 0 }'
    flows = solved(
        two_blocks(
            resistance,
            heat % cooled
            + """
        outputs.out = { heat_flow = { where = "x == 2" } }
        outputs.back = { heat_flow = { from = { where = "x > 1" }, to = { where = "x < 1" } } }""",
            order,
        )
    )
    assert list(flows.values()) == pytest.approx([5, -5], rel=1e-9 if resistance else 1e-7)


def test_what_a_contact_covers_is_not_cooled():
    """All stays at one temperature, so the heat leaves in proportion to the open surface."""
    write_parts(block(0, [3, 4], 0.55), block(1, [2, 3]))
    text = two_blocks(
        1e-6,
        'boundary = [{ convection = { h = 1, ambient = 0 } }]\noutputs.t = { average = "all" }',
    )
    text = text.replace("conductivity = 2", "conductivity = 1e6, power = 6").replace(
        "conductivity = 4", "conductivity = 1e6"
    )
    assert solved(text)["t"] == pytest.approx(6 / (2.55 + 3.45), rel=1e-4)
    assert not warned("solve case.toml")
    edit("case.toml", "contact =", "# contact =")
    assert "[[contact]]" in warned("solve case.toml")


def test_a_pipe_in_a_sleeve_with_two_meshes_of_the_curved_joint():
    def quarter(inner, cells):
        radius, angle = (
            grid := tensor_mesh(np.array([[inner, 0], [inner + 1, np.pi / 2]]), cells)
        ).points.T
        return Mesh(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]), grid.cells)

    write_parts(quarter(1, [12, 37]), quarter(2, [12, 24]))
    found = solved("""
        mesh.file = "parts.vtu"
        constants.r = "hypot(x, y)"
        material = [{ conductivity = 1 }]
        contact = [{ between = [{ where = "r < 2" }, { where = "r > 2" }], resistance = 0.5 }]
        boundary = [{ on = { where = "r < 1.01" }, temperature = 1 }, { on = { where = "r > 2.99" }, temperature = 0 }]
        outputs.q = { heat_flow = { where = "r > 2.99" } }""")
    assert found["q"] == pytest.approx(np.pi / 2 / (np.log(3) + 0.25), rel=2e-3)


def test_a_pipe_in_a_sleeve_by_axisymmetry_converges_to_its_closed_form():
    Path("case.toml").write_text("""
        mesh = { rectangle = [[1, 0], [3, 1]], cells = [8, 2], axisymmetric = true }
        material = [{ conductivity = 1 }]
        contact = [{ between = [{ where = "x < 2" }, { where = "x > 2" }], resistance = 0.5 }]
        boundary = [{ on = "left", temperature = 1 }, { on = "right", temperature = 0 }]
        outputs.q = { heat_flow = { from = { where = "x < 2" }, to = { where = "x > 2" } } }""")
    (study,) = answer("refine case.toml")["studies"]
    assert study["order"] == pytest.approx(2, abs=0.1)
    assert study["low"] < 2 * np.pi / (np.log(3) + 0.25) < study["high"]


def test_thickness_weighs_every_term_and_average():
    found = solved("""
        mesh = { rectangle = [[0, 0], [2, 1]], cells = [64, 2] }
        parameters.d = [2, 4]
        material = [{ conductivity = 1, thickness = 1, power = 8 }, { region = { where = "x > 1" }, thickness = "d" }]
        boundary = [{ on = "right", convection = { h = 2, ambient = 0 } }]
        [outputs]
        edge = { boundary_average = "right" }
        middle = { point = [1, 0.5] }
        across = { heat_flow = { from = { where = "x < 1" }, to = { where = "x > 1" } } }
        whole = { integral = "all" }
        mean = { average = "all" }""")
    assert list(found.values())[:3] == pytest.approx([4 / 3, 3, 2], rel=1e-4)
    assert found["whole"] == pytest.approx(4 * found["mean"], rel=1e-11)
    assert found["whole"] == pytest.approx(11 / 3 + 3 * 7 / 3, rel=1e-3)


@pytest.mark.parametrize(
    ("folder", "file", "expected"),
    [
        ("minimum", "case", 16),
        ("total-power", "case", 5),
        ("nonlinear", "case", 0.5811),
        ("nonlinear", "radiation", 407.95),
        ("interface", "case", 75),
        ("interface", "resistance", 54.55),
    ],
)
def test_small_problems_that_once_had_no_keys(fault, folder, file, expected):
    fault(folder)
    found = answer(f"solve {file}.toml")
    assert list(found["outputs"].values()) == pytest.approx([expected], rel=1e-4)
    assert not found["warnings"]


def test_decks_name_the_keys_that_give_the_right_answer(fault):
    fault("thickness")
    assert "thickness = 1" in warned("solve case.toml")
    edit("case.toml", "conductivity = 1 }", 'conductivity = 1 }, { region = "b", thickness = 4 }')
    assert list(answer("solve case.toml")["outputs"].values()) == pytest.approx([20, 80])
    assert "thickness" not in warned("solve case.toml")
    fault("axisymmetric")
    assert "axisymmetric = true" in warned("solve case.toml")
    edit("case.toml", '"axi.inp"', '"axi.inp", axisymmetric = true, refine = 4')
    found = answer("solve case.toml")["outputs"]
    assert list(found.values()) == pytest.approx([31.74, 390.4], rel=1e-3)
    assert "axisymmetric" not in warned("solve case.toml")


def test_parts_of_a_file_are_joined_by_a_contact(fault):
    fault("touching-parts")
    edit(
        "case.toml",
        "outputs =",
        'contact = [{ between = ["chip", "plate"], resistance = 0 }]\noutputs =',
    )
    found = answer("solve case.toml")
    assert found["outputs"]["chip"] == pytest.approx(34.81, abs=0.005)
    assert not found["warnings"]
