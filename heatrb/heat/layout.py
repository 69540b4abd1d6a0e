"""Which cells and facets each material, boundary condition and contact covers.

Here a thickness, or the circumference of an axisymmetric problem, becomes a factor of every value,
and a power becomes a source or a flux. So the assembly sees a plain problem.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError, located
from heatrb.expressions.tree import ZERO, apply, times
from heatrb.heat.depth import Depth
from heatrb.heat.places import cells_of, facets_and_points_of, facets_of
from heatrb.heat.problem import Boundary, HeatProblem, Material
from heatrb.mesh.geometry import format_point
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.space import P1Space


@dataclass(frozen=True, eq=False)
class Layout:
    """The entries that are left after later ones have overridden them, with what each covers."""

    conductivities: list[tuple[Material, Ints]]
    sources: list[tuple[Material, Ints]]
    boundaries: list[tuple[Boundary, Ints]]
    pins: list[tuple[Boundary, Ints]]  # fixed temperatures on groups of points
    capacities: list[tuple[Material, Ints]]  # none in a steady problem
    depth: Depth
    exposed: Floats | None  # for each facet, the share of it that no contact covers

    def conditions(self, *kinds: str) -> Iterator[tuple[Boundary, Ints]]:
        return ((entry, facets) for entry, facets in self.boundaries if entry.kind in kinds)

    def fixed_points(self, space: P1Space) -> list[tuple[Boundary, Ints]]:
        """The nodes that each fixed temperature holds. A shared one goes to the later entry."""
        on_facets = [
            (b, space.nodes(space.mesh.facets.points(f))) for b, f in self.conditions("temperature")
        ]
        taken, found = np.zeros(0, dtype=np.int64), []
        for boundary, covered in [*self.pins, *reversed(on_facets)]:
            if len(points := np.setdiff1d(covered, taken)):
                found.append((boundary, points))
                taken = np.union1d(taken, points)
        return found


def lay_out(problem: HeatProblem) -> Layout:
    mesh, materials = problem.mesh, problem.materials
    conducts, heats, stores, extends = np.full((4, len(mesh.cells)), -1)
    for number, material in enumerate(materials):
        with located(f"{material.key}.region"):
            cells = cells_of(mesh, material.region)
        given = material.conductivity, material.conductivity or material.source
        for owner, value in zip(
            (conducts, heats, stores, extends),
            (*given, material.capacity, material.thickness),
            strict=True,
        ):
            if value is not None:
                owner[cells] = number
    _check_covered(mesh, conducts, "conductivity")
    if problem.time:
        _check_covered(mesh, stores, "capacity, which a problem in [time] needs")
    depth = Depth(problem, extends)
    conductivities = [
        (
            replace(
                m,
                conductivity=tuple(tuple(times(w, k) for k in row) for row in m.conductivity or ()),
            ),
            own,
        )
        for number, cells in _owners(conducts)
        for m in [materials[number]]
        for w, own in depth.of_cells(cells)
    ]
    sources = []
    for number, cells in _owners(heats):
        if (source := (material := materials[number]).source or ZERO) != ZERO:
            if material.is_total:
                with located(f"{material.key}.power"):
                    source = apply("/", source, depth.volume(cells))
            sources += [
                (replace(material, source=times(w, source)), own)
                for w, own in depth.of_cells(cells)
            ]
    capacities = [
        (replace(materials[number], capacity=times(w, materials[number].capacity or ZERO)), own)
        for number, cells in (_owners(stores) if problem.time else ())
        for w, own in depth.of_cells(cells)
    ]
    return Layout(
        conductivities, sources, *_boundaries(problem, depth), capacities, depth, _exposed(problem)
    )


def _boundaries(
    problem: HeatProblem, depth: Depth
) -> tuple[list[tuple[Boundary, Ints]], list[tuple[Boundary, Ints]]]:
    mesh, entries = problem.mesh, list({each.key: each for each in problem.boundaries}.values())
    bounds, pins = np.full(len(mesh.facets), -1), np.full(len(mesh.points), -1)
    for number, boundary in enumerate(entries):
        with located(f"{boundary.key}.on"):
            if boundary.kind == "temperature":
                facets, points = facets_and_points_of(mesh, boundary.on)
                pins[mesh.facets.points(facets)] = -1
                bounds[facets], pins[points] = number, number
            else:
                bounds[facets_of(mesh, boundary.on)] = number
    found = [
        each
        for number, facets in _owners(bounds)
        for boundary in problem.boundaries
        if boundary.key == entries[number].key
        for each in _weighted(boundary, facets, depth)
    ]
    return found, [(entries[k], points) for k, points in _owners(pins)]


def _weighted(boundary: Boundary, facets: Ints, depth: Depth) -> list[tuple[Boundary, Ints]]:
    if boundary.kind == "temperature":
        return [(boundary, facets)]
    if boundary.h is not None:
        return [
            (replace(boundary, h=times(w, boundary.h)), own) for w, own in depth.of_facets(facets)
        ]
    flux = boundary.value
    if boundary.given_as == "power":
        with located(boundary.name):
            flux = apply("/", flux, depth.area(facets))
    return [(replace(boundary, value=times(w, flux)), own) for w, own in depth.of_facets(facets)]


def _exposed(problem: HeatProblem) -> Floats | None:
    mesh = problem.mesh
    if mesh.hidden is None:
        return None
    exposed = np.ones(len(mesh.facets))
    for _, joint in problem.joints:
        exposed[mesh.facets.numbers(joint.facets)] -= joint.shares
    exposed[mesh.hidden] = 0
    return exposed


def _owners(owner: Ints) -> Sequence[tuple[int, Ints]]:
    return [
        (int(k), np.flatnonzero(owner == k)) for k in np.flatnonzero(np.bincount(owner + 1)[1:])
    ]


def _check_covered(mesh: Mesh, owner: Ints, what: str) -> None:
    if len(bare := np.flatnonzero(owner < 0)):
        groups = [name for name, cells in mesh.regions.items() if np.isin(cells, bare).any()]
        within = f", in {', '.join(groups)}" if groups else ""
        raise InputError(
            f"material: {len(bare)} cells have no {what}{within}; one is at "
            f"{format_point(mesh.centres(mesh.cells[bare[:1]])[0])}. Add a [[material]] for them, "
            "or begin with one that has no region."
        )
