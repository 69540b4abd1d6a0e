"""The adjacency of cells and facets.

A *side* is a facet as one cell sees it. With n corners to a cell, side s lies opposite corner s % n
of cell s // n.
"""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Bools, Ints, blocks
from heatrb.mesh.simplices import row_numbers


class Pairing(NamedTuple):
    """The sides of a mesh, sorted into outer ones and pairs that share a facet."""

    outer: Ints  # the sides that no other cell has
    pairs: Ints  # (pairs, 2): two sides of one facet. A facet of three cells gives two pairs

    def outer_points(self, cells: Ints) -> Ints:
        return side_points(cells, self.outer)


class Facets:
    """Every facet once, numbered as scikit-fem does: by their sorted point numbers.

    The sheets follow, in their own order. They have no cell, and count as outer.
    """

    def __init__(self, cells: Ints, sheets: Ints) -> None:
        self._cells, self._sheets, keys = cells, sheets, _side_keys(cells)
        order = np.argsort(keys).astype(np.int32)
        keys = keys[order]
        is_first = np.append(True, keys[1:] != keys[:-1])[: len(keys)]
        self._of_side = np.empty(len(order), dtype=np.int32)
        self._of_side[order] = np.cumsum(is_first, dtype=np.int32) - 1
        self._first = np.append(order[is_first], np.full(len(sheets), -1, dtype=np.int32))
        self.first_sheet = len(self._first) - len(sheets)
        self._second = np.full(len(self._first), -1, dtype=np.int32)
        self._second[self._of_side[order[~is_first]]] = order[~is_first]
        self.outer = np.flatnonzero(self._second < 0)

    def __len__(self) -> int:
        return len(self._first)

    def points(self, facets: Ints) -> Ints:
        found, is_sheet = (
            np.empty((len(facets), self._sheets.shape[1]), np.int64),
            self.is_sheet(facets),
        )
        found[~is_sheet] = side_points(self._cells, self._first[facets[~is_sheet]])
        found[is_sheet] = self._sheets[facets[is_sheet] - self.first_sheet]
        return np.sort(found, axis=1)

    def is_sheet(self, facets: Ints) -> Bools:
        return np.asarray(facets >= self.first_sheet)

    @property
    def sheets(self) -> Ints:
        return np.arange(self.first_sheet, len(self))

    def cells(self, facets: Ints) -> Ints:
        """The cells on both sides, as (2, facets). One that is missing is -1."""
        sides = np.array([self._first[facets], self._second[facets]])
        return np.asarray(sides // self._cells.shape[1])

    def numbers(self, rows: Ints) -> Ints:
        """The numbers of facets that are given by their points."""
        is_member = np.zeros(max(k.max(initial=0) for k in (self._cells, rows)) + 1, np.int8)
        is_member[rows] = 1
        members = is_member[self._cells]
        is_near = members.sum(axis=1, keepdims=True, dtype=np.int8) - members == rows.shape[1]
        near = np.unique(self._of_side[is_near.ravel()]).astype(np.int64)
        near = np.append(near, self.sheets)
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
    is_shared = (np.append(repeats, False) | np.append(False, repeats))[: len(keys)]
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
