"""A regression on the runs of a reduced model, for one that is too slow to be sampled itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.model.parameters import Point, with_point
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.reduction.reduced_model import ReducedModel
from heatrb.surrogates.regression.fitted import Regression, fit_regression

SLOW = 2e6  # multiplications in a reduced solve, past which a fit to a few hundred saves time
TOO_SLOW = 5e7  # past which sampling it would take many minutes
COST = 1e5  # of the fit, for each output
_PREFIX = "fit_"  # of its arrays in a store


class Shortcut(ReducedModel):
    """A reduced model whose outputs come from a fit. Its maps and histories are still solved."""

    batch_size, threaded = Regression.batch_size, True

    def __init__(self, model: Model, solved: ReducedModel, fit: Regression) -> None:
        self._model, self._solved, self.fit = model, solved, fit
        self.size, self.field, self.cost = solved.size, solved.field, COST * len(model.outputs)

    @staticmethod
    def on(model: Model, solved: ReducedModel, rows: Floats, values: Floats) -> "Shortcut | None":
        """The fit to these reduced solves, unless more than a few of them have failed."""
        if (is_solved := np.isfinite(values).all(axis=1)).mean() < 0.98:
            return None
        return Shortcut(
            model,
            solved,
            fit_regression(model, rows[is_solved], values[is_solved], is_quick=True)[0],
        )

    @property
    def solved(self) -> ReducedModel:
        return self._solved

    def at(self, rows: Floats) -> Floats:
        values, ends = self.fit.at(rows), traits_of(self._model).censored
        for name, end in ends.items():  # a time that is not reached is the end of the run
            column = self._model.outputs.index(name)
            values[:, column] = values[:, column].clip(0, end)
        return values

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        system = traits_of(self._model).system
        assert system is not None
        assert system.evolving is not None
        return system.evolving.noting_unreached(self.at(with_point(mu, z)))

    def levelled_states(self, rows: Floats) -> Floats:
        return self._solved.levelled_states(rows)

    def histories(self, rows: Floats, most: int, also: Sequence[int] = ()) -> Floats:
        return self._solved.histories(rows, most, also)

    def pack(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        (header, arrays), (own, more) = self._solved.pack(), self.fit.pack()
        header |= {"fit": own | {"size": self.fit.size}}
        return header, arrays | {_PREFIX + name: each for name, each in more.items()}

    @staticmethod
    def split(arrays: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The stored arrays of the reduced model, and those of any fit."""
        own = {k.removeprefix(_PREFIX): v for k, v in arrays.items() if k.startswith(_PREFIX)}
        return {k: v for k, v in arrays.items() if not k.startswith(_PREFIX)}, own

    def __reduce__(self) -> tuple[Any, ...]:
        return Shortcut, (self._model, self._solved, self.fit)
