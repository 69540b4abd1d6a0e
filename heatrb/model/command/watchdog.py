"""A script that ends the programs which a process leaves behind, even one that was killed.

Its input has a line "PID FOLDER" for each program that starts, and "PID" for each that ends.
"""

import contextlib
import os
import shutil
import signal
import sys

if __name__ == "__main__":
    running: dict[int, bytes] = {}
    for line in sys.stdin.buffer:
        number, _, folder = line.rstrip(b"\n").partition(b" ")
        running[int(number)] = folder
        if not folder:
            del running[int(number)]
    for group, folder in running.items():
        with contextlib.suppress(OSError):
            os.killpg(group, signal.SIGKILL)
        shutil.rmtree(os.fsdecode(folder), ignore_errors=True)
