"""Heat that is given per unit of a place's size, or as a power in all."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from heatrb.common.errors import InputError, located
from heatrb.expressions.tree import Node, apply
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import Contribution
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry
from heatrb.heat.support import Requirement


@dataclass(frozen=True, eq=False)
class HeatInput(Contribution):
    """Mixin for a source or a flux. Placing divides a power by the size that is left to it."""

    density: ClassVar[str]  # the key for the heat per unit of size
    size: ClassVar[str]  # the word for that size

    heat: Node

    @property
    def is_power(self) -> bool:
        return self.origin.name == "power"

    @classmethod
    def read(cls, entry: Entry) -> Self:
        if not entry.has("power"):
            return cls(entry.origin(cls.density), entry.value(cls.density))
        if entry.has(cls.density):
            raise InputError(
                f"{entry.key}: give a {cls.density} per unit {cls.size}, or a power in all, but "
                "not both."
            )
        return cls(entry.origin("power"), entry.value("power", entry.reader.position))

    def expressions(self) -> Iterable[Requirement]:
        yield self.load(self.heat)

    def on(self, domain: Domain) -> Iterable[Self]:
        pieces = list(super().on(domain))
        if not (pieces and self.is_power):
            return pieces
        with located(self.key):
            size = domain.extent.measure([piece.support for piece in pieces])
        return [replace(piece, heat=apply("/", self.heat, size)) for piece in pieces]

    def assemble(self, into: Builder) -> None:
        into.inflow(self.heat)
