"""Keeps BLAS on one thread while heatrb computes.

BLAS rounds differently with each thread count, and its idle threads take cores from the solver.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_lock, _limit, _users = threading.Lock(), ExitStack(), 0


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  SciPy's BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit BLAS to one thread. The limit is global, and lasts until the last user has left."""
    global _users
    with _lock:
        if _users == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()
