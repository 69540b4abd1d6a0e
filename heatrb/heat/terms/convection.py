"""Convection to an ambient, a node or a stream, by Newton's law of cooling."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, TypeVar

from pydantic import model_validator

from heatrb.common.schema import Schema
from heatrb.expressions.tree import Node
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import FacetTerm
from heatrb.heat.entry import Entry, Partner, Value
from heatrb.heat.support import Requirement

_Table = TypeVar("_Table", bound=Schema)


class ConvectionTable(Schema):
    h: Value
    ambient: Value = None
    to: str | None = None

    @model_validator(mode="after")
    def _has_one_sink(self) -> Self:
        return with_one_sink(self)


def with_one_sink(table: _Table) -> _Table:
    """The table, if it has an ambient or the name of what takes the heat, and not both."""
    if len(given := table.model_fields_set & {"ambient", "to"}) != 1:
        raise ValueError(
            "give ambient or to, but not both"
            if given
            else "ambient is missing. Add it, or name a node with to"
        )
    return table


@dataclass(frozen=True, eq=False)
class Convection(FacetTerm):
    """A Robin condition: heat leaves at the rate h (T - ambient)."""

    keys = (("convection", ConvectionTable),)
    rank = 3

    h: Node
    ambient: Node | None
    to: Partner | None = None  # in place of the ambient

    @classmethod
    def read(cls, entry: Entry) -> Self:
        origin, to, ambient = entry.origin("convection"), None, None
        if entry.given("convection.to") is None:
            ambient = entry.value("convection.ambient")
        else:
            to = entry.partner("convection.to", "node", "stream")
        return cls(origin, entry.value("convection.h"), ambient, to)

    def expressions(self) -> Iterable[Requirement]:
        if self.ambient:
            yield self.load(self.ambient)
        yield self.value(self.h, "h")
        yield from map(self.value, self.to.needed_by(self.h) if self.to else ())

    def assemble(self, into: Builder) -> None:
        if self.to:
            into.transfer(self.h, self.to)
        elif self.ambient:
            into.exchange(self.h, self.ambient)
