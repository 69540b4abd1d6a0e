"""Multistart minimisation by SciPy's SLSQP, on the unit cube of the parameters."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.special import ndtr, ndtri

from heatrb.common.arrays import Bools, Floats
from heatrb.common.errors import InputError
from heatrb.control_variates.settings import power_of_two
from heatrb.expressions.tree import evaluate
from heatrb.model.parameters import Point, describe
from heatrb.model.sampling import generator, sobol_points
from heatrb.studies.design.estimates import SearchStatistics
from heatrb.studies.design.problem import DesignProblem, Inequality

ROUGH_ROWS, FINE_ROWS = 256, 1024
_MARGIN = 1e-5  # kept within each scaled constraint, since SLSQP meets one only nearly
_STARTS = 4  # the best-ranked points, from which SLSQP descends
_APART = 0.25  # starts are at least this far from each other, on the unit cube
_STEP = 2e-3  # of the differences. A shorter one would see the kinks of a sorted sample


def excess(limit: Inequality, value: float, mu: Point) -> float:
    """A constraint's violation: how far a value passes its bound, in scores for a probability."""
    bound = float(evaluate(limit.bound, mu))
    if limit.chance is None:
        return limit.sign * (value - bound)
    return float(limit.sign * (ndtri(np.clip(value, 1e-300, 1 - 1e-16)) - ndtri(bound)))


class Search:
    """A multistart search for the constrained optimum, on sample-average estimates.

    The *terms* at a point are the signed objective, and then each constraint's excess.
    """

    def __init__(self, statement: DesignProblem, estimates: SearchStatistics, seed: int) -> None:
        self.statement, self.estimates, self._seed = statement, estimates, seed
        self._space = statement.model.parameters
        self._scales = np.ones(1 + len(statement.limits))
        self.back_offs = np.zeros(len(statement.limits))  # added to the excesses
        self._known: dict[bytes, Floats] = {}

    def point(self, x: Floats) -> dict[str, float]:
        return self._space.at(np.clip(x, 0, 1))

    def anchor(self, x: Floats, rows: int) -> None:
        """Fix the sample for estimates near x, and forget the terms from the sample before."""
        self.estimates.anchor(self.point(x), rows)
        self._known.clear()

    def terms(self, xs: Floats) -> Floats:
        """The terms at points of the unit cube, as (points, terms). Each is computed once."""
        new = {key: x for x in xs if (key := x.tobytes()) not in self._known}
        points = [self.point(x) for x in new.values()]
        for key, mu, found in zip(new, points, self.estimates.at(points), strict=True):
            self._known[key] = self._terms_of(mu, found)
        return np.array([self._known[x.tobytes()] for x in xs])

    def values(self, mu: Point, statistics: Floats) -> dict[str, float]:
        """The value of each name that the expressions use: the parameters and the statistics."""
        kinds = (each.kind for each in self.statement.statistics)
        return dict(mu) | {
            f"#{k}": ndtr(value) if kind == "probability" else value
            for k, (kind, value) in enumerate(zip(kinds, statistics, strict=True))
        }

    def best(self) -> Floats:
        """The best local optimum, from the most promising of many Sobol points as starts."""
        size = len(self._space)
        self.anchor(np.full(size, 0.5), ROUGH_ROWS)
        xs = sobol_points(size, power_of_two(16 * min(size, 16)), generator(self._seed, "starts"))
        terms = self.terms(xs)
        spreads = np.subtract(*np.percentile(terms, [75, 25], axis=0))
        self._scales = np.where(spreads > 0, spreads, np.abs(terms).max(axis=0) + 1e-300)
        starts = _far_apart(sorted(xs, key=self._rank), _APART)[:_STARTS]
        ends = _far_apart(sorted(map(self.descend, starts), key=self._rank), _APART / 4)
        # The tails lie elsewhere at each end, so each is finished on a sample of its own.
        best = min((self._polished(end) for end in ends), key=lambda each: each[0])[1]
        return self._polished(best)[1]

    def descend(self, start: Floats, without: int | None = None) -> Floats:
        """A local optimum, or where the constraints fail least. `without` is one to ignore."""
        kept = [k + 1 for k in range(len(self.back_offs)) if k != without]

        def scaled_slopes(x: Floats) -> Floats:
            # SLSQP misreads a gradient whose entries do not lie side by side.
            return np.ascontiguousarray(self.slopes(x) / self._scales[:, None])

        def slack(x: Floats) -> Floats:
            return np.asarray(-self._scaled(x)[kept] - _MARGIN)

        def optimum(x: Floats) -> Floats:
            limits = {"type": "ineq", "fun": slack, "jac": lambda x: -scaled_slopes(x)[kept]}
            objective = (lambda x: self._scaled(x)[0], lambda x: scaled_slopes(x)[0])
            return _slsqp(*objective, x, [limits] if kept else [])

        def least_failure(x: Floats) -> Floats:
            """The shortest way into the feasible region, or as near to it as one gets."""
            if not self._rank(x, kept)[0]:
                return x
            found = least_squares(
                lambda x: np.minimum(slack(x), 0),
                x,
                lambda x: -scaled_slopes(x)[kept] * (slack(x) < 0)[:, None],
                (0, 1),
                "dogbox",
                ftol=1e-4,
                gtol=1e-14,
                max_nfev=20,
            )
            return np.asarray(found.x)

        found = [start, end := optimum(start), inside := least_failure(end)]
        if not self._rank(inside, kept)[0] and np.abs(inside - end).max() > _STEP:
            found.append(least_failure(optimum(inside)))
        return min(found, key=lambda x: self._rank(x, kept))

    def slopes(self, x: Floats) -> Floats:
        """The Jacobian of the terms by central differences, as (terms, parameters)."""
        x, steps = np.clip(x, 0, 1), _STEP * np.eye(len(x))
        above, below = np.clip(x + steps, 0, 1), np.clip(x - steps, 0, 1)
        upper, lower = np.split(self.terms(np.vstack([above, below])), 2)
        return np.asarray((upper - lower).T / np.diag(above - below))

    def is_active(self, x: Floats) -> Bools:
        return np.asarray(self._scaled(x)[1:] > -1e-3)

    def is_feasible(self, x: Floats) -> bool:
        return bool(self._rank(x)[0] == 0)

    def _polished(self, x: Floats) -> tuple[tuple[float, float], Floats]:
        """Descend again on a larger sample anchored at x, and return the end's rank and the end."""
        self.anchor(x, FINE_ROWS)
        x = self.descend(x)
        return self._rank(x), x

    def _scaled(self, x: Floats) -> Floats:
        terms = self.terms(np.clip(x, 0, 1)[None])[0]
        return np.asarray((terms + np.append(0, self.back_offs)) / self._scales)

    def _rank(self, x: Floats, kept: list[int] | None = None) -> tuple[float, float]:
        """A sort key: feasible points by their objective, then the others by their violation."""
        scaled = self._scaled(x)
        failures = np.maximum(scaled[1:] if kept is None else scaled[kept], 0)
        return float(failures @ failures), float(scaled[0])

    def _terms_of(self, mu: Point, statistics: Floats) -> Floats:
        statement, values = self.statement, self.values(mu, statistics)
        terms = [statement.sign * float(evaluate(statement.objective, values))]
        for limit in statement.limits:
            if limit.chance is None:
                terms.append(excess(limit, float(evaluate(limit.value, values)), mu))
            else:
                terms.append(
                    limit.sign * (statistics[limit.chance] - ndtri(evaluate(limit.bound, {})))
                )
        texts = [statement.text, *(limit.text for limit in statement.limits)]
        for text, term in zip(texts, terms, strict=True):
            if not np.isfinite(term):
                raise InputError(
                    f"{text!r:.80} is not finite at {describe(mu)}. Narrow the ranges, or write it "
                    "so that it is."
                )
        return np.array(terms)


def _slsqp(
    function: Callable[[Floats], float],
    slope: Callable[[Floats], Floats],
    start: Floats,
    constraints: list[dict[str, Any]],
) -> Floats:
    """Minimise on the unit cube by SLSQP, and stop when the steps get short.

    Left to itself, SLSQP would go on among the kinks of a sampled function.
    """
    path = [start]

    def watch(x: Floats) -> None:
        path.append(x.copy())
        if len(path) > 3 and np.ptp(path[-3:], axis=0).max() < _STEP / 10:
            raise StopIteration

    with warnings.catch_warnings(), suppress(StopIteration):
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        options, bounds = {"maxiter": 40, "ftol": _MARGIN / 10}, [(0, 1)] * len(start)
        found = minimize(
            function,
            start,
            (),
            "SLSQP",
            slope,
            None,
            None,
            bounds,
            constraints,
            None,
            watch,
            options,
        )
        path.append(found.x)
    return np.asarray(np.clip(path[-1], 0, 1))


def _far_apart(xs: Sequence[Floats], distance: float) -> list[Floats]:
    """The points in order, without those that lie near an earlier one that was kept."""
    kept: list[Floats] = []
    for x in xs:
        if all(np.abs(x - other).max() >= distance for other in kept):
            kept.append(x)
    return kept
