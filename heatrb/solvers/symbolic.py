"""Symbolic Cholesky analysis: the fill-reducing order, the supernodes and their addresses.

A supernode is a run of columns of the factor with the same rows below the diagonal. It is stored as
a dense panel, row by row: the diagonal block, the rows below, and last the right-hand side, as row
n. Factorising that bordered matrix does the forward substitution on the way.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from heatrb.common.arrays import Ints, Sparse

_MAX_WIDTH = 32  # four rows of a panel stay in the first-level cache
_MINIMUM_DEGREE_LIMIT = 5000  # unknowns; on larger meshes nested dissection does better


class Panels(NamedTuple):
    """The supernodes as the kernel reads them. Addresses are slots, from the first panel's."""

    columns: Ints  # first column of each supernode, and n at the end
    starts: Ints  # address of each panel
    row_starts: Ints  # where each supernode's part of `rows` begins
    rows: Ints  # the rows below the diagonal block, n included
    # The update by rows i >= j of `rows` goes to address targets[j] + offsets[links[j] + i].
    targets: Ints
    links: Ints
    offsets: Ints
    # Deferred filling: the entries wait in the slots before the first panel, each for its address.
    # A supernode then fills the panels that it is the first to touch, before its own work.
    addresses: Ints = np.zeros(0, np.int32)
    entry_starts: Ints = np.zeros(0, np.int64)  # each supernode's start in `addresses`
    filled: Ints = np.zeros(0, np.int64)  # the panels, in the order of their filling
    fill_starts: Ints = np.zeros(0, np.int64)  # each supernode's start in `filled`
    kept: Ints = np.zeros(0, np.int64)  # if any: the only supernodes whose unknowns are found
    trailing: int = 0  # 1 if the last supernode is a border's block, which is only updated


@dataclass(frozen=True, eq=False)
class Elimination:
    """A symbolic factorisation: an order for the unknowns, and the supernodes that it gives."""

    rank: Ints  # the place of each unknown in the order
    columns: Ints
    row_starts: Ints
    rows: Ints
    trailing: int = 0

    @property
    def multiplications(self) -> float:
        width, height = np.diff(self.columns).astype(float), np.diff(self.row_starts)
        return float((width * height * (height + width) / 2 + width**3 / 6).sum())

    @cached_property
    def starts(self) -> Ints:
        """The address of each panel, and the factor's size at the end."""
        width = np.diff(self.columns)
        return _offsets(width * (width + np.diff(self.row_starts)))

    def address(self, rows: Ints, columns: Ints) -> Ints:
        """The addresses of entries, given by places in the order, with rows >= columns."""
        node = self._supernode(columns)
        first = self.columns[node]
        return self.starts[node] + self._row_offset(node, rows) + columns - first

    def panels(self) -> Panels:
        """The kernel's tables, with the target of every update worked out."""
        source = np.repeat(np.arange(len(self.columns) - 1), np.diff(self.row_starts))
        is_column = self.rows < len(self.rank)
        target = self._supernode(np.where(is_column, self.rows, 0))
        # One list of offsets serves all the rows of a source that are columns of one target.
        opens = is_column.copy()
        opens[1:] &= (target[1:] != target[:-1]) | ~is_column[:-1]
        first = np.flatnonzero(opens)
        lengths = self.row_starts[source[first] + 1] - first
        links = _offsets(lengths)[:-1] - first
        covered = np.arange(lengths.sum()) - np.repeat(links, lengths)
        offsets = self._row_offset(np.repeat(target[first], lengths), self.rows[covered])
        return Panels(
            self.columns,
            self.starts,
            self.row_starts,
            self.rows.astype(np.int32),
            (self.starts[target] + self.rows - self.columns[target]).astype(np.int32),
            np.append(0, links)[np.cumsum(opens)].astype(np.int32),
            offsets.astype(np.int32),
            trailing=self.trailing,
        )

    def bordered(self, width: int, rows: Ints, columns: Ints) -> "Elimination":
        """The elimination with a dense trailing block, whose rows have these further entries.

        `rows` count within the block, and `columns` are places in the order.
        """
        size, count = len(self.rank), len(self.columns) - 1
        is_filled = np.zeros((count + 1, width + 1), dtype=bool)
        is_filled[self._supernode(columns), rows] = is_filled[:, -1] = True
        for node, parent in enumerate(self._supernode(self.rows[self.row_starts[:-1]]).tolist()):
            is_filled[parent] |= is_filled[node]
        is_filled[count, :-1] = False
        nodes, added = np.nonzero(is_filled)
        is_kept = self.rows < size
        owners = np.append(np.repeat(np.arange(count), np.diff(self.row_starts))[is_kept], nodes)
        listed = np.append(self.rows[is_kept], size + added)[np.argsort(owners, kind="stable")]
        rank, starts = np.append(self.rank, size + np.arange(width)), _offsets(np.bincount(owners))
        return Elimination(rank, np.append(self.columns, size + width), starts, listed, 1)

    def deferred_panels(self, addresses: Ints) -> tuple[Panels, Ints]:
        """Panels that are filled on first use, and the place where each of these entries waits."""
        nodes = np.arange(len(self.columns))
        first, is_column = nodes[:-1].copy(), self.rows < len(self.rank)
        source = np.repeat(first, np.diff(self.row_starts))
        np.minimum.at(first, self._supernode(self.rows[is_column]), source[is_column])
        needed = first[np.searchsorted(self.starts, addresses, side="right") - 1]
        order, filled = np.lexsort((addresses, needed)), np.argsort(first, kind="stable")
        panels = self.panels()._replace(
            addresses=addresses[order].astype(np.int32),
            entry_starts=needed[order].searchsorted(nodes),
            filled=filled,
            fill_starts=first[filled].searchsorted(nodes),
        )
        return panels, np.argsort(order)

    def pruned_panels(self, deferred: Panels, wanted: Ints) -> Panels:
        """Panels for a solve that finds only the unknowns at these places in the order.

        Those need their own panels, and their ancestors' in the elimination tree. Any other panel
        lies just after its parent's, where its siblings lay before it, so most of the factor never
        leaves the cache.
        """
        count, sizes = len(self.columns) - 1, np.diff(self.starts)
        parents = self._supernode(self.rows[self.row_starts[:-1]]).tolist()  # `count` for a root
        is_kept = np.zeros(count + 1, dtype=bool)
        is_kept[[count - 1 - self.trailing, count - 1, count, *self._supernode(wanted)]] = True
        for node, parent in enumerate(parents):
            is_kept[parent] |= is_kept[node]
        starts = _offsets(sizes * is_kept[:-1])
        for node in np.flatnonzero(~is_kept)[::-1].tolist():
            parent = parents[node]
            starts[node] = starts[-1] if is_kept[parent] else starts[parent] + sizes[parent]

        def moved(addresses: Ints) -> Ints:
            node = np.searchsorted(self.starts, addresses, side="right") - 1
            return np.asarray(addresses + (starts - self.starts)[node], dtype=np.int32)

        return deferred._replace(
            starts=starts,
            targets=moved(deferred.targets),
            addresses=moved(deferred.addresses),
            kept=np.flatnonzero(is_kept[: count - self.trailing]),
        )

    def _supernode(self, columns: Ints) -> Ints:
        return np.searchsorted(self.columns, columns, side="right") - 1

    def _row_offset(self, node: Ints, rows: Ints) -> Ints:
        """The offset of each row within its supernode's panel."""
        stride = len(self.rank) + 1
        keys = np.repeat(np.arange(len(self.columns) - 1) * stride, np.diff(self.row_starts))
        below = np.searchsorted(keys + self.rows, node * stride + rows) - self.row_starts[node]
        first = self.columns[node]
        width = self.columns[node + 1] - first
        return np.asarray(np.where(rows < first + width, rows - first, width + below) * width)


def _offsets(lengths: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def eliminate(size: int, rows: Ints, columns: Ints) -> Elimination:
    """Analyse a symmetric pattern, in the cheaper of nested dissection and minimum degree order.

    Nested dissection needs pymetis. With it, minimum degree is tried only on small patterns.
    """
    apart = rows != columns
    half = sp.csr_array((np.ones(apart.sum()), (rows[apart], columns[apart])), shape=(size, size))
    graph = (half + half.T).tocsr()
    if graph.nnz == 0:
        return _supernodes(graph, np.arange(size))
    orders = [_nested_dissection(graph)] if find_spec("pymetis") else []
    if size <= _MINIMUM_DEGREE_LIMIT or not orders:
        orders.append(_minimum_degree(graph))
    return min((_supernodes(graph, order) for order in orders), key=lambda e: e.multiplications)


@lru_cache(maxsize=8)
def dense_elimination(size: int) -> tuple[Elimination, Panels, tuple[Ints, ...], Ints]:
    """A full matrix's elimination, its panels, its lower half's entries, and their addresses."""
    columns = np.append(np.arange(0, size, _MAX_WIDTH // 2), size)
    rows = np.concatenate([np.arange(end, size + 1) for end in columns[1:]])
    order = Elimination(np.arange(size), columns, _offsets(size + 1 - columns[1:]), rows)
    lower = np.tril_indices(size)
    return order, order.panels(), lower, order.address(*lower)


def _nested_dissection(graph: Sparse) -> Ints:
    import pymetis

    # Allowing uneven halves gives shorter separators, and a fifth less work on a grid.
    options = pymetis.Options(ufactor=450, nseps=2)
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    order, _ = pymetis.nested_dissection(adjacency, options=options)
    return np.asarray(order, dtype=np.int64)


def _minimum_degree(graph: Sparse) -> Ints:
    # SciPy offers SuperLU's ordering only along with a factorisation.
    dominant = (sp.diags_array(graph.sum(axis=0) + 1) - graph).tocsc()
    factors = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)


def _neighbours(triangle: Sparse) -> list[list[int]]:
    indices, starts = triangle.indices.tolist(), triangle.indptr.tolist()
    return [indices[starts[k] : starts[k + 1]] for k in range(triangle.shape[0])]


def _postorder(graph: Sparse) -> Ints:
    """A postorder of the elimination tree (Liu, 1990), in which each subtree is contiguous."""
    size = graph.shape[0]
    ancestor = [size] * size
    parent = [size] * size
    for column, earlier in enumerate(_neighbours(sp.tril(graph, format="csr"))):
        for node in earlier:
            while node < column:
                following, ancestor[node] = ancestor[node], column
                if following == size:
                    parent[node] = column
                node = following
    children: list[list[int]] = [[] for _ in range(size + 1)]
    for node, above in enumerate(parent):
        children[above].append(node)
    visited, stack = [], list(children[size])
    while stack:
        visited.append(stack.pop())
        stack += children[visited[-1]]
    return np.array(visited[::-1], dtype=np.int64)


def _supernodes(graph: Sparse, order: Ints) -> Elimination:
    """Symbolic factorisation in this order, with relaxed supernodes that may hold some zeros."""
    order = order[_postorder(graph[order][:, order])]
    size = len(order)
    later = _neighbours(sp.triu(graph[order][:, order], format="csr"))
    handed_up: dict[int, list[int]] = {}
    columns, heights, rows = [0], [], []
    pattern = {size}
    for column in range(size):
        pattern.discard(column)
        pattern.update(later[column], handed_up.pop(column, ()))
        following = column + 1
        if following < size and following in pattern and following - columns[-1] < _MAX_WIDTH:
            added = set(later[following]).union(handed_up.get(following, ())) - pattern
            if _worth_merging(following - columns[-1], len(pattern), len(added)):
                continue
        below = sorted(pattern)
        handed_up.setdefault(below[0], []).extend(below[1:])
        columns.append(following)
        heights.append(len(below))
        rows += below
        pattern = {size}
    return Elimination(
        np.argsort(order),
        np.array(columns, dtype=np.int64),
        _offsets(np.array(heights, dtype=np.int64)),
        np.array(rows, dtype=np.int64),
    )


def _worth_merging(width: int, height: int, added: int) -> bool:
    """Whether multiplying `added` rows of zeros costs less than scattering one more update."""
    return width * added * (2 * height + added) <= 2 * height * height
