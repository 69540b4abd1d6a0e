"""Growing a regression's design. A quarter of the solves only test it."""

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import ComputationError
from heatrb.model.design import DesignPoints, design
from heatrb.snapshots.evaluator import Evaluator
from heatrb.surrogates import tuning
from heatrb.surrogates.approximation import Approximation, Trial
from heatrb.surrogates.errors import ErrorAssessor, Verdict, small_sample_factor
from heatrb.surrogates.goal import ENOUGH_WHERE_ASKED, Goal
from heatrb.surrogates.regression.coordinates import Coordinates
from heatrb.surrogates.regression.fitted import fit_regression
from heatrb.surrogates.regression.region import fit_region

# The totals at which it may stop. Fewer solves could all miss an event of one in a hundred.
_STAGES = (256, 512, 1024, 2048)
_EARLY_STAGES = (64, 96, 128)  # for a heat model, if its expressions show that it has no switch
_WITHOUT_A_BUDGET = 1024  # the most solves, if the user gives no max_solves
_WHERE_ASKED = 256  # the total after which a fit to the points that are asked about is tried


def build_regression(evaluator: Evaluator, goal: Goal) -> Trial:
    """Fit a regression on a growing design, until its validation error meets the goal.

    The training and validation sets begin with those of any smaller budget, whose solves are so
    reused.
    """
    model = evaluator.model
    most = min(goal.budget or _WITHOUT_A_BUDGET, _STAGES[-1])
    fitted = checked = np.zeros((0, len(model.outputs)))
    families = evaluator.families_of(evaluator.row_product) if evaluator.goes_on else []
    extra = 0  # solves at the points that are asked about
    early = _EARLY_STAGES if evaluator.traits.has_continuous_equations else ()
    for total in [*(stage for stage in early + _STAGES if 1.25 * stage <= most), most]:
        checks = design(model, max(2, total // 4), goal.seed, "checks")
        rows = design(model, total - len(checks.inputs), goal.seed, "fit", overhead=1.3)
        inputs = np.vstack([rows.inputs[len(fitted) :], checks.inputs[len(checked) :]])
        new = np.split(evaluator.outputs_at(inputs), [len(rows.inputs) - len(fitted)])
        fitted, checked = np.vstack([fitted, new[0]]), np.vstack([checked, new[1]])
        every = np.vstack([rows.inputs, checks.inputs]), np.vstack([fitted, checked])
        (rows, of_rows), (checks, of_checks) = _succeeded(rows, fitted), _succeeded(checks, checked)
        surrogate, residuals = fit_regression(model, rows.inputs, of_rows)
        if np.isnan(every[1]).any():
            scale = Coordinates.of(model, for_powers=False)
            surrogate.failure_region = fit_region(scale, *every, goal.confidence)
        effective_size = checks.weights.sum() ** 2 / (checks.weights**2).sum()
        factor = small_sample_factor(effective_size, goal.confidence)
        # Cross-validation flatters the fit that it chose. But its rows are many more, and may hold
        # a rare event that the others missed.
        sets = [(checks, of_checks - surrogate.at(checks.inputs), factor), (rows, residuals, 1.0)]
        verdict = ErrorAssessor(surrogate.at, model, goal).verdict(
            sets, surrogate.logarithmic_shares > 0.5
        )
        if region := surrogate.failure_region:
            allowed = goal.tolerance(of_rows.mean(axis=0), of_rows.std(axis=0))
            share = verdict.share + float(
                (region.bias(region.misclassification_bound[0]) / allowed).max()
            )
            verdict = verdict._replace(
                share=share, distance=max(verdict.distance, share / tuning.AIM)
            )
        if verdict.distance <= (
            tuning.ACCEPTED / tuning.AIM if early and total >= early[-1] else 1
        ):
            return Trial(
                surrogate, verdict, total + extra, len(checked), "it was close enough", families
            )
        # Without a budget, the spread alone is not worth four times the solves.
        is_met = verdict.share * goal.sharpness <= tuning.ACCEPTED and total >= _STAGES[0]
        if is_met and goal.budget is None:
            return Trial(
                surrogate, verdict, total + extra, len(checked), "it was close enough", families
            )
        if total < most and goal.is_enough(surrogate.at):
            return Trial(
                surrogate, verdict, total + extra, len(checked), ENOUGH_WHERE_ASKED, families
            )
        if total == _WHERE_ASKED < most and goal.rows_where_asked:
            own, extra = goal.rows_where_asked(_WHERE_ASKED // 2), _WHERE_ASKED // 2
            surrogate, _ = fit_regression(model, own, evaluator.outputs_at(own))
            if goal.is_enough(surrogate.at):
                verdict = _verdict_elsewhere(
                    surrogate, rows, of_rows, ErrorAssessor(surrogate.at, model, goal)
                )
                return Trial(surrogate, verdict, total + extra, total, ENOUGH_WHERE_ASKED, families)
    ending = "max_solves was reached" if most == goal.budget else "it reached its largest size"
    return Trial(surrogate, verdict, most + extra, len(checked), ending, families)


def _verdict_elsewhere(
    surrogate: Approximation, rows: DesignPoints, values: Floats, assessor: ErrorAssessor
) -> Verdict:
    """The error over all ranges of a fit to a few points. It is all bias, so the largest counts."""
    errors = values - surrogate.at(rows.inputs)
    typical = np.sqrt(np.average(errors**2, axis=0, weights=rows.weights))
    factor = float((np.abs(errors).max(axis=0) / (typical + 1e-300)).max(initial=1))
    return assessor.verdict([(rows, errors, factor)], np.zeros(values.shape[1], dtype=bool))


def _succeeded(rows: DesignPoints, values: Floats) -> tuple[DesignPoints, Floats]:
    """The rows whose runs succeeded, with their values, or an error if too few did."""
    is_solved = ~np.isnan(values).any(axis=1)
    if is_solved.sum() < min(len(values), 2):
        raise ComputationError(
            f"{(~is_solved).sum()} of {len(values)} runs failed, which leaves too few to fit. Mend "
            "the model, or narrow the ranges and laws."
        )
    return rows.take(is_solved), values[is_solved]
