import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import heatrb
from heatrb.case.examples import example_path
from heatrb.cli.app import app
from heatrb.control_variates.settings import Settings
from heatrb.report.paper import by_point, file_names, solutions
from heatrb.studies.paper.experiment import run_experiment, variants
from heatrb.studies.paper.forecast import forecast
from heatrb.studies.paper.heat import gauss_mean, non_positive_share
from heatrb.studies.paper.problems import PROBLEMS


@pytest.fixture(scope="module")
def heat():
    return heatrb.load_case(example_path("heat_paper"))


@pytest.mark.parametrize(("name", "width"), [("hat", 5), ("sqrt", 1)])
def test_closed_forms_equal_a_midpoint_rule(request, name, width):
    model, problem = request.getfixturevalue(name).model, PROBLEMS[name]
    z = width * (np.arange(20_000)[:, None] + 0.5) / 20_000
    for mu in np.linspace(*problem.test_range, 17):
        found = model.evaluate({"mu": mu}, z).mean()
        assert found == pytest.approx(problem.exact_mean(model, mu), rel=1e-7)


@pytest.mark.parametrize("name", ["hat", "sqrt"])
def test_estimates_agree_with_the_closed_forms(request, name):
    case = request.getfixturevalue(name)
    basis = heatrb.build(case, M_ref=20_000, trial_size=60, steps=12, rtol=0.2)
    for estimate in basis.sweep(case.model.parameters.sweep(7)):
        exact = PROBLEMS[name].exact_mean(case.model, estimate.parameters["mu"])
        assert abs(estimate.mean - exact) < 4 * estimate.stderr < 0.1 * exact


def test_the_gauss_rule(heat):
    assert gauss_mean(heat.model, 7.3) == pytest.approx(8.30464175e-3, rel=1e-8)


def test_the_samples_counted_as_not_positive_are_those_the_model_refuses(heat):
    def is_refused(sample):
        try:
            heat.model.evaluate({"mu": 12}, sample[None])
        except heatrb.ComputationError:
            return True
        return False

    z = np.array([[z1, z2] for z1 in (0.5, 1.0, 1.9) for z2 in (-1.99, -2.001, -2.02, -2.5)])
    counted = [non_positive_share(heat.model.mesh, np.array([12]), row[None])[0] == 1 for row in z]
    assert counted == [is_refused(row) for row in z]
    assert 0 < sum(counted) < len(z)


def test_heat_shows_no_mean_where_the_conductivity_fails(heat):
    problem = replace(PROBLEMS["heat"].ending_at(2), test_points=4)
    small = {"reference_size": 400, "trial_size": 4, "first_sample_size": 40, "steps": 2}
    settings = heat.settings.model_copy(update=small)
    experiment = run_experiment(
        problem, heat.model, settings, variants(problem, settings, ["shmc"])
    )
    assert experiment.valid_mu.tolist() == [0, 4, 8]
    figure, columns = by_point.error(experiment)
    assert [mean is None for mean in columns["mean"]] == [False, False, False, True]
    assert 0.005 < columns["invalid_share"][-1] < 0.05
    assert any("conductivity" in text.get_text() for text in figure.legends[0].texts)
    assert sum(solutions.mesh(experiment.solutions).columns["is_T1"]) == 1
    temperatures = solutions.temperatures(experiment.solutions).columns["mu=9, z=(1, 0)"]
    on_triangle = np.array(temperatures)[experiment.solutions.triangle].mean()
    assert on_triangle == pytest.approx(6.485375816017e-3, rel=1e-9)


def test_imc_and_shmc_share_one_reference_table(wave):
    problem = replace(PROBLEMS["hat"].ending_at(3), test_range=(1, 9), test_points=2)
    small = {"reference_size": 5000, "trial_size": 10, "steps": 3, "sampling": "iid"}
    settings = Settings(greedy="hmc", **small)
    run_experiment(problem, wave, settings, variants(problem, settings, ["shmc", "imc"]))
    first_row = wave.calls[0][1][0]
    solved_there = [mu for mu, z in wave.calls if first_row in z]
    assert len(solved_there) == len(set(solved_there)) == 10 + 2


def test_the_forecast_is_a_range(hat):
    methods = variants(PROBLEMS["hat"], hat.settings, ["shmc"])
    least, most = forecast(PROBLEMS["hat"], hat.model, hat.settings, methods)
    assert 0 < least < most


@pytest.mark.slow
def test_the_command_writes_every_figure_and_its_numbers(tmp_path):
    arguments = ["paper", "sqrt", "--quick", "--steps", "3", "--json", "--out", str(tmp_path)]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0, result.output
    runs = json.loads(result.stdout)["runs"]
    assert [run["greedy"] for run in runs] == ["hmc", "shmc", "imc", "pooled"]
    assert [step["n"] for step in runs[0]["steps"]] == [1, 2, 3]
    assert {"n", "samples", "theta", "beta"} <= runs[0]["steps"][0].keys()
    assert all((tmp_path / name).stat().st_size > 100 for name in file_names(is_heat=False))
    rows = list(csv.DictReader((tmp_path / "theta.csv").read_text().splitlines()))
    assert [float(row["theta"]) for row in rows] == [s["theta"] for r in runs for s in r["steps"]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hut"], "Did you mean 'hat'"),
        (["hat", "--greedy", "ideal"], "unknown greedy"),
        (["hat", "--steps", "0"], "steps"),
        (["hat", "--growth", "fast"], "bounded"),
        (["hat"], "was not written by heatrb"),
    ],
)
def test_the_command_refuses_before_any_work(tmp_path, arguments, message):
    (tmp_path / "gain.csv").write_text("mine")
    result = CliRunner().invoke(app, ["paper", *arguments, "--out", str(tmp_path)])
    assert result.exit_code == 2
    assert message in result.output
    assert (tmp_path / "gain.csv").read_text() == "mine"
