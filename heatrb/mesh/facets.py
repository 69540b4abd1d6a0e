"""The adjacency of cells and facets.

A *side* is a facet as one cell sees it. With n corners to a cell, side s lies opposite corner s % n
of cell s // n.
"""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Ints, blocks
from heatrb.mesh.simplices import row_numbers


class Pairing(NamedTuple):
    """The sides of a mesh, sorted into outer ones and pairs that share a facet."""

    outer: Ints  # the sides that no other cell has
    pairs: Ints  # (pairs, 2): two sides of one facet. A facet of three cells gives two pairs

    def outer_points(self, cells: Ints) -> Ints:
        return side_points(cells, self.outer)


class Facets:
    """Every facet once, numbered as scikit-fem does: by their sorted point numbers."""

    def __init__(self, cells: Ints) -> None:
        self._cells, keys = cells, _side_keys(cells)
        order = np.argsort(keys).astype(np.int32)
        keys = keys[order]
        is_first = np.append(True, keys[1:] != keys[:-1])
        self._of_side = np.empty(len(order), dtype=np.int32)
        self._of_side[order] = np.cumsum(is_first, dtype=np.int32) - 1
        self._first = order[is_first]
        self._second = np.full(len(self._first), -1, dtype=np.int32)
        self._second[self._of_side[order[~is_first]]] = order[~is_first]
        self.outer = np.flatnonzero(self._second < 0)

    def __len__(self) -> int:
        return len(self._first)

    def points(self, facets: Ints) -> Ints:
        return np.sort(side_points(self._cells, self._first[facets]), axis=1).astype(np.int64)

    def cells(self, facets: Ints) -> Ints:
        """The cells on both sides, as (2, facets). The second is -1 for an outer facet."""
        sides = np.array([self._first[facets], self._second[facets]])
        return np.asarray(sides // self._cells.shape[1])

    def numbers(self, rows: Ints) -> Ints:
        """The numbers of facets that are given by their points."""
        is_member = np.zeros(self._cells.max() + 1, dtype=np.int8)
        is_member[rows] = 1
        members = is_member[self._cells]
        is_near = members.sum(axis=1, keepdims=True, dtype=np.int8) - members == rows.shape[1]
        near = np.unique(self._of_side[is_near.ravel()]).astype(np.int64)
        return near[row_numbers(self.points(near), rows)]


def side_points(cells: Ints, sides: Ints) -> Ints:
    """The point numbers of these sides, in the order that they have in their cells."""
    corners = cells.shape[1]
    others = np.array([np.delete(np.arange(corners), k) for k in range(corners)])
    return np.asarray(cells[(sides // corners)[:, None], others[sides % corners]])


def pair_facets(cells: Ints) -> Pairing:
    keys = _side_keys(cells)
    order = np.argsort(keys)
    keys = keys[order]
    repeats = keys[1:] == keys[:-1]
    is_shared = np.append(repeats, False) | np.append(False, repeats)
    pairs = np.column_stack([order[:-1][repeats], order[1:][repeats]])
    return Pairing(np.sort(order[~is_shared]), pairs)


def _side_keys(cells: Ints) -> Ints:
    """A number for each side, equal just for those with the same points."""
    size, corners = int(cells.max(initial=0)) + 1, cells.shape[1]
    if corners == 4 and size >= 2**21:  # three point numbers would overflow
        low, middle, high = np.sort(side_points(cells, np.arange(cells.size)), axis=1).T
        return np.asarray(np.unique(low * size + middle, return_inverse=True)[1] * size + high)
    keys = np.empty(cells.shape, dtype=np.int64)
    for block in blocks(len(cells), 2**13):
        columns = np.ascontiguousarray(cells[block].T, dtype=np.int64)
        for opposite in range(corners):
            others = np.delete(columns, opposite, axis=0)
            low, high = others.min(axis=0), others.max(axis=0)
            first = low * size + others.sum(axis=0) - low - high if corners == 4 else low
            keys[block, opposite] = first * size + high
    return keys.ravel()
