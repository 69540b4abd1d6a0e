"""The elements of a file that are kept for shells: its sheets, its lines and its thicknesses."""

from collections.abc import Mapping

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.mesh.files.groups import gather, name_groups, spanned_node_sets
from heatrb.mesh.files.raw import RawMesh
from heatrb.mesh.files.splitting import refuse_flat_facets, split_facets
from heatrb.mesh.sheets import Rims
from heatrb.mesh.simplices import distinct, facets_of, occurrences


def find_sheets(raw: RawMesh, cells: Ints, points: Floats) -> Ints:
    """The listed facets that no cell has, each once and facing as the file has it."""
    dimension = cells.shape[1] - 1
    blocks = (b for b in raw.blocks if b.shape.dimension == dimension - 1 and not b.outer_only)
    real = facets_of(cells)
    listed = np.concatenate([real[:0], *(split_facets(block.corners) for block in blocks)])
    sheets = listed[occurrences(listed, real) == 0]
    refuse_flat_facets(sheets, points)
    return np.asarray(sheets[distinct(sheets)[0]])


def find_lines(
    raw: RawMesh, sheets: Ints, taken: Mapping[str, Ints]
) -> tuple[dict[str, Ints], dict[int, str]]:
    """The groups of rims in 3D: tagged lines, and the node sets that span no facet."""
    if sheets.shape[1] < 3 or not len(sheets):
        return {}, {}
    rims, blocks = Rims.of(sheets), [b for b in raw.blocks if b.shape.dimension == 1]
    free = rims.points[rims.is_free]
    kept = (
        b.corners[occurrences(b.corners, free if b.outer_only else rims.points) > 0] for b in blocks
    )
    found = {group: rows for group, rows in gather(blocks, kept).items() if len(rows)}
    lines, numbers = name_groups(found, raw, 1)
    spans = spanned_node_sets(raw, rims.points)
    return {k: rows for k, rows in spans.items() if k not in taken} | lines, numbers


def find_thicknesses(
    raw: RawMesh, boundaries: Mapping[str, Ints], numbers: Mapping[int, str]
) -> dict[str, float]:
    """The thickness of each group of facets for which the file has one plain number."""
    named = {
        numbers.get(group, str(group)) if isinstance(group, int) else group: value
        for group, value in raw.thicknesses.items()
    }
    if any(np.isnan(value) for name, value in named.items() if name not in boundaries):
        return {}  # it varies from node to node
    return {name: value for name, value in named.items() if name in boundaries and value > 0}
