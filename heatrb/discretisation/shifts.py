"""Shifts from a discrete model's values to the exact ones, and from those to a statistic's."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.interval import Interval, extended

Cause: TypeAlias = Literal["mesh", "time"]
Source: TypeAlias = Literal["mesh", "time", "shape", "rays"]  # the last two count with the mesh


class Shift(NamedTuple):
    """What to add to values, and how far below and above that the exact ones may lie."""

    value: Floats
    below: Floats
    above: Floats
    noise: Floats  # the part of both bounds that comes from the fit, and may vary in any way

    @property
    def reach(self) -> Floats:
        return np.maximum(self.below, self.above)

    def wider(self, more: Floats | float) -> "Shift":
        return self._replace(below=self.below + more, above=self.above + more)


class Shifts(dict[Cause, Shift]):
    """The shift for each cause. Arrays have the samples on their first axis."""

    @staticmethod
    def of(sources: Mapping[Source, Shift]) -> "Shifts":
        found = Shifts()
        for name, own in sources.items():
            cause: Cause = "time" if name == "time" else "mesh"
            found[cause] = Shift(*np.add(found[cause], own)) if cause in found else own
        return found

    def summed(self) -> Shift:
        return Shift(*(np.sum(parts, axis=0) for parts in zip(*self.values(), strict=True)))

    def mapped(self, function: Callable[[Floats], Any]) -> "Shifts":
        return Shifts({cause: Shift(*map(function, own)) for cause, own in self.items()})

    def column(self, number: int) -> "Shifts":
        return self.mapped(lambda each: each[..., number])


def averaged(shifts: Shifts) -> Shifts:
    """The shifts of a mean, with twice the standard error of their own average."""
    means = shifts.mapped(lambda each: each.mean(axis=0))
    for cause, own in shifts.items():
        means[cause] = means[cause].wider(2 * own.value.std(axis=0) / math.sqrt(len(own.value)))
    return means


def at_a_level(shifts: Shifts, spread: float) -> Shifts:
    """The shifts of a quantile or a threshold, from those of samples whose values lie near it.

    To first order that is their mean. Their scatter also widens a law whose own is `spread`.
    """
    means = averaged(shifts)
    for cause, own in shifts.items():
        scatter = float(own.value.std())
        means[cause] = means[cause].wider(scatter * min(3, 2 * scatter / max(spread, 1e-300)))
    return means


def of_a_spread(shifts: Shifts, values: Floats) -> Shifts:
    """The shifts of the standard deviation of a sample, from those of its values."""
    found, before = Shifts(), values
    for cause, shift in shifts.items():
        bound = np.inf
        if np.isfinite(shift.reach).all():
            bound = max(shift.below.std(), shift.above.std()) + np.sqrt((shift.noise**2).mean())
            bound += 2 * shift.value.std() / math.sqrt(len(values))
        after = before + shift.value
        found[cause] = Shift(*np.array([after.std() - before.std(), bound, bound, 0]))
        before = after
    return found


def moved_by(found: Interval, shifts: Shifts, least: float = -math.inf) -> Interval:
    """An interval moved and widened by shifts that each hold one number."""
    move = float(shifts.summed().value)
    value, low, high = (max(each + move, least) for each in (found.value, found.low, found.high))
    total = replace(found, value=value, low=low, high=high)
    for cause, shift in shifts.items():
        low, high = max(total.low - float(shift.below), least), total.high + float(shift.above)
        total = extended(total, cause, low, high)
    return total


def chance_after(chance: Callable[[float], Interval], shifts: Shifts) -> Interval:
    """The probability that a shifted quantity is above a threshold.

    `chance` gives that of the quantity plus a number.
    """
    down = up = float(shifts.summed().value)
    total = chance(up)
    for cause, shift in shifts.items():
        down, up = down - float(shift.below), up + float(shift.above)
        low = chance(down).low if math.isfinite(down) else 0.0
        high = chance(up).high if math.isfinite(up) else 1.0
        total = extended(total, cause, min(low, total.low), max(high, total.high))
    return total
