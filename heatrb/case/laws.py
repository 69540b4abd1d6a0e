"""The entries of a [random] table, as `scipy.stats` laws and Gaussian fields."""

import math
import re
from contextlib import suppress
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import stats

from heatrb.case.fitting import FITS
from heatrb.common.errors import InputError, located, suggest
from heatrb.common.schema import Count, Number, Positive, Schema, checked
from heatrb.expressions.fields import KERNELS, MAX_TERMS
from heatrb.model.empirical import Discrete
from heatrb.model.inputs import Law

_Spread = Annotated[Number, Field(ge=0)]


class _Law(Schema):
    """The arguments of a probability law. `frozen` gives its SciPy distribution."""

    def constant(self) -> float | None:
        """The one value of a law that has no spread."""
        return None

    def frozen(self) -> Law:
        raise NotImplementedError


class _Bounded(_Law):
    """A law between `low` and `high`."""

    low: Number
    high: Number

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.low <= self.high:
            raise ValueError(f"the range [{self.low:g}, {self.high:g}] is empty. Give low < high")
        return self

    def constant(self) -> float | None:
        return self.low if self.low == self.high else None


class _Uniform(_Bounded):
    def frozen(self) -> Law:
        return stats.uniform(self.low, self.high - self.low)


class _Normal(_Law):
    mean: Number
    std: _Spread

    def constant(self) -> float | None:
        return None if self.std else self.mean

    def frozen(self) -> Law:
        return stats.norm(self.mean, self.std)


class _TruncatedNormal(_Bounded):
    """A normal law cut to a range. `mean` and `std` are those before the cut."""

    mean: Number
    std: _Spread
    low: Number = -math.inf
    high: Number = math.inf

    def constant(self) -> float | None:
        if not (self.std or self.low <= self.mean <= self.high):
            raise InputError("with std = 0, mean must lie between low and high.")
        return super().constant() if self.std else self.mean

    def frozen(self) -> Law:
        low, high = ((end - self.mean) / self.std for end in (self.low, self.high))
        return stats.truncnorm(low, high, self.mean, self.std)


class _Lognormal(_Law):
    """A lognormal law, by the variable's own `mean` and `std` or by those of its logarithm."""

    mean: Positive | None = None
    std: _Spread | None = None
    log_mean: Annotated[Number, Field(ge=-700, le=700)] | None = None
    log_std: _Spread | None = None

    def constant(self) -> float | None:
        if self.model_fields_set == {"log_mean", "log_std"} and self.log_std == 0:
            return math.exp(self.log_mean or 0)
        return self.mean if self.model_fields_set == {"mean", "std"} and self.std == 0 else None

    def frozen(self) -> Law:
        if self.mean and self.std and len(self.model_fields_set) == 2:
            ratio = math.hypot(1, self.std / self.mean)
            return stats.lognorm(math.sqrt(2 * math.log(ratio)), scale=self.mean / ratio)
        if self.log_mean is not None and self.log_std and len(self.model_fields_set) == 2:
            return stats.lognorm(self.log_std, scale=math.exp(self.log_mean))
        raise InputError(
            "give mean and std (of the variable), or log_mean and log_std (of its logarithm)."
        )


class _Triangular(_Bounded):
    mode: Number

    def constant(self) -> float | None:
        if not self.low <= self.mode <= self.high:
            raise InputError("mode must lie between low and high.")
        return super().constant()

    def frozen(self) -> Law:
        width = self.high - self.low
        return stats.triang((self.mode - self.low) / width, self.low, width)


class _Beta(_Bounded):
    alpha: Positive
    beta: Positive
    low: Number = 0.0
    high: Number = 1.0

    def frozen(self) -> Law:
        return stats.beta(self.alpha, self.beta, self.low, self.high - self.low)


class _Gamma(_Law):
    shape: Positive
    scale: Positive

    def frozen(self) -> Law:
        return stats.gamma(self.shape, scale=self.scale)


class _Weibull(_Gamma):
    def frozen(self) -> Law:
        return stats.weibull_min(self.shape, scale=self.scale)


class _Discrete(_Law):
    values: Annotated[list[Number], Field(min_length=1)]
    weights: list[_Spread] | None = None

    def frozen(self) -> Law:
        weights = [1.0] * len(self.values) if self.weights is None else self.weights
        if len(weights) != len(self.values) or not any(weights):
            raise InputError(
                f"weights: give one for each of the {len(self.values)} values, not all zero."
            )
        return Discrete(np.array(self.values, dtype=float), np.array(weights, dtype=float))


class _SciPy(_Law):
    """Any named distribution of `scipy.stats`, with its arguments by their names there."""

    name: str
    arguments: dict[str, float] = Field(default={})

    def frozen(self) -> Law:
        kinds = stats.rv_continuous | stats.rv_discrete
        families = {name: own for name, own in vars(stats).items() if isinstance(own, kinds)}
        if self.name not in families:
            raise InputError(
                f"name: SciPy has no law '{self.name}'. {suggest(self.name, families)}"
            )
        family = families[self.name]
        with suppress(TypeError), np.errstate(all="ignore"):
            if np.isfinite((law := family(**self.arguments)).ppf(0.5)):
                return law
        raise InputError(
            f"arguments: {self.name} does not take these. Give valid values for "
            f"{family.shapes + ', and if need be for ' if family.shapes else ''}loc and scale."
        )


class DataTable(Schema):
    """An input that is drawn from a column of measurements, or from a law fitted to it."""

    file: str
    column: str | None = None  # by default, the input's name
    fit: str | None = None


class FieldTable(Schema):
    """A Gaussian random field, by its kernel, correlation length and Karhunen-Loève terms."""

    field: str
    length: Positive
    terms: Annotated[Count, Field(le=MAX_TERMS)]
    file: str | None = None  # with rows of its weights, as a calibration writes them


_LAWS: dict[str, type[_Law]] = {
    "uniform": _Uniform,
    "normal": _Normal,
    "truncated_normal": _TruncatedNormal,
    "lognormal": _Lognormal,
    "triangular": _Triangular,
    "beta": _Beta,
    "gamma": _Gamma,
    "weibull": _Weibull,
    "discrete": _Discrete,
    "scipy": _SciPy,
}


def read_input(entry: dict[str, Any], key: str) -> Law | FieldTable | DataTable:
    """The law of one entry of [random], or its table if it needs a mesh or a file."""
    if "field" in entry:
        kernel = _known(entry["field"], list(KERNELS), f"{key}.field")
        return checked(FieldTable, entry | {"field": kernel}, key)
    if "law" not in entry:
        raise InputError(f'{key}: name a law, as in law = "normal", or a field.')
    kind = _known(entry["law"], [*_LAWS, "data"], f"{key}.law")
    arguments = {name: value for name, value in entry.items() if name != "law"}
    if kind == "data":
        if "fit" in arguments:
            arguments["fit"] = _known(arguments["fit"], [*FITS, "best"], f"{key}.fit")
        return checked(DataTable, arguments, key)
    law = checked(_LAWS[kind], arguments, key)
    with located(key):
        return law.frozen() if (value := law.constant()) is None else Discrete.constant(value)


def _known(given: object, names: list[str], key: str) -> str:
    """The name that matches but for case, spaces and punctuation."""
    plain = re.sub(r"[\W_]", "", str(given).lower().replace("é", "e"))
    for name in names:
        if plain == name.replace("_", ""):
            return name
    raise InputError(f"{key}: unknown name {given!r:.60}. {suggest(str(given), names)}")
