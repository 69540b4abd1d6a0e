"""Going on past failed runs, for a function whose answers given success are known."""

from pathlib import Path

import numpy as np
import pytest
from kit import VARIABLES, answer, cli, python_case
from scipy import stats

import heatrb

pytestmark = pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
NORMAL = stats.norm()


def failing(function=lambda mu, a, b: np.where(a > mu, np.nan, 5 + a + b), **options):
    model = heatrb.FunctionModel(function, {"mu": (1, 2)}, {"a": NORMAL, "b": NORMAL}, **options)
    return heatrb.continue_on_failure(model)


def true_mean(mu):
    return 5 - NORMAL.pdf(mu) / NORMAL.cdf(mu)


@pytest.mark.parametrize("max_solves", [None, 96])
@pytest.mark.slow
def test_intervals_hold_the_mean_given_success(max_solves):
    """The plain mean, 5, lies six or more times the tolerance away."""
    bases = [heatrb.build(failing(), rtol=0.005, seed=k, max_solves=max_solves) for k in range(4)]
    found = [basis.estimate({"mu": mu}) for basis in bases for mu in (1.1, 1.5)]
    assert sum(e.low <= true_mean(e.parameters["mu"]) <= e.high for e in found) >= 7
    assert np.mean([e.mean - true_mean(e.parameters["mu"]) for e in found]) == pytest.approx(
        0, abs=0.04
    )


def test_probabilities_are_bounded_both_ways():
    a = np.linspace(-8, 1.5, 2001)
    least = np.trapezoid(NORMAL.pdf(a) * NORMAL.sf(2 - a), a)
    most = least + NORMAL.sf(1.5)
    for found in (
        heatrb.build(failing(), rtol=0.005).distribution({"mu": 1.5}).exceedance(7),
        heatrb.probability(failing(), {"mu": 1.5}, above=7),
    ):
        assert 0.8 * least < found.low <= least
        assert most <= found.high < 1.2 * most
        assert "both ways" in found.note


def test_a_run_labels_all_that_it_gives():
    code = "def model(z1, z2):\n    assert z1 < 1.8, 'no contact'\n    return z1 + 10"
    python_case(
        code,
        'on_failure = "continue"\nvectorized = false',
        VARIABLES[VARIABLES.index("[random]") :],
    )
    found = answer("run case.toml")
    assert found["estimates"][0]["mean"] == pytest.approx(11.15, abs=0.02)
    assert found["failures"]["share"]["value"] == pytest.approx(0.2 / 1.5, abs=0.002)
    assert "z1 at least 1.8" in found["failures"]["region"]
    assert "no contact" in " ".join(found["warnings"])
    assert not found["sobol"]
    for name in ("estimates.csv", "statistics.csv", "report.html", "explore.html"):
        assert "conditional on" in Path("case-results", name).read_text("utf-8")
    assert "no contact" in cli("solve case.toml --at z1=1.9", status=1).stderr


def test_a_point_where_all_runs_fail_stops_the_work():
    with pytest.raises(heatrb.ComputationError, match="nearly all runs fail at mu="):
        heatrb.build(failing(lambda mu, a, b: a + np.log(1.5 - mu)))
