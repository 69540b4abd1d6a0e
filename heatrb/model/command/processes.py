"""Running a program so that neither it nor its children outlive the work."""

import functools
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from heatrb.common.errors import UnavailableError

OUTPUT, ERRORS = "heatrb-stdout.txt", "heatrb-stderr.txt"
MARK = "HEATRB_RUN"  # this variable holds a run's folder, and all its descendants inherit it
_lock = threading.Lock()


class Programs:
    """The child processes that one model has running. A pickled copy starts with none."""

    def __init__(self) -> None:
        self._running: set[subprocess.Popen[bytes]] = set()
        self.interruptions = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Programs, ()

    def run(
        self, words: Sequence[str], folder: Path, timeout: float | None, since: int
    ) -> int | None:
        """Run a program in `folder`, and return its exit status, or None after a time-out.

        `since` is the value of `interruptions` when the work began.
        """
        with _lock, (folder / OUTPUT).open("wb") as out, (folder / ERRORS).open("wb") as errors:
            self._require_wanted(since)
            _tell_watchdog("starting", folder)
            process = subprocess.Popen(
                words,
                cwd=folder,
                env=os.environ | {MARK: str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=errors,
                start_new_session=True,
            )
            self._running.add(process)
            _tell_watchdog(str(process.pid), folder)
        status: int | None = None
        try:
            with suppress(subprocess.TimeoutExpired):
                status = process.wait(timeout)
        finally:
            _kill_tree(process)
            # A run that ended by itself may have started a licence server, which others need.
            if status is None or since != self.interruptions:
                _kill_detached(folder)
            with _lock:
                self._running.discard(process)
                _tell_watchdog("ended", folder)
        self._require_wanted(since)
        return status

    def interrupt(self) -> None:
        """Kill all running programs, and refuse the work that began before now."""
        with _lock:
            self.interruptions += 1
            running = list(self._running)
        for process in running:
            _kill_tree(process)

    def _require_wanted(self, since: int) -> None:
        if since != self.interruptions:
            raise UnavailableError("the program was interrupted. Run again to go on.")


def _kill_tree(process: subprocess.Popen[bytes]) -> None:
    """Kill a process and all its descendants.

    Its process group holds the children whose parent has gone, and psutil finds those that left the
    group.
    """
    family = []
    if process.poll() is None:
        with suppress(psutil.Error):
            family = [parent := psutil.Process(process.pid), *parent.children(recursive=True)]
    for member in family:
        with suppress(psutil.Error):
            member.kill()
    if os.name == "posix":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _kill_detached(folder: Path) -> None:
    """Kill what a run has started in a session of its own, and any that those start meanwhile."""
    for _ in range(100):
        if not (found := [each for each in psutil.process_iter() if _belongs(each, folder)]):
            return
        for process in found:
            with suppress(psutil.Error):
                process.kill()


def _belongs(process: psutil.Process, folder: Path) -> bool:
    """Whether a process has a run's mark, or has cleared its environment in the run's folder."""
    with suppress(psutil.Error, OSError):
        if process.status() == psutil.STATUS_ZOMBIE or process.pid == os.getpid():
            return False
        environment = process.environ()
        if MARK in environment:
            return bool(environment[MARK] == str(folder))
        # A user who looks into the folder has a home, and must be left alone.
        is_cleared = os.name == "posix" and "HOME" not in environment
        return is_cleared and folder.samefile(process.cwd())
    return False


def _tell_watchdog(state: str, folder: Path) -> None:
    if os.name == "posix":
        with suppress(OSError):
            pipe = _watchdog(os.getpid()).stdin
            assert pipe is not None
            pipe.write(os.fsencode(f"{state} {folder}\n"))


@functools.cache
def _watchdog(owner: int) -> subprocess.Popen[bytes]:
    """The watchdog of the process `owner`, so that a forked process gets its own."""
    return subprocess.Popen(
        [sys.executable, "-I", "-S", Path(__file__).with_name("watchdog.py")],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
