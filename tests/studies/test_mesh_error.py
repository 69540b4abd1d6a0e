"""The mesh's error in a run, and the adaptive study that removes it."""

import math
from pathlib import Path

import pytest
from kit import FORMS, answer, cli, python_case, solved

import heatrb
from benchmarks.mesh_problems import KNOWN

QUICK = "\n[method]\nreplicates = 8\n"
SQUARE, LIMITS = KNOWN["sine on a square"]
pytestmark = pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")


def written(text):
    Path("case.toml").write_text(text + QUICK)
    return "case.toml"


@pytest.mark.parametrize("name", ["sine on a square", "NAFEMS hollow cylinder", "NAFEMS T3"])
def test_the_estimate_leads_to_the_known_limit(name):
    text, limits = KNOWN[name]
    found = answer(f"run {written(text)} --means-only")
    for estimate, error, limit in zip(found["estimates"], found["mesh_error"], limits, strict=True):
        assert error["output"] == estimate["output"]
        assert error["estimate"] == pytest.approx(limit - estimate["mean"], rel=0.3)


def test_a_form_model_has_one_too():
    found = answer(f"run {python_case(FORMS, variables='')} --means-only --mesh-error --at mu=2")
    limit = math.log(4 / 3) / 3  # the mean of 1 / (3 (k + 2))
    model = heatrb.load_case("case.toml").model
    on_mesh = model.evaluate({"mu": 2}, [[1.5]])[0, 0] * 3.5 * math.log(4 / 3)
    assert found["mesh_error"][0]["estimate"] == pytest.approx(limit - on_mesh, rel=0.3)


@pytest.mark.parametrize(
    ("name", "rtol"),
    [
        ("NAFEMS solid cylinder", 1e-3),
        ("the same, order 2", 1e-4),
        ("sine in a cube", 0.05),
        ("NAFEMS T3", 3e-3),
    ],
)
@pytest.mark.slow
def test_the_adaptive_interval_holds_the_limit_and_so_does_the_new_case(name, rtol):
    text, limits = KNOWN[name]
    found = answer(f"refine {written(text)} --adaptive --rtol {rtol}")
    model = heatrb.load_case(found["case"]).model
    on_new_mesh = model.evaluate({}, [[1.0]])[0]
    for study, value, limit in zip(found["studies"], on_new_mesh, limits, strict=True):
        assert study["low"] <= limit <= study["high"] <= study["low"] + 2.01 * rtol * limit
        assert value == pytest.approx(limit, rel=rtol)
    assert model.unknowns == study["levels"][-1]["dofs"] > study["levels"][0]["dofs"]


def test_groups_tables_and_places_survive_with_no_random_input():
    Path("k.csv").write_text("x,k\n0,1\n2,3\n")
    text = """
        mesh = { rectangle = [[0, 0], [2000, 1000]], cells = [4, 2], scale = 1e-3 }
        tables.k = { file = "k.csv", columns = ["x", "k"] }   # a remark that is kept
        material = [{ conductivity = "k(x)" }]
        boundary = [{ on = "left", temperature = 0 }, { on = "right", flux = 1 }]
        outputs.end = { boundary_average = "right" }
        outputs.cell = { cell = [0.3, 0.1] }
        outputs.half = { average = { where = "x < 1" } }
        outputs.across = { heat_flow = { from = { where = "x > 1" }, to = { where = "x < 1" } } }
        """
    found = answer(f"refine {written(text)} --adaptive --out deep/down")
    new = Path(found["case"]).read_text()
    assert "a remark that is kept" in new
    model = heatrb.load_case(found["case"]).model
    values = model.evaluate({}, model.random.median()[None])[0]
    assert values == pytest.approx([s["levels"][-1]["mean"] for s in found["studies"]], rel=1e-9)
    # The solution is log(1 + x).
    assert values[[0, 2, 3]] == pytest.approx([math.log(3), 2 * math.log(2) - 1, 1], rel=1e-3)
    assert solved(text)["end"] != pytest.approx(math.log(3), rel=3e-3)


def test_a_study_that_stops_early_says_so(heat):
    result = cli("refine heat.toml --adaptive --levels 2 --at mu=3", status=3)
    assert "limit of levels" in result.stderr
    assert "NOT met" in result.stdout


def test_a_plug_in_is_refused():
    result = cli(f"refine {python_case(FORMS, variables='')} --adaptive", status=2)
    assert "needs a heat case" in result.stderr
