"""The cells, facets and points that a place selects."""

from collections.abc import Mapping

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.errors import InputError, suggest
from heatrb.expressions.tree import Node, coordinates, evaluate
from heatrb.heat.problem import Place
from heatrb.mesh.mesh import Mesh


def cells_of(mesh: Mesh, place: Place) -> Ints:
    """The numbers of the cells that a place selects."""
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


def facets_of(mesh: Mesh, place: Place, *, passes_axis: bool = False) -> Ints:
    """The numbers of a place's facets. Only a group can hold inner ones, or those in a contact.

    The axis of a body of revolution is no surface. It has no area, so it adds nothing to an
    integral; whatever acts on nodes or reads them sets `passes_axis`. A condition that selects
    nothing else then still means the axis.
    """
    outer = mesh.facets.outer
    if mesh.hidden is not None:
        outer = np.setdiff1d(outer, mesh.hidden)
    parts: list[Ints] = []
    for part in place:
        if not (isinstance(part, Node) or part == "all"):
            parts.append(mesh.facets.numbers(_boundary(mesh, part)))
            continue
        found = outer
        if isinstance(part, Node):
            found = outer[holds(part, mesh.centres(mesh.facets.points(outer)))]
        off_axis = found[~mesh.on_axis(found)]
        parts.append(off_axis if passes_axis and len(off_axis) else found)
    return _union(parts, "facet", mesh.boundaries)


def facets_and_points_of(
    mesh: Mesh, place: Place, *, passes_axis: bool = False
) -> tuple[Ints, Ints]:
    """The facets and the single points of a fixed temperature, or of its heat flow."""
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
    facets = facets_of(mesh, others, passes_axis=passes_axis) if others or not place else points[0]
    return facets, np.unique(np.concatenate(points))


def is_boundary(mesh: Mesh, place: Place) -> bool:
    """Test whether a place names groups of facets, and no region."""
    return all(
        not isinstance(part, Node)
        and _named(part, mesh.regions, mesh.region_numbers) is None
        and _named(part, mesh.boundaries, mesh.boundary_numbers) is not None
        for part in place
    )


def holds(condition: Node, points: Floats) -> Bools:
    truth = np.broadcast_to(evaluate(condition, coordinates(points)), points.shape[:-1])
    return np.asarray(np.nan_to_num(truth) != 0)


def _boundary(mesh: Mesh, part: str | int) -> Ints:
    """The facets of a named or numbered group, by their point numbers."""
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
