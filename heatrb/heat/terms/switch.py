"""A switch with hysteresis, such as a thermostat. `solvers/evolving/switching.py` flips it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from heatrb.common.errors import InputError
from heatrb.expressions.tree import LUMP, TEMPERATURE, Node, apply
from heatrb.heat.blocks import Constraint
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import Contribution
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry, Value
from heatrb.heat.lumps import Lump
from heatrb.heat.problem import HeatProblem
from heatrb.heat.support import Requirement

_PAIRS = (("on_below", "off_above"), ("off_below", "on_above"))  # the lower level first


@dataclass(frozen=True, eq=False)
class Switch(Contribution):
    """A name that is 1 or 0. It flips where its sensor leaves the band between two levels."""

    table = "switches"
    is_named = True
    keys = (("sensor", Value), *((name, Value) for pair in _PAIRS for name in pair))
    optional = frozenset(name for pair in _PAIRS for name in pair)

    name: str
    sensor: Node
    levels: tuple[str, str]  # their keys
    low: Node
    high: Node

    @classmethod
    def read(cls, entry: Entry) -> Self:
        given = {name for name in cls.optional if entry.has(name)}
        if not (pair := next((each for each in _PAIRS if {*each} == given), None)):
            raise InputError(
                f"{entry.key}: give on_below with off_above, or on_above with off_below."
            )
        without = {TEMPERATURE, *entry.reader.position}
        low, high = (entry.value(name, {LUMP, *without}) for name in pair)
        name = LUMP + entry.key.partition(".")[2]
        return cls(entry.origin("sensor"), name, entry.value("sensor", without), pair, low, high)

    def lump(self, problem: HeatProblem) -> Lump:
        below, above = apply("-", self.low, self.sensor), apply("-", self.sensor, self.high)
        margins = (below, above) if self.levels[0] == "on_below" else (above, below)
        return Lump(self.name, "switch", is_algebraic=True, margins=margins)

    def expressions(self) -> Iterable[Requirement]:
        low, high = self.levels
        yield self.beside(self.low, low)
        yield self.beside(self.high, high)
        complaint = f"is not above {low}, so the switch would chatter without end"
        yield self.beside(apply("-", self.high, self.low), high)._replace(complaint=complaint)

    def on(self, domain: Domain) -> Iterable[Self]:
        return [replace(self, support=domain.lump(self.name))]

    def assemble(self, into: Builder) -> None:
        into.add(Constraint(self.key, self.support))
