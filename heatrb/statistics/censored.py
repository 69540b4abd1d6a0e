"""The distribution of the time to reach a level, which some samples pass only after the run."""

import math
from dataclasses import replace

from heatrb.common.interval import Interval
from heatrb.statistics.distribution import Distribution

AFTER_THE_END = (
    "the run ends before the threshold, so only a bound is known; raise end under [time]"
)
_ROUND_OFF = 1e-9  # of a fit, relative


class Censored(Distribution):
    """A right-censored distribution: a value at the `end` stands for any later one."""

    def __init__(self, plain: Distribution, end: float) -> None:
        vars(self).update(vars(plain))
        self._uncensored, self._end = plain, end

    def std(self) -> Interval:
        return self._uncensored.std()

    def _quantile(self, level: float) -> Interval:
        found = self._uncensored.quantile(level)
        if found.high < self._end * (1 - _ROUND_OFF):
            return found
        return replace(
            found, high=math.inf, note="it may lie after the end; raise end under [time]"
        )

    def _exceedance(self, threshold: float, near: float) -> Interval:
        last = self._end * (1 - _ROUND_OFF)
        found = self._uncensored._exceedance(min(threshold, last), min(near, last))
        return found if threshold <= self._end else replace(found, low=0.0, note=AFTER_THE_END)
