"""A script that ends the programs which a process leaves behind, even one that was killed.

Its input has the lines "starting FOLDER", "PID FOLDER" and "ended FOLDER" for each program.
"""

import contextlib
import os
import shutil
import signal
import sys
from pathlib import Path


def _groups_of(folder: Path) -> set[int]:
    """The process groups that carry a run's mark in their environment, which only Linux shows.

    This finds a child that has detached, and a program whose owner died before it could name it.
    """
    groups, mark = set(), b"HEATRB_RUN=" + os.fsencode(folder)
    for place in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if mark in (place / "environ").read_bytes().split(b"\0"):
                groups.add(os.getpgid(int(place.name)))
    return groups


if __name__ == "__main__":
    states: dict[Path, bytes] = {}
    for line in sys.stdin.buffer:
        state, _, name = line.rstrip(b"\n").partition(b" ")
        states[folder := Path(os.fsdecode(name))] = state
        if state == b"ended":
            del states[folder]
    for folder, state in states.items():
        for group in _groups_of(folder) | ({int(state)} if state.isdigit() else set()):
            with contextlib.suppress(OSError):
                os.killpg(group, signal.SIGKILL)
        shutil.rmtree(folder, ignore_errors=True)
