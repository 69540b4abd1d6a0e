"""The parser's values and refusals, and compiled expressions against NumPy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heatrb import InputError
from heatrb.expressions.lowering import Scope
from heatrb.expressions.parser import parse
from heatrb.expressions.tree import evaluate
from heatrb.kernels.interpreter import run
from heatrb.kernels.lanes import LANES, workspace
from heatrb.kernels.program import Program


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-2**2", -4),
        ("2^-1*4", 2),
        ("2*3^2", 18),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("-3 - -lambda", -1),
        (".5e1 + 1.", 6),
        ("1 < lambda < 3", 1),
        ("3 > lambda > 2", 0),
        ("not 1 > 2 and 0 or 1 != 1", 0),
        ("(lambda > 1) & (lambda <= 2)", 1),
        ("where(lambda >= 2, 5, 7)", 5),
        ("max(1, 4, lambda) + min(0, 1)", 4),
        ("hypot(3, 4) * sign(-2) + log10(100)", -3),
        ("4*atan(1) + e", math.pi + math.e),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text, ["lambda"]), {"lambda": 2}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mu1 + 1", "Did you mean 'mu'"),
        ("sine(mu)", "Did you mean 'sin'"),
        ("__import__('os')", "unknown function"),
        ("mu.real", "expected an operator"),
        ("2 mu", "such as \\* for a product"),
        ("1,5", "decimals take a point"),
        ("(mu", "closing bracket"),
        ("", "expected a number"),
        ("sin(1, 2)", "takes 1"),
        ("(" * 3000 + "1" + ")" * 3000, "levels deep"),
        ("-" * 5000 + "1", "levels deep"),
        ("2^" * 3000 + "1", "levels deep"),
        ("1+" * 4000 + "1", "nests over"),
        ("sign(" * 45 + "mu" + ")" * 45, "operations"),
        ("1" * 10_001, "limit is 10,000"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, ["mu"])


def on_lanes(text, points, inputs):
    """An expression's (points, lanes) values by the compiled program, and by NumPy."""
    node, program = parse(text, ["x", "y", "a", "b"]), Program(2)
    scope = Scope(program, dict(zip("ab", program.inputs.tolist(), strict=True)), {})
    slots, weights = scope.at(node, points)
    space = workspace(program.size)
    space[list(program.constants.values())] = np.array(list(program.constants))[:, None]
    space[program.inputs] = inputs
    run(program.code(), 0, len(program), space)
    expected = evaluate(
        node, {"x": points[:, :1], "y": points[:, 1:], "a": inputs[0], "b": inputs[1]}
    )
    return weights[:, None] * space[slots], np.broadcast_to(expected, (len(points), LANES))


def _grown(inner):
    templates = [
        *(f"({{}}) {op} ({{}})" for op in "+-*"),
        "({}) / (2 + ({})^2)",
        "max({}, {})",
        "min({}, {})",
        "atan2({}, 1 + abs({}))",
        "(1 + abs({}))^sin({})",
        "where(x < a, {}, {})",
        *(
            f"{name}(sin({{}})/2) * ({{}})"
            for name in ("exp", "tan", "asin", "acos", "sinh", "cosh")
        ),
        "cos({})^3 - tanh({})",
        "log(1 + abs({}))^4 + sqrt(1 + abs({}))",
        "(1 + abs({}))^-0.5 + floor(7*b)*({})^1",
    ]
    return st.builds(str.format, st.sampled_from(templates), inner, inner)


@settings(max_examples=300)
@given(st.recursive(st.sampled_from(["x", "y", "a", "b", "1.5", "0"]), _grown, max_leaves=8))
def test_compiled_expressions_agree_with_numpy(text):
    rng = np.random.default_rng(0)
    grid = np.stack(np.meshgrid(rng.random(13), rng.random(11)), axis=-1).reshape(-1, 2)
    found, expected = on_lanes(text, grid, rng.uniform(-1, 1, (2, LANES)))
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("name", ["sin", "cos", "exp"])
@pytest.mark.parametrize("reach", [1e-8, 3, 600, 900, 9e4, 1e12])
def test_elementary_functions_keep_their_digits(name, reach):
    points = np.random.default_rng(1).uniform(-reach, reach, (2000, 2))
    found, expected = on_lanes(f"{name}(a*x)", points, np.ones((2, LANES)))
    np.testing.assert_allclose(found, expected, rtol=2e-15, atol=0 if name == "exp" else 1e-15)


@pytest.mark.parametrize("name", ["sin({})", "cos({})", "exp({})", "max({}, 1)", "min(1, {})"])
def test_nan_is_not_swallowed(name):
    found, _ = on_lanes(name.format("sqrt(-a*x)"), np.ones((3, 2)), np.ones((2, LANES)))
    assert np.isnan(found).all()
