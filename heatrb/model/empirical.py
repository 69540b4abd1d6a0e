"""Laws that are given by their values: a discrete law, and measurements."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats, Ints

POSTERIOR = "posterior.csv"  # the file in which a calibration leaves its sample


class Discrete:
    """A discrete law on weighted values. With a single value, it is a constant."""

    def __init__(self, values: Floats, weights: Floats | None = None) -> None:
        weights = np.ones(len(values)) if weights is None else weights / weights.max()
        order = np.flatnonzero(weights)[np.argsort(values[weights > 0], kind="stable")]
        self._values, self._steps = values[order], weights[order].cumsum()[:-1] / weights.sum()

    @staticmethod
    def constant(value: float) -> "Discrete":
        return Discrete(np.array([value], dtype=float))

    def ppf(self, levels: Floats) -> Floats:
        return np.asarray(self._values[self._steps.searchsorted(levels, side="right")])

    def outcomes(self) -> tuple[Floats, Floats]:
        """A quantile level for each distinct value, as a column, and the value's probability."""
        edges = np.r_[0, self._steps[np.diff(self._values) > 0], 1]
        return (edges[1:, None] + edges[:-1, None]) / 2, np.diff(edges)


class Records:
    """The empirical joint law of a table: each row is drawn whole, and as often as any other.

    The first coordinate of a point in the unit cube picks a slab of rows by their first column, the
    second picks a part of that slab by their second column, and so on. So near points give like
    rows, which Sobol points and the search for a tail both need.
    """

    def __init__(self, columns: Mapping[str, Floats], *, is_posterior: bool = False) -> None:
        """Sort the table into slabs. `columns` has an array (rows, columns) for each input."""
        self.is_posterior = is_posterior
        self.names, table = list(columns), np.hstack(list(columns.values()))
        self.table, (count, width) = table, table.shape
        self.sorted = np.sort(table, axis=0)  # each column on its own
        self._slabs: list[tuple[Ints, Ints]] = []  # for each row, its slab's start and size
        positions, starts = np.arange(count), np.zeros(count, dtype=int)
        for column in range(width):
            self.table = self.table[np.lexsort((self.table[:, column], starts))]
            sizes = np.bincount(starts)[starts]
            self._slabs.append((starts, sizes))
            parts = math.ceil(sizes.max() ** (1 / (width - column)))
            part = (positions - starts) * parts // sizes
            starts = starts - (-part * sizes // parts)

    def draw(self, levels: Floats) -> Floats:
        """The table's rows that these points of the unit cube pick."""
        rows = np.zeros(len(levels), dtype=int)
        for (starts, sizes), level in zip(self._slabs, levels.T, strict=True):
            rows = starts[rows] + np.minimum((level * sizes[rows]).astype(int), sizes[rows] - 1)
        return np.asarray(self.table[rows])

    def outcomes(self) -> tuple[Floats, Floats]:
        """A point of the unit cube for each of the table's rows, and the row's probability."""
        rows = np.arange(len(self.table))
        levels = [(rows - starts + 0.5) / sizes for starts, sizes in self._slabs]
        return np.column_stack(levels), np.full(len(rows), 1 / len(rows))


@dataclass(frozen=True, eq=False)
class Measured:
    """A law from a column of measurements."""

    values: Floats
    source: str  # the file and the column, for messages
    law: Any  # of this input alone
    fit: str = ""  # the fitted law in words; none if the values are drawn as they are
    records: Records | None = None  # if it is drawn together with other columns
    is_posterior: bool = False  # the values are a calibration's draws, and no measurements

    def ppf(self, levels: Floats) -> Floats:
        return np.asarray(self.law.ppf(levels))
