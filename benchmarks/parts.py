"""Answers for two real parts on coarse meshes, held against references from finer ones."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.output import print_table
from benchmarks.timing import seconds

FILES = Path(__file__).with_name("part_files")
_P2_DEFICIT = 0.07  # K, by which quadratic elements on the module's mesh fall short of the limit
_CYCLE_DEFICIT = 3.1  # K, by which the given mesh does under the drive cycle
_ZTH = {"z11@0.0001": 0.336, "z11@0.0003": 0.853, "z11@0.001": 1.916}  # from a fine 1D stack
_BOX = {"kxy": 18, "hin": 13, "cnat": 1.15, "eps": 0.85, "rpost": 5e-4}
_HOT_DAY = 115.4  # tc_reg, with order = 2 at those inputs


def _command(folder, line, *more):
    """The seconds and the JSON document of a command."""
    words = [sys.executable, "-m", "heatrb", *line.split(), *more, "--json"]
    time, done = seconds(subprocess.run, words, capture_output=True, cwd=folder)
    return time, json.loads(done.stdout)


def _row(question, total, right, time):
    found = f"{total['value']:.4g} [{total['low']:.4g}, {total['high']:.4g}]"
    holds = total["low"] <= right <= total["high"]
    return [question, found, f"{right:.4g}", "yes" if holds else "NO", f"{time:.0f}"]


def _total(document, output):
    return next(each for each in document["estimates"] if each["output"] == output)["total"]


def _reference_risk(folder, at, limit):
    """With quadratic elements on the given mesh, and a limit lowered by what they lack."""
    line = f"risk p2.toml --at {at} --above tj={limit - _P2_DEFICIT} --no-converge --no-mesh-error"
    time, document = _command(folder, line)
    return time, document["risks"][0]["value"]


def _module_rows(folder):
    text = (folder / "steady.toml").read_text("utf-8")
    (folder / "p2.toml").write_text(text.replace("[mesh]", "[mesh]\norder = 2"), "utf-8")
    peer, right = _reference_risk(folder, "P=200,flow=2", 139)
    time, found = _command(folder, "risk steady.toml --at P=200,flow=2 --above tj=139")
    yield _row("the module's risk of 139 °C", found["risks"][0]["total"], right, time)
    yield ["the same with order = 2, for that mesh", "", "", "", f"{peer:.0f}"]

    limits = "--subject-to", "probability(tj > 125) <= 1e-3", "--subject-to", "flow <= 2"
    time, found = _command(folder, "optimize steady.toml --maximize P --out design", *limits)
    best = found["parameters"]
    _, right = _reference_risk(folder, f"P={best['P']},flow={best['flow']}", 125)
    yield _row(f"the risk at its optimum, {best['P']:.1f} W", found["constraints"][0], right, time)

    time, found = _command(folder, "run cycle.toml --means-only")
    own = next(each["mean"] for each in found["estimates"] if each["output"] == "peak1")
    yield _row("its peak in a drive cycle", _total(found, "peak1"), own + _CYCLE_DEFICIT, time)
    time, found = _command(folder, "run zth.toml --means-only --max-solves 96")
    for name, right in _ZTH.items():
        yield _row(f"its step response {name}", _total(found, name), right, time)


def _box_rows(folder):
    line = "calibrate box.toml --data bench.csv --noise 0.5 --max-solves 128"
    time, found = _command(folder, line)
    for name, right in _BOX.items():
        yield _row(f"the box's calibrated {name}", found["inputs"][name]["total"], right, time)
    line = "run box-results/calibrated.toml --at amb=50,P=9 --means-only --max-solves 128"
    time, found = _command(folder, line)
    yield _row("its hot day, calibrated", _total(found, "tc_reg"), _HOT_DAY, time)


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(FILES, Path(name, "parts")))
        rows = [*_module_rows(folder), *_box_rows(folder)]
    print_table(["question", "total", "reference", "held", "seconds"], rows)
