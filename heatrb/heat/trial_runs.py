"""Trial runs on a few extreme samples, which show the ranges in which tables are used."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.ledger import count_solves
from heatrb.expressions.tree import (
    TABLE,
    TEMPERATURE,
    TIME,
    Node,
    coordinates,
    evaluate,
    names,
    parts,
    uses_state,
)
from heatrb.solvers.evolving.planning import Survey

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

_BEYOND = 0.1  # of a table's span; it may be used this far past its rows without a word
_LOOKS = 64  # times at which a run's temperatures are looked at


def table_cautions(
    model: "HeatModel", samples: Floats, times: Floats, made: Survey | None = None
) -> list[str]:
    """Cautions for the tables that these samples use well beyond their rows.

    `made` are their runs, if those are known already.
    """
    problem, calls = model.problem, list(_table_calls(model))
    needs_runs = any(uses_state(call.args[0]) for call, _ in calls)
    ranges = _temperature_ranges(model, samples, times) if needs_runs and not made else None
    if needs_runs and made:
        extremes = [each.reduce(made.unknowns, axis=1) + made.levels for each in (np.fmin, np.fmax)]
        ranges = np.stack(extremes, axis=1)
    seen: dict[Node, Floats] = {}
    for call, points in calls:
        some = points[:: 1 + len(points) // 200]
        if ranges is not None:
            coldest = ranges[:, 0, points].argmin(axis=1)
            hottest = ranges[:, 1, points].argmax(axis=1)
            some = np.union1d(some, points[np.append(coldest, hottest)])
        for k, values in enumerate(map(problem.named_inputs, samples)):
            for name in names(call) & problem.fields.keys():
                values[name] = problem.fields[name].modes(problem.space.points[some]) @ values[name]
            values |= coordinates(problem.space.points[some])
            values[TIME] = np.linspace(0, times[-1], _LOOKS)[:, None, None]
            values[TEMPERATURE] = np.nan if ranges is None else ranges[k][:, some]
            for name, resting in problem.lumps.resting(call.args[0], None).items():
                unknown = problem.space.on_mesh + problem.lumps.read(name)
                values[name] = resting or (np.nan if ranges is None else ranges[k][:, [unknown]])
            found = np.append(evaluate(call.args[0], values), seen.get(call.args[1], []))
            if len(found := found[np.isfinite(found)]):
                seen[call.args[1]] = np.array([found.min(), found.max()])
    said = []
    for name, table in problem.tables.items():
        first, last = evaluate(table, {})[0, [0, -1]]
        low, high = seen.get(table, (first, last))
        if max(first - low, high - last) > _BEYOND * (last - first):
            said.append(
                f"tables.{name}: it is used from {low:.4g} to {high:.4g}, but its rows go from "
                f"{first:.6g} to {last:.6g}. Beyond them it keeps the nearest value. Add rows, or "
                "check its units."
            )
    return said


def _table_calls(model: "HeatModel") -> Iterator[tuple[Node, Ints]]:
    """The calls of tables, each with the nodes around which it is evaluated."""
    for each in model.weak_form.requirements if model.problem.tables else ():
        if calls := [part for part in parts(each.node) if part.op == TABLE]:
            points = np.unique(each.support.sites(model.problem.space))
            yield from ((call, points) for call in calls)


def _temperature_ranges(model: "HeatModel", samples: Floats, times: Floats) -> Floats:
    """The least and the greatest temperature at each node, as (samples, 2, nodes).

    A sample that fails counts until then.
    """
    count_solves(len(samples))
    found = []
    for run in model.evolving.runs(samples, times):
        low = high = run.solutions()
        for _ in run.visit(times, _LOOKS):
            now = run.solutions()
            low, high = np.fmin(low, now), np.fmax(high, now)
        found.append(np.stack([low, high], axis=1))
    return np.vstack(found)
