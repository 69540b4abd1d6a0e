"""Which cells and facets each material, boundary condition and output covers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.errors import InputError, located, suggest
from heatrb.expressions.tree import ZERO, Node, coordinates, evaluate
from heatrb.heat.problem import Boundary, HeatProblem, Material, Place
from heatrb.mesh.geometry import position
from heatrb.mesh.mesh import Mesh


def cells_of(mesh: Mesh, place: Place) -> Ints:
    everything = np.arange(len(mesh.cells))
    parts = [
        everything[holds(part, mesh.centres(mesh.cells))]
        if isinstance(part, Node)
        else everything
        if part == "all"
        else _region(mesh, part)
        for part in place
    ]
    return _union(parts, "cell", mesh.regions)


def facets_of(mesh: Mesh, place: Place) -> Ints:
    """Numbers among the mesh's facets. Only a group can hold inner ones."""
    outer = mesh.facets.outer
    parts: list[Ints] = []
    for part in place:
        if isinstance(part, Node):
            parts.append(outer[holds(part, mesh.centres(mesh.facets.points(outer)))])
        elif part == "all":
            parts.append(outer)
        else:
            parts.append(mesh.facets.numbers(_boundary(mesh, part)))
    return _union(parts, "facet", mesh.boundaries)


def facets_and_points_of(mesh: Mesh, place: Place) -> tuple[Ints, Ints]:
    """For a fixed temperature or its heat flow, which may also be on groups of points."""
    others: list[str | int | Node] = []
    points: list[Ints] = [np.zeros(0, dtype=np.int64)]
    for part in place:
        if isinstance(part, Node) or part == "all":
            others.append(part)
            continue
        name = _named(part, mesh.boundaries, mesh.boundary_numbers)
        group = _named(part, mesh.point_groups, mesh.point_numbers)
        # Points and facets are numbered apart, so only a name makes them one group.
        if name is not None:
            group = name if name in mesh.point_groups and not name.isdigit() else None
        points += [] if group is None else [mesh.point_groups[group]]
        others += [part] if name is not None or group is None else []
    facets = facets_of(mesh, others) if others or not place else points[0]
    return facets, np.unique(np.concatenate(points))


def holds(condition: Node, points: Floats) -> Bools:
    truth = np.broadcast_to(evaluate(condition, coordinates(points)), points.shape[:-1])
    return np.asarray(np.nan_to_num(truth) != 0)


def _boundary(mesh: Mesh, part: str | int) -> Ints:
    if (name := _named(part, mesh.boundaries, mesh.boundary_numbers)) is not None:
        return mesh.boundaries[name]
    if _named(part, mesh.point_groups, mesh.point_numbers) is not None:
        raise InputError(
            f"'{part}' is a group of points, which has no area. It takes a temperature and a "
            "heat_flow. For anything else, name facets, or use an output of the kind point."
        )
    raise _unknown(part, "boundary", [*mesh.boundaries, *mesh.point_groups])


def _region(mesh: Mesh, part: str | int) -> Ints:
    if (name := _named(part, mesh.regions, mesh.region_numbers)) is None:
        raise _unknown(part, "region", list(mesh.regions))
    return mesh.regions[name]


def _named(part: str | int, groups: Mapping[str, Ints], numbers: Mapping[int, str]) -> str | None:
    name = str(part)
    by_number = {str(number): group for number, group in numbers.items()}
    if name in by_number and (isinstance(part, int) or name not in groups):
        return by_number[name]
    return name if name in groups else None


def _unknown(part: str | int, kind: str, known: list[str]) -> InputError:
    return InputError(f"the mesh has no {kind} '{part}'. {suggest(str(part), ['all', *known])}")


def _union(parts: list[Ints], kind: str, groups: Mapping[str, Ints]) -> Ints:
    if not parts or any(len(part) == 0 for part in parts):
        raise InputError(
            f"the place selects no {kind}; a condition is tested at each {kind}'s centre. "
            f"Widen it, or name a group: {', '.join(['all', *groups])}."
        )
    return np.flatnonzero(np.bincount(np.concatenate(parts)))


@dataclass(frozen=True, eq=False)
class Layout:
    """The entries that are left after later ones have overridden them, with what each covers."""

    conductivities: list[tuple[Material, Ints]]
    sources: list[tuple[Material, Ints]]
    boundaries: list[tuple[Boundary, Ints]]
    pins: list[tuple[Boundary, Ints]]  # fixed temperatures on groups of points

    def conditions(self, *kinds: str) -> Iterator[tuple[Boundary, Ints]]:
        return ((entry, facets) for entry, facets in self.boundaries if entry.kind in kinds)

    def fixed_points(self, mesh: Mesh) -> list[tuple[Boundary, Ints]]:
        """The points that each fixed temperature holds. A shared one goes to the later entry."""
        on_facets = [(b, mesh.facets.points(f)) for b, f in self.conditions("temperature")]
        taken, found = np.zeros(0, dtype=np.int64), []
        for boundary, covered in [*self.pins, *reversed(on_facets)]:
            if len(points := np.setdiff1d(covered, taken)):
                found.append((boundary, points))
                taken = np.union1d(taken, points)
        return found


def lay_out(problem: HeatProblem) -> Layout:
    mesh = problem.mesh
    conducts, heats = np.full((2, len(mesh.cells)), -1)
    for number, material in enumerate(problem.materials):
        with located(f"{material.key}.region"):
            cells = cells_of(mesh, material.region)
        heats[cells] = number
        if material.conductivity is not None:
            conducts[cells] = number
    _check_covered(mesh, np.flatnonzero(conducts < 0))
    bounds = np.full(len(mesh.facets), -1)
    pins = np.full(len(mesh.points), -1)
    for number, boundary in enumerate(problem.boundaries):
        with located(f"{boundary.key}.on"):
            if boundary.kind == "temperature":
                facets, points = facets_and_points_of(mesh, boundary.on)
                pins[mesh.facets.points(facets)] = -1
                bounds[facets], pins[points] = number, number
            else:
                bounds[facets_of(mesh, boundary.on)] = number
    return Layout(
        [(problem.materials[k], cells) for k, cells in _owners(conducts)],
        [(m, cells) for k, cells in _owners(heats) if (m := problem.materials[k]).source != ZERO],
        [(problem.boundaries[k], facets) for k, facets in _owners(bounds)],
        [(problem.boundaries[k], points) for k, points in _owners(pins)],
    )


def _owners(owner: Ints) -> Sequence[tuple[int, Ints]]:
    return [
        (int(k), np.flatnonzero(owner == k)) for k in np.flatnonzero(np.bincount(owner + 1)[1:])
    ]


def _check_covered(mesh: Mesh, bare: Ints) -> None:
    if len(bare):
        groups = [name for name, cells in mesh.regions.items() if np.isin(cells, bare).any()]
        within = f", in {', '.join(groups)}" if groups else ""
        raise InputError(
            f"material: {len(bare)} cells have no conductivity{within}; one is at "
            f"{position(mesh.centres(mesh.cells[bare[:1]])[0])}. Add a [[material]] for them, or "
            "begin with one that has no region."
        )
