"""What runs in a worker, be it a process of ours or Dask's."""

import os
import pickle
import signal
import threading
import time
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, NamedTuple

import cloudpickle

from heatrb.common.blas import single_threaded
from heatrb.common.errors import ComputationError, HeatrbError, InputError
from heatrb.common.ledger import Finding, Ledger

# A new process imports this file before it can ignore Ctrl-C, so the slow imports come later.
if TYPE_CHECKING:
    from heatrb.common.arrays import Floats
    from heatrb.model.parameters import Point
    from heatrb.model.protocol import Model

_MODELS_KEPT = 8  # a multilevel build has one for each level

_models: dict[str, tuple["Model", AbstractContextManager[object]]] = {}
_setting_up = threading.Lock()
_delivered = b""  # the one model of a process of ours


class Batch(NamedTuple):
    """What comes back from a worker, which cannot reach the caller's ledgers itself."""

    result: "Floats | HeatrbError"
    solves: int = 0
    findings: tuple[Finding, ...] = ()


def run_batch(model: "Model", mu: "Point", z: "Floats") -> Batch:
    from heatrb.model.protocol import evaluate_checked

    result: Floats | HeatrbError
    with Ledger().open_alone() as ledger:
        try:
            result = evaluate_checked(model, mu, z)
        except HeatrbError as error:  # its solves count too
            result = error
    return Batch(result, ledger.solves, tuple(ledger.findings))


def pack(model: "Model") -> bytes:
    try:
        return bytes(cloudpickle.dumps(model))
    except Exception as error:
        raise InputError(
            f"the model cannot be sent to workers: {error}. Open files, locks and connections "
            "inside the function, or use one worker."
        ) from None


def evaluate(token: str, packed: bytes, mu: "Point", z: "Floats") -> Batch:
    """The values of the model that `token` stands for, which is unpacked on first use."""
    with _setting_up:
        if token not in _models:
            model = _unpack(packed)
            _models[token] = model, nullcontext() if model.threaded else threading.Lock()
        model, lock = _models[token] = _models.pop(token)
        if len(_models) > _MODELS_KEPT:
            del _models[next(iter(_models))]  # the least recently used
    with lock, single_threaded():
        return run_batch(model, mu, z)


def interrupt(model: "Model") -> None:
    """End a model's outside programs. A thread cannot be stopped in any other way."""
    from heatrb.model.traits import traits_of

    if program := traits_of(model).program:
        program.interrupt()


def interrupt_unpacked(token: str) -> None:
    if token in _models:
        interrupt(_models[token][0])


def start_process(packed: bytes, parent: int) -> None:
    """Set up a worker process: keep the packed model, ignore Ctrl-C, and end with the parent."""
    global _delivered
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    _delivered = packed
    if os.name != "nt":
        threading.Thread(target=_follow, args=[parent], daemon=True).start()


def evaluate_delivered(mu: "Point", z: "Floats") -> Batch:
    return evaluate("delivered", _delivered, mu, z)


def _unpack(packed: bytes) -> "Model":
    try:
        model: Model = pickle.loads(packed)
    except Exception as error:
        raise ComputationError(
            f"a worker cannot set the model up: {type(error).__name__}: {error}. Give the workers "
            "the same Python and packages, or use one worker."
        ) from None
    return model


def _follow(parent: int) -> None:
    """End when the parent does: a killed one cannot stop its workers."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
