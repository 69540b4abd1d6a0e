"""Stores that are out of date, or were filled in another way."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kit import answer, cli, edit, exponential, offline, python_case, warned
from scipy import stats

import heatrb
from heatrb.common.fingerprint import fingerprint


@pytest.mark.parametrize("line", ["run c.toml --at p=1.5", "estimate c-results --at p=1.5"])
def test_changed_data_are_not_mixed_with_old_solves(fault, line):
    fault("changed-data")
    assert "also uses d.txt" in warned("build c.toml")
    assert answer("build c.toml")["solves"] == {"offline": 0, "online": 0, "statistics": 0}
    assert 0 < answer("estimate c-results --at p=1.5")["checks"] <= 8
    Path("d.txt").write_text("11")
    assert "the model has changed" in cli(line, status=2).stderr
    edit("c.toml", '"v1"', '"v2"')
    (found,) = answer("run c.toml --at p=1.5 --no-report")["statistics"]
    assert found["std"]["value"] == pytest.approx(0.5243, rel=0.03)


def test_a_change_in_a_tail_is_seen_before_any_new_solve_is_stored():
    def model(limit):
        def function(mu, z):
            return np.exp(mu * np.minimum(z, limit))

        return heatrb.FunctionModel(function, {"mu": (0, 1)}, {"z": stats.norm()}, identity="same")

    heatrb.build(model(9), store="out", rtol=1e-2)
    before = sorted(Path("out").rglob("*.npy"))
    with pytest.raises(heatrb.InputError, match="has changed"):
        heatrb.build(model(2.5), store="out", rtol=1e-3)
    assert sorted(Path("out").rglob("*.npy")) == before


def test_a_module_imported_by_a_computed_name_travels_and_is_checked():
    code = "import importlib\nc = importlib.import_module('he' + 'lp').C\n"
    case = python_case(code + "def model(mu, z1, z2): return c + mu * z1 + z2", 'identity = "a"')
    Path("help.py").write_text("C = 10")
    assert not warned(f"build {case} --out out")
    assert Path("out/case/help.py").read_text() == "C = 10"
    Path("help.py").write_text("C = 11.0")
    assert "has changed" in cli(f"run {case} --out out --at mu=1", status=2).stderr


@pytest.mark.slow
def test_solves_are_reused_on_another_processor(fault):
    fault("other-processor")
    assert offline("build case.toml") > 0
    environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}
    command = [sys.executable, "-m", "heatrb", "build", "case.toml"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert "now: 0 offline" in done.stdout


@given(st.integers(0, 10**6), st.integers(1, 600), st.sampled_from([0, 1, 300]))
def test_a_fingerprint_ignores_last_bits_and_nothing_else(seed, rows, offset):
    rng = np.random.default_rng(seed)
    z = offset + rng.normal(size=(rows, 3))
    assert fingerprint(z * (1 + 2e-16 * rng.integers(-1, 2, z.shape))) == fingerprint(z)
    changed = z.copy()
    changed[rng.integers(rows), 1] += 1e-5
    assert fingerprint(changed) != fingerprint(z)
    assert rows == 1 or fingerprint(z[::-1]) != fingerprint(z)


@pytest.mark.parametrize(("before", "after"), [(32, 64), (64, 32), (24, 40), (4096, 100)])
def test_solves_are_reused_after_a_change_of_batch_size(before, after):
    def build(batch_size, **settings):
        model = exponential(identity="e", batch_size=batch_size)
        return heatrb.build(model, store="out", replicates=8, **settings)

    first = build(before)
    sorted(Path("out").rglob("*.npy"), key=lambda path: path.stat().st_size)[-1].unlink()
    again = build(after, max_basis=99)
    assert 0 < again.solves["offline"] <= before
    assert again.estimate({"mu": 0.5}) == first.estimate({"mu": 0.5})
    assert build(before, max_basis=98).solves["offline"] == 0


def test_results_of_an_older_case_are_flagged(fault):
    fault("stale-results")
    cli("run c.toml --means-only")
    cli("refine c.toml --levels 2")
    assert not warned("build c.toml --rtol 0.005")
    edit("c.toml", 'source="p"', 'source="2*p"')
    said = warned("build c.toml")
    assert "out of date: estimates.csv, refinement.csv" in said
    said = warned("run c.toml --means-only")
    assert "refinement.csv" in said
    assert "estimates.csv" not in said
