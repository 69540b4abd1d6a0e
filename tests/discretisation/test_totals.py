"""Totals against closed forms, on a mesh whose own answers are 4% off."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from kit import answer, cli, edit, warned
from scipy import stats

import heatrb

pytestmark = pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")

# The average of p sin(pi x) sin(pi y) / k.
SQUARE = """
mesh = { rectangle = [[0, 0], [1, 1]], cells = [8, 8] }
parameters.p = [1, 2]
random.k = { law = "lognormal", log_mean = 0, log_std = 0.05 }
material = [{ conductivity = "k", source = "2*pi^2*p*sin(pi*x)*sin(pi*y)" }]
boundary = [{ temperature = 0 }]
outputs.o = { average = "all" }
method = { replicates = 8, trial_size = 8 }
"""
# A bar that cools from cos(pi x): the end is at exp(-k pi^2 t).
COOLING = """
mesh = { rectangle = [[0, 0], [1, 0.1]], cells = [8, 1] }
random.k = { law = "uniform", low = 0.9, high = 1.1 }
material = [{ conductivity = "k", capacity = 1 }]
time = { end = 0.1, initial = "cos(pi*x)", steps = 3 }
outputs.end = { boundary_average = "left" }
method = { replicates = 8 }
"""


def law(p):
    return stats.lognorm(0.05, scale=4 * p / math.pi**2)


def cooled(time):
    rate = math.pi**2 * np.maximum(time, 1e-9)
    return np.exp(-rate) * np.sinh(0.1 * rate) / (0.1 * rate)


def holds(found, exact):
    low, high = (
        (found["low"], found["high"]) if isinstance(found, dict) else (found.low, found.high)
    )
    return low <= exact <= high


@pytest.fixture
def square():
    Path("case.toml").write_text(SQUARE)
    return heatrb.load_case("case.toml")


def test_each_total_holds_the_exact_value_where_the_meshs_own_does_not(square):
    basis = heatrb.build(square)
    for found in basis.sweep([{"p": 1}, {"p": 1.3}, {"p": 2}]):
        exact = law(found.parameters["p"]).mean()
        assert holds(found.total, exact)
        assert found.total.half_width < abs(found.mean - exact) / 10
        assert found.errors.mesh > 0 == found.errors.time
    own, exact = basis.distribution({"p": 2}), law(2)
    for found, value in [
        (own.std(), exact.std()),
        (own.quantile(0.05), exact.ppf(0.05)),
        (own.quantile(0.99), exact.ppf(0.99)),
        (own.exceedance(0.85), exact.sf(0.85)),
    ]:
        assert holds(found.total, value)
        assert found.total.half_width < abs(found.value - value) / 2


def test_measuring_the_error_changes_no_answer_for_the_mesh(square):
    with_it, without = (
        heatrb.build(square, mesh_error=on).estimate({"p": 1}) for on in (True, False)
    )
    assert with_it == without
    assert without.total is None


def test_a_model_without_a_mesh_has_no_total():
    model = heatrb.FunctionModel(lambda z: z + 5, random={"z": stats.norm()})
    assert heatrb.build(model, converge=True).estimate().total is None
    assert heatrb.probability(model, above=7).total is None


def test_a_converged_folder_answers_for_the_exact_equation_with_no_more_solves(square):
    first = answer("run case.toml --converge --rtol 3e-4 --at p=1 --at p=2 --means-only")
    for found in first["estimates"]:
        assert holds(found, exact := law(found["parameters"]["p"]).mean())
        assert found["high"] - found["low"] <= 2 * 3e-4 * exact
        assert found["total"] == {
            "value": found["mean"],
            "low": found["low"],
            "high": found["high"],
        }
    assert not first["warnings"]
    assert Path("case-results/converged.msh").stat().st_size > 0
    assert answer("estimate case-results --at p=1 --at p=2")["estimates"] == first["estimates"]
    Path("case-results/basis.npz").unlink()  # as if the run had been killed
    again = answer("build case.toml --converge --rtol 3e-4")
    assert again["all_solves"] == 0
    assert answer("estimate case-results --at p=1 --at p=2")["estimates"] == first["estimates"]


def test_the_verdict_is_qualified_unless_the_total_meets_the_tolerance(square):
    result = cli("run case.toml --at p=1 --rtol 2e-4 --no-maps --no-explore")
    assert "met on this mesh only" in result.stdout
    assert "comes from the mesh. With --converge" in result.stdout
    page = Path("case-results/report.html").read_text("utf-8")
    assert "met on this mesh only" in page
    assert "is 0.405" in page  # and not the mesh's own 0.390
    assert "was not measured" in cli("run case.toml --means-only --no-mesh-error").stdout
    assert "The tolerance is met. " in cli("run case.toml --means-only --rtol 0.1").stdout


@pytest.mark.parametrize("budget", [4, 8, 16, 40])
def test_a_budget_is_kept_and_gives_a_wider_total(square, budget):
    found = answer(f"run case.toml --max-solves {budget} --at p=2 --means-only --rtol 0.5")
    assert found["all_solves"] <= budget
    total = found["estimates"][0]["total"]
    if budget == 4:
        assert total["low"] is total["high"] is None
        assert "cannot vouch" in " ".join(found["warnings"])
    else:
        assert holds(total, law(2).mean())


def test_converging_under_too_small_a_budget_says_what_would_help(square):
    result = cli("run case.toml --converge --rtol 1e-5 --max-solves 40 --at p=2 --means-only", 3)
    assert "NOT met" in result.stdout
    assert "max_solves was reached" in result.stdout


@pytest.mark.slow
def test_an_output_without_a_limit_ends_the_refinement(square):
    edit("case.toml", "{ temperature = 0 }", '{ temperature = 0 }, { on = "top", temperature = 1 }')
    edit("case.toml", 'average = "all"', 'heat_flow = "top"')
    assert "does not fall" in cli("run case.toml --converge --at p=1 --means-only", 3).stdout


def test_the_two_settings_exclude_each_other_but_a_flag_overrides_the_case(square):
    assert "mesh_error" in cli("run case.toml --converge --no-mesh-error", status=2).stderr
    edit("case.toml", "replicates", "converge = true, replicates")
    assert answer("run case.toml --no-mesh-error --means-only")["estimates"][0]["total"] is None


@pytest.mark.parametrize("flag", ["", "--converge"])
def test_a_history_holds_the_errors_of_the_mesh_and_the_steps(flag):
    Path("case.toml").write_text(COOLING)
    (found,) = answer(f"run case.toml {flag} --no-maps --no-explore --no-sobol")["estimates"]
    assert holds(found["total"], cooled(0.1))
    assert found["errors"]["time"] > 0 < found["errors"]["mesh"]
    for row in csv.DictReader(Path("case-results/history.csv").read_text().splitlines()):
        exact, low, high = cooled(float(row["time"])), row["total_low"], row["total_high"]
        assert float(low) - 1e-8 <= exact <= float(high) + 1e-8
        assert float(high) - float(low) < (1e-3 if flag else 2e-2)


@pytest.mark.parametrize("surrogate", ["none", "galerkin"])
@pytest.mark.parametrize("side", ["above", "below"])
def test_a_risk_is_for_the_exact_equation(square, surrogate, side):
    threshold = {side: law(1.5).isf(1e-4) if side == "above" else law(1.5).ppf(1e-4)}
    found = heatrb.probability(square, surrogate=surrogate, **threshold)
    assert holds(found, 1e-4)
    assert found.tolerance_met
    own = heatrb.probability(square, surrogate=surrogate, converge=False, **threshold)
    assert abs(math.log10(own.value / 1e-4)) > 1
    assert holds(own.total, 1e-4)
    assert own.total.high < 2e-4


def test_a_risk_for_the_mesh_says_so(square):
    assert (
        "met on this mesh only"
        in cli("risk case.toml --above 0.73 --no-converge --rtol 0.03").stdout
    )


@pytest.mark.slow
def test_a_design_holds_for_the_exact_equation(square):
    line = "optimize case.toml --maximize p --subject-to probability(o>0.7)<=1e-3"
    found = answer(line)
    assert 0.6e-3 < law(found["parameters"]["p"]).sf(0.7) <= 1e-3
    own = answer(f"{line} --no-converge")
    assert holds(own["constraints"][0]["total"], risk := law(own["parameters"]["p"]).sf(0.7))
    assert risk > 5e-3
    assert "Use --converge" in " ".join(own["warnings"])


@pytest.mark.parametrize("statistic", ["mean(o)", "quantile(o, 0.9)", "quantile(o, 0.999)"])
def test_each_kind_of_constraint_holds_the_exact_value(square, statistic):
    best = heatrb.optimize(square, maximize="p", subject_to=f"{statistic} <= 0.6")
    own, level = law(best.parameters["p"]), statistic.partition(", ")[2][:-1]
    assert holds(best.constraints[0], exact := own.ppf(float(level)) if level else own.mean())
    assert 0.597 < exact <= 0.6


@pytest.mark.slow
def test_a_calibration_finds_the_true_input_and_its_case_corrects_once(square):
    Path("data.csv").write_text(f"p,o\n1,{4 / math.pi**2}\n2,{8 / math.pi**2}\n")
    line = "calibrate case.toml --data data.csv --noise 0.002"
    found = answer(line)
    k = found["inputs"]["k"]
    assert abs(k["mean"] - 1) < 0.5 * k["std"] < 0.002
    own = answer(f"{line} --no-converge --out own")
    assert not holds(own["inputs"]["k"], 1)
    assert holds(own["inputs"]["k"]["total"], 1)
    assert "Use --converge" in " ".join(own["warnings"])
    for case in (found["case"], own["case"]):
        (predicted,) = answer(f"run {case} --at p=2 --means-only")["estimates"]
        best = (predicted["total"] or {}).get("value", predicted["mean"])
        assert best == pytest.approx(8 / math.pi**2, rel=2e-3)


@pytest.mark.slow
def test_a_calibration_sizes_the_steps_by_the_noise():
    Path("case.toml").write_text(COOLING.replace("cells = [8, 1]", "cells = [32, 1], order = 2"))
    data = {"end": [math.exp(-0.1 * math.pi**2)] * 2}
    case = heatrb.load_case("case.toml")
    assert not holds(heatrb.calibrate(case, data, noise=2e-5, converge=False).inputs["k"], 1)
    found = heatrb.calibrate(case, data, noise=2e-5).inputs["k"]
    assert abs(found.mean - 1) < found.std < 1e-4


def test_the_number_of_workers_changes_no_total(square):
    one, two = (heatrb.build(square, converge=True, workers=n).estimate({"p": 1}) for n in (1, 2))
    assert one.total == two.total


def test_the_warning_on_the_meshs_own_mean_follows_the_tolerance(square):
    assert "mesh error of o is" in warned("run case.toml --means-only")
    assert "mesh error" not in warned("run case.toml --means-only --rtol 0.2")


@pytest.mark.parametrize("mesh", ["cells = [8, 8], refine = 4", "cells = [128, 128]"])
def test_a_large_mesh_takes_its_error_from_coarser_ones(square, monkeypatch, mesh):
    monkeypatch.setattr("heatrb.discretisation.ladder.PROPORTIONATE_WORK", 0)
    monkeypatch.setattr("heatrb.heat.levels.HeatHierarchy.sharper", None)
    edit("case.toml", "cells = [8, 8]", mesh)
    found = heatrb.build(heatrb.load_case("case.toml"), rtol=1e-5).estimate({"p": 2})
    assert holds(found.total, exact := law(2).mean())
    assert abs(found.total.value - exact) < abs(found.mean - exact) / 10


@pytest.mark.slow
def test_converging_resolves_a_source_that_the_mesh_hides(square):
    edit("case.toml", "2*pi^2*p*sin(pi*x)*sin(pi*y)", "p*exp(-((x - 0.53)/0.002)^2)/0.002/sqrt(pi)")
    edit("case.toml", "{ temperature = 0 }", '{ on = "left", temperature = 0 }')
    edit("case.toml", "[1, 1]], cells = [8, 8]", "[1, 0.02]], cells = [8, 1]")
    case, exact = heatrb.load_case("case.toml"), (0.53 - 0.53**2 / 2) * math.exp(0.05**2 / 2)
    found = heatrb.build(case, converge=True, rtol=1e-2).estimate({"p": 1})
    assert found.tolerance_met
    assert holds(found, exact)


@pytest.mark.slow
@pytest.mark.parametrize(("at", "width"), [(0.53, 0.002), (0.41, 0.003), (0.555, 0.0015)])
def test_a_total_holds_a_source_that_the_mesh_hides(square, at, width):
    peak = f"p*exp(-((x - {at})/{width})^2)/{width}/sqrt(pi)"
    edit("case.toml", "2*pi^2*p*sin(pi*x)*sin(pi*y)", peak)
    edit("case.toml", "{ temperature = 0 }", '{ on = "left", temperature = 0 }')
    edit("case.toml", "[1, 1]], cells = [8, 8]", "[1, 0.02]], cells = [8, 1]")
    total = heatrb.build(heatrb.load_case("case.toml")).estimate({"p": 1}).total
    assert total.low <= (at - at**2 / 2) * math.exp(0.05**2 / 2) <= total.high < 1.5 * total.low
