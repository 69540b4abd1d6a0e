"""A program's workspaces, one for each thread that the memory has room for."""

import os
import queue
from collections.abc import Iterator
from contextlib import contextmanager

from heatrb.common.arrays import Floats
from heatrb.kernels.lanes import LANES
from heatrb.kernels.program import Program

_WORKSPACE_BUDGET = 2 * 2**30  # bytes for all threads, or a quarter of the memory if more


class Workspaces:
    """A pool of workspaces. A thread that would exceed the memory budget waits for a free one.

    Unless `is_kept`, a large workspace is freed after use: beside CG, a new one costs little.
    """

    def __init__(self, program: Program, *, is_kept: bool) -> None:
        self._program, self._is_kept = program, is_kept or program.size < 2**20
        self._idle: queue.LifoQueue[Floats | None] = queue.LifoQueue()
        for _ in range(min(1024, max(1, _memory_budget() // (8 * LANES * program.size)))):
            self._idle.put(None)

    @contextmanager
    def borrow(self) -> Iterator[Floats]:
        space = self._idle.get()  # threads beyond the memory budget wait here
        try:
            if space is None:
                space = self._program.workspace()
            yield space
        finally:
            self._idle.put(space if self._is_kept else None)


def _memory_budget() -> int:
    try:
        physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return _WORKSPACE_BUDGET
    return max(_WORKSPACE_BUDGET, physical // 4)
