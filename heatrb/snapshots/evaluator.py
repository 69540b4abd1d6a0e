"""The evaluator: the only way to a model's values. It counts, limits and stores the solves."""

import functools
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from typing import NamedTuple, TypeVar

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Floats, blocks
from heatrb.common.cores import cores
from heatrb.common.errors import ComputationError, InputError
from heatrb.common.ledger import Finding, Ledger, muted
from heatrb.model.failing import GOES_ON, Marked, redrawn, require_success
from heatrb.model.parameters import Point, split_point, with_point
from heatrb.model.protocol import Model
from heatrb.model.traits import strict, traits_of
from heatrb.snapshots.budget import Budget, Purpose
from heatrb.snapshots.chunks import Finder, cut
from heatrb.snapshots.executors import Executor, Workers
from heatrb.snapshots.products import Product, outputs_product
from heatrb.snapshots.solutions import StoredSolutions
from heatrb.snapshots.store import Store, chunk_key, family_of
from heatrb.snapshots.witnesses import Witnesses, require_same

# Below these rows a sample is cut only where it grew, which a repeated build retraces. Whole
# solutions also serve builds for other outputs, which take other steps.
_FIRST_CUT, _FIRST_CUT_OF_SOLUTIONS = 512, 32
_LANES = 8  # a smaller batch takes as long
_MULTIPLICATIONS_A_SECOND = 1e10  # of one core, roughly
_Tag = TypeVar("_Tag")


class Request(NamedTuple):
    """Samples of the random inputs at one parameter point."""

    mu: Point
    z: Floats
    start: int | None = None  # the first row's number, in a sample that may grow


class Evaluator:
    """A model's values, from the store or else from the workers.

    `budget` limits the solves that are asked for here. `ledger` also counts those that a model
    makes by itself, such as the trial runs that choose its time steps, and holds the findings.
    With `fields`, whole solutions are stored, and the outputs are read off them.
    """

    def __init__(
        self,
        model: Model,
        workers: Workers = None,
        store: Store | None = None,
        fields: bool = False,
        budget: Budget | None = None,
        ledger: Ledger | None = None,
    ) -> None:
        self.model, self.traits, self.workers = model, traits_of(model), workers
        self.budget, self.ledger = budget or Budget(), ledger or Ledger()
        self.solutions = StoredSolutions(model) if fields else None
        self._executor, self._any_store = Executor(model, workers), store
        self._executors: weakref.WeakKeyDictionary[Product, Executor] = weakref.WeakKeyDictionary()
        self._finder: Finder | None = None
        self._witnesses = Witnesses()
        self._related = [self]  # those whose values are combined with these
        self._change: InputError | None = None

    @property
    def all_solves(self) -> int:
        """Every full solve, run or factorisation so far, whatever it was for."""
        return self.ledger.solves

    @property
    def findings(self) -> list[Finding]:
        return self.ledger.findings

    @property
    def cost(self) -> float:
        """The work of one solve. Finding it may take a solve."""
        with self.ledger.open():
            return self.traits.cost()

    @property
    def goes_on(self) -> bool:
        """Whether the work goes on past failed runs."""
        return self.traits.strict is not None

    @property
    def store(self) -> Store | None:
        return self._any_store if self._any_store and self.model.identity is not None else None

    @functools.cached_property
    def family(self) -> str:
        """The part of the store that `stored` uses."""
        model = self.solutions.model if self.solutions else self.model
        return self.store.family_for(model) if self.store else family_of(model)

    def beside(self, model: Model, *, fields: bool = True) -> "Evaluator":
        """An evaluator of another model, with the same workers, store, budget and ledger.

        Without `fields`, it stores no whole solutions even if this one does.
        """
        fields = fields and self.solutions is not None and traits_of(model).fields is not None
        other = Evaluator(model, self.workers, self._any_store, fields, self.budget, self.ledger)
        other._related = self._related
        self._related.append(other)
        return other

    def stored(
        self, requests: Sequence[Request], label: str, purpose: Purpose = "offline"
    ) -> list[Floats]:
        """The outputs for each request, through the store."""
        if self.solutions is None:
            return self._gather(requests, label, purpose, self.store)
        return self._of_solutions._gather(requests, label, purpose, self.store, self)

    def fresh(self, requests: Sequence[Request], label: str, purpose: Purpose) -> list[Floats]:
        """The outputs for each request. They serve one query, and are not stored."""
        return self._gather(requests, label, purpose, None)

    def at_points(self, mus: Sequence[Point], z: Floats, label: str, purpose: Purpose) -> Floats:
        """The outputs of `fresh` for the same samples at each point, as (points, samples, outputs).

        A surrogate takes many points in one batch, since a call would cost it more than a solve.
        """
        if self.traits.is_stand_in and len(mus) > 1:
            rows = np.vstack([with_point(mu, z) for mu in mus])
            with suppress(ComputationError):  # the plain way then names the sample
                (found,) = self._of_rows.fresh([Request({}, rows)], label, purpose)
                return found.reshape(len(mus), len(z), -1)
        return np.array(self.fresh([Request(mu, z) for mu in mus], label, purpose))

    def attempted(self, requests: Sequence[Request], label: str, purpose: Purpose) -> list[Floats]:
        """The outputs of `fresh`, with NaN for each failed run if the work goes on past those."""
        if not self.goes_on:
            return self.fresh(requests, label, purpose)
        return self.probed(requests, label, purpose)

    def probed(self, requests: Sequence[Request], label: str, purpose: Purpose) -> list[Floats]:
        """The outputs of `fresh` where the model may not hold, with NaN for each failed run."""
        with nullcontext() if self.goes_on else muted(GOES_ON):
            return list(map(Marked.as_nan, self._marked.fresh(requests, label, purpose)))

    def succeeded(
        self, requests: Sequence[Request], label: str, purpose: Purpose
    ) -> list[tuple[Floats, Floats]]:
        """The inputs and unstored outputs for each request, with failed samples replaced."""
        if not self.goes_on:
            found = self.fresh(requests, label, purpose)
            return [(z, values) for (_, z, _), values in zip(requests, found, strict=True)]

        def attempt(mu: Point, z: Floats) -> Floats:
            return np.hstack([z, *self.attempted([Request(mu, z)], label, purpose)])

        random, pairs = self.model.random, []
        for mu, z, _ in requests:
            both = redrawn(functools.partial(attempt, mu), random, z)
            inputs, values = np.hsplit(require_success(mu, both), [random.size])
            pairs.append((inputs, values))
        return pairs

    def outputs_at(self, rows: Floats, purpose: Purpose = "offline") -> Floats:
        """The outputs at rows of the parameters and then the inputs, each stored by itself."""
        if not (self.goes_on or self.traits.at_rows):  # some stored values are then checked
            requests = [Request(*split_point(self.model.parameters, row)) for row in rows]
            return np.vstack(self.stored(requests, "Full solves", purpose))
        found = self.solve(rows, self.row_product, purpose=purpose)
        if self.solutions is None:
            return found
        values = np.full((len(rows), len(self.model.outputs)), np.nan)
        if (is_solved := ~np.isnan(found[:, 0])).any():
            values[is_solved] = self.solutions.fields.outputs_of(rows[is_solved], found[is_solved])
        return values

    @functools.cached_property
    def row_product(self) -> Product:
        """What `outputs_at` stores."""
        model = self.solutions.fields.stored if self.solutions else strict(self.model)
        return outputs_product(model, self.store.family_for(model) if self.store else None)

    def families_of(self, product: Product) -> list[str]:
        """The parts of the store that `solve` uses for a product."""
        has_failures = self.goes_on and product.families
        return [*product.families, product.failures_family] if has_failures else product.families

    def solve(
        self, rows: Floats, product: Product, *, purpose: Purpose, label: str = "Full solves"
    ) -> Floats:
        """A product at rows of the parameters and then the inputs.

        Where the work goes on past failed runs, each of them gives a row of NaN.
        """
        store = self.store if product.families else None
        values, missing = np.full((len(rows), product.width), np.nan), []
        for number, row in enumerate(rows):
            if store and (found := product.read(store, row)) is not None:
                values[number] = found
            elif not (store and self._has_failed(store, product, row)):
                missing.append(number)
        self.budget.reused[purpose] += len(rows) - len(missing)
        if product not in self._executors:
            work = Marked(product.work()) if self.goes_on else product.work()
            self._executors[product] = Executor(work, self.workers)
        batches: list[tuple[list[int], Point, Floats]] = [
            (missing[block], {}, rows[missing[block]])
            for block in blocks(len(missing), product.batch_size)
        ]
        with self.ledger.open(), progress.task(label, len(missing)) as advance:
            executor = self._executors[product]
            for numbers, solved in self._run(executor, batches, purpose, product.takes_solves):
                values[numbers] = Marked.as_nan(solved) if self.goes_on else solved
                for number in numbers if store else ():
                    self._keep(product, rows[number], values[number])
                advance(len(numbers))
        return values

    @contextmanager
    def spending(self, count: int, purpose: Purpose) -> Iterator[None]:
        """Pay for solves that one of the model's abilities makes inside, in this process."""
        self.budget.require(count)
        with self.ledger.open():
            yield
        self.budget.by_purpose[purpose] += count

    def forecast(self, count: int, what: str = "Next come") -> None:
        """Tell the user of so many solves, if they will take long and that is known beforehand."""
        if count and self.traits.system is not None and not self.traits.is_stand_in:
            busy = min(self.workers if isinstance(self.workers, int) else cores(), count / _LANES)
            seconds = max(count, _LANES) * self.cost / (_MULTIPLICATIONS_A_SECOND * max(busy, 1))
            progress.forecast(f"{what} {count:,} full solves", seconds)

    def note_stored(self, mu: Point, z: Floats, values: Floats) -> None:
        """Take note of values from an earlier run. Some are solved again before new ones join."""
        if z.size and not self.traits.storage.is_identity_complete():
            self._witnesses.note(mu, z, values)

    @functools.cached_property
    def _of_solutions(self) -> "Evaluator":
        assert self.solutions is not None
        return self.beside(self.solutions.model)

    @functools.cached_property
    def _of_rows(self) -> "Evaluator":
        return self.beside(outputs_product(self.model, None).work())

    @functools.cached_property
    def _marked(self) -> "Evaluator":
        return self.beside(Marked(strict(self.model)))

    def _has_failed(self, store: Store, product: Product, row: Floats) -> bool:
        return self.goes_on and store.get(product.key(product.failures_family, row)) is not None

    def _keep(self, product: Product, row: Floats, values: Floats) -> None:
        assert self.store is not None
        if np.isnan(values[0]):
            self.store.put(product.key(product.failures_family, row), np.zeros((1, 1)))
        else:
            product.write(self.store, row, values)

    def _run(
        self,
        executor: Executor,
        batches: Sequence[tuple[_Tag, Point, Floats]],
        purpose: Purpose,
        is_forecast: bool = True,
    ) -> Iterator[tuple[_Tag, Floats]]:
        """Each batch's tag and values as they finish, paid for from the budget."""
        self.budget.require(count := sum(len(z) for _, _, z in batches))
        self.forecast(count if is_forecast else 0)
        with closing(executor.run(batches)) as done:
            for tag, values in done:
                self.budget.by_purpose[purpose] += len(values)
                yield tag, values

    def _gather(
        self,
        requests: Sequence[Request],
        label: str,
        purpose: Purpose,
        store: Store | None,
        owner: "Evaluator | None" = None,
    ) -> list[Floats]:
        """The outputs for each request: read the stored chunks, and solve and store the rest.

        With an `owner`, this model gives whole solutions, and the owner's outputs are wanted.
        """
        reader, owner = owner and owner.solutions, owner or self
        width = len(owner.model.outputs)
        results: list[Floats] = [np.empty((len(request.z), width)) for request in requests]
        smallest = _FIRST_CUT_OF_SOLUTIONS if reader else _FIRST_CUT

        def keep(number: int, rows: slice, values: Floats) -> None:
            mu, z, _ = requests[number]
            found = reader.outputs(with_point(mu, z[rows]), values) if reader else values
            results[number][rows] = found
            advance(len(values))

        missing, total = [], sum(len(request.z) for request in requests)
        with self.ledger.open(), progress.task(label, total) as advance:
            for number, (mu, z, start) in enumerate(requests):
                for rows, found in self._parts(store, mu, z, start, smallest):
                    if found is None:
                        missing.append(((number, rows), mu, z[rows]))
                    else:
                        self.budget.reused[purpose] += len(found)
                        keep(number, rows, found)
                        owner.note_stored(mu, z[rows], results[number][rows])
            if missing or self.budget.made:
                for related in self._related:
                    related._check_stored()
            for (number, rows), values in self._run(self._executor, missing, purpose):
                if store:
                    mu, z, _ = requests[number]
                    store.put(chunk_key(self.family, mu, z[rows]), values)
                keep(number, rows, values)
        return results

    def _parts(
        self, store: Store | None, mu: Point, z: Floats, start: int | None, smallest: int
    ) -> Iterable[tuple[slice, Floats | None]]:
        """The chunks of a request, each with its stored values or None."""
        model = self.model
        chunks = cut(start, len(z), smallest, model.batch_size)
        if store is None:
            return [(rows, None) for rows in chunks]
        if self._finder is None:
            self._finder = Finder(store, self.family, len(model.outputs), model.batch_size)
        return self._finder.walk(mu, z, start or 0, chunks)

    def _check_stored(self) -> None:
        """Solve a few stored samples again, and raise if the model has changed."""
        if due := self._witnesses.due():
            batches = [(k, each.mu, each.z[None]) for k, each in enumerate(due)]
            found = dict(self._run(self._executor, batches, "checks"))
            try:
                for k, witness in enumerate(due):
                    require_same(self.model, witness, found[k][0])
            except InputError as error:
                self._change = error
        if self._change:  # it stands for every later query too
            raise self._change
