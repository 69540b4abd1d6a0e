"""The Monte Carlo greedy loop of Blel, Ehrlacher and Lelievre, which every variant shares.

Step n finds the trial point with the largest residual on a small sample of M_n rows, and checks
that residual on a larger one. A `GreedySampler` supplies both samples, and a `Rule` says when
to stop.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Floats
from heatrb.control_variates.span import Columns, Span
from heatrb.model.parameters import Point
from heatrb.snapshots.table import SnapshotTable

RANK = "the trial set lies in the span of the basis, to round-off"


@dataclass(frozen=True)
class Step:
    """A step of the greedy: the point that step n chose by its residual after n - 1 functions."""

    n: int  # counted from 1
    parameters: dict[str, float]  # the point chosen, mu_n
    samples: int  # M_n, the rows of the small sample on which it was chosen
    theta: float  # the standard deviation of its residual on the reference sample
    beta: float  # the standard deviation of its residual on the small sample
    std: float  # the standard deviation of its function on the reference sample
    output: int  # the number of the output that theta, beta and std are of
    tries: int  # how many small samples were drawn until the step was accepted


@dataclass(frozen=True)
class Selection:
    """The outcome of the greedy."""

    steps: list[Step]
    reason: str  # why the greedy stopped
    rule_stop: int | None  # the size at which the stopping rule first held


class Survey(NamedTuple):
    """The residuals of all trial points on one small sample."""

    trial: Sequence[Point]
    samples: int  # the number of rows
    beta: Floats  # (outputs, trial points): the standard deviation of each residual
    merit: Floats  # (outputs, trial points): the greedy takes the entry with the most


class Projection:
    """Residuals on the first `rows` rows of a table, for a basis that only ever grows.

    The basis is orthogonalised once, a function at a time as it grows. `label` is shown as
    progress.
    """

    def __init__(self, table: SnapshotTable, rows: int, label: str) -> None:
        self.rows, self._table, self._label = rows, table, label
        self._span = Span(len(table.evaluator.model.outputs), rows)
        self._last: tuple[Sequence[Point], Columns] | None = None

    def columns(self, mus: Sequence[Point]) -> Columns:
        """The centred functions at these points. Passing the same list again costs nothing."""
        if self._last is None or self._last[0] is not mus:
            self._last = mus, Columns.of(self._table.values(mus, self.rows, self._label))
        return self._last[1]

    def distances(self, basis: Sequence[Point], mus: Sequence[Point]) -> Floats:
        """The standard deviation of each residual after `basis`, as (outputs, points)."""
        columns = self.columns(mus)
        return self.span(basis).distances(columns)

    def span(self, basis: Sequence[Point]) -> Span:
        """The span of `basis`, which must begin with the basis of the call before."""
        added = self._table.values(basis[self._span.size :], self.rows, self._label)
        self._span.extend(Columns.of(added))
        return self._span


class Projections:
    """A cache of one `Projection`, which is made anew when the number of rows changes."""

    def __init__(self, table: SnapshotTable, label: str) -> None:
        self._table, self._label = table, label
        self._projection = Projection(table, 0, label)

    def __call__(self, rows: int) -> Projection:
        if rows != self._projection.rows:
            self._projection = Projection(self._table, rows, self._label)
        return self._projection


def overfit_correction(rows: int, functions: int) -> float:
    """The degrees-of-freedom correction sqrt(M / (M - N - 1)) of a residual's standard deviation.

    A fit of N + 1 coefficients to M rows leaves a smaller residual on those rows than on new ones.
    """
    return float(np.sqrt(rows / max(rows - functions - 1, 1)))


class GreedySampler(Protocol):
    """The source of the greedy's two samples: how they are drawn, and how large they are."""

    def survey(self, steps: Sequence[Step]) -> Survey:
        """The residuals of the trial set after these steps, on the current small sample."""
        ...

    def measure(self, steps: Sequence[Step], mu: Point) -> tuple[Floats, Floats]:
        """The standard deviations of the residual and of f_mu, on the reference sample."""
        ...

    def rejects(self, steps: Sequence[Step], survey: Survey, step: Step) -> bool:
        """Whether to reject this step, in which case the next survey has more samples."""
        ...


class Rule(Protocol):
    """A stopping rule, which says when the basis is large enough."""

    def __call__(self, steps: Sequence[Step]) -> str | None:
        """The reason to stop after these steps, or None to go on."""
        ...


def basis_points(steps: Sequence[Step]) -> list[dict[str, float]]:
    return [step.parameters for step in steps]


def greedy(sampler: GreedySampler, rule: Rule, limit: int, *, exactly: bool = False) -> Selection:
    """Take steps until the rule holds, but at most `limit`.

    With `exactly`, take `limit` steps whatever the rule says, and only record when it first held.
    """
    steps: list[Step] = []
    rule_stop = None
    with progress.task("Choosing the basis", limit if exactly else None) as advance:
        while True:
            if rule_stop is None and (reason := rule(steps)):
                rule_stop = len(steps)
                if not exactly:
                    return Selection(steps, reason, rule_stop)
            if len(steps) == limit:
                reason = "it took the steps asked for" if exactly else "it reached max_basis"
                return Selection(steps, reason, rule_stop)
            step = _take_step(sampler, steps)
            if step.theta == 0:
                return Selection(steps, RANK, rule_stop)
            steps.append(step)
            advance(1)


def _take_step(sampler: GreedySampler, steps: Sequence[Step]) -> Step:
    """Choose a point, on ever larger samples until the sampler accepts the choice."""
    tries = 0
    while True:
        tries += 1
        survey = sampler.survey(steps)
        taken = {tuple(mu.values()) for mu in basis_points(steps)}
        is_free = np.array([tuple(mu.values()) not in taken for mu in survey.trial])
        score = np.where(is_free, survey.merit, -1)
        output, best = map(int, np.unravel_index(score.argmax(), score.shape))
        mu, beta = dict(survey.trial[best]), float(survey.beta[output, best])
        theta, std = (float(values[output]) for values in sampler.measure(steps, mu))
        step = Step(len(steps) + 1, mu, survey.samples, theta, beta, std, output, tries)
        if not sampler.rejects(steps, survey, step):
            return step
