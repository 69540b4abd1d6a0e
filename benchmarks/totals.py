"""How often `total` holds the exact value, on problems whose meshes are too coarse."""

import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import heatrb
from benchmarks import exact_held_out, exact_problems
from benchmarks.output import print_table
from heatrb.common.interval import reach
from heatrb.discretisation.correction import UNVOUCHED


class Trial(NamedTuple):
    holds: bool
    is_vouched: bool
    is_met: bool  # only means and probabilities have a tolerance
    width: float  # over the error of the answer for the given mesh
    miss: float  # the total's error, over the distance to the end of the interval on that side


def answer(problem, converge):
    """The problem's statistic with its total, and whether it is said to meet its tolerance."""
    kind, *at = problem.statistic
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", heatrb.HeatrbWarning)
        given = problem.make(Path(folder))
        if kind == "above":
            risk = heatrb.probability(given, problem.at, above=at[0], converge=converge)
            return risk.interval, converge and risk.tolerance_met
        basis = heatrb.build(given, converge=converge)
        if kind == "mean":
            found = basis.estimate(problem.at)
            return found.interval, reach(found.total) <= found.tolerance and not found.total.note
        law = basis.distribution(problem.at)
        return law.std() if kind == "std" else law.quantile(at[0]), False


def trial(problem, converge):
    found, is_met = answer(problem, converge)
    total, exact = found.total, problem.exact
    side = total.high if exact > total.value else total.low
    return Trial(
        total.low <= exact <= total.high,
        total.note != UNVOUCHED,
        is_met,
        total.half_width / max(abs(found.value - exact), 1e-300),
        abs(exact - total.value) / max(abs(side - total.value), 1e-300),
    )


def coverage():
    rows, failures = [], []
    for group, module in (("tuned on", exact_problems), ("held out", exact_held_out)):
        for converge in (False, True):
            found = {name: trial(problem, converge) for name, problem in module.PROBLEMS.items()}
            trials = list(found.values())
            rows.append(
                [
                    group,
                    "yes" if converge else "no",
                    f"{sum(each.holds for each in trials)} of {len(trials)}",
                    sum(not each.is_vouched for each in trials),
                    sum(each.is_met for each in trials),
                    sum(each.is_met and not each.holds for each in trials),
                    "" if converge else f"{np.median([each.width for each in trials]):.2f}",
                ]
            )
            failures += [
                f"{name}, {'with' if converge else 'without'} converge: off by {each.miss:.2g} "
                f"times its bound{'' if each.is_vouched else ', and not vouched for'}"
                for name, each in found.items()
                if not each.holds
            ]
    headings = ["problems", "converge", "held", "not vouched for", "met", "met but not held"]
    print_table([*headings, "median half-width over the mesh's error"], rows)
    print("\n".join(failures), end="\n\n")
