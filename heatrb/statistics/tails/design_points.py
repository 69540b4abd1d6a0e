"""The search for every failure region, and for the likeliest failing point of each.

Subset simulation follows the cause that is strongest in the bulk, and loses one that wins only in
the tail. A sample with all scores widened threefold meets every half-space of a probability over
1e-9, in any dimension. From each failing sample that the known regions do not explain, a descent
finds another design point. Each declared regime is searched by itself.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from heatrb.common.arrays import Floats
from heatrb.model.regimes import Regimes
from heatrb.model.sampling import sobol_points
from heatrb.statistics.tails.limit_state import FAR, LimitState, Margin

WIDENED_ROWS, WIDENING = 2048, 3.0
LEAST_FOUND = 1e-9  # a half-space of this probability holds over twenty of those rows
_FARTHEST = 7.0  # of one input's score; the model is seldom valid beyond
_ROWS_IN_A_REGIME = 256
_NEGLIGIBLE = 1e-3  # of the probability
_MOST_POINTS, _MOST_IN_VAIN = 128, 6  # descents that find a region that matters, and others
_STEP = 0.02  # of the differences, which is well above the noise of an outside program
_GRID = np.arange(1, 9) / 8


class DesignPoint(NamedTuple):
    """The likeliest point of a failure region, which may lie within a declared regime."""

    scores: Floats  # within a regime, they are 0 along its direction
    regime: int = -1

    def probability(self, regimes: Regimes) -> float:
        """The region's probability to first order."""
        distance = np.linalg.norm(self.scores)
        share = regimes[self.regime].probability if self.regime >= 0 else 1.0
        return share * (float(ndtr(-distance)) if distance else 1.0)

    def failing_scores(self, regimes: Regimes) -> Floats:
        return np.asarray(regimes.given(self.scores[None], np.array([self.regime]))[0])


class Survey(NamedTuple):
    """What the search has found."""

    points: list[DesignPoint]
    near_miss: float  # the margin that a hundredth of the widened sample passes


def widened(
    count: int, size: int, rng: np.random.Generator, by: float = WIDENING, most: float = _FARTHEST
) -> Floats:
    """Sobol points as normal scores with a larger spread, each kept within `most`."""
    return np.asarray(np.clip(by * ndtri(sobol_points(size, count, rng)), -most, most))


def find_design_points(
    state: LimitState, known: Floats, probability: float, rng: np.random.Generator
) -> Survey:
    """The design points of all regions that matter beside a lower bound on the `probability`.

    `known` are scores that have failed in another search.
    """
    size, regimes = state.random.size, state.regimes
    atoms = Regimes([each for each in regimes if each.is_atom])

    def outside_atoms(scores: Floats) -> Floats:
        return atoms.avoided(scores, lambda rows, _: rng.standard_normal(len(rows)))

    def in_the_open(scores: Floats) -> Floats:
        return np.where(atoms.hold(scores).any(axis=1), -np.inf, state.anywhere(scores))

    margins = state.anywhere(rows := outside_atoms(widened(WIDENED_ROWS, size, rng)))
    starts = np.vstack([known[~atoms.hold(known).any(axis=1)][:1], rows[margins > 0]])
    points = [DesignPoint(each) for each in _regions(in_the_open, starts, probability)]
    for k, regime in enumerate(regimes):
        probability = max(probability, _NEGLIGIBLE * sum(p.probability(regimes) for p in points))
        if regime.probability > _NEGLIGIBLE * probability:
            points += _in_a_regime(state, k, probability / regime.probability, rng)
    return Survey(points, float(np.sort(margins)[-WIDENED_ROWS // 100]))


def _in_a_regime(
    state: LimitState, number: int, probability: float, rng: np.random.Generator
) -> list[DesignPoint]:
    """The design points within a regime, but for those that fail as well without it."""
    regime = state.regimes[number]

    def across(scores: Floats) -> Floats:
        return np.asarray(scores - np.outer(scores @ regime.direction, regime.direction))

    def margin(scores: Floats) -> Floats:
        return state.anywhere(regime.given(across(scores)))

    rows = across(widened(_ROWS_IN_A_REGIME, state.random.size, rng))
    found = (across(each[None]) for each in _regions(margin, rows[margin(rows) > 0], probability))
    return [DesignPoint(each[0], number) for each in found if state.anywhere(1.02 * each)[0] <= 0]


def _regions(margin: Margin, starts: Floats, probability: float) -> Iterator[Floats]:
    """The design points that these failing rows lead to."""
    if margin(origin := np.zeros((1, starts.shape[1])))[0] > 0:
        yield origin[0]
        return
    found, in_vain = np.zeros((0, starts.shape[1])), 0
    starts = starts[np.argsort(np.linalg.norm(starts, axis=1), kind="stable")]
    while len(starts) and in_vain < _MOST_IN_VAIN and len(found) < _MOST_POINTS:
        point, starts = _descent(margin, starts[0], starts.mean(axis=0), found), starts[1:]
        if _is_explained(point, found):
            # A curved region reaches past its half-space. Keep the rows that fail without it.
            nearest = found[(found @ point / (found**2).sum(axis=1)).argmax()]
            starts = starts - np.outer((starts @ nearest).clip(0), nearest) / (nearest @ nearest)
            starts, in_vain = starts[margin(starts) > 0] if len(starts) else starts, in_vain + 1
            continue
        found, starts = np.vstack([found, point]), starts[starts @ point < 0.9 * point @ point]
        if (chance := ndtr(-np.linalg.norm(point))) < _NEGLIGIBLE * probability:
            in_vain += 1
            continue
        probability = max(probability, chance / 10)  # which a curved region may well fall short of
        yield point


def _is_explained(point: Floats, found: Floats) -> bool:
    """Whether a failing point lies in the half-space of a known design point, or nearly so."""
    return bool((found @ point >= 0.95 * (found**2).sum(axis=1)).any())


def _descent(margin: Margin, start: Floats, mean: Floats, found: Floats) -> Floats:
    """From a failing point along the boundary to the nearest one, or into a region that is `found`.

    `mean` is that of all starts.
    """
    point, here = _nearest_on_rays(margin, start, start[None])
    for _ in range(10):
        radius, steps = float(np.linalg.norm(point)), _STEP * np.eye(len(point))
        (safe,) = margin(0.97 * point[None])
        is_continuous = here < min(-2 * safe, FAR)
        # Before a jump, as before a runaway, the margin may still rise toward it.
        base, level = (point, here) if is_continuous else (0.97 * point, safe)
        with np.errstate(invalid="ignore"):
            slope = np.nan_to_num(margin(base + steps) - level, nan=0, posinf=0, neginf=0)
        slope = slope.clip(-FAR, FAR) * radius / (np.linalg.norm(slope.clip(-FAR, FAR)) + 1e-300)
        rays = [point + share * (slope - point) for share in (1, 0.5, 0.2)]
        if not is_continuous:  # leave out each input without which it still fails
            is_needed = margin(1.02 * (point - np.diag(point))) <= 0
            rays += [point * is_needed, mean]
        point, here = _nearest_on_rays(margin, point, np.array(rays))
        if np.linalg.norm(point) > 0.995 * radius or _is_explained(point, found):
            break
    return point


def _nearest_on_rays(margin: Margin, failing: Floats, rays: Floats) -> tuple[Floats, float]:
    """The nearest failing point on any ray or on that of `failing`, and its margin."""
    radius, rays = np.linalg.norm(failing), np.vstack([failing, rays[rays.any(axis=1)]])
    rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    best, here, low, high = failing, np.nan, 0.0, float(radius)
    while high - low > 0.002 * high > 1e-4:
        radii = low + (high - low) * _GRID
        points = radii[:, None, None] * rays
        margins = margin(points.reshape(-1, len(failing))).reshape(len(radii), -1)
        if not (fails := margins > 0).any():  # rounding has moved the point itself
            break
        first = int(fails.any(axis=1).argmax())
        ray = int(margins[first].argmax())
        best, here, rays = points[first, ray], margins[first, ray], rays[fails[first]]
        low, high = radii[first - 1] if first else low, radii[first]
    return best, float(margin(best[None])[0] if np.isnan(here) else here)
