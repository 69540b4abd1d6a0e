"""Cutting a sample into chunks, and finding those that are stored."""

import itertools
from collections.abc import Iterator

from heatrb.common.arrays import Floats
from heatrb.model.parameters import Point
from heatrb.snapshots.store import Store, chunk_key, format_1_key


def cut(start: int | None, count: int, smallest: int, largest: int) -> list[slice]:
    """The chunks of `count` samples from row `start` on, each of at most `largest` rows.

    A growing sample is also cut at powers of two, for the same chunks however it grew.
    """
    first = start or 0
    cuts = {first, first + count, *range(-(-first // largest) * largest, first + count, largest)}
    if start is not None:
        cuts |= {size for k in range(40) if first < (size := smallest << k) < first + count}
    return [slice(a - first, b - first) for a, b in itertools.pairwise(sorted(cuts))]


class Finder:
    """Finds a family's chunks, also those that were cut for another batch size."""

    def __init__(self, store: Store, family: str, width: int, batch_size: int) -> None:
        self._store, self._family = store, family
        counts = store.row_counts(family, width)
        self._keys = [chunk_key, format_1_key] if counts else [chunk_key]
        self._lengths = sorted(counts, reverse=True)
        # A length that holds a fair share of all rows is, or was, the batch size.
        total = sum(rows * count for rows, count in counts.items())
        self._batch_sizes = [
            rows
            for rows, count in counts.items()
            if rows > 1 and rows % batch_size and rows * count > total / 10
        ]

    def walk(
        self, mu: Point, z: Floats, first: int, chunks: list[slice]
    ) -> Iterator[tuple[slice, Floats | None]]:
        """Each stored run of rows with its values, and each missing one with None."""
        row = 0
        for chunk in chunks:
            missing_from = row
            while row < chunk.stop:
                if (values := self._starting_at(mu, z[row:], chunk.stop - row)) is None:
                    steps = [size - (first + row) % size for size in self._batch_sizes]
                    row += min([chunk.stop - row, *steps])
                    continue
                if missing_from < row:
                    yield slice(missing_from, row), None
                yield slice(row, row + len(values)), values
                missing_from = row = row + len(values)
            if missing_from < row:
                yield slice(missing_from, row), None

    def _starting_at(self, mu: Point, z: Floats, likeliest: int) -> Floats | None:
        """The values of a stored chunk that begins with the first row of `z`, or None."""
        for length in dict.fromkeys([likeliest, *(n for n in self._lengths if n <= len(z))]):
            for key in self._keys:
                if (values := self._store.get(key(self._family, mu, z[:length]))) is not None:
                    return values
        return None
