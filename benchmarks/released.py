"""The last release as a peer: its source, taken from git, and commands timed in either version."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import apart, peak_megabytes, seconds

RELEASE = "1289fab"
ROOT = Path(__file__).parent.parent


class Timed(NamedTuple):
    seconds: float
    megabytes: float
    document: dict


def released(folder):
    """Unpack the release into a new folder, and return that."""
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def python(folder, *words, source=ROOT):
    """The time, the peak memory and the JSON of a Python process that has heatrb from `source`."""
    return apart(_python, folder, list(map(str, words)), source)


def command(folder, line, source=ROOT):
    return python(folder, "-m", "heatrb", *line.split(), "--json", source=source)


def _python(folder, words, source):
    # An installed package has its bytecode, as NumPy has.
    settings = os.environ | {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""}
    options = {"cwd": folder, "env": settings, "capture_output": True, "text": True}
    time, done = seconds(subprocess.run, [sys.executable, *words], **options)
    if done.returncode not in (0, 3):
        raise RuntimeError(done.stderr)
    return Timed(time, peak_megabytes(resource.RUSAGE_CHILDREN), json.loads(done.stdout or "{}"))
