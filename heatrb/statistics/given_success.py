"""The distribution of an output whose model fails on some samples."""

from dataclasses import replace

import numpy as np

from heatrb.common.interval import Interval, extended
from heatrb.model.parameters import Point
from heatrb.statistics.distribution import Distribution
from heatrb.statistics.failures import Failures, both_ways, with_failures


class GivenSuccess(Distribution):
    """A distribution conditional on success, whose intervals allow for the failed runs."""

    def __init__(self, plain: Distribution, failures: Failures, mu: Point) -> None:
        vars(self).update(vars(plain))
        self._plain, self._failures, self._mu = plain, failures, mu

    def std(self) -> Interval:
        return self._plain.std()

    def _quantile(self, level: float) -> Interval:
        return shifted_quantile(self._plain, level, self._failures.misjudged(self._mu))

    def _exceedance(self, threshold: float, near: float) -> Interval:
        found, shift = self._plain._exceedance(threshold, near), self._failures.misjudged(self._mu)
        found = extended(found, "surrogate", max(found.low - shift, 0), min(found.high + shift, 1))
        counted = with_failures if self._failures.exceeds else both_ways
        return counted(found, self._failures.share(self._mu))


def shifted_quantile(law: Distribution, level: float, shift: float) -> Interval:
    """A quantile whose level may be off by `shift`, as when some failed runs are misjudged."""
    found = law.quantile(level)
    if not shift:
        return found
    low = law.quantile(level - shift).low if level > shift else -np.inf
    high = law.quantile(level + shift).high if level + shift < 1 else np.inf
    note = (
        found.note
        if np.isfinite(high - low)
        else "where the runs fail is too uncertain to bound it"
    )
    return replace(extended(found, "surrogate", low, high), note=note)
