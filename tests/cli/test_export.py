"""Exports, run in the programs that they are for."""

import csv
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from kit import answer, cli, model_of
from scipy import signal

import heatrb
from heatrb.model.traits import traits_of

LOSSES = ["igbt_loss", "diode_loss"]
LADDER = """
title = "A ladder\\n.end <b>"
parameters = { power = [0, 10], room = [10, 30], g = [1, 3] }
random = { c = { law = "uniform", low = 1, high = 3 } }
time = { end = 30, initial = 20 }
node = [{ name = "chip", capacity = "c", power = "power" }, { name = "air", temperature = "room" }]
link = [{ between = ["chip", "air"], conductance = "g" }]
outputs = { "=chip\\n" = { value = "chip" } }
units = { power = "W", "=chip\\n" = "°C" }
"""


@pytest.fixture(scope="module")
def module(tmp_path_factory):
    """The power module with losses that do not follow its dies, and its full run."""
    folder = tmp_path_factory.mktemp("module")
    cli(f"new power_module {folder}")
    case = folder / "power_module.toml"
    text = re.sub(r" \* \(1 \+ 0.00\d \* \(\w+ - 125\)\)", "", case.read_text("utf-8"))
    text = text.replace('maximum = "igbt"', 'average = "igbt"').replace(
        'maximum = "diode"', 'average = "diode"'
    )
    case.write_text(text.replace("end = 600", "end = 600\nsteps = 2400"), "utf-8")
    model = heatrb.load_case(case).model
    stops = np.arange(0, 2401, 4)
    full = traits_of(model).history.outputs_and_histories(model.random.median()[None], stops)[1][0]
    cycle = np.loadtxt(folder / "power_module.csv", delimiter=",", skiprows=1)
    return case, cycle, full[:, list(traits_of(model).history.curves.values())]


def exported(module, name):
    found = answer(f"export {module[0]} --input {' '.join(LOSSES)} --to {name}")
    assert found["states"] <= 60
    assert found["outputs"] == ["igbt", "diode", "outlet"]
    assert found["error"] <= 1e-3


def assert_follows(found, full):
    assert (np.abs(found - full).max(axis=0) <= 0.005 * (full.max(axis=0) - 65)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["m.npz", "m.mat"])
def test_the_modules_state_space_in_scipy(module, name):
    exported(module, name)
    _, cycle, full = module
    own = np.load(name) if name == "m.npz" else scipy.io.loadmat(name, simplify_cells=True)
    assert list(own["inputs"]) == [*LOSSES, "one"]
    assert np.linalg.eigvals(own["A"]).real.max() < 0
    inputs = np.column_stack([cycle[:, 1:], np.ones(len(cycle))])
    assert_follows(
        signal.lsim([own[k] for k in "ABCD"], inputs, cycle[:, 0], own["x0"])[1][1:], full[1:]
    )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_modules_subcircuit_in_ngspice(module):
    exported(module, "module.cir")
    _, cycle, full = module
    lines = ["A drive cycle", ".include module.cir", "X1 p1 p2 igbt diode outlet module"]
    for k in (1, 2):
        lines += [f"V{k} p{k} 0 PWL(", *(f"+ {row[0]} {row[k]}" for row in cycle), "+ )"]
    lines += [
        ".control",
        "tran 0.1 600 0 0.1 uic",
        "wrdata out.txt v(igbt) v(diode) v(outlet)",
        "quit",
    ]
    Path("run.cir").write_text("\n".join([*lines, ".endc", ".end", ""]))
    subprocess.run(["ngspice", "-b", "run.cir"], capture_output=True, check=True)
    found = np.loadtxt("out.txt").T
    curves = [np.interp(cycle[1:, 0], found[0], each) for each in found[1::2]]
    assert_follows(np.transpose(curves), full[1:])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_modules_fmu_in_fmpy(module):
    fmpy = pytest.importorskip("fmpy")
    exported(module, "module.fmu")
    _, cycle, full = module
    from fmpy.validation import validate_fmu

    assert validate_fmu("module.fmu") == []
    inputs = np.rec.fromarrays(cycle.T, names=["time", *LOSSES])
    found = fmpy.simulate_fmu("module.fmu", stop_time=600, input=inputs, output_interval=0.01)
    curves = [np.interp(cycle[1:, 0], found["time"], found[k]) for k in ("igbt", "diode", "outlet")]
    assert_follows(np.transpose(curves), full[1:])


def test_one_node_has_one_state_and_its_names_stay_text():
    Path("case.toml").write_text(LADDER, "utf-8")
    found = answer("export case.toml --input power --input room --at g=2,c=3 --to a.npz")
    assert (found["states"], found["point"]) == (1, {"g": 2, "c": 3})
    with np.load("a.npz") as own:
        assert own["A"] == pytest.approx(np.array([[-2 / 3]]))
        assert (own["C"] @ own["B"])[0] == pytest.approx([1 / 3, 2 / 3, -40 / 3])
        assert own["D"][0] == pytest.approx([0, 0, 20], abs=1e-7)
        assert list(own["output_units"]) == ["°C"]
    cli("export case.toml --input power --to a.cir")
    assert not re.search(r"(?m)^(\.end |=chip)", Path("a.cir").read_text("utf-8"))


def test_zth_has_its_band_and_its_foster_terms():
    Path("case.toml").write_text(LADDER, "utf-8")
    cli("export case.toml --input power --at g=2,c=2 --to zth.csv")
    with Path("zth.csv").open(encoding="utf-8-sig", newline="") as file:
        *curve, term = csv.DictReader(file)
    assert (term["kind"], term["sensor"], term["unit"]) == ("foster", "'=chip\n", "(°C)/(W)")
    assert [float(term["time"]), float(term["zth"])] == pytest.approx([1, 0.5], rel=1e-4)
    time, zth, low, high = np.array(
        [[k[c] for c in ("time", "zth", "low", "high")] for k in curve], float
    ).T
    for found, capacity, rel in ((zth, 2, 1e-5), (low, 2.9, 0.02), (high, 1.1, 0.02)):
        assert found == pytest.approx(-np.expm1(-2 * time / capacity) / 2, rel=rel)


WALL = """
mesh = { rectangle = [[0, 0], [1, 0.1]], cells = [8, 1], order = 2 }
parameters = { hot = [0, 100] }
time = { end = 0.2, initial = 0, steps = 200 }
material = [{ conductivity = "1", capacity = 1 }]
boundary = [{ on = "left", temperature = "hot" }, { on = "right", temperature = 0 }]
outputs = { middle = { point = [0.5, 0] }, lost = { heat_flow = "right" } }
"""


def test_a_fixed_temperature_as_the_input_and_a_heat_flow_as_the_output():
    full = model_of(WALL).evaluate({"hot": 80}, [[]])[0]
    assert answer("export case.toml --input hot --to a.npz")["inputs"] == ["hot", "one"]
    with np.load("a.npz") as own:
        found = signal.lsim([own[k] for k in "ABCD"], [[80, 1]] * 2, [0, 0.2])[1][-1]
    assert found == pytest.approx(full, rel=2e-3)


def test_a_nonlinear_case_is_linearised_on_request():
    """With k = 1 + T / 50, the flow is 0.1 (hot + hot^2 / 100)."""
    Path("case.toml").write_text(WALL.replace('"1"', '"1 + T/50"'))
    said = cli("export case.toml --input hot --to a.npz", status=2).stderr
    assert "material[1].conductivity depends on a temperature" in said
    assert answer("export case.toml --input hot --at hot=50 --linearise --to a.npz")["linearised"]
    with np.load("a.npz") as own:
        steady = own["D"] - own["C"] @ np.linalg.solve(own["A"], own["B"])
    assert [steady[1, 0], steady[1] @ [50, 1]] == pytest.approx([0.2, 7.5], rel=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("", "", "--input g --to a.npz", "link[1].conductance depends on the input g"),
        ("", "", "--input pwer --to a.npz", "Did you mean 'power'"),
        ("", "", "--input power --to a.txt", "the suffix chooses"),
        (
            '"power" }',
            '"power*sin(t)" }',
            "--input power --to a.npz",
            "node[1].power: it uses the time",
        ),
        ('"power" }', '"power*room" }', "--input power room --to a.npz", "is not linear"),
        ("time = {", "# {", "--input power --to a.npz", "this case is steady"),
    ],
)
def test_what_cannot_be_exported_is_refused(old, new, options, message):
    Path("case.toml").write_text(LADDER.replace(old, new, 1), "utf-8")
    assert message in cli(f"export case.toml {options}", status=2).stderr


def test_a_runaway_gives_no_export():
    Path("case.toml").write_text(LADDER.replace('"power" }', '"power + 5*chip" }', 1), "utf-8")
    assert "no stable steady state" in cli("export case.toml --input power --to a.npz", 1).stderr
