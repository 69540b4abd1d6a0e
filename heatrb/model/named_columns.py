"""Tables whose columns have names, such as DataFrames. Those are matched by name, not by place."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from heatrb.common.errors import InputError, suggest, warn


def column_names(table: Any) -> list[Any] | None:
    """The names in a DataFrame, a Series, a dict or a record array; None if it has no names."""
    if isinstance(table, np.ndarray):
        return list(table.dtype.names) if table.dtype.names else None
    if isinstance(table, Mapping):
        return list(table)
    found = getattr(table, "column_names", None)  # Arrow's `columns` are its data
    found = getattr(table, "columns", None) if found is None else found
    found = table.keys() if found is None and hasattr(table, "keys") else found
    names = [] if found is None else list(found)
    return names if any(isinstance(name, str) for name in names) else None


def in_order(table: Any, wanted: Sequence[str], what: str) -> Any:
    """The wanted columns, along the last axis of an array. A table without names is kept."""
    if (names := column_names(table)) is None or not wanted:
        return table
    whole = {name: name.rpartition("[")[0] for name in wanted if name not in names}
    if len(whole) == len(wanted) == len(names) and {*whole.values()}.isdisjoint(names):
        if len(wanted) > 1 and not isinstance(table, Mapping):
            warn(
                f"{what}: no column is named for one of {', '.join(wanted[:20])}, so they were "
                "taken in that order. Rename them, or pass a plain array."
            )
        if not isinstance(table, Mapping | np.ndarray):
            return table
    if absent := [name for name, field in whole.items() if field not in names]:
        nearest = suggest(absent[0], map(str, names))
        raise InputError(f"{what}: no column is named '{absent[0]}'. Rename one. {nearest}")
    if twice := [name for name in wanted if names.count(name) > 1]:
        raise InputError(f"{what}: two columns are named '{twice[0]}'. Keep one.")
    try:
        # One entry may hold all terms of a random field.
        columns = [
            np.asarray(table[whole[name]])[..., int(name[len(whole[name]) + 1 : -1])]
            if name in whole
            else np.asarray(table[name])
            for name in wanted
        ]
        return np.stack(columns, axis=-1)
    except (ValueError, IndexError):
        raise InputError(f"{what}: give columns of one length.") from None


def as_records(table: Any) -> Any:
    """The rows of a DataFrame, or of a dict of columns, as dicts. Any other iterable is kept."""
    if (names := column_names(table)) is None:
        return table
    rows = np.atleast_2d(in_order(table, names, "points"))
    return [dict(zip(names, row, strict=True)) for row in rows.tolist()]
