"""A model's values on one sample, for any parameters, each computed once."""

from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.memory import require_memory
from heatrb.model.parameters import Point
from heatrb.model.sampling import Sample
from heatrb.snapshots.budget import Purpose
from heatrb.snapshots.evaluator import Evaluator, Request


class SnapshotTable:
    """The snapshot matrix of a model on one growing sample.

    Each parameter point has a column, filled from the top as far as it was asked for.
    """

    def __init__(self, evaluator: Evaluator, sample: Sample, purpose: Purpose = "offline") -> None:
        self.evaluator, self.sample, self.purpose = evaluator, sample, purpose
        self._columns: dict[tuple[float, ...], Floats] = {}
        self._empty = np.empty((0, len(evaluator.model.outputs)))

    def values(self, mus: Sequence[Point], count: int, label: str) -> Floats:
        """The first `count` rows of these columns, as (outputs, count, points)."""
        self.fill(mus, [count] * len(mus), label)
        result = np.empty((len(mus), count, self._empty.shape[1]))
        for k, mu in enumerate(mus):
            result[k] = self._column(mu)[:count]
        return result.T

    def column(self, mu: Point, count: int, label: str) -> Floats:
        """The outputs on the first `count` samples at one point, as (count, outputs)."""
        self.fill([mu], [count], label)
        return self._column(mu)[:count]

    @property
    def size(self) -> int:
        """The number of solves whose values it holds."""
        return sum(map(len, self._columns.values()))

    def fill(self, mus: Sequence[Point], counts: Sequence[int], label: str) -> None:
        """Extend each point's column to its count of rows, from the store or by solving."""
        self.require_room(counts)
        short = {
            tuple(mu.values()): Request(mu, self.sample.first(count)[known:], known)
            for mu, count in zip(mus, counts, strict=True)
            if (known := len(self._column(mu))) < count
        }
        if short:
            found = self.evaluator.stored(list(short.values()), label, self.purpose)
            for (key, request), values in zip(short.items(), found, strict=True):
                self._columns[key] = np.vstack([self._column(request.mu), values])

    def require_room(self, counts: Sequence[int]) -> None:
        """Refuse columns of these lengths if memory is short. Drawing rows takes several copies."""
        rows, model = max(counts, default=0), self.evaluator.model
        held = sum(column.size for column in self._columns.values())
        numbers = 4 * (rows - self.sample.drawn) * model.random.size
        numbers += 2 * (sum(counts) * len(model.outputs) - held)
        require_memory(
            8 * numbers,
            f"a sample of {rows:,} rows",
            "Lower reference_size or max_reference under [method], or loosen the tolerance.",
        )

    def remember(self, mus: Sequence[Point], z: Floats, values: Floats) -> None:
        """Take (outputs, rows, points) values found earlier, if they were found on this sample."""
        own = self.sample.first(len(z))
        if (
            np.abs(z - own) <= 1e-12 * np.abs(own).max(axis=0, initial=0)
        ).all():  # but for round-off
            for mu, column in zip(mus, values.T, strict=True):
                if len(self._column(mu)) < len(column):
                    self._columns[tuple(mu.values())] = column

    def _column(self, mu: Point) -> Floats:
        return self._columns.get(tuple(mu.values()), self._empty)
