"""A stream: a fluid that warms as it flows along a path. `heat/transfers.py` has its equations."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError, located
from heatrb.common.schema import Number
from heatrb.expressions.tree import LUMP, TEMPERATURE, TIME, ZERO, Node
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import Contribution
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry, Value
from heatrb.heat.lumps import Lump
from heatrb.heat.places import surfaces_of
from heatrb.heat.problem import HeatProblem
from heatrb.heat.support import Requirement
from heatrb.heat.terms.convection import Convection
from heatrb.heat.transfers import Advection, FluidStorage
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.polylines import along_polyline

_FEWEST, _MOST = 4, 64  # segments for linear elements; quadratic ones get twice as many
_FOR_A_FRONT = 4  # times as many, if the fluid stores heat and so carries fronts along
_LEAST_WETTED = 0.05  # of the path; with less, it is across the flow or in another unit
_OVERHANG, _MOST_OUTSIDE = (
    0.05,
    0.25,
)  # of the path's length, and of the area that lies that far out


@dataclass(frozen=True, eq=False)
class Stream(Contribution):
    """A fluid whose name reads as its outlet temperature. Convection `to` it wets facets."""

    table = "stream"
    keys = (
        ("name", str),
        ("path", Annotated[list[list[Number]], Field(min_length=2, max_length=1000)]),
        ("inlet", Value),
        ("capacity_rate", Value),
        ("capacity", Value),
        ("initial", Value),
    )
    optional = frozenset({"capacity", "initial"})

    name: str
    path: Floats
    inlet: Node
    rate: Node
    capacity: Node | None
    initial: Node | None
    # On a mesh: the wetted stretch of the path, and how finely that is cut.
    span: tuple[float, float] = (0.0, 0.0)
    segments: int = 0
    per_facet: float = 0.0  # segments for each facet along the path, which refinement keeps

    @classmethod
    def read(cls, entry: Entry) -> Self:
        path, axes = entry.given("path"), len(entry.reader.axes)
        if any(len(point) != axes for point in path):
            raise InputError(f"{entry.key}.path: give {axes} coordinates for each point.")
        points = np.array(path, dtype=float)
        if not np.linalg.norm(np.diff(points, axis=0), axis=1).all():
            raise InputError(f"{entry.key}.path: two points in a row are the same. Remove one.")
        without = {TEMPERATURE, *entry.reader.position}
        inlet, rate = (entry.value(key, without) for key in ("inlet", "capacity_rate"))
        capacity = entry.value("capacity", {TIME, *without}) if entry.has("capacity") else ZERO
        parts = inlet, rate, None if capacity == ZERO else capacity, entry.initial(without)
        return cls(entry.origin("inlet"), LUMP + entry.given("name"), points, *parts)

    def lump(self, problem: HeatProblem) -> Lump:
        size = 2 * self.segments * problem.order
        return Lump(self.name, "stream", self.capacity is None, size, self.path, self.span)

    def expressions(self) -> Iterable[Requirement]:
        yield self.load(self.inlet)
        yield (rate := self.beside(self.rate, "capacity_rate"))
        yield rate._replace(complaint="is not positive")
        for name in ("capacity", "initial"):
            if value := getattr(self, name):
                yield self.beside(value, name)

    @classmethod
    def fit_mesh(
        cls, mesh: Mesh, terms: Sequence[Contribution]
    ) -> tuple[Mesh, Sequence[Contribution]]:
        return mesh, [t._fitted(mesh, terms) if isinstance(t, cls) else t for t in terms]

    def on(self, domain: Domain) -> Iterable[Self]:
        capacity = self.capacity if domain.problem.time else None
        return [replace(self, support=domain.lump(self.name), capacity=capacity)]

    def assemble(self, into: Builder) -> None:
        unknowns = self.support.numbers
        Builder(self.key, replace(self.support, numbers=unknowns[:1]), into.blocks).exchange(
            self.rate, self.inlet
        )
        into.add(Advection(self.key, self.support, self.rate))
        if self.capacity:
            into.add(FluidStorage(f"{self.origin.entry}.capacity", self.support, self.capacity))
        if self.initial:
            into.under("initial").initial(self.initial)

    def _fitted(self, mesh: Mesh, terms: Sequence[Contribution]) -> Self:
        """The stream with its segments on this mesh, or an InputError if it misses its facets."""
        facets = self._wetted(mesh, terms)
        corners = mesh.points[facets].reshape(-1, mesh.dimension)
        along, apart = (each.reshape(facets.shape) for each in along_polyline(self.path, corners))
        length = np.linalg.norm(np.diff(self.path, axis=0), axis=1).sum()
        is_outside = np.abs(along.mean(axis=1) / length - 0.5) > 0.5 + _OVERHANG
        along, areas = along.clip(0, length), mesh.measures(facets)
        if (
            np.ptp(along) < _LEAST_WETTED * length
            or areas[is_outside].sum() > _MOST_OUTSIDE * areas.sum()
            or apart.min() > np.linalg.norm(np.ptp(corners, axis=0))
        ):
            box = zip(corners.min(axis=0), corners.max(axis=0), strict=True)
            raise InputError(
                f"{self.origin.entry}.path: it misses the facets that the stream wets, which lie "
                f"within {' x '.join(f'[{low:g}, {high:g}]' for low, high in box)}. Lead it along "
                "them from the inlet to the outlet, in the mesh's units after any scale."
            )
        layers = np.ptp(along) / max(np.ptp(along, axis=1).mean(), 1e-6 * length)
        # The segments converge faster than the mesh, so the first mesh needs few for its facets.
        first = max(math.sqrt(layers), _FEWEST) * (_FOR_A_FRONT if self.capacity else 1)
        per_facet = self.per_facet or min(first, _MOST / 2) / layers
        # An even number, with which even the slowest stream cannot pass the wall's temperature.
        segments = int(np.clip(2 * round(per_facet * layers / 2 + 0.01), _FEWEST, _MOST))
        # The last bits differ between processors, and would change the model's identity.
        start, end = (float(f"{each / length:.9f}") * length for each in (along.min(), along.max()))
        return replace(self, span=(start, end), segments=segments, per_facet=per_facet)

    def _wetted(self, mesh: Mesh, terms: Sequence[Contribution]) -> Ints:
        """The corners of the facets that have a convection to the stream."""
        found: list[Ints] = [np.zeros(0, dtype=np.int64)]
        for term in terms:
            if isinstance(term, Convection) and term.to and term.to.name == self.name:
                with located(f"{term.origin.entry}.on"):
                    found.append(surfaces_of(mesh, term.origin.place)[0])
        if not len(facets := np.unique(np.concatenate(found))):
            name = self.name.removeprefix(LUMP)
            raise InputError(
                f"{self.origin.entry}: the stream wets no facets. Give them in a [[boundary]] with "
                f'convection = {{ h = ..., to = "{name}" }}.'
            )
        return mesh.facets.points(facets)
