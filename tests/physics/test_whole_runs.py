"""The new physics with the surrogates, the store, workers, risk, refinement and the report."""

import csv
import pickle
import shutil
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from kit import answer, cli, edit, model_of
from scipy import special, stats

import heatrb
from heatrb.model.traits import traits_of
from heatrb.project.building import resolve
from heatrb.studies.analysis import AnalysisRequest, analyse

pytestmark = pytest.mark.filterwarnings("ignore:a regression stands in")

QUENCH = """
    mesh = { rectangle = [[0, 0], [1, 1]], cells = [8, 8] }
    parameters.h = [1, 5]
    random.k = { law = "lognormal", log_mean = 0, log_std = 0.2 }
    random.r = { law = "uniform", low = 0.1, high = 0.3 }
    tables.load = { file = "load.csv", columns = ["time", "watts"] }
    time = { end = 1, initial = "50 + 10 * x" }
    material = [{ conductivity = "k", capacity = 2, power = "load(t)" }]
    contact = [{ between = [{ where = "x < 0.5" }, { where = "x > 0.5" }], resistance = "r" }]
    boundary = [{ on = "right", convection = { h = "h * (1 + t)", ambient = 20 } }, { on = "left", temperature = "50 - 20 * t" }]
    method.rtol = 3e-3
    units = { core = "°C", load = "W" }
    [outputs]
    core = { point = [0.3, 0.5], time = [0.25, 1] }
    peak = { maximum = "all", time = "max" }
    cold = { boundary_minimum = "right", time = "min" }
    out = { heat_flow = "left", time = 0.5 }
    cool = { average = "all", reaches = 52 }
    """


@pytest.fixture
def quench():
    Path("load.csv").write_text("time (s);watts (W)\n0;100\n0,3;100\n0,3;0\n1;0\n")
    return model_of(QUENCH)


def gauss_rule():
    (scores, by_score), (levels, by_level) = (
        special.roots_hermitenorm(10),
        special.roots_legendre(6),
    )
    z = np.array([(np.exp(0.2 * score), 0.2 + 0.1 * level) for score in scores for level in levels])
    return z, np.outer(by_score, by_level).ravel()


def gauss_means(model, mu):
    z, weights = gauss_rule()
    return np.average(model.evaluate(mu, z), axis=0, weights=weights)


@pytest.mark.parametrize(
    ("kind", "budget"), [("galerkin", None), ("galerkin", 8), ("regression", 64)]
)
@pytest.mark.filterwarnings("ignore:the tolerance is not met")
@pytest.mark.slow
def test_intervals_under_a_surrogate_hold(quench, kind, budget):
    truth, held = gauss_means(quench, {"h": 4.5}), []
    quick = {"max_basis": 8, "max_reference": 1024} if budget else {}
    for seed in range(2 if kind == "regression" else 1):
        basis = heatrb.build(
            quench, surrogate=kind, max_solves=budget, seed=seed, rtol=3e-3, **quick
        )
        found = basis.sweep([{"h": 4.5}])
        held += [e.low <= value <= e.high for e, value in zip(found, truth, strict=True)]
        assert basis.surrogate["kind"] == kind
        assert basis.offline_cost <= (budget or 48)
        assert budget or all(e.tolerance_met for e in found)
    assert np.mean(held) >= 0.9


@pytest.mark.slow
def test_a_folder_keeps_the_table_the_steps_and_the_runs(quench, monkeypatch):
    quench = model_of(QUENCH[: QUENCH.index("peak =")])
    first = answer(
        "run case.toml --surrogate galerkin --at h=2 --rtol 3e-3 --samples 1024 --no-explore"
    )
    assert first["time"]["errors"].keys() == set(quench.outputs)
    page = Path("case-results/report.html").read_text()
    assert "Over time" in page
    assert "error of the steps" in page
    assert "core@0.25 [°C]" in page
    with Path("case-results/history.csv").open(encoding="utf-8-sig") as file:
        last = [row for row in csv.DictReader(file) if row["output"] == "core"][-1]
    assert float(last["mean"]) == pytest.approx(first["estimates"][1]["mean"], rel=1e-4)
    (indices,) = [each for each in first["sobol"] if each["output"] == "core@1"]
    assert float(last["total index of k"]) == pytest.approx(
        indices["total"]["k"]["value"], abs=0.02
    )

    monkeypatch.setattr(
        "heatrb.heat.model.choose_time_grid", None
    )  # no trial run may be made again
    assert answer("build case.toml --surrogate galerkin --rtol 3e-3")["solves"]["offline"] == 0
    assert (
        heatrb.load("case-results", model=heatrb.load_case("case.toml").model).size
        == first["basis_size"]
    )
    shutil.move("case-results", "moved")
    shutil.move("load.csv", "other.csv")
    assert answer("estimate moved --at h=2")["estimates"] == first["estimates"]
    monkeypatch.undo()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:the tolerance is not met")
@pytest.mark.slow
def test_a_history_holds_the_surrogates_error_at_all_times(quench, seed):
    model = model_of(QUENCH[: QUENCH.index("peak =")].replace("[0.25, 1]", "1"))
    basis = heatrb.build(model, surrogate="galerkin", seed=seed, rtol=0.03)
    found = analyse(basis, basis.sweep([{"h": 4.5}]), AnalysisRequest(curves=True), swept=False)
    z, weights = gauss_rule()
    runs = traits_of(basis.model).history.histories(
        np.column_stack([np.full(len(z), 4.5), z]), 200
    )[:, :, 0]
    history, truth = found.histories["core"], np.average(runs, axis=0, weights=weights)
    assert (np.abs(history.mean - truth) <= history.half_width + 1e-10).all()
    assert np.median(history.half_width / truth) < 1e-3
    assert found.solves == 0  # the runs that checked the surrogate show this error too


@pytest.mark.slow
def test_a_history_says_if_the_budget_leaves_its_error_unknown(quench, monkeypatch):
    # A surrogate of format 2 does not know the error of its histories.
    monkeypatch.setattr("heatrb.studies.analysis.solutions.measured_error", lambda _: None)
    model_of(QUENCH[: QUENCH.index("peak =")])
    cli(
        "run case.toml --surrogate galerkin --max-solves 12 --rtol 0.1 --samples 256 --no-maps",
        status=(0, 3),
    )
    for page in ("report", "explore"):
        assert "histories lack the surrogate" in Path(f"case-results/{page}.html").read_text()


def test_an_edited_table_is_another_model(quench):
    edit("load.csv", "0;100", "0;101")
    assert model_of(QUENCH).identity != quench.identity
    edit("load.csv", "(W)", "(kW)")
    assert "converts no units" in cli("solve case.toml", status=2).stderr


def test_a_tighter_tolerance_takes_more_steps_and_a_looser_one_the_same(quench):
    loose, tight = (resolve(quench, {"rtol": rtol})[0] for rtol in (1e-1, 3e-4))
    assert len(tight.times) > 1.5 * len(quench.times)
    assert loose.identity == quench.identity


@pytest.mark.slow
def test_workers_and_pickling_change_nothing(quench):
    quench = model_of(QUENCH[: QUENCH.index("peak =")])
    one, two = (
        heatrb.build(quench, surrogate="galerkin", workers=n, rtol=1e-2).sweep([{"h": 2}])
        for n in (1, 2)
    )
    assert one == two
    z = quench.random.median()[None]
    assert np.array_equal(
        pickle.loads(pickle.dumps(quench)).evaluate({"h": 2}, z), quench.evaluate({"h": 2}, z)
    )
    assert heatrb.check_model(quench)


@pytest.mark.parametrize("source", ["q", "q - 0.1 * T^2"])
@pytest.mark.slow
def test_a_small_probability_in_time(source):
    model = model_of(f"""
        mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [24, 24] }}
        random.q = {{ law = "normal", mean = 10, std = 1 }}
        random.unused = {{ law = "normal", mean = 0, std = 1 }}
        time = {{ end = 1, initial = 0 }}
        material = [{{ conductivity = "1 + x", capacity = 1, source = "{source}" }}]
        boundary = [{{ on = "left", temperature = 0 }}]
        outputs.t = {{ maximum = "all" }}""")
    threshold = model.evaluate({}, [[14.5, 0]])[0, 0]
    found = heatrb.probability(model, above=threshold, converge=False)
    assert found.low <= stats.norm.sf(4.5) <= found.high
    assert found.tolerance_met
    assert found.solves <= (200 if source == "q" else 500)  # a regression checks its safe side


@pytest.mark.slow
def test_a_refinement_study_in_time_finds_the_series_solution():
    model = model_of("""
        mesh = { rectangle = [[0, 0], [1, 0.25]], cells = [8, 2] }
        time = { end = 0.1, initial = "sin(pi * x)" }
        random.k = { law = "uniform", low = 1, high = 2 }
        material = [{ conductivity = "k", capacity = 1 }]
        boundary = [{ on = ["left", "right"], temperature = 0 }]
        outputs.t = { average = "all" }""")
    (study,), rate = heatrb.refine(model, rtol=1e-4), np.pi**2 / 10
    assert study.order == pytest.approx(2, abs=0.15)
    assert study.extrapolated == pytest.approx(
        2 / np.pi * (np.exp(-rate) - np.exp(-2 * rate)) / rate, rel=1e-4
    )


def test_a_nonlinear_steady_case_runs_with_stored_fields_and_a_minimum_under_galerkin():
    text = """
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [48, 2] }
        random.q = { law = "uniform", low = 1, high = 3 }
        material = [{ conductivity = "1 + T" }]
        boundary = [{ on = "left", temperature = 0 }, { on = "right", flux = "q" }]
        outputs.t = { boundary_minimum = "right" }"""
    found = heatrb.build(model_of(text), store="out", fields=True).estimate()
    assert found.mean == pytest.approx((7**1.5 - 3**1.5) / 6 - 1, rel=1e-3)
    reduced = heatrb.build(model_of(text), surrogate="galerkin")
    assert reduced.surrogate["kind"] == "galerkin"
    assert reduced.estimate().mean == pytest.approx(found.mean, rel=1e-3)
    linear = model_of(
        text.replace('"1 + T"', "1")
        .replace('"q" }', '"-q" }')
        .replace('boundary_minimum = "right"', 'minimum = "all"')
        .replace("48, 2", "12, 12")
    )
    assert heatrb.build(linear, surrogate="galerkin").estimate().mean == pytest.approx(-2, rel=1e-3)


def test_solve_writes_a_series(quench):
    cli("solve case.toml --vtu t.vtu")
    frames = ElementTree.parse("t.pvd").findall(".//DataSet")
    assert [float(frames[k].get("timestep")) for k in (0, -1)] == [0, 1]
    first, last = (meshio.read(frames[k].get("file")) for k in (0, -1))
    assert first.point_data["temperature"] == pytest.approx(50 + 10 * first.points[:, 0])
    assert np.array_equal(
        last.point_data["temperature"], meshio.read("t.vtu").point_data["temperature"]
    )


@pytest.mark.parametrize(
    ("slope", "at_means", "chance"), [(True, 834.52, 0.102), (False, 842.67, 0.2450)]
)
@pytest.mark.slow
def test_the_sandia_thermal_challenge(slope, at_means, chance):
    cli("new sandia")
    if not slope:
        edit("sandia.toml", "0.050347 + 2.4788e-5 * T", "0.06284")
        edit("sandia.toml", "0.0047", "0.009914")
    assert answer("solve sandia.toml")["outputs"]["face"] == pytest.approx(at_means, abs=0.25)
    (found,) = answer("run sandia.toml --at flux=3500 --no-report --no-sobol")["statistics"][0][
        "exceedances"
    ]
    assert found["low"] <= chance <= found["high"] < 1.05 * chance


@pytest.mark.slow
def test_the_fire_test_takes_few_runs_and_has_its_published_centre():
    cli("new fire_test")
    found = answer("run fire_test.toml --no-explore --no-mesh-error")
    assert sum(found["solves"].values()) <= 200
    assert not found["left_out"]
    centre = answer("solve fire_test.toml")["outputs"]
    assert (centre["centre@3600"], centre["centre@7200"]) == pytest.approx((99, 300), abs=1.5)
