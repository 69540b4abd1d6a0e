"""Calibration data, from a file or from columns in Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from heatrb.case.tables.columns import Columns, read_some_columns
from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError, located, suggest, warn
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.studies.calibration.experiments import Experiments

MAX_READINGS, MAX_OUTPUTS = 10_000, 2000
_CLOCKS = ("time", "t")


def read_experiments(
    model: Model, data: Any, units: Mapping[str, str]
) -> tuple[Model, Experiments]:
    """The calibration data, and the model that predicts them.

    For histories, that is a new model whose outputs are at the measured times.
    """
    histories = _histories(model)
    taken = {*model.parameters, *model.outputs}
    clocks = [name for name in _CLOCKS if histories and name not in taken]
    known = list(dict.fromkeys([*model.outputs, *histories]))
    if isinstance(data, str | os.PathLike):
        units = dict.fromkeys(clocks, units.get("time", "")) | dict(units)
        table = read_some_columns(Path(data), list(model.parameters), known, units, clocks)
    else:
        table = _given_columns(data, list(model.parameters), known, clocks)
    with located(table.where):
        columns = {k: v for k, v in table.values.items() if k in known and not np.isnan(v).all()}
        times = next((table.values[name] for name in clocks if name in table.values), None)
        points = np.reshape(
            [table.values[name] for name in model.parameters], (-1, len(table.lines))
        ).T
        rows, which = np.nonzero(~np.isnan(np.reshape([*columns.values()], (-1, len(points))).T))
        if not 0 < len(rows) <= MAX_READINGS:
            raise InputError(f"it has {len(rows):,} readings. Give from 1 to {MAX_READINGS:,}.")
        names = [list(columns)[k] for k in which]
        values = np.array([columns[name][row] for name, row in zip(names, rows, strict=True)])
        if times is not None:
            for name in columns.keys() - histories.keys():
                if np.bincount(_runs(points, times), ~np.isnan(columns[name])).max() > 1:
                    raise InputError(
                        f"'{name}' has one value for a whole run, but here one for each time. To "
                        "compare a history, add an output that has no time or reaches."
                    )
            model, names = _at_times(model, names, times[rows], [table.lines[row] for row in rows])
        if untimed := [name for name in names if name not in model.outputs]:
            raise InputError(f"'{untimed[0]}' has several times. Add a column named time.")
    _, first, experiment = np.unique(
        _runs(points, times)[rows], return_index=True, return_inverse=True
    )
    known_moments = _moments(model)
    gauges, moments = zip(*(known_moments.get(name, (name, None)) for name in names), strict=True)
    distinct, numbers = (
        list(dict.fromkeys(gauges)),
        {name: k for k, name in enumerate(model.outputs)},
    )
    return model, Experiments(
        points[rows[first]],
        distinct,
        values,
        experiment,
        np.array([distinct.index(name) for name in gauges]),
        np.array([numbers[name] for name in names]),
        np.array([each if isinstance(each, float) else np.nan for each in moments]),
    )


def _moments(model: Model) -> Mapping[str, tuple[str, float | None]]:
    history = traits_of(model).history
    return history.moments() if history else {}


def _histories(model: Model) -> dict[str, str]:
    """The quantities that can be read at any time, each with an output that reads it."""
    return {quantity: output for output, (quantity, _) in _moments(model).items()}


def _runs(points: Floats, times: Floats | None) -> Ints:
    """The experiment of each line of data.

    In a history, a new one begins where the time starts again or a parameter changes.
    """
    if times is None:
        return np.arange(len(points))
    is_new = (np.diff(points, axis=0) != 0).any(axis=1) | ~(np.diff(times) > 0)
    return np.append(0, is_new.cumsum())


def _at_times(
    model: Model, names: list[str], times: Floats, lines: list[int]
) -> tuple[Model, list[str]]:
    """The model with an output at each measured time, and the output of each reading."""
    traits, histories, timed = traits_of(model), _histories(model), []
    assert traits.history is not None
    end, outputs = traits.history.end, dict[str, tuple[str, float | None]]()
    for name, time, line in zip(names, times.tolist(), lines, strict=True):
        if name in histories and not 0 <= time <= end:
            what = "is empty" if np.isnan(time) else f"{time:g} lies outside the run, 0 to {end:g}"
            raise InputError(f"line {line}: the time {what}. Correct it, or end under [time].")
        timed.append(f"{name}@{time:.12g}" if name in histories else name)
        outputs[timed[-1]] = (histories[name], time) if name in histories else (name, None)
    if len(outputs) > MAX_OUTPUTS:
        raise InputError(
            f"it has {len(outputs):,} pairs of an output and a time; the limit is {MAX_OUTPUTS:,}. "
            "Keep fewer rows."
        )
    return traits.rewrap(traits.history.at_times(outputs)), timed


def _given_columns(data: Any, needed: list[str], known: list[str], clocks: list[str]) -> Columns:
    """The columns of a dict or a DataFrame. None and NaN were not measured."""
    if not hasattr(data, "keys"):
        raise InputError(f"data: give a file's path, or a dict of columns, not {data!r:.60}.")
    columns, names = {}, [*needed, *known, *clocks]
    for name in data:
        if name not in names:
            warn(f"data: the column '{name}' is passed over. {suggest(str(name), names)}")
            continue
        try:
            columns[name] = np.atleast_1d(np.asarray(data[name], dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"data['{name}']: give numbers.") from None
        if np.isinf(columns[name]).any() or (name in needed and np.isnan(columns[name]).any()):
            raise InputError(f"data['{name}']: give finite numbers.")
    if absent := [name for name in needed if name not in columns]:
        raise InputError(f"data: the parameter '{absent[0]}' has no column. Add it.")
    shapes = {each.shape for each in columns.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        raise InputError(f"data: give lists of one length, for one of {', '.join(known[:20])} too.")
    return Columns("data", list(range(1, shape[0] + 1)), columns)
