"""Grey radiation to an ambient or a node, by the Stefan-Boltzmann law."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from heatrb.common.errors import InputError
from heatrb.common.schema import Schema
from heatrb.expressions.tree import (
    ONE,
    TEMPERATURE,
    ZERO,
    Node,
    apply,
    named,
    number,
    plus,
    times,
)
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import Contribution, FacetTerm
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry, Partner, Value
from heatrb.heat.radiosity import STEFAN_BOLTZMANN
from heatrb.heat.support import Requirement
from heatrb.heat.terms.convection import with_one_sink

KELVIN_AT_ZERO = {"C": 273.15, "K": 0.0}


def _unit_letter(given: Any) -> Any:
    return given.strip().removeprefix("°").upper() if isinstance(given, str) else given


Unit = Annotated[Literal["C", "K"], BeforeValidator(_unit_letter)]


class RadiationTable(Schema):
    emissivity: Value
    ambient: Value = None
    to: str | None = None
    unit: Unit

    @model_validator(mode="before")
    @classmethod
    def _has_a_unit(cls, given: Any) -> Any:
        if isinstance(given, dict) and "unit" not in given:
            raise ValueError('unit is missing. Add unit = "C" or "K", that of all the temperatures')
        return given

    @model_validator(mode="after")
    def _has_one_sink(self) -> Self:
        return with_one_sink(self)


@dataclass(frozen=True, eq=False)
class Radiation(FacetTerm):
    """Heat leaves at the rate e s (T^4 - A^4) in kelvin, for the emissivity e and the ambient A."""

    keys = (("radiation", RadiationTable),)
    rank = 4

    emissivity: Node
    ambient: Node
    unit: str
    to: Partner | None = None  # the node that is the ambient, and takes the heat

    @classmethod
    def read(cls, entry: Entry) -> Self:
        origin, emissivity = entry.origin("radiation"), entry.value("radiation.emissivity")
        if entry.given("radiation.to") is None:
            return cls(
                origin, emissivity, entry.value("radiation.ambient"), entry.given("radiation.unit")
            )
        to = entry.partner("radiation.to", "node")
        assert to.temperature is not None
        return cls(origin, emissivity, to.temperature, entry.given("radiation.unit"), to)

    @property
    def h(self) -> Node:
        """The radiative coefficient e s (T^2 + A^2) (T + A), which makes the rate h (T - A)."""
        own, other = self._kelvin(named(TEMPERATURE)), self._kelvin(self.ambient)
        squares = apply("+", *(apply("^", each, number(2)) for each in (own, other)))
        factor = times(number(STEFAN_BOLTZMANN), self.emissivity)
        return times(factor, times(squares, plus(own, other)))

    def expressions(self) -> Iterable[Requirement]:
        yield self.value(self.ambient)
        yield self.value(self.h, "h")
        yield from radiative_limits(self, self.unit, ("emissivity", self.emissivity), self.ambient)

    @classmethod
    def check_claims(cls, domain: Domain) -> None:
        if len({term.unit for term in domain.problem.terms if isinstance(term, cls)}) > 1:
            raise InputError(
                'boundary: radiation has unit = "C" in one entry and "K" in another. Use one.'
            )

    def assemble(self, into: Builder) -> None:
        if self.to:
            into.transfer(self.h, self.to)
        else:
            into.exchange(self.h, self.ambient)

    def _kelvin(self, temperature: Node) -> Node:
        return plus(temperature, number(KELVIN_AT_ZERO[self.unit]))


def radiative_limits(
    term: Contribution, unit: str, emissivity: tuple[str, Node], ambient: Node | None
) -> Iterable[Requirement]:
    """The conditions on a named emissivity, on any ambient, and on the temperature itself."""
    name, value = emissivity
    bounds = apply("<=", ZERO, value), apply("<=", value, ONE)
    yield term.condition(apply("min", *bounds), "is not between 0 and 1", name)
    too_cold, zero = f'is below absolute zero (with unit = "{unit}")', number(KELVIN_AT_ZERO[unit])
    if ambient:
        yield term.condition(apply("<=", ZERO, plus(ambient, zero)), too_cold, "ambient")
    is_possible = apply("<=", ZERO, plus(named(TEMPERATURE), zero))
    yield Requirement(f"{term.key}: the temperature", is_possible, term.support, too_cold)
