"""What is kept of a full run, or of a nonlinear steady solve, for a reduced basis."""

from functools import partial

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints, spaced
from heatrb.common.ledger import count_solves
from heatrb.model.abilities import SHOWN_TIMES
from heatrb.model.protocol import Model
from heatrb.model.reducible import Evolving
from heatrb.model.traits import traits_of
from heatrb.reduction.pod import weighted_modes
from heatrb.snapshots.budget import Purpose
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.products import Product
from heatrb.surrogates.galerkin.reduction import Snapshots, family_of_solves

_STATES = 48  # that are taken from a run


class Runs(Product):
    """A run's outputs, last state and histories, and up to so many POD `modes` of its states."""

    def __init__(self, evaluator: Evaluator, problem: Evolving, modes: int) -> None:
        model, form, times = evaluator.model, problem.affine_form(), problem.times
        self._evaluator, self._problem, self._is_free = evaluator, problem, form.equations.is_free
        self.stops, self._modes = spaced(times, _STATES), min(modes, len(times))
        self._shapes = [
            (len(model.outputs),),
            (form.equations.size,),
            (self._modes, form.equations.size),
            (len(self.stops), self._modes),
            (len(_shown(times)), len(problem.system.recorder.probes)),
        ]
        self._ends = np.cumsum([np.prod(shape) for shape in self._shapes])
        family = family_of_solves("runs", model, form, self._modes)
        super().__init__(model, partial(_records, modes=self._modes), int(self._ends[-1]), family)

    @property
    def families_used(self) -> list[str]:
        evaluator = self._evaluator
        return evaluator.families_of(evaluator.row_product if evaluator.solutions else self)

    def solve(self, rows: Floats, purpose: Purpose) -> Snapshots:
        if self._evaluator.solutions:
            records = self._replayed(rows, purpose)
        else:
            records = self._evaluator.solve(rows, self, purpose=purpose)
        parts = zip(np.hsplit(records, self._ends[:-1]), self._shapes, strict=True)
        return Snapshots(*(part.reshape(len(rows), *shape) for part, shape in parts))

    def _replayed(self, rows: Floats, purpose: Purpose) -> Floats:
        """The records of runs whose whole course is stored, which other outputs can use too."""
        evaluator, records = self._evaluator, np.full((len(rows), self.width), np.nan)
        assert evaluator.solutions is not None
        stored = evaluator.solve(rows, evaluator.row_product, purpose=purpose)
        for k in np.flatnonzero(~np.isnan(stored[:, 0])):
            (outputs,) = evaluator.solutions.fields.outputs_of(rows[k : k + 1], stored[k : k + 1])
            states = self._problem.states_along(rows[k], stored[k], self.stops)
            records[k, : self._ends[-2]] = _record(outputs, states, self._is_free, self._modes)
        return records


def _shown(times: Floats) -> Ints:
    return spaced(times, SHOWN_TIMES if len(times) > 1 else 0)


def _records(model: Model, rows: Floats, modes: int) -> Floats:
    """Run the full model on each row, and keep the `_record` and the histories of each run."""
    system = traits_of(model).system
    assert system is not None
    problem = system.evolving
    assert problem is not None
    times, is_free = problem.times, problem.evolution()[0].equations.is_free
    kept, shown = spaced(times, _STATES if modes else 2), _shown(times)
    stops, records = np.union1d(kept, shown), list[Floats]()
    count_solves(len(rows))
    for run in problem.system.runs(rows, times):
        states, probes = [], []
        for stop, _ in zip(stops, run.pausing(times, stops), strict=True):
            states += [run.unknowns()] if stop in kept else []
            probes += [run.probes()] if stop in shown else []
        outputs = problem.require_solved(rows[len(records) :], run.results())
        for k, own in enumerate(outputs):
            record = _record(own, np.array([each[k] for each in states]), is_free, modes)
            records.append(np.concatenate([record, *(each[k] for each in probes)]))
    return np.array(records)


def _record(outputs: Floats, states: Floats, is_free: Bools, most: int) -> Floats:
    """A run's outputs, its last state, the POD modes of all states, and their weights in each."""
    modes, weights = np.zeros((most, len(is_free))), np.zeros((len(states), most))
    if most and len(found := weighted_modes(states * is_free, most)):
        modes[: len(found)] = found = found / np.linalg.norm(found[0])
        weights[:, : len(found)] = states @ found.T / np.einsum("ij,ij->i", found, found)
    return np.concatenate([outputs, states[-1], modes.ravel(), weights.ravel()])
