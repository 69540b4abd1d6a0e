"""Regions, boundaries and groups of points, from the groups that blocks are in."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError
from heatrb.mesh.facets import pair_facets
from heatrb.mesh.files.raw import Block, Group, RawMesh, listing
from heatrb.mesh.files.splitting import split_facets
from heatrb.mesh.simplices import distinct, facets_of, occurrences

_EVERYTHING = re.compile(r"(^|[\W_])n?all(_?n(odes)?)?($|[\W_])", re.IGNORECASE)


def gather(blocks: Iterable[Block], members: Iterable[Ints]) -> dict[Group, Ints]:
    """The members of each group, joined over all its blocks."""
    pieces = defaultdict(list)
    for block, each in zip(blocks, members, strict=True):
        for group in block.groups:
            pieces[group].append(each)
    return {group: np.concatenate(each) for group, each in pieces.items()}


def name_groups(
    groups: Mapping[Group, Ints], raw: RawMesh, dimension: int
) -> tuple[dict[str, Ints], dict[int, str]]:
    """The groups by name, in the order of their numbers, and the name of each named number."""
    pieces = defaultdict(list)
    numbers = {}
    for group in sorted(groups, key=lambda group: group if isinstance(group, int) else 0):
        name = _decoded_name(_title(group, raw, dimension), raw.notes)
        if isinstance(group, int) and (dimension, group) in raw.names:
            numbers[group] = name
        pieces[name].append(groups[group])
    for group in groups.keys() - numbers.keys():
        if str(group) in numbers.values():
            raise InputError(f"'{group}' is one group's name and another's number. Rename it.")
    return {name: np.concatenate(each) for name, each in pieces.items()}, numbers


def find_boundaries(
    raw: RawMesh, cells: Ints, sheets: Ints, regions: Mapping[str, Ints]
) -> tuple[dict[str, Ints], dict[int, str]]:
    """The tagged facets that the mesh really has, and the outer facets that node sets span."""
    dimension = cells.shape[1] - 2
    blocks = [block for block in raw.blocks if block.shape.dimension == dimension]
    real = np.vstack([facets_of(cells), sheets])
    listed = [split_facets(block.corners) for block in blocks]
    counts = occurrences(np.concatenate([real[:0], *listed]), real)
    kept = []
    for block, facets in zip(blocks, listed, strict=True):
        count, counts = counts[: len(facets)], counts[len(facets) :]
        kept.append(facets[count == 1 if block.outer_only else count > 0])
    _note_strays(raw, blocks, listed, kept)

    found = {group: facets for group, facets in gather(blocks, kept).items() if len(facets)}
    tagged, numbers = name_groups(found, raw, dimension)
    boundaries = {name: facets[distinct(facets)[0]] for name, facets in tagged.items()}
    return boundaries | _from_node_sets(raw, cells, sheets, regions, boundaries), numbers


def find_point_groups(
    raw: RawMesh,
    cells: Ints,
    sheets: Ints,
    regions: Mapping[str, Ints],
    boundaries: Mapping[str, Ints],
) -> tuple[dict[str, Ints], dict[int, str]]:
    """The groups of points: tagged ones, and node sets less the boundary of the same name."""
    blocks = [block for block in raw.blocks if block.shape.dimension == 0]
    groups, numbers = name_groups(gather(blocks, (b.nodes.ravel() for b in blocks)), raw, 0)
    if not groups and not raw.node_sets:
        return {}, {}
    is_corner = np.zeros(len(raw.points), dtype=bool)
    is_corner[cells] = is_corner[sheets] = True
    if loose := [name for name, points in groups.items() if not is_corner[points].all()]:
        raw.notes.append(
            f"Some points of {listing(loose)} are not corners of any cell, and were left out. "
            "In Gmsh, embed them in the surface or volume."
        )
    for name, nodes in _node_sets(raw, cells, regions).items():
        groups.setdefault(name, np.setdiff1d(nodes, boundaries.get(name, nodes[:0])))
    kept = {name: np.unique(points[is_corner[points]]) for name, points in groups.items()}
    kept = {name: points for name, points in kept.items() if len(points)}
    return kept, {number: name for number, name in numbers.items() if name in kept}


def note_ignored(raw: RawMesh, dimension: int, kept: Iterable[str]) -> None:
    """Note the groups that are left out: those of lines in 3D, and those without elements."""
    held = {(block.shape.dimension, group) for block in raw.blocks for group in block.groups}
    lines = {_title(group, raw, size) for size, group in held if 0 < size < dimension - 1}
    empty = {name for key, name in raw.names.items() if key not in held}
    raw.note_left_out(lines.difference(kept), "only lines")
    raw.note_left_out(empty, "no elements")


def _note_strays(raw: RawMesh, blocks: list[Block], listed: list[Ints], kept: list[Ints]) -> None:
    """Note the tagged facets that belong to no cell."""
    lost = [
        (block, before)
        for block, before, after in zip(blocks, listed, kept, strict=True)
        if len(after) < len(before) and not block.outer_only
    ]
    if lost:
        names = {_title(g, raw, block.shape.dimension) for block, _ in lost for g in block.groups}
        raw.notes.append(
            f"Some {lost[0][0].shape.plural}{f' of {listing(names)}' if names else ''} are not "
            "facets of any cell, and were left out. In Gmsh, embed them in the cells they cross, "
            "and put every part of the body in a physical group. If they are thin walls, add a "
            "[[shell]] to the case."
        )


def _node_sets(raw: RawMesh, cells: Ints, regions: Mapping[str, Ints]) -> dict[str, Ints]:
    """The node sets, less those that only repeat the region of their name, or are named "all".

    Abaqus/CAE, CalculiX and Gmsh write such sets.
    """
    named = {_decoded_name(name, raw.notes): nodes for name, nodes in raw.node_sets.items()}
    found = {}
    for name, nodes in named.items():
        is_member = np.zeros(len(raw.points), dtype=bool)
        is_member[nodes] = True
        is_repeat = is_member[cells[regions[name]] if name in regions else cells].all()
        if not (is_repeat and (name in regions or _EVERYTHING.search(name))):
            found[name] = nodes
    return found


def _from_node_sets(
    raw: RawMesh, cells: Ints, sheets: Ints, regions: Mapping[str, Ints], taken: Mapping[str, Ints]
) -> dict[str, Ints]:
    """Boundaries from node sets: the outer facets with all their corners in a set."""
    sets = {k: nodes for k, nodes in _node_sets(raw, cells, regions).items() if k not in taken}
    if not sets:
        return {}
    found = _spans(sets, np.vstack([pair_facets(cells).outer_points(cells), sheets]))
    if found:
        raw.notes.append(f"Node sets became the outer facets that they span: {listing(found)}.")
    if (idle := sets.keys() - found.keys()) and not len(sheets):
        raw.notes.append(f"Node sets that span no outer facet are only points: {listing(idle)}.")
    return found


def spanned_node_sets(raw: RawMesh, simplices: Ints) -> dict[str, Ints]:
    """For each node set, those of the simplices that have all their corners in it, if any."""
    return _spans({_decoded_name(k, raw.notes): own for k, own in raw.node_sets.items()}, simplices)


def _spans(sets: Mapping[str, Ints], simplices: Ints) -> dict[str, Ints]:
    spans = {name: simplices[np.isin(simplices, own).all(axis=1)] for name, own in sets.items()}
    return {name: rows for name, rows in spans.items() if len(rows)}


def _title(group: Group, raw: RawMesh, dimension: int) -> str:
    return raw.names.get((dimension, group), str(group)) if isinstance(group, int) else group


def _decoded_name(name: str, notes: list[str]) -> str:
    """A group's name without padding. Bytes that are not UTF-8 are read as Windows-1252."""
    name = name.strip(" \t\0") or name
    written = name.encode(errors="surrogateescape")
    if written.decode(errors="replace") == name:
        return name
    guess = written.decode("cp1252", errors="replace")
    notes.append(f"The name '{guess}' is not UTF-8, and was read as Windows-1252.")
    return guess
