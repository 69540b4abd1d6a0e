"""Full solutions at rows of the parameters and inputs, each stored as soon as it is done."""

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Floats, blocks
from heatrb.common.digest import digest
from heatrb.common.errors import InputError
from heatrb.kernels.lanes import LANES
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.snapshots.source import Snapshots
from heatrb.snapshots.store import chunk_key
from heatrb.solvers.reducible import Reducible, Statement, reducible_of
from heatrb.surrogates.rows import OfRows

_CHANGED = 1e-10  # a stored solution's residual, over the size of the terms that it is made of


def _states(model: Model, inputs: Floats) -> Floats:
    problem = reducible_of(model)
    assert problem is not None
    return problem.states(inputs, with_adjoints=True)


class FullSolves:
    """Adjoints belong to the outputs. A stored solution that has none for them serves without."""

    def __init__(self, snapshots: Snapshots, problem: Reducible, statement: Statement) -> None:
        model, self._problem, self._statement = snapshots.model, problem, statement
        self._shape = 1 + statement.adjoints, statement.equations.size
        self._snapshots = snapshots.beside(OfRows(model, _states, self._shape[0] * self._shape[1]))
        self._store, self.count = snapshots.store, 0
        self._is_trusted = getattr(model, "identity_is_complete", False)
        names = list(model.parameters), [(k, v.stop) for k, v in model.random.columns.items()]
        self.families = [
            digest("solutions", statement.identity, names),
            digest("adjoints", statement.identity, names, model.identity),
        ]

    def __call__(self, inputs: Floats, stage: str = "offline") -> Floats:
        """(rows, 1 + adjoints, unknowns)."""
        states, missing = np.zeros((len(inputs), *self._shape)), []
        for row, state in enumerate(states):
            if not self._read(inputs[row], state):
                missing.append(row)
        self.count += len(inputs)
        self._snapshots.solves["stored"] += len(inputs) - len(missing)
        batches: list[tuple[list[int], Point, Floats]] = [
            (missing[block], {}, inputs[missing[block]]) for block in blocks(len(missing), LANES)
        ]
        with progress.task("Full solves", len(missing)) as advance:
            for rows, values in self._snapshots.solve(batches, stage):
                states[rows] = values.reshape(-1, *self._shape)
                for row in rows:
                    self._write(inputs[row], states[row])
                advance(len(rows))
        return states

    def _keys(self, row: Floats) -> list[str]:
        return [chunk_key(family, {}, row[None]) for family in self.families]

    def _read(self, row: Floats, state: Floats) -> bool:
        if self._store is None:
            return False
        of_solution, of_adjoints = self._keys(row)
        if (solution := self._store.get(of_solution)) is None:
            return False
        state[0] = solution[0]
        adjoints = self._store.get(of_adjoints)
        if adjoints is not None and adjoints.shape == state[1:].shape:
            state[1:] = adjoints
        if not self._is_trusted:
            self._require_still_solves(row, state[0])
        return True

    def _write(self, row: Floats, state: Floats) -> None:
        if self._store is not None:
            of_solution, of_adjoints = self._keys(row)
            if len(state) > 1:  # first, so that a kill never leaves a solution without them
                self._store.put(of_adjoints, state[1:])
            self._store.put(of_solution, state[:1])

    def _require_still_solves(self, row: Floats, solution: Floats) -> None:
        """The equations show whether the model has changed, with no solve."""
        equations, size = self._statement.equations, len(solution)
        matrix, load, fixed = equations.matrix, equations.load, equations.fixed_values
        width = 1 + max(each.slots.max(initial=0) for each in (matrix, load, fixed))
        coefficients = self._problem.coefficients(row[None], np.arange(width))[0]
        entries, right, given = (
            each.weights * coefficients[each.slots] for each in (matrix, load, fixed)
        )
        i, j = np.divmod(matrix.rows, size)
        mirrored = entries * (i != j) * self._statement.is_half
        rows = np.concatenate([i, j, load.rows])
        terms = np.concatenate([entries * solution[j], mirrored * solution[i], -right])
        residual = np.bincount(rows, terms, size)[equations.is_free]
        slack = _CHANGED * np.bincount(rows, np.abs(terms), size).max(initial=0)
        moved = (np.bincount(fixed.rows, given, size) - solution)[~equations.is_free]
        if (np.abs(residual) > slack).any() or (
            np.abs(moved) > _CHANGED * np.abs(solution).max()
        ).any():
            raise InputError(
                "the model has changed since its solves were stored: a stored solution no longer "
                "meets its equations. A data file or a module may differ. Old and new solves are "
                "not mixed. Undo the change, or give the model a new identity, or build in a new "
                "folder."
            )
