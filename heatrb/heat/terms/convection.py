"""Convection to an ambient, by Newton's law of cooling."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from heatrb.common.schema import Schema
from heatrb.expressions.tree import Node
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import FacetTerm
from heatrb.heat.entry import Entry, Value
from heatrb.heat.support import Requirement


class ConvectionTable(Schema):
    h: Value
    ambient: Value


@dataclass(frozen=True, eq=False)
class Convection(FacetTerm):
    """A Robin condition: heat leaves at the rate h (T - ambient)."""

    keys = (("convection", ConvectionTable),)
    rank = 3

    h: Node
    ambient: Node

    @classmethod
    def read(cls, entry: Entry) -> Self:
        origin, ambient = entry.origin("convection"), entry.value("convection.ambient")
        return cls(origin, entry.value("convection.h"), ambient)

    def expressions(self) -> Iterable[Requirement]:
        yield self.load(self.ambient)
        yield self.value(self.h, "h")

    def assemble(self, into: Builder) -> None:
        into.exchange(self.h, self.ambient)
