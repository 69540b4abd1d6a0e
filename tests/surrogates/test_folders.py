"""Surrogates with the command line, the store and workers."""

import csv
import math
import shutil
from pathlib import Path

import pytest
from kit import FORMS, answer, chunks, cli, edit, means, offline, python_case

import heatrb
from heatrb.heat.discretisation import Discretisation
from heatrb.snapshots.store import Store
from heatrb.solvers.batched import BatchedSystem


@pytest.fixture
def sink():
    cli("new heat_sink")
    edit("heat_sink.toml", "converge = true", "converge = false")
    return "heat_sink.toml --out out"


@pytest.mark.slow
def test_a_whole_run_takes_dozens_of_solves(sink):
    found = answer(f"run {sink} --at h=40 --no-mesh-error")
    assert sum(found["solves"].values()) <= 48
    assert found["surrogate"].keys() == {"kind", "size", "evaluations"}
    assert found["surrogate"]["evaluations"] > 5000
    assert not found["left_out"]
    page = Path("out/report.html").read_text()
    assert "Galerkin surrogate of size" in page
    assert "surrogate error" in page
    (row,) = csv.DictReader(Path("out/estimates.csv").read_text("utf-8-sig").splitlines())
    assert 0 < float(row["surrogate_error"]) < 1e-3
    plain = answer("run heat_sink.toml --at h=40 --surrogate none --means-only")
    assert plain["surrogate"] is None
    assert found["estimates"][0]["mean"] == pytest.approx(plain["estimates"][0]["mean"], rel=1e-3)


def test_estimating_needs_no_solve_no_set_up_and_no_snapshot(sink, monkeypatch):
    expected = means(f"run {sink} --at h=33 --means-only")
    shutil.rmtree("out/snapshots")
    for costly in (BatchedSystem, Discretisation):
        monkeypatch.setattr(costly, "__init__", None)
    found = answer("estimate out --at h=33 --std --sobol --threshold 85")
    assert [found["estimates"][0]["mean"]] == expected
    assert sum(found["solves"].values()) == 0


@pytest.mark.slow
def test_a_new_output_or_tolerance_repeats_no_solve(sink):
    first = offline(f"build {sink}")
    edit("heat_sink.toml", "[outputs]", '[outputs]\nair = { heat_flow = "air" }')
    assert offline(f"build {sink}") == 0
    tighter = offline(f"build {sink} --rtol 1e-5")
    assert heatrb.load("out").offline_cost == first + tighter
    cli("store out --prune")
    assert offline(f"build {sink} --rtol 2e-5") == 0


def test_a_kill_loses_no_finished_solve(monkeypatch, heat):
    line = "heat.toml --surrogate galerkin --at mu=9 --means-only --workers 1"
    whole, put = answer(f"run {line} --out whole"), Store.put

    def put_until_killed(store, key, values):
        if len(store.used) == 2 * 11:  # each solve stores its adjoint, too
            raise KeyboardInterrupt
        put(store, key, values)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "put", put_until_killed)
        cli(f"run {line} --out out", status=130)
    resumed = answer(f"run {line} --out out")
    assert resumed["solves"]["offline"] == whole["solves"]["offline"] - 11
    assert resumed["estimates"] == whole["estimates"]


def test_damage_is_mended(sink):
    cli(f"build {sink}")
    chunks("out")[0].write_bytes(b"")
    Path("out/field.npz").write_bytes(b"")
    with pytest.raises(heatrb.InputError, match=r"field\.npz is missing, changed or damaged"):
        heatrb.load("out").maps({"h": 30})
    assert offline(f"build {sink}") == 1
    assert heatrb.load("out").maps({"h": 30}).mean.max() > 80


@pytest.mark.slow
def test_a_budget_that_ends_first_gives_a_wider_interval_and_status_3(heat):
    result = cli("run heat.toml --max-solves 8 --at mu=9 --out out", status=3)
    assert "Raise max_solves" in result.stderr
    assert "--max-solves 8" in Path("out/report.html").read_text()
    regressed = cli("run heat.toml --max-solves 12 --surrogate regression --at mu=9", status=3)
    assert "Temperature maps are left out" in regressed.stderr


def test_changed_forms_are_seen_in_the_stored_solutions():
    Path("k.txt").write_text("1")
    code = "K = float(open('k.txt').read())\n" + FORMS.replace("w.k + w.mu", "w.k + K * w.mu")
    case = python_case(code, variables="")
    cli(f"build {case} --surrogate galerkin")
    assert offline(f"build {case} --surrogate galerkin --rtol 1e-3") == 0
    Path("k.txt").write_text("1.001")
    assert "has changed" in cli(f"build {case} --surrogate galerkin", status=2).stderr


@pytest.mark.slow
def test_workers_do_not_change_the_result(heat):
    from distributed import Client

    case, forms = heatrb.load_case(heat), heatrb.load_case(python_case(FORMS, variables=""))
    with Client(processes=False, n_workers=2, dashboard_address=None) as client:
        for model in (case, forms):
            found = [
                heatrb.build(model, surrogate="galerkin", workers=workers).estimate({"mu": 2})
                for workers in (1, 2, client)
            ]
            assert found[0] == found[1] == found[2]


def test_a_stored_form_model_is_not_solved_to_be_opened(monkeypatch):
    cli(f"build {python_case(FORMS, variables='')} --surrogate galerkin --out out")
    monkeypatch.setattr(BatchedSystem, "__init__", None)
    # The rod's integral is 1 / (3 (k + mu)), with k uniform on [1, 2].
    assert means("estimate out --at mu=2") == pytest.approx([math.log(4 / 3) / 3], rel=0.02)
