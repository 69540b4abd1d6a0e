"""Full solves at rows that each have parameters of their own, stored as soon as they are done."""

from collections.abc import Callable
from typing import Any

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Floats, blocks
from heatrb.common.digest import digest
from heatrb.kernels.lanes import LANES
from heatrb.model.failing import Tolerant
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.snapshots.source import Request, Snapshots
from heatrb.snapshots.store import chunk_key, family_of


class OfRows(Model):
    """What the workers run. A sample holds its own parameters, so that a batch can mix them."""

    def __init__(self, model: Model, function: Callable[[Any, Floats], Floats], width: int) -> None:
        self._model, self._function, self.threaded, self.identity = (
            model,
            function,
            model.threaded,
            None,
        )
        self.parameters, self.random = model.parameters, model.random
        self.outputs: Any = range(width)

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        return self._function(self._model, z).reshape(len(z), -1)


def solve_rows(snapshots: Snapshots, inputs: Floats) -> Floats:
    """(rows, outputs). Each row is a chunk of its own. NaN marks a failure that may be passed."""
    model, store = snapshots.model, snapshots.store
    if isinstance(model, Tolerant):
        return _rows_that_may_fail(snapshots, model, inputs)
    if hasattr(model, "at_rows"):  # one row alone would leave seven lanes idle
        work = OfRows(model, _at_rows, len(model.outputs))
        return stored_rows(snapshots, work, store.family_for(model) if store else "", inputs)
    return np.vstack(snapshots.offline([_request(model, row) for row in inputs], "Full solves"))


def stored_rows(snapshots: Snapshots, work: OfRows, family: str, inputs: Floats) -> Floats:
    store, values = snapshots.store, np.empty((len(inputs), len(work.outputs)))
    keys, missing = [chunk_key(family, *_request(work, row)[:2]) for row in inputs], []
    for row, key in enumerate(keys):
        if store and (found := store.get(key)) is not None and found.size == values.shape[1]:
            values[row] = found[0]
        else:
            missing.append(row)
    snapshots.solves["stored"] += len(inputs) - len(missing)
    batches: list[tuple[list[int], Point, Floats]] = [
        (missing[block], {}, inputs[missing[block]]) for block in blocks(len(missing), LANES)
    ]
    with progress.task("Full solves", len(missing)) as advance:
        for rows, solved in snapshots.beside(work).solve(batches, "offline"):
            values[rows] = solved
            for row in rows if store else ():
                assert store is not None
                store.put(keys[row], values[row][None])
            advance(len(rows))
    return values


def row_families(model: Model) -> list[str]:
    """Failures are stored apart. So the other runs also serve, and come from, work that stops."""
    if not isinstance(model, Tolerant) or model.identity is None:
        return []
    patience = getattr(model.original, "_timeout", None)
    return [family := family_of(model.original), digest(family, "failed", patience)]


def _rows_that_may_fail(snapshots: Snapshots, model: Tolerant, inputs: Floats) -> Floats:
    store, values, missing = snapshots.store, np.full((len(inputs), len(model.outputs)), np.nan), []
    requests = [_request(model, row) for row in inputs]
    keys = [[chunk_key(family, mu, z) for family in row_families(model)] for mu, z, _ in requests]
    for row, (mu, z, _) in enumerate(requests):
        if store and (found := store.get(keys[row][0])) is not None:
            values[row] = found[0]
        elif not store or store.get(keys[row][1]) is None:
            missing.append((row, mu, z))
    snapshots.solves["stored"] += len(inputs) - len(missing)
    with progress.task("Full solves", len(missing)) as advance:
        for row, marked in snapshots.beside(model.marked).solve(missing, "offline"):
            is_failed = bool(marked[0, -1])
            values[row] = np.nan if is_failed else marked[0, :-1]
            if store:
                store.put(keys[row][is_failed], marked[:, :-1])
            advance(1)
    return values


def _at_rows(model: Any, inputs: Floats) -> Floats:
    return np.asarray(model.at_rows(inputs))


def _request(model: Model, row: Floats) -> Request:
    names = list(model.parameters)
    return Request(dict(zip(names, row.tolist(), strict=False)), row[None, len(names) :])
