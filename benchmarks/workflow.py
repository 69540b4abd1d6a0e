"""What a whole run costs, and what the store, workers and levels add or save."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import heatrb
from benchmarks import peer_solvers
from benchmarks.output import print_table
from benchmarks.problems import CASES, heat_model
from benchmarks.surrogates import run_case
from benchmarks.timing import apart, best_seconds, peak_megabytes, seconds
from heatrb.case.examples import examples


def _command(words, environment):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "heatrb", *words, "--out", folder]
        options = {"env": os.environ | environment, "capture_output": True, "check": True}
        return seconds(subprocess.run, command, **options)[0], peak_megabytes(
            resource.RUSAGE_CHILDREN
        )


def whole_run():
    plain = peer_solvers.scikit_fem(heat_model(32).mesh.skfem)
    unit, rows = best_seconds(lambda: plain(9, 1, 0)), []
    with tempfile.TemporaryDirectory() as cache:
        for name in ("first ever, with compilation", "later"):
            time, memory = apart(_command, ["run", CASES / "heat.toml"], {"NUMBA_CACHE_DIR": cache})
            rows.append([name, f"{time:.1f}", f"{time / unit:,.0f}", f"{memory:.0f}"])
    print_table(["heatrb run", "seconds", "in plain solves", "MB"], rows)


def paper():
    rows = []
    for name in ("hat", "sqrt", "heat"):
        for flags in (["--quick"], []):
            time, memory = apart(_command, ["paper", name, *flags], {})
            rows.append([" ".join([name, *flags]), f"{time:.0f}", f"{memory:,.0f}"])
    print_table(["heatrb paper", "seconds", "MB"], rows)


def _slow(mu, z):
    total = 0.0
    for k in range(12_000):
        total += k * 1e-9
    return np.exp(mu * z / 4) + total


def _reference_cost(size):
    case = heatrb.load_case(CASES / "heat.toml")
    heatrb.build(case, rtol=1e-2)
    settings = {"sampling": "iid", "reference_size": size, "steps": 2}
    with tempfile.TemporaryDirectory() as folder:
        return seconds(heatrb.build, case, store=folder, **settings)[0], peak_megabytes()


def store():
    case, bare, stored = heatrb.load_case(CASES / "heat.toml"), [], []
    for _ in range(11):
        bare.append(seconds(heatrb.build, case)[0])
        with tempfile.TemporaryDirectory() as folder:
            stored.append(seconds(heatrb.build, case, store=Path(folder))[0])
    slow = heatrb.FunctionModel(_slow, {"mu": (0, 1)}, {"z": stats.norm()}, vectorized=False)
    work = {"steps": 3, "reference_size": 2**13}
    one, two = (seconds(heatrb.build, slow, workers=count, **work)[0] for count in (1, 2))
    before, large, after = (apart(_reference_cost, size) for size in (10**5, 10**6, 10**5))
    small = np.mean([before, after], axis=0)
    print_table(
        ["comparison", "ratio"],
        [
            [
                "heat build with the store, over without",
                f"{np.median(np.divide(stored, bare)):.3f}",
            ],
            [f"slow Python model ({one:.0f} s), one process over two", f"{one / two:.2f}"],
            ["reference sample of 1e6 over 1e5: time", f"{large[0] / small[0]:.1f}"],
            ["the same: peak memory", f"{large[1] / small[1]:.1f}"],
        ],
    )


def multilevel():
    coarse = heat_model(16)
    heatrb.build(coarse, rtol=1e-2)

    def single_level():
        return heatrb.build(
            coarse.refined().refined().refined(), rtol=1e-4, surrogate="none", mesh_error=False
        )

    builds = {
        "single level": seconds(single_level),
        "levels = 4": seconds(heatrb.build, coarse, rtol=1e-4, levels=4, surrogate="none"),
    }
    slowest = builds["single level"][0]
    print_table(
        ["128 x 128 cells, rtol = 1e-4", "seconds", "speed-up", "estimate at mu = 7.3"],
        [
            [name, f"{time:.1f}", f"{slowest / time:.1f}", basis.estimate({"mu": 7.3})]
            for name, (time, basis) in builds.items()
        ],
    )


def _total_is_met(found):
    if not (totals := [(k["total"], k["tolerance"]) for k in found["estimates"] if k["total"]]):
        return "no mesh"
    is_met = all(max(k["high"] - k["value"], k["value"] - k["low"]) <= most for k, most in totals)
    return "yes" if is_met else "no"


def every_case():
    """`heatrb run` as a user types it, with all its pages."""
    for name in ("advection", "power_cycle", "sandia"):  # between them, they compile every kernel
        run_case(CASES / f"{name}.toml", "--means-only", "--no-mesh-error")

    def row(name):
        time, found, _ = run_case(CASES / f"{name}.toml")
        return [name, f"{found['all_solves']:,}", f"{time:.0f}", _total_is_met(found)]

    print_table(
        ["case", "all solves", "seconds", "the total meets the tolerance"],
        map(row, sorted(examples().keys() - {"heat_paper"})),
    )
