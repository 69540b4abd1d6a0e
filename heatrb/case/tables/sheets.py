"""A file as rows of text. Rows are read as they are asked for, so a huge file is refused early."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from heatrb.common.errors import InputError
from heatrb.common.files import as_text, read_bytes

MAX_BYTES = 20_000_000
MAX_UNPACKED_BYTES = 100_000_000
_ROWS_OF_A_SHEET = 2**20

Row: TypeAlias = tuple[int, list[str]]  # a line's number, and its cells


class NumberCell(str):
    """A workbook's cell that holds a number, so that its decimal mark is not in doubt."""


class Sheet(NamedTuple):
    """A reading of a file: a sheet of a workbook, or a text cut at one delimiter."""

    rows: Iterator[Row]  # those that are not empty
    delimiter: str = ""
    name: str = ""


def read_sheets(path: Path) -> list[Sheet]:
    """The visible sheets of a workbook, or a text cut at each usual delimiter."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "it is an .xls workbook, or one with a password. Save it as .xlsx without a password, "
            "or as CSV."
        )
    text = as_text(data)
    # Commas come last, so that a single column keeps its decimal commas.
    return [Sheet(_text_rows(text, delimiter), delimiter) for delimiter in ";\t|,"]


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows of a CSV text that are not empty."""
    reader = csv.reader(io.StringIO(text + "\n\n"), delimiter=delimiter, skipinitialspace=True)
    last_line, start = text.count("\n") + 2, 1
    try:
        for row in reader:
            if any(row):
                if reader.line_num == last_line:  # the empty line at the end was swallowed
                    raise InputError(
                        f"line {start}: a quotation mark is never closed. Close or remove it."
                    )
                if any(cells := [cell.strip() for cell in row]):
                    yield reader.line_num, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Save it as CSV.") from None


def _workbook(data: bytes) -> list[Sheet]:
    """The visible sheets of an .xlsx file, with the active one first."""
    import openpyxl  # slow to import

    try:
        _check_archive(zipfile.ZipFile(io.BytesIO(data)))
        with warnings.catch_warnings(action="ignore"):  # they are about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        shown.sort(key=lambda sheet: sheet is not book.active)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of its XML and zip readers through
        raise _damaged(error) from None
    return [Sheet(_sheet_rows(sheet), name=sheet.title) for sheet in shown]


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


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    """The rows of a worksheet that are not empty."""
    sheet.reset_dimensions()  # some programs state a size that is too small
    try:
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if line > _ROWS_OF_A_SHEET:
                raise ValueError("it has more rows than a sheet can")
            if values and any(cells := list(map(_cell, values))):
                yield line, cells
    except Exception as error:
        raise _damaged(error) from None


def _cell(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumberCell(repr(value))
    return "" if value is None else str(value).strip()


def _damaged(error: Exception) -> InputError:
    cause = str(error).partition("\n")[0][:100].rstrip(".")
    return InputError(f"the workbook is cut off or damaged: {cause}. Save it again.")
