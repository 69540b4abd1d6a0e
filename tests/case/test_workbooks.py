"""Tables in .xlsx files, units in headings, and tables that are too long."""

import datetime
from pathlib import Path

import openpyxl
import pytest
from kit import answer, cli

import heatrb
from heatrb.case.points import read_points
from heatrb.case.tables.units import is_same_unit


def read(*sheets, active=0):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{number}")
        for row in rows:
            sheet.append(row)
    book.active = active
    book.save("t.xlsx")
    return [list(point.values()) for point in read_points(Path("t.xlsx"), "ab")]


def test_a_workbook_is_read(fault):
    fault("workbook")
    cli("build c.toml")
    estimates = answer("estimate c-results --table t.xlsx")["estimates"]
    rows = list(openpyxl.load_workbook("t.xlsx").active.values)
    assert estimates[0]["parameters"] == dict(zip(rows[0], rows[1], strict=True))


def test_numbers_keep_their_value_and_text_its_decimal_comma():
    table = [
        ["Designs"],
        [],
        [None, "B [mm]", "a"],
        [None, 1.234, "2,5", "a remark"],
        ["x", 7, 1e-9],
    ]
    assert read([["notes"]], table) == [[2.5, 1.234], [1e-9, 7]]


def test_of_two_sheets_the_one_in_front_is_read_with_a_warning():
    with pytest.warns(heatrb.HeatrbWarning, match="Only 'S1' was read"):
        assert read([["a", "b"], [1, 2]], [["a", "b"], [3, 4]], active=1) == [[3, 4]]


@pytest.mark.parametrize("cell", [datetime.date(2020, 5, 1), True, "#DIV/0!", "=1+1", None])
def test_a_cell_that_is_no_number_is_named(cell):
    with pytest.raises(heatrb.InputError, match="sheet 'S0': line 3, column 'b'"):
        read([["a", "b"], [1, 2], [3, cell]])


@pytest.mark.parametrize(
    ("start", "words"), [(b"PK\x03\x04", "damaged"), (b"\xd0\xcf\x11\xe0", "an .xls workbook")]
)
def test_other_binary_files_are_named(start, words):
    Path("t.xlsx").write_bytes(start + bytes(100))
    with pytest.raises(heatrb.InputError, match=words):
        read_points(Path("t.xlsx"), "ab")


def test_a_column_in_another_unit_is_refused(fault):
    fault("table-unit")
    cli("build c.toml")
    said = cli("estimate c-results --table t.csv", status=2).stderr
    assert "is in kW, but [units] gives W" in said


def test_spellings_of_one_unit_agree_and_other_units_do_not():
    kinds = [
        ["W/(m² K)", "W/m2K", "W m-2 K-1", "W/m^2/K", "W·m⁻²·K⁻¹", "w/m2k"],
        ["°C", "degC", "C", "℃", "Celsius"],
        ["µm", "um"],
        ["1/s", "s^-1"],
        *([unit] for unit in ("K", "mW", "MW", "W", "kW", "W/mK", "mm", "m", "m2", "s", "%", "-")),
    ]
    for kind in kinds:
        for other in kinds:
            assert {is_same_unit(a, b) for a in kind for b in other} == {kind is other}


def test_a_long_table_is_refused_before_its_end_is_read():
    Path("t.csv").write_text("a\n" + "1\n" * 4_900_000 + '"never closed')
    with pytest.raises(heatrb.InputError, match=r"over 200,000 rows.*to 100,000"):
        read_points(Path("t.csv"), "a")
