"""Set operations on simplices: rows of point numbers, whose order does not count."""

import numpy as np

from heatrb.common.arrays import Bools, Ints


def distinct(rows: Ints) -> tuple[Ints, Ints]:
    """The first occurrence of each distinct simplex, in order, and which of those each row is."""
    ordered = np.sort(rows, axis=1)
    order = np.lexsort(ordered.T)
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (ordered[order[1:]] != ordered[order[:-1]]).any(axis=1)
    first = np.empty(len(rows), np.int64)
    first[order] = order[is_new][np.cumsum(is_new) - 1]
    firsts, which = np.unique(first, return_inverse=True)
    return firsts, which


def row_numbers(table: Ints, wanted: Ints) -> Ints:
    """The place of each wanted simplex in a table that holds them all."""
    firsts, which = distinct(np.vstack([table, wanted]))
    return firsts[which[len(table) :]]


def occurrences(rows: Ints, among: Ints) -> Ints:
    """How often each simplex occurs in `among`."""
    among = among[np.isin(among, rows).all(axis=1)]  # usually few, which spares a large sort
    firsts, which = distinct(np.concatenate([rows, among]))
    return np.bincount(which[len(rows) :], minlength=len(firsts))[which[: len(rows)]]


def has_repeat(rows: Ints) -> Bools:
    """Whether each row lists a point twice, as a collapsed element does."""
    return np.asarray((np.diff(np.sort(rows, axis=1), axis=1) == 0).any(axis=1))


def facets_of(cells: Ints) -> Ints:
    """Every facet of every simplex; an interior one comes twice."""
    return np.concatenate([np.delete(cells, corner, axis=1) for corner in range(cells.shape[1])])
