"""Approximations: cheap stand-ins for a model, which can check and refit themselves."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import ComputationError
from heatrb.common.ledger import count_solves
from heatrb.model.failing import redrawn, require_success
from heatrb.model.parameters import Point, with_point
from heatrb.model.protocol import Model
from heatrb.model.traits import DeclaredModel, Traits, Wrapper, traits_of
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.executors import Workers
from heatrb.surrogates.errors import ErrorBound, Verdict
from heatrb.surrogates.goal import Goal

if TYPE_CHECKING:
    from heatrb.reduction.reduced_model import ReducedModel
    from heatrb.surrogates.regression.region import FailureRegion

CHECKS = 16  # full solves that check an approximation where a question looks
_WORTH_SENDING = 1e6  # multiplications; a cheaper evaluation takes less time than its journey
# Maps rows of the parameters and inputs, and the outputs there, to what a question is about.
Quantity = Callable[[Floats, Floats], Floats]


class Check(NamedTuple):
    """Rows at which an approximation was checked, and the model's outputs there."""

    rows: Floats
    values: Floats


class Approximation(DeclaredModel):
    """A surrogate for `model`. Its values are never stored, as they cost next to nothing.

    If the model goes on past failed runs, so does this, and it replaces the same samples.
    """

    kind: str  # as in the setting `surrogate`
    noun: str  # what a sentence calls it
    size: int  # of the reduced basis, or the number of solves that were fitted
    cost: float  # of one evaluation, in the unit of the model's
    reduced: "ReducedModel | None" = None  # if it has whole solutions, for maps and histories
    failure_region: "FailureRegion | None" = None  # if it only guesses which runs fail
    knows_the_equations: bool  # so that a zero is exact, and no regime or failure is hidden from it

    def __init__(self, model: Model) -> None:
        self.model = model
        self.parameters, self.random, self.outputs = model.parameters, model.random, model.outputs
        self.goes_on = traits_of(model).strict is not None

    @property
    def description(self) -> str:
        """The surrogate's kind and size, as the start of a sentence."""
        raise NotImplementedError

    def unfitted(self) -> "Approximation | None":
        """The reduced equations that this is a fit to, if there are any."""
        return None

    def caveat(self, solves: int) -> str:
        """What no check of so many solves could have shown, or nothing."""
        return ""

    def at(self, rows: Floats) -> Floats:
        """The outputs for rows of the parameters and then the inputs. NaN marks a failure."""
        raise NotImplementedError

    def attempt(self, mu: Point, z: Floats) -> Floats:
        """The outputs, with NaN for each sample on which the model is taken to fail."""
        return self.at(with_point(mu, z))

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        count_solves(0)
        if not self.goes_on:
            return self._evaluate_strictly(mu, z)
        return self.succeeded(mu, z)[1]

    def succeeded(self, mu: Point, z: Floats) -> tuple[Floats, Floats]:
        """The samples, with any that fail replaced, and the outputs there."""
        if not self.goes_on:
            return z, self._evaluate_strictly(mu, z)
        both = redrawn(lambda own: np.hstack([own, self.attempt(mu, own)]), self.random, z)
        inputs, values = np.hsplit(require_success(mu, both), [self.random.size])
        return inputs, values

    def succeeding(self, mu: Point, z: Floats) -> Floats:
        """The samples of `succeeded` alone, which take no work if none is replaced."""
        return self.succeeded(mu, z)[0] if self.goes_on else z

    def check_count(self, left: int | None, attempts: int) -> int:
        """How many full solves to check with, if `left` must last for so many attempts."""
        return CHECKS if left is None else min(CHECKS, left)

    def check(
        self,
        rows: Floats,
        evaluator: Evaluator,
        confidence: float,
        quantity: Quantity | None = None,
    ) -> ErrorBound:
        """The error at these rows, by full solves. By default it is that of each output."""
        return self.compare(rows, self._true_values(rows, evaluator), confidence, quantity)

    def compare(
        self, rows: Floats, true: Floats, confidence: float, quantity: Quantity | None = None
    ) -> ErrorBound:
        """The error, from full solves that are known. A run that both take to fail shows none."""
        own = self.at(rows)
        is_failed = np.asarray(np.isnan(true).any(axis=1))
        if not self.knows_the_equations:  # the share of failed runs is then counted apart
            true = np.where(is_failed[:, None], own, true)
        differences = true - own if quantity is None else quantity(rows, true) - quantity(rows, own)
        differences[is_failed & np.isnan(own).any(axis=1)] = 0
        return ErrorBound.of(differences, confidence, true)

    def can_refit(self, left: int | None) -> bool:
        """Whether so many solves are enough for `refit`, and for checking what it gives."""
        raise NotImplementedError

    def refit(
        self, draw: Callable[[int], Floats], check: Check, goal: Goal, evaluator: Evaluator
    ) -> "Approximation":
        """A surrogate that is better where `check` looked. `draw` gives so many rows from there."""
        raise NotImplementedError

    def pack(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What to store: values that JSON can hold, and arrays."""
        raise NotImplementedError

    def evaluator(self, workers: Workers = 1) -> Evaluator:
        """An evaluator of its values. It stays in this process, unless sending work pays."""
        if self.threaded:
            return Evaluator(self, workers if isinstance(workers, int) else None)
        return Evaluator(self, workers if self.cost > _WORTH_SENDING else 1)

    def _evaluate_strictly(self, mu: Point, z: Floats) -> Floats:
        return self.at(with_point(mu, z))

    def _at_rows(self, rows: Floats) -> Floats:
        count_solves(0)
        if not np.isfinite(values := self.at(rows)).all():
            raise ComputationError(f"the {self.noun} has no value for some of these samples.")
        return values

    def _true_values(self, rows: Floats, evaluator: Evaluator) -> Floats:
        """The model's outputs, from solves that are stored as those of the build are."""
        raise NotImplementedError

    def _traits(self) -> Traits:
        own = traits_of(self.model)
        return Traits(
            cost=lambda: self.cost,
            attempt=None if self.goes_on else _Attempts(self).evaluate,
            at_rows=self._at_rows if (is_plain := not (self.goes_on or own.censored)) else None,
            is_stand_in=is_plain,
            switches=own.switches,
            censored=own.censored,
            strict=_Attempts(self) if self.goes_on else None,
            failure_exceeds=own.failure_exceeds,
        )


class Trial(NamedTuple):
    """An approximation as it comes from its build."""

    surrogate: Approximation
    verdict: Verdict
    solves: int  # full ones, stored or not
    checks: int  # those of them that did not shape it
    ending: str  # why it was not enriched further
    families: list[str]  # of the store, besides the model's own
    preface: str = ""  # why it stands in the place of another kind


class _Attempts(Wrapper):
    """An approximation that gives NaN for a failed run, and does not replace it."""

    def __init__(self, original: Approximation) -> None:
        super().__init__(original)
        self.outputs, self._attempt = original.outputs, original.attempt

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        count_solves(0)
        return self._attempt(mu, z)
