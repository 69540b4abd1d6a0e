"""Errors on which two meshes agree: each is corrected by the sharper model, or is a doubt."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import heatrb
from heatrb.case.loading import load_case
from heatrb.expressions.tree import PRIMITIVES, TABLE, apply, evaluate, named, number, table_rows
from heatrb.heat.blind_spots import (
    cut_place_doubts,
    doubts_about,
    unresolved_edges,
    with_finer_readings,
)
from heatrb.heat.interval_bounds import enclosure
from heatrb.heat.levels import HeatHierarchy
from heatrb.model.trials import trial_samples

CASES = [
    path
    for path in sorted((Path(__file__).parents[2] / "cases").glob("*.toml"))
    if "[[material]]" in path.read_text()
]
STRIP = "mesh = { rectangle = [[0, 0], [1, 0.1]], cells = [10, 1] }\n"
SQUARE = "mesh = { rectangle = [[0, 0], [1, 1]], cells = [8, 8] }\n"
CUBE = "mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = [3, 3, 3] }\n"
ONES = np.ones((1, 1))


def load(text):
    Path("case.toml").write_text(text + '\nrandom.q = { law = "normal", mean = 1, std = 0.01 }')
    return load_case("case.toml").model


def plate(mesh=SQUARE, k="1", source="q", left="temperature = 0", output='average = "all"'):
    return load(
        f"""{mesh}material = [{{ conductivity = "{k}", source = "{source}" }}]
        boundary = [{{ on = "left", {left} }}, {{ on = "right", temperature = 0 }}]
        outputs.u = {{ {output} }}"""
    )


def wall(order=2, source=0, output='minimum = "all", time = "min"', left='"520 * q"'):
    return load(
        f"""mesh = {{ rectangle = [[0, 0], [1, 0.05]], cells = [20, 1], order = {order} }}
        time = {{ end = 0.01, initial = 20, steps = 200 }}
        material = [{{ conductivity = 1, capacity = 1, source = {source} }}]
        boundary = [{{ on = "left", temperature = {left} }}]
        outputs.u = {{ {output} }}"""
    )


def value(model):
    return model.at_rows(ONES)[0, 0]


def sharper(model):
    return HeatHierarchy(model).sharper()


@pytest.mark.parametrize(
    ("given", "key"),
    [
        ({"k": "where(abs(x - 0.5) < 0.001, 0.001, 1)"}, "conductivity"),
        ({"k": "where(abs(x + 0.3*y - 0.53) < 1e-5, 1e-5, q)"}, "conductivity"),
        ({"k": "where(abs(y - 0.43) < 0.001, 1000, 1)"}, "conductivity"),
        ({"k": "where(x < 0.002, 0.01, 1)"}, "conductivity"),
        ({"k": "where(abs(x - 0.41) < 1e-4, 1e-4, 1)", "mesh": CUBE}, "conductivity"),
        ({"source": "1 + 1e8 * exp(-((x - 0.31)^2 + (y - 0.64)^2) / 1e-8)"}, "source"),
        ({"source": "-q * (abs(sqrt(x^2 + y^2) - 0.7) < 1e-4)"}, "source"),
        ({"left": 'flux = "1 + 1000 * (abs(y - 0.3) < 1e-4)"'}, "flux"),
        ({"left": 'temperature = "300 + 20 * (abs(y - 0.3) < 0.005)"'}, "temperature"),
        ({"left": 'convection = { h = "1 + 99 * (abs(y - 0.3) < 1e-3)", ambient = 1 }'}, "conv"),
    ],
)
def test_a_narrow_feature_is_a_doubt(given, key):
    model = plate(**given)
    (doubt,) = doubts_about(model, ONES)
    assert key in doubt
    assert unresolved_edges(model, ONES).any()


@pytest.mark.parametrize("mesh", [STRIP, SQUARE, CUBE])
@pytest.mark.parametrize(
    "given",
    [
        {"k": "where(x + 0.37 * y < 0.71, 2, q)"},
        {"k": "exp(3 * x) * (1 + T^2)"},
        {"source": "sin(pi * x) * sin(pi * y) * x * (1 - x)"},
        {"source": "exp(-((x - 0.4)^2 + (y - 0.05)^2) / 0.2^2)"},
        {"source": "q * (abs(x - 0.52) < 0.2)"},
        {"left": 'temperature = "300 + y * (0.1 - y)"'},
    ],
)
def test_steps_and_smooth_coefficients_are_no_doubt(mesh, given):
    model = plate(mesh, **given)
    assert doubts_about(model, ONES) == []
    assert not unresolved_edges(model, ONES).any()


@pytest.mark.parametrize(("place", "is_seen"), [(0.5, True), (0.45, True), (0.512, False)])
def test_a_step_is_a_doubt_only_if_finer_meshes_misplace_it_alike(place, is_seen):
    k, output = f"where(x < {place}, 0.01, 1)", 'boundary_average = "left"'
    model = plate(STRIP, k=k, source="0", left='flux = "q"', output=output)
    last = value(sharper(sharper(model)))
    assert (last == pytest.approx(1 + 99 * place, rel=5e-3)) == is_seen
    assert (doubts_about(model, ONES) == []) == is_seen


@pytest.mark.parametrize("place", [0.3, 0.5])
def test_sharper_models_bound_the_error_of_a_jump_in_the_initial_temperature(place):
    model = load(
        STRIP
        + f"""time = {{ end = 0.01, initial = "q * (x < {place})", steps = 2 }}
        material = [{{ conductivity = 1, capacity = 1 }}]
        outputs.u = {{ average = "all" }}"""
    )
    before, last = value(sharper(model)), value(sharper(sharper(model)))
    assert place - last == pytest.approx(last - before)
    assert doubts_about(model, ONES) == []


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_the_bundled_cases_have_no_doubt(path):
    model = load_case(path).model
    if model.problem.time:  # choosing the steps would take long
        model = model.with_time(steps=8, trial_mesh=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", heatrb.HeatrbWarning)
        assert doubts_about(model, trial_samples(model.problem)[0]) == []


def test_bisection_resolves_a_narrow_source():
    bell = "q * exp(-((x - 0.5) / 0.002)^2) / (0.002 * sqrt(pi))"
    model = sharper(plate(STRIP, source=bell))
    for _ in range(12):
        if (flags := unresolved_edges(model, ONES)).any():
            model = HeatHierarchy(model).bisected(flags)
    assert doubts_about(model, ONES) == []
    assert value(model) == pytest.approx(1 / 8, rel=0.01)


def test_an_output_place_that_cuts_cells_is_a_doubt():
    with pytest.warns(heatrb.HeatrbWarning, match="cuts through"):
        model = plate(output='average = { where = "x < 0.3" }')
    (doubt,) = cut_place_doubts(model.problem)
    assert "outputs.u" in doubt


@pytest.mark.parametrize("op", PRIMITIVES)
def test_an_enclosure_holds_all_values(op):
    x, rows = named("x"), table_rows(np.array([[-1, 0, 0.1, 2], [1, 5, -3, 0]]))
    others = [[rows]] if op == TABLE else [[number(n), x] for n in (2, 3, -1, 0.5)]
    low = np.linspace(-3, 3, 61)
    for other in others:
        node = apply(op, *[x, *other][: PRIMITIVES[op][0]])
        values = evaluate(node, {"x": low + np.linspace(0, 0.75, 16)[:, None]})
        least, most = enclosure(node, {"x": (low, low + 0.75)})
        assert not ((values < least - 1e-12) | (values > most + 1e-12)).any()


@pytest.mark.parametrize("mesh", [SQUARE, CUBE])
@pytest.mark.parametrize("kind", ["maximum", "minimum"])
def test_the_sharper_model_reads_a_quadratic_between_its_nodes(mesh, kind):
    sign, a, b, c = 1 if kind == "maximum" else -1, "(x - 0.43)", "(y - 0.52)", "(z - 0.47)"
    bowl = f"{a}^2 + {b}^2 + {a} * {b}" + (f" + {c}^2 - {b} * {c} / 2" if mesh == CUBE else "")
    model = load(
        f"""{mesh}material = [{{ conductivity = 1, source = {sign * (6 if mesh == CUBE else 4)} }}]
        boundary = [{{ temperature = "7 * q - {sign} * ({bowl})" }}]
        outputs.u = {{ {kind} = "all" }}"""
    )
    assert value(sharper(model)) == pytest.approx(7, abs=1e-10)


def test_a_peak_between_nodes_is_read_at_each_step():
    model = load(
        STRIP
        + """time = { end = 5, initial = 0, steps = 30 }
        material = [{ conductivity = 1, capacity = 1, source = "6 * q * x" }]
        boundary = [{ on = ["left", "right"], temperature = 0 }]
        outputs.u = { maximum = "all" }"""
    )
    assert value(sharper(model)) == pytest.approx(2 / np.sqrt(27), rel=1e-4)


def test_a_jump_between_fixed_temperatures_does_not_overshoot():
    model = load(
        SQUARE
        + """material = [{ conductivity = 1, source = "q" }]
        boundary = [{ on = "left", temperature = 100 }, { on = "top", temperature = 0 }]
        outputs.u = { maximum = "all" }"""
    )
    assert value(sharper(model)) == pytest.approx(100)


def test_finer_readings_have_their_own_identity():
    model = plate(STRIP.replace("] }", "], order = 2 }"), output='maximum = "all"')
    finer = model.with_problem(with_finer_readings(model.problem))
    assert finer.identity != model.identity
    assert finer.solution_identity == model.solution_identity
    assert not with_finer_readings(plate().problem).has_finer_readings


@pytest.mark.filterwarnings("ignore:time. the 200 steps")
@pytest.mark.parametrize("left", ['"520 * q"', '"where(t < 0.002, 20, 520 * q)"'])
def test_the_sharper_model_keeps_the_maximum_principle(left):
    with pytest.warns(heatrb.HeatrbWarning, match="false cold spot"):
        model = wall(left=left)
    assert value(model) < 15
    for each in (model, wall(order=1, left=left)):
        assert value(sharper(each)) == pytest.approx(20)
        assert doubts_about(each, ONES) == []
    assert value(HeatHierarchy(model).finely_read()) == pytest.approx(20)


def test_a_sink_may_cool_below_the_start():
    model = wall(order=1, source=-1e5)
    assert value(sharper(model)) == pytest.approx(20 - 1e5 * 0.01)
    assert doubts_about(model, ONES) == []


def test_an_undershoot_that_no_bound_corrects_is_a_doubt():
    (doubt,) = doubts_about(wall(order=1, source=-1), ONES)
    assert "outputs.u" in doubt
    assert doubts_about(wall(source=-1, output='minimum = "all"'), ONES) == []


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize(
    "hidden",
    [{"k": "where(abs(x - 0.5) < 0.001, 0.001, 1)"}, {"source": "exp(-((x - 0.5)/0.0005)^2)"}],
)
def test_a_refinement_study_does_not_vouch_for_a_feature_that_its_meshes_hide(hidden, adaptive):
    model = plate(
        STRIP, left='temperature = "q"', output="point = [0.3, 0]", **({"source": 0} | hidden)
    )
    with pytest.warns(heatrb.HeatrbWarning) as said:
        (study,) = heatrb.refine(model, adaptive=adaptive, rtol=1e-2)
    assert any("narrower than the cells" in str(each.message) for each in said)
    assert "cannot vouch" in study.note
    assert not study.asymptotic
    assert not (adaptive and study.tolerance_met)
