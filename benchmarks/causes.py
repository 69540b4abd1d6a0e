"""How often a risk's interval holds the probability of an event with several causes."""

import functools
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import heatrb
from benchmarks.cause_problems import HELD_OUT, TUNED
from benchmarks.output import print_table

PROBLEMS = TUNED | HELD_OUT


@functools.cache
def _model(name):
    return PROBLEMS[name].make()


def risk(name, seed):
    problem = PROBLEMS[name]
    with warnings.catch_warnings(action="ignore"):
        return heatrb.probability(
            _model(name), above=problem.threshold, seed=seed, workers=1, **problem.options
        )


def row(name, found):
    problem, model = PROBLEMS[name], _model(name)
    ratios = [each.value / problem.exact for each in found if each.tolerance_met]
    return [
        name + (" (held out)" if name in HELD_OUT else ""),
        getattr(model, "model", model).random.size,
        problem.options["surrogate"],
        f"{problem.exact:.1e}",
        f"{np.mean([each.low <= problem.exact <= each.high for each in found]):.1%}",
        f"{len(ratios) / len(found):.0%}",
        f"{np.exp(np.abs(np.log(ratios)).max()):.2f}" if ratios else "",
        f"{np.mean([each.all_solves for each in found]):,.0f}",
    ]


def coverage(seeds=200, names=PROBLEMS):
    headings = ["problem", "inputs", "surrogate", "probability", "held", "met"]
    with ProcessPoolExecutor() as pool:
        rows = (row(k, list(pool.map(risk, [k] * seeds, range(seeds)))) for k in names)
        print_table([*headings, "worst factor when met", "full solves"], rows)
