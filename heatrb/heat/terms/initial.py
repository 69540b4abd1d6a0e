"""The initial state of a problem in time: that of the whole, and that of a region."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from heatrb.common.errors import InputError
from heatrb.expressions.tree import Node
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import CellTerm, Contribution
from heatrb.heat.entry import Entry, Value
from heatrb.heat.support import Requirement


@dataclass(frozen=True, eq=False)
class InitialState(Contribution):
    """The temperature at the time 0. Without any, a run starts from a steady or periodic state."""

    table = "time"
    keys = (("initial", Value),)
    optional = frozenset({"initial"})

    temperature: Node

    @classmethod
    def read(cls, entry: Entry) -> Self | None:
        if entry.reader.start is not None:
            return None
        if (temperature := entry.initial()) is None:
            raise InputError("time.initial: expected a number or an expression in quotes.")
        return cls(entry.origin("initial"), temperature)

    def expressions(self) -> Iterable[Requirement]:
        yield self.value(self.temperature)

    def assemble(self, into: Builder) -> None:
        into.initial(self.temperature)


@dataclass(frozen=True, eq=False)
class RegionalInitialState(CellTerm):
    """A region's own temperature at the time 0, which a steady problem ignores."""

    keys = (("initial", Value),)
    rank = 5

    temperature: Node

    @classmethod
    def read(cls, entry: Entry) -> Self | None:
        temperature = entry.initial()
        return temperature and cls(entry.origin("initial"), temperature)

    def expressions(self) -> Iterable[Requirement]:
        yield self.value(self.temperature)

    def assemble(self, into: Builder) -> None:
        into.initial(self.temperature)
