"""The count of all solves, the budget, and the findings."""

import warnings
from pathlib import Path

import kinds
import numpy as np
import pytest
from kit import answer, exponential
from scipy import stats

import heatrb
from heatrb.common.errors import BudgetError, Caution, caution, warn
from heatrb.common.ledger import muted
from heatrb.snapshots.budget import Budget
from heatrb.snapshots.evaluator import Evaluator, Request


def test_a_share_of_the_budget_keeps_the_rest_for_later():
    full = Evaluator(exponential(), budget=Budget(100))

    def solve(count):
        full.beside(exponential()).fresh([Request({"mu": 1}, np.ones((count, 1)))], "", "online")

    solve(20)
    with full.budget.share(1 / 4):
        solve(20)
        with pytest.raises(BudgetError, match="1 more solves, after 40"):
            solve(1)
    solve(60)
    assert (full.budget.left, full.all_solves) == (0, 100)


@pytest.mark.parametrize("workers", [1, 2])
def test_failed_runs_and_their_warning_come_back_from_the_workers(workers):
    log = Path("calls").absolute()

    def root(z):
        with log.open("a") as file:
            file.write("x")
        return {"f": z**0.5 if z > 0 else 1 / 0}

    model = heatrb.FunctionModel(root, random={"z": stats.uniform(-1, 4)}, vectorized=False)
    log.unlink()
    full = Evaluator(heatrb.continue_on_failure(model), workers)
    with pytest.warns(heatrb.HeatrbWarning, match="goes on past failed runs"):
        full.fresh([Request({}, np.linspace(-1, 3, 40)[:, None])], "", "online")
    assert full.all_solves == len(log.read_text()) > full.budget.made == 40
    assert "division by zero" in full.findings[0].text


def test_muting_never_drops_a_caution():
    with warnings.catch_warnings(record=True, action="always") as said, muted():
        warn("a note")
        caution("a caution")
    assert [(each.category, str(each.message)) for each in said] == [(Caution, "a caution")]


def test_a_caution_from_the_statistics_reaches_the_user():
    """The steps' trial runs reach the level, and so do the mean's few. The tail's runs do not."""
    Path("case.toml").write_text("""
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [1, 1] }
        random = { q = { law = "normal", mean = 1, std = 0.02 } }
        material = [{ conductivity = 1, source = "q", capacity = 1 }]
        time = { end = 1.11, initial = 0, steps = 4 }
        outputs = { hot = { average = "all", reaches = 1 } }
        method = { rtol = 0.003, replicates = 8, surrogate = "none" }
    """)
    assert not answer("run case.toml --means-only")["warnings"]
    said = answer("run case.toml --no-report --no-sobol --threshold 1.109")["warnings"]
    assert any("the level is not reached" in text for text in said)


@pytest.mark.parametrize(
    "line",
    [
        "risk case.toml --above 3 --max-solves 64",
        "calibrate case.toml --data data.csv --noise 0.05 --max-solves 64",
        "refine case.toml --levels 2 --max-solves 64",
    ],
)
@pytest.mark.slow
def test_a_second_study_in_time_repeats_no_run(line):
    kinds.write("in time")
    assert answer(line)["all_solves"] > 24
    assert answer(line)["all_solves"] == 0


def test_an_adaptive_study_lists_the_solves_that_steer_it():
    kinds.write("steady")
    case = heatrb.load_case("case.toml")
    studies = heatrb.refine(case, at={"p": 1.5}, adaptive=True, rtol=3e-3, surrogate="galerkin")
    assert len(studies[0].levels) > 1
    assert sum(level.solves for level in studies[0].levels) == studies.all_solves


def test_values_from_the_store_do_not_widen_a_cap_on_new_solves():
    budget = Budget()
    budget.reused["offline"] = 500
    with budget.at_most(10):
        assert budget.can_afford(10)
        assert not budget.can_afford(11)
    assert budget.can_afford(10**9)
