"""The best design, against closed forms and quadrature."""

import re
from pathlib import Path

import numpy as np
import pytest
from kit import answer, cli, edit, solved
from scipy import stats

import heatrb
from benchmarks.decision_problems import (
    CANTILEVER,
    CANTILEVER_AREA,
    CANTILEVER_RISK,
    cantilever,
    cantilever_risks,
)

NORMAL = stats.norm()


def shifted(law=NORMAL, **options):
    return heatrb.FunctionModel(lambda r, z: z - r, {"r": (-8, 8)}, {"z": law}, **options)


@pytest.mark.slow
def test_dakotas_cantilever_is_safe_at_its_true_risks():
    """Without backing off, about half of the seeds would pass each limit."""
    for seed in range(6):
        best = heatrb.optimize(cantilever(), **CANTILEVER, seed=seed)
        assert best.objective.value == pytest.approx(CANTILEVER_AREA, rel=0.005)
        assert max(cantilever_risks(**best.parameters)) <= CANTILEVER_RISK
        assert all(each.met and each.high <= CANTILEVER_RISK for each in best.constraints)


@pytest.mark.parametrize(
    ("constraint", "least", "within", "price"),
    [
        ("mean(f) <= -2", 2, 0.02, 1),
        ("-2 >= mean(f) + 3 * std(f)", 5, 0.06, 1),
        ("quantile(f, 0.9) <= 0", NORMAL.ppf(0.9), 0.02, 1),
        ("quantile(-f, 1e-5) >= 0", NORMAL.isf(1e-5), 0.03, 1),
        ("probability(f > 0) <= 1e-7", NORMAL.isf(1e-7), 0.03, 1 / NORMAL.pdf(NORMAL.isf(1e-7))),
        ("probability(f < 0) >= 0.999", NORMAL.isf(1e-3), 0.03, 1 / NORMAL.pdf(NORMAL.isf(1e-3))),
        ("probability(z > r or -z > r) <= 0.01", NORMAL.isf(0.005), 0.03, 0.5 / NORMAL.pdf(2.576)),
        ("100 * probability(f > 0) <= 0.1", NORMAL.isf(1e-3), 0.05, 0.01 / NORMAL.pdf(3.09)),
        ("mean(f^2) <= 10", -3, 0.02, 1 / 6),
        ("mean(f) <= mean(2 * z) - r / 2", 0, 0.02, 2),
        ("r >= 1.5", 1.5, 1e-3, 1),
    ],
)
def test_each_kind_of_constraint(constraint, least, within, price):
    best = heatrb.optimize(shifted(), minimize="r", subject_to=constraint, atol=2e-3)
    assert least <= best.parameters["r"] <= least + within
    assert best.feasible
    assert best.constraints[0].price == pytest.approx(price, rel=0.2)
    assert best.constraints[0].cost == pytest.approx(least + 8, abs=within)


def test_the_better_of_two_valleys_and_a_risk_in_the_objective():
    wavy = heatrb.optimize(shifted(), maximize="mean(cos(f)) - (r - 5)^2 / 200")
    assert wavy.parameters["r"] == pytest.approx(2 * np.pi, abs=0.05)
    costly = heatrb.optimize(shifted(), minimize="r + 1000 * probability(f > 0)")
    r = costly.parameters["r"]
    assert r == pytest.approx(np.sqrt(2 * np.log(1000 / np.sqrt(2 * np.pi))), abs=0.06)
    assert costly.objective.low <= r + 1000 * NORMAL.sf(r) <= costly.objective.high


def test_a_regression_under_a_budget():
    model = heatrb.FunctionModel(
        lambda r, a, b: np.exp(a / 4) * np.hypot(1, b) / r,
        {"r": (1, 9)},
        {"a": NORMAL, "b": stats.uniform()},
    )
    best = heatrb.optimize(
        model, minimize="r", subject_to="probability(f > 1) <= 1e-4", max_solves=80
    )
    assert "checks are too few" in best.constraints[0].note
    assert best.solves <= 80
    assert best.feasible
    b = (np.arange(1000) + 0.5) / 1000
    assert 7e-5 < NORMAL.sf(4 * np.log(best.parameters["r"] / np.hypot(1, b))).mean() <= 1e-4


@pytest.mark.slow
def test_the_heat_sink_from_the_command_line():
    cli("new heat_sink")
    edit("heat_sink.toml", 'title = "Chip', 'title = "<b>Chip')
    found = answer("optimize heat_sink.toml")
    assert found["all_solves"] <= 300
    (constraint,), h = found["constraints"], found["parameters"]["h"]
    assert constraint["met"]
    assert found["objective"]["value"] == h
    other = heatrb.probability(heatrb.load_case("heat_sink.toml"), {"h": h}, above=85, seed=5)
    assert other.value == pytest.approx(1e-4, rel=0.1)
    page = Path("heat_sink-results/design.html").read_text("utf-8")
    assert "for twice the risk" in page
    assert "<b>" not in page


def test_nothing_is_feasible(heat):
    design = 'minimize = "mu"\nsubject_to = ["mu >= low", "mean(T1) <= 0.001"]'
    heat.write_text(f"{heat.read_text()}[constants]\nlow = 2\n[design]\n{design}")
    result = cli("optimize heat.toml", status=3)
    by = float(re.search(r"mean\(T1\) <= 0.001 fails by ([\d.]+)", result.stderr)[1])
    assert by == pytest.approx(solved(heat.read_text())["T1"] - 0.001, rel=0.1)
    assert "mu >= low fails" not in result.stderr
    assert "No feasible design was found" in Path("heat-results/design.html").read_text("utf-8")


def test_inputs_of_few_values_are_counted_exactly():
    Path("case.toml").write_text("""
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [2, 1] }
        parameters = { k = [1, 10] }
        random.q = { law = "discrete", values = [1, 2, 3, 9], weights = [9000, 900, 99, 1] }
        material = [{ conductivity = "k" }]
        boundary = [{ on = "left", temperature = 0 }, { on = "right", flux = "q" }]
        outputs.end = { boundary_average = "right" }
        design = { minimize = "k", subject_to = "probability(end > 1) <= 1e-3" }""")
    best = heatrb.optimize(heatrb.load_case("case.toml"))
    assert best.parameters["k"] == pytest.approx(3, rel=1e-3)
    assert best.constraints[0].value == pytest.approx(1e-4)


def test_an_output_at_a_time_can_be_named():
    model = shifted(outputs=["core@600"])
    best = heatrb.optimize(model, minimize="r", subject_to=["mean(core@600) <= -1"])
    assert best.parameters["r"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"minimize": None}, "give one objective"),
        ({"maximize": "r"}, "give one objective"),
        ({"minimize": "f"}, "'f' is random. Put it in a statistic"),
        ({"minimize": "2"}, "it is a constant"),
        ({"minimize": "maen(f)"}, "Did you mean 'mean'"),
        ({"minimize": "mean(f - mean(f))"}, "holds another statistic"),
        ({"minimize": "std(r)"}, "holds nothing random"),
        ({"minimize": "quantile(f, 95)"}, "For 95%, write 0.95"),
        ({"minimize": "probability(f)"}, "takes a comparison"),
        ({"minimize": "log(r)"}, "is not finite at r=-"),
        ({"minimize": "mean(log(f))"}, "is not finite at r="),
        ({"minimize": "__import__('os')"}, "unknown function"),
        ({"subject_to": ["r > 0", "mean(f) == 1"]}, r"subject_to\[2\]: .* one comparison"),
        ({"subject_to": "probability(f > 0) <= 5"}, "a probability must be a number from"),
    ],
)
def test_bad_input(asked, message):
    with pytest.raises(heatrb.InputError, match=message):
        heatrb.optimize(shifted(), **{"minimize": "r"} | asked)
