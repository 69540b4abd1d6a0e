"""Statistics of an output, over the common stratum and the rare regimes together."""

import math
from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.common.interval import Interval, widened
from heatrb.control_variates.estimator import Answer
from heatrb.model.inputs import RandomInputs
from heatrb.model.regimes import Regimes
from heatrb.statistics.distribution import Distribution
from heatrb.statistics.sensitivity import ByInput, SobolIndices
from heatrb.statistics.strata import RareSample, spread_of

_FEW = 10  # rows of the common stratum, below which it places no quantile


class Stratified(Distribution):
    """A mixture of the `common` distribution and a sample of the regimes, with the whole `mean`."""

    def __init__(self, common: Distribution, rare: RareSample, mean: Interval) -> None:
        vars(self).update(vars(common))
        self._common, self._mean, self._kept = common, mean, 1 - rare.probability
        self._rare: RareSample = rare

    def std(self) -> Interval:
        own, rare, centre = self._common.std(), self._rare, self._estimate.mean
        value, least, most = (rare.moments(centre, k)[1] for k in (own.value, own.low, own.high))
        error = rare.integral((rare.values - self._mean.value) ** 2)[1].half_width
        error += 2 * rare.probability * np.abs(rare.values - centre).max() * self._mean.half_width
        low, high = math.sqrt(max(least**2 - error, 0)), math.sqrt(most**2 + error)
        found = replace(own, value=value, low=low, high=high)
        return widened(found, "surrogate", math.sqrt(rare.probability) * rare.bias, least=0.0)

    def _quantile(self, level: float) -> Interval:
        if not 0 < level < 1:
            return self._common.quantile(level)  # which refuses it
        rare, rows = self._rare, len(self._values)
        values = np.append(self._values, rare.values)
        order = np.argsort(values, kind="stable")
        shares = np.append(np.full(rows, self._kept / rows), rare.weights)[order].cumsum()

        def plain(own: float) -> float:
            ends = np.r_[-np.inf, values[order], np.inf]
            return float(ends[np.append(0, shares).searchsorted(own)])

        above = rare.above(value := plain(level))
        levels = [1 - (1 - level - k) / self._kept for k in (above.value, above.low, above.high)]
        if _FEW / rows < levels[1] and levels[2] < 1 - _FEW / rows:
            middle, below, beyond = map(self._common.quantile, levels)
            return replace(middle, low=below.low, high=beyond.high)
        least, most = self._common._binomial(share := self._common._above(value))
        fewer, more = (
            share - least + above.value - above.low,
            most - share + above.high - above.value,
        )
        found = Interval(value, plain(level - fewer), plain(level + more))
        note = "" if math.isfinite(found.half_width) else "too far in the tail; raise samples"
        return replace(widened(found, "surrogate", rare.bias), note=note)

    def _exceedance(self, threshold: float, near: float) -> Interval:
        own, rare = self._common._exceedance(threshold, near), self._rare.above(threshold)
        value, low, high = (
            self._kept * getattr(own, part) + getattr(rare, part)
            for part in ("value", "low", "high")
        )
        return replace(own, value=value, low=low, high=min(high, 1.0))


def stratified_indices(
    common: SobolIndices, answer: Answer, rare: RareSample, regimes: Regimes, random: RandomInputs
) -> SobolIndices:
    """The Sobol indices in all, from those of the common stratum.

    The variance between a regime and the rest goes to the input that decides that regime. The
    variance within it may be due to any input, and so only widens the intervals.
    """
    mean, spread = answer.estimate.mean, spread_of(answer)
    variance, chances = rare.moments(mean, spread)[1] ** 2, rare.weights.sum(axis=0)
    means = (rare.weights * rare.values).sum(axis=0) / chances
    between = chances * (1 - chances) * (means - mean) ** 2 / variance
    within = (rare.weights * (rare.values - means) ** 2).sum() / variance
    kept = (1 - rare.probability) * spread**2 / variance
    error = rare.integral((rare.values - mean) ** 2)[1].half_width / variance + 3 * rare.probability

    def whole(own: Interval, columns: Ints) -> Interval:
        along = np.array([(each.direction[columns] ** 2).sum() for each in regimes])
        sure, possible = between[along > 1 - 1e-9].sum(), between[along > 0].sum()
        low, high = kept * own.low + sure - error, kept * own.high + possible + within + error
        return Interval(min(kept * own.value + between @ along, 1.0), max(low, 0.0), min(high, 1.0))

    groups = random.groups() | {name: np.r_[random.columns[name]] for name in common.shapley}
    parts = common.first, common.total, common.shapley
    return SobolIndices(
        *(ByInput({name: whole(own, groups[name]) for name, own in each.items()}) for each in parts)
    )
