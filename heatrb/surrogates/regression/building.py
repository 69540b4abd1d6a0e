"""Growing a regression's design. A quarter of the solves only test it."""

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.snapshots.source import Request, Snapshots
from heatrb.surrogates.design import design
from heatrb.surrogates.errors import Judge, small_sample_factor
from heatrb.surrogates.protocol import Goal
from heatrb.surrogates.regression.fitted import fit_regression
from heatrb.surrogates.trial import Trial

# The totals at which it may stop. Fewer solves could all miss an event of one in a hundred.
_STAGES = (256, 512, 1024, 2048)
_WITHOUT_A_BUDGET = 1024


def build_regression(snapshots: Snapshots, goal: Goal) -> Trial:
    """Both sets of rows begin with those of any smaller budget, whose solves are so reused."""
    model = snapshots.model
    most = min(goal.budget or _WITHOUT_A_BUDGET, _STAGES[-1])
    fitted = checked = np.zeros((0, len(model.outputs)))
    for total in [*(stage for stage in _STAGES if 1.25 * stage <= most), most]:
        checks = design(model, max(2, total // 4), goal.seed, "checks")
        rows = design(model, total - len(checks.inputs), goal.seed, "fit", overhead=1.3)
        inputs = np.vstack([rows.inputs[len(fitted) :], checks.inputs[len(checked) :]])
        new = np.split(solve_rows(snapshots, inputs), [len(rows.inputs) - len(fitted)])
        fitted, checked = np.vstack([fitted, new[0]]), np.vstack([checked, new[1]])
        surrogate, residuals = fit_regression(model, rows.inputs, fitted)
        worth = checks.weights.sum() ** 2 / (checks.weights**2).sum()
        factor = small_sample_factor(worth, goal.confidence)
        # Cross-validation flatters the fit that it chose. But its rows are many more, and may hold
        # a rare event that the others missed.
        sets = [(checks, checked - surrogate.at(checks.inputs), factor), (rows, residuals, 1.0)]
        verdict = Judge(surrogate, goal).verdict(sets, surrogate.logarithmic_shares > 0.5)
        if verdict.distance <= 1:
            return Trial(surrogate, verdict, total, len(checked), "it was close enough", [])
    ending = "max_solves was reached" if most == goal.budget else "it reached its largest size"
    return Trial(surrogate, verdict, most, len(checked), ending, [])


def solve_rows(snapshots: Snapshots, inputs: Floats) -> Floats:
    """Each row has parameters of its own, so it is a chunk of its own and is stored at once."""
    names = list(snapshots.model.parameters)
    requests = [
        Request(dict(zip(names, row.tolist(), strict=False)), row[None, len(names) :])
        for row in inputs
    ]
    return np.vstack(snapshots.offline(requests, "Full solves"))
