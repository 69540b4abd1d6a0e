"""The share and the region of failed runs, for a model that goes on past them."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from heatrb.common.arrays import Bools, Floats
from heatrb.model.failing import Tolerant
from heatrb.model.parameters import Point, describe
from heatrb.model.protocol import named_inputs
from heatrb.model.sampling import Sample
from heatrb.rb.results import Interval
from heatrb.rb.settings import Settings
from heatrb.snapshots.source import Request, Snapshots
from heatrb.surrogates.protocol import Surrogate
from heatrb.surrogates.regression.fitted import Regression

BOTH_WAYS = "failed runs count both ways"
_ROWS, _MOST_CONDITIONS = 4096, 2


class Account(NamedTuple):
    parameters: dict[str, float]
    share: Interval  # of the runs that fail there
    region: str  # as a sentence

    def __str__(self) -> str:
        where = f" at {describe(self.parameters)}" if self.parameters else ""
        share = f"{self.share.value:.1%} ({self.share.low:.1%} to {self.share.high:.1%})"
        return (
            f"the statistics are conditional on success: {share} of the runs fail{where}. "
            f"{self.region} The intervals of probabilities count failed runs both ways."
        )


class Failures:
    """From the regression's classifier where there is one, and else from runs at each point."""

    def __init__(self, full: Snapshots, surrogate: Regression | None, settings: Settings) -> None:
        assert isinstance(full.model, Tolerant)
        self._marked, self._surrogate = full.beside(full.model.marked), surrogate
        self._z = Sample(full.model.random, "sobol", 1, (settings.seed, "failures", 0)).first(_ROWS)
        self._tail, self._failed = (
            (1 - settings.confidence) / 2,
            functools.lru_cache(512)(self._find),
        )
        self.region = surrogate.region if surrogate else None
        self.cost = 0 if surrogate else _ROWS  # in runs, for each point

    @staticmethod
    def of(full: Snapshots, surrogate: Surrogate | None, settings: Settings) -> "Failures | None":
        """None if no run may fail, or none of a regression's did."""
        regression = surrogate if isinstance(surrogate, Regression) else None
        if not isinstance(full.model, Tolerant) or (regression and regression.region is None):
            return None
        return Failures(full, regression, settings)

    @property
    def doubt(self) -> float:
        """The share of samples whose fate the classifier may get wrong."""
        return float(self.region.doubt[0]) if self.region else 0.0

    def share(self, mu: Point) -> Interval:
        count = int(self._failed(tuple(mu.items())).sum())
        low = betaincinv(count, _ROWS - count + 1, self._tail) if count else 0.0
        high = betaincinv(count + 1, _ROWS - count, 1 - self._tail) if count < _ROWS else 1.0
        return Interval(
            count / _ROWS, max(float(low) - self.doubt, 0), min(float(high) + self.doubt, 1)
        )

    def misjudged(self, mu: Point) -> float:
        """The same as `doubt`, as a share of the runs that succeed."""
        return self.doubt and min(self.doubt / max(1 - self.share(mu).high, 1e-9), 1.0)

    def account(self, mu: Point) -> Account:
        model = self._marked.model
        names = list(named_inputs(model, self._z[0]))
        if self.region:
            region = _described([*model.parameters, *names], self.region.inputs, self.region.failed)
        else:
            region = _described(names, self._z, self._failed(tuple(mu.items())))
        return Account(dict(mu), self.share(mu), region)

    def _find(self, point: tuple[tuple[str, float], ...]) -> Bools:
        if self._surrogate:
            return self._surrogate.fails(dict(point), self._z)
        (values,) = self._marked.passing([Request(dict(point), self._z)], "Failures", "statistics")
        return np.asarray(values[:, -1] > 0)


def both_ways(chance: Interval, failed: Interval) -> Interval:
    """From a probability given success, to bounds on the whole one."""
    low, high = chance.low * (1 - failed.high), chance.high * (1 - failed.high) + failed.high
    return Interval(chance.value, low, high, BOTH_WAYS)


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
