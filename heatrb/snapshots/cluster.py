"""Evaluating on a Dask cluster."""

import atexit
import time
import uuid
import weakref
from contextlib import suppress
from typing import Any

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError, warn
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.snapshots import worker
from heatrb.snapshots.backends import IN_FLIGHT, Backend, Pending

CONNECT_SECONDS = 10.0  # after which a scheduler that has not answered counts as bad input
_RECOUNT_SECONDS = 2.0  # workers come and go with a queueing system's jobs

_clients: dict[str, Any] = {}


class Cluster(Backend):
    """A Dask cluster, to which the model is sent once."""

    def __init__(self, model: Model, client: Any) -> None:
        self._client, self._token = client, uuid.uuid4().hex
        self._runs_programs = traits_of(model).program is not None
        # A task, not scattered data: the scheduler can then replace it when a worker dies.
        self._packed = client.submit(bytes, worker.pack(model), key=f"heatrb-model-{self._token}")
        self._batches: weakref.WeakSet[Pending] = weakref.WeakSet()
        self._count_threads()
        if not self._threads:
            warn("the Dask scheduler has no workers yet; waiting for them.")

    def submit(self, mu: Point, z: Floats) -> Pending:
        future: Pending = self._client.submit(
            worker.evaluate, self._token, self._packed, mu, z, pure=False
        )
        self._batches.add(future)
        return future

    def width(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            self._count_threads()
        return IN_FLIGHT * max(2, self._threads)

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be what failed
            self._client.cancel([*self._batches, self._packed])
            if self._runs_programs:
                self._client.run(worker.interrupt_unpacked, self._token)
            # A round trip lets their callbacks run now; at the exit they would print tracebacks.
            self._count_threads()

    def _count_threads(self) -> None:
        self._threads: int = sum(self._client.nthreads().values())
        self._counted = time.monotonic()


def connect(address: str) -> Any:
    """A Dask client of the scheduler at this address, which stays open until the program ends."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask. Install the extra heatrb[cluster].") from None
    if not address.rpartition(":")[2].isdigit() or ":" not in address:
        raise InputError(f"{address!r} is not a scheduler's address. Write it as tcp://HOST:PORT.")
    if address not in _clients or _clients[address].status != "running":
        try:
            _clients[address] = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}). Start one, or mend the address."
            ) from None
        atexit.register(_clients[address].close)
    return _clients[address]
