"""Confidence intervals, and the parts of their width."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

from heatrb.common.display import rounded

Part = Literal["surrogate", "mesh", "time"]


@dataclass(frozen=True)
class ErrorParts:
    """The parts of an interval's half-width, by their cause. They add up to it.

    Attributes
    ----------
    sampling : float
        The part that comes from a finite sample, and from any failed runs.
    surrogate : float
        The bound on a surrogate's error, or 0 without one.
    mesh, time : float
        The parts that come from the mesh and from the time steps. They are 0 unless the result has
        a `total`, or is that of a refinement study.
    """

    sampling: float = 0.0
    surrogate: float = 0.0
    mesh: float = 0.0
    time: float = 0.0


class Bounded:
    """A result with the ends `low` and `high`, and the `errors` that lie between them.

    The sampling error is whatever the other parts leave of the half-width. A result that has a
    `total` gives the parts of that.
    """

    if TYPE_CHECKING:
        low: float
        high: float
        errors: ErrorParts

    def __post_init__(self) -> None:
        parts = self.errors
        if total := vars(self).get("total"):
            object.__setattr__(self, "errors", total.errors)
        elif math.isfinite(others := parts.surrogate + parts.mesh + parts.time):
            sampling = max(float(self.half_width) - others, 0.0)
            parts = ErrorParts(sampling, parts.surrogate, parts.mesh, parts.time)
            object.__setattr__(self, "errors", parts)

    @property
    def half_width(self) -> float:
        """Half the length of the interval."""
        return (self.high - self.low) / 2


@dataclass(frozen=True, repr=False)
class Interval(Bounded):
    """A statistic with its confidence interval, which need not be symmetric about the value.

    Attributes
    ----------
    value : float
        The estimate of the statistic.
    low, high : float
        The ends of the interval. One is infinite for a quantile too far in the tail.
    note : str
        Empty, or a caution that too few samples lie where the statistic looks.
    errors : ErrorParts
        The parts of the half-width of `total`, or without one of this interval.
    total : Interval or None
        The same statistic for the exact equation. It also holds the errors of the mesh and of the
        time steps. It is None if the model has no mesh, or that error was not measured.
    """

    value: float
    low: float
    high: float
    note: str = ""
    errors: ErrorParts = field(default=ErrorParts(), compare=False)
    total: "Interval | None" = field(default=None, compare=False)

    def __repr__(self) -> str:
        value, low, high = (rounded(x, self.half_width) for x in (self.value, self.low, self.high))
        return f"{value} [{low}, {high}]" + (f" ({self.note})" if self.note else "")


def reach(interval: Interval) -> float:
    """The distance from the value to the farther end."""
    return max(interval.high - interval.value, interval.value - interval.low)


def in_total(interval: Interval) -> Interval:
    """The interval for the exact equation if it is known, and else the given one."""
    return replace(interval.total, total=interval.total) if interval.total else interval


def extended(interval: Interval, part: Part, low: float, high: float) -> Interval:
    """The interval with wider ends, of which the growth is due to `part`."""
    # Compared first, since two infinite ends have no difference.
    growth = (interval.low - low if low < interval.low else 0.0) / 2
    growth += (high - interval.high if high > interval.high else 0.0) / 2
    grown = {part: getattr(interval.errors, part) + float(growth)}
    return Interval(interval.value, low, high, interval.note, replace(interval.errors, **grown))


def widened(interval: Interval, part: Part, bound: float, least: float = -math.inf) -> Interval:
    """The interval with a bias of at most `bound` added in full. No end falls below `least`."""
    low, high = max(interval.low - bound, least), interval.high + bound
    return extended(interval, part, float(low), float(high))


def clopper_pearson(count: int, trials: int, confidence: float) -> tuple[float, float]:
    """The exact interval for a probability, from `count` successes."""
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    low = betaincinv(count, trials - count + 1, tail) if count else 0.0
    high = betaincinv(count + 1, trials - count, 1 - tail) if count < trials else 1.0
    return float(low), float(high)
