"""An outside program as a model. The program is a shell script, or CalculiX."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kit import answer, as_in_a_terminal, cli, edit, has_ended, means, offline, wait_until
from scipy import stats

import heatrb
from heatrb.model.command.readings import OutputPattern, Unreadable
from heatrb.model.command.templates import Template

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")

CASE = """
[model.command]
run = ["./solve.sh"]
templates = { "job.txt" = "job.in" }
files = ["solve.sh", "data/factor.txt"]
read = { f = { file = "out.txt", pattern = 'f =\\s*(\\S+)' } }

[parameters]
mu = [1, 2]

[random]
k = { law = "uniform", low = 1, high = 3 }

[method]
max_solves = 24
replicates = 8
rtol = 0.01
"""
# It gives 2 mu k, in Fortran's way, and notes each run.
SOLVER = """#!/bin/sh
read mu k < job.txt; read factor < data/factor.txt
{before}
awk "BEGIN {{ printf \\"f = %.12E\\n\\", $factor * $mu * $k }}" | tr E D > out.txt
echo $mu $k >> {log}
"""


@pytest.fixture(autouse=True)
def _runs_in_the_tests_folder(tmp_path, monkeypatch):
    (tmp_path / "runs").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "runs"))
    monkeypatch.setattr("tempfile.tempdir", None)


def write_case(before="", case=CASE):
    Path("data").mkdir(exist_ok=True)
    Path("data/factor.txt").write_text("2\n")
    Path("job.in").write_text("{{ mu }} {{k:20.12e}}\n")
    Path("solve.sh").write_text(SOLVER.format(before=before, log=Path("log").absolute()))
    Path("case.toml").write_text(case)


def finished():
    return Path("log").read_text().splitlines() if Path("log").exists() else []


@given(st.floats(allow_nan=False, allow_infinity=False, min_value=-1e99, max_value=1e99))
def test_a_number_goes_out_and_comes_back(value):
    value = value if abs(value) > 1e-99 else 0.0
    text = Template(b"x= {{ k }} {k}", ["k"]).filled({"k": value}).decode()
    assert len(text) <= 20 + len("x=  {k}")
    assert OutputPattern(r"x= (\S+)").value(text.replace("e", "D"))[0] == pytest.approx(
        value, rel=1e-13
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.0D+03", 1e3), ("-.5d-1", -0.05), ("1.5-103", 1.5e-103), ("7.", 7), ("1\r\nx= 2", 2)],
)
def test_fortrans_numbers(text, value):
    assert OutputPattern(r"x= (\S+)").value(f"x= {text}")[0] == value


@pytest.mark.parametrize(
    ("pattern", "text", "error"),
    [
        (r"x= (\S+)", "x= *****", Unreadable),
        (r"x= (\S+)", "x= NaN", Unreadable),
        (r"x= (\S+)", "x= 1,5", Unreadable),
        (r"x= ([\d.E+]+)", "x= 1.5D+03", heatrb.InputError),
        (r"x= (\d+)", "x= 1.5", heatrb.InputError),
        (r"([\d.]+)", "x= -2.5", heatrb.InputError),
    ],
)
def test_nothing_is_misread(pattern, text, error):
    with pytest.raises(error):
        OutputPattern(pattern).value(text)


def test_a_run_is_stored_travels_and_follows_its_files():
    write_case()
    found = answer("run case.toml --at mu=1.5 --means-only")
    assert found["estimates"][0]["mean"] == pytest.approx(6, rel=1e-3)
    assert found["surrogate"]["kind"] == "regression"
    assert len(finished()) == 24
    assert not list(Path("runs").iterdir())
    assert offline("build case.toml --max-solves 32 --workers 1") == 8
    edit("data/factor.txt", "2", "4")
    assert means("run case.toml --at mu=1.5 --means-only") == pytest.approx([12], rel=1e-3)
    shutil.move("case-results", "moved")
    for name in ("job.in", "solve.sh", "data/factor.txt"):
        Path(name).unlink()
    assert heatrb.load("moved").model.evaluate({"mu": 1}, [[2.0]]).tolist() == [[8]]


def test_the_default_budget_and_check():
    write_case(case=CASE.replace("max_solves = 24", ""))
    found = answer("check case.toml --workers 4")
    assert (found["outputs"], found["max_solves"], len(finished())) == ({"f": 6}, 128, 1)
    assert found["budget_seconds"] == pytest.approx(32 * found["seconds"])
    assert "1.5   2.000000000000e+00" in found["report"]
    assert heatrb.check_model(heatrb.load_case("case.toml").model)
    assert len(finished()) == 2


def test_a_calibrated_case_still_finds_its_files():
    write_case()
    Path("d.csv").write_text("mu,f\n1,5")
    found = answer("calibrate case.toml --data d.csv --noise 0.05")
    assert answer(f"solve {found['case']} --at mu=1")["outputs"]["f"] == pytest.approx(5, abs=0.01)


def test_no_shell_reads_the_arguments():
    words = ["echo", "{{ k }}", "$(touch made); *"]
    model = heatrb.CommandModel(
        words, random={"k": stats.norm()}, read={"k": r"(\S+) \$\(touch made\); \*"}
    )
    assert model.evaluate({}, [[-2.5]]).tolist() == [[-2.5]]


def test_a_failed_run_is_kept_and_named_and_the_key_goes_on_from_there():
    write_case('awk "BEGIN { exit $k < 2.6 }" && { echo diverged; exit 7; }')
    message = cli("run case.toml --means-only --workers 1", status=1).stderr
    assert re.search(r"failed at mu=[\d.]+, k=2\.\d+: it ended with status 7", message)
    assert "diverged" in message
    assert Path(re.search(r"kept as (\S+)\. ", message)[1], "job.txt").exists()
    edit("case.toml", "[model.command]", '[model]\non_failure = "continue"\n[model.command]')
    result = cli(
        "run case.toml --at mu=1.5 --no-report --threshold 7 --max-solves 64 --json", status=3
    )
    found = json.loads(result.stdout)
    assert len(finished()) == len(set(finished()))
    (estimate,), (chance,) = found["estimates"], found["statistics"][0]["exceedances"]
    assert estimate["low"] < 5.4 < estimate["high"]
    assert estimate["mean"] == pytest.approx(5.4, abs=0.1)
    assert found["failures"]["share"]["low"] < 0.2 < found["failures"]["share"]["high"]
    assert "All of those had k at least 2.6" in found["failures"]["region"]
    assert chance["low"] < (2.6 - 7 / 3) / 2 < (3 - 7 / 3) / 2 < chance["high"]
    assert json.loads(cli("estimate case-results --at mu=1.5 --json", status=3).stdout)[
        "estimates"
    ] == [estimate]
    (risk,) = json.loads(cli("risk case.toml --above 7 --max-solves 64 --json", status=3).stdout)[
        "risks"
    ]
    assert risk["low"] < (2.6 - 7 / 3) / 2 < (3 - 7 / 3) / 2 < risk["high"]


def children_script():
    pids = Path("pids").absolute()
    return f"sleep 100 & echo $! >> {pids}; setsid sleep 100 & echo $! >> {pids}; wait"


def test_a_time_out_ends_the_programs_children():
    write_case(children_script(), CASE.replace("read =", "timeout = 0.3\nread ="))
    assert "after its timeout of 0.3 s" in cli("solve case.toml", status=1).stderr
    wait_until(lambda: all(map(has_ended, Path("pids").read_text().split())))


def start(line):
    words = [sys.executable, "-m", "heatrb", *line.split()]
    return subprocess.Popen(words, stderr=subprocess.DEVNULL, preexec_fn=as_in_a_terminal)


def test_ctrl_c_does_too():
    write_case(children_script())
    process = start("build case.toml --workers 2")
    wait_until(lambda: Path("pids").exists() and len(Path("pids").read_text().split()) == 4)
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 130
    wait_until(lambda: all(map(has_ended, Path("pids").read_text().split())))


def test_after_a_kill_no_finished_run_is_repeated():
    hang, pids, log = (Path(name).absolute() for name in ("hang", "pids", "log"))
    write_case(
        f"[ -e {hang} ] && [ $(wc -l < {log}) -ge 9 ] && {{ echo $$ >> {pids}; sleep 100; }}"
    )
    hang.touch()
    log.touch()
    process = start("build case.toml --workers 2")
    wait_until(lambda: pids.exists() and len(pids.read_text().split()) == 2)
    wait_until(lambda: len(list(Path("case-results").glob("snapshots/*/*.npy"))) == len(finished()))
    process.kill()
    process.wait()
    wait_until(lambda: all(map(has_ended, pids.read_text().split())))
    hang.unlink()
    assert offline("build case.toml") < 16
    assert len(finished()) == len(set(finished())) == 24


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows where a program runs")
def test_a_kill_at_the_moment_of_a_start_leaves_no_program():
    write_case(f"echo $$ > {Path('pid').absolute()}; sleep 100")
    script = """
import os, pathlib, time, heatrb
from heatrb.model.command import processes
tell = processes._tell_watchdog
def tell_or_die(state, folder):
    while state.isdigit():
        if pathlib.Path("pid").exists() and pathlib.Path("pid").read_text():
            os._exit(9)
        time.sleep(0.01)
    tell(state, folder)
processes._tell_watchdog = tell_or_die
heatrb.load_case("case.toml").model.evaluate({"mu": 1}, [[2.0]])
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 9
    wait_until(lambda: has_ended(Path("pid").read_text()) and not any(Path("runs").iterdir()))


def test_dask_gives_the_same_bits():
    distributed = pytest.importorskip("distributed")
    write_case()
    case, options = heatrb.load_case("case.toml"), {"processes": False, "dashboard_address": None}
    with (
        distributed.Client(protocol="inproc://", **options) as client,
        pytest.warns(match="regression"),
    ):
        there, here = (
            heatrb.build(case, workers=each).estimate({"mu": 1.2}) for each in (client, 1)
        )
    assert there == here


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("job.in", "{{ mu }}", "\n{{ muu }}", "job.in: line 2: 'muu' is no parameter"),
        ("job.in", "{{ mu }}", "{{ mu*2 }}", "'mu*2' is no parameter"),
        ("job.in", "{{ mu }}", "{{ mu }", "is never closed"),
        ("job.in", "20.12e", "999999s", "is no format for a number"),
        ("job.in", "{{ mu }}", "{{ mu:d }}", "is for whole numbers"),
        ("case.toml", '["./solve.sh"]', '"./solve.sh job"', "give it as a list"),
        ("case.toml", '["./solve.sh"]', '["no-such-solver"]', "there is no program"),
        ("case.toml", '["./solve.sh"]', '["sh", "other.sh"]', 'Add files = ["other.sh"]'),
        ("case.toml", '"job.txt"', '"../job.txt"', "is no file in the run's folder"),
        ("case.toml", '"out.txt"', '"/out.txt"', "is no file in the run's folder"),
        ("case.toml", "data/factor", "data/lost", "files: data/lost.txt"),
        ("case.toml", "f =\\s*", "(f) =\\s*", "read.f: the pattern has 2 groups"),
        ("case.toml", "f =\\s*", "(f =", "is no regular expression"),
        ("solve.sh", "#!/bin/sh", "", "needs a #! line"),
    ],
)
def test_bad_input(file, old, new, message):
    write_case()
    Path("other.sh").touch()
    edit(file, old, new)
    assert message in cli("solve case.toml", status=2).stderr


def test_an_input_that_no_template_uses_is_a_warning():
    write_case()
    edit("job.in", "{{ mu }}", "1")
    assert "no template uses mu" in cli("check case.toml").stderr


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
@pytest.mark.slow
def test_calculix_agrees_with_the_built_in_solver():
    cli("new calculix")
    cli("new heat_sink")
    edit(
        "heat_sink.toml",
        '{ law = "beta", alpha = 2, beta = 5, low = 0, high = 0.4 }',
        '{ law = "discrete", values = [0] }',
    )
    own = heatrb.build(heatrb.load_case("heat_sink.toml"), mesh_error=False)
    result = cli(
        "run calculix.toml --at h=25 --at h=50 --means-only --max-solves 40 --rtol 0.01 --json"
    )
    for found in json.loads(result.stdout)["estimates"]:
        other = own.estimate(found["parameters"])
        assert abs(found["mean"] - other.mean) <= (found["high"] - found["mean"]) + other.half_width
        assert found["mean"] == pytest.approx(other.mean, rel=1e-3)
