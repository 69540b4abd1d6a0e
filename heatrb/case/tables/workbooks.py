"""The sheets of an .xlsx workbook, with what their values alone do not show."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from heatrb.case.tables.cells import Aggregate, NumberCell, Row, Sheet, Uncalculated
from heatrb.common.errors import InputError

MAX_UNPACKED_BYTES = 100_000_000
_ROWS_OF_A_SHEET = 2**20
# A file holds the functions' English names, whatever the language of its user.
_STATISTIC = re.compile(
    r"\b(?:SUM|AVE|AGGREGATE|SUBTOTAL|COUNT|M(?:AX|IN|EDIAN|ODE)|STDEV|VAR|DEVSQ|(?:GEO|HAR|TRIM)MEAN"
    r"|PERCENTILE|QUARTILE|SKEW|KURT|LARGE|SMALL)[A-Z.]*\((.*)"
)
_RANGE = re.compile(r"(?<![!\w$])\$?([A-Z]{1,3})\$?(\d+):\$?\1\$?(\d+)")
_TABLE_COLUMN = re.compile(r"^(?!.*(?:@|#This Row)).*\[")


class _Markup(NamedTuple):
    """What the XML says of a row. Columns count from 0."""

    line: int
    is_hidden: bool
    formulas: dict[int, tuple[bool, bool]]  # by column: is it a statistic, and has it a result?


def read_workbook(data: bytes) -> list[Sheet]:
    """The visible sheets of an .xlsx file, with the active one first."""
    import openpyxl  # slow to import

    try:
        _check_archive(archive := zipfile.ZipFile(io.BytesIO(data)))
        with warnings.catch_warnings(action="ignore"):  # they are about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        shown.sort(key=lambda sheet: sheet is not book.active)
        # XlsxWriter saves 0 for every formula, and asks for a calculation on opening.
        is_pending = "xl/workbook.xml" in archive.namelist() and bool(
            re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        )
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of its XML and zip readers through
        raise _damaged(error) from None
    return [Sheet(_sheet_rows(sheet, is_pending), name=sheet.title) for sheet in shown]


def _check_archive(archive: zipfile.ZipFile) -> None:
    """Refuse a zip file that is no .xlsx workbook, or that unpacks too large."""
    names = archive.namelist()
    if "[Content_Types].xml" not in names or "xl/workbook.bin" in names:
        kind = "an OpenDocument file" if "content.xml" in names else "an archive of another kind"
        raise InputError(f"it is {kind}, not an .xlsx workbook. Save it as .xlsx or CSV.")
    if (size := sum(member.file_size for member in archive.infolist())) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to {size:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}. Copy the table "
            "into a workbook of its own."
        )


def _sheet_rows(sheet: Any, is_pending: bool) -> Iterator[Row]:
    """The rows of a worksheet that are not empty."""
    sheet.reset_dimensions()  # some programs state a size that is too small
    try:
        markups, markup, last = _markups(sheet, is_pending), _Markup(0, False, {}), 0
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if line > _ROWS_OF_A_SHEET:
                raise ValueError("it has more rows than a sheet can")
            while markup.line < line:
                markup = next(markups, _Markup(_ROWS_OF_A_SHEET + 1, False, {}))
            formulas = markup.formulas if markup.line == line else {}
            if any(cells := [_cell(value, formulas.get(k)) for k, value in enumerate(values)]):
                yield Row(line, cells, line > last + 1, markup.is_hidden)
                last = line
    except Exception as error:
        raise _damaged(error) from None


def _markups(sheet: Any, is_pending: bool) -> Iterator[_Markup]:
    """The hidden rows and the formulas, which openpyxl's streaming reader keeps to itself."""
    line, shared = 0, dict[str | None, bool]()
    with sheet._get_source() as source:
        for _, row in iterparse(source):
            if not row.tag.endswith("}row"):
                continue
            line = int(float(row.get("r", line + 1)))
            is_hidden = row.get("hidden") in ("1", "true") or float(row.get("ht", 1)) == 0
            yield _Markup(line, is_hidden, _formulas(row, shared, is_pending))
            row.clear()


def _formulas(
    row: Element, shared: dict[str | None, bool], is_pending: bool
) -> dict[int, tuple[bool, bool]]:
    """Each formula's kind. One that was filled into its neighbours is written once, in `shared`."""
    from openpyxl.utils import column_index_from_string, get_column_letter

    space, column, found = row.tag.removesuffix("row"), 0, {}
    for cell in row if row.find(f"*/{space}f") is not None else ():
        letters = cell.get("r", "").rstrip("0123456789") or get_column_letter(column + 1)
        column = column_index_from_string(letters)
        if (formula := cell.find(f"{space}f")) is None:
            continue
        if formula.text:
            shared[formula.get("si")] = _is_statistic(formula.text, letters)
        value = cell.findtext(f"{space}v")
        is_missing = not value and cell.get("t") not in ("str", "inlineStr")
        has_result = not (is_missing or (is_pending and value == "0"))
        found[column - 1] = shared.get(formula.get("si"), False), has_result
    return found


def _is_statistic(formula: str, column: str) -> bool:
    """Whether a formula sums up several cells of its own column."""
    if not (call := _STATISTIC.search(formula[:1000].upper())):
        return False
    spans = (each[1] == column and each[2] != each[3] for each in _RANGE.finditer(call[1]))
    return any(spans) or (call[0].startswith("SUBTOTAL") and bool(_TABLE_COLUMN.match(call[1])))


def _cell(value: object, formula: tuple[bool, bool] | None) -> str:
    is_statistic, has_result = formula or (False, True)
    if is_statistic:
        return Aggregate(value if has_result and value is not None else "=")
    if not has_result:
        return Uncalculated("=")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumberCell(repr(value))
    return "" if value is None else str(value).strip()


def _damaged(error: Exception) -> InputError:
    cause = str(error).partition("\n")[0][:100].rstrip(".")
    return InputError(f"the workbook is cut off or damaged: {cause}. Save it again.")
