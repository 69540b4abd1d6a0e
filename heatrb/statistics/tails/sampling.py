"""The estimate of a small probability, with its interval from independent replicates."""

import math
from dataclasses import dataclass, replace

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.interval import Interval, extended
from heatrb.control_variates.intervals import replicate_error, replicate_means
from heatrb.control_variates.settings import Settings, power_of_two
from heatrb.discretisation.shifts import Shifts, chance_after
from heatrb.model.inputs import NormalVector, RandomInputs
from heatrb.model.sampling import Sample, generator
from heatrb.statistics.tails.mixture import Mixture, fit_mixture
from heatrb.statistics.tails.search import Margin, search

_PILOT, _PILOTS = 1024, 2  # rows that improve the density, and do not count in the estimate
# Ends the sampling of a tail whose interval does not narrow.
_MOST_ROWS = 2**18
_AIM = 0.7  # of the tolerance. Stopping as soon as the interval looked narrow would flatter it
# Rows with less weight than this share of the probability are not solved, since they lie so far
# out that the model may not hold there. All of them together hold less than that share.
_NEGLIGIBLE = 1e-3
# Weights are skewed, so a sample that missed the heavy ones looks more precise than it is.
_SKEWNESS = 1.1
_FEW = 10  # failures, below which their spread says too little
_COVERED = 3.0  # shifts of so many scales leave the sample fit for use
FAR = 1e100  # the margin of a failed run


@dataclass(frozen=True, eq=False)
class Tail:
    """An importance sample of a tail. A row that was not solved has the margin minus infinity."""

    scores: Floats
    weights: Floats
    margins: Floats
    settings: Settings
    mixture: Mixture | None = None  # None if the search found no failure
    is_complete: bool = False  # it lists every outcome of the inputs, so it has no error

    def probability(self, error: float = 0.0) -> Interval:
        """The failure probability. Rows within `error` of the threshold count both ways."""
        found, wider = self._between(0.0), self._between(error) if error else None
        if wider is None:
            return found
        return extended(found, "surrogate", wider.low, wider.high)

    def after(self, shifts: Shifts, error: float) -> Interval:
        """The probability once the margins are shifted, which the sample must still cover."""
        chance, scale = self.probability(error), self.scale

        def shifted(move: float) -> Interval:
            found = replace(self, margins=self.margins + move).probability(error)
            if self.is_complete or self.mixture is None:
                return found
            # Far from where it was aimed, the sample may miss most failures. A tail that falls
            # faster than an exponential gives a bound there.
            growth = math.exp(min(move / scale, 50)) if move > _COVERED * scale else _NEGLIGIBLE
            return replace(found, high=min(found.high + growth * chance.high, 1.0))

        return chance_after(shifted, shifts)

    @property
    def scale(self) -> float:
        """The mean margin of the failures, over which the probability falls by about a factor e."""
        is_real = self.margins < FAR
        if (fails := (self.margins > 0) & is_real).any():
            return float(np.average(self.margins[fails], weights=self.weights[fails]))
        return float(-self.margins[is_real].max(initial=-FAR))

    def _between(self, error: float) -> Interval:
        (value, _), (least, below), (most, above) = map(self.past, (0.0, error, -error))
        if self.is_complete:
            return Interval(min(value, 1.0), min(least, 1.0), min(most, 1.0))
        high = min((most + above) * (1 + _NEGLIGIBLE), 1.0)
        if self.mixture is None:  # the weights are only the search's rough ones
            note = "the search found no failure, so rely on the bound; a rare jump may escape it"
            return Interval(value, 0.0, min(max(5 * high, 1e-10), 1.0), note)
        return Interval(min(value, 1.0), min(max(least - below, 0.0), 1.0), high)

    def nearest_rows(self, count: int, rng: np.random.Generator) -> Floats:
        """Scores of rows that matter to the probability and lie close to the threshold."""
        matters = self.weights >= 0.1 * np.median(
            self.weights[self.margins >= min(self.margins.max(), 0)]
        )
        order = np.argsort(np.where(matters, np.abs(self.margins), np.inf))
        return np.asarray(
            self.scores[np.resize(rng.permutation(order[: max(count, len(order) // 8)]), count)]
        )

    def past(self, level: float) -> tuple[float, float]:
        """The probability of a margin above this level, and its half-width."""
        fails, settings = self.margins > level, self.settings
        values = self.weights * fails
        if self.is_complete:
            return float(values.mean()), 0.0
        width = replicate_error(replicate_means(values, settings.replicates), settings.confidence)
        # Replicates can all agree, and still be off by a row or so.
        row = (values.max() if fails.any() else np.median(self.weights)) / len(values)
        least = (3 if min(fails.sum(), (~fails).sum()) < _FEW else 1) * row
        return float(values.mean()), max(_SKEWNESS * width.half_width, float(least))


def sample_tail(
    margin: Margin, random: RandomInputs, settings: Settings, rtol: float, start: Tail | None = None
) -> Tail:
    """Importance sampling of the event margin > 0, from a mixture fitted to pilot samples.

    `start` is the tail of a similar margin, which spares the search if enough of it fails.
    """
    if outcomes := random._outcomes():  # a search could miss the few of them that fail
        scores, chances = outcomes
        return Tail(scores, chances * len(chances), margin(scores), settings, is_complete=True)
    rng, dimension = generator(settings.seed, "tail"), random.size

    def solved(mixture: Mixture, normal: Floats, probability: float) -> Tail:
        scores, weights = mixture.draw(normal)
        margins, counts = np.full(len(scores), -np.inf), weights > _NEGLIGIBLE * probability
        margins[counts] = margin(scores[counts])
        return Tail(scores, weights, margins, settings, mixture)

    def pilot(mixture: Mixture, probability: float) -> Tail:
        return solved(mixture, rng.standard_normal((_PILOT, dimension + 1)), probability)

    tail = pilot(start.mixture, start.probability().value / 10) if start and start.mixture else None
    is_near = tail is not None and (tail.margins > 0).mean() > 0.2
    if tail is None or not is_near:
        scores, margins, reached = search(margin, dimension, rng)
        tail = Tail(scores, np.full(len(scores), reached), margins, settings)
        if margins.max() <= 0:  # no trend leads to failure, but a jump far out might
            wide = Mixture.standard(dimension)._replace(
                variances=np.array([1 + min(5, 15 / dimension)])
            )
            if (widely := pilot(wide, 1e-9)).margins.max() <= 0:
                return tail
            tail = widely
    mixture = Mixture.standard(dimension)
    for _ in range(0 if is_near else _PILOTS):
        if (value := tail.past(0)[0]) < 0.1:
            mixture = _refitted(tail, mixture)
            tail = pilot(mixture, value) if value else tail
    value = tail.past(0)[0]
    variation = np.std(tail.weights * (tail.margins > 0)) / max(value, 1e-300)
    rows = int(
        np.clip(power_of_two(min(2 * variation / (_AIM * rtol), 1e4) ** 2), _PILOT, _MOST_ROWS)
    )
    mixture = _refitted(tail, mixture) if value < 0.1 else mixture
    normals = RandomInputs({"scores": NormalVector(dimension + 1)})
    sample = Sample(normals, "sobol", settings.replicates, (settings.seed, "tail", 0))
    tail = solved(mixture, sample.first(rows), value)
    while rows < _MOST_ROWS and (found := tail.past(0))[1] > 0.85 * rtol * found[0]:
        more, rows = solved(mixture, sample.first(2 * rows)[rows:], value), 2 * rows
        parts = (
            np.concatenate([getattr(each, name) for each in (tail, more)])
            for name in ("scores", "weights", "margins")
        )
        tail = Tail(next(parts), next(parts), next(parts), settings, mixture)
    return tail


def _refitted(tail: Tail, before: Mixture) -> Mixture:
    fails = tail.margins > 0
    return fit_mixture(tail.scores[fails], tail.weights[fails]) if fails.any() else before


def likeliest_failure(tail: Tail, margin: Margin) -> Floats | None:
    """The design point: the failing scores nearest to the origin, or None if none are known.

    Bisection seeks it on the way to each region's centre, and to the nearest failing row.
    """
    failing = tail.scores[tail.margins > 0]
    if not len(failing):
        return None
    best = failing[[np.linalg.norm(failing, axis=1).argmin()]]
    if tail.mixture is None:
        return np.asarray(best[0]) if tail.is_complete else None
    ends = np.vstack([1.2 * tail.mixture.centres, best])
    ends = np.vstack([ends[:-1][margin(ends[:-1]) > 0], best])
    starts = np.zeros_like(ends)
    for _ in range(10):
        fails = (margin(middles := (starts + ends) / 2) > 0)[:, None]
        starts, ends = np.where(fails, starts, middles), np.where(fails, middles, ends)
    return np.asarray(ends[np.linalg.norm(ends, axis=1).argmin()])
