"""Input that is too large, and what a command says while it works."""

import itertools

import pytest
from kit import cli, edit

from heatrb.cli.progress import Pace
from heatrb.common import memory


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("solve field.toml", "Lower terms"),
        ("build ref.toml", "Lower reference_size"),
        ("solve cells.toml", "Lower cells"),
    ],
)
def test_memory_is_forecast(fault, monkeypatch, line, key):
    fault("too-large")
    monkeypatch.setattr(memory, "available_memory", lambda: 3.5e9)
    said = cli(line, status=2).stderr
    assert "GB of memory, and 3.5 GB are free" in said
    assert key in said


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("cells", "10,005,000 cells; the limit is 10,000,000"),
        ("par", "entries; the limit is 100"),
        ("refine", "48 x 2^2,000,000 cells"),
    ],
)
def test_a_limit_is_given_with_the_true_count(fault, case, words):
    fault("limit-messages")
    assert words in cli(f"solve {case}.toml", status=2).stderr


def test_a_sample_that_gives_none_is_named(fault):
    fault("none-sample")
    assert "for 'f' at p=" in cli("build c.toml", status=1).stderr


def test_missing_glyphs_get_one_plain_warning(heat):
    edit(heat, "[method]", 'title = "散热器 ☃ 𓀀"\n[method]')
    said = cli("run heat.toml --at mu=1 --no-maps --no-sobol --no-mesh-error").stderr
    assert said.count("warning:") == said.count("font lacks") == 1


def test_no_time_left_is_shown_until_the_pace_is_steady():
    pace, shown = Pace(10_000, 0.0), []
    # The first batch waits 12 s for the compiler. The rest take 0.1 s each.
    for now in itertools.islice(itertools.count(12, 0.1), 500):
        pace.advance(10, now)
        if left := pace.left():
            shown.append((float(left.split()[0]), (10_000 - pace.done) / 100))
    assert len(shown) > 300
    assert all(said == pytest.approx(true, abs=1) for said, true in shown)
