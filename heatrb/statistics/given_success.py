"""The distribution of an output whose model fails on some samples."""

from dataclasses import replace

import numpy as np

from heatrb.model.parameters import Point
from heatrb.rb.results import Interval
from heatrb.statistics.distribution import Distribution
from heatrb.statistics.failures import Failures, both_ways


class GivenSuccess(Distribution):
    def __init__(self, plain: Distribution, failures: Failures, mu: Point) -> None:
        vars(self).update(vars(plain))
        self._plain, self._failures, self._mu = plain, failures, mu

    def quantile(self, level: float) -> Interval:
        found = self._plain.quantile(level)
        if not (shift := self._failures.misjudged(self._mu)):
            return found
        low = self._plain.quantile(level - shift).low if level > shift else -np.inf
        high = self._plain.quantile(level + shift).high if level + shift < 1 else np.inf
        note = "where the runs fail is too uncertain to bound it" * (not np.isfinite(high - low))
        return replace(found, low=low, high=high, note=note or found.note)

    def exceedance(self, threshold: float) -> Interval:
        found, shift = self._plain.exceedance(threshold), self._failures.misjudged(self._mu)
        found = replace(found, low=max(found.low - shift, 0), high=min(found.high + shift, 1))
        return both_ways(found, self._failures.share(self._mu))
