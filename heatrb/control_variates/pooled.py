"""The default greedy: one growing pool of rows, and a stop on the user's tolerance.

The pool, the validation sample and the reference sample are all the first rows of one table, so no
solve is repeated. No size here depends on the tolerance, so a tighter one retraces the same steps
and reuses their solves.
"""

from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.control_variates import tuning
from heatrb.control_variates.greedy import (
    Projections,
    Step,
    Survey,
    basis_points,
    overfit_correction,
)
from heatrb.control_variates.online import first_online_size
from heatrb.control_variates.settings import Settings, power_of_two
from heatrb.control_variates.validation import Validation, least_common_rows, validation_rows
from heatrb.model.parameters import Point
from heatrb.model.sampling import spread_points
from heatrb.snapshots.table import SnapshotTable


class Pool:
    """The default `GreedySampler`. Its method `tolerance_met` is the default `Rule`.

    The first steps choose among the `preferred` points alone, until each has been taken.
    """

    def __init__(
        self, table: SnapshotTable, settings: Settings, preferred: Sequence[Point] = ()
    ) -> None:
        self._space, self._settings = table.evaluator.model.parameters, settings
        self._pool = Projections(table, "Trial set")
        self._core = Projections(table, "Reference sample")
        self._validation = Validation(table, settings)
        self._preferred = list(preferred)
        self._trial: list[Point] = []
        self._trial_size = 0
        self._size = 32

    def survey(self, steps: Sequence[Step]) -> Survey:
        """The trial set's residuals on the pool, with merits that are relative to the tolerance."""
        n = len(steps)
        trial = self._preferred if n < len(self._preferred) else self._trial_set(n)
        self._size = min(max(self._size, power_of_two(2 * (n + 2))), self._largest_pool(n))
        projection = self._pool(self._size)
        beta = projection.distances(basis_points(steps), trial) * overfit_correction(self._size, n)
        columns = projection.columns(trial)
        merit = beta / self._settings.offline_tolerance(columns.mean, columns.std)
        if len(self._space) > 1:
            # Of the large residuals, prefer the one whose function fits most of all the others.
            merit /= merit.max() or 1
            shared = projection.span(basis_points(steps)).shared(columns, merit**2)
            merit = shared * (merit >= tuning.LEAST_SHARE_OF_LARGEST_RESIDUAL)
        return Survey(trial, self._size, beta, merit)

    def measure(self, steps: Sequence[Step], mu: Point) -> tuple[Floats, Floats]:
        projection = self._core(least_common_rows(self._space, self._settings, len(steps) + 1))
        points = [mu]  # one list for both calls, so that its columns are made once
        theta = projection.distances(basis_points(steps), points)
        return theta[:, 0], projection.columns(points).std[:, 0]

    def rejects(self, steps: Sequence[Step], survey: Survey, step: Step) -> bool:
        """Double the pool if the residual's variance there is far from the reference one."""
        if step.beta == 0:  # the pool may have missed a rare event that validation has seen
            again = self._size < validation_rows(self._space, self._settings, len(steps))
        else:
            is_off = abs(step.theta**2 - step.beta**2) >= self._settings.acceptance * step.theta**2
            again = is_off and self._size < max(128, power_of_two(3 * step.n))
        again = again and self._size < self._largest_pool(len(steps))
        if again:
            self._size *= 2
        return again

    def tolerance_met(self, steps: Sequence[Step]) -> str | None:
        """The reason to stop, if a query's first rows would do at every validation point."""
        if not steps and self.survey(steps).beta.any():
            return None  # even one function lets the mean come from the large reference sample
        errors = self._validation.errors(basis_points(steps))
        if not errors.any():
            return "the basis fits the validation points to round-off"
        errors /= np.sqrt(first_online_size(self._settings, len(steps)))
        # The reference sample is sized for the point that varies most, so calmer points get a far
        # smaller reference error. Their online error should be as small.
        is_even = np.sqrt(np.mean(errors**2)) <= self._evenness(len(steps)) ** 2
        is_met = bool(steps) and errors.max() <= 1 and is_even
        return "the tolerance is met on the validation points" if is_met else None

    def _evenness(self, functions: int) -> float:
        """The root mean square of v over the trial set, divided by the largest v.

        Here v(mu) is the standard deviation of f_mu over its tolerance. It is 1 if all points vary
        alike.
        """
        columns = self._pool(self._size).columns(self._trial_set(functions))
        variation = columns.std / self._settings.offline_tolerance(columns.mean, columns.std)
        shares = variation / (variation.max() or 1)
        return max(float(np.sqrt(np.mean(shares**2))), tuning.LEAST_EVENNESS)

    def _largest_pool(self, functions: int) -> int:
        return least_common_rows(self._space, self._settings, functions)

    def _trial_set(self, functions: int) -> list[Point]:
        """The corners of the ranges, where extremes tend to lie, and a growing Sobol set."""
        space, settings = self._space, self._settings
        least = 32 if len(space) < 2 else 64
        size = settings.trial_size or max(least, power_of_two(3 * (functions + 1)))
        if size != self._trial_size:
            corners = space.corners() if 0 < len(space) <= 5 else []
            spread = spread_points(space, size, settings.seed, "trial")
            given: list[Point] = [space.point(mu) for mu in settings.trial or []]
            self._trial_size, self._trial = size, given or [*corners, *spread]
        return self._trial
