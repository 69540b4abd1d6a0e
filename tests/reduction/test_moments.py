"""Reduced models of linear cases in time, and values that are linear in T."""

from pathlib import Path

import numpy as np
import pytest
from kit import answer, cli, edit, model_of, solved

import heatrb
from heatrb.model.traits import traits_of

WALL = """
random.k = { law = "uniform", low = 0.5, high = 1.5 }
mesh = { rectangle = [[0, 0], [1, 0.1]], cells = [200, 4] }
tables.load = { file = "load.csv", columns = ["time", "flux"] }
time = { end = 1, initial = 0 }
material = [{ conductivity = "k", capacity = 1 }]
boundary = [{ on = "left", flux = "load(t)" }, { on = "right", temperature = 0 }]
outputs.face = { boundary_average = "left", time = [0.01, 0.1, 1] }
method = { surrogate = "galerkin", mesh_error = false, replicates = 8, rtol = 3e-3 }
"""
ROD = """
mesh = { rectangle = [[0, 0], [1, 1]], cells = [128, 1] }
material = [{ conductivity = 1, source = "1 + GAIN * T" }]
boundary = [{ on = "right", temperature = 0 }]
outputs.end = { boundary_average = "left" }
"""


def write_wall(loads="0,1\n1,1"):
    Path("load.csv").write_text(f"time,flux\n{loads}\n")
    Path("case.toml").write_text(WALL)


def step_response(time):
    """The face's mean over k, by the series for a wall with a flux and a fixed side."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    k, roots = 1 + nodes / 2, (np.arange(400)[:, None] + 0.5) * np.pi
    rises = (1 - (2 * np.exp(-k * roots**2 * time) / roots**2).sum(axis=0)) / k
    return np.average(rises, weights=weights)


def test_a_step_response_follows_the_series_and_no_run_shapes_the_basis():
    write_wall()
    found = answer("run case.toml --means-only")
    for each, time in zip(found["estimates"], (0.01, 0.1, 1), strict=True):
        assert each["mean"] == pytest.approx(step_response(time), rel=3e-3)
    assert (found["time"]["trial_runs"], found["solves"]["offline"] <= 24) == (0, True)
    assert found["all_solves"] <= 48


@pytest.mark.slow
def test_a_new_history_of_the_load_takes_only_the_runs_that_check_it():
    write_wall("0,1\n0.3,0\n0.6,2\n1,1")
    edit("case.toml", "initial = 0", "initial = 0, steps = 200")
    first = answer("run case.toml --means-only")
    Path("load.csv").write_text("time,flux\n0,2\n0.3,1\n0.6,0.5\n1,3\n")
    second = answer("run case.toml --means-only")
    assert second["all_solves"] == 8 < first["all_solves"]
    alone = answer("run case.toml --means-only --out alone")
    assert second["estimates"][2]["mean"] == pytest.approx(alone["estimates"][2]["mean"], rel=1e-6)


def test_one_solve_takes_one_run_and_a_few_factorisations():
    write_wall()
    found = answer("solve case.toml --at k=1")
    assert found["all_solves"] <= 25
    assert found["time"]["trial_runs"] == 0


@pytest.mark.parametrize("gain", [-9, 1, 2.25])
def test_a_source_that_is_linear_in_the_temperature_leaves_a_case_linear(gain):
    text = ROD.replace("GAIN", f"({gain})")
    exact = (1 / np.cos(np.emath.sqrt(gain)).real - 1) / gain
    assert solved(text)["end"] == pytest.approx(exact, rel=1e-3)
    assert traits_of(model_of(text)).system.evolving is None


def test_a_gain_past_the_runaway_is_an_error_and_no_negative_temperature():
    model = model_of(ROD.replace("GAIN", "2.6"))  # the limit is (pi / 2)^2
    with pytest.raises(heatrb.ComputationError, match=r"runaway|no steady state"):
        model.evaluate({}, np.zeros((1, 0)))
    assert "error" in cli("solve case.toml", status=1).stderr
