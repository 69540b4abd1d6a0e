"""Conduction by Fourier's law, with a scalar, diagonal or full conductivity."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

from heatrb.common.errors import InputError
from heatrb.expressions.tree import ZERO, apply, number, times
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import CellTerm, Contribution
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry, Value, dot
from heatrb.heat.problem import Tensor
from heatrb.heat.support import Requirement
from heatrb.heat.terms.source import Source

_ASKEW = 0.02  # the largest cosine between two axes, which allows for rounded directions


def squareness(term: Contribution, axes: Tensor) -> Iterator[Requirement]:
    """The conditions that a material's axes have lengths, and are at right angles."""
    for first, second in itertools.combinations(axes, 2):
        most = times(number(_ASKEW**2), times(dot(first, first), dot(second, second)))
        is_square = apply("<", apply("^", dot(first, second), number(2)), most)
        complaint = "has directions that are zero or not at right angles"
        yield term.beside(is_square, "axes")._replace(complaint=complaint)


@dataclass(frozen=True, eq=False)
class Conduction(CellTerm):
    """The conductivity of a region. A new one makes a new material, so it resets the source."""

    keys = (("conductivity", Value), ("axes", Value))
    rank = 1

    conductivity: Tensor
    axes: Tensor = ()  # as stated; the conductivity is turned onto them already

    @classmethod
    def read(cls, entry: Entry) -> Self:
        if not entry.has("conductivity"):
            raise InputError(
                f"{entry.key}.axes: they go with a conductivity. Add it to this entry."
            )
        return cls(entry.origin("conductivity"), entry.conductivity(), entry.axes())

    def expressions(self) -> Iterable[Requirement]:
        entries = (each for row in self.conductivity for each in row if each != ZERO)
        yield from map(self.value, dict.fromkeys(entries))
        yield from squareness(self, self.axes)

    def claim(self, domain: Domain) -> None:
        super().claim(domain)
        domain.release(Source, domain.cells(self.origin))

    @classmethod
    def check_claims(cls, domain: Domain) -> None:
        domain.require_all_cells(cls, "conductivity")

    def assemble(self, into: Builder) -> None:
        into.diffusion(self.conductivity)
