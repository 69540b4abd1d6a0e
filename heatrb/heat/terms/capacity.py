"""Heat capacity per unit volume. A narrow peak of it in T is a latent heat."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from heatrb.expressions.tree import (
    TIME,
    Node,
)
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import CellTerm
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry, Value
from heatrb.heat.support import Requirement


@dataclass(frozen=True, eq=False)
class Capacity(CellTerm):
    """The heat capacity of a region, which a steady problem ignores."""

    keys = (("capacity", Value),)
    rank = 3

    capacity: Node

    @classmethod
    def read(cls, entry: Entry) -> Self:
        return cls(entry.origin("capacity"), entry.value("capacity", {TIME}))

    def expressions(self) -> Iterable[Requirement]:
        yield self.value(self.capacity)

    @classmethod
    def check_claims(cls, domain: Domain) -> None:
        if domain.problem.time:
            domain.require_all_cells(cls, "capacity, which a problem in [time] needs")

    def on(self, domain: Domain) -> Iterable[Self]:
        return super().on(domain) if domain.problem.time else []

    def assemble(self, into: Builder) -> None:
        into.storage(self.capacity)
