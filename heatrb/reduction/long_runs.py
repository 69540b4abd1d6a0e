"""Long runs of a linear problem by moment matching, where only a few samples are wanted.

A few dozen solves then replace one for each stage of each step.
"""

from collections.abc import Callable

import numpy as np

from heatrb.common.arrays import Floats, Ints, blocks
from heatrb.kernels.lanes import LANES
from heatrb.model.design import widened_rows
from heatrb.model.protocol import Model
from heatrb.model.reducible import Evolving
from heatrb.reduction.evolving_model import EvolvingModel
from heatrb.reduction.moments import MOST_SHAPES, MomentBasis, candidate_rows
from heatrb.reduction.projection import Projector
from heatrb.solvers.evolving.evolution import Kind
from heatrb.solvers.outputs import Extremum

_MOST_ROUNDS = 8
_SHARE = 0.02  # of the tolerance, by which the last round may still change an output
_REDUCTIONS = {Kind.AT: np.max, Kind.GREATEST: np.max, Kind.LEAST: np.min}


def matched_model(
    model: Model, problem: Evolving, tolerance: Callable[[Floats], Floats]
) -> EvolvingModel | None:
    """A reduced model whose error is far below the tolerance, or None if no such is found."""
    shapes = None if problem.obstacle else problem.load_shapes()
    if not shapes or sum(map(len, shapes[:3])) > MOST_SHAPES:
        return None
    pool = candidate_rows(model)
    projector = Projector(model, problem, pool, problem.times, LANES)
    if projector.error > 1e-8:  # the terms are not affine, and the rounds would not show that error
        return None
    projector.prepare()
    moments = MomentBasis(problem, shapes, projector, pool, problem.shelf)
    rows = np.vstack([pool[: LANES // 2], widened_rows(model, pool[:LANES])[: LANES // 2]])
    before = None
    for _ in range(_MOST_ROUNDS):
        moments.add(moments.next_points(LANES // min(moments.solves_per_point, 2)))
        after = (reduced := projector.project(moments.basis())).at(rows)
        if not (is_solved := np.isfinite(after).all(axis=1)).any():
            return None
        allowed = _SHARE * tolerance(np.abs(after))
        if before is not None and (np.abs(after - before) <= allowed)[is_solved].all():
            return reduced
        before = after
    return None


def solutions_along(reduced: EvolvingModel, states: Floats) -> Floats:
    """The full unknowns, less their level, for reduced states on a last axis."""
    return np.asarray(states @ reduced.field().modes)


def outputs_and_histories(
    problem: Evolving, reduced: EvolvingModel, rows: Floats, stops: Ints
) -> tuple[Floats, Floats]:
    """The outputs, and the probes at these places of the time grid.

    A reduced model reads an extreme at a few nodes. It is moved to what the whole mesh gives.
    """
    times, readings = problem.times, problem.evolution()[1]
    asked = times[:-1].searchsorted([each.time for each in readings])
    probes = enumerate(problem.form().outputs or ())
    extremes = [k for k, probe in probes if isinstance(probe, Extremum)]
    outputs, histories = [], []
    for block in blocks(len(rows), LANES):
        with reduced.system.run(rows[block], times) as run:
            seen = [
                (run.probes(), run.unknowns()) for _ in run.pausing(times, np.arange(len(times)))
            ]
            found = run.results()
        before = np.stack([own for own, _ in seen], axis=1)
        after, own = before.copy(), np.nan_to_num(before[..., extremes])
        peaks = np.append(own.argmax(axis=1), own.argmin(axis=1))
        looks = np.unique(np.concatenate([stops, asked, peaks]))
        with problem.system.unstarted(rows[block]) as whole:
            for k in looks.tolist() if extremes else ():
                read = whole.read(times[k], solutions_along(reduced, seen[k][1]))
                after[:, k, extremes] = read[:, extremes]
        for k, (probe, kind, _, _) in enumerate(readings[: found.shape[1]]):
            if probe in extremes and kind in _REDUCTIONS:
                at = asked[k : k + 1] if kind == Kind.AT else looks
                old, new = (
                    _REDUCTIONS[kind](each[:, at, probe], axis=1) for each in (before, after)
                )
                found[:, k] += new - old
        outputs.append(found)
        histories.append(after[:, stops])
    return np.vstack(outputs), np.vstack(histories)
