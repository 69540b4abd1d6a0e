"""Measurement of greedy runs on one reference table, which is solved and factorised once."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.control_variates.greedy import Selection, Step, basis_points, greedy
from heatrb.control_variates.settings import Settings
from heatrb.control_variates.span import Columns, Span
from heatrb.control_variates.variants import paper_variant, step_sample
from heatrb.model.parameters import Point
from heatrb.snapshots.table import SnapshotTable
from heatrb.studies.paper.guarantee import guaranteed_sizes
from heatrb.studies.paper.results import Diagnostics
from heatrb.studies.paper.theory import width_lower_bound


@dataclass(frozen=True, eq=False)
class GreedyRun:
    """A finished greedy, with the settings and the table that it ran on."""

    settings: Settings
    table: SnapshotTable  # its own reference table
    selection: Selection

    def step_table(self, step: Step) -> SnapshotTable:
        """The table whose first M_n rows are the Z^n on which a step was accepted."""
        if self.settings.greedy == "pooled" or step.samples == self.settings.fixed_reference:
            return self.table
        sample = step_sample(self.table, self.settings, step.n, step.tries)
        return SnapshotTable(self.table.evaluator, sample)


class Yardstick:
    """The common reference table: the trial set and any `others` to measure, on `rows` rows."""

    def __init__(
        self, table: SnapshotTable, rows: int, trial: Sequence[Point], others: Sequence[Point]
    ) -> None:
        self._table, self._rows, self._trial = table, rows, trial
        distinct = {tuple(mu.values()): mu for mu in (*trial, *others)}
        self._numbers = {key: k for k, key in enumerate(distinct)}
        mus = list(distinct.values())
        self._whole = Columns.of(table.values(mus, rows, "Reference table")).compressed()
        singular_values = np.linalg.svd(self._columns(trial).data[0], compute_uv=False)
        self._widths = width_lower_bound(singular_values, len(trial))

    def run(self, settings: Settings) -> GreedyRun:
        """Run one of the paper's greedies, with this trial set and this reference table."""
        variant = paper_variant(self._table, settings, self._columns(self._trial))
        limit = settings.steps or settings.max_basis
        return GreedyRun(
            settings, self._table, greedy(*variant, limit, exactly=bool(settings.steps))
        )

    def measure(
        self, run: GreedyRun, points: Sequence[Point], profile: Collection[int] | None
    ) -> Diagnostics:
        """Measure a run's residuals and errors, on the trial set and at the test `points`.

        `profile` names the steps whose Z^n is solved at the test points. None means all.
        """
        steps, basis = run.selection.steps, basis_points(run.selection.steps)
        theta = self._residuals(basis, self._trial).max(axis=1)
        on_step = np.full((3, len(steps), len(points)), np.nan)
        for step in steps:
            if profile is None or step.n in profile:
                on_step[:, step.n - 1] = self._profile(run, step, points)
        kappa, sizes = guaranteed_sizes(
            self._table, self._rows, self._trial, basis, theta, run.settings
        )
        return Diagnostics(
            settings=run.settings,
            chosen=basis,
            stop_reason=run.selection.reason,
            rule_stop=run.selection.rule_stop,
            samples=np.array([step.samples for step in steps], dtype=int),
            tries=np.array([step.tries for step in steps], dtype=int),
            theta=theta,
            theta_chosen=self._residuals(basis, basis).diagonal().copy(),
            beta=np.array([step.beta for step in steps]),
            width_bound=np.append(self._widths, np.zeros(len(steps)))[: len(steps)],
            kappa=kappa,
            theorem_samples=sizes,
            points=[dict(mu) for mu in points],
            mean=self._columns(points).mean[0],
            theta_mu=self._residuals(basis, points),
            beta_mu=on_step[0],
            error=on_step[1],
            plain_samples=on_step[2],
        )

    def _columns(self, mus: Sequence[Point]) -> Columns:
        return self._whole[[self._numbers[tuple(mu.values())] for mu in mus]]

    def _residuals(self, basis: Sequence[Point], mus: Sequence[Point]) -> Floats:
        """The residuals theta_n(mu) on the reference sample, as (steps, points)."""
        columns, span = self._columns(mus), Span(*self._whole.data.shape[:2])
        residuals = np.empty((len(basis), len(mus)))
        for row, mu in zip(residuals, basis, strict=True):
            row[:] = span.distances(columns)[0]
            span.extend(self._columns([mu]))
        return residuals

    def _profile(self, run: GreedyRun, step: Step, points: Sequence[Point]) -> list[Floats]:
        """The paper's beta_n(mu) and e_n(mu) after n - 1 functions, and M_MC(mu) after n."""
        n, table = step.n, run.step_table(step)
        mus = [*basis_points(run.selection.steps[:n]), *points]
        small = reference = self._columns(mus)
        if table is not self._table or step.samples != self._rows:
            small = Columns.of(table.values(mus, step.samples, f"Step {n}'s sample")).compressed()
        before, tests = small[: n - 1], small[n:]
        span = Span.of(before)
        beta = span.distances(tests)[0]
        span.extend(small[n - 1 : n])

        # Where Z^n cannot tell some functions apart, the least weights are taken.
        weights = np.linalg.lstsq(before.data[0], tests.data[0], rcond=1e-12)[0]
        gaps = (small.mean - reference.mean)[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.abs((gaps[n:] - gaps[: n - 1] @ weights) / reference.mean[0, n:])
            gain = (reference.std[0, n:] / span.distances(tests)[0]) ** 2
        return [beta, error, gain * step.samples]
