"""A fixed temperature, on facets, on rims or on single points (pins)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from heatrb.common.errors import InputError, located
from heatrb.expressions.tree import (
    TEMPERATURE,
    Node,
)
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import FacetTerm
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry, Value
from heatrb.heat.places import facets_and_points_of, rims_of
from heatrb.heat.problem import HeatProblem
from heatrb.heat.support import Requirement, Support

_PINS = "pins"  # the layer of claims on points


@dataclass(frozen=True, eq=False)
class FixedTemperature(FacetTerm):
    """A Dirichlet condition. Only a later fixed temperature replaces a pin."""

    keys = (("temperature", Value),)
    rank = 1

    temperature: Node

    @classmethod
    def read(cls, entry: Entry) -> Self:
        keys = [name for name in type(entry.table).model_fields if name not in ("on", "side")]
        if len(given := list(filter(entry.has, keys))) > 1:
            raise InputError(
                f"{entry.key}: give exactly one of {', '.join(keys)}; it has {' and '.join(given)}."
            )
        return cls(entry.origin("temperature"), entry.value("temperature", {TEMPERATURE}))

    def expressions(self) -> Iterable[Requirement]:
        yield self.value(self.temperature)

    def claim(self, domain: Domain) -> None:
        mesh = domain.mesh
        with located(f"{self.origin.entry}.on"):
            facets, points = facets_and_points_of(mesh, self.origin.place, passes_axis=True)
        if self.origin.side:
            raise InputError(
                f"{self.origin.entry}.side: a shell has one temperature for both faces. Remove it."
            )
        domain.claim_faces(self.origin, facets, rims_of(mesh, self.origin.place)[0])
        domain.release(_PINS, mesh.facets.points(facets))
        domain.claim(_PINS, self.origin, points, len(mesh.points))

    def on(self, domain: Domain) -> Iterable[Self]:
        once, twice, rims = domain.faces_left_to(self.origin)
        supports = (
            Support("facets", np.union1d(once, twice), is_nodal=True),
            Support("rims", rims, is_nodal=True),
            Support("points", domain.left_to(_PINS, self.origin)),
        )
        return [replace(self, support=each) for each in supports if len(each.numbers)]

    def cautions(self, problem: HeatProblem, is_placed: bool) -> Iterable[str]:
        mesh = problem.mesh
        if is_placed and mesh.is_revolved:
            facets, _ = facets_and_points_of(mesh, self.origin.place, passes_axis=True)
            if mesh.on_axis(facets).any():
                yield (
                    f"{self.key} is fixed on the axis, which is no surface. The answer near it "
                    "then depends on the size of the cells. Leave the axis out of the place."
                )

    def assemble(self, into: Builder) -> None:
        into.fixed(self.temperature)


def passes_over_axis(problem: HeatProblem) -> bool:
    """Whether the place of a fixed temperature would hold the axis, if that were a surface."""
    fixed = (term for term in problem.terms if isinstance(term, FixedTemperature))
    return problem.axisymmetric and any(
        len(facets_and_points_of(problem.mesh, term.origin.place, passes_axis=True)[0])
        < len(facets_and_points_of(problem.mesh, term.origin.place)[0])
        for term in fixed
    )
