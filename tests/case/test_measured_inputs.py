"""Discrete laws, laws from data, and laws with no spread."""

import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kit import answer, cli, edit, means, model_of, warned
from scipy import stats

import heatrb
from heatrb.model.empirical import Records

# The end of this bar is at q / k.
BAR = """
mesh = { rectangle = [[0, 0], [1, 1]], cells = [2, 1] }
material = [{ conductivity = "k" }]
boundary = [{ on = "left", temperature = 0 }, { on = "right", flux = "q" }]
outputs = { end = { boundary_average = "right" } }
method = { replicates = 8 }
[random]
"""
DATA = 'k = { law = "data", file = "d.csv", column = "k" }\nq = { law = "data", file = "./d.csv" }'
ONE = '\nq = { law = "discrete", values = [1] }'


def write_columns(**columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    Path("d.csv").write_text("\n".join([",".join(columns), *rows]))


def test_the_faults_folder(fault):
    fault("discrete")
    assert means("run case.toml --no-report") == pytest.approx([0.5], rel=1e-12)
    assert means("run discrete.toml --no-report") == pytest.approx([0.75], rel=1e-3)


@pytest.mark.parametrize(
    "law",
    [
        '"uniform", low = 2, high = 2',
        '"lognormal", mean = 2, std = 0',
        '"lognormal", log_mean = 0.6931471805599453, log_std = 0',
        '"truncated_normal", mean = 2, std = 0, low = 0',
        '"triangular", low = 2, mode = 2, high = 2',
        '"discrete", values = [1, 2, 3], weights = [0, 5, 0]',
        '"data", file = "d.csv", fit = "best"',
    ],
)
def test_a_law_with_no_spread_is_a_constant(law):
    write_columns(k=[2, 2, 2])
    random = model_of(f"{BAR}k = {{ law = {law} }}{ONE}").random
    assert random.from_cube(np.array([[0, 0], [0.4, 0], [1, 1.0]]))[:, 0] == pytest.approx(2)


def test_so_is_a_scipy_law_of_no_scale():
    assert heatrb.RandomInputs(
        {"a": stats.norm(3, 0), "b": stats.uniform(loc=1, scale=0)}
    ).median().tolist() == [3, 1]


@given(st.integers(1, 300), st.integers(1, 5))
def test_every_row_has_the_same_share_of_the_cube(count, width):
    table = (
        np.random.default_rng(count).integers(4, size=(count, width))
        + np.arange(count)[:, None] / 1e4
    )
    records = Records({"all": table})
    assert sorted(map(tuple, records.draw(records.outcomes()[0]))) == sorted(map(tuple, table))
    drawn = records.draw(np.random.default_rng(0).random((20 * count, width)))
    counts = np.unique(drawn[:, 0], return_counts=True)[1]
    assert count == 1 or stats.chisquare(counts).pvalue > 1e-5


def test_whole_rows_keep_their_dependence_and_travel_with_the_folder():
    k = np.linspace(1, 3, 40)
    write_columns(k=k, q=k * (2 + np.sin(7 * k)))
    Path("case.toml").write_text(BAR + DATA)
    (found,) = (run := answer("run case.toml --no-maps --threshold 2.9"))["estimates"]
    ends = 2 + np.sin(7 * k)
    assert found["low"] <= ends.mean() <= found["high"]
    assert list(run["sobol"][0]["total"]) == ["k+q"]
    assert "40 values in the column &#39;k&#39; of d.csv" in Path(
        "case-results/report.html"
    ).read_text("utf-8")
    assert answer("risk case.toml --above 2.9")["risks"][0]["value"] == pytest.approx(
        (ends > 2.9).mean()
    )
    shutil.move("case-results", "moved")
    Path("d.csv").unlink()
    assert means("estimate moved") == [found["mean"]]


def test_changed_data_are_not_answered_from_the_old_basis():
    write_columns(k=[1, 2], q=[1, 1])
    Path("case.toml").write_text(BAR + DATA)
    assert means("run case.toml --means-only") == pytest.approx([0.75], rel=1e-3)
    edit("d.csv", "2,1", "4,1")
    assert means("run case.toml --means-only") == pytest.approx([0.625], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("normal", stats.norm(5, 1.2)),
        ("lognormal", stats.lognorm(0.6, scale=4e5)),
        ("gamma", stats.gamma(3, scale=1e-4)),
        ("weibull", stats.weibull_min(9, scale=2e9)),
        ("uniform", stats.uniform(2, 3)),
    ],
)
def test_a_fit_finds_the_law(name, law):
    book, levels = openpyxl.Workbook(), np.array([0.02, 0.5, 0.98])
    for value in ["c", *law.ppf((np.arange(400) + 0.5) / 400).tolist()]:
        book.active.append([value])
    book.save("d.xlsx")
    fit = name if name == "uniform" else "best"
    with pytest.warns() if name == "normal" else np.errstate():  # a normal conductivity reaches 0
        text = f'{BAR}k = {{ law = "data", file = "d.xlsx", column = "c", fit = "{fit}" }}{ONE}'
        found = model_of(text).random["k"]
    assert found.fit == name
    assert found.ppf(levels) == pytest.approx(law.ppf(levels), rel=0.01)


@pytest.mark.slow
def test_what_a_fit_misses_is_said():
    k = np.r_[np.linspace(1, 1.1, 20), np.linspace(3, 3.1, 20)]
    write_columns(k=k, q=k**2)
    Path("case.toml").write_text(BAR + DATA.replace(" }", ', fit = "lognormal" }'))
    said = warned("run case.toml --no-report --no-sobol --quantile 0.999")
    assert "a lognormal law does not fit the column 'k'" in said
    assert 'between = ["k", "q"]' in said
    assert "(40 values) are too few for a tail of 0.001" in said
    assert "too few" not in warned("run case.toml --no-report --no-sobol")


def test_a_fitted_column_may_end_early():
    Path("d.csv").write_text("k;q\n1;1,5\n2;2,5\n3;\n")
    random = model_of(BAR + DATA.replace('"k" }', '"k", fit = "uniform" }')).random
    assert [law.values.tolist() for law in random.values()] == [[1, 2, 3], [1.5, 2.5]]


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        (DATA, "k,q\n1,1\n2,\n", "d.csv: line 3, column 'q': the cell is empty"),
        (DATA.split("\n")[0] + ONE, "k,q\n,1\n2,1\n", "line 2, column 'k': the cell is empty"),
        (DATA, "k,p\n1,1\n", "no line names all of the columns k, q"),
        (DATA.replace('"k" }', '"k", fit = "gama" }'), "", "random.k.fit: unknown name"),
        (DATA.replace('"k" }', '"k", fit = "gamma" }'), "k,q\n1,1\n0,1\n2,1", "holds 0"),
        (DATA.replace('"k" }', '"k", fit = "normal" }'), "k,q\n1,1\n2,1", "at least 3 values"),
        (DATA + '\n[[correlation]]\nbetween = ["k", "q"]\nvalue = 0.5', "k,q\n1,1", "whole rows"),
        (DATA + '\n[units]\nk = "W/(m K)"', "k (W/(mm K)),q\n1,1", "converts no units"),
        ('k = { law = "discrete", values = [1, 2], weights = [1] }' + ONE, "", "random.k: weights"),
        ('k = { law = "normal", mean = 1, std = -1 }' + ONE, "", "random.k.std"),
    ],
)
def test_bad_input(text, data, message):
    Path("d.csv").write_text(data)
    Path("case.toml").write_text(BAR + text)
    assert message in cli("run case.toml", status=2).stderr
