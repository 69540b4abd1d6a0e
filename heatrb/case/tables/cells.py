"""Sheets, rows and cells, whatever file they came from. A cell is its text."""

from collections.abc import Iterator
from typing import NamedTuple


class NumberCell(str):
    """A workbook's cell that holds a number, so that its decimal mark is not in doubt."""


class Aggregate(NumberCell):
    """A workbook's formula for a statistic of its own column, such as AVERAGE(B2:B9) in B10."""


class Uncalculated(str):
    """A workbook's formula that was saved without its result."""


class Row(NamedTuple):
    """A line of a sheet that is not empty."""

    line: int
    cells: list[str]
    follows_gap: bool = False  # the line above it is empty
    is_hidden: bool = False


class Sheet(NamedTuple):
    """A reading of a file: a sheet of a workbook, or a text cut at one delimiter."""

    rows: Iterator[Row]
    delimiter: str = ""
    name: str = ""
