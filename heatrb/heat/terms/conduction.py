"""Conduction by Fourier's law, with a scalar, diagonal or full conductivity."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from heatrb.expressions.tree import (
    ZERO,
)
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import CellTerm
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry, Value
from heatrb.heat.problem import Tensor
from heatrb.heat.support import Requirement
from heatrb.heat.terms.source import Source


@dataclass(frozen=True, eq=False)
class Conduction(CellTerm):
    """The conductivity of a region. A new one makes a new material, so it resets the source."""

    keys = (("conductivity", Value),)
    rank = 1

    conductivity: Tensor

    @classmethod
    def read(cls, entry: Entry) -> Self:
        origin, key = entry.origin("conductivity"), f"{entry.key}.conductivity"
        return cls(origin, entry.reader.tensor(entry.given("conductivity"), key))

    def expressions(self) -> Iterable[Requirement]:
        entries = (each for row in self.conductivity for each in row if each != ZERO)
        return map(self.value, dict.fromkeys(entries))

    def claim(self, domain: Domain) -> None:
        super().claim(domain)
        domain.release(Source, domain.cells(self.origin))

    @classmethod
    def check_claims(cls, domain: Domain) -> None:
        domain.require_all_cells(cls, "conductivity")

    def assemble(self, into: Builder) -> None:
        into.diffusion(self.conductivity)
