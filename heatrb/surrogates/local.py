"""A surrogate's error at the few points that a question asks about, where that is all it needs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.model.design import DesignPoints, design
from heatrb.model.parameters import Point
from heatrb.snapshots.evaluator import Evaluator
from heatrb.surrogates import tuning
from heatrb.surrogates.approximation import CHECKS, Trial
from heatrb.surrogates.errors import ErrorAssessor, Verdict, small_sample_factor
from heatrb.surrogates.goal import Goal

MOST_POINTS = 3  # more would take as many solves as another few rounds over all ranges


class LocalCheck:
    """Full solves at each of these points, made only once the whole of the ranges proves hard."""

    def __init__(self, evaluator: Evaluator, goal: Goal, points: Sequence[Point]) -> None:
        self._evaluator, self._goal, self._values = evaluator, goal, list[Floats]()
        self._points = points
        self._rows = [self._placed(CHECKS, "asked", [mu]) for mu in points]

    def training_rows(self, count: int) -> Floats:
        """Rows for a fit that is to serve at the points alone."""
        return self._placed(count, "fit where asked", self._points).inputs

    def _placed(self, count: int, purpose: str, points: Sequence[Point]) -> DesignPoints:
        """A design whose parameters are each of these points in turn."""
        model, mus = self._evaluator.model, [points[k % len(points)] for k in range(count)]
        rows = design(model, count, self._goal.seed, purpose)
        rows.inputs[:, : len(model.parameters)] = [list(mu.values()) for mu in mus]
        return rows._replace(fractions=np.array(list(map(model.parameters.fractions, mus))))

    def is_enough(self, at: Callable[[Floats], Floats]) -> bool:
        """Whether the surrogate with these outputs serves at all of the points."""
        return all(
            own.share * self._goal.sharpness <= tuning.ACCEPTED
            and own.of_spread <= tuning.ACCEPTED_OF_SPREAD
            for own in self._verdicts(at)
        )

    def completed(self, trial: Trial) -> Trial:
        """The trial with its errors at the points, if those were measured and are the smaller."""
        if not self._values:
            return trial
        families = [*trial.families, *self._evaluator.families_of(self._evaluator.row_product)]
        trial = trial._replace(solves=trial.solves + CHECKS * len(self._rows), families=families)
        found = self._verdicts(trial.surrogate.at)
        share, of_spread, distance = np.max([own[1:] for own in found], axis=0).tolist()
        if distance >= trial.verdict.distance:
            return trial
        errors = replace(trial.verdict.errors, local=[own.errors for own in found])
        verdict = Verdict(errors, share, of_spread, distance)
        return trial._replace(verdict=verdict, checks=CHECKS * len(self._rows))

    def _verdicts(self, at: Callable[[Floats], Floats]) -> list[Verdict]:
        model, goal = self._evaluator.model, self._goal
        self._values = self._values or [
            self._evaluator.outputs_at(own.inputs) for own in self._rows
        ]
        assessor, factor = (
            ErrorAssessor(at, model, goal),
            small_sample_factor(CHECKS, goal.confidence),
        )
        is_relative = np.ones(len(model.outputs), dtype=bool)
        return [
            assessor.verdict([(rows, values - at(rows.inputs), factor)], is_relative)
            for rows, values in zip(self._rows, self._values, strict=True)
        ]
