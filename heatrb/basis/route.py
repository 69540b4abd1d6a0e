"""How a basis gets its values, and what a surrogate adds to its intervals."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.model.parameters import Point
from heatrb.model.sampling import Sample
from heatrb.rb.estimator import Answer
from heatrb.rb.settings import Settings
from heatrb.snapshots.source import Request, Snapshots
from heatrb.statistics.failures import Failures
from heatrb.surrogates.choice import Choice
from heatrb.surrogates.errors import small_sample_factor
from heatrb.surrogates.protocol import Surrogate

_CHECKS_OUTSIDE = 8  # full solves for a query outside the ranges


@dataclass(frozen=True, eq=False)
class Route:
    settings: Settings  # as the user gave them. The greedy's own leave room for the surrogate
    choice: Choice
    full: Snapshots
    cheap: Snapshots | None  # of the surrogate
    work: int  # the values behind the basis, of the surrogate if that answers alone
    seconds: float = 0.0  # that the choice took

    @property
    def is_alone(self) -> bool:
        return self.choice.role == "alone"

    @functools.cached_property
    def failures(self) -> Failures | None:
        return Failures.of(
            self.full, self.choice.surrogate if self.is_alone else None, self.settings
        )

    def widened(self, mu: Point, answers: list[Answer]) -> list[Answer]:
        """The answers for the model, from those for the surrogate."""
        if not self.is_alone:
            return answers
        stds = [np.hypot(a.fit.fitted_std, a.fit.residual_std) for a in answers]
        sizes = np.hypot([answer.estimate.mean for answer in answers], stds)
        typical, worst, solves = self._errors(mu, sizes)
        if self.failures and self.failures.region:
            typical = typical + self.failures.region.bias(self.failures.misjudged(mu))
        widened = []
        for answer, error, largest in zip(answers, typical.tolist(), worst.tolist(), strict=True):
            found = answer.estimate
            tolerance = float(self.settings.tolerance(found.mean))
            estimate = replace(
                found,
                low=found.low - error,
                high=found.high + error,
                tolerance=tolerance,
                tolerance_met=found.half_width + error <= tolerance,
                solves=solves,
                surrogate_error=error,
            )
            widened.append(replace(answer, estimate=estimate, worst_surrogate_error=largest))
        return widened

    def _errors(self, mu: Point, sizes: Floats) -> tuple[Floats, Floats, int]:
        """Outside the ranges the surrogate was never checked, so it is checked now."""
        model, errors, surrogate = self.full.model, self.choice.errors, self.choice.surrogate
        assert errors is not None
        assert surrogate is not None
        typical, worst = errors.at(model.parameters.fractions(mu), sizes)
        if surrogate.kind == "galerkin":  # an exact zero comes from a load of zero, and is true
            typical, worst = typical * (sizes > 0), worst * (sizes > 0)
        if not model.parameters.outside(mu):
            return typical, worst, 0
        if not self.full.can_afford(_CHECKS_OUTSIDE):  # then not even a first digit is known
            return typical + sizes, worst + sizes, 0
        stream = self.settings.seed, "outside the ranges", 0
        z = Sample(model.random, "sobol", 1, stream).first(_CHECKS_OUTSIDE)
        (values,) = self.full.passing([Request(mu, z)], "Checking", "online")
        found = np.abs(values - surrogate.evaluate(mu, z))
        found *= small_sample_factor(len(z), self.settings.confidence)
        seen = np.sqrt((found**2).mean(axis=0))
        return np.maximum(typical, seen), np.maximum(worst, found.max(axis=0)), len(z)


def surrogate_snapshots(choice: Choice, full: Snapshots) -> Snapshots | None:
    return None if choice.surrogate is None else values_of(choice.surrogate, full)


def values_of(surrogate: Surrogate, full: Snapshots) -> Snapshots:
    """A surrogate runs in this process, unless it takes so long that sending it away pays."""
    if surrogate.threaded:
        return Snapshots(surrogate, full.workers if isinstance(full.workers, int) else None)
    return Snapshots(surrogate, full.workers if surrogate.cost > 1e6 else 1)
