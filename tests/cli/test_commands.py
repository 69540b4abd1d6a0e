import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from heatrb.case.examples import examples


@pytest.fixture
def small(cli):
    cli("new", "heat")
    text = Path("heat.toml").read_text("utf-8")
    Path("heat.toml").write_text(
        text.replace("[32, 32]", "[6, 6]").replace("1e-4", "1e-3"), "utf-8"
    )
    return "heat.toml"


def test_help_loads_no_numerics():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "heatrb", "--help"],
        capture_output=True,
        text=True,
    )
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in run.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "scipy", "matplotlib"}
    assert "Examples" in run.stdout


def test_run_prints_one_json_document_and_writes_its_files(cli, small):
    result = cli("run", small, "--at", "mu=7.3", "--at", "mu=1", "--out", "out", "--json")
    document = json.loads(result.stdout)
    first = document["estimates"][0]
    assert (result.exit_code, first["parameters"], first["output"]) == (0, {"mu": 7.3}, "T1")
    assert first["low"] < first["mean"] - first["stderr"]
    assert document["solves"]["online"] == sum(e["solves"] for e in document["estimates"])
    assert repr(first["mean"]) in Path("out/estimates.csv").read_text()
    assert Path("out/mean.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_report_repeats_an_option_that_is_turned_off(cli, small):
    cli("run", small, "--at", "mu=1", "--no-std", "--no-sobol", "--no-maps", "--out", "out")
    assert "--no-sobol --no-std --no-maps" in Path("out/report.html").read_text("utf-8")


def test_a_missed_tolerance_is_status_three_with_results(cli, small):
    with Path(small).open("a") as file:
        file.write("max_reference = 512\n")
    result = cli("run", small, "--at", "mu=9", "--rtol", 1e-5, "--no-report")
    assert result.exit_code == 3
    assert "tolerance is not met" in result.stderr
    assert Path("heat-results/estimates.csv").exists()


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("run missing.toml", 2, "missing.toml: cannot read it"),
        ("run heat.toml --at nu=1", 2, "Did you mean 'mu'"),
        ("run heat.toml --at mu=7,3", 2, "decimal points"),
        ("run heat.toml --at mu=nan", 2, "not name=number"),
        ("run heat.toml --rtol -1", 2, "rtol"),
        ("run heat.toml --workers 0", 2, "workers"),
        ("solve heat.toml --at mu=20,z1=1,z2=0", 1, "not positive definite"),
        ("solve heat.toml --at z9=1", 2, "unknown name 'z9'"),
        ("solve heat.toml --at mu=1 --at z1=1", 2, "Give --at once"),
        pytest.param(f"new fin {'x' * 300}", 2, "too long", id="long path"),
        ("refine heat.toml --levels 1", 2, "levels"),
        ("mesh heat.toml --merge", 2, "keys of [mesh]"),
        ("new heat", 2, "exists"),
        ("new cokies", 2, "Did you mean 'cookies'"),
    ],
)
def test_failures_have_a_message_and_a_status(cli, small, words, status, message):
    result = cli(*words.split(), "--json")
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr


@pytest.mark.parametrize("name", examples())
@pytest.mark.slow
def test_every_example_solves_from_its_copy(cli, name):
    if name == "calculix" and not shutil.which("ccx"):
        pytest.skip("CalculiX is not installed")
    assert cli("new", name, "here").exit_code == 0
    result = cli("solve", f"here/{name}.toml", "--json")
    assert result.exit_code == 0
    assert all(isinstance(value, float) for value in json.loads(result.stdout)["outputs"].values())


def test_mesh_lists_groups_with_their_measures(cli):
    cli("new", "fin")
    document = json.loads(cli("mesh", "fin.msh", "--json").stdout)
    assert (document["dimension"], document["measure"]) == (2, pytest.approx(9))
    assert document["boundaries"] == pytest.approx({"root": 1, "air": 49})


def test_kernels_compile_with_nowhere_to_cache():
    code = (
        "from heatrb.kernels.compiling import kernel\n"
        "def double(x): return 2 * x\n"  # a function with no file has no cache folder
        "print(kernel(double)(21))"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"42"
