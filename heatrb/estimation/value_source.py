"""How a basis gets its values, and what a surrogate adds to its intervals."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from heatrb.common.arrays import Floats, blocks
from heatrb.common.interval import widened
from heatrb.control_variates.estimator import Answer
from heatrb.control_variates.online import applied
from heatrb.control_variates.results import Estimate, total_estimate
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.correction import Correction
from heatrb.discretisation.shifts import Shift, Shifts, averaged, moved_by
from heatrb.model.parameters import Point, with_point
from heatrb.model.sampling import Sample
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.products import outputs_product
from heatrb.statistics.failures import Failures
from heatrb.statistics.strata import RareSample
from heatrb.surrogates.approximation import Approximation
from heatrb.surrogates.choice import Choice
from heatrb.surrogates.errors import POINTS_AT_ONCE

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

    def widened(self, mus: Sequence[Point], answers: list[list[Answer]]) -> list[list[Answer]]:
        """The model's answers at each point: the surrogate's, with its error in their intervals."""
        if not self.is_alone:
            return answers
        errors, space = self.choice.errors, self.full.model.parameters
        found: list[list[Answer]] = []
        assert errors is not None
        for block in blocks(len(mus), POINTS_AT_ONCE):
            sizes = np.array([list(map(_size, own)) for own in answers[block]])
            bounds = errors.at(np.array([space.fractions(mu) for mu in mus[block]]), sizes)
            found += map(self._widened, mus[block], answers[block], sizes, *bounds)
        return found

    def _widened(
        self, mu: Point, answers: list[Answer], sizes: Floats, typical: Floats, worst: Floats
    ) -> list[Answer]:
        typical, worst, solves = self._errors(mu, sizes, typical, worst)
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
        self, points: Sequence[tuple[list[Answer], list[RareSample]]], z: Floats, functions: Floats
    ) -> list[list[Estimate]]:
        """The estimates at each point, from answers that hold its rare regimes already.

        `functions` are the control variates at the samples `z`.
        """
        estimates = [[answer.estimate for answer in answers] for answers, _ in points]
        if (correction := self.correction) is None:
            return estimates
        fits = np.array([[answer.fit.coefficients for answer in answers] for answers, _ in points])
        values = (fits[..., :1] + applied(functions, fits[..., 1:])).swapaxes(1, 2)
        rows = np.vstack([with_point(own[0].parameters, z) for own in estimates])
        each_row = correction.at(rows, values.reshape(len(rows), -1))
        shifts = averaged(each_row.mapped(lambda each: each.reshape(values.shape).swapaxes(0, 1)))
        return [
            self._with_totals(own, rare, shifts.mapped(itemgetter(k)))
            for k, (own, (_, rare)) in enumerate(zip(estimates, points, strict=True))
        ]

    def _with_totals(
        self, estimates: list[Estimate], rare: list[RareSample], shifts: Shifts
    ) -> list[Estimate]:
        correction = self.correction
        assert correction is not None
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

    def _errors(
        self, mu: Point, sizes: Floats, typical: Floats, worst: Floats
    ) -> tuple[Floats, Floats, int]:
        """Bounds on the surrogate's RMS and largest error at `mu`, and the full solves they took.

        Outside the ranges the surrogate was never validated, so it is checked now.
        """
        model, surrogate = self.full.model, self.choice.surrogate
        assert surrogate is not None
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


def _size(answer: Answer) -> float:
    """The root mean square of an output."""
    return math.hypot(answer.estimate.mean, answer.fit.fitted_std, answer.fit.residual_std)
