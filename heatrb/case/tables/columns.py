"""The columns under the first line that names all that are wanted. Others are passed over."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heatrb.case.tables.cells import Row, Sheet, Uncalculated
from heatrb.case.tables.numbers import EMPTY, cell_values, plain_number
from heatrb.case.tables.sheets import read_sheets
from heatrb.case.tables.summaries import find_summaries
from heatrb.case.tables.units import cell_unit, is_same_unit, split_heading
from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError, caution, located, suggest, warn

MAX_TABLE_ROWS = 100_000
_HEADER_ROWS = 100  # that are searched for the names
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "somme"}


class _Header(NamedTuple):
    """The line of a sheet that names the columns."""

    sheet: Sheet
    line: int
    cells: list[str]
    columns: dict[str, int]
    below: list[Row]  # the rows that the search has already taken from the sheet


class Columns(NamedTuple):
    """Columns of numbers by name, with the line of the file that each value stood on."""

    where: str  # the file, and the sheet of a workbook
    lines: list[int]
    values: dict[str, Floats]  # NaN marks an empty cell


def read_columns(
    path: Path,
    names: Sequence[str],
    units: Mapping[str, str],
    what: str = "columns",
    may_end: Collection[str] = (),
    *,
    are_data: bool = True,
) -> Floats:
    """The named columns of a file, as (rows, names).

    A heading may give a unit, which must agree with `units`. The columns that `may_end` can be
    shorter than the others, and are filled up with NaN. Rows that sum the others up are left out,
    unless `are_data` is false: a design point may well be the mean of others.
    """
    with located(path):
        header = _find_header(read_sheets(path), names, what, path)
    found = _read(header, path, units, may_end, are_data)
    for name in may_end:
        is_empty = np.isnan(found.values[name])
        if is_empty[0] or (is_empty[:-1] & ~is_empty[1:]).any():
            line = found.lines[is_empty.argmax()]
            raise InputError(f"{found.where}: line {line}, column '{name}': {EMPTY}. Fill it in.")
    return np.column_stack([found.values[name] for name in names])


def both_headings(path: Path) -> list[str]:
    """The names of a file's columns, if it has just two and no row above their names."""
    with located(path):
        sheets = read_sheets(path)
        firsts = ([*filter(None, row.cells)] for sheet in sheets for row in islice(sheet.rows, 1))
        cells = max(firsts, key=len, default=[])  # a text has a reading for each delimiter
        is_one = len({sheet.name for sheet in sheets}) == 1
        if not is_one or len(cells) != 2 or any(plain_number(k) is not None for k in cells):
            raise InputError(
                "its first row is not the names of just two columns. Name the argument's and the "
                'value\'s, as in columns = ["T", "k"].'
            )
    return [split_heading(cell)[0] for cell in cells]


def read_some_columns(
    path: Path,
    needed: Sequence[str],
    optional: Sequence[str],
    units: Mapping[str, str],
    extra: Sequence[str],
) -> Columns:
    """The columns `needed`, at least one of the `optional` ones, and any `extra` ones.

    Only the needed columns must be full.
    """
    with located(path):
        header = _find_header(read_sheets(path), needed, "columns", path, optional)
    for name, places in _columns(header.cells, extra).items():
        # A heading T is more likely a temperature than the time t.
        if places and (name != "t" or header.cells[places[0]][:1] == "t"):
            header.columns[name] = places[0]
    found = _read(header, path, units, [*optional, *extra])
    others = (cell for k, cell in enumerate(header.cells) if k not in header.columns.values())
    for cell in islice(filter(None, others), 100):
        # Unlike a needed column, a misspelt one would go unnoticed.
        absent = [name for name in optional if name not in header.columns]
        if near := difflib.get_close_matches(split_heading(cell)[0][:100], absent, 1, 0.7):
            warn(f"{found.where}: the column '{cell}' is passed over. Did you mean '{near[0]}'?")
    return found


def _read(
    header: _Header,
    path: Path,
    units: Mapping[str, str],
    may_be_empty: Collection[str],
    are_data: bool = True,
) -> Columns:
    """The numbers below a header."""
    sheet = header.sheet
    with located(where := f"{path}, sheet '{sheet.name}'" if sheet.name else str(path)):
        rows = _without_units(header, _body(header), units)
        if rows and are_data:
            rows = _without_summaries(rows, header, where, may_be_empty)
        elif rows and rows[-1].cells[0].lower().rstrip(":") in _TOTALS:
            raise InputError(
                f"line {rows[-1].line} looks like a total, not a point. Remove or rename it."
            )
        if not rows:
            raise InputError(f"it has 0 rows of values. Give from 1 to {MAX_TABLE_ROWS:,}.")
        if hidden := [row.line for row in rows if row.is_hidden]:
            caution(
                f"{where}: hidden or filtered-out rows were read too: {_lines(hidden)}. To leave "
                "them out, delete them, or copy the visible rows to a new sheet."
            )
        cells = [(r.line, name, r.cells[k]) for r in rows for name, k in header.columns.items()]
        sparse = set(may_be_empty)
        filled = [k for k, (_, name, text) in enumerate(cells) if text or name not in sparse]
        values = np.full(len(cells), np.nan)
        # A single column shows no delimiter, so it is held to the stricter custom.
        delimiter = sheet.delimiter if len(header.cells) > 1 else ","
        values[filled] = cell_values([cells[k] for k in filled], delimiter)
    columns = dict(zip(header.columns, values.reshape(len(rows), -1).T, strict=True))
    return Columns(where, [row.line for row in rows], columns)


def _without_summaries(
    rows: list[Row], header: _Header, where: str, may_be_empty: Collection[str]
) -> list[Row]:
    """The rows of data. The user hears of each row that is left out, or in doubt."""
    positions, doubts = find_summaries(rows, header.columns, may_be_empty)
    if positions:
        lines = _lines([rows[k].line for k in sorted(positions)])
        warn(
            f"{where}: rows that sum up the others, such as a mean or a total, were left out: "
            f"{lines}. If they are data, label or number them like the other rows."
        )
    for text in doubts:
        warn(f"{where}: {text}")
    return [row for k, row in enumerate(rows) if k not in positions]


def _lines(lines: list[int]) -> str:
    more = f" and {len(lines) - 10:,} more" if lines[10:] else ""
    return f"line{'s' if lines[1:] else ''} {', '.join(map(str, lines[:10]))}{more}"


def _find_header(
    sheets: list[Sheet], names: Sequence[str], what: str, path: Path, optional: Sequence[str] = ()
) -> _Header:
    """The header on the first sheet that has one, or an error that suggests a spelling."""
    seen: list[str] = []
    found: list[_Header] = []
    for sheet in sheets:
        rows = list(islice(sheet.rows, _HEADER_ROWS + 1))
        seen += [cell for row in rows[:3] for cell in row.cells[:1000]]
        found += filter(None, [_header_among(rows, sheet, names, optional)])
        if found and sheet.delimiter:
            break
    if len(found) > 1:
        warn(
            f"{path}: {len(found)} sheets have these columns. Only '{found[0].sheet.name}' was "
            "read; to read another, save the workbook with that sheet in front."
        )
    if found:
        return found[0]
    absent = next((name for name in names if name not in seen), [*optional, *names][0])
    wanted = []
    if names:
        wanted.append(f"all of the {what} {', '.join(names)}")
    if optional:
        wanted.append(f"one of {', '.join(optional[:20])}")
    nearest = suggest(absent, dict.fromkeys(cell[:30] for cell in seen if cell.isidentifier()))
    raise InputError(
        f"no line names {' and '.join(wanted)}. Put their names above the "
        f"values, and save as CSV or .xlsx. For '{absent}': {nearest}"
    )


def _header_among(
    rows: list[Row], sheet: Sheet, names: Sequence[str], optional: Sequence[str]
) -> _Header | None:
    """The first of these rows that names all needed columns, and an optional one if any."""

    def named(cells: list[str]) -> dict[str, list[int]]:
        found = {k: places for k, places in _columns(cells, [*names, *optional]).items() if places}
        return (
            found if found.keys() >= {*names} and len(found) >= len(names) + bool(optional) else {}
        )

    for position, (line, cells, *_) in enumerate(rows[:_HEADER_ROWS]):
        # A title may name the columns too; the header is then right below it.
        if (found := named(cells)) and not any(named(r.cells) for r in rows[position + 1 :][:1]):
            if twice := [name for name, places in found.items() if len(places) > 1]:
                raise InputError(f"line {line}: two columns are named '{twice[0]}'. Keep one.")
            columns = {name: places[0] for name, places in found.items()}
            return _Header(sheet, line, cells, columns, rows[position + 1 :])
    return None


def _columns(row: list[str], names: Sequence[str]) -> dict[str, list[int]]:
    """The positions of each name: spelt exactly, or else in another case or with a unit."""
    loose = [split_heading(cell)[0].lstrip("# ").lower() for cell in row]
    return {
        name: [k for k, cell in enumerate(row) if cell == name]
        or [k for k, cell in enumerate(loose) if cell == name.lower() and row[k] not in names]
        for name in names
    }


def _without_units(header: _Header, rows: list[Row], units: Mapping[str, str]) -> list[Row]:
    """The rows below a row of units, if there is one. Units must agree with those of [units]."""
    headings = {name: header.cells[k] for name, k in header.columns.items()}
    given = {name: split_heading(cell)[1] for name, cell in headings.items() if cell != name}
    _check_units(given, units, header.line)
    first = {name: row.cells[k] for row in rows[:1] for name, k in header.columns.items()}
    below = {name: cell_unit(cell, units.get(name, "")) for name, cell in first.items()}
    if None in below.values() or not any(first.values()):
        return rows
    _check_units({name: unit or "" for name, unit in below.items()}, units, rows[0].line)
    return rows[1:]


def _check_units(given: Mapping[str, str], units: Mapping[str, str], line: int) -> None:
    for name, unit in given.items():
        if unit and units.get(name) and not is_same_unit(unit, units[name]):
            raise InputError(
                f"line {line}: the column '{name}' is in {unit}, but [units] gives "
                f"{units[name]}. heatrb converts no units. Give the values in {units[name]}, "
                f"under the heading '{name} ({units[name]})'."
            )


def _body(header: _Header) -> list[Row]:
    """The rows of values, as wide as the header. What may be misread is refused."""
    width, columns = len(header.cells), header.columns.values()
    rows = header.below + list(islice(header.sheet.rows, 2 * MAX_TABLE_ROWS))  # remarks count here
    count = sum(not row.cells[0].startswith("# ") for row in rows)
    is_cut = next(header.sheet.rows, None) is not None
    if is_cut or count > MAX_TABLE_ROWS:
        many = f"over {2 * MAX_TABLE_ROWS:,}" if is_cut else f"{count:,}"
        raise InputError(f"it has {many} rows of values. Give from 1 to {MAX_TABLE_ROWS:,}.")
    # Where the second half of a number lands, if its comma is taken for a delimiter.
    unnamed = [k + 1 for k in columns if header.cells[k + 1 : k + 2] == [""]]
    spills = unnamed if header.sheet.delimiter == "," else []
    body = []
    for given in rows:
        line, row = given.line, given.cells + [""] * (width - len(given.cells))
        if all(not cell or isinstance(cell, Uncalculated) for cell in row) and not any(
            row[k] for k in columns
        ):
            continue  # other columns' formulas, filled down in advance
        if row[0].startswith("# "):
            if all(plain_number(row[k].replace(",", ".")) is not None for k in columns):
                raise InputError(f"line {line} may be a comment or a point. Remove it, or its #.")
            continue
        if header.sheet.delimiter and (any(row[width:]) or any(row[k].isdigit() for k in spills)):
            raise InputError(
                f"line {line}: it has more cells than the header. With decimal commas, separate "
                "the columns by semicolons."
            )
        body.append(given._replace(cells=row))
    return body
