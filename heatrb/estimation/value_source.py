"""How a basis gets its values, and what a surrogate adds to its intervals."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.interval import widened
from heatrb.control_variates.estimator import Answer
from heatrb.control_variates.results import Estimate, total_estimate
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.correction import Correction
from heatrb.discretisation.shifts import Shift, averaged, moved_by
from heatrb.model.parameters import Point, with_point
from heatrb.model.sampling import Sample
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.products import outputs_product
from heatrb.statistics.failures import Failures
from heatrb.statistics.strata import RareSample
from heatrb.surrogates.approximation import Approximation
from heatrb.surrogates.choice import Choice

_CHECKS_OUTSIDE = 8  # full solves for a query outside the ranges


@dataclass(frozen=True, eq=False)
class ValueSource:
    """The source of a basis's values: the full model, a surrogate, or both."""

    settings: Settings  # as the user gave them. The greedy's own leave room for the surrogate
    choice: Choice
    full: Evaluator
    cheap: Evaluator | None  # of the surrogate
    evaluations: int  # behind the basis, of the surrogate if that answers alone
    seconds: float = 0.0  # that the choice took
    correction: Correction | None = None  # to the exact equation

    @property
    def is_alone(self) -> bool:
        return self.choice.role == "alone"

    @property
    def stand_in(self) -> Approximation | None:
        """The surrogate, if it answers alone."""
        return self.choice.surrogate if self.is_alone else None

    @functools.cached_property
    def failures(self) -> Failures | None:
        """The account of failed runs, or None if there are none to allow for."""
        return Failures.of(self.full, self.stand_in, self.settings)

    def widened(self, mu: Point, answers: list[Answer]) -> list[Answer]:
        """The model's answers: the surrogate's, with its error added to their intervals."""
        if not self.is_alone:
            return answers
        stds = [np.hypot(a.fit.fitted_std, a.fit.residual_std) for a in answers]
        sizes = np.hypot([answer.estimate.mean for answer in answers], stds)
        typical, worst, solves = self._errors(mu, sizes)
        if self.failures and self.failures.region:
            typical = typical + self.failures.region.bias(self.failures.misjudged(mu))
        of_model = []
        for answer, error, largest in zip(answers, typical.tolist(), worst.tolist(), strict=True):
            found = answer.estimate
            tolerance = float(self.settings.tolerance(found.mean))
            wider = widened(found.interval, "surrogate", error)
            estimate = replace(
                found,
                low=wider.low,
                high=wider.high,
                errors=replace(wider.errors, surrogate=error),
                tolerance=tolerance,
                tolerance_met=found.half_width + error <= tolerance,
                solves=solves,
                surrogate_error=error,
            )
            of_model.append(replace(answer, estimate=estimate, worst_surrogate_error=largest))
        return of_model

    def with_totals(
        self, answers: list[Answer], rare: list[RareSample], z: Floats, functions: Floats
    ) -> list[Estimate]:
        """The estimates at one point, which hold any `rare` regimes already.

        `functions` are the control variates at the samples `z`.
        """
        estimates, correction = [answer.estimate for answer in answers], self.correction
        if correction is None:
            return estimates
        fits = np.array([answer.fit.coefficients for answer in answers])
        values = fits[:, 0] + np.einsum("osn,on->so", functions, fits[:, 1:])
        shifts = averaged(correction.at(with_point(estimates[0].parameters, z), values))
        if rare:
            weights, values = rare[0].weights.ravel(), [each.values.ravel() for each in rare]
            rows = with_point(estimates[0].parameters, rare[0].z.reshape(len(weights), -1))
            for cause, own in correction.at(rows, np.column_stack(values)).items():
                parts = zip(shifts[cause], own, strict=True)
                shifts[cause] = Shift(*((1 - weights.sum()) * a + weights @ b for a, b in parts))
        for k, found in enumerate(estimates):
            total = correction.attached(found.interval, moved_by(found.interval, shifts.column(k)))
            found = replace(found, total=total.total)
            if correction.is_leading:
                tolerance = float(self.settings.tolerance(total.value))
                found = total_estimate(replace(found, tolerance=tolerance))
            estimates[k] = found
        return estimates

    def _errors(self, mu: Point, sizes: Floats) -> tuple[Floats, Floats, int]:
        """Bounds on the surrogate's RMS and largest error at `mu`, and the full solves they took.

        Outside the ranges the surrogate was never validated, so it is checked now.
        """
        model, errors, surrogate = self.full.model, self.choice.errors, self.choice.surrogate
        assert errors is not None
        assert surrogate is not None
        typical, worst = errors.at(model.parameters.fractions(mu), sizes)
        if surrogate.knows_the_equations:  # an exact zero comes from a load of zero, and is true
            typical, worst = typical * (sizes > 0), worst * (sizes > 0)
        if not model.parameters.outside(mu):
            return typical, worst, 0
        if not self.full.budget.can_afford(_CHECKS_OUTSIDE):  # then not even a first digit is known
            return typical + sizes, worst + sizes, 0
        stream = self.settings.seed, "outside the ranges", 0
        rows = with_point(mu, Sample(model.random, "sobol", 1, stream).first(_CHECKS_OUTSIDE))
        true = self.full.solve(
            rows, outputs_product(model, None), purpose="online", label="Checking"
        )
        bound = surrogate.compare(rows, true, self.settings.confidence)
        return np.maximum(typical, bound.typical), np.maximum(worst, bound.worst), len(rows)
