"""Tables of points, as spreadsheets save them."""

from pathlib import Path

import pytest
from kit import answer, cli

import heatrb
from heatrb.case.points import parse_point, read_points

ABC = [{"a": 1.5, "b": -20.0, "c": 0.003}, {"a": 7.25, "b": 1500.5, "c": 0.001}]
GERMAN = "Entwürfe;;\r\n;;\r\nc;a;b\r\n0,003;1,5;-20\r\n\r\n1E-03;7,25;1500,5\r\n;;\r\n"


def read(content, names):
    Path("t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_points(Path("t.csv"), names)


@pytest.mark.parametrize(
    "content",
    [
        "a,b,c\n1.5,-20,0.003\n7.25,1500.5,1e-3",
        *(GERMAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        "sep=;\n" + GERMAN,
        GERMAN.replace(";", "\t"),
        'a,b,c\n"1,5",-20,"0,003"\n"7,25","1500,5","0,001"',
        "a\u00a0;b;c\n\u00a01,5;\u221220;0,003\n7,25\u00a0;1\u202f500,5;0,001",
        ",note,A (W/(m K)),b [m],c\n0,x,1.5,-20,0.003\n# a remark\n1,,7.25,1500.5,0.001",
        "# a,b,c\n1.5,-20,0.003\n7.25,1500.5,1e-3",
    ],
)
def test_three_parameters(content):
    assert read(content, "abc") == ABC


@pytest.mark.parametrize(
    "content",
    [
        "mu\n1.5\n7\n",
        "mu\n1,5\n\n7\n",
        "sep=;\nmu\n1,5\n7\n",
        "mu (designs)\nmu\n1.5\n7\n",
        "Designs\n\nname;mu\nfirst;1,5\nsecond;7\n".encode("utf-16"),
    ],
)
def test_one_parameter(content):
    assert read(content, ["mu"]) == [{"mu": 1.5}, {"mu": 7.0}]


def test_two_columns_with_units_are_not_one_with_decimal_commas():
    assert read("mu (W),T (K)\n1,5\n7,25\n", ["mu"]) == [{"mu": 1.0}, {"mu": 7.0}]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("mu\n1,500\n", "line 2: '1,500' may be a decimal or a number of thousands"),
        ("n;mu\n1;1.500\n", "line 2: '1.500' may be"),
        ("mu\n1,5\n2.5\n", "one decimal mark"),
        ("n,mu\nx,1,5\n", "line 2: it has more cells"),
        ("mu,,\n1,5,\n", "line 2: it has more cells"),
        ("n,mu\nx,1\ny,2\nTotal,3\n", "line 4 looks like a total"),
        ("n,mu\n# 1,4\n# 2,5\n", "line 2 may be a comment or a point"),
        ('mu,note\n1,"open\n2,x\n3,y\n', "line 2: a quotation mark is never closed"),
        ("n,mu\nx,\n", "line 2, column 'mu': the cell is empty"),
        ("mu\n#DIV/0!\n", "not a plain number"),
        ("mu\nnan\n", "not a plain number"),
        ("mu,mu\n1,2\n", "two columns"),
        ("muu\n1\n", "Did you mean 'muu'"),
        ("mu\n", "0 rows"),
        ("", "no line names"),
    ],
)
def test_what_could_be_misread_is_refused(content, message):
    with pytest.raises(heatrb.InputError, match=message):
        read(content, ["mu"])


@pytest.mark.parametrize("text", ["mu=1,5", "mu", "mu=inf", "mu=1,mu=2"])
def test_a_wrong_point_is_refused(text):
    with pytest.raises(heatrb.InputError, match=r"name=number|twice"):
        parse_point(text)


def test_a_table_gives_the_estimates_of_its_points(heat):
    cli("build heat.toml --out out")
    Path("t.csv").write_text("Designs;\n\nname;mu\nx;7,25\ny;1,5\n", encoding="utf-8-sig")
    assert answer("estimate out --table t.csv") == answer("estimate out --at mu=7.25 --at mu=1.5")
