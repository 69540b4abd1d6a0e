"""The one way to a model's values, which counts the solves and repeats none that is stored."""

import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple, TypeVar

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Floats
from heatrb.common.errors import BudgetError, InputError
from heatrb.model.parameters import Point
from heatrb.model.protocol import FieldModel, Model
from heatrb.snapshots.chunks import Finder, cut
from heatrb.snapshots.executors import Executor, Workers
from heatrb.snapshots.store import Store, chunk_key, family_of
from heatrb.snapshots.witnesses import Witnesses, require_same

# Below these rows a sample is cut only where it grew, which a repeated build retraces. Whole
# solutions also serve builds for other outputs, which take other steps.
_FIRST_CUT, _FIRST_CUT_OF_SOLUTIONS = 512, 32
_Tag = TypeVar("_Tag")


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
        self.model, self.workers = model, workers
        self.solves: Counter[str] = Counter()  # by stage; "stored" ones were only read
        self._executor = Executor(model, workers)
        self._any_store = store
        self.hint = ""  # another remedy, for when the budget ends
        self.budget: int | None = None  # the most solves that may be made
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
        model = self._fields.solutions if self._fields else self.model
        return self.store.family_for(model) if self.store else family_of(model)

    @property
    def store(self) -> Store | None:
        return self._any_store if self._any_store and self.model.identity is not None else None

    @property
    def made(self) -> int:
        return self.solves.total() - self.solves["stored"]

    def can_afford(self, count: int) -> bool:
        return self.budget is None or self.made + count <= self.budget

    def require_budget(self, count: int) -> None:
        if not self.can_afford(count):
            raise BudgetError(
                f"this takes {count:,} more solves, after {self.made:,}, and max_solves is "
                f"{self.budget:,}. Raise it." + self.hint
            )

    def solve(
        self, batches: Sequence[tuple[_Tag, Point, Floats]], stage: str
    ) -> Iterator[tuple[_Tag, Floats]]:
        """Each batch's tag and values as they finish, counted, and not stored."""
        self.require_budget(sum(len(z) for _, _, z in batches))
        with closing(self._executor.run(batches)) as done:
            for tag, values in done:
                self.solves[stage] += len(values)
                yield tag, values

    def beside(self, model: Model) -> "Snapshots":
        """For another model, with the same workers, store and count."""
        fields = self._fields is not None and isinstance(model, FieldModel)
        other = Snapshots(model, self.workers, self._any_store, fields)
        other.solves, other._related = self.solves, self._related
        self._related.append(other)
        other.budget, other.hint = self.budget, self.hint
        return other

    def offline(self, requests: Sequence[Request], label: str) -> list[Floats]:
        """(samples, outputs) for each request, through the store."""
        if self._fields is None:
            return self._gather(requests, label, "offline", self.store)
        return self._solutions._gather(requests, label, "offline", self.store, self)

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
            if missing or self.made:
                for related in self._related:
                    related._check_stored()
            for (number, rows), values in self.solve(missing, stage):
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
            found = dict(self.solve(batches, "checks"))
            try:
                for k, witness in enumerate(due):
                    require_same(self.model, witness, found[k][0])
            except InputError as error:
                self._change = error
        if self._change:  # it stands for every later query too
            raise self._change
