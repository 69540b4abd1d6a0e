"""The statistics as smooth functions of the parameters, from the same rows at every point.

A probability is kept as its normal score, which changes about evenly where it goes over decades.
"""

import copy
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from heatrb.common.arrays import Floats, blocks
from heatrb.expressions.tree import evaluate
from heatrb.model.finding_regimes import rare_regimes
from heatrb.model.parameters import Point, with_point
from heatrb.model.sampling import generator, sobol_points
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.statistics.tails.design_points import find_design_points
from heatrb.statistics.tails.mixture import Mixture, fit_mixture
from heatrb.studies.design.problem import DesignProblem
from heatrb.studies.events import Event

_BULK = 0.05  # a tail of at least this probability needs no rows of its own
_FARTHEST = 1e-7  # that rows follow a probability which has no bound of its own
_PILOT, _MOST_PILOTS, _MOST_SEARCHES = 1024, 16, 3
_SMOOTHING = 0.2  # in normal scores
_FEW = 16  # rows
_MOST_ROWS = 2**18  # in memory at once


class _Rows(NamedTuple):
    """A weighted sample of the random inputs."""

    z: Floats
    weights: Floats  # that add up to about 1
    side: int = 1  # 1 if they cover the upper tail of the argument, and -1 the lower


class SearchStatistics:
    """Sample-average approximations of a design's statistics, on common random numbers."""

    def __init__(self, statement: DesignProblem, source: Evaluator, seed: int) -> None:
        self._statement, self._source, self._seed = statement, source, seed
        self._random = statement.model.random
        # The upper tail's probability, where a quantile or a constraint fixes it.
        self._tails = {
            k: 1 - each.level for k, each in enumerate(statement.statistics) if each.level
        }
        for limit in statement.limits:
            if limit.chance is not None:
                self._tails.setdefault(limit.chance, float(evaluate(limit.bound, {})))
        self._farthest: dict[int, float] = {}  # that rows follow a tail which is not fixed
        self._mixtures: dict[tuple[int, int], Mixture] = {}
        self._rows: list[_Rows] = []
        self._outcomes, self._regimes = self._random._outcomes(), rare_regimes(statement.model)

    def free_of_bounds(self) -> "SearchStatistics":
        """A copy whose probabilities are right where it is anchored, and not at their bounds.

        The search takes each at its bound and extrapolates from there, which is smoother.
        """
        other, statistics = copy.copy(self), self._statement.statistics
        other._tails = {k: tail for k, tail in self._tails.items() if statistics[k].level}
        other._farthest = {k: min(tail, 1 - tail) for k, tail in self._tails.items()}
        other._mixtures = dict(self._mixtures)
        return other

    def anchor(self, mu: Point, count: int) -> None:
        """Draw `count` rows for the bulk, and twice as many for each tail as it lies at `mu`."""
        cube = sobol_points(self._random.size + 1, 2 * count, generator(self._seed, "design"))
        bulk = self._bulk(cube[:count, 1:])
        self._rows = [bulk] * len(self._statement.statistics)
        for k, statistic in enumerate(self._statement.statistics):
            if statistic.kind in ("mean", "std"):
                continue
            tail = (
                self._tails[k]
                if k in self._tails
                else float(bulk.weights @ (self._at(k, mu, bulk.z) > 0))
            )
            side = 1 if tail < 0.5 else -1
            if self._outcomes:
                self._rows[k] = self._farthest_outcomes(k, mu, side, min(tail, 1 - tail), count)
            elif min(tail, 1 - tail) < _BULK:
                mixture, reached = self._over_all_causes(k, mu, side, min(tail, 1 - tail))
                self._rows[k] = self._drawn(mixture, ndtri(cube), reached)[1]._replace(side=side)

    def at(self, points: Sequence[Point]) -> Floats:
        """The statistics at these parameter points, as (points, statistics)."""
        found = np.empty((len(points), len(self._rows)))
        samples = {id(rows): rows.z for rows in self._rows}
        size = sum(map(len, samples.values()))
        for block in blocks(len(points) if size else 0, 1 + _MOST_ROWS // max(size, 1)):
            solved = iter(
                self._solved([Request(mu, z) for mu in points[block] for z in samples.values()])
            )
            for mu, row in zip(points[block], found[block], strict=True):
                outputs = {key: next(solved) for key in samples}
                for k, rows in enumerate(self._rows):
                    values = self._argument(k, mu, *outputs[id(rows)])
                    row[k] = self._statistic(k, values)
        return found

    def _bulk(self, cube: Floats) -> _Rows:
        """Plain rows of the common stratum, and an eighth as many in each rare regime."""
        if not (regimes := self._regimes):
            return _Rows(self._random.from_cube(cube), np.full(len(cube), 1 / len(cube)))
        rng, scores, few = generator(self._seed, "design bulk"), ndtri(cube), len(cube) // 8
        common = regimes.avoided(scores, lambda rows, _: rng.standard_normal(len(rows)))
        rare = np.vstack([each.given(scores[:few]) for each in regimes])
        weights = regimes.probabilities.repeat(few) / (few * regimes.hold(rare).sum(axis=1).clip(1))
        weights = np.append(np.full(len(cube), (1 - weights.sum()) / len(cube)), weights)
        return _Rows(self._random.from_cube(ndtr(np.vstack([common, rare]))), weights)

    def _solved(self, requests: list[Request]) -> list[tuple[Floats, Floats]]:
        """The inputs and the outputs. A failed run is replaced, unless it counts as a failure."""
        if not self._source.traits.failure_exceeds:
            return self._source.succeeded(requests, "Searching", "statistics")
        found = self._source.attempted(requests, "Searching", "statistics")
        return [(z, values) for (_, z, _), values in zip(requests, found, strict=True)]

    def _argument(self, k: int, mu: Point, z: Floats, outputs: Floats) -> Floats:
        """A statistic's argument. For a probability, a failed run lies just past the threshold."""
        statistic = self._statement.statistics[k]
        values = self._statement.argument(statistic.argument, with_point(mu, z), outputs)
        if not (is_failed := np.isnan(outputs).any(axis=1)).any():
            return values
        own = np.ones(1) if is_failed.all() else values[~is_failed]
        stand_in = np.abs(own).min() if statistic.kind == "probability" else np.median(own)
        return np.where(is_failed, stand_in, values)

    def _at(self, k: int, mu: Point, z: Floats) -> Floats:
        return self._argument(k, mu, *self._solved([Request(mu, z)])[0])

    def _drawn(self, mixture: Mixture, normal: Floats, tail: float) -> tuple[Floats, _Rows]:
        """An importance sample from the mixture, with its normal scores.

        Rows of negligible weight are left out. They lie so far out that the model may not hold.
        """
        scores, weights = mixture.draw(normal)
        kept = weights > 1e-3 * tail
        z = self._random.from_cube(ndtr(scores[kept]))
        return scores[kept], _Rows(z, weights[kept] / len(weights))

    def _farthest_outcomes(self, k: int, mu: Point, side: int, tail: float, count: int) -> _Rows:
        """The most extreme outcomes of discrete inputs: twice the tail, and `count` more."""
        assert self._outcomes is not None
        z, chances = self._random.from_cube(ndtr(self._outcomes[0])), self._outcomes[1]
        order = np.argsort(-side * self._at(k, mu, z), kind="stable")
        kept = order[: count + chances[order].cumsum().searchsorted(2 * tail)]
        return _Rows(z[kept], chances[kept], side)

    def _over_all_causes(self, k: int, mu: Point, side: int, tail: float) -> tuple[Mixture, float]:
        """The mixture of `_toward_tail`, with a law for each region of failure at its level.

        Another cause raises the level that has this tail, so the search is then made again.
        """
        fitted, reached = self._toward_tail(k, mu, side, tail)
        mixture, rng, level = fitted, generator(self._seed, "design causes", k), None
        formula = partial(self._statement.argument, self._statement.statistics[k].argument)
        failed = -1 if not self._source.traits.failure_exceeds else side
        for _ in range(_MOST_SEARCHES):
            normal = rng.standard_normal((_PILOT, self._random.size + 1))
            scores, rows = self._drawn(mixture, normal, reached)
            values = side * self._at(k, mu, rows.z)
            if level is not None and rows.weights @ (values > level) < 3 * reached:
                break
            order = np.argsort(-values, kind="stable")
            level = values[order[rows.weights[order].cumsum()[:-1].searchsorted(reached)]]
            name = "above" if side > 0 else "below"
            state = Event(mu, 0, side * level, name, formula, failed).limit_state(self._source)
            points = find_design_points(state, scores[values > level], reached, rng).points
            shares = np.array([each.probability(state.regimes) for each in points])
            mixture = fitted.with_points(points, shares, state.regimes)
        return mixture, reached

    def _toward_tail(self, k: int, mu: Point, side: int, tail: float) -> tuple[Mixture, float]:
        """The cross-entropy method: fit to the farthest tenth, until that is the tail."""
        farthest = self._farthest.get(k, _FARTHEST)
        rng, reached = generator(self._seed, "design tail", k), tail or farthest
        mixture = self._mixtures.get((k, side), Mixture.standard(self._random.size))
        for _ in range(_MOST_PILOTS):
            normal = rng.standard_normal((_PILOT, self._random.size + 1))
            scores, rows = self._drawn(mixture, normal, tail if k in self._tails else farthest)
            values = side * self._at(k, mu, rows.z)
            order = np.argsort(-values, kind="stable")
            shares = rows.weights[order].cumsum()
            if k not in self._tails:
                reached = max(rows.weights[values > 0].sum(), farthest)
            count = max(int(shares.searchsorted(reached)), _PILOT // 10)
            mixture = fit_mixture(scores[order[:count]], rows.weights[order[:count]])
            if count > _PILOT // 10:
                break
        self._mixtures[k, side] = mixture
        return mixture, reached

    def _statistic(self, k: int, values: Floats) -> float:
        """Statistic `k` of its argument's values. Quantiles and probabilities are smoothed."""
        kind, (_, weights, side) = self._statement.statistics[k].kind, self._rows[k]
        if kind in ("mean", "std"):
            mean = np.average(values, weights=weights)
            return float(mean if kind == "mean" else np.sqrt(weights @ (values - mean) ** 2))
        order = np.argsort(-side * values)
        values, weights = side * values[order], weights[order]
        scores = -ndtri((weights.cumsum() - weights / 2).clip(max=1 - 0.5 / len(values)))
        if is_fixed := k in self._tails:
            centre = -side * ndtri(self._tails[k])
        else:
            few = min(4, (len(values) - 1) // 2)
            centre = scores[np.clip((values > 0).sum(), few, len(values) - 1 - few)]
        quantile, slope = _local_line(scores - centre, values, weights * np.exp(scores**2 / 2))
        if self._outcomes and is_fixed:
            quantile = values[weights.cumsum()[:-1].searchsorted(ndtr(-centre) + 1e-14)]
        if kind == "quantile":
            return side * quantile
        slope = max(slope, 1e-3 * float(np.ptp(values)), 1e-9 * abs(quantile), 1e-300)
        return float(side * (quantile / slope - centre))


def _local_line(x: Floats, y: Floats, widths: Floats) -> tuple[float, float]:
    """The value and the slope at x = 0, by local regression with a Gaussian kernel.

    A line is biased in a tail that curves, so a parabola is taken where rows lie on both sides.
    """
    squares = (x / _SMOOTHING) ** 2 / 2
    weights = widths * (np.exp(squares.min() - squares) + 1e-9)
    is_inside = min((x < -_SMOOTHING).sum(), (x > _SMOOTHING).sum()) >= _FEW
    terms, roots = np.vander(x, 3 if is_inside else 2, increasing=True), np.sqrt(weights)
    centre = np.average(y, weights=weights)
    value, slope, *_ = np.linalg.lstsq(terms * roots[:, None], (y - centre) * roots)[0]
    return float(centre + value), float(slope)
