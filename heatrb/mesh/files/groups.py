"""Regions and boundaries, from the groups that blocks are in."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files.raw import Block, Group, RawMesh
from heatrb.mesh.files.splitting import split_facets
from heatrb.mesh.rows import distinct, facets_of, occurrences


def gather(blocks: Iterable[Block], members: Iterable[Ints]) -> dict[Group, Ints]:
    """For each group, the members of all its blocks."""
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
        name = _legible(_title(group, raw, dimension), raw.notes)
        if isinstance(group, int) and (dimension, group) in raw.names:
            numbers[group] = name
        pieces[name].append(groups[group])
    for group in groups.keys() - numbers.keys():
        if str(group) in numbers.values():
            raise InputError(f"'{group}' is one group's name and another's number. Rename it.")
    return {name: np.concatenate(each) for name, each in pieces.items()}, numbers


def find_boundaries(
    raw: RawMesh, cells: Ints, regions: Mapping[str, Ints]
) -> tuple[dict[str, Ints], dict[int, str]]:
    """The tagged facets that cells really have, and the outer facets that node sets span."""
    dimension = cells.shape[1] - 2
    blocks = [block for block in raw.blocks if block.shape.dimension == dimension]
    real = facets_of(cells)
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
    return boundaries | _from_node_sets(raw, cells, regions, boundaries), numbers


def note_ignored(raw: RawMesh, dimension: int) -> None:
    """Name the groups of points, and of lines in 3D, and those without elements."""
    held = {(block.shape.dimension, group) for block in raw.blocks for group in block.groups}
    small = {_title(group, raw, size) for size, group in held if size < dimension - 1}
    empty = {name for key, name in raw.names.items() if key not in held}
    for names, kind in ((small, "neither cells nor facets"), (empty, "no elements")):
        if names:
            raw.notes.append(f"Groups that hold {kind} were left out: {_listing(names)}.")


def _note_strays(raw: RawMesh, blocks: list[Block], listed: list[Ints], kept: list[Ints]) -> None:
    lost = [
        (block, before)
        for block, before, after in zip(blocks, listed, kept, strict=True)
        if len(after) < len(before) and not block.outer_only
    ]
    if lost:
        names = {_title(g, raw, block.shape.dimension) for block, _ in lost for g in block.groups}
        raw.notes.append(
            f"Some {lost[0][0].shape.plural}{f' of {_listing(names)}' if names else ''} are not "
            "facets of any cell, and were left out. In Gmsh, embed them in the cells they cross, "
            "and put every part of the body in a physical group."
        )


def _from_node_sets(
    raw: RawMesh, cells: Ints, regions: Mapping[str, Ints], taken: Mapping[str, Ints]
) -> dict[str, Ints]:
    if not raw.node_sets:
        return {}
    facets = facets_of(cells)
    firsts, which = distinct(facets)
    outer = facets[firsts[np.bincount(which) == 1]]
    found, idle = {}, []
    for written, nodes in raw.node_sets.items():
        name = _legible(written, raw.notes)
        # Abaqus/CAE writes the nodes of each region too, under the region's name.
        body = cells[regions[name]] if name in regions else cells
        if name in taken or np.isin(body, nodes).all():
            continue
        if len(spanned := outer[np.isin(outer, nodes).all(axis=1)]):
            found[name] = spanned
        else:
            idle.append(name)
    if found:
        raw.notes.append(f"Node sets became the outer facets that they span: {_listing(found)}.")
    if idle:
        raw.notes.append(f"Node sets that span no outer facet were left out: {_listing(idle)}.")
    return found


def _title(group: Group, raw: RawMesh, dimension: int) -> str:
    return raw.names.get((dimension, group), str(group)) if isinstance(group, int) else group


def _listing(names: Iterable[str]) -> str:
    ordered = sorted(names)
    return ", ".join(f"'{name}'" for name in ordered[:10]) + (", ..." if ordered[10:] else "")


def _legible(name: str, notes: list[str]) -> str:
    written = name.encode(errors="surrogateescape")
    if written.decode(errors="replace") == name:
        return name
    guess = written.decode("cp1252", errors="replace")
    notes.append(f"The name '{guess}' is not UTF-8, and was read as Windows-1252.")
    return guess
