"""Events with several causes, and rare regimes, against closed forms.

HEATRB_SEEDS is the number of seeds on which each case of faults/ runs.
"""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from kit import cli, model_of
from scipy import optimize, stats

import heatrb
from benchmarks import causes

TAIL = stats.norm.sf
each_seed = pytest.mark.parametrize("seed", range(int(os.environ.get("HEATRB_SEEDS", "1"))))
quietly = pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")


def document(line, seed=0):
    return json.loads(cli(f"{line} --seed {seed} --json", status=(0, 3)).stdout)


def assert_holds(found, exact):
    """To 1.5 half-widths, since one 95% interval in twenty misses."""
    value = found.get("value", found.get("mean"))
    assert 1.5 * (found["low"] - value) <= exact - value <= 1.5 * (found["high"] - value)


@pytest.mark.slow
@each_seed
@pytest.mark.parametrize(
    ("folder", "line", "exact"),
    [
        ("debonded-joint", "case.toml --above peak=62.5", 1e-4 + TAIL(5)),
        ("two-chips", "case.toml --above peak=70", TAIL(5) + TAIL((np.log(70) - 1.0485) / 0.8)),
        ("two-chips", "discrete.toml --above 15.625", 1e-4 + TAIL(5)),
        ("risk-second-hot-spot", "case.toml --above hot=100", TAIL(5) + TAIL(4)),
        ("never-reaches", "case.toml --above r=100", TAIL(-np.log(0.4) / 0.3)),
    ],
)
def test_a_risk_holds_every_cause(fault, folder, line, exact, seed):
    fault(folder)
    (risk,) = document(f"risk {line}", seed)["risks"]
    assert_holds(risk, exact)
    assert risk["value"] == pytest.approx(exact, rel=0.1)
    assert sum(each["share"] for each in risk["causes"]) == pytest.approx(1, abs=0.01)


def _debonded(load):
    """The peak is q load / 2, and twice that behind a debonded joint."""
    return TAIL((125 / load - 100) / 5) + 1e-4 * TAIL((62.5 / load - 100) / 5)


def _second_hot_spot(c):
    return TAIL(2 + c) + TAIL(4 + c / 15)


@pytest.mark.slow
@each_seed
@pytest.mark.parametrize(
    ("folder", "case", "true_risk"),
    [
        ("debonded-joint", "design.toml", _debonded),
        ("optimize-second-hot-spot", "case.toml", _second_hot_spot),
        ("optimize-second-hot-spot", "ten-inputs.toml", _second_hot_spot),
    ],
)
def test_a_design_is_safe_from_every_cause(fault, folder, case, true_risk, seed):
    fault(folder)
    found = document(f"optimize {case}", seed)
    assert found["feasible"]
    assert 0.6e-6 < true_risk(*found["parameters"].values()) < 1.02e-6
    assert found["constraints"][0]["causes"][0]["share"] > 0.99


@pytest.mark.slow
@each_seed
def test_a_mean_and_a_spread_hold_a_rare_fault(fault, seed):
    fault("rare-fault-in-mean")
    found = document("run case.toml --no-report --no-sobol", seed)
    # The fault's source of 5000 on [0.7, 0.8] adds this to q x (1 - x) / 2, at the nodes.
    x, (q, weights) = np.linspace(0, 1, 61), np.polynomial.hermite_e.hermegauss(20)
    added = 5000 * (0.025 * x - ((x - 0.7).clip(0) ** 2 - (x - 0.8).clip(0) ** 2) / 2)
    peaks = (np.outer(100 + 5 * q, x * (1 - x) / 2) + added).max(axis=1)
    mean, square = (
        np.average(0.9997 * ((100 + 5 * q) / 8) ** k + 3e-4 * peaks**k, weights=weights)
        for k in (1, 2)
    )
    assert found["estimates"][0]["mean"] == pytest.approx(mean, abs=2e-3)
    assert found["statistics"][0]["std"]["value"] == pytest.approx(
        np.sqrt(square - mean**2), rel=0.01
    )


@each_seed
def test_the_optimum_is_not_the_end_of_the_range(seed):
    model = heatrb.FunctionModel(
        lambda d, b: (20 + 50 * np.exp(3 * (b - 4))) / d, {"d": (0.5, 2)}, {"b": stats.norm()}
    )
    best = heatrb.optimize(model, minimize="d", subject_to="probability(f > 70) <= 1e-5", seed=seed)
    least = (20 + 50 * np.exp(3 * (stats.norm.isf(1e-5) - 4))) / 70
    assert best.feasible
    assert 0.998 * least <= best.parameters["d"] < 1.03 * least


def debond_or_power():
    return heatrb.FunctionModel(
        lambda power, debond: power + 9 * debond,
        random={"power": stats.norm(), "debond": stats.bernoulli(1e-4)},
    )


def test_each_cause_has_its_share_its_words_and_its_inputs():
    debond, power = heatrb.probability(debond_or_power(), above=4).causes
    assert (debond.description, power.description) == ("debond = 1", "high power")
    assert power.share == pytest.approx(TAIL(4) / (TAIL(4) + 1e-4), abs=0.02)
    assert power.inputs == pytest.approx({"power": 4, "debond": 0}, abs=0.05)
    assert debond.inputs["debond"] == 1


@quietly
def test_every_statistic_holds_a_rare_regime_and_a_stored_basis_too():
    model = heatrb.FunctionModel(
        lambda x, w: 10 + x + 300 * w,
        random={"x": stats.norm(), "w": stats.bernoulli(1e-5)},
        identity="1",
    )
    heatrb.build(model, rtol=1e-4, store="out")
    basis = heatrb.load("out", model=model)
    found, law = basis.estimate(), basis.distribution()
    assert found.mean == pytest.approx(10.003, abs=1e-3)
    assert law.std().value == pytest.approx(1.9**0.5, rel=0.01)
    assert law.exceedance(100).value == pytest.approx(1e-5, rel=0.01)
    assert basis.sobol().total["w"].value == pytest.approx(0.9 / 1.9, abs=0.02)


@quietly
def test_a_regression_with_few_checks_does_not_say_met():
    model = heatrb.FunctionModel(lambda a, b: a + b / 9, random=dict.fromkeys("ab", stats.norm()))
    few, many = (
        heatrb.probability(model, above=4.5, surrogate="regression", max_solves=solves)
        for solves in (48, 400)
    )
    assert (few.tolerance_met, many.tolerance_met) == (False, True)
    assert "checks are too few" in few.note


@quietly
def test_finding_no_failure_is_no_proof_for_a_design():
    model = heatrb.FunctionModel(lambda d, b: d + 0 * b, {"d": (0, 1)}, {"b": stats.norm()})
    common, rare = (
        heatrb.optimize(model, minimize="d", subject_to=f"probability(f > 2) <= {bound}")
        for bound in (1e-3, 1e-8)
    )
    assert (common.feasible, rare.feasible) == (True, False)
    assert "plain samples" in common.constraints[0].note
    assert "nothing shows that none exists" in rare.constraints[0].note


RUNAWAY = """
mesh = { rectangle = [[0, 0], [1, 0.1]], cells = [16, 1] }
random.d = { law = "lognormal", log_mean = -0.7, log_std = 0.2 }
material = [{ conductivity = 1, source = "d*exp(T)" }]
boundary = [{ on = "right", temperature = 0 }]
outputs.peak = { maximum = "all" }
method.on_failure = "exceeds"
"""


@pytest.mark.slow
def test_the_probability_of_a_thermal_runaway():
    """Frank-Kamenetskii's slab has a steady state up to d = max 2 s² / cosh² s."""
    critical = -optimize.minimize_scalar(lambda s: -2 * (s / np.cosh(s)) ** 2, bounds=(0, 3)).fun
    Path("case.toml").write_text(RUNAWAY)
    (risk,) = document("risk case.toml --above 50")["risks"]
    assert_holds(risk, TAIL((np.log(critical) + 0.7) / 0.2))
    assert risk["high"] < 1.25 * risk["low"]


@pytest.mark.slow
def test_a_runaway_behind_the_threshold_does_not_blur_its_probability():
    """The slab's peak is 2 log cosh s, where d = 2 s² / cosh² s."""
    Path("case.toml").write_text(RUNAWAY)
    (risk,) = document("risk case.toml --above 0.6")["risks"]
    s = np.arccosh(np.exp(0.3))
    assert_holds(risk, TAIL((np.log(2 * (s / np.cosh(s)) ** 2) + 0.7) / 0.2))
    assert risk["high"] < 1.25 * risk["low"]


@pytest.mark.parametrize(
    ("source", "chance"),
    [("where(u < 3e-6, 9, 1)", 3e-6), ("1 + 9*(u > 0.5 and u < 0.5001)", 1e-4)],
)
def test_a_comparison_declares_a_regime(source, chance):
    model = model_of(f"""
        mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [2, 2] }}
        random.u = {{ law = "uniform", low = 0, high = 1 }}
        material = [{{ conductivity = 1, source = "{source}" }}]
        boundary = [{{ on = "left", temperature = 0 }}]
        outputs.peak = {{ maximum = "all" }}""")
    risk = heatrb.probability(model, above=2, converge=False)
    assert risk.value == pytest.approx(chance, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two hot spots, 20 inputs", "a hidden jump beside a trend"])
def test_the_intervals_hold_over_many_seeds(name):
    found, exact = [causes.risk(name, seed) for seed in range(20)], causes.PROBLEMS[name].exact
    assert sum(each.low <= exact <= each.high for each in found) >= 17
    assert all(1 / 1.5 < each.value / exact < 1.5 for each in found)


@quietly
def test_a_posterior_finds_a_rare_regime():
    found = heatrb.calibrate(debond_or_power(), {"f": [5.5]}, noise=0.2)
    sound, debonded = stats.norm(0, 1.04**0.5).pdf([5.5, 5.5 - 9]) * [1 - 1e-4, 1e-4]
    assert found.samples["debond"].mean() == pytest.approx(debonded / (sound + debonded), abs=0.06)


@quietly
def test_a_credible_interval_stays_inside_its_prior():
    model = heatrb.FunctionModel(
        lambda e: np.abs(e - 0.7) + e, random={"e": stats.uniform(0.6, 0.35)}
    )
    found = heatrb.calibrate(model, {"f": [1.21]}, noise=0.02, max_solves=12).inputs["e"]
    assert 0.6 <= found.low < found.high <= 0.95


@quietly
def test_confounded_names_the_smallest_groups():
    model = heatrb.FunctionModel(
        lambda a, b, c, d: {"y": a + b, "z": c - d}, random=dict.fromkeys("abcd", stats.norm())
    )
    found = heatrb.calibrate(model, {"y": [0.3], "z": [0.1]}, noise=0.02)
    assert sorted(map(sorted, found.confounded)) == [["a", "b"], ["c", "d"]]


@pytest.mark.slow
def test_the_rows_of_a_posterior_have_shapley_effects():
    """For y = a + 0 b with the correlation r, b's effect is r² / 2."""
    rows = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 2048)
    np.savetxt("rows.csv", rows, delimiter=",", header="a,b", comments="")
    Path("code.py").write_text("def model(a, b):\n    return 10 + a + 0 * b\n")
    Path("case.toml").write_text("""
        model.python = "code.py:model"
        random.a = { law = "data", file = "rows.csv" }
        random.b = { law = "data", file = "rows.csv" }""")
    (indices,) = document("run case.toml --no-report --sobol")["sobol"]
    assert indices["shapley"]["b"]["value"] == pytest.approx(0.32, abs=0.04)
    assert indices["shapley"]["a"]["value"] == pytest.approx(0.68, abs=0.04)
