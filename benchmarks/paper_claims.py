"""The paper's claims beside our median and range over many seeds, for docs/explanation/paper.md.

python -m benchmarks.paper_claims [hat] [sqrt] [heat] [--seeds N] [--workers N]
"""

import argparse
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

import heatrb
from benchmarks.output import print_table
from heatrb.case.examples import example_path
from heatrb.common.arrays import Floats
from heatrb.control_variates.offline import reference_table
from heatrb.control_variates.variants import paper_trial_set
from heatrb.snapshots.evaluator import Evaluator
from heatrb.studies.paper.experiment import put_to_use, run_experiment, variants
from heatrb.studies.paper.problems import PROBLEMS
from heatrb.studies.paper.results import Accuracy, Experiment

SEEDS = {"hat": 20, "sqrt": 20, "heat": 5}
SHMC_STEPS = 40  # beyond these, SHMC on sqrt would take most of the time
ERROR_STEPS = (10, 11, 20, 30)  # the paper's "n = 10" may mean ten functions, which is step 11
PRINTED_GAINS = {"hat": ("1e6", "1e12"), "sqrt": ("1e12", "1e18"), "heat": ("1e14", "1e20")}
DECAY_STEPS = {"hat": (1, 10, 20, 30), "sqrt": (1, 10, 20, 30, 40, 70), "heat": (1, 4, 7)}

Measure: TypeAlias = Callable[..., float]


def experiment(name: str, seed: int, workers: int | None) -> Experiment:
    problem = PROBLEMS[name]
    case = heatrb.load_case(example_path(problem.case))
    settings = case.settings.model_copy(update={"seed": seed, "steps": problem.gain_step})
    methods = variants(problem, settings, ["hmc", "shmc", "imc"])
    methods["shmc"] = methods["shmc"].model_copy(
        update={"steps": min(problem.gain_step, SHMC_STEPS)}
    )
    methods["printed"] = methods["hmc"].model_copy(update={"growth": "printed"})
    space = case.model.parameters
    if name == "heat":  # a new test point would cost 100,000 solves
        mu = np.sort([point["mu"] for point in paper_trial_set(space, settings)])
    else:
        mu = np.linspace(space["mu"].low, space["mu"].high, 61)
        case.model.batch_size = 2**14
    problem = replace(problem, shown_steps=ERROR_STEPS if name == "hat" else ())
    return run_experiment(
        problem, case.model, settings, methods, workers=workers, mu=mu, profiled=["hmc"]
    )


def default_accuracy(name: str, seed: int, workers: int | None) -> Accuracy:
    problem = PROBLEMS[name]
    case = heatrb.load_case(example_path(problem.case))
    (method,) = variants(
        problem, case.settings.model_copy(update={"seed": seed}), ["pooled"]
    ).values()
    return put_to_use(problem, reference_table(Evaluator(case.model, workers), method), method)[1]


def gains(found: Experiment) -> Floats:
    """HMC's M_MC, wherever Z^n shows a residual."""
    values = found.runs["hmc"].plain_samples[found.gain_step - 1]
    return np.asarray(values[np.isfinite(values)])


def against_ideal(found: Experiment, greedy: str) -> float:
    theta = found.runs[greedy].theta
    return float((theta / found.runs["imc"].theta[: len(theta)]).max())


def beta_gap(found: Experiment, greedy: str) -> float:
    return float(np.abs(found.runs[greedy].beta / found.runs[greedy].theta - 1).max())


def claims(name: str) -> list[tuple[str, str, Measure]]:
    """What is measured, what the paper says of it, and how to measure it."""
    problem, (least, most) = PROBLEMS[name], PRINTED_GAINS[name]
    n, printed = problem.gain_step, f"{problem.printed_samples:,}"
    rows: list[tuple[str, str, Measure]] = [
        (f"M_{n} of HMC, bounded growth", printed, lambda e: e.runs["hmc"].samples[-1]),
        (f"M_{n} of HMC, printed growth", printed, lambda e: e.runs["printed"].samples[-1]),
        ("least M_MC on P", least, lambda e: gains(e).min()),
        ("median M_MC on P", "", lambda e: float(np.median(gains(e)))),
        ("largest finite M_MC on P", most, lambda e: gains(e).max()),
    ]
    if name == "hat":
        rows += [
            (f"largest e_{k} on P", "below 0.01", lambda e, k=k: e.runs["hmc"].error[k - 1].max())
            for k in ERROR_STEPS
        ]
    for key, label in (("hmc", "HMC"), ("shmc", "SHMC")):
        rows += [
            (
                f"largest theta_n of {label} over IMC's",
                "near 1",
                partial(against_ideal, greedy=key),
            ),
            (
                f"largest gap of beta_n / theta_n from 1, {label}",
                "near 0",
                partial(beta_gap, greedy=key),
            ),
            (
                f"least theta_n(mu_n) / theta_n, {label}",
                "near 1",
                lambda e, key=key: e.runs[key].ratio.min(),
            ),
        ]
    return [
        *rows,
        ("n at which HMC's rule stops", "", lambda e: e.runs["hmc"].rule_stop or np.inf),
        (
            f"the theorem's M_{n}, for c = C = 1",
            "too large",
            lambda e: e.runs["hmc"].theorem_samples[-1],
        ),
    ]


def number(value: float) -> str:
    if value == round(value) and value <= 1e5:
        return f"{value:,.0f}"
    if 0.001 <= value < 1e5:
        return (
            f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 0.1 else f"{value:.2g}"
        )
    mantissa, _, exponent = f"{value:.1e}".partition("e")
    return f"{mantissa}e{int(exponent)}"


def spread(values: Iterable[float]) -> str:
    found = np.fromiter(values, float)
    if found.min() == found.max():
        return number(found[0])
    return f"{number(np.median(found))} ({number(found.min())} to {number(found.max())})"


def cost_row(name: str, method: str, found: Sequence[Accuracy]) -> list[str]:
    return [
        f"`{name}`",
        method,
        spread(one.functions for one in found),
        spread(one.offline_solves + one.online_solves for one in found),
        spread(one.online_solves / len(one.mu) for one in found),
        spread(one.error.max() for one in found),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", metavar="PROBLEM", help="by default all three")
    parser.add_argument("--seeds", type=int, help="how many, from 0; by default 20, or 5 for heat")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - SEEDS.keys():
        parser.error(f"unknown problem {unknown.pop()}; choose from {', '.join(SEEDS)}")

    decay, costs = [], []
    for name in arguments.names or SEEDS:
        seeds = arguments.seeds or SEEDS[name]
        found = [experiment(name, seed, arguments.workers) for seed in range(seeds)]
        rows = [(what, said, spread(map(measure, found))) for what, said, measure in claims(name)]
        header = [f"`{name}`, seeds 0 to {seeds - 1}", "paper", "ours: median (range)"]
        print_table(header, rows)
        for n in DECAY_STEPS[name]:
            hmc, imc = ([e.runs[key] for e in found] for key in ("hmc", "imc"))
            columns = [
                spread(run.theta_chosen[n - 1] for run in hmc),
                spread(run.theta[n - 1] for run in imc),
                number(np.median([run.width_bound[n - 1] for run in imc])),
            ]
            decay.append([f"`{name}`", str(n), *columns])
        default = [default_accuracy(name, seed, arguments.workers) for seed in range(seeds)]
        costs.append(cost_row(name, "HMC", [e.accuracy["hmc"] for e in found]))
        costs.append(cost_row(name, f"default, rtol {PROBLEMS[name].rtol:g}", default))
    print_table(["problem", "n", "theta_n(mu_n), HMC", "theta_n, IMC", "SVD bound"], decay)
    header = ["problem", "method", "functions", "total solves", "solves a query", "largest error"]
    print_table(header, costs)


if __name__ == "__main__":
    main()
