"""Numbers on their way into an outside program and out of it, its files, and its children."""

import os
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kit import cli, edit, has_ended, wait_until
from scipy import stats

import heatrb
from heatrb.model.command.readings import OutputPattern, Unreadable
from heatrb.model.command.templates import Template

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")


def value_of(case, a=1.5):
    model = heatrb.load_case(case).model
    return model.evaluate({}, [[a] * model.random.size])[0, 0]


@pytest.mark.parametrize(
    ("case", "pattern", "whole", "value"),
    [
        ("exponent", "(.{12})'", "(.{13})'", 306.745),
        ("greedy", r"T.*(\d+\.\d+)'", r"T.*?(\d+\.\d+)'", 1234.5),
        ("comma", r"([\d.]+)'", r"""(\S+)', decimal = "," """, 85.37),
    ],
)
def test_a_part_of_a_number_is_refused_and_the_whole_is_read(fault, case, pattern, whole, value):
    fault("reading-cut-number")
    assert "the pattern takes only" in cli(f"check {case}.toml", status=2).stderr
    edit(f"{case}.toml", pattern, whole)
    assert value_of(f"{case}.toml") == value


STYLES = {
    "plain": lambda v: f"{v:.3f}",
    "exponent": lambda v: f"{v:.4E}",
    "fortran": lambda v: f"{v:.4E}".replace("E+", "D+0").replace("E-", "D-0"),
    "no letter": lambda v: f"{v:.4E}".replace("E+", "+1").replace("E-", "-1"),
    "no zero": lambda v: f"{v / 1e8:.6f}".replace("0.", "."),
    "comma": lambda v: f"{v:.2f}".replace(".", ","),
    "thousands": lambda v: f"{v:,.2f}",
    "german": lambda v: f"{v:,.2f}".translate(str.maketrans(",.", ".,")),
    "swiss": lambda v: f"{v:,.2f}".replace(",", "'"),
    "minus": lambda v: f"{v:.1f}".replace("-", "\u2212"),
}


@given(st.floats(-1e7, 1e7).filter(lambda v: abs(v) > 1e-9), st.sampled_from(list(STYLES)))
def test_every_part_of_a_number_is_refused(value, style):
    word = STYLES[style](value)
    for start in range(len(word)):
        for stop in range(start + 1, len(word) + (start > 0)):
            pattern = OutputPattern(f"^.{{{4 + start}}}(.{{{stop - start}}})")
            with pytest.raises((heatrb.InputError, Unreadable)):
                pattern.value(f"T = {word} K")


@given(st.lists(st.floats(-999, 9999), min_size=3, max_size=3), st.sampled_from(["8.3f", "10.3e"]))
def test_fixed_fields_go_out_and_come_back(values, form):
    values = [value if abs(value) > 1e-9 else 0.0 for value in values]
    text = "".join(f"{{{{ {name}:{form} }}}}" for name in "abc").encode()
    line = Template(text, "abc").filled(dict(zip("abc", values, strict=True))).decode()
    width = len(line) // 3
    for k, value in enumerate(values):
        found, _ = OutputPattern(f"^.{{{k * width}}}(.{{{width}}})").value(line)
        assert found == float(format(value, form))


@pytest.mark.parametrize(
    ("pattern", "text", "value"),
    [
        (r"^1,([^,]+)", "1,234.5", 234.5),
        (r"^([\d.]+)", "85.37,90.2", 85.37),
        (r"([\d.]+)$", "1,2,90", 90),
        (r"T\.+([\d.]+)", "T.....85.3", 85.3),
        (r"T1(\S+)", "T1300.5", 300.5),
        (r"is (\d+)", "it is 85.", 85),
        (r"is ([\d.]+)", "it is 85.5, and rising", 85.5),
        (r"4(.{12})", " -1   4-3.06745E+02-1.00000E+00", -306.745),
    ],
)
def test_neighbours_that_are_no_part_of_the_number(pattern, text, value):
    assert OutputPattern(pattern).value(text)[0] == value


def test_thousands_are_read_once_the_decimal_mark_is_given():
    for mark, word in ((".", "1,234.5"), (",", "1.234,5"), (",", "1\u202f234,5")):
        assert (
            OutputPattern({"pattern": "= (.+)", "decimal": mark}).value(f"T = {word}")[0] == 1234.5
        )
        with pytest.raises(Unreadable, match="give its decimal mark"):
            OutputPattern("= (.+)").value(f"T = {word}")


def test_fixed_fields_may_touch(fault):
    fault("template-adjacent")
    assert value_of("case.toml") == 1.5
    with pytest.raises(heatrb.InputError, match="two places touch"):
        Template(b"{{a}}{{b}}", "ab")


def test_a_number_that_overflows_its_field_is_refused(fault):
    fault("template-overflow")
    assert value_of("case.toml", 9999.5) == 10019.5
    said = cli("check case.toml", status=2).stderr
    assert "line 1: a is 10000.125, which needs 9 columns, but the format 8.3f has 8" in said


def test_a_format_that_rounds_an_input_away_is_said():
    with pytest.warns(heatrb.HeatrbWarning, match="the format .3f writes a = .* as 0.000"):
        heatrb.CommandModel(
            ["echo", "{{ a:.3f }}"], random={"a": stats.uniform(1e-5, 1e-5)}, read={"y": "(.+)"}
        )


def test_a_helper_script_keeps_its_mode_even_in_a_built_folder(fault):
    fault("helper-script-mode")
    assert value_of("case.toml") == 1.5
    cli("build case.toml --out out --max-solves 24 --rtol 0.01")
    Path("post.sh").unlink()
    shutil.copytree("out", "sent", copy_function=shutil.copyfile)
    assert heatrb.load("sent").model.evaluate({}, [[1.25]]) == 1.25


@pytest.mark.skipif(not shutil.which("setsid"), reason="setsid is missing")
@pytest.mark.parametrize("start", ["cd /; setsid", "env -i setsid"])
def test_a_time_out_ends_a_child_that_has_detached(tmp_path, monkeypatch, start):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    script = f"({start} sh -c 'echo $$ > {tmp_path}/pid; exec sleep 90' &); sleep 90"
    model = heatrb.CommandModel(["sh", "-c", script], read={"y": "(.+)"}, timeout=0.7)
    with pytest.raises(heatrb.ComputationError, match="timeout"):
        model.evaluate({}, [[]])
    wait_until(lambda: has_ended(Path("pid").read_text()))
