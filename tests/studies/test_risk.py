"""Small probabilities against closed forms."""

from pathlib import Path

import kinds
import numpy as np
import pytest
from kit import answer, cli, edit
from scipy import stats

import heatrb
from benchmarks import risks
from benchmarks.problems import case_from_text

# The right end is at q / k + 20, and ln(q / k) is normal.
BAR = """
mesh = { rectangle = [[0, 0], [1, 1]], cells = [8, 2] }
parameters = { power = [1, 3] }
material = [{ conductivity = "k" }]
boundary = [{ on = "left", temperature = 20 }, { on = "right", flux = "power*q" }]
outputs = { end = { boundary_average = "right" } }
correlation = [{ between = ["k", "q"], value = 0.5 }]

[random]
k = { law = "lognormal", log_mean = 0, log_std = 0.2 }
q = { law = "lognormal", log_mean = 0, log_std = 0.2 }
"""


def above(threshold, power=2):
    return stats.norm(0, 0.2).sf(np.log((threshold - 20) / power))


@pytest.mark.parametrize("name", risks.PROBLEMS)
def test_known_probabilities(name):
    """With a failure region lost, four-branch would be 10% low and RP111 25%."""
    model, truth = risks.model_of(name), risks.PROBLEMS[name][3]
    found = [heatrb.probability(model, below=0, seed=seed) for seed in range(6)]
    assert np.mean([each.value for each in found]) == pytest.approx(truth, rel=0.05)
    assert sum(each.low <= truth <= each.high for each in found) >= 4
    assert all(each.tolerance_met and each.solves < 80_000 for each in found)


@pytest.mark.parametrize("surrogate", ["none", "galerkin"])
@pytest.mark.parametrize("threshold", [22.1, 24, 26.6])
def test_correlated_inputs_from_likely_to_one_in_a_billion(surrogate, threshold):
    found = heatrb.probability(case_from_text(BAR), above=threshold, surrogate=surrogate)
    assert found.value == pytest.approx(above(threshold), abs=found.high - found.low)
    assert found.tolerance_met
    assert found.solves <= 48 or surrogate == "none"
    # By symmetry, the likeliest failure shares the work between the two.
    assert found.inputs["q"] == pytest.approx(((threshold - 20) / 2) ** 0.5, rel=0.05)
    assert found.inputs["k"] == pytest.approx(1 / found.inputs["q"], rel=0.1)


@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
@pytest.mark.parametrize("budget", [4, 30, 150])
def test_a_budget_is_kept_and_the_regressions_error_is_held(budget):
    calls = []

    def function(a, b):
        calls.append(len(a))
        return np.abs(a) ** 1.5 * np.sign(a) + 0 * b

    model = heatrb.FunctionModel(
        function, random={"a": stats.norm(), "b": stats.norm()}, outputs=["f"]
    )
    found = heatrb.probability(model, above=4.5**1.5, max_solves=budget)
    assert sum(calls) == found.solves <= budget
    assert found.low <= stats.norm.sf(4.5) <= found.high


@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
def test_a_jump_that_no_trend_leads_to_and_an_event_that_cannot_happen():
    laws = {"a": stats.uniform(), "b": stats.norm()}
    model = heatrb.FunctionModel(lambda a, b: a + 5 * (b < -4.5), random=laws)
    assert heatrb.probability(model, above=3).value == pytest.approx(stats.norm.sf(4.5), rel=0.15)
    never = heatrb.probability(model, above=7)
    assert never.low == never.value == 0 < never.high < 1e-6
    assert not never.tolerance_met
    assert not never.inputs


def test_the_command():
    Path("bar.toml").write_text(BAR)
    line = "risk bar.toml --above end=25 --below 21 --at power=2 --at power=3 --surrogate galerkin"
    found = answer(line)
    truths = [above(25), 1 - above(21), above(25, 3), 1 - above(21, 3)]
    assert [each["value"] for each in found["risks"]] == pytest.approx(truths, rel=0.1)
    again = answer(f"{line} --workers 1")
    assert [each["value"] for each in again["risks"]] == [each["value"] for each in found["risks"]]
    assert sum(again["solves"].values()) == 0
    assert len(Path("bar-results/risk.csv").read_text().splitlines()) == 5


@pytest.mark.parametrize(
    ("options", "words"),
    [("", "--above VALUE"), ("--above tip=1", "unknown output"), ("--above 1 --rtol 0", "rtol is")],
)
def test_bad_options(options, words):
    Path("bar.toml").write_text(BAR)
    assert words in cli(f"risk bar.toml {options}", status=2).stderr


@pytest.mark.parametrize("surrogate", ["none", "galerkin"])
def test_a_threshold_that_the_sample_does_not_resolve_goes_this_way(surrogate):
    Path("bar.toml").write_text(BAR)
    found = answer(
        f"run bar.toml --at power=2 --threshold 25.5 --no-report --surrogate {surrogate}"
    )
    (chance,) = found["statistics"][0]["exceedances"]
    assert chance["value"] == pytest.approx(above(25.5), rel=0.15)
    assert not chance["note"]


@pytest.mark.parametrize(("threshold", "checks"), [(2.9, 0), (3.7, 8)])
@pytest.mark.slow
def test_a_run_checks_a_galerkin_surrogate_only_in_a_rare_tail(threshold, checks):
    """y = 1 + c q / k, for a c that one solve gives."""
    kinds.write("steady")
    edit("case.toml", "[1, 2]", "[1.49, 1.51]")
    c = answer("solve case.toml --at p=1.5,k=1,q=1")["outputs"]["y"] - 1
    k = stats.lognorm(np.log(1.01) ** 0.5, scale=1.01**-0.5)
    exact = k.expect(lambda k: stats.norm(1, 0.1).sf((threshold - 1) * k / c))
    options = "--surrogate galerkin --samples 256 --no-mesh-error --no-explore --no-maps"
    found = answer(f"run case.toml --at p=1.5 --threshold y={threshold} {options}")
    (chance,) = found["statistics"][0]["exceedances"]
    assert found["solves"]["statistics"] == checks
    assert chance["low"] < exact < chance["high"] < 1.3 * exact
