"""The places where a batch can be evaluated, behind one interface. Dask is in `cluster`."""

import os
import weakref
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

from heatrb.common.arrays import Floats
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model, evaluate_checked
from heatrb.snapshots import worker

IN_FLIGHT = 2  # batches per worker, so that the next is at hand when one ends


class Pending(Protocol):
    """What Dask's futures and the standard library's have in common."""

    def add_done_callback(self, callback: Callable[[Any], object], /) -> None: ...

    def result(self) -> worker.Batch: ...


class Backend(Protocol):
    """A place where batches are evaluated: this thread, a pool or a cluster."""

    def submit(self, mu: Point, z: Floats) -> Pending: ...

    def width(self) -> int:
        """How many batches to keep in flight."""
        ...

    def close(self) -> None:
        """Give up the batches in flight, without waiting for them."""


class Serial(Backend):
    """The calling thread, in which solves and warnings reach the open ledgers by themselves."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def submit(self, mu: Point, z: Floats) -> Pending:
        future: Future[worker.Batch] = Future()
        future.set_result(worker.Batch(evaluate_checked(self._model, mu, z)))
        return future

    def width(self) -> int:
        return 1

    def close(self) -> None:
        pass


class Threads(Backend):
    """A thread pool, for a model that releases the GIL."""

    def __init__(self, model: Model, count: int) -> None:
        self._model, self._count, self._pool = model, count, ThreadPoolExecutor(count)

    def submit(self, mu: Point, z: Floats) -> Pending:
        return self._pool.submit(worker.run_batch, self._model, mu, z)

    def width(self) -> int:
        return IN_FLIGHT * self._count

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        worker.interrupt(self._model)


class Processes(Backend):
    """Fresh interpreters from loky, which do not run the user's script again."""

    def __init__(self, model: Model, count: int) -> None:
        from loky import ProcessPoolExecutor

        self._count = count
        self._pool = ProcessPoolExecutor(
            count, initializer=worker.start_process, initargs=(worker.pack(model), os.getpid())
        )
        weakref.finalize(self, self._pool.shutdown, wait=False)

    def submit(self, mu: Point, z: Floats) -> Pending:
        future: Pending = self._pool.submit(worker.evaluate_delivered, mu, z)
        return future

    def width(self) -> int:
        return IN_FLIGHT * self._count

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)
