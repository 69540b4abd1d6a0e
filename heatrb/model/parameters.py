"""The design parameters: a box, each side linear or logarithmic."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError, located, suggest
from heatrb.model.named_columns import column_names, in_order

Point: TypeAlias = Mapping[str, float]


@dataclass(frozen=True)
class Range:
    """The values that one design parameter takes.

    Attributes
    ----------
    low, high : float
        The ends of the range.
    scale : {"linear", "log"}
        How points are spread over it. With "log", each decade counts alike.
    """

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
        """Return the value at a given place in the range.

        Parameters
        ----------
        fraction : float
            The place on the range's own scale, from 0 at `low` to 1 at `high`.
        """
        if self.scale == "log":
            value = self.low * math.pow(self.high / self.low, fraction)
        else:
            value = self.low + (self.high - self.low) * fraction
        # Twelve digits of the width keep 0.3 from printing as 0.30000000000000004.
        width = value if self.scale == "log" else self.high - self.low
        tidy = round(float(value), 12 - math.floor(math.log10(width)))
        return float(min(max(tidy, self.low), self.high))

    def fraction(self, value: float) -> float:
        """Return the place of a value in the range, from 0 at `low` to 1 at `high`.

        Parameters
        ----------
        value : float
            A value of the parameter. One outside the range gives a place below 0 or above 1.
        """
        if self.scale == "log":
            return math.log(max(value, 1e-300) / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


Ranges: TypeAlias = Mapping[str, Range | Sequence[float | str]]


class ParameterSpace(Mapping[str, Range]):
    """The design parameters of a model, as a read-only mapping from their names to their ranges.

    You need this class only in a subclass of `Model`. The ready-made models take plain dicts.

    Parameters
    ----------
    ranges : dict, optional
        The range of each parameter, as ``(low, high)`` or ``(low, high, "log")``. Choose "log"
        for a positive parameter that spans several decades, so that each decade counts alike.

    Raises
    ------
    InputError
        If a range is empty or not finite, or a logarithmic one does not start above zero.

    Examples
    --------
    >>> import heatrb
    >>> space = heatrb.ParameterSpace({"width": (1, 3), "biot": (0.01, 1, "log")})
    >>> space.centre()
    {'width': 2.0, 'biot': 0.1}
    >>> space["width"].high
    3.0
    """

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
        """Find the point at given fractions of the ranges.

        Parameters
        ----------
        fractions : sequence of float
            A number from 0 to 1 for each parameter, in declared order and on its own scale.

        Returns
        -------
        dict of str to float
            The point.
        """
        fractions = in_order(fractions, list(self), "fractions")
        return {name: self[name].at(t) for name, t in zip(self, fractions, strict=True)}

    def fractions(self, mu: Point) -> Floats:
        """Find where a point lies in the ranges. This is the inverse of `at`.

        Parameters
        ----------
        mu : dict of str to float
            A value for every parameter.

        Returns
        -------
        ndarray
            A number for each parameter, which is 0 at its low end and 1 at its high end.
        """
        return np.array([self[name].fraction(mu[name]) for name in self])

    def centre(self) -> dict[str, float]:
        """Return the middle of all ranges. That of a logarithmic range is its geometric mean."""
        return self.at([0.5] * len(self))

    def corners(self) -> list[dict[str, float]]:
        """Return the 2^d points at which each of the d parameters is at an end of its range."""
        return [self.at(corner) for corner in itertools.product((0.0, 1.0), repeat=len(self))]

    def sweep(self, count: int) -> list[dict[str, float]]:
        """List points along each parameter in turn, with the others at their centres.

        Parameters
        ----------
        count : int
            The number of points along each parameter, evenly spaced on its own scale.

        Returns
        -------
        list of dict
            The points, each only once. Without parameters there is a single, empty point.
        """
        lines = (
            self.centre() | {name: self[name].at(fraction)}
            for name in self
            for fraction in np.linspace(0, 1, count)
        )
        return list({tuple(mu.values()): mu for mu in lines}.values()) or [{}]

    def point(self, mu: Point | None) -> dict[str, float]:
        """Check a point, and put its values in declared order.

        Parameters
        ----------
        mu : dict of str to float, or None
            A value for every parameter. It may lie outside the range. None is the empty point.

        Returns
        -------
        dict of str to float
            The same values, as floats.

        Raises
        ------
        InputError
            If a parameter is missing or unknown, or its value is not one finite number.
        """
        if not isinstance(mu, Mapping | None) and column_names(mu) is None:
            raise InputError(f"give parameters by name, such as {self.centre()}, not as {mu!r}.")
        given = {} if mu is None else {name: mu[name] for name in column_names(mu) or ()}
        for name in given:
            if name not in self:
                raise InputError(f"unknown parameter '{name}'. {suggest(str(name), self)}")
        for name in self:
            if name not in given:
                example = self.centre()[name]
                raise InputError(f"no value for parameter '{name}'. Add one: {name}={example:g}.")
        return {name: _finite(name, given[name]) for name in self}

    def outside(self, mu: Point) -> list[str]:
        """Find the parameters whose values lie outside their ranges.

        Parameters
        ----------
        mu : dict of str to float
            A value for every parameter.

        Returns
        -------
        list of str
            Their names. The list is empty for a point inside the ranges.
        """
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


def with_point(mu: Point, z: Floats) -> Floats:
    """A model's full inputs: a row for each sample, with the parameters in front of z."""
    return np.hstack([np.tile(list(mu.values()), (len(z), 1)), z])


def split_point(names: Collection[str], row: Floats) -> tuple[dict[str, float], Floats]:
    """Split a row of `with_point` into its parameters, and its random inputs as a batch of one."""
    return dict(zip(names, row.tolist(), strict=False)), row[None, len(names) :]
