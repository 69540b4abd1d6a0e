"""A shell: a thin wall that conducts along itself, as a skin on a solid or on free sheets."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError, located
from heatrb.expressions.tree import TEMPERATURE, TIME, ZERO, Node, apply, number
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import FacetTerm
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry, Places, Value
from heatrb.heat.places import facets_of
from heatrb.heat.problem import Tensor
from heatrb.heat.support import Requirement
from heatrb.heat.surface_diffusion import SurfaceDiffusion
from heatrb.heat.terms.conduction import squareness
from heatrb.mesh.geometry import format_point


@dataclass(frozen=True, eq=False)
class Shell(FacetTerm):
    """A wall with one temperature through its thickness. A later shell replaces an earlier one."""

    table = "shell"
    keys = (
        ("on", Places),
        ("thickness", Value),
        ("conductivity", Value),
        ("axes", Value),
        ("capacity", Value),
        ("source", Value),
        ("power", Value),
        ("initial", Value),
    )
    optional = frozenset(name for name, _ in keys if name != "conductivity")

    thickness: Node | None  # None takes that of the mesh file
    conductivity: Tensor
    capacity: Node | None
    heat: Node | None
    heat_key: str  # "source" per unit volume, or "power" in all
    initial: Node | None
    axes: Tensor

    @classmethod
    def read(cls, entry: Entry) -> Self:
        def value(name: str, *without: str) -> Node | None:
            return entry.value(name, {*without}) if entry.has(name) else None

        if entry.has("source") and entry.has("power"):
            raise InputError(
                f"{entry.key}: give a source per unit volume, or a power in all, but not both."
            )
        heat = value("source") or value("power", *entry.reader.position)
        return cls(
            entry.origin("conductivity"),
            value("thickness", TIME, TEMPERATURE),
            entry.conductivity(),
            value("capacity", TIME),
            heat,
            "power" if entry.has("power") else "source",
            entry.initial(),
            entry.axes(),
        )

    def expressions(self) -> Iterable[Requirement]:
        entries = (each for row in self.conductivity for each in row if each != ZERO)
        yield from map(self.value, dict.fromkeys(entries))
        yield from squareness(self, self.axes)
        if self.thickness:
            yield (thickness := self.beside(self.thickness, "thickness"))
            yield thickness._replace(complaint="is not positive")
        if self.heat:
            yield self.beside(self.heat, self.heat_key)._replace(is_load=True)
        for name in ("capacity", "initial"):
            if value := getattr(self, name):
                yield self.beside(value, name)

    def claim(self, domain: Domain) -> None:
        mesh, entry = domain.mesh, self.origin.entry
        if domain.problem.time and self.capacity is None:
            raise InputError(f"{entry}.capacity: a problem in [time] needs this. Add it.")
        with located(f"{entry}.on"):
            is_all = list(self.origin.place) == ["all"] and len(mesh.sheets)
            facets = mesh.facets.sheets if is_all else facets_of(mesh, self.origin.place)
        domain.claim(
            self.table, self.origin, facets := facets[~mesh.on_axis(facets)], len(mesh.facets)
        )
        if self.thickness:
            domain.extent.set_wall(self.thickness, facets)
            return
        left = facets
        for name, thickness in mesh.thicknesses.items():
            own = np.intersect1d(facets, mesh.facets.numbers(mesh.boundaries[name]))
            domain.extent.set_wall(number(thickness), own)
            left = np.setdiff1d(left, own)
        if len(left):
            raise InputError(
                f"{entry}.thickness: this is missing, and the mesh file gives none for "
                f"{_described(domain, left)}. Add it."
            )

    @classmethod
    def check_claims(cls, domain: Domain) -> None:
        mesh = domain.mesh
        if len(mesh.sheets) and len(
            bare := np.setdiff1d(mesh.facets.sheets, domain.claimed(cls.table))
        ):
            raise InputError(
                f"shell: no [[shell]] covers {_described(domain, bare)}. They belong to no cell. "
                "Add one for them, or remove them from the mesh."
            )

    def on(self, domain: Domain) -> Iterable[Self]:
        supports = domain.extent.supports("shell", domain.left_to(self.table, self.origin))
        heat, capacity = self.heat, self.capacity if domain.problem.time else None
        if heat and supports and self.heat_key == "power":
            with located(f"{self.origin.entry}.power"):
                heat = apply("/", heat, domain.extent.measure(supports))
        return [replace(self, support=each, heat=heat, capacity=capacity) for each in supports]

    def assemble(self, into: Builder) -> None:
        into.add(SurfaceDiffusion(self.key, self.support, self.conductivity))
        if self.heat:
            into.under(self.heat_key).inflow(self.heat)
        if self.capacity:
            into.under("capacity").storage(self.capacity)
        if self.initial:
            into.under("initial").initial(self.initial)


def _described(domain: Domain, facets: Ints) -> str:
    mesh = domain.mesh
    groups = [
        name
        for name, rows in mesh.boundaries.items()
        if len(rows) and np.isin(mesh.facets.numbers(rows), facets).any()
    ]
    at = format_point(mesh.centres(mesh.facets.points(facets[:1]))[0])
    return f"{len(facets):,} facets{' in ' * bool(groups)}{', '.join(groups[:10])}; one is at {at}"
