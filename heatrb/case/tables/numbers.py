"""Numbers as people type them, with either decimal mark."""

import math
import re
from typing import TypeAlias

from heatrb.case.tables.cells import NumberCell, Uncalculated
from heatrb.common.errors import InputError

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_MAYBE_THOUSANDS = r"[-+]?[1-9][0-9]{{0,2}}{}[0-9]{{3}}"
_SPACED_THOUSANDS = re.compile(r"(?<=[0-9])[\u00a0\u2009\u202f](?=[0-9]{3}(?![0-9]))")
EMPTY = "the cell is empty"

Cell: TypeAlias = tuple[int, str, str]  # its line, its column's name, and its text


def plain_number(text: str) -> float | None:
    plain = text.replace("\u2212", "-")
    return float(plain) if _NUMBER.fullmatch(plain) and math.isfinite(float(plain)) else None


def loose_number(text: str) -> float:
    """A number with either decimal mark, or NaN. `cell_values` checks that mark later."""
    if not text or not (text[-1].isdigit() or text[-1] in ".,"):
        return math.nan
    found = plain_number(_SPACED_THOUSANDS.sub("", text).replace(",", "."))
    return math.nan if found is None else found


def cell_values(cells: list[Cell], delimiter: str) -> list[float]:
    mark = _decimal_mark([cell for cell in cells if not isinstance(cell[2], NumberCell)], delimiter)
    return [_cell_value(*cell, mark) for cell in cells]


def _decimal_mark(cells: list[Cell], delimiter: str) -> str:
    """The one decimal mark of a table. It is refused where it may separate thousands."""
    using = {mark: [cell for cell in cells if mark in cell[2]] for mark in ".,"}
    if using["."] and using[","]:
        (line, _, comma), (other, _, point) = using[","][0], using["."][0]
        raise InputError(
            f"line {line} has {comma!r} and line {other} has {point!r}. Use one decimal mark, "
            "and no thousands separators."
        )
    mark = "," if using[","] else "."
    is_usual = (mark == ",") == (delimiter == ";")
    grouped = re.compile(_MAYBE_THOUSANDS.format(re.escape(mark)))
    if using[mark] and not is_usual and all(grouped.fullmatch(c[2]) for c in using[mark]):
        line, _, text = using[mark][0]
        raise InputError(
            f"line {line}: {text!r} may be a decimal or a number of thousands. Remove the "
            f"separator, or write {text}0."
        )
    return mark


def _cell_value(line: int, name: str, text: str, mark: str) -> float:
    if isinstance(text, Uncalculated) or (isinstance(text, NumberCell) and text == "="):
        raise InputError(
            f"line {line}, column '{name}': the cell holds a formula that was never calculated. "
            "Open the workbook in a spreadsheet, have it recalculate, and save it."
        )
    if (value := plain_number(_SPACED_THOUSANDS.sub("", text).replace(mark, "."))) is None:
        what = f"{text!r:.40} is not a plain number" if text else EMPTY
        raise InputError(f"line {line}, column '{name}': {what}. Correct it, or remove the row.")
    return value
