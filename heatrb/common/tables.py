"""Results as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any


def csv_bytes(columns: Mapping[str, Sequence[Any]]) -> bytes:
    """A CSV file with a line of headings and these columns."""
    text = io.StringIO()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    # Spreadsheets need the byte-order mark to read UTF-8; other readers are better off without.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    """A value for CSV, with text that a spreadsheet would run as a formula made literal."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{value}" if is_formula else value
