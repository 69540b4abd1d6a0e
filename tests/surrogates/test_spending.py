"""Solves go into the question that is asked, and a long job is announced."""

import queue
from pathlib import Path

import numpy as np
import pytest
from kit import answer, cli, model_of, offline
from scipy import stats

import heatrb
from heatrb.cli.progress import progress_shown
from heatrb.common import progress
from heatrb.snapshots.evaluator import Evaluator
from heatrb.studies.analysis import AnalysisRequest, analyse

# Smooth for p under 0.5, and ever rougher beyond.
ROUGH_FAR_OFF = """
parameters.p = [0, 1]
random.a = { law = "uniform", low = 0, high = 1 }
random.b = { law = "uniform", low = 0, high = 1 }
mesh = { rectangle = [[0, 0], [1, 1]], cells = [2, 2] }
material = [{ conductivity = "1 + a", source = "2 + b + max(p - 0.7, 0)^3 * 9 * sin(40 * a * b)" }]
boundary = [{ on = "left", temperature = 0 }]
outputs.y = { boundary_average = "right" }
method = { surrogate = "regression", mesh_error = false, replicates = 8, rtol = 0.02 }
"""


@pytest.mark.slow
def test_a_surrogate_need_only_serve_at_the_points_asked_and_is_not_trusted_elsewhere():
    Path("case.toml").write_text(ROUGH_FAR_OFF)
    near = answer("run case.toml --at p=0.2 --means-only")
    (found,) = near["estimates"]
    assert "at the points asked for" in near["surrogate_reason"]
    assert found["tolerance_met"]
    assert found["low"] <= 1.25 * np.log(2) <= found["high"]
    assert near["all_solves"] < 512
    assert "NOT met" in cli("estimate case-results --at p=1", status=3).stdout
    assert offline("run case.toml --at p=0.2 --means-only") == 0
    assert offline("run case.toml --at p=0.3 --means-only") > 0


def test_a_long_job_is_announced_with_its_solves_and_a_short_one_is_not():
    said, evaluator = [], Evaluator(model_of(ROUGH_FAR_OFF.replace("2, 2", "64, 64")), 1)
    with progress.forecasting(said.append):
        evaluator.forecast(32)
        evaluator.forecast(1_000_000)
    (line,) = said
    assert line.startswith("Next come 1,000,000 full solves, in about ")
    assert line.endswith(" min.")


def test_a_stage_shows_progress_even_while_one_call_holds_it_up(monkeypatch):
    monkeypatch.setattr("heatrb.cli.progress._LONG", 0.0)
    said = queue.Queue()
    with progress_shown(said.put), progress.task("Outer"), progress.task("Solving", 8) as advance:
        advance(3)
        lines = iter(lambda: said.get(timeout=30), None)
        assert next(line for line in lines if line.startswith("Solving")).endswith(" of 8")


@pytest.mark.parametrize("seed", range(4))
def test_sobol_indices_of_three_smooth_inputs_reach_their_target_without_a_surrogate(seed):
    laws = {"a": stats.uniform(), "b": stats.norm(), "c": stats.lognorm(0.3)}
    model = heatrb.FunctionModel(lambda a, b, c: 300 + 3 * a + (5 + b) / c, {}, laws)
    basis = heatrb.build(model, seed=seed)
    found = analyse(basis, basis.sweep(), AnalysisRequest(sobol=None), swept=True).sobol["f"]
    first, second = np.exp(0.045), np.exp(0.18)  # the moments of 1 / c
    assert found.widest <= 0.01
    assert found.first["b"].value == pytest.approx(
        first**2 / (0.75 + 26 * second - 25 * first**2), abs=0.01
    )
