"""Statistics from `run` and `estimate`, on a rod whose midpoint is uniform on [1, 3] at mu = 2."""

import csv
import shutil

import pytest


def test_statistics_match_the_closed_form(rod_run):
    (found,) = rod_run[1]["statistics"]
    assert found["std"]["value"] == pytest.approx(3**-0.5, rel=0.01)
    assert {q["level"]: q["value"] for q in found["quantiles"]} == pytest.approx(
        {0.05: 1.1, 0.5: 2, 0.95: 2.9}, abs=0.02
    )
    (risk,) = found["exceedances"]
    assert risk["low"] < 0.25 < risk["high"] < 0.27
    (indices,) = rod_run[1]["sobol"]
    assert indices["total"]["z"]["value"] == pytest.approx(1, abs=0.1)
    assert indices["total"]["k"]["high"] < 1e-6


def test_extras_are_counted_apart_and_in_proportion(rod_run):
    solves, (estimate,) = rod_run[1]["solves"], rod_run[1]["estimates"]
    assert solves["online"] == estimate["solves"]
    assert 0 < solves["statistics"] < 5 * solves["offline"]


def test_gain_is_at_equal_total_error(rod_run):
    document = rod_run[1]
    (gain,), (estimate,) = document["gain"], document["estimates"]
    plain, online = (3**-0.5 / estimate["stderr"]) ** 2, estimate["solves"]
    assert gain["without_offline"] == pytest.approx(plain / online, rel=0.02)
    total = online + document["solves"]["offline"]
    assert gain["with_offline"] == pytest.approx(plain / total, rel=0.02)
    assert gain["break_even"] == 1


def test_a_name_is_no_formula_in_the_table(rod_run):
    rows = list(csv.DictReader((rod_run[0] / "statistics.csv").read_text().splitlines()))
    assert [row["statistic"] for row in rows] == ["std", *["quantile"] * 3, "exceedance"]
    assert {row["output"] for row in rows} == {"'=cmd<script>$x_$"}


def test_a_second_run_builds_nothing(command, rod, rod_run, tmp_path):
    folder = shutil.copytree(rod_run[0], tmp_path / "copy")
    again = command("run", rod, "--out", folder, "--at", "mu=2", "--threshold", 2.5, "--no-report")
    assert again["solves"]["offline"] == 0
    assert again["statistics"] == rod_run[1]["statistics"]


def test_estimate_computes_only_what_is_asked(command, rod_run, tmp_path):
    plain = command("estimate", rod_run[0], "--at", "mu=2")
    assert (plain["statistics"], plain["sobol"], plain["solves"]["statistics"]) == ([], [], 0)
    table = tmp_path / "out.csv"
    asked = command("estimate", rod_run[0], "--at", "mu=4", "--quantile", 0.75, "--csv", table)
    assert asked["statistics"][0]["std"] is None
    (row,) = csv.DictReader(table.read_text().splitlines())
    assert float(row["75% quantile value"]) == pytest.approx(5, abs=0.03)


def test_means_only_writes_one_table(command, rod, tmp_path):
    document = command("run", rod, "--out", tmp_path, "--at", "mu=2", "--means-only")
    assert document["solves"]["statistics"] == 0
    assert [path.name for path in tmp_path.glob("[emrs]*.*")] == ["estimates.csv"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--quantile", "95"], "between 0 and 1"),
        (["--threshold", "chip=85"], "unknown output 'chip'"),
        (["--threshold", "nan"], "finite number"),
        (["--samples", "0"], "give a count"),
        (["--means-only", "--sobol"], "excludes"),
    ],
)
def test_bad_options_are_refused_before_any_work(command, rod, tmp_path, options, message):
    assert message in command("run", rod, "--out", tmp_path / "out", *options, status=2)
    assert not (tmp_path / "out").exists()


def test_a_users_report_is_not_written_over(command, rod, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert "not written by heatrb" in command("run", rod, "--out", tmp_path, status=2)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
