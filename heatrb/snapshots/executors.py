"""Evaluating batches: here, on threads, in processes or on a Dask cluster."""

import queue
from collections.abc import Generator, Iterable
from typing import Any, TypeAlias, TypeVar

from heatrb.common.arrays import Floats
from heatrb.common.cores import cores
from heatrb.common.errors import ComputationError, HeatrbError, InputError, report
from heatrb.common.ledger import count_solves
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.snapshots.backends import Backend, Pending, Processes, Serial, Threads
from heatrb.snapshots.cluster import Cluster, connect
from heatrb.snapshots.worker import Batch

__all__ = ["Executor", "Workers", "connect"]

# A number of threads or processes, a Dask scheduler's address or Client, or None for the default.
Workers: TypeAlias = int | str | Any | None
_Tag = TypeVar("_Tag")


class Executor:
    """Evaluates one model, on workers that start with the first batch.

    The work is cut into batches before it gets here, so the values do not depend on the workers.
    By default a model that releases the GIL gets all cores, and any other gets this thread.
    """

    def __init__(self, model: Model, workers: Workers) -> None:
        check_workers(workers)
        self._model, self._workers = model, workers
        self._backend: Backend | None = None

    def run(
        self, batches: Iterable[tuple[_Tag, Point, Floats]]
    ) -> Generator[tuple[_Tag, Floats], None, None]:
        """Each batch's tag and values, as they finish.

        After a failure those in flight still finish, and the earliest batch's error is raised.
        """
        flying: dict[Pending, tuple[int, _Tag]] = {}
        landed: queue.SimpleQueue[Pending] = queue.SimpleQueue()
        failures: dict[int, Exception] = {}
        waiting, width = enumerate(batches), 1
        try:
            while True:
                while not failures and len(flying) < width and (batch := next(waiting, None)):
                    number, (tag, mu, z) = batch
                    try:
                        backend = self._started()
                        width, future = backend.width(), backend.submit(mu, z)
                        flying[future] = number, tag
                        future.add_done_callback(landed.put)
                    except Exception as error:
                        failures[number] = error
                if not flying:
                    break
                number, tag = flying.pop(future := landed.get())
                try:
                    values = _received(future.result())
                except Exception as error:
                    failures[number] = error
                else:
                    yield tag, values
            if failures:
                raise _explained(failures[min(failures)])
        except BaseException:
            self._stop()
            raise

    def _started(self) -> Backend:
        if self._backend is None:
            self._backend = _backend_for(self._model, self._workers)
        return self._backend

    def _stop(self) -> None:
        """Close the backend. Busy workers would delay the exit, and broken ones fail later."""
        backend, self._backend = self._backend, None
        if backend is not None:
            backend.close()


def check_workers(workers: Workers) -> None:
    is_cluster = isinstance(workers, str) or hasattr(workers, "nthreads")
    if not (workers is None or is_cluster or (isinstance(workers, int) and workers >= 1)):
        raise InputError(f"workers: give a count from 1 up, or a Dask Client, not {workers!r}.")


def _received(batch: Batch) -> Floats:
    """A batch's values, once its solves and its findings are in the open ledgers."""
    count_solves(batch.solves)
    for finding in batch.findings:
        report(finding)
    if isinstance(batch.result, HeatrbError):
        raise batch.result
    return batch.result


def _backend_for(model: Model, workers: Workers) -> Backend:
    if workers is None:
        workers = max(cores(), traits_of(model).concurrency) if model.threaded else 1
    if not isinstance(workers, int):
        return Cluster(model, connect(workers) if isinstance(workers, str) else workers)
    if workers == 1:
        return Serial(model)
    return Threads(model, workers) if model.threaded else Processes(model, workers)


def _explained(error: Exception) -> Exception:
    """The error to raise for a failed batch. An unknown one means that a worker was lost."""
    if isinstance(error, HeatrbError | MemoryError):
        return error
    cause = str(error).partition("\n")[0].strip().rstrip(".")
    return ComputationError(
        f"a worker or its scheduler was lost: {type(error).__name__}: {cause}. Check for a crash "
        "or a lack of memory, then run again; stored work is kept."
    )
