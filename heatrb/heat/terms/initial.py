"""The initial state of a problem in time."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from heatrb.expressions.tree import (
    TEMPERATURE,
    TIME,
    Node,
    substituted,
)
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import Contribution
from heatrb.heat.entry import Entry, Value
from heatrb.heat.support import Requirement


@dataclass(frozen=True, eq=False)
class InitialState(Contribution):
    """The temperature at the time 0. Without this term, a run starts from the steady state."""

    table = "time"
    keys = (("initial", Value),)

    temperature: Node

    @classmethod
    def read(cls, entry: Entry) -> Self | None:
        if isinstance(given := entry.given("initial"), str) and given.strip().lower() == "steady":
            return None
        temperature = entry.value("initial", {TEMPERATURE})
        return cls(entry.origin("initial"), substituted(temperature, {TIME: 0.0}))

    def expressions(self) -> Iterable[Requirement]:
        yield self.value(self.temperature)

    def assemble(self, into: Builder) -> None:
        into.initial(self.temperature)
