"""Stratified sampling of the rare regimes, which the reference sample of a basis leaves out."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from heatrb.common.arrays import Floats
from heatrb.common.errors import caution
from heatrb.common.interval import Interval, widened
from heatrb.control_variates.estimator import Answer
from heatrb.control_variates.intervals import Error, replicate_error, replicate_means
from heatrb.control_variates.settings import Settings
from heatrb.model.inputs import NormalVector, RandomInputs
from heatrb.model.parameters import Point
from heatrb.model.regimes import Regimes
from heatrb.model.sampling import Sample
from heatrb.snapshots.evaluator import Evaluator, Request

_REPLICATES, _FIRST_ROWS = 16, 32  # in each regime
_MOST_ROWS = {True: 2**14, False: 2**10}  # by whether a surrogate gives the values
_OF_TOLERANCE, _OF_VARIANCE = 0.2, 0.005  # that their sampling error may take
_NOTICED = 0.02  # of the variance


class RareSample(NamedTuple):
    """One output on a weighted sample of the rare regimes. Arrays are (rows, regimes, ...)."""

    z: Floats
    weights: Floats  # which add up to the probability of all regimes
    values: Floats
    bias: float  # a bound on a surrogate's error on any one sample
    confidence: float

    @property
    def probability(self) -> float:
        return float(self.weights.sum())

    def integral(self, terms: Floats) -> tuple[float, Error]:
        """The weighted sum of a term for each value, and its sampling error."""
        own = (self.weights * terms).sum(axis=1) * len(terms)
        return float(own.mean()), replicate_error(
            replicate_means(own, _REPLICATES), self.confidence
        )

    def moments(self, mean: float, std: float) -> tuple[float, float]:
        """The mean and the standard deviation in all, from those of the common stratum."""
        shift, square = (self.integral((self.values - mean) ** k)[0] for k in (1, 2))
        return mean + shift, math.sqrt(max((1 - self.probability) * std**2 + square - shift**2, 0))

    def above(self, threshold: float) -> Interval:
        """The probability of lying in a regime, and above a threshold."""

        def bound(sign: int) -> float:
            value, error = self.integral(1.0 * (self.values > threshold - sign * self.bias))
            return value + sign * max(error.half_width, 3 * self.weights.max())

        value = self.integral(1.0 * (self.values > threshold))[0]
        return Interval(value, max(bound(-1), 0.0), min(bound(1), self.probability))


class Strata:
    """The rare regimes' part of each answer. `source` gives the values, and may be a surrogate."""

    def __init__(
        self, regimes: Regimes, source: Evaluator, settings: Settings, *, is_cheap: bool
    ) -> None:
        self._regimes, self._source, self._settings = regimes, source, settings
        normals = RandomInputs({"scores": NormalVector(source.model.random.size)})
        self._scores = Sample(normals, "sobol", _REPLICATES, (settings.seed, "strata", 0))
        self._most, self._rows = _MOST_ROWS[is_cheap], functools.cache(self._drawn)
        self._known: dict[tuple[float, ...], Floats] = {}

    def samples(self, answers: list[Answer]) -> list[RareSample]:
        """A sample for each output at one point, large enough beside the common answers."""
        mu = answers[0].estimate.parameters
        count = len(self._known.get(tuple(mu.values()), ())) or _FIRST_ROWS
        while True:
            (z, weights), values = self._rows(count), self._values(mu, count)
            found = [
                RareSample(z, weights, own, answer.worst_surrogate_error, self._settings.confidence)
                for answer, own in zip(answers, np.moveaxis(values, 2, 0), strict=True)
            ]
            may_grow = count < self._most and self._source.budget.can_afford(3 * weights.size)
            if not may_grow or all(map(self._is_sharp, found, answers)):
                return found
            count *= 4 if 4 * count <= self._most else 2

    def whole(self, answer: Answer, rare: RareSample) -> Answer:
        """The common stratum's answer with the regimes' part added."""
        own, kept = answer.estimate, 1 - rare.probability
        mean, std = rare.moments(own.mean, spread_of(answer))
        error = rare.integral(rare.values - own.mean)[1]
        sampling = math.hypot(kept * (own.half_width - own.surrogate_error), error.half_width)
        bias = kept * own.surrogate_error + rare.probability * rare.bias
        found = widened(Interval(mean, mean - sampling, mean + sampling), "surrogate", bias)
        stderr, tolerance = math.hypot(own.stderr, error.stderr), self._settings.tolerance(mean)
        estimate = replace(
            own,
            mean=mean,
            stderr=stderr,
            low=found.low,
            high=found.high,
            online_stderr=math.hypot(own.online_stderr, error.stderr),
            tolerance=float(tolerance),
            tolerance_met=bool(found.half_width <= tolerance),
            solves=own.solves and own.solves + rare.values.size,
            plain_samples=(std / stderr) ** 2 if stderr else 1.0,
            surrogate_error=bias,
            errors=found.errors,
        )
        return replace(answer, estimate=estimate)

    def say_what_lacks_them(self, answers: list[Answer]) -> None:
        """Give a caution if the regimes matter, for the results that are not stratified."""
        for answer, rare in zip(answers, self.samples(answers), strict=True):
            parts = (rare.weights * (rare.values - answer.estimate.mean) ** 2).sum(axis=0)
            if parts.sum() > _NOTICED * spread_of(answer) ** 2 + (1e-9 * answer.estimate.mean) ** 2:
                caution(
                    f"the rare regime {self._regimes[parts.argmax()].name} adds to the spread of "
                    f"{answer.estimate.output}. The means, standard deviations, quantiles and "
                    "probabilities hold it, but densities, maps and histories do not."
                )

    def _is_sharp(self, rare: RareSample, answer: Answer) -> bool:
        mean, std = rare.moments(answer.estimate.mean, spread_of(answer))
        first, second = (rare.integral((rare.values - mean) ** k)[1].half_width for k in (1, 2))
        allowed = _OF_TOLERANCE * self._settings.tolerance(mean)
        return bool(first <= allowed and second <= _OF_VARIANCE * std**2 + (1e-9 * mean) ** 2)

    def _drawn(self, count: int) -> tuple[Floats, Floats]:
        """The inputs and the weights. A row in several regimes shares its weight among them."""
        scores = np.stack([each.given(self._scores.first(count)) for each in self._regimes], axis=1)
        flat = scores.reshape(-1, scores.shape[2])
        overlaps = np.maximum(self._regimes.hold(flat).sum(axis=1), 1).reshape(count, -1)
        z = self._source.model.random.from_cube(ndtr(flat)).reshape(scores.shape)
        return z, self._regimes.probabilities / (count * overlaps)

    def _values(self, mu: Point, count: int) -> Floats:
        """The outputs on the first rows, as (rows, regimes, outputs)."""
        key, z = tuple(mu.values()), self._rows(count)[0]
        known = self._known.get(key, np.zeros((0, z.shape[1], len(self._source.model.outputs))))
        if len(new := z[len(known) :]):
            request = Request(mu, new.reshape(-1, z.shape[2]))
            (found,) = self._source.fresh([request], "Sampling rare regimes", "online")
            self._known[key] = known = np.vstack([known, found.reshape(*new.shape[:2], -1)])
        return known


def spread_of(answer: Answer) -> float:
    return math.hypot(answer.fit.fitted_std, answer.fit.residual_std)
