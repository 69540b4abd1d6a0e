"""The thickness of a plane problem."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from heatrb.common.errors import InputError
from heatrb.expressions.tree import (
    TEMPERATURE,
    TIME,
    Node,
)
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import CellTerm
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry, Value
from heatrb.heat.support import Requirement


@dataclass(frozen=True, eq=False)
class Thickness(CellTerm):
    """The depth of a region's cells, and of their facets."""

    keys = (("thickness", Value),)
    rank = 4

    thickness: Node

    @classmethod
    def read(cls, entry: Entry) -> Self:
        return cls(entry.origin("thickness"), entry.value("thickness", {TIME, TEMPERATURE}))

    def expressions(self) -> Iterable[Requirement]:
        yield self.value(self.thickness)
        yield self.condition(self.thickness, "is not positive")

    def claim(self, domain: Domain) -> None:
        if domain.problem.axisymmetric or domain.mesh.dimension == 3:
            raise InputError(f"{self.key}: only a plane problem has one. Remove it.")
        super().claim(domain)
        domain.extent.set_thickness(self.thickness, domain.cells(self.origin))

    def assemble(self, into: Builder) -> None:
        """Add no block, since the thickness is a factor of all others."""
