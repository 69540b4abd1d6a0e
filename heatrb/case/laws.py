"""The entries of a [random] table, as `scipy.stats` laws and Gaussian fields."""

import math
import re
from typing import Annotated, Any, Self

from pydantic import Field, model_validator
from scipy import stats

from heatrb.common.errors import InputError, located, suggest
from heatrb.common.schema import Count, Number, Positive, Schema, checked
from heatrb.expressions.fields import KERNELS, MAX_TERMS
from heatrb.model.inputs import Law


class _Law(Schema):
    def frozen(self) -> Law:
        raise NotImplementedError


class _Bounded(_Law):
    low: Number
    high: Number

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.low < self.high:
            raise ValueError(f"the range [{self.low:g}, {self.high:g}] is empty. Give low < high")
        return self


class _Uniform(_Bounded):
    def frozen(self) -> Law:
        return stats.uniform(self.low, self.high - self.low)


class _Normal(_Law):
    mean: Number
    std: Positive

    def frozen(self) -> Law:
        return stats.norm(self.mean, self.std)


class _TruncatedNormal(_Bounded):
    """`mean` and `std` are those of the normal law before it is cut."""

    mean: Number
    std: Positive
    low: Number = -math.inf
    high: Number = math.inf

    def frozen(self) -> Law:
        low, high = ((end - self.mean) / self.std for end in (self.low, self.high))
        return stats.truncnorm(low, high, self.mean, self.std)


class _Lognormal(_Law):
    """By the variable's own `mean` and `std`, or by those of its logarithm."""

    mean: Positive | None = None
    std: Positive | None = None
    log_mean: Annotated[Number, Field(ge=-700, le=700)] | None = None
    log_std: Positive | None = None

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

    def frozen(self) -> Law:
        if not self.low <= self.mode <= self.high:
            raise InputError("mode must lie between low and high.")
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


class FieldTable(Schema):
    field: str
    length: Positive
    terms: Annotated[Count, Field(le=MAX_TERMS)]


_LAWS: dict[str, type[_Law]] = {
    "uniform": _Uniform,
    "normal": _Normal,
    "truncated_normal": _TruncatedNormal,
    "lognormal": _Lognormal,
    "triangular": _Triangular,
    "beta": _Beta,
    "gamma": _Gamma,
    "weibull": _Weibull,
}


def read_input(entry: dict[str, Any], key: str) -> Law | FieldTable:
    if "field" in entry:
        kernel = _known(entry["field"], list(KERNELS), f"{key}.field")
        return checked(FieldTable, entry | {"field": kernel}, key)
    if "law" not in entry:
        raise InputError(f'{key}: name a law, as in law = "normal", or a field.')
    schema = _LAWS[_known(entry["law"], list(_LAWS), f"{key}.law")]
    law = checked(schema, {name: value for name, value in entry.items() if name != "law"}, key)
    with located(key):
        return law.frozen()


def _known(given: object, names: list[str], key: str) -> str:
    """The name that matches but for case, spaces and punctuation."""
    plain = re.sub(r"[\W_]", "", str(given).lower().replace("é", "e"))
    for name in names:
        if plain == name.replace("_", ""):
            return name
    raise InputError(f"{key}: unknown name {given!r:.60}. {suggest(str(given), names)}")
