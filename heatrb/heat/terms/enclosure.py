"""An enclosure: grey, diffuse surfaces that radiate to each other.

`heat/cavity.py` has its view factors, and `heat/radiosity.py` its equations.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError, located
from heatrb.common.schema import AnyCase, Schema
from heatrb.expressions.tree import AXES, TEMPERATURE, Node, named, names
from heatrb.heat.builder import Builder
from heatrb.heat.cavity import Resolution
from heatrb.heat.contribution import Contribution
from heatrb.heat.domain import Domain
from heatrb.heat.entry import Entry, Origin, Places, Value
from heatrb.heat.places import faces_of, facets_of
from heatrb.heat.radiosity import Radiating, Surroundings
from heatrb.heat.support import Requirement
from heatrb.heat.terms.radiation import KELVIN_AT_ZERO, Radiation, Unit, radiative_limits
from heatrb.mesh.geometry import format_point
from heatrb.mesh.mesh import Mesh

_MOST_SURFACES = 200
_FEWEST_PATCHES = {2: 48, 3: 256}  # by dimension
_PATCHES_PER_ROOT = 8  # of the facets' number, so that the pairs of patches grow like the facets
_MOST_PATCHES = 2**16
_RAYS, _MOST_RAYS = {2: 2**19, 3: 2**21}, 2**24  # in all, on the case's own mesh; and on any
_LEAST_STEP = 0.25  # halvings of the patches' width, whenever the mesh is refined anywhere


class SurfaceTable(Schema):
    on: Places
    emissivity: Value
    side: Annotated[Literal["front", "back"], AnyCase] | None = None


class Surface(NamedTuple):
    number: int  # from 0
    origin: Origin
    emissivity: Node


@dataclass(frozen=True, eq=False)
class Enclosure(Contribution):
    """Surfaces that exchange radiation, and the ambient that they see through any opening."""

    table = "enclosure"
    keys = (
        ("surfaces", Annotated[list[SurfaceTable], Field(min_length=1, max_length=_MOST_SURFACES)]),
        ("unit", Unit),
        ("ambient", Value),
    )
    optional = frozenset({"ambient"})
    acts_at_a_distance = True

    surfaces: Sequence[Surface]  # a placed piece has one
    unit: str
    ambient: Node | None
    patches: int = 0  # on the first mesh
    halvings: float = 0.0  # of their width since then
    sizes: tuple[int, int] = (0, 0)  # of the last mesh: the surfaces' faces, and all its points
    seed: int = 0  # of the rays
    placed: tuple[Ints, Ints, Resolution] | None = field(default=None, kw_only=True)

    @property
    def key(self) -> str:
        return self.origin.entry

    @classmethod
    def read(cls, entry: Entry) -> Self:
        surfaces = []
        for k, table in enumerate(entry.given("surfaces")):
            own = Entry(f"{entry.key}.surfaces[{k + 1}]", table, entry.reader)
            surfaces.append(Surface(k, own.origin("on"), own.value("emissivity")))
        without = {TEMPERATURE, *entry.reader.position}
        ambient = entry.value("ambient", without) if entry.has("ambient") else None
        return cls(entry.origin("surfaces"), surfaces, entry.given("unit"), ambient)

    def expressions(self) -> Iterable[Requirement]:
        yield self.value(named(TEMPERATURE))
        if self.ambient:
            yield self.value(self.ambient, "ambient")
        for number, _, emissivity in self.surfaces:
            name = f"surfaces[{number + 1}].emissivity"
            yield self.value(emissivity, name)
            yield from radiative_limits(self, self.unit, (name, emissivity), self.ambient)

    @classmethod
    def fit_mesh(
        cls, mesh: Mesh, terms: Sequence[Contribution]
    ) -> tuple[Mesh, Sequence[Contribution]]:
        return mesh, [t._fitted(mesh) if isinstance(t, cls) else t for t in terms]

    def resampled(self) -> Self:
        return replace(self, seed=self.seed + 1)

    @classmethod
    def check_claims(cls, domain: Domain) -> None:
        problem, mesh = domain.problem, domain.mesh
        if not (enclosures := [term for term in problem.terms if isinstance(term, cls)]):
            return
        if problem.map:
            raise InputError(
                f"{enclosures[0].key}: its view factors are those of one shape, and mesh.map "
                "changes the shape. Remove the map, and give each shape a mesh of its own."
            )
        radiating = [term for term in problem.terms if isinstance(term, Radiation)]
        with_units: list[Enclosure | Radiation] = [*enclosures, *radiating]
        if others := [k for k in with_units if k.unit != enclosures[0].unit]:
            raise InputError(
                f'{others[0].key}.unit: this is "{others[0].unit}", but {enclosures[0].key} has '
                f'"{enclosures[0].unit}". Use one.'
            )
        owners = np.full((2, len(mesh.facets)), -1)
        keys = [term.key for term in radiating]
        for k, term in enumerate(radiating):
            for side, facets in enumerate(domain.faces_of(term.origin)):
                owners[side, facets] = k
        for origin in (surface.origin for term in enclosures for surface in term.surfaces):
            for side, facets in enumerate(_faces(mesh, origin)):
                if len(taken := facets[owners[side, facets] >= 0]):
                    first = owners[side, taken[0]]
                    remedy = "Remove that radiation there, and give the enclosure the ambient"
                    raise InputError(
                        f"{origin.entry}: its face at {_centre(mesh, taken)} also radiates under "
                        f"{keys[first]}, and would lose its heat twice. "
                        f"{remedy if first < len(radiating) else 'List each face once'}."
                    )
                owners[side, facets] = len(keys)
            keys.append(origin.entry)

    def on(self, domain: Domain) -> Iterable[Self]:
        pieces, problem = [], domain.problem
        resolution = self._resolution(domain.mesh.dimension, problem.order)
        for surface in self.surfaces:
            fronts, backs = _faces(domain.mesh, surface.origin)
            for support in domain.extent.supports("facets", np.union1d(fronts, backs)):
                own = fronts, backs, resolution
                pieces.append(replace(self, surfaces=[surface], support=support, placed=own))
        depths = {piece.support.depth for piece in pieces}
        is_uneven = any(names(each) & {*AXES, *problem.fields} for each in depths)
        if len(depths) > 1 or (is_uneven and not problem.axisymmetric):
            raise InputError(
                f"{self.key}: its surfaces differ in their thickness out of the plane, and "
                "radiation in 2D needs one. Give them one thickness, or mesh the part in 3D."
            )
        return pieces

    def assemble(self, into: Builder) -> None:
        assert self.placed is not None
        (_, origin, emissivity), (fronts, backs, resolution) = self.surfaces[0], self.placed
        around = Surroundings(self.key, self.ambient, KELVIN_AT_ZERO[self.unit], resolution)
        into.add(Radiating(origin.entry, self.support, emissivity, fronts, backs, around))

    def _fitted(self, mesh: Mesh) -> Self:
        """The enclosure with patches that are as much finer as this mesh is."""
        faces = sum(len(own) for surface in self.surfaces for own in _faces(mesh, surface.origin))
        sizes = faces, len(mesh.points)
        if not self.patches:
            patches = min(faces, round(_PATCHES_PER_ROOT * math.sqrt(faces)))
            return replace(self, patches=max(patches, _FEWEST_PATCHES[mesh.dimension]), sizes=sizes)
        step = math.log2(faces / self.sizes[0]) / (mesh.dimension - 1)
        step = max(step, _LEAST_STEP) if sizes[1] > self.sizes[1] else step
        return replace(self, halvings=round(self.halvings + step, 6), sizes=sizes)

    def _resolution(self, dimension: int, order: int) -> Resolution:
        halvings = self.halvings + order - 1
        patches = max(round(self.patches * 2 ** (halvings * (dimension - 1))), 1)
        if patches > _MOST_PATCHES:
            raise InputError(
                f"{self.key}: on this mesh it needs {patches:,} patches, and the limit is "
                f"{_MOST_PATCHES:,}. Refine less, or use order = 1."
            )
        rays = min(round(_RAYS[dimension] * 4 ** max(halvings, 0)), _MOST_RAYS)
        return Resolution(patches, rays, self.seed)


def _faces(mesh: Mesh, origin: Origin) -> tuple[Ints, Ints]:
    """The facets whose first face a surface has, and the sheets whose back it has."""
    with located(f"{origin.entry}.on"):
        facets = facets_of(mesh, origin.place)
        if len(inner := np.setdiff1d(facets, mesh.facets.outer)):
            raise InputError(
                f"the facet at {_centre(mesh, inner)} lies between two cells, where nothing "
                "radiates. Leave the cavity out of the mesh, or name only outer facets."
            )
        facets = np.setdiff1d(
            facets[~mesh.on_axis(facets)], () if mesh.hidden is None else mesh.hidden
        )
        if not len(facets):
            raise InputError(
                "it lies on the axis or in a contact, and has no open face. Remove it."
            )
    with located(f"{origin.entry}.side"):
        return faces_of(mesh, origin.place, facets, origin.side)


def _centre(mesh: Mesh, facets: Ints) -> str:
    return format_point(mesh.centres(mesh.facets.points(facets[:1]))[0])
