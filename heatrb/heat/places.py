"""The cells, facets and points that a place selects."""

from collections.abc import Mapping

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.errors import InputError, suggest
from heatrb.expressions.tree import ONE, Node, coordinates, evaluate
from heatrb.heat.problem import Place
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.sheets import open_sides
from heatrb.mesh.simplices import occurrences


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


def rims_of(mesh: Mesh, place: Place) -> tuple[Ints, Place]:
    """The rims of free shells that a place selects, and those of its parts that may select more.

    A condition selects free rims only if it holds on no sheet.
    """
    rims, found, others = mesh.rims, [np.zeros(0, dtype=np.int64)], list[str | int | Node]()
    for part in place if len(mesh.sheets) else ():
        own, is_all = found[0], True
        if isinstance(part, Node):
            if not holds(part, mesh.centres(mesh.sheets)).any():
                own = np.flatnonzero(rims.is_free & holds(part, mesh.centres(rims.points)))
                is_all = not holds(part, mesh.centres(mesh.facets.points(mesh.facets.outer))).any()
        elif part != "all" and _named(part, mesh.boundaries, mesh.boundary_numbers) is None:
            if (name := _named(part, mesh.lines, mesh.line_numbers)) is not None:
                own = np.flatnonzero(occurrences(rims.points, mesh.lines[name]))
            elif mesh.dimension == 2 and (
                name := _named(part, mesh.point_groups, mesh.point_numbers)
            ):
                own = np.flatnonzero(np.isin(rims.points[:, 0], mesh.point_groups[name]))
                own = own if len(own) == len(mesh.point_groups[name]) else found[0]
        found.append(own)
        others += [] if len(own) and is_all else [part]
    return np.unique(np.concatenate(found)), others if len(mesh.sheets) else place


def surfaces_of(mesh: Mesh, place: Place, *, passes_axis: bool = False) -> tuple[Ints, Ints]:
    """The numbers of a place's facets, and those of its rims."""
    rims, rest = rims_of(mesh, place)
    return (
        rims[:0] if len(rims) and not rest else facets_of(mesh, rest, passes_axis=passes_axis)
    ), rims


def faces_of(mesh: Mesh, place: Place, facets: Ints, side: str | None) -> tuple[Ints, Ints]:
    """Of a place's facets, those whose first face is on this side, and the sheets whose back is.

    A facet of a solid has one face. In a group with sheets, that is on the side that leads to it.
    """
    is_sheet = mesh.facets.is_sheet(facets)
    if side and not is_sheet.any():
        raise InputError("only a free shell has two faces, and the place has none. Remove the key.")
    fronts, covered = facets[~is_sheet] if side == "back" else facets, facets[:0]
    for part in place if side else ():
        own = np.intersect1d(surfaces_of(mesh, [part])[0], mesh.facets.outer)
        if 0 < mesh.facets.is_sheet(own).sum() < len(own):
            covered = np.append(
                covered, own[open_sides(mesh, own) == (1 if side == "back" else -1)]
            )
    return np.setdiff1d(fronts, covered), facets[is_sheet & (side != "front")]


def body_of(mesh: Mesh, place: Place) -> tuple[Ints, Ints]:
    """The cells of a place in a case with shells, and the facets of the shells in it.

    Only its name selects a skin.
    """
    cells, facets, none = list[Ints](), list[Ints](), np.zeros(0, dtype=np.int64)
    for part in place:
        if isinstance(part, Node) or part == "all":
            own, sheets = (
                np.flatnonzero(holds(part if isinstance(part, Node) else ONE, mesh.centres(each)))
                for each in (mesh.cells, mesh.sheets)
            )
            cells.append(own)
            facets.append(mesh.facets.sheets[sheets])
            _union([np.append(own, sheets)], "cell", {**mesh.regions, **mesh.boundaries})
        elif is_boundary(mesh, [part]):
            facets.append(facets_of(mesh, [part]))
        elif _named(part, mesh.regions, mesh.region_numbers) is None:
            raise _unknown(part, "region or shell", [*mesh.regions, *mesh.boundaries])
        else:
            cells.append(_region(mesh, part))
    if not place:
        cells_of(mesh, place)  # which says what is wrong
    return np.unique(np.concatenate([none, *cells])), np.unique(np.concatenate([none, *facets]))


def facets_and_points_of(
    mesh: Mesh, place: Place, *, passes_axis: bool = False
) -> tuple[Ints, Ints]:
    """The facets and the single points of a fixed temperature or its heat flow, without rims."""
    rims, place = rims_of(mesh, place)
    if len(rims) and not place:
        return rims[:0], rims[:0]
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
    if _named(part, mesh.lines, mesh.line_numbers) is not None:
        raise InputError(f"'{part}' is a group of lines, which has no area. Name facets.")
    if _named(part, mesh.point_groups, mesh.point_numbers) is not None:
        raise InputError(
            f"'{part}' is a group of points, which has no area. It takes a temperature and a "
            "heat_flow. For anything else, name facets, or use an output of the kind point."
        )
    raise _unknown(part, "boundary", [*mesh.boundaries, *mesh.lines, *mesh.point_groups])


def _region(mesh: Mesh, part: str | int) -> Ints:
    if (name := _named(part, mesh.regions, mesh.region_numbers)) is None:
        if len(mesh.sheets) and is_boundary(mesh, [part]):
            raise InputError(f"'{part}' is a group of facets, and no region. Give it a [[shell]].")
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
