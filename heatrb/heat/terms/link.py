"""A link: a conductance between two nodes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Self

from pydantic import Field

from heatrb.common.errors import InputError
from heatrb.expressions.tree import TEMPERATURE, Node, named, substituted
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import Contribution
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry, Partner, Value
from heatrb.heat.support import Requirement


@dataclass(frozen=True, eq=False)
class Link(Contribution):
    """Heat passes at the conductance times the difference. In here, T is that of the first node."""

    table = "link"
    keys = (
        ("between", Annotated[list[str], Field(min_length=2, max_length=2)]),
        ("conductance", Value),
    )

    first: str
    second: Partner
    conductance: Node

    @classmethod
    def read(cls, entry: Entry) -> Self:
        key = f"{entry.key}.between"
        first, second = (entry.reader.partner(name, key, "node") for name in entry.given("between"))
        if first.name == second.name:
            raise InputError(f"{key}: the two ends are one node. Name two.")
        stated = entry.value("conductance", {TEMPERATURE, *entry.reader.position})
        conductance = substituted(stated, {first.name: named(TEMPERATURE)})
        return cls(entry.origin("conductance"), first.name, second, conductance)

    def expressions(self) -> Iterable[Requirement]:
        yield self.value(self.conductance)
        yield from map(self.value, self.second.needed_by(self.conductance))

    def on(self, domain: Domain) -> Iterable[Self]:
        return [replace(self, support=domain.lump(self.first))]

    def assemble(self, into: Builder) -> None:
        into.transfer(self.conductance, self.second)
