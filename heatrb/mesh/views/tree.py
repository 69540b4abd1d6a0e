"""A bounding-volume tree of tiles, with eight children to a node: one for each vector lane."""

import math
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.lanes import LANES, workspace
from heatrb.mesh.views.patches import later_halves

BOX, LEAF = 6, 9  # slots: the low and the high corner; a tile's first corner and two edges
_NOWHERE = 1e30  # the box of a missing child
_MARGIN = 1e-8


class Tree(NamedTuple):
    """A complete tree, in which node n has the children 8 n + 1 to 8 n + 8."""

    boxes: Floats  # BOX slots for each inner node
    leaves: Floats  # LEAF slots for each leaf
    tiles: Ints  # the tile in each lane of each leaf
    first_leaf: int


def tree_of(corners: Floats) -> Tree:
    """The tree of (tiles, corners, dimension) simplices, by splits at the median."""
    count, halvings = len(corners), max(math.ceil(math.log2(len(corners) / LANES)), 1)
    groups, centres = np.zeros(count, dtype=np.int64), corners.mean(axis=1)
    for _ in range(halvings):
        groups = 2 * groups + later_halves(groups, centres, np.ones(count))
    order = np.argsort(groups, kind="stable")
    lanes = LANES * groups[order] + np.arange(count) - groups[order].searchsorted(groups[order])
    tiles, size = np.zeros(LANES << halvings, dtype=np.int64), 1 << halvings
    tiles[lanes] = order
    own = np.pad(corners[order], ((0, 0), (0, 0), (0, 3 - corners.shape[2])))
    rows = np.zeros((LANES * size, 3, 3))
    rows[lanes, : own.shape[1]] = own - own[:, :1] * (np.arange(own.shape[1]) > 0)[:, None]
    leaves = workspace(LEAF * size)
    leaves[:] = rows.reshape(size, LANES, LEAF).swapaxes(1, 2).reshape(-1, LANES)
    bounds = np.full((LANES * size, BOX), np.inf)  # the high corner has its sign turned
    bounds[lanes] = np.hstack([own.min(axis=1), -own.max(axis=1)]) - _MARGIN
    depth = math.ceil(halvings / 3)
    boxes = workspace(BOX * _nodes_above(depth))
    for level in reversed(range(depth)):
        bounds = bounds.reshape(-1, LANES, BOX).min(axis=1)
        bounds = np.pad(bounds, ((0, -len(bounds) % LANES), (0, 0)), constant_values=np.inf)
        shown = np.where(np.isinf(bounds), _NOWHERE, bounds * [1, 1, 1, -1, -1, -1])
        shown = shown.reshape(-1, LANES, BOX).swapaxes(1, 2).reshape(-1, LANES)
        boxes[BOX * _nodes_above(level) :][: len(shown)] = shown
    return Tree(boxes, leaves, tiles, _nodes_above(depth))


def _nodes_above(level: int) -> int:
    return int(LANES**level - 1) // (LANES - 1)
