"""The Monte-Carlo greedy loop of Blel, Ehrlacher and Lelievre, which every variant shares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Floats
from heatrb.model.parameters import Point
from heatrb.rb.span import Columns, Span
from heatrb.snapshots.table import Table

RANK = "the trial set lies in the span of the basis, to round-off"


@dataclass(frozen=True)
class Step:
    """Step n chose a point by its residual after n - 1 functions."""

    n: int
    parameters: dict[str, float]
    samples: int  # M_n
    theta: float  # the standard deviation of its residual on the reference sample
    beta: float  # the same on the M_n samples
    std: float  # and of the function itself, on the reference sample
    output: int  # which output these are for
    tries: int


@dataclass(frozen=True)
class Selection:
    steps: list[Step]
    reason: str  # why the greedy stopped
    rule_stop: int | None  # the size at which the stopping rule first held


class Survey(NamedTuple):
    """The trial set on one small sample."""

    trial: Sequence[Point]
    samples: int
    beta: Floats  # (outputs, trial points)
    merit: Floats  # likewise: the greedy takes the point and output with the most


class Projection:
    """Residuals after the chosen functions, on the first rows of a table."""

    def __init__(self, table: Table, rows: int, label: str) -> None:
        self.rows, self._table, self._label = rows, table, label
        self._span = Span(len(table.snapshots.model.outputs), rows)
        self._last: tuple[Sequence[Point], Columns] | None = None

    def columns(self, mus: Sequence[Point]) -> Columns:
        if self._last is None or self._last[0] is not mus:
            self._last = mus, Columns.of(self._table.values(mus, self.rows, self._label))
        return self._last[1]

    def distances(self, chosen: Sequence[Point], mus: Sequence[Point]) -> Floats:
        columns = self.columns(mus)
        return self.span(chosen).distances(columns)

    def span(self, chosen: Sequence[Point]) -> Span:
        added = self._table.values(chosen[self._span.size :], self.rows, self._label)
        self._span.extend(Columns.of(added))
        return self._span


class Projections:
    """Keeps a projection for as long as its number of rows serves."""

    def __init__(self, table: Table, label: str) -> None:
        self._table, self._label = table, label
        self._projection = Projection(table, 0, label)

    def __call__(self, rows: int) -> Projection:
        if rows != self._projection.rows:
            self._projection = Projection(self._table, rows, self._label)
        return self._projection


def overfit_correction(rows: int, functions: int) -> float:
    """Makes up for the part of a residual's size that fitting on the same rows hides."""
    return float(np.sqrt(rows / max(rows - functions - 1, 1)))


class Sampler(Protocol):
    """How samples are drawn, and how many."""

    def survey(self, steps: Sequence[Step]) -> Survey: ...

    def measure(self, steps: Sequence[Step], mu: Point) -> tuple[Floats, Floats]:
        """For each output, the residual's and the function's standard deviation."""
        ...

    def rejects(self, steps: Sequence[Step], survey: Survey, step: Step) -> bool:
        """Whether to reject this step, in which case the next survey has more samples."""
        ...


class Rule(Protocol):
    """When the basis is large enough."""

    def __call__(self, steps: Sequence[Step]) -> str | None: ...


def basis_points(steps: Sequence[Step]) -> list[dict[str, float]]:
    return [step.parameters for step in steps]


def greedy(sampler: Sampler, rule: Rule, limit: int, *, exactly: bool = False) -> Selection:
    """Take steps until the rule holds, or `limit` of them; with `exactly`, only note the rule."""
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
            step = _step(sampler, steps)
            if step.theta == 0:
                return Selection(steps, RANK, rule_stop)
            steps.append(step)
            advance(1)


def _step(sampler: Sampler, steps: Sequence[Step]) -> Step:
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
