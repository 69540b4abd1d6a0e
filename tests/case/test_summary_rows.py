"""Tables as people keep them: footers, rows of units, formulas and hidden rows."""

import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kit import answer, cli, solved

import heatrb
from heatrb.case.fitting import FITS, fit_law
from heatrb.case.points import read_points
from heatrb.case.tables.columns import read_columns, read_some_columns

STATISTICS = {
    "mean": np.mean,
    "std": lambda x: np.std(x, ddof=1),
    "sum": np.sum,
    "count": len,
    "min": np.min,
    "max": np.max,
}


def read(text, names="k", units=None, file="t.csv"):
    """The rows, and all that was said of them."""
    if text is not None:
        Path(file).write_text(text, encoding="utf-8")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        rows = read_columns(Path(file), names, units or {})
    return rows.squeeze().tolist(), " ".join(str(each.message) for each in said)


def test_a_mean_and_a_spread_are_not_drawn(fault):
    fault("summary-rows")
    found = answer("run case.toml --means-only --no-mesh-error")
    assert found["estimates"][0]["mean"] == pytest.approx((1 / 2 + 1 / 4 + 1 / 3) / 3, rel=2e-3)
    assert "left out: lines 6, 7" in found["warnings"][0]


@pytest.mark.parametrize(
    "text",
    [
        "n;k\n1;2\n2;4\n3;3\nMittelwert;3,0\nÉcart-type;1",
        "n,k\n1,2\n2,4\n3,3\n平均,3",
        "n,k\n1,2\n2,4\n3,3\nwastani,3\nkupotoka,1",  # in no list of words
        "n,k\n1,2\n2,4\n3,3\n,3\n,1",
        "n,k\nA1,2\nA2,4\nA3,3\nMean (W/mK):,3\n95% limit,2.48",
        "n,k\nalpha,2\nbeta,4\ngamma,3\nmin,2\nmax,4\nn,3",
        "n,k\nwastani,3\n1,2\n2,4\n3,3",
        "n,k\nMean,3\n1,2\n2,4\n3,3",
        "lot,k\nA,2\nA,4\nA Average,3\nB,3\nGrand Total,9",
        "k,\n2,\n4,\n3,\n3,<- mean",
        "k\n2\n4\n3\n\n3\n1",
    ],
)
def test_summaries_are_left_out_and_announced(text):
    values, said = read(text)
    assert values == [2, 4, 3]
    assert "were left out" in said


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("n,k\n1,2\n2,4\n3,3\n4,3\n5,1", [2, 4, 3, 3, 1]),
        ("n,k\n1,2\n2,4\n\n3,3", [2, 4, 3]),
        ("side,k\nE,2\nW,4\nS,5\nN,7", [2, 4, 5, 7]),
        ("load,k\nmin,2\nusual,4\nhigh,5\nmax,7", [2, 4, 5, 7]),
        ("k,note\n2,\n4,\n5,\n5,chipped", [2, 4, 5, 5]),
        ("k\n0\n1\n2\n3", [0, 1, 2, 3]),
        ("k\n2\n4\n4\n2", [2, 4, 4, 2]),
    ],
)
def test_data_that_resemble_a_summary_stay(text, values):
    assert read(text) == (values, "")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("n,k\n1,2\n2,4\nMean,7", "line 4 is labelled 'Mean', but"),
        ("n,k\n1,2\n2,4\n\ntarget,7", "line 5 is labelled unlike"),
        ("k\n2\n4\n3\n9", "line 5 equals the sum"),
        ("k\n2\n4\n3\n\n3", "line 6 equals the mean"),
    ],
)
def test_a_row_in_doubt_is_refused(text, words):
    with pytest.raises(heatrb.InputError, match=words):
        read(text)


@given(
    st.integers(0, 10**6),
    st.integers(4, 40),
    st.lists(st.sampled_from(list(STATISTICS)), min_size=1, max_size=4, unique=True),
    st.sampled_from(["english", "unknown", "empty", "no column", "no column or gap"]),
    st.sampled_from([",", ";"]),
)
def test_no_footer_is_taken_for_data(seed, count, shown, labels, delimiter):
    values = np.random.default_rng(seed).lognormal(3, 0.2, count).round(4)
    if labels.startswith("no column") and {"min", "max"} >= {*shown}:
        shown = ["mean", *shown]  # alone and without a label, these are repeated measurements
    names = {"english": shown, "unknown": ["zarb", "quil", "fenu", "oshk"]}.get(labels, [""] * 4)
    rows = [(f"S{k}", f"{value:.4f}") for k, value in enumerate(values)]
    rows += [("", "")] * (labels == "no column")
    rows += [(name, f"{STATISTICS[k](values):.6f}") for name, k in zip(names, shown, strict=False)]
    first = labels.startswith("no column")
    text = "\n".join(delimiter.join(row[first:]) for row in [("coupon", "k"), *rows])
    found, said = read(text.replace(".", ",") if delimiter == ";" else text)
    assert found == values.tolist()
    assert "were left out" in said


def test_plain_measurements_are_seldom_taken_for_a_footer():
    random, lost = np.random.default_rng(0), 0
    for _ in range(400):
        values = random.normal(10, 1, random.integers(4, 30)).round(random.integers(1, 4)).tolist()
        lost += read("k\n" + "\n".join(map(str, values)))[0] != values
    assert lost <= 2


def test_load_tables_and_readings_lose_their_footers_too():
    rows = "t,P\n0,0\n10,50\n20,50\n30,0\n"
    for footer in ("Total,100", ",100", "\njumla,100", "\n15,25"):
        assert read(rows + footer, "tP")[0] == [[0, 0], [10, 50], [20, 50], [30, 0]]
    assert len(read(rows + "60,0", "tP")[0]) == 5  # its time is the sum of the others
    Path("t.csv").write_text("run,P,a,b\n1,5,20.5,\n2,5,21.5,30\n3,5,21,32\nAverage,,21,31")
    with pytest.warns(heatrb.HeatrbWarning, match="line 5"):
        assert read_some_columns(Path("t.csv"), ["P"], ["a", "b"], {}, []).lines == [2, 3, 4]


def test_a_design_point_may_be_the_mean_of_others():
    Path("t.csv").write_text("name,k\nmin,2\nmax,4\nmean,3")
    assert read_points(Path("t.csv"), "k") == [{"k": 2}, {"k": 4}, {"k": 3}]


@pytest.mark.parametrize("row", ["s,W/(m K)", "[s],[W/mK]", ",(W m-1 K-1)", "-,W/m/K"])
def test_a_row_of_units_is_understood(row):
    text = f"t,k\n{row}\n0,2\n5,4"
    assert read(text, "tk") == read(text, "tk", {"k": "W/mK"}) == ([[0, 2], [5, 4]], "")
    with pytest.raises(heatrb.InputError, match="line 2: the column 'k' is in W"):
        read(text, "tk", {"k": "mW/mK"})


@pytest.mark.parametrize("cell", ["n/a", "N/A", "nan", "2 W", "1O", "broken"])
def test_a_bad_first_value_is_no_unit(cell):
    with pytest.raises(heatrb.InputError, match="line 2, column 'k'"):
        read(f"k\n{cell}\n2\n4")


def workbook(rows, results=()):
    """Save a workbook, with these results for its formulas."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("t.xlsx", "w") as new:
        for name in old.namelist():
            data = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            for result in results:
                data = data.replace(b"<v></v>", f"<v>{result}</v>".encode(), 1)
            new.writestr(name, data)
    return read(None, file="t.xlsx")


def test_a_formula_shows_whether_it_is_a_summary():
    rows = [["a", "b", "k"], [1, 3, "=AVERAGE(A2:B2)"], [3, 5, "=AVERAGE(A3:B3)"]]
    for results in ([2, 4, 2.83], [2, 4]):
        values, said = workbook([*rows, [None, None, "=GEOMEAN(C$2:C3)"]], results)
        assert values == [2, 4]
        assert "line 4" in said


def test_a_formula_without_its_result_is_refused(fault):
    fault("xlsx-uncalculated")
    assert "formula that was never calculated" in cli("solve case.toml", status=2).stderr
    with pytest.raises(heatrb.InputError, match=r"line 3.*never calculated"):
        workbook([["k"], [2], ["=2*A2"]], [0])  # as XlsxWriter saves it


def test_hidden_rows_are_announced(fault):
    fault("xlsx-hidden-rows")
    with pytest.warns(heatrb.HeatrbWarning, match=r"filtered-out rows were read too: line \d"):
        heatrb.load_case("case.toml")


def test_nearly_constant_measurements_are_fitted(fault):
    fault("fit-nearly-constant")
    text = Path("case.toml").read_text()
    for kind in [*FITS, "best"]:
        assert solved(text.replace("best", kind))["a"] == pytest.approx(0.4, rel=1e-7)


@given(st.integers(-13, 0), st.integers(-100, 100), st.sampled_from([*FITS, "best"]))
def test_a_fit_has_the_centre_and_the_width_of_its_values(spread, size, kind):
    values = 10.0**size * np.exp(10.0**spread / 4 * np.random.default_rng(1).normal(size=200))
    low, middle, high = fit_law(values, kind)[1].ppf([0.16, 0.5, 0.84])
    assert abs(middle - np.median(values)) < 1.5 * values.std()
    assert 0.7 < (high - low) / 2 / values.std() < 3
