"""Events: an output, or a formula in the outputs, passing a threshold."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError
from heatrb.discretisation.correction import Correction
from heatrb.model.finding_regimes import rare_regimes
from heatrb.model.parameters import Point, with_point
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.statistics.tails.limit_state import FAR, LimitState

_ROUND_OFF = 1e-12  # an output this close to the threshold has not passed it
_FEW = 64  # samples, which a surrogate takes in one batch


class Event(NamedTuple):
    """An output, or a formula in the outputs, passing a threshold at one parameter point."""

    mu: Point
    output: int
    threshold: float
    side: str = "above"
    # In place of the output: a function of the parameters and inputs, and of all outputs.
    formula: Callable[[Floats, Floats], Floats] | None = None
    failed: int = 0  # 1 counts a failed run as past the threshold, and -1 as short of it
    correction: Correction | None = None  # of the outputs, to those of the exact equation
    end: float = math.inf  # of the run, if the output is a time and the threshold is no earlier

    @staticmethod
    def of(model: Model, mu: Point, output: int, threshold: float, side: str = "above") -> "Event":
        traits = traits_of(model)
        end = traits.censored.get(model.outputs[output], math.inf)
        end = end if threshold >= end * (1 - _ROUND_OFF) else math.inf
        return Event(mu, output, threshold, side, failed=int(traits.failure_exceeds), end=end)

    def quantity(self, inputs: Floats, values: Floats) -> Floats:
        """The output or formula that is held against the threshold."""
        values = self.correction.corrected(inputs, values) if self.correction else values
        found = self.formula(inputs, values) if self.formula else values[:, self.output]
        if not self.failed:
            return found
        side = self.failed if self.side == "above" else -self.failed
        return np.where(np.isnan(values).any(axis=1), side * (FAR + 2 * abs(self.threshold)), found)

    def toward_failure(self, inputs: Floats, values: Floats) -> Floats:
        """The quantity of outputs that are corrected already, signed to grow toward failure."""
        found = self._replace(correction=None).quantity(inputs, values)
        return found if self.side == "above" else -found

    def margins(self, inputs: Floats, values: Floats) -> Floats:
        """How far these outputs lie past the threshold."""
        found, limit = self.quantity(inputs, values), min(self.threshold, self.end)
        found = np.where(values[:, self.output] >= self.end * (1 - _ROUND_OFF), FAR, found)
        sign = 1 if self.side == "above" else -1
        return np.asarray(sign * (found - limit) - _ROUND_OFF * abs(limit))

    def margins_anywhere(self, inputs: Floats, values: Floats) -> Floats:
        """The margins, with minus infinity where the model or the formula has no value."""
        try:
            found = self.margins(inputs, values)
        except InputError:
            if len(inputs) == 1:
                return np.full(1, -np.inf)
            halves = zip(*(np.array_split(each, 2) for each in (inputs, values)), strict=True)
            return np.concatenate([self.margins_anywhere(*half) for half in halves])
        return np.where(np.isnan(found), -np.inf, found)

    def limit_state(self, evaluator: Evaluator) -> LimitState:
        model, attempt = evaluator.model, evaluator.traits.attempt

        def solved(scores: Floats, *, may_fail: bool) -> tuple[Floats, Floats]:
            inputs, solve = self.inputs(model, scores), evaluator.fresh
            if may_fail or self.failed:
                solve = evaluator.probed
            request = Request(self.mu, np.ascontiguousarray(inputs[:, len(self.mu) :]))
            # A descent makes thousands of small calls, whose bookkeeping would outweigh them.
            if may_fail and attempt and evaluator.traits.is_stand_in and len(inputs) <= _FEW:
                evaluator.budget.by_purpose["statistics"] += len(inputs)
                return inputs, attempt(self.mu, request.z)
            return inputs, solve([request], "Sampling the tail", "statistics")[0]

        def anywhere(scores: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return self.margins_anywhere(*solved(scores, may_fail=True))

        return LimitState(
            lambda scores: self.margins(*solved(scores, may_fail=False)),
            anywhere,
            model.random,
            rare_regimes(model, self.mu),
        )

    def inputs(self, model: Model, scores: Floats) -> Floats:
        return with_point(self.mu, model.random._from_cube(ndtr(scores), is_quick=True))

    def slopes(self, inputs: Floats, values: Floats) -> Floats:
        """How much the quantity changes with each output."""
        sizes = np.abs(np.nan_to_num(values)).max(axis=0)
        steps, here = 1e-6 * sizes + 1e-100, self.quantity(inputs, values)
        changes = [np.abs(self.quantity(inputs, values + step) - here) for step in np.diag(steps)]
        return np.asarray(np.mean(changes, axis=1) / steps)
