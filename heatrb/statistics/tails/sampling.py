"""The estimate of a small probability, with its interval from independent replicates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.interval import Interval, extended
from heatrb.control_variates.intervals import replicate_error, replicate_means
from heatrb.control_variates.settings import Settings, power_of_two
from heatrb.discretisation.shifts import Shifts, chance_after
from heatrb.model.inputs import NormalVector, RandomInputs
from heatrb.model.regimes import Regimes
from heatrb.model.sampling import Sample, generator
from heatrb.statistics.tails.design_points import (
    LEAST_FOUND,
    WIDENED_ROWS,
    DesignPoint,
    find_design_points,
)
from heatrb.statistics.tails.limit_state import FAR, LimitState
from heatrb.statistics.tails.mixture import Mixture, fit_mixture
from heatrb.statistics.tails.search import search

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
_SLIGHT = 0.01  # of the probability; a smaller region is not worth a full solve
_MOSTLY = 0.1  # a probability above which plain samples serve
NONE_FOUND = (
    f"no failure was found, not even among {WIDENED_ROWS:,} samples with all laws widened "
    "threefold. The bound holds if a failure lasts as its inputs go further out; one in a narrow "
    "window may escape it"
)


@dataclass(frozen=True, eq=False)
class Tail:
    """An importance sample of a tail. A row that was not solved has the margin minus infinity."""

    scores: Floats
    weights: Floats
    margins: Floats
    settings: Settings
    mixture: Mixture | None = None  # None if the search found no failure
    points: Sequence[DesignPoint] = ()
    regimes: Regimes = field(default_factory=Regimes)
    is_complete: bool = False  # it lists every outcome of the inputs, so it has no error
    near_miss: float = 0.0  # if none was found, a margin that a few far samples pass
    normals: Sample | None = None  # behind the scores; a tail that starts from this one shares them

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
            return Interval(value, 0.0, min(max(5 * high, LEAST_FOUND), 1.0), NONE_FOUND)
        return Interval(min(value, 1.0), min(max(least - below, 0.0), 1.0), high)

    @cached_property
    def regions(self) -> Ints:
        """For each row, the design point of its regime, or in whose half-space it lies deepest."""
        if not self.points:
            return np.zeros(len(self.scores), dtype=int)
        centres = np.array([each.scores for each in self.points])
        depths, inside = (
            self.scores @ centres.T - (centres**2).sum(axis=1),
            self.regimes.hold(self.scores),
        )
        for k, each in enumerate(self.points):
            if each.regime >= 0:
                depths[:, k] += np.where(inside[:, each.regime], 1e6, -1e6)
        return np.asarray(depths.argmax(axis=1))

    def shares(self) -> Floats:
        """The share of the probability that each design point's region has."""
        own = np.bincount(self.regions, self.weights * (self.margins > 0), len(self.points))
        return own[: len(self.points)] / (own.sum() or 1)

    def refitted(self, shares: Floats | None = None) -> Mixture:
        """The mixture that suits these failures and the design points, which may have `shares`."""
        confined = [k for k, each in enumerate(self.points) if each.regime >= 0]
        fails = (self.margins > 0) & ~np.isin(self.regions, confined)
        fitted = Mixture.standard(self.scores.shape[1])
        if 0 < np.mean(self.weights * fails) < _MOSTLY:
            fitted = fit_mixture(self.scores[fails], self.weights[fails])
            # A rare region around the origin is no half-space, so a law there would be wasted.
            if not confined and not any(each.scores.any() for each in self.points):
                return fitted
        shares = self.shares() if shares is None else shares
        return fitted.with_points(self.points, shares, self.regimes)

    def nearest_rows(self, count: int, rng: np.random.Generator) -> Floats:
        """Scores of rows that matter and lie close to the threshold, from each region by its share.

        Any first few of them do so too.
        """
        shares = self.shares() if self.shares().any() else np.ones(1)
        regions = self.regions if len(shares) > 1 else np.zeros(len(self.scores), dtype=int)
        rows, turns = [], []
        for k in np.flatnonzero(shares >= min(_SLIGHT, shares.max())):
            own = np.flatnonzero(regions == k)
            weights, margins = self.weights[own], self.margins[own]
            matters = weights >= 0.1 * np.median(weights[margins >= min(margins.max(), 0)])
            order = own[np.argsort(np.where(matters, np.abs(margins), np.inf))]
            rows.append(np.resize(rng.permutation(order[: max(count, len(order) // 8)]), count))
            turns.append((np.arange(count) + 0.01) / shares[k])
        order = np.argsort(np.concatenate(turns), kind="stable")[:count]
        return np.asarray(self.scores[np.concatenate(rows)[order]])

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
    state: LimitState, settings: Settings, rtol: float, start: Tail | None = None
) -> Tail:
    """Importance sampling of the event margin > 0, from a mixture over its regions.

    `start` is the tail of a similar margin, which spares subset simulation if enough of it fails.
    """
    if outcomes := state.random._outcomes():  # a search could miss the few of them that fail
        return _enumerated(state, *outcomes, settings)
    rng, dimension = generator(settings.seed, "tail"), state.random.size

    def solved(mixture: Mixture, normal: Floats, probability: float) -> Tail:
        scores, weights = mixture.draw(normal)
        margins, counts = np.full(len(scores), -np.inf), weights > _NEGLIGIBLE * probability
        margins[counts] = state.margin(scores[counts])
        return Tail(scores, weights, margins, settings, mixture, points, state.regimes)

    def pilot(mixture: Mixture, probability: float) -> Tail:
        return solved(mixture, rng.standard_normal((_PILOT, dimension + 1)), probability)

    points: Sequence[DesignPoint] = ()
    tail = pilot(start.mixture, start.probability().value / 10) if start and start.mixture else None
    is_near = tail is not None and (tail.margins > 0).mean() > 0.2
    if tail is None or not is_near:
        scores, margins, reached = search(state.margin, dimension, rng)
        tail = Tail(scores, np.full(len(scores), reached), margins, settings)
    failing, value = tail.scores[tail.margins > 0], tail.past(0)[0]
    failing = failing[np.argsort(np.linalg.norm(failing, axis=1), kind="stable")]
    points, near_miss = find_design_points(state, failing, value, rng)
    if not (points or value):
        return replace(tail, near_miss=near_miss)
    tail = replace(tail, points=points, regimes=state.regimes)
    guesses = np.array([each.probability(state.regimes) for each in points])
    value = value or float(guesses.sum()) / 100
    for count in range(1 if is_near else _PILOTS):
        tail = pilot(tail.refitted(None if count else guesses), value)
        value = tail.past(0)[0] or value
    variation = np.std(tail.weights * (tail.margins > 0)) / value
    rows = int(
        np.clip(power_of_two(min(2 * variation / (_AIM * rtol), 1e4) ** 2), _PILOT, _MOST_ROWS)
    )
    mixture, sample = tail.refitted(), start.normals if start and start.normals else None
    if sample is None:
        normals = RandomInputs({"scores": NormalVector(dimension + 1)})
        sample = Sample(normals, "sobol", settings.replicates, (settings.seed, "tail", 0))
    tail = solved(mixture, sample.first(rows), value)
    while rows < _MOST_ROWS and (found := tail.past(0))[1] > 0.85 * rtol * found[0]:
        more, rows = solved(mixture, sample.first(2 * rows)[rows:], value), 2 * rows
        tail = replace(
            tail,
            scores=np.vstack([tail.scores, more.scores]),
            weights=np.append(tail.weights, more.weights),
            margins=np.append(tail.margins, more.margins),
        )
    return replace(tail, normals=sample)


def _enumerated(state: LimitState, scores: Floats, chances: Floats, settings: Settings) -> Tail:
    """The tail on all outcomes. Each stratum's likeliest failing one stands as its design point."""
    margins, regimes, points = state.margin(scores), state.regimes, []
    inside = regimes.hold(scores)
    for k, is_own in enumerate([~inside.any(axis=1), *inside.T], -1):
        if len(own := np.flatnonzero(is_own & (margins > 0))):
            best = scores[own[np.lexsort((np.linalg.norm(scores[own], axis=1), -chances[own]))[0]]]
            along = regimes[k].direction if k >= 0 else 0 * best
            points.append(DesignPoint(best - best @ along * along, k))
    weights = chances * len(chances)
    return Tail(scores, weights, margins, settings, None, points, regimes, is_complete=True)
