"""The design parameters: a box, each side linear or logarithmic."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError, located, suggest

Point: TypeAlias = Mapping[str, float]


@dataclass(frozen=True)
class Range:
    """The values that a parameter takes. With `scale="log"` each decade counts alike."""

    low: float
    high: float
    scale: Literal["linear", "log"] = "linear"

    def __post_init__(self) -> None:
        if not (math.isfinite(self.low) and math.isfinite(self.high) and self.low < self.high):
            raise InputError(
                f"the range [{self.low:g}, {self.high:g}] is empty or not finite. Give low < high; "
                "for one fixed value, write the number in the model."
            )
        if self.scale not in ("linear", "log"):
            raise InputError(f"unknown scale '{self.scale}'. Choose from: linear, log.")
        if self.scale == "log" and self.low <= 0:
            raise InputError(f"a log range must start above zero, not at {self.low:g}.")
        if math.isinf(self.high / self.low if self.scale == "log" else self.high - self.low):
            raise InputError(
                f"the range [{self.low:g}, {self.high:g}] is too wide to compute with. Narrow it."
            )

    def at(self, fraction: float) -> float:
        if self.scale == "log":
            value = self.low * math.pow(self.high / self.low, fraction)
        else:
            value = self.low + (self.high - self.low) * fraction
        # Twelve digits of the width keep 0.3 from printing as 0.30000000000000004.
        width = value if self.scale == "log" else self.high - self.low
        tidy = round(float(value), 12 - math.floor(math.log10(width)))
        return float(min(max(tidy, self.low), self.high))

    def fraction(self, value: float) -> float:
        if self.scale == "log":
            return math.log(max(value, 1e-300) / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


Ranges: TypeAlias = Mapping[str, Range | Sequence[float | str]]


class ParameterSpace(Mapping[str, Range]):
    """Ranges by name, each given as a `Range`, `(low, high)` or `(low, high, "log")`."""

    def __init__(self, ranges: Ranges | None = None) -> None:
        self._ranges = {}
        for name, given in (ranges or {}).items():
            with located(f"parameter '{name}'"):
                self._ranges[name] = _as_range(given)

    def __getitem__(self, name: str) -> Range:
        return self._ranges[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._ranges)

    def __len__(self) -> int:
        return len(self._ranges)

    def __repr__(self) -> str:
        return f"ParameterSpace({self._ranges})"

    def at(self, fractions: Sequence[float] | Floats) -> dict[str, float]:
        """The point at these fractions of each range."""
        return {name: self[name].at(t) for name, t in zip(self, fractions, strict=True)}

    def fractions(self, mu: Point) -> Floats:
        return np.array([self[name].fraction(mu[name]) for name in self])

    def centre(self) -> dict[str, float]:
        return self.at([0.5] * len(self))

    def corners(self) -> list[dict[str, float]]:
        return [self.at(corner) for corner in itertools.product((0.0, 1.0), repeat=len(self))]

    def sweep(self, count: int) -> list[dict[str, float]]:
        """`count` points along each parameter in turn, with the others at their centres."""
        lines = (
            self.centre() | {name: self[name].at(fraction)}
            for name in self
            for fraction in np.linspace(0, 1, count)
        )
        return list({tuple(mu.values()): mu for mu in lines}.values()) or [{}]

    def point(self, mu: Point | None) -> dict[str, float]:
        """A finite value for every parameter and nothing else, in declared order."""
        if not isinstance(mu, Mapping | None):
            raise InputError(f"give parameters by name, such as {self.centre()}, not as {mu!r}.")
        given = dict(mu or {})
        for name in given:
            if name not in self:
                raise InputError(f"unknown parameter '{name}'. {suggest(str(name), self)}")
        for name in self:
            if name not in given:
                example = self.centre()[name]
                raise InputError(f"no value for parameter '{name}'. Add one: {name}={example:g}.")
        return {name: _finite(name, given[name]) for name in self}

    def outside(self, mu: Point) -> list[str]:
        return [name for name, r in self.items() if not r.low <= mu[name] <= r.high]


def describe(values: Point) -> str:
    return ", ".join(f"{name}={value:.10g}" for name, value in values.items())


def _finite(name: str, value: float) -> float:
    try:
        if math.isfinite(float(value)):
            return float(value) + 0.0  # one key for 0.0 and -0.0
    except (TypeError, ValueError):
        pass
    raise InputError(f"parameter '{name}' must be one finite number, not {value!r}.")


def _as_range(given: Range | Sequence[float | str]) -> Range:
    if isinstance(given, Range):
        return given
    try:
        low, high, *scale = given
        return Range(float(low), float(high), *scale)  # type: ignore[arg-type]
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f'give (low, high) or (low, high, "log"), not {given!r}.') from None
