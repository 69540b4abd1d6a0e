"""The online stage: solve on a few rows, fit, and add rows until the tolerance is met.

The fit is f_mu = c_0 + c_1 g_1 + ... + c_N g_N + residual, and the estimate of the mean is
c_0 + c_1 E[g_1] + ... + c_N E[g_N]. It has two errors. The *reference error* is that of the means
E[g_n], and shows in the spread between replicates. The *online error* is that of the coefficients.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats, Ints, blocks
from heatrb.control_variates import tuning
from heatrb.control_variates.intervals import (
    least_widening,
    replicate_error,
    replicate_errors,
    replicate_means,
    student,
    unseen_error,
)
from heatrb.control_variates.offline import Offline
from heatrb.control_variates.online import (
    OnlineFit,
    WeightedLeastSquares,
    applied,
    first_online_size,
)
from heatrb.control_variates.results import Estimate
from heatrb.control_variates.span import Frame
from heatrb.control_variates.switches import Jumps
from heatrb.model.parameters import Point
from heatrb.snapshots.evaluator import Evaluator

_ROUND_OFF = 1e-14  # no half-width is below this share of the output's size
_AT_ONCE = 128  # points that are fitted together, whose arrays then stay in the cache


@dataclass(frozen=True, eq=False)
class Answer:
    """The estimate of one output at one point, with the parts that other statistics need."""

    estimate: Estimate
    fit: OnlineFit
    replicates: Floats  # each replicate's estimate of the mean, less their average
    influence: Floats  # each online row's share of the online error
    needs_more_rows: bool  # more rows would help to meet the tolerance, or to judge the error
    moving_jump: float  # its size. The fit then gives the mean, but not the values near the jump
    worst_surrogate_error: float = 0.0  # on any one sample


class Estimator:
    """The control-variate estimator of a built basis. All queries use the same rows."""

    def __init__(self, offline: Offline, evaluator: Evaluator) -> None:
        self._settings, self._arrays, self._evaluator = offline.settings, offline.arrays, evaluator
        self._model, arrays = evaluator.model, offline.arrays
        self.frame = Frame(arrays.centre, arrays.transform)
        self._functions = self.frame(arrays.values)
        self._z = arrays.z[arrays.order]
        self._is_drawn = len(arrays.priority) > 0  # else the rows are independent draws
        self._jumps = Jumps(*arrays.jumps)
        self._regressions: dict[tuple[int, int], WeightedLeastSquares] = {}

    def answers(self, mus: Sequence[Point]) -> list[list[Answer]]:
        """Estimate each output's mean at each point. All outputs of a point share its solves."""
        answers: list[list[Answer]] = [[] for _ in mus]
        pending, values = np.arange(len(mus)), np.empty((len(self._model.outputs), len(mus), 0))
        for size in self._row_counts():
            if not len(pending):
                break
            points, z = [mus[k] for k in pending.tolist()], self._z[values.shape[2] : size]
            more = self._evaluator.at_points(points, z, "Estimating", "online")
            values = np.concatenate([values, more.transpose(2, 0, 1)], axis=2)
            for block in blocks(len(points), _AT_ONCE):
                found = [
                    self._answers(points[block], k, own[block]) for k, own in enumerate(values)
                ]
                for k, own in zip(pending[block], zip(*found, strict=True), strict=True):
                    answers[k] = list(own)
            is_open = np.array([any(each.needs_more_rows for each in answers[k]) for k in pending])
            pending, values = pending[is_open], values[:, is_open]
        return answers

    def _row_counts(self) -> list[int]:
        """The online sample sizes that a query tries in turn.

        The sizes double. A size that would pass half of all rows takes them all, which leaves no
        error from the choice of rows.
        """
        rows, limit = len(self._z), self._settings.max_online
        if not self._is_drawn:
            return [rows]
        sizes = [min(first_online_size(self._settings, self._functions.shape[2]), rows)]
        while (
            sizes[-1] < rows and (size := rows if 4 * sizes[-1] > rows else 2 * sizes[-1]) <= limit
        ):
            sizes.append(size)
        return sizes

    def _regression(self, output: int, size: int) -> WeightedLeastSquares:
        """The regression on the first `size` rows, weighted by inverse inclusion probability."""
        if (output, size) not in self._regressions:
            arrays = self._arrays
            inclusion = np.full(size, float(self._is_drawn))
            if size < len(arrays.priority):
                inclusion = np.minimum(1, arrays.probability[:size] * arrays.priority[size])
            self._regressions[output, size] = WeightedLeastSquares(
                self._functions[output, arrays.order[:size]],
                (self.frame.lengths[output] != 0).astype(float),
                1 / inclusion if self._is_drawn else np.ones(size),
                inclusion,
            )
        return self._regressions[output, size]

    def _residual_floors(self, mus: Sequence[Point], output: int, spread: Floats) -> Floats:
        """The least standard deviation to assume for the residual at each point.

        A query's few rows can miss a residual that lives on a small set. The nearest validation
        points saw more rows, so their residuals set the floor, scaled to the fit's standard
        deviation `spread`.
        """
        fractions = np.array([self._model.parameters.fractions(mu) for mu in mus])
        distances = ((self._arrays.validation - fractions[:, None]) ** 2).sum(axis=2)
        nearest = np.argsort(distances, axis=1, kind="stable")[:, : tuning.FLOOR_NEIGHBOURS]
        misfits, spreads = (
            self._arrays.misfits[output, nearest],
            self._arrays.spreads[output, nearest],
        )
        scaled = misfits * spread[:, None] / np.where(spreads > 0, spreads, 1)
        # Without a spread, the rows may have missed all variation. So do not scale to zero.
        return np.asarray(
            np.sqrt((np.where(spread[:, None] > 0, scaled, misfits) ** 2).mean(axis=1))
        )

    def _unseen_jumps(
        self, output: int, differing: Ints, regression: WeightedLeastSquares
    ) -> Floats:
        """How far one more row past a jump would move each mean: online, and in the reference.

        A jump that stays in place is part of the basis functions, so their many rows count. One
        that moves with the parameters is known only from the query's own rows.
        """
        anywhere, moving, from_atom = (float(jumps[output]) for jumps in self._jumps)
        heaviest_row = float(regression.weights.max() / regression.weights.sum())
        online = np.where(differing, moving, max(moving, from_atom)) * heaviest_row
        reference = np.full_like(online, anywhere / self._arrays.sizes.max(initial=1))
        if self._is_drawn and len(regression.weights) == len(self._z):
            return np.array([0 * online, np.maximum(online, reference)])
        return np.array([online, reference])

    def _answers(self, mus: Sequence[Point], output: int, values: Floats) -> list[Answer]:
        """Fit one output's (points, rows) values, and combine the reference and online errors."""
        settings, rows, size = self._settings, len(self._z), values.shape[1]
        regression, values = self._regression(output, size), np.ascontiguousarray(values)
        fit = regression.fit(values, functools.partial(self._residual_floors, mus, output))
        means, slopes = self._arrays.means[:, output], fit.coefficients[:, 1:]
        functional = np.append(1.0, means.mean(axis=0))
        mean, replicates = applied(functional[None], fit.coefficients)[:, 0], applied(means, slopes)

        stderr = fit.stderr(functional)
        if self._is_drawn and size == rows:
            # With every row solved, the residual's mean is estimated like a function's.
            residuals = np.empty_like(values)
            residuals[:, self._arrays.order] = values - applied(regression.matrix, fit.coefficients)
            replicates += [replicate_means(own, settings.replicates) for own in residuals]
        elif self._is_drawn:  # add the error of the M rows, which are themselves a sample
            stderr = np.hypot(stderr, fit.residual_std / math.sqrt(rows))
        # Each error is a standard error and a half-width, as (2, points).
        online = np.outer([1, student(settings.confidence, regression.freedom)], stderr)
        fitted = applied(self._functions[output, : tuning.SKEWNESS_ROWS], slopes)
        widening = least_widening((fitted - fitted.mean(axis=1, keepdims=True)).T)
        reference = np.array(replicate_errors(replicates.T, settings.confidence, widening))
        differing = np.count_nonzero(values != np.sort(values)[:, size // 2, None], axis=1)
        of_one_row, jumps = (
            unseen_error(1.0, settings.confidence),
            self._unseen_jumps(output, differing, regression),
        )
        online, reference = np.hypot([online, reference], jumps[:, None] * np.c_[list(of_one_row)])
        total, std = np.hypot(reference, online), np.hypot(fit.fitted_std, fit.residual_std)
        half_width = np.maximum(total[1], _ROUND_OFF * np.hypot(mean, std) * (std != 0))

        tolerance = settings.tolerance(mean)
        is_met = half_width <= tolerance
        helps = (reference[1] < tolerance) | (online[1] > reference[1] / 2)
        # If all but a few values are equal, those few cannot show the fit's error.
        has_few = (differing > 0) & (differing < min(tuning.LEAST_DIFFERING_ROWS, size // 2))
        columns = {
            "mean": mean,
            "stderr": total[0],
            "low": mean - half_width,
            "high": mean + half_width,
            "reference_stderr": reference[0],
            "online_stderr": online[0],
            "tolerance": tolerance,
            "tolerance_met": is_met,
            "plain_samples": np.divide(std, total[0], np.ones(len(mus)), where=total[0] != 0) ** 2,
        }
        name, jump = self._model.outputs[output], float(self._jumps.moving[output])
        common: dict[str, Any] = {"output": name, "confidence": settings.confidence, "solves": size}
        estimates = (
            Estimate(dict(mu), **common, **dict(zip(columns, own, strict=True)))
            for mu, *own in zip(mus, *(each.tolist() for each in columns.values()), strict=True)
        )
        deviations, influences = (
            replicates - replicates.mean(axis=1, keepdims=True),
            fit.influence(functional),
        )
        needs_more = ((helps & ~is_met) | has_few).tolist()
        return [
            Answer(estimate, fit.at(k), deviations[k], influences[k], needs_more[k], jump)
            for k, estimate in enumerate(estimates)
        ]


def combined_half_width(
    answers: Sequence[Answer], weights: Sequence[float], confidence: float
) -> float:
    """The half-width of a weighted sum of means, from bases that share their samples.

    Their errors are combined replicate by replicate and row by row, so they cancel where they
    agree.
    """
    reference = replicate_error(np.dot(weights, [a.replicates for a in answers]), confidence)
    online = math.hypot(*np.multiply(weights, [a.estimate.online_stderr for a in answers]))
    if len({len(a.influence) for a in answers}) == 1:  # they solved on the same rows
        influences = np.array([a.influence for a in answers])
        apart = np.linalg.norm(influences * np.array(weights)[:, None])
        online *= float(np.linalg.norm(np.dot(weights, influences)) / apart) if apart else 1.0
    freedom = min(a.fit.regression.freedom for a in answers)
    biases = float(np.abs(weights) @ [a.estimate.surrogate_error for a in answers])
    return math.hypot(reference.half_width, online * student(confidence, freedom)) + biases
