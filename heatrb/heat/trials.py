"""Trial runs on a few extreme samples, for the time steps and for the ranges of tables."""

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
)
from heatrb.heat.problem import HeatProblem
from heatrb.heat.validity import requirements
from heatrb.kernels.lanes import LANES
from heatrb.model.inputs import NormalVector
from heatrb.model.sampling import generator, sobol_points

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

_TAIL = 0.01  # an extreme input is at this quantile, or the opposite one
_BEYOND = 0.1  # of a table's span; it may be used this far past its rows without a word
_LOOKS = 64  # times at which a run's temperatures are looked at


def trial_rows(problem: HeatProblem) -> tuple[Floats, Floats]:
    """The typical sample and seven corners; then four other corners, and four samples inside."""
    space, random = problem.parameters, problem.random
    cube = sobol_points(len(space) + random.size, 2 * LANES, generator(0, "trial runs"))
    is_scalar = [not isinstance(law, NormalVector) for law in random.values()]
    widths = [part.stop - part.start for part in random.columns.values()]
    is_pushed = np.append(
        np.ones(len(space), dtype=bool), np.repeat(is_scalar, widths).astype(bool)
    )
    cube[: 3 * LANES // 2, is_pushed] = cube[: 3 * LANES // 2, is_pushed].round()
    cube[0] = 0.5
    mus = np.reshape([list(space.at(row[: len(space)]).values()) for row in cube], (len(cube), -1))
    rows = np.hstack([mus, random.from_cube(cube[:, len(space) :].clip(_TAIL, 1 - _TAIL))])
    return (rows[:LANES], rows[LANES:]) if rows.size else (rows[:1], rows[:1])


def table_cautions(model: "HeatModel", rows: Floats, times: Floats) -> list[str]:
    """For each table that these samples use well beyond its rows."""
    problem, calls = model.problem, list(_table_calls(model))
    needs_runs = any(TEMPERATURE in names(call.args[0]) for call, _ in calls)
    ranges = _temperature_ranges(model, rows, times) if needs_runs else None
    seen: dict[Node, Floats] = {}
    for call, points in calls:
        some, count = points[:: 1 + len(points) // 200], len(problem.parameters)
        if ranges is not None:
            some = np.union1d(
                some,
                points[
                    np.append(
                        ranges[:, 0, points].argmin(axis=1), ranges[:, 1, points].argmax(axis=1)
                    )
                ],
            )
        for k, row in enumerate(rows):
            values = dict(zip(problem.parameters, row, strict=False)) | problem.random.by_name(
                row[count:]
            )
            for name in names(call) & problem.fields.keys():
                values[name] = problem.fields[name].modes(problem.space.points[some]) @ values[name]
            values |= coordinates(problem.space.points[some])
            values[TIME] = np.linspace(0, times[-1], _LOOKS)[:, None, None]
            values[TEMPERATURE] = np.nan if ranges is None else ranges[k][:, some]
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
    """With the points of the mesh around which each is evaluated."""
    for each in requirements(model.problem, model.layout) if model.problem.tables else ():
        yield from ((p, np.unique(each.simplices)) for p in parts(each.node) if p.op == TABLE)


def _temperature_ranges(model: "HeatModel", rows: Floats, times: Floats) -> Floats:
    """(samples, 2, points): the least and the greatest. A sample that fails counts until then."""
    count_solves(len(rows))
    found = []
    for run in model.evolving.runs(rows):
        low = high = run.solutions()
        for _ in run.visit(times, _LOOKS):
            now = run.solutions()
            low, high = np.fmin(low, now), np.fmax(high, now)
        found.append(np.stack([low, high], axis=1))
    return np.vstack(found)
