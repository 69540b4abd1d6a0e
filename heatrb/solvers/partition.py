"""The split of a matrix's entries between its symmetric interior and its border."""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear, Program
from heatrb.solvers.bicgstab import VECTORS
from heatrb.solvers.border import Border
from heatrb.solvers.equations import Equations
from heatrb.solvers.symbolic import Elimination


class ScaledColumns(NamedTuple):
    """Entries in the border's columns that are each a constant times a slot that changes in time.

    Only the constants enter the factor, so that it need not be made again for every time.
    """

    rows: Ints = np.zeros(0, np.int64)
    columns: Ints = np.zeros(0, np.int64)
    slots: Ints = np.zeros(0, np.int64)
    weights: Floats = np.zeros(0)


class Partition:
    """The free unknowns of some equations, renumbered so that the border comes last.

    The entries are given among the free unknowns, and kept in the new numbering.
    """

    def __init__(
        self, equations: Equations, rows: Ints, columns: Ints, scaled: ScaledColumns
    ) -> None:
        is_free, border = equations.is_free, equations.border
        self.unknowns = np.append(np.flatnonzero(is_free & ~equations.in_border), border)
        self.size, self.interior = len(border), len(self.unknowns) - len(border)
        self.places = np.argsort(self.unknowns)  # of each free unknown
        self.rows, self.columns = self.places[rows], self.places[columns]
        self.scaled = scaled._replace(
            rows=self.places[scaled.rows], columns=self.places[scaled.columns]
        )
        self.is_inner = (self.rows < self.interior) & (self.columns < self.interior)
        self.is_corner = (self.rows >= self.interior) & (self.columns >= self.interior)
        self.feedback = self.interior + np.flatnonzero(np.isin(border, equations.feedback))

    @property
    def inner(self) -> tuple[Ints, Ints]:
        """The rows and columns of the interior's entries."""
        if not self.size:
            return self.rows, self.columns
        return self.rows[self.is_inner], self.columns[self.is_inner]

    def ranks(self, of_interior: Ints) -> Ints:
        """An order of the interior, followed by the border."""
        return np.append(of_interior, self.interior + np.arange(self.size))


def with_probes(
    program: Program, order: Elimination, parts: Partition, row: Ints, column: Ints
) -> tuple[Elimination, tuple[Ints, Ints], Border]:
    """The elimination with a probe for each row and column of the border that has entries.

    Then come the entries' places in its factor, and the tables of the border.
    """
    interior, size, weight = parts.interior, parts.size, int(program.allocate(1)[0])
    slots = np.append(np.full(len(parts.rows), ONE), parts.scaled.slots)
    is_mixed = (row < interior) != (column < interior)
    owners = (np.maximum(each[is_mixed] - interior, -1) for each in (row, column))
    probes, which = np.unique(
        np.column_stack([*owners, slots[is_mixed]]), axis=0, return_inverse=True
    )
    is_inner = np.maximum(row, column) < interior
    first = np.where(is_inner, np.maximum(row, column), row)
    second = np.where(is_inner | is_mixed, np.minimum(row, column), column)
    first[is_mixed] = interior + size + which.ravel()
    order = order.bordered(size + len(probes), first[is_mixed] - interior, second[is_mixed])
    table = np.column_stack([probes, np.where(probes[:, 2] == ONE, ONE, weight)]).astype(np.int64)
    schur, has_scales = int(program.allocate(size**2)[0]), len(parts.scaled.rows) > 0
    return order, (first, second), Border(size, interior, schur, 0, weight, 0, has_scales, table)


def with_couplings(
    program: Program, parts: Partition, rank: Ints, inner: Ints
) -> tuple[Ints, Border]:
    """The slots of all entries, given those of the interior, and the tables of the border."""
    interior, size, scaled = parts.interior, parts.size, parts.scaled
    row, column, is_mixed = rank[parts.rows], rank[parts.columns], ~parts.is_inner
    is_mixed &= ~parts.is_corner
    entries, weight = np.zeros(len(row), dtype=np.int64), int(program.allocate(1)[0])
    program.clear(corner := program.allocate(size**2))
    entries[parts.is_inner], entries[is_mixed] = inner, program.allocate(int(is_mixed.sum()))
    entries[parts.is_corner] = corner[
        ((row - interior) * size + column - interior)[parts.is_corner]
    ]
    count = len(scaled.rows)
    values = program.spread(Linear.of(np.arange(count), scaled.slots, scaled.weights), count)
    couplings = np.vstack(
        [
            np.column_stack([row, column, entries, np.full(len(row), ONE)])[is_mixed],
            np.column_stack([rank[scaled.rows], scaled.columns, values, np.full(count, weight)]),
        ]
    )
    schur, spare = (int(program.allocate(k)[0]) for k in (size**2, VECTORS * (interior + size)))
    found = Border(size, interior, schur, spare, weight, int(corner[0]))
    return entries, found._replace(couplings=couplings.astype(np.int64))
