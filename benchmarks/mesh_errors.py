"""The mesh error that a run estimates, against the true one; and what adaptive refinement saves."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import heatrb
from benchmarks.mesh_problems import KNOWN
from benchmarks.output import print_table
from benchmarks.problems import CASES, case_from_text, sobol_sample
from benchmarks.surrogates import run_case
from benchmarks.timing import seconds
from heatrb.model.levels import sharper

# The times that each mesh is refined for its limit.
_BUNDLED = {"heat": 1, "fin": 2, "cookies": 1, "nafems_t4": 2, "iso10211": 1, "heat_sink": 1}


def _true_errors(model, refinements, rows=32):
    """P2 on a refined mesh stands for the limit. Its own error is a few percent of that of P1."""
    mu, z, fine = model.parameters.centre(), sobol_sample(model, rows, 1), model
    for _ in range(refinements):
        fine = fine.refined()
    return (sharper(fine).evaluate(mu, z) - model.evaluate(mu, z)).mean(axis=0)


def _known_ratios(text, limits):
    with tempfile.TemporaryDirectory() as folder:
        (case := Path(folder, "case.toml")).write_text(text, "utf-8")
        found = run_case(case, "--means-only", "--mesh-error")[1]
    model = case_from_text(text).model
    true = limits - model.evaluate({}, model.random.median()[None])[0]
    return [each["estimate"] / error for each, error in zip(found["mesh_error"], true, strict=True)]


def _bundled_ratios(name, refinements):
    model = heatrb.load_case(CASES / f"{name}.toml").model
    centre = ",".join(f"{key}={value}" for key, value in model.parameters.centre().items())
    found = run_case(CASES / f"{name}.toml", "--means-only", "--mesh-error", "--at", centre)[1]
    true = _true_errors(model, refinements)
    return [each["estimate"] / error for each, error in zip(found["mesh_error"], true, strict=True)]


def estimates():
    warnings.simplefilter("ignore", heatrb.HeatrbWarning)
    ratios = {name: _known_ratios(*problem) for name, problem in KNOWN.items()}
    ratios |= {name: _bundled_ratios(name, times) for name, times in _BUNDLED.items()}
    print_table(
        ["problem", "estimate over true error, for each output"],
        [[name, ", ".join(f"{each:.2f}" for each in own)] for name, own in ratios.items()],
    )
    every = np.concatenate(list(ratios.values()))
    print(f"{((every >= 0.5) & (every <= 2)).sum()} of {len(every)} are within a factor of 2.\n")


def cost():
    def row(name):
        without = run_case(CASES / f"{name}.toml", "--no-mesh-error")[0]
        time, found, _ = run_case(CASES / f"{name}.toml")
        share = f"{time / without - 1:+.0%}" if found["mesh_error"] else "left out"
        return [name, f"{without:.0f}", share]

    names = ("heat", "fin", "heat_sink", "fin_shape", "fire_test", "power_cycle")
    print_table(["case", "seconds without the mesh error", "with it"], map(row, names))


def adaptive():
    """Both errors are measured on the same rows, against P2 on the adapted mesh."""
    case, mu, target = heatrb.load_case(CASES / "fin.toml"), {"biot": 0.1}, 1e-4
    with tempfile.TemporaryDirectory() as folder:
        time, (study,) = seconds(
            heatrb.refine, case, adaptive=True, at=mu, rtol=target, store=folder
        )
        adapted = heatrb.load_case(Path(folder, "adapted.toml")).model
    z, uniform = sobol_sample(case.model, 16, 1), [case.model]
    limit = sharper(adapted).evaluate(mu, z)
    errors = [1 - case.model.evaluate(mu, z).mean() / limit.mean()]
    while errors[-1] > target and uniform[-1].unknowns < 300_000:
        uniform.append(uniform[-1].refined())
        errors.append(1 - uniform[-1].evaluate(mu, z[:8]).mean() / limit[:8].mean())
    own = 1 - adapted.evaluate(mu, z).mean() / limit.mean()
    rows = [
        ["uniform", f"{m.unknowns:,}", f"{e:.1e}"] for m, e in zip(uniform, errors, strict=True)
    ]
    rows.append(["adaptive", f"{adapted.unknowns:,}", f"{own:.1e}"])
    print_table(["mesh", "unknowns", "relative mesh error"], rows)
    # The mean of the limit: that on the first mesh, and the mean difference on many rows.
    first = heatrb.build(case, rtol=1e-5, seed=1).estimate(mu).mean
    z = sobol_sample(case.model, 256, 2)
    true = first + (sharper(adapted).evaluate(mu, z) - case.model.evaluate(mu, z)).mean()
    print(f"In {time:.0f} s: {study.low:.5f} to {study.high:.5f}. The limit is {true:.5f}.\n")
