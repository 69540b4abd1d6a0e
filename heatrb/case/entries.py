"""Materials, boundaries, contacts, outputs and the time, from their tables in a case file."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from heatrb.case.schema import (
    BoundaryTable,
    ContactTable,
    MaterialTable,
    OutputTable,
    RadiationTable,
    TimeTable,
)
from heatrb.case.values import Values
from heatrb.common.errors import InputError
from heatrb.control_variates.settings import Settings
from heatrb.expressions.tree import (
    ONE,
    TEMPERATURE,
    TIME,
    ZERO,
    Node,
    apply,
    named,
    number,
    plus,
    substituted,
    times,
)
from heatrb.heat.problem import Boundary, Contact, Limit, Material, Output, Place, Time

STEFAN_BOLTZMANN = 5.670374419e-8  # W / (m^2 K^4)
_KELVIN_AT_ZERO = {"C": 273.15, "K": 0.0}
_MOST_TIMES = 1000


def read_material(entry: MaterialTable, key: str, values: Values) -> Material:
    def value(name: str, *without: str) -> Node | None:
        given = getattr(entry, name)
        return None if given is None else values.value(given, f"{key}.{name}", {*without})

    given = entry.conductivity
    return Material(
        key,
        values.place(entry.region, f"{key}.region"),
        None if given is None else values.tensor(given, f"{key}.conductivity"),
        value("source") or value("power", *values.position),
        value("capacity", TIME),
        value("thickness", TIME, TEMPERATURE),
        entry.power is not None,
    )


def read_boundary(entry: BoundaryTable, key: str, values: Values) -> Iterator[Boundary]:
    on = values.place(entry.on, f"{key}.on")
    if entry.temperature is not None:
        yield Boundary(
            key,
            on,
            "temperature",
            values.value(entry.temperature, f"{key}.temperature", {TEMPERATURE}),
        )
    if entry.flux is not None:
        yield Boundary(key, on, "flux", values.value(entry.flux, f"{key}.flux"))
    if entry.power is not None:
        yield Boundary(
            key,
            on,
            "flux",
            values.value(entry.power, f"{key}.power", values.position),
            given_as="power",
        )
    if entry.convection:
        ambient = values.value(entry.convection.ambient, f"{key}.convection.ambient")
        yield Boundary(
            key, on, "convection", ambient, values.value(entry.convection.h, f"{key}.convection.h")
        )
    if entry.radiation:
        yield _radiation(entry.radiation, key, on, values)


def _radiation(entry: RadiationTable, key: str, on: Place, values: Values) -> Boundary:
    """e s (T^4 - A^4) is h (T - A), with h = e s (T^2 + A^2) (T + A) in kelvin."""
    name = f"{key}.radiation"
    emissivity, ambient = (
        values.value(getattr(entry, k), f"{name}.{k}") for k in ("emissivity", "ambient")
    )
    own, other = (
        plus(each, number(_KELVIN_AT_ZERO[entry.unit])) for each in (named(TEMPERATURE), ambient)
    )
    squares = apply("+", *(apply("^", each, number(2)) for each in (own, other)))
    h = times(times(number(STEFAN_BOLTZMANN), emissivity), times(squares, plus(own, other)))
    too_cold = f'is below absolute zero (with unit = "{entry.unit}")'
    is_share = apply("min", apply("<=", ZERO, emissivity), apply("<=", emissivity, ONE))
    limits = (
        Limit(f"{name}.emissivity", is_share, "is not between 0 and 1"),
        Limit(f"{name}.ambient", apply("<=", ZERO, other), too_cold),
        Limit(f"{name}: the temperature", apply("<=", ZERO, own), too_cold),
    )
    return Boundary(key, on, "convection", ambient, h, "radiation", limits)


def read_contact(entry: ContactTable, key: str, values: Values) -> Contact:
    first, second = (values.place(each, f"{key}.between") for each in entry.between)
    return Contact(key, (first, second), values.value(entry.resistance, f"{key}.resistance"))


def read_time(entry: TimeTable, values: Values, settings: Settings) -> Time:
    if not 1e-100 < (end := values.number(entry.end, "time.end")) < 1e100:
        raise InputError(f"time.end: the run starts at 0, so give a positive time, not {end:g}.")
    initial = None
    if not (isinstance(entry.initial, str) and entry.initial.strip().lower() == "steady"):
        initial = substituted(
            values.value(entry.initial, "time.initial", {TEMPERATURE}), {TIME: 0.0}
        )
    return Time(f"{values.file}: time", end, initial, entry.steps, settings.rtol, settings.atol)


def read_outputs(
    entry: OutputTable, name: str, values: Values, time: Time | None
) -> dict[str, Output]:
    """A list of times gives an output for each, named as in core@600."""
    key = f"outputs.{name}"
    output = _probe(entry, f"{key}.{entry.kind}", values)
    if entry.time is None and entry.reaches is None:
        return {name: output}
    if time is None:
        raise InputError(
            f"{key}.{'time' if entry.reaches is None else 'reaches'}: the problem is steady. Add a "
            "[time] table, or remove this key."
        )
    if entry.reaches is not None:
        level = values.value(entry.reaches, f"{key}.reaches", {TEMPERATURE, *values.position})
        return {name: replace(output, reaches=level)}
    if isinstance(entry.time, str) and (word := entry.time.strip().lower()) in ("max", "min"):
        return {name: replace(output, time="max" if word == "max" else "min")}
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


def _moment(given: Any, key: str, values: Values, time: Time) -> float:
    if isinstance(given, str) and given.strip().lower() in (
        "maximum",
        "minimum",
        "end",
        "max",
        "min",
    ):
        raise InputError(f'{key}: give a time, a list of times, "max" or "min", not {given!r}.')
    moment = values.number(given, key)
    if math.isclose(moment, time.end, rel_tol=1e-12):
        return time.end
    if not 0 <= moment <= time.end:
        raise InputError(
            f"{key}: {moment:g} is outside the run, which goes from 0 to {time.end:g}. Choose a "
            "time within it, or raise end under [time]."
        )
    return moment


def _probe(entry: OutputTable, key: str, values: Values) -> Output:
    given = getattr(entry, entry.kind)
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
        source, target = (values.place(s if isinstance(s, list) else [s], key) for s in sides)
        return Output(entry.kind, source, to=target)
    return Output(entry.kind, values.place(given, key))
