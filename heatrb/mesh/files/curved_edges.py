"""The curved edges of second-order cells."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from heatrb.common.arrays import Floats, Ints
from heatrb.mesh.files import shapes
from heatrb.mesh.files.raw import Block
from heatrb.mesh.refinement import edge_keys

# The numbers of nodes that put one in the middle of each edge.
_SECOND_ORDER = {
    shapes.TRIANGLE: (6, 7),
    shapes.QUAD: (8, 9),
    shapes.TETRAHEDRON: (10, 11, 14, 15),
    shapes.PYRAMID: (13, 14, 19),
    shapes.WEDGE: (15, 18, 21),
    shapes.HEXAHEDRON: (20, 27),
}
_STRAIGHT = 1e-4  # a bend below this share of its edge is the rounding of the file's numbers


def is_second_order(block: Block) -> bool:
    return block.nodes.shape[1] in _SECOND_ORDER.get(block.shape, ())


def find_bends(blocks: list[Block], points: Floats, cells: Ints) -> Floats | None:
    """The bend of each edge of `cells`, the blocks' simplices. None if all edges are straight."""
    found = [
        each for block in blocks if is_second_order(block) for each in _bent_edges(block, points)
    ]
    if not any(len(ends) for ends, _ in found):
        return None
    keys, first = np.unique(
        np.concatenate([edge_keys(ends, len(points))[:, 0] for ends, _ in found]), return_index=True
    )
    bends, wanted = (
        np.concatenate([each for _, each in found])[first],
        edge_keys(cells, len(points)),
    )
    place = keys.searchsorted(wanted).clip(max=len(keys) - 1)
    return np.asarray(bends[place] * (keys[place] == wanted)[..., None])


def _bent_edges(block: Block, points: Floats) -> list[tuple[Ints, Floats]]:
    """Pairs of points with their bends. The diagonals of a bent quadrilateral bend with it."""
    shape, corners = block.shape, block.corners
    faces = shape.faces if shape.dimension == 3 else (tuple(range(shape.corners)),)
    sides = {
        face: [tuple(sorted((face[k - 1], face[k]))) for k in range(len(face))] for face in faces
    }
    edges = sorted({edge for own in sides.values() for edge in own})
    ends, others = corners[:, edges], block.nodes[:, shape.corners :]
    middles, lengths = (
        points[ends].mean(axis=2),
        np.linalg.norm(np.diff(points[ends], axis=2)[:, :, 0], axis=2),
    )
    # Each format has its own order of the other nodes, so they are matched by where they lie.
    some = slice(None, None, 1 + len(ends) // 1000)
    distances = ((middles[some, :, None] - points[others[some, None]]) ** 2).sum(axis=(0, 3))
    others = others[:, linear_sum_assignment(distances)[1]]
    bends = points[others] - middles
    is_left_out = (others[:, :, None] == corners[:, None]).any(axis=2)
    bends[is_left_out | ~(np.linalg.norm(bends, axis=2) > _STRAIGHT * lengths)] = 0
    found = [(ends.reshape(-1, 2), bends.reshape(-1, points.shape[1]))]
    for face in (face for face in faces if len(face) == 4):
        around = bends[:, [edges.index(edge) for edge in sides[face]]]
        centres = points[corners[:, face]].mean(axis=1) + around.sum(axis=1) / 2
        for diagonal in (corners[:, face[::2]], corners[:, face[1::2]]):
            is_bent = around.any(axis=(1, 2))[:, None]
            found.append((diagonal, (centres - points[diagonal].mean(axis=1)) * is_bent))
    return [(pairs[own.any(axis=1)], own[own.any(axis=1)]) for pairs, own in found]
