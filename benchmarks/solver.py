"""Solves per second on one core, coefficients included, beside other solvers."""

import importlib.util

import numpy as np

from benchmarks import peer_solvers
from benchmarks.output import print_table
from benchmarks.problems import CASES, case_from_text, heat_model
from benchmarks.timing import apart, best_seconds, peak_megabytes, seconds
from heatrb.common.blas import single_threaded
from heatrb.snapshots.evaluator import Evaluator, Request

_SQUARE = f'file = "{CASES.parent.as_posix()}/meshes/square.msh"\nrefine = '
MESHES = {
    **{
        f"{n} x {n}": f"rectangle = [[0, 0], [2, 2]]\ncells = [{n}, {n}]"
        for n in (32, 64, 128, 500)
    },
    "unstructured": _SQUARE + "0",
    "the same, refined twice": _SQUARE + "2",
    "the same, four times": _SQUARE + "4",
    "36 x 36 x 36": "box = [[0, 0, 0], [2, 2, 2]]\ncells = [36, 36, 36]",
}
SAMPLE = (9, 1.777, 0.2062)


def model_on(mesh):
    axes = "xyz" if "box" in mesh else "xy"
    return case_from_text(f"""
        parameters.mu = [0, 10]
        random.z1 = {{ law = "uniform", low = 0.5, high = 2 }}
        random.z2 = {{ law = "normal", mean = 0, std = 1 }}
        boundary = [{{ temperature = 0 }}]
        outputs.T1 = {{ cell = {[0.53, 0.52, 0.51][: len(axes)]} }}
        [[material]]
        conductivity = {[f"13 + mu*sin(2*pi*{x}/z1) + 0.5*z2" for x in axes]}
        source = "exp(-(x-1)**2 - (y-1)**2)"
        [mesh]
        {mesh}
    """).model


def _inputs(model, count):
    return model.random.from_cube(np.random.default_rng(0).random((count, 2)))


def _on_workers(model, z, workers):
    evaluator = Evaluator(model, workers)
    return lambda: evaluator.stored([Request({"mu": 9}, z)], "")


@single_threaded()
def _compare(mesh):
    set_up, model = seconds(model_on, mesh)
    z = _inputs(model, model.batch_size)
    expected = model.temperatures({"mu": SAMPLE[0]}, [SAMPLE[1:]])[0]
    ours = best_seconds(lambda: model.evaluate({"mu": 9}, z)) / len(z)
    _on_workers(model, _inputs(model, 2 * len(z)), 2)()
    whole = best_seconds(lambda: model.temperatures({"mu": 9}, z)) / len(z)
    memory, ratios, gap = peak_megabytes(), [], 0.0
    for name in ("scikit_fem", "ngsolve", "qdldl"):
        if name != "scikit_fem" and not importlib.util.find_spec(name):
            ratios += ["not installed"] * (2 if name == "qdldl" else 1)
            continue
        solve = getattr(peer_solvers, name)(model.mesh.skfem)
        first, found = seconds(solve, *SAMPLE)
        gap = max(gap, np.abs(found - expected).max() / expected.max())
        theirs = first if first > 2 else best_seconds(lambda solve=solve: solve(*SAMPLE))
        ratios.append(f"{theirs / ours:.0f}")
        if name == "scikit_fem":
            ratios.append(f"{theirs / whole:.0f}")
        if name == "qdldl":
            ratios.append(
                f"{(first if first > 5 else best_seconds(solve.without_assembly)) / ours:.1f}"
            )
    work = model.batched.factor_multiplications
    rate = f"{2e-9 * work / ours:.1f} ({2 * work / ours / _matrix_rate():.0%})" if work else "CG"
    return [
        f"{model.unknowns:,}",
        f"{1 / ours:,.{0 if ours < 0.01 else 1}f}",
        *ratios,
        rate,
        f"{set_up:.1f}",
        f"{memory:,.0f}",
        f"{gap:.0e}",
    ]


def _matrix_rate():
    square = np.ones((1000, 1000))
    return 2e9 / best_seconds(lambda: square @ square, 0.3)


def solves(names=MESHES):
    heat_model(4).evaluate({"mu": 1}, [[1, 0]])  # compile first
    peers = ["scikit-fem", "the same, all temperatures", "NGSolve", "QDLDL", "QDLDL, no assembly"]
    print_table(
        ["mesh", "nodes", "solves/s", *peers, "GFLOP/s", "set-up, s", "MB", "difference"],
        [[name, *apart(_compare, MESHES[name])] for name in names],
    )


@single_threaded()
def cores():
    rows = []
    for cells, count in ((32, 2**15), (128, 2**9)):
        model = heat_model(cells)
        one, two = (best_seconds(_on_workers(model, _inputs(model, count), n), 3) for n in (1, 2))
        rows.append([f"{cells} x {cells}", f"{one / two:.2f}"])
    print_table(["mesh", "two cores over one"], rows)
    print(f"Matrix multiplication on one core: {_matrix_rate() / 1e9:.0f} GFLOP/s.\n")
