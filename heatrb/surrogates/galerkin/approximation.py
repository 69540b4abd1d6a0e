"""The Galerkin surrogate: a reduced model that stands in for the full one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.model.design import DesignPoints
from heatrb.model.parameters import Point, split_point
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.reduction.evolving_model import EvolvingModel
from heatrb.reduction.reduced_model import FieldModes, ReducedModel
from heatrb.snapshots.evaluator import Evaluator
from heatrb.surrogates.approximation import CHECKS, Approximation, Check, Trial
from heatrb.surrogates.galerkin.greedy import reduce_model
from heatrb.surrogates.galerkin.shortcut import Shortcut
from heatrb.surrogates.galerkin.steady import States
from heatrb.surrogates.galerkin.steady_model import Projected, SteadyModel
from heatrb.surrogates.goal import Goal
from heatrb.surrogates.regression.fitted import Regression

_LEAST_TO_REFIT = 48  # solves for a new basis, its validation and its check
_FOCUS_ROWS = 512  # among which a refit chooses


def build_galerkin(evaluator: Evaluator, goal: Goal, *, is_asked: bool) -> Trial | str:
    """The best surrogate within the goal's limits, or why none is worth a solve."""
    if isinstance(found := reduce_model(evaluator, goal, is_asked=is_asked), str):
        return found
    return Trial(Galerkin(evaluator.model, found.reduced), *found[1:])


class Galerkin(Approximation):
    """The projection of a model's equations on a reduced basis."""

    kind, noun = "galerkin", "Galerkin surrogate"
    reduced: ReducedModel

    def __init__(self, model: Model, reduced: ReducedModel) -> None:
        super().__init__(model)
        self.reduced, self.size, self.cost = reduced, reduced.size, reduced.cost
        self.batch_size, self.threaded = reduced.batch_size, reduced.threaded
        self.knows_the_equations = reduced.solved is reduced

    @property
    def description(self) -> str:
        return f"A Galerkin surrogate of size {self.size}"

    def at(self, rows: Floats) -> Floats:
        return self.reduced.at(rows)

    def unfitted(self) -> Approximation | None:
        return None if self.knows_the_equations else Galerkin(self.model, self.reduced.solved)

    def can_refit(self, left: int | None) -> bool:
        return left is None or left >= (_LEAST_TO_REFIT if self.knows_the_equations else CHECKS)

    def refit(
        self, draw: Callable[[int], Floats], check: Check, goal: Goal, evaluator: Evaluator
    ) -> Approximation:
        """A new basis, chosen among the rows that `draw` gives.

        If a fit to the reduced model makes most of the error, only that is fitted again.
        """
        rows, space, own = draw(_FOCUS_ROWS), self.parameters, self.reduced
        if isinstance(own, Shortcut):
            of_fit, of_basis = (
                np.abs(k.at(check.rows) - check.values).max(axis=0) for k in (own, own.solved)
            )
            left = evaluator.budget.left
            if not (of_basis > of_fit / 2).any() or (left is not None and left < _LEAST_TO_REFIT):
                new = rows[: _FOCUS_ROWS // 4]
                known = own.fit.known or (new[:0], check.values[:0])
                inputs, values = map(np.vstack, zip((new, own.solved.at(new)), known, strict=True))
                return Galerkin(
                    self.model, Shortcut.on(self.model, own.solved, inputs, values) or own.solved
                )
        fractions = [space.fractions(split_point(space, row)[0]) for row in rows]
        focus = DesignPoints(
            rows, np.reshape(fractions, (len(rows), len(space))), np.ones(len(rows))
        )
        trial = build_galerkin(evaluator, goal._replace(focus=focus), is_asked=True)
        return self if isinstance(trial, str) else trial.surrogate

    def pack(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return self.reduced.pack()

    @staticmethod
    def unpack(
        model: Model,
        header: dict[str, Any],
        arrays: dict[str, Any],
        field: Callable[[], FieldModes],
    ) -> "Galerkin":
        system = traits_of(model).system
        assert system is not None
        if "excerpts" in header:
            assert system.evolving is not None
            own, of_fit = Shortcut.split(arrays)
            reduced = EvolvingModel.unpack(model, system.evolving, header, own, field)
            if "fit" not in header:
                return Galerkin(model, reduced)
            fit = Regression.unpack(model, header["fit"], of_fit)
            return Galerkin(model, Shortcut(model, reduced, fit))
        steady = system, Projected(**arrays), header["excerpt"], field, header["overhead"]
        return Galerkin(model, SteadyModel(model, *steady))

    def _evaluate_strictly(self, mu: Point, z: Floats) -> Floats:
        return self.reduced.evaluate(mu, z)

    def _true_values(self, rows: Floats, evaluator: Evaluator) -> Floats:
        system = evaluator.traits.system
        assert system is not None
        if system.evolving:
            return evaluator.outputs_at(rows, "statistics")
        return States(evaluator, system).solve(rows, "statistics").outputs
