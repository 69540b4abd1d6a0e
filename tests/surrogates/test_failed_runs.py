"""A Galerkin surrogate of a model that goes on past failed runs, in every study.

The wall has y = p / (3 b) for a uniform b on [0.9, 2.9], and fails where b <= 1.
"""

import numpy as np
import pytest
from kit import model_of
from scipy import integrate

import heatrb

pytestmark = pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")

WALL = """
mesh = { rectangle = [[0, 0], [1, 1]], cells = [8, 2], order = 2 }
parameters = { p = [1, 2] }
random = { b = { law = "uniform", low = 0.9, high = 2.9 } }
material = [{ conductivity = "b*(b > 1) - (b <= 1)", source = "p", capacity = 0.1 }]
boundary = [{ on = "left", temperature = 0 }]
outputs = { y = { average = "all" } }
"""
FAILING = 0.05
MEAN = np.log(2.9) / 1.9 / 3  # of y / p, given success


@pytest.fixture
def wall():
    return heatrb.continue_on_failure(model_of(WALL))


@pytest.mark.parametrize("time", ["", "time = { end = 5, initial = 0, steps = 20 }"])
def test_the_mean_and_the_maps_are_those_given_success(time):
    wall = heatrb.continue_on_failure(model_of(WALL + time))
    basis = heatrb.build(wall, rtol=3e-3, surrogate="galerkin", mesh_error=False)
    with pytest.warns(match=r"conditional on success: [45]\.\d% .* b at most (1|0\.99)"):
        found = basis.estimate({"p": 1.5})
    assert found.low <= 1.5 * MEAN <= found.high
    assert found.tolerance_met
    maps = basis.maps({"p": 1.5}, samples=1024)
    assert maps.mean.max() == pytest.approx(1.5 * 1.5 * MEAN, rel=0.01)
    assert basis.surrogate["kind"] == "galerkin"
    assert basis.all_solves <= 64


def test_a_risk_counts_the_failed_runs_both_ways(wall):
    risk = heatrb.probability(wall, {"p": 1.5}, above=0.49, surrogate="galerkin")
    succeeds_and_exceeds = (0.5 / 0.49 - 1) / 2
    assert 0.85 * succeeds_and_exceeds < risk.low < succeeds_and_exceeds
    assert 1 < risk.high / (succeeds_and_exceeds + FAILING) < 1.15
    assert (risk.tolerance_met, risk.all_solves <= 300) == (False, True)


@pytest.mark.parametrize(
    ("constraint", "best"),
    [
        ("mean(y) <= 0.28", 0.28 / MEAN),
        ("mean(3*y*b) <= 1.4", 1.4),  # it needs the inputs that replaced the failed ones
        ("quantile(y, 0.999) <= 0.5", 1.5 * (1 + 1.9e-3)),
        ("probability(y > 0.4) <= 0.15", 1.2 * (1 + 2 * (0.15 - FAILING))),
    ],
)
@pytest.mark.slow
def test_a_design_is_safe_and_close_to_the_best(wall, constraint, best):
    found = heatrb.optimize(wall, maximize="p", subject_to=constraint, surrogate="galerkin")
    assert found.feasible
    assert 0.96 * best < found.parameters["p"] <= best * (1 + 1e-4)


def test_no_design_meets_a_bound_below_the_share_that_fails(wall):
    found = heatrb.optimize(
        wall, maximize="p", subject_to="probability(y > 0.4) <= 0.01", surrogate="galerkin"
    )
    assert not found.feasible
    assert "failed runs count both ways" in found.constraints[0].note


def test_a_calibration_rules_the_failing_inputs_out(wall):
    found = heatrb.calibrate(wall, {"p": [1.5], "y": [0.49]}, noise=0.03, surrogate="galerkin")

    def moment(power):
        likelihood = lambda b: np.exp(-(((0.5 / b - 0.49) / 0.03) ** 2) / 2)  # noqa: E731
        return integrate.quad(lambda b: b**power * likelihood(b), 1, 2.9)[0]

    assert found.samples["b"].min() > 1
    assert found.inputs["b"].mean == pytest.approx(moment(1) / moment(0), abs=3e-3)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.slow
def test_refinement_finds_the_limit_given_success(adaptive):
    wall = heatrb.continue_on_failure(model_of(WALL.replace(", order = 2", "")))
    (study,) = heatrb.refine(wall, at={"p": 1.5}, adaptive=adaptive, rtol=3e-3)
    assert study.low <= 1.5 * MEAN <= study.high
    assert study.half_width < 0.01 * study.extrapolated
