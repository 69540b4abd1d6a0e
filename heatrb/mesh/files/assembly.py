"""Turning the elements that a file lists into a mesh of simplices."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files.cautions import ABOUT_THICKNESS
from heatrb.mesh.files.curved_edges import find_bends, is_second_order
from heatrb.mesh.files.groups import (
    find_boundaries,
    find_point_groups,
    gather,
    name_groups,
    note_ignored,
)
from heatrb.mesh.files.points import in_plane, is_flat, representatives
from heatrb.mesh.files.raw import Block, RawMesh, damaged
from heatrb.mesh.files.shells import find_lines, find_sheets, find_thicknesses
from heatrb.mesh.files.splitting import split_cells
from heatrb.mesh.files.text import printable
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.simplices import distinct

# What becomes of the facets that no cell has. "none" drops them, and the others keep them as
# sheets. "only" takes a flat mesh of triangles for sheets too. "any" refuses a mesh of lines alone.
Shells: TypeAlias = Literal["none", "any", "some", "only"]

LARGEST = 1e75  # beyond this, squared volumes overflow
COINCIDENT = "Coincident nodes: "  # callers find the note on unmerged nodes by this start


def assemble(raw: RawMesh, *, merge: bool, curved: bool = False, shells: Shells = "none") -> Mesh:
    """Split the cells into simplices, name the groups, and drop unused points.

    `merge` joins coincident nodes, and `curved` keeps the bends of second-order cells.
    """
    raw.blocks = [block for block in raw.blocks if len(block.nodes)]
    dimension = _checked_dimension(raw, shells)
    kept = _cell_blocks(raw, dimension)
    if shells != "none":
        kept += _cell_blocks(raw, dimension - 1)
    points = _settle_points(raw, dimension, kept, merge=merge or raw.is_partitioned)

    blocks = _cell_blocks(raw, dimension)
    pieces = [split_cells(block.shape, block.corners, points) for block in blocks]
    listed = np.concatenate(pieces or [np.zeros((0, dimension + 1), np.int64)])
    firsts, which = distinct(listed)  # a cell may be listed once for each of its groups
    cells = listed[firsts]
    members = np.split(which, np.cumsum([len(piece) for piece in pieces]))[:-1]
    repeated, region_numbers = name_groups(gather(blocks, members), raw, dimension)
    regions = {name: np.unique(each) for name, each in repeated.items()}
    sheets = cells[:0, 1:] if shells == "none" else find_sheets(raw, cells, points)
    boundaries, boundary_numbers = find_boundaries(raw, cells, sheets, regions)
    lines, line_numbers = find_lines(raw, sheets, boundaries)
    point_groups, point_numbers = find_point_groups(raw, cells, sheets, regions, lines | boundaries)
    _note_changes(kept if len(sheets) else blocks, raw.notes, curved, bool(len(sheets)))
    note_ignored(raw, dimension, lines)
    if shells != "none" and not len(cells):  # each thickness is then that of a shell
        raw.cautions = [text for text in raw.cautions if not text.startswith(ABOUT_THICKNESS)]

    used = _used_points([cells, sheets], len(points))
    renumbered = np.zeros(len(points), np.int64)
    renumbered[used] = np.arange(len(used))
    return Mesh(
        points=points[used],
        cells=renumbered[cells],
        regions=regions,
        boundaries={name: renumbered[facets] for name, facets in boundaries.items()},
        region_numbers=region_numbers,
        boundary_numbers=boundary_numbers,
        point_groups={name: renumbered[each] for name, each in point_groups.items()},
        point_numbers=point_numbers,
        notes=tuple(dict.fromkeys(map(printable, raw.notes))),
        cautions=tuple(dict.fromkeys(map(printable, raw.cautions))),
        bends=find_bends(blocks, points, cells) if curved and not len(sheets) else None,
        sheets=renumbered[sheets],
        lines={name: renumbered[rims] for name, rims in lines.items()},
        line_numbers=line_numbers,
        thicknesses={} if shells == "none" else find_thicknesses(raw, boundaries, boundary_numbers),
    )


def _checked_dimension(raw: RawMesh, shells: Shells) -> int:
    """The dimension of the space. Refuses a mesh without cells, or with points that do not fit."""
    dimension = max((block.shape.dimension for block in raw.blocks), default=0)
    if dimension < (1 if shells in ("some", "only") else 2):
        held = " and ".join(dict.fromkeys(block.shape.plural for block in raw.blocks))
        raise InputError(
            f"there are no 2D or 3D cells{f', only {held}' if held else ''}. Gmsh saves only "
            "what is in a physical group: add a Physical Surface (in 3D, a Physical Volume) and "
            "mesh with -2 (or -3). A file of facets alone goes under the key facets of [mesh]. "
            "Otherwise, check that the file is not cut off."
        )
    if not dimension <= raw.points.shape[1] <= 3:
        raise damaged(f"its cells are {dimension}D and its points {raw.points.shape[1]}D")
    check_point_numbers(raw)
    if dimension == 2 and shells != "none":
        used = _used_points([block.corners for block in _cell_blocks(raw, 2)], len(raw.points))
        if shells == "only" or not is_flat(np.nan_to_num(raw.points[used])):
            raw.points = np.pad(raw.points, ((0, 0), (0, 3 - raw.points.shape[1])))
            return 3
    return max(dimension, 2)


def check_point_numbers(raw: RawMesh) -> None:
    for nodes in (*(block.nodes for block in raw.blocks), *raw.node_sets.values()):
        if nodes.size and (nodes.min() < 0 or nodes.max() >= len(raw.points)):
            raise damaged(f"an element uses a point beyond the {len(raw.points)} that are defined")


def _settle_points(raw: RawMesh, dimension: int, blocks: list[Block], *, merge: bool) -> Floats:
    """The coordinates to work in. With `merge`, the blocks are renumbered to the merged nodes."""
    count = len(raw.points)
    if unused := count - len(_used_points([block.nodes for block in blocks], count)):
        raw.notes.append(f"Points that no cell uses were left out: {unused}.")
    used = _used_points([block.corners for block in blocks], count)
    points: Floats = np.asarray(raw.points, dtype=np.float64)
    if not np.all(np.abs(points[used]) < LARGEST):
        raise damaged("a coordinate is not a finite number of a sensible size")
    if dimension == 2:
        points = in_plane(points, used, raw.notes)

    chosen = representatives(points, used, blocks)
    duplicates = np.count_nonzero(chosen != np.arange(count))
    if duplicates and merge:
        raw.blocks = [replace(block, nodes=chosen[block.nodes]) for block in raw.blocks]
        raw.node_sets = {name: chosen[nodes] for name, nodes in raw.node_sets.items()}
        raw.notes.append(f"Coincident nodes were merged: {duplicates}.")
    elif duplicates:
        raw.notes.append(
            f"{COINCIDENT}{duplicates}. No heat passes between them. To join them, set "
            "merge = true under [mesh] in the case file, or pass --merge to heatrb mesh."
        )
    return points


def _cell_blocks(raw: RawMesh, dimension: int) -> list[Block]:
    return [block for block in raw.blocks if block.shape.dimension == dimension]


def _used_points(tables: list[Ints], count: int) -> Ints:
    """The point numbers that occur in the tables."""
    occurs = np.zeros(count, bool)
    for table in tables:
        occurs[table] = True
    return np.flatnonzero(occurs)


def _note_changes(blocks: list[Block], notes: list[str], curved: bool, has_sheets: bool) -> None:
    """Tell the user of cells that were straightened or split."""
    higher = [block for block in blocks if block.nodes.shape[1] > block.shape.corners]
    if has_sheets and higher:
        notes.append(
            "A mesh with free shells is read by its corners, so all its sides are straight."
        )
    elif not curved and higher:
        notes.append(
            "Cells of second order or higher were read by their corners, so their sides are "
            "straight. A case with order = 2 under [mesh] uses the curved sides of second order."
        )
    elif not all(map(is_second_order, higher)):
        notes.append(
            "Cells that lack a node in the middle of each edge, as those of third order do, were "
            "read by their corners, so their sides are straight."
        )
    for dimension, simplices in ((3, "tetrahedra"), (2, "triangles")):
        own = (b.shape for b in blocks if b.shape.dimension == dimension)
        if split := dict.fromkeys(shape.plural for shape in own if not shape.is_simplex):
            notes.append(f"The {' and '.join(split)} were split into {simplices}.")
