"""The one way to a model's values, which counts the solves and repeats none that is stored."""

import functools
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.model.parameters import Point
from heatrb.model.protocol import FieldModel, Model
from heatrb.snapshots.chunks import Finder, cut
from heatrb.snapshots.executors import Executor, Workers
from heatrb.snapshots.store import Store, chunk_key, family_of
from heatrb.snapshots.witnesses import Witnesses, require_same

# Below these rows a sample is cut only where it grew, which a repeated build retraces. Whole
# solutions also serve builds for other outputs, which take other steps.
_FIRST_CUT, _FIRST_CUT_OF_SOLUTIONS = 512, 32


class Request(NamedTuple):
    mu: Point
    z: Floats
    start: int | None = None  # the first row's number, in a sample that may grow


class Snapshots:
    """With `fields`, whole solutions are stored, and the outputs are read off them."""

    def __init__(
        self,
        model: Model,
        workers: Workers = None,
        store: Store | None = None,
        fields: bool = False,
    ) -> None:
        self.model, self._workers = model, workers
        self.solves: Counter[str] = Counter()  # by stage; "stored" ones were only read
        self._executor = Executor(model, workers)
        self._store = store if model.identity is not None else None
        self._finder: Finder | None = None
        self._witnesses = Witnesses()
        self._related = [self]  # those whose values are combined with these
        self._change: InputError | None = None
        self._fields = None
        if fields:
            if not isinstance(model, FieldModel):
                raise InputError("fields: only a heat model's solutions can be stored.")
            self._fields = model

    @functools.cached_property
    def family(self) -> str:
        """The part of the store that `offline` uses."""
        return family_of(self._fields.solutions if self._fields else self.model)

    def beside(self, model: Model) -> "Snapshots":
        """For another model, with the same workers, store and count."""
        fields = self._fields is not None and isinstance(model, FieldModel)
        other = Snapshots(model, self._workers, self._store, fields)
        other.solves, other._related = self.solves, self._related
        self._related.append(other)
        return other

    def offline(self, requests: Sequence[Request], label: str) -> list[Floats]:
        """(samples, outputs) for each request, through the store."""
        if self._fields is None:
            return self._gather(requests, label, "offline", self._store)
        return self._solutions._gather(requests, label, "offline", self._store, self)

    def passing(self, requests: Sequence[Request], label: str, stage: str) -> list[Floats]:
        """Values that serve one query, and are not stored."""
        return self._gather(requests, label, stage, None)

    def note_stored(self, mu: Point, z: Floats, values: Floats) -> None:
        """These come from an earlier run. Some are solved again before they meet new values."""
        if z.size and not getattr(self.model, "identity_is_complete", False):
            self._witnesses.note(mu, z, values)

    @functools.cached_property
    def _solutions(self) -> "Snapshots":
        assert self._fields is not None
        return self.beside(self._fields.solutions)

    def _gather(
        self,
        requests: Sequence[Request],
        label: str,
        stage: str,
        store: Store | None,
        owner: "Snapshots | None" = None,
    ) -> list[Floats]:
        """With an `owner`, this model gives whole solutions, and the owner's outputs are wanted."""
        reader, owner = owner and owner._fields, owner or self
        width = len((reader or self.model).outputs)
        results: list[Floats] = [np.empty((len(request.z), width)) for request in requests]

        smallest = _FIRST_CUT_OF_SOLUTIONS if reader else _FIRST_CUT

        def keep(number: int, rows: slice, values: Floats) -> None:
            mu, z, _ = requests[number]
            results[number][rows] = reader.outputs_of(mu, z[rows], values) if reader else values
            advance(len(values))

        missing = []
        with progress.task(label, sum(len(request.z) for request in requests)) as advance:
            for number, (mu, z, start) in enumerate(requests):
                for rows, found in self._parts(store, mu, z, start, smallest):
                    if found is None:
                        missing.append(((number, rows), mu, z[rows]))
                    else:
                        self.solves["stored"] += len(found)
                        keep(number, rows, found)
                        owner.note_stored(mu, z[rows], results[number][rows])
            if missing or self.solves.total() > self.solves["stored"]:
                for related in self._related:
                    related._check_stored()
            with closing(self._executor.run(missing)) as done:
                for (number, rows), values in done:
                    self.solves[stage] += len(values)
                    if store:
                        mu, z, _ = requests[number]
                        store.put(chunk_key(self.family, mu, z[rows]), values)
                    keep(number, rows, values)
        return results

    def _parts(
        self, store: Store | None, mu: Point, z: Floats, start: int | None, smallest: int
    ) -> Iterable[tuple[slice, Floats | None]]:
        model = self.model
        chunks = cut(start, len(z), smallest, model.batch_size)
        if store is None:
            return [(rows, None) for rows in chunks]
        if self._finder is None:
            self._finder = Finder(store, self.family, len(model.outputs), model.batch_size)
        return self._finder.walk(mu, z, start or 0, chunks)

    def _check_stored(self) -> None:
        if due := self._witnesses.due():
            batches = [(k, each.mu, each.z[None]) for k, each in enumerate(due)]
            found = dict(self._executor.run(batches))
            self.solves["checks"] += len(due)
            try:
                for k, witness in enumerate(due):
                    require_same(self.model, witness, found[k][0])
            except InputError as error:
                self._change = error
        if self._change:  # it stands for every later query too
            raise self._change
