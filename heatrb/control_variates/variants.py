"""The paper's samplers and stopping rules: MC-, HMC-, SHMC- and IMC-greedy.

The symbols are the paper's, as in docs/explanation/paper.md. At step n, beta is a residual's
standard deviation on the small sample Z^n of M_n rows, and theta that on the reference sample.
"""

import math
from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.control_variates.concentration import log_phi
from heatrb.control_variates.greedy import (
    GreedySampler,
    Projection,
    Rule,
    Step,
    Survey,
    basis_points,
)
from heatrb.control_variates.settings import Settings
from heatrb.control_variates.span import Columns, Span
from heatrb.model.parameters import ParameterSpace, Point
from heatrb.model.sampling import Sample, generator
from heatrb.snapshots.evaluator import Request
from heatrb.snapshots.table import SnapshotTable

_DEFAULT_TRIAL_SIZE = 100
_LEAST_GROWTH = 1.1  # the paper's least factor from one try's M_n to the next
_AMPLE_ROWS_PER_FUNCTION = (
    100  # this many rows for each function would have shown a residual if there were one
)


def paper_trial_set(space: ParameterSpace, settings: Settings) -> list[dict[str, float]]:
    """The paper's trial set: the points given, or else independent uniform ones."""
    if settings.trial is not None:
        return [space.point(mu) for mu in settings.trial]
    count = (settings.trial_size or _DEFAULT_TRIAL_SIZE) if space else 1
    return [space.at(row) for row in generator(settings.seed, "trial").random((count, len(space)))]


def step_sample(table: SnapshotTable, settings: Settings, n: int, attempt: int) -> Sample:
    """The small sample Z^n of a try at step n, independent of all other samples."""
    return Sample(table.evaluator.model.random, "iid", 1, (settings.seed, f"step {n}", attempt))


class Ideal:
    """IMC-greedy: every variance is taken on the reference sample.

    `whole` is the trial set on that sample, if another run has already factorised it.
    """

    def __init__(
        self, table: SnapshotTable, settings: Settings, whole: Columns | None = None
    ) -> None:
        self.table, self.settings = table, settings
        self.trial = paper_trial_set(table.evaluator.model.parameters, settings)
        self.reference_size = settings.fixed_reference or 0
        self._reference = Projection(table, self.reference_size, "Reference sample")
        self._whole = whole

    def survey(self, steps: Sequence[Step]) -> Survey:
        return self._survey_of(self._whole_reference(), self.reference_size, steps)

    def measure(self, steps: Sequence[Step], mu: Point) -> tuple[Floats, Floats]:
        if self._whole is not None:
            column = self._whole[[self.trial.index(dict(mu))]]
            return self._span(self._whole, steps).distances(column)[:, 0], column.std[:, 0]
        one = [mu]
        theta = self._reference.distances(basis_points(steps), one)
        return theta[:, 0], self._reference.columns(one).std[:, 0]

    def rejects(self, steps: Sequence[Step], survey: Survey, step: Step) -> bool:
        return False

    def _whole_reference(self) -> Columns:
        if self._whole is None:
            values = self.table.values(self.trial, self.reference_size, "Reference table")
            self._whole = Columns.of(values).compressed()
        return self._whole

    def _span(self, columns: Columns, steps: Sequence[Step]) -> Span:
        return Span.of(columns[[self.trial.index(mu) for mu in basis_points(steps)]])

    def _survey_of(self, columns: Columns, samples: int, steps: Sequence[Step]) -> Survey:
        scale = np.maximum(columns.std.max(axis=1, keepdims=True), 1e-300)
        beta = self._span(columns, steps).distances(columns)
        return Survey(self.trial, samples, beta, beta / scale)


class Scheduled(Ideal):
    """MC-greedy: a fresh sample of the given size M_n at each step."""

    attempt = 1

    def size(self, steps: Sequence[Step]) -> int:
        schedule = self.settings.schedule or []
        return schedule[min(len(steps), len(schedule) - 1)]

    def survey(self, steps: Sequence[Step]) -> Survey:
        size = self.size(steps)
        if size >= self.reference_size:  # a fresh sample would cost more, and tell no more
            return super().survey(steps)
        n = len(steps) + 1
        z = step_sample(self.table, self.settings, n, self.attempt).first(size)
        requests = [Request(mu, z) for mu in self.trial]
        values = np.array(self.table.evaluator.stored(requests, f"Step {n}, M = {size:,}")).T
        return self._survey_of(Columns.of(values), size, steps)


class Heuristic(Scheduled):
    """HMC-greedy: M_n grows until the chosen point's two residual variances agree."""

    def __init__(
        self, table: SnapshotTable, settings: Settings, whole: Columns | None = None
    ) -> None:
        super().__init__(table, settings, whole)
        self._size = settings.first_sample_size

    def size(self, steps: Sequence[Step]) -> int:
        return self._size

    def mismatch(self, steps: Sequence[Step], survey: Survey, step: Step) -> float:
        """The relative gap R^n = |1 - beta^2 / theta^2| of the variances at the chosen point."""
        if step.theta:
            return abs(1 - (step.beta / step.theta) ** 2)
        # A choice inside the span: either nothing is left, or the sample is too small to tell.
        is_spent = survey.samples > _AMPLE_ROWS_PER_FUNCTION * step.n or step.n > len(self.trial)
        return 0.0 if is_spent else math.inf

    def rejects(self, steps: Sequence[Step], survey: Survey, step: Step) -> bool:
        """Reject a step whose mismatch is too large, and grow M_n, up to the reference size."""
        at_limit = survey.samples == self.reference_size
        if at_limit or self.mismatch(steps, survey, step) < self.settings.acceptance:
            self.attempt = 1
            return False
        self.attempt += 1
        grown = round(self._growth(steps, step) * self._size, 6)  # or 1.1 * 100 would exceed 110
        self._size = min(math.ceil(grown + 1), self.reference_size)
        return True

    def _growth(self, steps: Sequence[Step], step: Step) -> float:
        """The growth factor b_n: the fall of phi(theta^2) since the last step, within limits."""
        if not steps or step.theta == 0:
            return _LEAST_GROWTH
        dimension = self.table.evaluator.model.random.size
        printed = self.settings.growth == "printed"
        before, now = (log_phi(s.theta**2, dimension, printed=printed) for s in (steps[-1], step))
        most = self.reference_size if printed else self.settings.max_growth
        return max(_LEAST_GROWTH, math.exp(min(before - now, math.log(most))))


class StrongHeuristic(Heuristic):
    """SHMC-greedy: the two variances must agree at every trial point outside the span."""

    def mismatch(self, steps: Sequence[Step], survey: Survey, step: Step) -> float:
        theta = Ideal.survey(self, steps).beta
        outside = theta > 0
        if step.theta == 0 and outside.any():
            return math.inf
        return float(np.abs(1 - (survey.beta[outside] / theta[outside]) ** 2).max(initial=0))


def paper_variant(
    table: SnapshotTable, settings: Settings, whole: Columns | None = None
) -> tuple[GreedySampler, Rule]:
    """The sampler that `settings.greedy` names, with its listing's stopping rule."""

    def balanced(steps: Sequence[Step]) -> str | None:
        if not steps:
            return None
        last = steps[-1]
        fitted = (last.std**2 - last.theta**2) / (settings.fixed_reference or 1)
        is_met = fitted > last.theta**2 / last.samples
        return "the online error fell below the reference error" if is_met else None

    def small(steps: Sequence[Step]) -> str | None:
        if not steps:
            return None
        epsilon = settings.epsilon or float(settings.tolerance(steps[0].theta))
        return "theta fell below epsilon" if steps[-1].theta < epsilon else None

    def scheduled(steps: Sequence[Step]) -> str | None:
        return "the schedule ended" if len(steps) == len(settings.schedule or []) else None

    sampler, rule = {
        "mc": (Scheduled, scheduled),
        "hmc": (Heuristic, balanced),
        "shmc": (StrongHeuristic, balanced),
        "imc": (Ideal, small),
    }[settings.greedy]
    return sampler(table, settings, whole), rule
