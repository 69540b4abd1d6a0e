"""The tables that a case calls as functions. Those from files travel with a built folder."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from heatrb.case.schema import RowsTable
from heatrb.case.tables.columns import both_headings, read_columns
from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError, located
from heatrb.expressions.tree import Node, table_rows

TABLES_COPY = "tables.json"


def read_rows(
    tables: Mapping[str, RowsTable], folder: Path, units: Mapping[str, str], is_copy: bool
) -> tuple[dict[str, Node], dict[str, bytes]]:
    """The rows of each table, and the file that keeps those which the case does not hold."""
    has_files = any(table.file for table in tables.values())
    kept = json.loads((folder / TABLES_COPY).read_bytes()) if is_copy and has_files else {}
    found = {}
    for name, table in tables.items():
        with located(f"tables.{name}"):
            if table.file is not None and name not in kept:
                path = folder / table.file.replace("\\", "/")
                columns = table.columns or both_headings(path)
                if len(set(columns)) < 2:
                    raise InputError(
                        "columns: give two different names, the argument's and the value's."
                    )
                own = dict(units) | ({columns[1]: units[name]} if name in units else {})
                kept[name] = read_columns(path, columns, own).tolist()
            rows = np.array(table.points or kept[name], dtype=float).T
            _check_order(rows[0], table.file)
        found[name] = table_rows(rows)
    return found, {TABLES_COPY: json.dumps(kept).encode()} if has_files else {}


def _check_order(arguments: Floats, file: str | None) -> None:
    """Refuse arguments that do not rise. One may stand twice, which makes a jump."""
    where, steps = f"{file}: " if file else "", np.diff(arguments)
    if (steps < 0).any():
        row = int(np.argmax(steps < 0))
        raise InputError(
            f"{where}the first column must rise, but row {row + 2} has {arguments[row + 1]:.12g} "
            f"after {arguments[row]:.12g}. Sort the rows."
        )
    if not steps.any():
        raise InputError(
            f"{where}it needs two rows with different arguments. For one value, use a constant."
        )
    if (thrice := (steps[:-1] == 0) & (steps[1:] == 0)).any():
        raise InputError(
            f"{where}the argument {arguments[thrice.argmax()]:.12g} stands three times. Give it "
            "once, or twice for a jump."
        )
