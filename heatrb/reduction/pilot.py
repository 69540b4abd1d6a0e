"""A rough reduced model from a few full solves, on which the time steps can be tried out."""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.ledger import count_solves
from heatrb.kernels.lanes import LANES
from heatrb.model.protocol import Model
from heatrb.model.reducible import Evolving, Shelf
from heatrb.reduction.hyper import HyperReducer
from heatrb.reduction.moments import MOST_SHAPES, MomentBasis, candidate_rows
from heatrb.reduction.pod import modes_needed, orthonormal_basis, weighted_modes
from heatrb.reduction.projection import Projector
from heatrb.reduction.site_fits import States
from heatrb.solvers.evolving.planning import Demands, Survey, even_steps, survey
from heatrb.solvers.evolving.system import EvolvingSystem

_MOST_MODES = 64
_MOST_ROUNDS = 3  # of moments
_ROUGH = 1e-2  # an interpolation error that leaves no use for a reduced model
# Only the difference between two grids is read off the model. So it may itself be off by this
# share of how far a probe moves.
_CLOSE = 0.02


class Pilot(NamedTuple):
    """The system to try steps on, and what it took."""

    system: EvolvingSystem | None  # None if no reduced model is close enough
    survey: Survey | None  # the full runs, if there were any


def pilot_for(
    model: Model, problem: Evolving, demands: Demands, rows: Floats, rtol: float, shelf: Shelf
) -> Pilot:
    """A reduced system that is close to the model on these samples, the first eight of them run."""
    if problem.obstacle or not problem.evolution()[0].equations.is_free.any():
        return Pilot(None, None)
    shapes = problem.load_shapes() if problem.is_linear else None
    if shapes and sum(map(len, shapes[:3])) <= MOST_SHAPES:
        marks = demands.marks
        count = max(len(marks) + 15, min(int(marks[-1] / demands.longest), 1000))
        pool = np.vstack([rows, candidates := candidate_rows(model)])
        projector = Projector(model, problem, pool, even_steps(marks, count), LANES)
        if projector.error > _ROUGH:
            return Pilot(None, None)
        projector.prepare()
        moments = MomentBasis(problem, shapes, projector, candidates, shelf)
        return Pilot(_from_moments(moments, projector, rows[:LANES]), None)
    count_solves(len(rows[:LANES]))
    found = survey(problem.system, demands, rows[:LANES])
    return Pilot(_from_runs(model, problem, found, rows, rtol), found)


def _from_moments(
    moments: MomentBasis, projector: Projector, rows: Floats
) -> EvolvingSystem | None:
    """Add rounds of moments until one changes little."""
    before = None
    for _ in range(_MOST_ROUNDS):
        moments.add(moments.next_points(LANES // min(moments.solves_per_point, 2)))
        system = projector.project(moments.basis(_MOST_MODES)).system
        after = system.histories(rows, projector.times, _MOST_MODES)
        if before is not None and _agree(before, after):
            return system
        before = after
    return None


def _from_runs(
    model: Model, problem: Evolving, found: Survey, rows: Floats, rtol: float
) -> EvolvingSystem | None:
    """The POD model of the surveyed runs, if it gives them back."""
    if np.isnan(found.unknowns).any():  # only full runs can show which steps a sample survives
        return None
    pool = np.vstack([rows, candidate_rows(model)])
    projector = Projector(model, problem, pool, found.times, LANES)
    if projector.error > _ROUGH:
        return None
    projector.prepare()
    equations, tolerance = problem.evolution()[0].equations, float(np.clip(rtol, 1e-5, 1e-3))
    is_free = equations.is_free
    runs = [own * is_free / (np.linalg.norm(own * is_free) or 1) for own in found.unknowns]
    modes = weighted_modes(
        np.vstack([weighted_modes(own, _MOST_MODES) for own in runs]), 2 * _MOST_MODES
    )
    if (size := modes_needed(modes, tolerance / 3)) > _MOST_MODES:
        return None
    basis = orthonormal_basis(modes[:size], equations, with_constant=bool(is_free.all()))
    if problem.is_linear:
        reduced = projector.project(basis)
    else:
        states = States.of_runs(rows[:LANES], found.times[found.looks], found.unknowns @ basis.T)
        reduced = HyperReducer(problem, projector).reduce(basis, states, rows[-LANES:], tolerance)
    own = np.vstack(
        [
            np.stack([run.probes() for _ in run.pausing(found.times, found.looks)], 1)
            for run in reduced.system.runs(rows[:LANES], found.times)
        ]
    )
    return reduced.system if _agree(own, found.probes) else None


def _agree(one: Floats, other: Floats) -> bool:
    """Whether two (samples, times, probes) histories are close, beside how far each probe moves."""
    moves = np.ptp(other, axis=1, keepdims=True).max(axis=0, keepdims=True)
    # A probe that the heat has hardly reached is judged by the others.
    allowed = _CLOSE * np.maximum(moves, 1e-3 * moves.max()) + 1e-9 * np.abs(other).max()
    return bool((np.abs(one - other) <= allowed).all())
