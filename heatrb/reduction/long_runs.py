"""Long runs of a linear problem by moment matching, where only a few samples are wanted.

A few dozen solves then replace one for each stage of each step.
"""

from collections.abc import Callable, Sequence

import numpy as np

from heatrb.common.arrays import Floats, Ints, blocks, spaced
from heatrb.kernels.lanes import LANES
from heatrb.model.design import widened_rows
from heatrb.model.protocol import Model
from heatrb.model.reducible import Evolving
from heatrb.reduction.evolving_model import EvolvingModel
from heatrb.reduction.moments import MOST_SHAPES, MomentBasis, candidate_rows
from heatrb.reduction.projection import Projector
from heatrb.solvers.evolving.evolution import HistoryOutput, Kind
from heatrb.solvers.outputs import Extremum

_MOST_ROUNDS = 8
_SHARE = 0.02  # of the tolerance, by which the last round may still change an output
_LOOKS = 48  # times at which an extreme is read on the whole mesh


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
    asked = times.searchsorted([each.time for each in readings]).clip(max=len(times) - 1)
    looks = np.unique(np.concatenate([stops, spaced(times, _LOOKS), asked]))
    extremes = [
        k for k, own in enumerate(problem.form().outputs or ()) if isinstance(own, Extremum)
    ]
    outputs, histories = [], []
    for block in blocks(len(rows), LANES):
        with reduced.system.run(rows[block], times) as run:
            seen = [(run.probes(), run.unknowns()) for _ in run.pausing(times, looks)]
            found = run.results()
        curves = np.stack([probes for probes, _ in seen], axis=1)
        gaps = np.zeros_like(curves)
        if extremes:
            with problem.system.unstarted(rows[block]) as whole:
                for k, (time, (probes, states)) in enumerate(zip(times[looks], seen, strict=True)):
                    read = whole.read(time, solutions_along(reduced, states))
                    gaps[:, k, extremes] = (read - probes)[:, extremes]
        outputs.append(found + _shifts(readings[: found.shape[1]], times[looks], curves, gaps))
        histories.append((curves + gaps)[:, looks.searchsorted(stops)])
    return np.vstack(outputs), np.vstack(histories)


def _shifts(
    readings: Sequence[HistoryOutput], times: Floats, curves: Floats, gaps: Floats
) -> Floats:
    """The change of each reading, when the (samples, times, probes) curves move by the gaps."""
    found = np.zeros((len(curves), len(readings)))
    for k, (probe, kind, time, _) in enumerate(readings):
        if kind == Kind.AT:
            found[:, k] = gaps[:, times[:-1].searchsorted(time), probe]
        elif kind in (Kind.GREATEST, Kind.LEAST):
            decisive = (curves[..., probe] * (1 if kind == Kind.GREATEST else -1)).argmax(axis=1)
            found[:, k] = gaps[np.arange(len(gaps)), decisive, probe]
    return found
