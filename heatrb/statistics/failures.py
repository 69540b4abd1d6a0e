"""The share and the region of failed runs, for a model that goes on past them."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Bools, Floats
from heatrb.common.interval import Interval, clopper_pearson, extended
from heatrb.control_variates.settings import Settings
from heatrb.model.parameters import Point, describe
from heatrb.model.protocol import named_inputs
from heatrb.model.sampling import Sample
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.surrogates.approximation import Approximation

BOTH_WAYS = "failed runs count both ways"
_ROWS, _MOST_CONDITIONS = 4096, 2  # runs that give the failures' share, and bounds on their region


class FailureReport(NamedTuple):
    """The share of runs that fail at a parameter point, and the region where they do."""

    parameters: dict[str, float]
    share: Interval  # of the runs that fail there
    region: str  # as a sentence
    exceeds: bool = False

    def __str__(self) -> str:
        where = f" at {describe(self.parameters)}" if self.parameters else ""
        share = f"{self.share.value:.1%} ({self.share.low:.1%} to {self.share.high:.1%})"
        counted = "The intervals of probabilities count failed runs both ways."
        if self.exceeds:
            counted = "Probabilities count failed runs as past their thresholds."
        return (
            f"the statistics are conditional on success: {share} of the runs fail{where}. "
            f"{self.region} {counted}"
        )


class Failures:
    """The failed runs at each parameter point, as a surrogate predicts or else as solves show."""

    def __init__(
        self, full: Evaluator, surrogate: Approximation | None, settings: Settings
    ) -> None:
        self._source = surrogate.evaluator(full.workers) if surrogate else full
        self._z = Sample(full.model.random, "sobol", 1, (settings.seed, "failures", 0)).first(_ROWS)
        self._confidence, self._failed = settings.confidence, functools.lru_cache(512)(self._find)
        self.region = surrogate.failure_region if surrogate else None
        self.exceeds = full.traits.failure_exceeds
        self.cost = 0 if self.region else _ROWS  # in evaluations, for each point

    @staticmethod
    def of(
        full: Evaluator, surrogate: Approximation | None, settings: Settings
    ) -> "Failures | None":
        """The failed runs of a model, or None if no run may fail, or none of a regression's did."""
        saw_none = surrogate and not (surrogate.knows_the_equations or surrogate.failure_region)
        return Failures(full, surrogate, settings) if full.goes_on and not saw_none else None

    @property
    def misclassification_bound(self) -> float:
        """The share of samples whose fate the classifier may get wrong."""
        return float(self.region.misclassification_bound[0]) if self.region else 0.0

    def share(self, mu: Point) -> Interval:
        """The probability that a run fails, by Clopper and Pearson, plus the classifier's error."""
        count = int(self._failed(tuple(mu.items())).sum())
        found = Interval(count / _ROWS, *clopper_pearson(count, _ROWS, self._confidence))
        low, high = (
            max(found.low - self.misclassification_bound, 0),
            min(found.high + self.misclassification_bound, 1),
        )
        return extended(found, "surrogate", low, high)

    def misjudged(self, mu: Point) -> float:
        """The misclassification bound, as a share of the runs that succeed."""
        return self.misclassification_bound and min(
            self.misclassification_bound / max(1 - self.share(mu).high, 1e-9), 1.0
        )

    def account(self, mu: Point) -> FailureReport:
        model = self._source.model
        names = list(named_inputs(model, self._z[0]))
        if self.region:
            region = _described([*model.parameters, *names], self.region.inputs, self.region.failed)
        else:
            region = _described(names, self._z, self._failed(tuple(mu.items())))
        return FailureReport(dict(mu), self.share(mu), region, self.exceeds)

    def _find(self, point: tuple[tuple[str, float], ...]) -> Bools:
        (values,) = self._source.attempted(
            [Request(dict(point), self._z)], "Failures", "statistics"
        )
        return np.asarray(np.isnan(values[:, 0]))


def both_ways(chance: Interval, failed: Interval) -> Interval:
    """Bounds on an unconditional probability, from that given success and the share that fails."""
    low, high = chance.low * (1 - failed.high), chance.high * (1 - failed.high) + failed.high
    return replace(chance, low=low, high=high, note=BOTH_WAYS)


def with_failures(chance: Interval, failed: Interval) -> Interval:
    """The probability of an event or a failed run, from the one given success."""
    value, low, high = (
        1 - (1 - getattr(chance, part)) * (1 - getattr(failed, part))
        for part in ("value", "low", "high")
    )
    return replace(chance, value=value, low=low, high=high)


def _described(names: list[str], inputs: Floats, failed: Bools) -> str:
    """The one or two bounds that hold all failed runs, and leave out the most others."""
    if not failed.any():
        return f"None of {len(failed):,} runs failed."
    inside, conditions = np.ones(len(failed), dtype=bool), []
    bounds = np.concatenate([inputs[failed].min(axis=0), inputs[failed].max(axis=0)])
    holds = np.hstack([inputs >= bounds[: len(names)], inputs <= bounds[len(names) :]])
    for _ in range(_MOST_CONDITIONS):
        best = int(holds[inside].sum(axis=0).argmin())
        if (holds[:, best] & inside).sum() > 0.8 * inside.sum():
            break
        inside &= holds[:, best]
        side = "at least" if best < len(names) else "at most"
        conditions.append(f"{names[best % len(names)]} {side} {bounds[best]:.4g}")
    count = f"Of {len(failed):,} runs, {failed.sum():,} failed"
    if not conditions or inside.mean() > failed.mean() ** 0.25:
        return f"{count}, in no simple region."
    region = " and ".join(conditions)
    return f"{count}. All of those had {region}, where {failed[inside].mean():.0%} failed."
