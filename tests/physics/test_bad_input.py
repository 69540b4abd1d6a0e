"""Wrong physics is refused with its key and its cause, and doubtful physics is said."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kit import answer, cli, model_of, solved, warned

from heatrb.expressions.algebra import separated
from heatrb.expressions.parser import parse
from heatrb.expressions.tree import evaluate, names

CASE = {
    "mesh": "{ rectangle = [[0, 0], [3, 1]], cells = [3, 1] }",
    "time": "{ end = 10, initial = 20 }",
    "material": "[{ conductivity = 1, capacity = 1 }]",
    "boundary": '[{ on = "left", temperature = 0 }]',
    "outputs": '{ t = { average = "all" } }',
}
ENDS = '{ where = "x < 1" }, { where = "x > 2" }'
HALVES = '{ where = "x < 1" }, { where = "x > 1" }'


def case(**changes):
    text = "\n".join(f"{key} = {value}" for key, value in (CASE | changes).items() if value)
    Path("case.toml").write_text(text)
    return text


def material(**keys):
    keys = {"conductivity": 1, "capacity": 1} | keys
    return "[{ " + ", ".join(f"{key} = {value!r}" for key, value in keys.items()) + " }]"


def radiation(emissivity=0.5, ambient=20, unit=', unit = "C"'):
    return f"[{{ radiation = {{ emissivity = {emissivity}, ambient = {ambient}{unit} }} }}]"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"material": "[{ conductivity = 1 }]"}, "6 cells have no capacity"),
        ({"time": "{ end = 10 }"}, "time: initial is missing"),
        ({"time": "{ end = -1, initial = 0 }"}, "time.end: the run starts at 0"),
        (
            {"time": '{ end = "p", initial = 0 }', "parameters": "{ p = [1, 2] }"},
            "time.end: this value cannot depend on 'p'",
        ),
        ({"time": '{ end = 1, initial = "T" }'}, "cannot depend on the temperature"),
        (
            {"time": "{ end = 1, initial = 0, steps = 1000000 }"},
            "time.steps: should be less than or equal to 100,000",
        ),
        ({"material": material(source="t - floor(1.5e4 * t) / 1.5e4")}, "the limit is 100,000"),
        ({"material": material(source="t - floor(1e9 * t) / 1e9")}, "the limit is 100,000"),
        ({"time": '{ end = 1, initial = "steady" }', "boundary": ""}, "no fixed temperature"),
        (
            {"outputs": '{ t = { average = "all", time = 11 } }'},
            "outputs.t.time: 11 is outside the run",
        ),
        ({"outputs": '{ t = { average = "all", time = [1, 1.0] } }'}, "listed twice"),
        ({"outputs": '{ t = { average = "all", time = "maximum" } }'}, '"max" or "min"'),
        ({"outputs": '{ t = { average = "all", time = 1, reaches = 2 } }'}, "but not both"),
        (
            {"time": "", "outputs": '{ t = { average = "all", reaches = 1 } }'},
            "outputs.t.reaches: the problem is steady",
        ),
        (
            {"time": "", "material": material(source="t")},
            "material[1].source: it uses the time, but the problem is steady",
        ),
        ({"material": material(capacity=-1)}, "material[1].capacity is not positive"),
        ({"material": material(capacity="1 + t")}, "cannot depend on the time"),
        ({"material": material(capacity="2 + sin(x * T)")}, "sum of products"),
        ({"material": material(thickness=0)}, "thickness is not positive"),
        ({"material": material(power=1, source=1)}, "but not both"),
        ({"material": material(power="x")}, "material[1].power: this value cannot depend on 'x'"),
        (
            {"mesh": "{ rectangle = [[-1, 0], [1, 1]], cells = [2, 2], axisymmetric = true }"},
            "a negative radius",
        ),
        (
            {"mesh": "{ box = [[0, 0, 0], [1, 1, 1]], cells = [1, 1, 1], axisymmetric = true }"},
            "needs a 2D mesh",
        ),
        (
            {
                "mesh": CASE["mesh"][:-1] + ", axisymmetric = true }",
                "boundary": '[{ on = "left", power = 1 }]',
            },
            "lies on the axis",
        ),
        ({"boundary": radiation(ambient=-300)}, "radiation.ambient is below absolute zero"),
        ({"boundary": radiation(ambient=-1, unit=', unit = "K"')}, "below absolute zero"),
        ({"boundary": radiation(emissivity=80)}, "emissivity is not between 0 and 1"),
        ({"boundary": radiation(unit="")}, "unit is missing"),
        ({"boundary": "[{ temperature = 0, flux = 1 }]"}, "give exactly one of"),
        ({"boundary": '[{ temperature = "T" }]'}, "cannot depend on the temperature"),
        (
            {"tables": "{ k = { points = [[0, 1], [2, 1], [1, 1]] } }"},
            "tables.k: the first column must rise, but row 3",
        ),
        ({"tables": '{ k = { file = "none.csv", columns = ["a", "b"] } }'}, "none.csv"),
        (
            {"tables": "{ k = [[0, 1], [1, 1]] }", "material": material(conductivity="k")},
            "Call it as a function",
        ),
        ({"constants": '{ a = "b", b = 1 }'}, "constants.a: unknown name 'b'"),
        (
            {"constants": "{ p = 1 }", "parameters": "{ p = [1, 2] }"},
            "[parameters] has this name too",
        ),
        (
            {"contact": f"[{{ between = [{ENDS}], resistance = 1 }}]"},
            "contact[1].between: the two places do not touch",
        ),
        (
            {"contact": '[{ between = ["all", { where = "x > 2" }], resistance = 1 }]'},
            "cells in common",
        ),
        ({"contact": f"[{{ between = [{HALVES}], resistance = -1 }}]"}, "resistance is negative"),
        (
            {"contact": "[" + f"{{ between = [{HALVES}], resistance = 1 }}, " * 2 + "]"},
            "an earlier contact",
        ),
        (
            {
                "outputs": '{ q = { heat_flow = { from = { where = "x < 1" }, to = { where = "x > 2" } } } }'
            },
            "do not touch",
        ),
        ({"outputs": '{ q = { heat_flow = { from = "all" } } }'}, 'to = "other"'),
    ],
)
def test_wrong_input_is_refused(changes, message):
    case(**changes)
    said = " ".join(cli("solve case.toml", status=2).stderr.split())
    assert "case.toml" in said
    assert message in said


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"time": "", "material": material(source="p * exp(T)")},
            "thermal runaway: material[1].source",
        ),
        ({"material": material(source="p * exp(T / 10)")}, "thermal runaway"),
        (
            {"time": "", "material": material(conductivity="1 - T / 5", source="p")},
            "conductivity is not positive definite",
        ),
        ({"material": material(capacity="30 - T", source="9 * p")}, "capacity is not positive"),
        ({"material": material(source="-1e3 * p"), "boundary": radiation()}, "below absolute zero"),
        ({"material": material(conductivity="p - t")}, "is not positive definite at the position"),
    ],
)
@pytest.mark.slow
def test_a_sample_that_fails_is_named_with_the_likely_cause(changes, message):
    case(parameters="{ p = [4, 6] }", **changes)
    said = " ".join(cli("solve case.toml --at p=5", status=1).stderr.split())
    assert "p=5" in said
    assert message in said


def test_just_short_of_runaway_the_stable_state_is_found():
    """Bratu's slab has a steady state up to 0.8785, and its peak is 2 log cosh(a) for 2 a^2 / cosh(a)^2."""
    a = 1.1
    mesh = "{ rectangle = [[0, 0], [1, 0.01]], cells = [200, 1] }"
    source = f"{2 * a**2 / np.cosh(a) ** 2} * exp(T)"
    found = solved(
        case(
            mesh=mesh,
            time="",
            material=material(source=source),
            outputs='{ t = { maximum = "all" } }',
        )
    )
    assert found["t"] == pytest.approx(2 * np.log(np.cosh(a)), rel=1e-3)


@pytest.mark.parametrize("ambient", [0, 3, 300])
def test_radiation_alone_holds_a_steady_state(ambient):
    found = solved(
        case(
            time="",
            material=material(conductivity=1e6, power=8000),
            boundary=radiation(0.5, ambient, ', unit = "K"'),
        )
    )
    assert found["t"] == pytest.approx((ambient**4 + 2000 / 5.670374419e-8) ** 0.25, rel=1e-5)


def test_a_declared_name_hides_a_built_in_one():
    text = case(
        time="", parameters="{ t = [1, 3], T = [3, 5] }", boundary='[{ temperature = "t * T" }]'
    )
    assert solved(text)["t"] == pytest.approx(8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"tables": "{ k = [[0, 1], [10, 2]] }", "material": material(conductivity="k(T)")},
            "tables.k: it is used from",
        ),
        (
            {
                "time": "",
                "tables": "{ k = [[0, 1], [1, 2]] }",
                "material": material(conductivity="k(T)", source=9),
            },
            "tables.k",
        ),
        (
            {"tables": "{ load = [[0, 1], [5, 2]] }", "material": material(source="load(t)")},
            "used from 0 to 10",
        ),
        (
            {
                "time": "",
                "tables": "{ k = [[0, 1], [1, 2]] }",
                "material": material(conductivity="k(x)"),
            },
            "used from 0 to 3",
        ),
        (
            {"boundary": "[{ convection = { h = 1, ambient = 0 } }, " + radiation()[1:]},
            "boundary[1] has no effect",
        ),
        ({"material": "[{ power = 1 }, " + material()[1:]}, "material[1].power has no effect"),
        (
            {
                "contact": f"[{{ between = [{HALVES}], resistance = 1 }}]",
                "outputs": "{ t = { point = [1, 0.5] } }",
            },
            "either side",
        ),
    ],
)
def test_doubtful_input_is_said(changes, message):
    case(**changes)
    assert message in warned("solve case.toml")


def test_a_table_within_its_rows_is_not_doubted():
    case(tables="{ k = [[0, 1], [19, 2]] }", material=material(conductivity="k(T)"))
    assert not answer("solve case.toml")["warnings"]


@given(st.lists(st.integers(-20, 20), min_size=2, max_size=30, unique=True), st.integers(0, 99))
def test_a_table_is_linear_between_its_rows_and_constant_beyond(arguments, seed):
    rng = np.random.default_rng(seed)
    rows = np.column_stack([sorted(arguments), rng.normal(size=len(arguments))])
    model = model_of(
        case(
            time="",
            random='{ a = { law = "uniform", low = -9, high = 9 } }',
            tables=f"{{ f = {[[-99, rows[0, 1].item()], *rows.tolist(), [99, rows[-1, 1].item()]]} }}",
            boundary='[{ temperature = "f(a)" }]',
        )
    )
    at = np.append(rng.uniform(-120, 120, 20), rows[:, 0])
    assert model.evaluate({}, at[:, None])[:, 0] == pytest.approx(np.interp(at, *rows.T), abs=1e-12)


LEAVES = st.sampled_from(["x", "T", "p", "2"])
FORMS = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "({} / (1 + {}^2))",
    "where(T < 1, {}, {})",
    "where(x < 1, {}, {})",
    "exp(sin({}) + cos({}))",
]


@given(
    st.recursive(
        LEAVES,
        lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
        max_leaves=6,
    )
)
def test_separated_products_add_up_to_their_expression(text):
    node, values = (
        parse(text, ["x", "T", "p"]),
        dict(zip("xTp", np.random.default_rng(0).uniform(0, 2, (3, 20)), strict=True)),
    )
    products = separated(node, {"T"}, {"x"})
    assert products is not None or {"x", "T"} <= names(node)
    if products is not None:
        assert not any("T" in names(a) or "x" in names(b) for a, b in products)
        total = sum(evaluate(a, values) * evaluate(b, values) for a, b in products)
        assert total + np.zeros(20) == pytest.approx(
            evaluate(node, values) + np.zeros(20), abs=1e-12
        )
