"""A file as rows of text. Rows are read as they are asked for, so a huge file is refused early."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

from heatrb.case.tables.cells import Row, Sheet
from heatrb.case.tables.workbooks import read_workbook
from heatrb.common.errors import InputError
from heatrb.common.files import as_text, read_bytes

MAX_BYTES = 20_000_000


def read_sheets(path: Path) -> list[Sheet]:
    """The visible sheets of a workbook, or a text cut at each usual delimiter."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data)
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
    last_line, start, last = text.count("\n") + 2, 1, 0
    try:
        for row in reader:
            if any(row):
                if reader.line_num == last_line:  # the empty line at the end was swallowed
                    raise InputError(
                        f"line {start}: a quotation mark is never closed. Close or remove it."
                    )
                if any(cells := [cell.strip() for cell in row]):
                    yield Row(reader.line_num, cells, start > last + 1)
                    last = reader.line_num
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Save it as CSV.") from None
