"""The distribution of an output for the exact equation."""

import copy
from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.interval import Interval
from heatrb.discretisation.correction import Correction
from heatrb.discretisation.shifts import Shifts, at_a_level, chance_after, moved_by, of_a_spread
from heatrb.model.parameters import Point, with_point
from heatrb.statistics.distribution import Density, Distribution

_NEAR, _ROWS = 64, 1024  # that give the shift at one level, and that of the whole law
_CLOSE = 0.25  # standard deviations, over which the fit's bias is taken to stay the same


class InTotal(Distribution):
    """A distribution whose statistics have their `total`.

    `z` are the samples behind it, and `mean` is its mean with the total.
    """

    def __init__(
        self,
        own: Distribution,
        correction: Correction,
        mu: Point,
        z: Floats,
        output: int,
        mean: Interval,
    ) -> None:
        vars(self).update(vars(own))
        self._own, self._correction, self._mean = own, correction, mean
        self._mu, self._z, self._output = mu, z, output

    def std(self) -> Interval:
        found, values = self._own.std(), self._values[:_ROWS]
        shifts = of_a_spread(self._shifts(slice(len(values)), values), values)
        if rare := self._rare:  # no spread changes by more than the root mean square of the shifts
            rows = with_point(self._mu, rare.z.reshape(rare.values.size, -1))
            own = self._correction.at(rows, rare.values.reshape(-1, 1), [self._output]).column(0)
            for cause, shift in own.items():
                squares = rare.weights.ravel() @ (np.abs(shift.value) + shift.reach) ** 2
                shifts[cause] = shifts[cause].wider(np.sqrt(squares) + abs(shifts[cause].value))
        return self._correction.attached(found, moved_by(found, shifts, least=0.0))

    def _quantile(self, level: float) -> Interval:
        found = self._own.quantile(level)
        return self._correction.attached(found, moved_by(found, self._shifts_at(found.value)))

    def exceedance(self, threshold: float) -> Interval:
        found, before = self._own.exceedance(threshold), threshold
        for _ in range(3):  # towards the value that the correction moves to the threshold
            shifts = self._shifts_at(before)
            before = threshold - float(shifts.summed().value)
        near = threshold if abs(before - threshold) <= _CLOSE * self._spread else before
        total = chance_after(lambda move: self._own._exceedance(threshold - move, near), shifts)
        return self._correction.attached(found, total)

    def density(self, bins: int = 40) -> Density:
        found = self._own.density(bins)
        if not self._correction.is_leading:
            return found
        ends = found.edges[[0, -1]]
        moved = ends + [self._shifts_at(end).summed().value for end in ends]
        if (stretch := (moved[1] - moved[0]) / (ends[1] - ends[0])) <= 0:
            return found
        heights = (part / stretch for part in (found.value, found.low, found.high))
        return Density(np.linspace(moved[0], moved[1], bins + 1), *heights)

    def _sketch(self, levels: Floats) -> tuple[Floats, float, int]:
        quantiles, error, rows = self._own._sketch(levels)
        known = quantiles[np.linspace(0, len(levels) - 1, 5).astype(int)]
        shifts = [self._shifts_at(value).summed() for value in known]
        moves = np.interp(quantiles, known, [each.value for each in shifts])
        return np.sort(quantiles + moves), error + max(float(each.reach) for each in shifts), rows

    def _shifts(self, which: slice | Ints, values: Floats) -> Shifts:
        rows = with_point(self._mu, self._z[which])
        return self._correction.at(rows, values[:, None], [self._output]).column(0)

    def _shifts_at(self, value: float) -> Shifts:
        count = min(_NEAR, len(self._values))
        nearest = np.argpartition(np.abs(self._values - value), count - 1)[:count]
        return at_a_level(self._shifts(nearest, np.full(count, value)), self._spread)


def leading(law: Distribution) -> Distribution:
    """The distribution for the exact equation if it is known, and else the given one."""
    if not isinstance(law, InTotal):
        return law
    other = copy.copy(law)
    other._correction = replace(law._correction, is_leading=True)
    return other
