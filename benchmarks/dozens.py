"""All the solves of `heatrb run` for nonlinear cases and cases in time, and its small runs."""

import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import heatrb
from benchmarks.output import print_table
from benchmarks.parts import FILES
from benchmarks.problems import CASES, refined_text
from benchmarks.released import command, python, released
from benchmarks.timing import best_seconds
from heatrb.estimation.basis import source_of
from heatrb.model.design import design

_NONLINEAR = {
    "h = [20, 60]": "h = [5, 60]",
    "[random]": '[random]\neps = { law = "uniform", low = 0.6, high = 0.95 }',
    '"k_sink"': '"k_sink * (1 - 0.0008 * (T - 20))"',
    '(1 - fouling)", ambient = "air" }': '(1 - fouling) * (abs(T - air) / 40)^0.25", '
    'ambient = "air" }\nradiation = { emissivity = "eps", ambient = "air", unit = "C" }',
}
RUNS = {
    "heat_sink, nonlinear, refine = 2": "nonlinear.toml",
    "fire_test": "fire_test.toml",
    "the sealed box on a hot day": "box.toml --at amb=50,P=9",
    "the satellite panel": "panel.toml --at Q=3",
    "power_cycle, refine = 2": "power_cycle.toml",
    "the module's Zth": "zth.toml",
    "its drive cycle": "cycle.toml",
    "with ten times the rows": "long.toml",
}


@contextmanager
def cases():
    """A folder with the case of each run."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(FILES, Path(name, "cases")))
        write_cases(folder)
        yield folder


def write_cases(folder):
    text = refined_text("heat_sink", 2)
    for old, new in _NONLINEAR.items():
        assert old in text
        text = text.replace(old, new)
    (folder / "nonlinear.toml").write_text(text, "utf-8")
    for name, times in (("fire_test", 0), ("power_cycle", 2)):
        # The release does not know these two keys.
        text = refined_text(name, times).replace("converge = false\nmesh_error = false", "")
        (folder / f"{name}.toml").write_text(text, "utf-8")
    header, *rows = (folder / "cycle.csv").read_text("utf-8").splitlines()
    loads = [row.partition(",")[2] for row in [*rows[:-1] * 10, rows[-1]]]
    lines = [header, *(f"{time},{load}" for time, load in enumerate(loads))]
    (folder / "long.csv").write_text("\n".join(lines), "utf-8")
    text = (folder / "cycle.toml").read_text("utf-8").replace("cycle.csv", "long.csv")
    (folder / "long.toml").write_text(text.replace("= 600\n", "= 6000\n"), "utf-8")


def _speed_up(folder):
    """Of a reduced solve over a full one, each in a batch."""
    source = source_of(heatrb.load(folder))
    model = source.full.model
    rows = design(model, 4096, 1, "timing").inputs
    full = best_seconds(lambda: model.evaluate({"h": 30}, rows[:8, 1:])) / 8
    return full / (best_seconds(lambda: source.stand_in.at(rows)) / len(rows))


def solves():
    with cases() as folder:
        old = released(folder / "released")
        for source in (old, CASES.parent):  # the kernels compile
            command(folder, f"solve {CASES / 'sandia.toml'}", source)
        found = {
            name: command(folder, f"run {line} --no-mesh-error") for name, line in RUNS.items()
        }
        print_table(
            ["case", "all solves", "surrogate", "met", "seconds", "MB"],
            (
                [
                    name,
                    document["all_solves"],
                    document["surrogate"]["kind"],
                    "yes" if document["tolerance_met"] else "no",
                    f"{time:.0f}",
                    f"{megabytes:,.0f}",
                ]
                for name, (time, megabytes, document) in found.items()
            ),
        )
        before = command(folder, "run power_cycle.toml --no-mesh-error --out old", old).seconds
        ratios = {
            "the nonlinear heat sink: a full solve over a reduced one": _speed_up(
                folder / "nonlinear-results"
            ),
            "power_cycle: the release's time over ours": before
            / found["power_cycle, refine = 2"].seconds,
            "the drive cycle: the time for ten times the rows": found[
                "with ten times the rows"
            ].seconds
            / found["its drive cycle"].seconds,
        }
    print_table(["comparison", "ratio"], ([name, f"{k:,.1f}"] for name, k in ratios.items()))


def small_runs(repeats=3):
    """The release's heat sink, which does not ask to converge. Each time is the least of a few."""
    with tempfile.TemporaryDirectory() as name:
        folder, times = Path(name), []
        old = released(folder / "released")
        case = old / "cases" / "heat_sink.toml"
        for k in range(repeats):
            runs = (
                python(folder, "-c", "import numpy, scipy.stats, skfem"),
                command(folder, f"run {case} --out old-{k}", old),
                command(folder, f"run {case} --out new-{k}"),
                command(folder, f"run {case} --out new-{k}"),
                command(folder, f"estimate new-{k} --at h=40"),
            )
            times.append([each.seconds for each in runs])
    imports, before, first, again, estimate = np.min(times, axis=0)
    print_table(
        ["command", "seconds", "ratio", "to"],
        [
            ["run", f"{first:.1f}", f"{first / before:.2f}", "the release's run"],
            ["the same run again", f"{again:.1f}", f"{again / imports:.2f}", "the imports"],
            ["estimate", f"{estimate:.1f}", f"{estimate / imports:.2f}", "the imports"],
        ],
    )
