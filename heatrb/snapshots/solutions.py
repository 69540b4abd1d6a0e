"""Whole solutions, which are stored in place of a model's outputs under `fields`."""

from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.common.lazy import lazy
from heatrb.model.failing import alongside
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model, evaluate_counted
from heatrb.model.traits import Wrapper, traits_of
from heatrb.snapshots.store import Store


class StoredSolutions:
    """The model that gives whole solutions, and the way from those to the outputs."""

    def __init__(self, model: Model) -> None:
        traits = traits_of(model)
        if traits.fields is None:
            raise InputError("fields: only a heat or form model's solutions can be stored.")
        self.fields, self._is_redrawn = traits.fields, traits.strict is not None
        stored = self.fields.stored
        self.model = alongside(model, _WithInputs(stored)) if self._is_redrawn else stored

    def outputs(self, rows: Floats, solutions: Floats) -> Floats:
        if self._is_redrawn:
            count = self.model.random.size
            rows = np.hstack([rows[:, :-count], solutions[:, -count:]])
            solutions = solutions[:, :-count]
        return self.fields.outputs_of(rows, solutions)


def holds_solutions(store: Store, model: Model) -> bool:
    """Whether whole solutions of this model are stored."""
    if traits_of(model).fields is None or not any(store.listed()):
        return False
    return any(store.listed(store.family_for(StoredSolutions(model).model)))


class _WithInputs(Wrapper):
    """A model with its inputs as further outputs, which shows what replaced a failed sample."""

    def __init__(self, original: Model) -> None:
        super().__init__(original)
        self.outputs: Any = range(len(original.outputs) + original.random.size)

    @lazy
    def identity(self) -> str | None:  # type: ignore[override]
        return self.original.identity

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        return np.hstack([evaluate_counted(self.original, mu, z), z])
