"""A run of an unchanged case gives its answer again, and any change makes it work anew."""

from pathlib import Path

import pytest
from kit import FORMS, HEAT, answer, cli, edit, python_case

from heatrb.cli import run

RUN = "run case.toml --at mu=5 --no-report --samples 256"


@pytest.fixture
def analyses(monkeypatch):
    """Gains an entry whenever a run works out its answer."""
    calls, original = [], run._answer_in
    monkeypatch.setattr(run, "_answer_in", lambda *given: calls.append(1) or original(*given))
    Path("case.toml").write_text(HEAT)
    return calls


def test_an_unchanged_run_gives_the_same_answer_and_warnings_without_a_solve(analyses):
    line = RUN.replace("mu=5", "mu=10.5")
    first, second, text = answer(line), answer(f"{line} --workers 1"), cli(line).stdout
    assert len(analyses) == 1
    assert (second["all_solves"], sum(second["solves"].values())) == (0, 0)
    assert "outside the range" in first["warnings"][0]
    assert {key for key in first if first[key] != second[key]} == {"all_solves", "solves"}
    assert "0 offline, 0 online, 0 statistics.\nThe tolerance is met" in text


@pytest.mark.parametrize(
    "change",
    [
        "--quantile 0.9",
        "--at mu=6",
        "--seed 1",
        lambda: edit("case.toml", "high = 2 ", "high = 2.1 "),
        lambda: edit("case.toml", "[mesh]", '[units]\nT1 = "K"\n[mesh]'),
        lambda: Path("case-results/statistics.csv").unlink(),
        lambda: Path("case-results/last-run/answer.json").write_text("{"),
    ],
)
def test_any_change_makes_a_run_work_anew(analyses, change):
    cli(RUN)
    if callable(change):
        change()
    cli(RUN if callable(change) else f"{RUN} {change}")
    assert len(analyses) == 2
    assert Path("case-results/statistics.csv").exists()


def test_a_plug_in_is_never_answered_from_the_last_run(analyses):
    python_case(FORMS, variables="")
    for _ in range(2):
        cli(RUN.replace("mu=5", "mu=2"))
    assert len(analyses) == 2
