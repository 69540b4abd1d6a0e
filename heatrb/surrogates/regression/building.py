"""Growing a regression's design. A quarter of the solves only test it."""

import numpy as np

from heatrb.snapshots.source import Snapshots
from heatrb.surrogates import tuning
from heatrb.surrogates.design import design
from heatrb.surrogates.errors import Judge, small_sample_factor
from heatrb.surrogates.protocol import Goal
from heatrb.surrogates.regression.fitted import fit_regression
from heatrb.surrogates.rows import solve_rows
from heatrb.surrogates.trial import Trial

# The totals at which it may stop. Fewer solves could all miss an event of one in a hundred.
_STAGES = (256, 512, 1024, 2048)
_EARLY_STAGES = (64, 96, 128)  # for a heat model, if its expressions show that it has no switch
_WITHOUT_A_BUDGET = 1024


def build_regression(snapshots: Snapshots, goal: Goal) -> Trial:
    """Both sets of rows begin with those of any smaller budget, whose solves are so reused."""
    model = snapshots.model
    most = min(goal.budget or _WITHOUT_A_BUDGET, _STAGES[-1])
    fitted = checked = np.zeros((0, len(model.outputs)))
    early = _EARLY_STAGES if getattr(model, "has_continuous_values", False) else ()
    for total in [*(stage for stage in early + _STAGES if 1.25 * stage <= most), most]:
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
        if verdict.distance <= (
            tuning.ACCEPTED / tuning.AIM if early and total >= early[-1] else 1
        ):
            return Trial(surrogate, verdict, total, len(checked), "it was close enough", [])
    ending = "max_solves was reached" if most == goal.budget else "it reached its largest size"
    return Trial(surrogate, verdict, most, len(checked), ending, [])
