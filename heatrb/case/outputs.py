"""The [outputs] table of a heat case."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from heatrb.case.schema import (
    OutputTable,
)
from heatrb.case.values import ValueReader
from heatrb.common.errors import InputError
from heatrb.expressions.tree import (
    LUMP,
    TEMPERATURE,
)
from heatrb.heat.problem import Output, TimeSpan

_MOST_TIMES = 1000
_REDUCTIONS: tuple[Literal["max", "min", "mean", "integral"], ...] = (
    "max",
    "min",
    "mean",
    "integral",
)


def read_outputs(
    entry: OutputTable, name: str, values: ValueReader, time: TimeSpan | None
) -> dict[str, Output]:
    """The outputs of one entry. A list of times gives one for each, named as in core@600."""
    key = f"outputs.{name}"
    output = read_probe(entry, key, values)
    if entry.time is None and entry.reaches is None:
        return {name: output}
    if time is None:
        raise InputError(
            f"{key}.{'time' if entry.reaches is None else 'reaches'}: the problem is steady. Add a "
            "[time] table, or remove this key."
        )
    if entry.reaches is not None:
        level = values.value(entry.reaches, f"{key}.reaches", {TEMPERATURE, LUMP, *values.position})
        return {name: replace(output, reaches=level)}
    if isinstance(entry.time, str) and (word := values.word(entry.time, *_REDUCTIONS)):
        return {name: replace(output, time=word)}
    if not isinstance(entry.time, list):
        return {name: replace(output, time=_moment(entry.time, f"{key}.time", values, time))}
    if not 0 < len(entry.time) <= _MOST_TIMES:
        raise InputError(
            f"{key}.time: give from 1 to {_MOST_TIMES:,} times, not {len(entry.time):,}."
        )
    moments = [_moment(each, f"{key}.time", values, time) for each in entry.time]
    found = {f"{name}@{moment:.12g}": replace(output, time=moment) for moment in moments}
    if len(found) < len(moments):
        raise InputError(f"{key}.time: a time is listed twice. Keep one.")
    return found


def _moment(given: Any, key: str, values: ValueReader, time: TimeSpan) -> float:
    """A time within the run."""
    if isinstance(given, str) and given.strip().lower() in (
        "maximum",
        "minimum",
        "end",
        "max",
        "min",
    ):
        raise InputError(
            f'{key}: give a time, a list of times, "max" or "min", not {given!r}. '
            'On its own, "mean" or "integral" serves too.'
        )
    moment = values.number(given, key)
    if math.isclose(moment, time.end, rel_tol=1e-12):
        return time.end
    if not 0 <= moment <= time.end:
        raise InputError(
            f"{key}: {moment:g} is outside the run, which goes from 0 to {time.end:g}. Choose a "
            "time within it, or raise end under [time]."
        )
    return moment


def read_probe(entry: OutputTable, key: str, values: ValueReader) -> Output:
    """The kind and the place of an output or a sensor, without its time."""
    found = _probe(entry, f"{key}.{entry.kind}", values)
    return replace(found, with_shells=values.has_shells)


def _probe(entry: OutputTable, key: str, values: ValueReader) -> Output:
    given = getattr(entry, entry.kind)
    if entry.kind == "value":
        return Output("value", value=values.formula(given, key))
    if entry.kind in ("cell", "point"):
        return Output(entry.kind, points=np.array([given], dtype=float))
    if (
        entry.kind == "heat_flow"
        and given
        and isinstance(given[0], dict)
        and given[0].keys() & {"from", "to"}
    ):
        if len(given) > 1 or given[0].keys() != {"from", "to"}:
            raise InputError(f'{key}: between two regions, write {{ from = "one", to = "other" }}.')
        sides = (given[0][side] for side in ("from", "to"))
        source, target = (values.part(each, key) for each in sides)
        return Output(entry.kind, source, to=target)
    return Output(entry.kind, values.place(given, key))
