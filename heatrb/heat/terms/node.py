"""A node: one temperature with no mesh, such as that of well-mixed air."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from heatrb.common.errors import InputError
from heatrb.expressions.tree import LUMP, TEMPERATURE, TIME, ZERO, Node, named, substituted
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import Contribution
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry, Value
from heatrb.heat.lumps import Lump
from heatrb.heat.problem import HeatProblem
from heatrb.heat.support import Requirement


@dataclass(frozen=True, eq=False)
class LumpedNode(Contribution):
    """A lumped capacity with a power, or a fixed temperature. In its values, T is its own."""

    table = "node"
    keys = (
        ("name", str),
        ("capacity", Value),
        ("power", Value),
        ("initial", Value),
        ("temperature", Value),
    )
    optional = frozenset({"capacity", "power", "initial", "temperature"})

    name: str
    capacity: Node | None = None
    power: Node | None = None
    initial: Node | None = None
    temperature: Node | None = None

    @classmethod
    def read(cls, entry: Entry) -> Self:
        name, nowhere = LUMP + entry.given("name"), entry.reader.position
        if entry.has("temperature"):
            if others := [key for key in ("capacity", "power", "initial") if entry.has(key)]:
                raise InputError(
                    f"{entry.key}: a node with a fixed temperature takes no {others[0]}. Keep one."
                )
            fixed = entry.value("temperature", {TEMPERATURE, *nowhere})
            return cls(entry.origin("temperature"), name, temperature=fixed)
        capacity = power = None
        if entry.has("capacity"):
            capacity = entry.value("capacity", {TIME, *nowhere}, own=name)
        if entry.has("power"):
            power = substituted(entry.value("power", nowhere), {name: named(TEMPERATURE)})
        capacity = None if capacity == ZERO else capacity
        return cls(entry.origin("power"), name, capacity, power, entry.initial(nowhere))

    def lump(self, problem: HeatProblem) -> Lump:
        return Lump(self.name, "node", self.capacity is None and self.temperature is None)

    def expressions(self) -> Iterable[Requirement]:
        if self.power:
            yield self.load(self.power)
        for name in ("capacity", "initial", "temperature"):
            if value := getattr(self, name):
                yield self.beside(value, name)

    def on(self, domain: Domain) -> Iterable[Self]:
        capacity = self.capacity if domain.problem.time else None
        return [replace(self, support=domain.lump(self.name), capacity=capacity)]

    def assemble(self, into: Builder) -> None:
        if self.power:
            into.inflow(self.power)
        if self.capacity:
            into.under("capacity").storage(self.capacity)
        if self.initial:
            into.under("initial").initial(self.initial)
        if self.temperature:
            into.fixed(self.temperature)
