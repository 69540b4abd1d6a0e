"""Solves and time to reach a true relative error at 1 to 1,000 points, offline cost included."""

import math

import numpy as np

import heatrb
from benchmarks import peer_pymor, rivals
from benchmarks.output import print_table
from benchmarks.problems import CASES, case_from_text, heat_model, refined_text
from heatrb.common.blas import single_threaded
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.studies.paper.heat import gauss_mean

COUNTS = (1, 10, 100, 1000)
COMMON = {
    "heatrb": rivals.default_method,
    "plain Monte Carlo": rivals.monte_carlo,
    "Sobol at each point": rivals.sobol_at_each_point,
}


def _task(name, points, target, fine=None):
    return rivals.Task(heatrb.load_case(CASES / f"{name}.toml"), points, target, fine)


def _set_truth_by_sobol(task, count, sets):
    means = np.array(
        [task.values(task.points, task.sobol(count, 100 + k)).mean(axis=1) for k in range(sets)]
    )
    task.truth = means.mean(axis=0)
    print(f"The reference's own error is {task.error(means) / math.sqrt(sets - 1):.0e}.\n")


def _short(value):
    if value < 9.95e4:
        return f"{float(f'{value:.2g}'):,g}"
    return f"{value:.1e}".replace("e+0", "e").replace("+", "")


def _break_even(ours, theirs):
    """The number of points from which heatrb is the quicker."""
    if theirs[1] <= ours[1]:
        return (
            "never"
            if theirs[0] <= ours[0]
            else f"up to {(theirs[0] - ours[0]) / (ours[1] - theirs[1]):,.0f}"
        )
    return f"from {max(1, math.ceil((ours[0] - theirs[0]) / (theirs[1] - ours[1]))):,}"


@single_threaded()
def _compare(task, methods):
    rows, ours = [], None
    for name, method in (COMMON | methods).items():
        try:
            trial = next((t for t in method(task) if t.error <= task.target), None)
        except ImportError as error:
            print(f"{name} is left out: {error}.")
            continue
        if trial is None:
            print(f"{name} did not reach {task.target:g} at any effort tried.")
            continue
        ours = ours or trial
        totals = np.array([trial.solves, trial.seconds]) @ [[1] * len(COUNTS), COUNTS]
        costs = [f"{_short(solves)} / {_short(time)} s" for solves, time in totals.T]
        ratio = np.dot(trial.seconds, (1, COUNTS[-1])) / np.dot(ours.seconds, (1, COUNTS[-1]))
        wins = "" if trial is ours else _break_even(ours.seconds, trial.seconds)
        rows.append(
            [f"{name} ({trial.setting})", f"{trial.error:.1e}", *costs, _short(ratio), wins]
        )
    header = [
        "method",
        "error",
        *(f"{n:,}" for n in COUNTS),
        "time over ours",
        "heatrb is quicker",
    ]
    print_table(header, rows)


def heat():
    task = _task("heat", 12, 1e-5, heat_model(128))
    task.truth, task.fine_truth = (
        np.array([gauss_mean(model, point["mu"]) for point in task.points])
        for model in (task.model, task.fine)
    )
    _compare(
        task,
        {
            "the paper's HMC": rivals.papers_estimator,
            "Gauss at each point": rivals.gauss_at_each_point,
            "chaos in mu on Gauss": rivals.chaos_on_gauss,
        },
    )


def forty_inputs():
    task = _task("field40", 24, 1e-4)
    _set_truth_by_sobol(task, 2**17, 4)
    _compare(
        task,
        {"the paper's HMC": rivals.papers_estimator, "chaos in mu on Sobol": rivals.chaos_on_sobol},
    )


def cookies():
    task = _task("cookies", 6, 1e-5, case_from_text(refined_text("cookies", 2)).model)
    _set_truth_by_sobol(task, 2**14, 4)
    # The two meshes differ by so little that few samples give the mean of their difference.
    z = task.sobol(512, 200)
    fine = np.array(Evaluator(task.fine).stored([Request(mu, z) for mu in task.points], ""))
    task.fine_truth = task.truth + (fine[..., 0] - task.values(task.points, z)).mean(axis=1)
    _compare(
        task,
        {
            "chaos in mu on Sobol": rivals.chaos_on_sobol,
            "pyMOR": peer_pymor.pymor,
            "pyMOR's matrices in NumPy": peer_pymor.pymor_batched,
        },
    )
