"""The online stage: solve on a few rows, fit, and add rows until the tolerance is met.

The fit is f_mu = c_0 + c_1 g_1 + ... + c_N g_N + residual, and the estimate of the mean is
c_0 + c_1 E[g_1] + ... + c_N E[g_N]. It has two errors. The *reference error* is that of the means
E[g_n], and shows in the spread between replicates. The *online error* is that of the coefficients.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.control_variates import tuning
from heatrb.control_variates.intervals import (
    Error,
    least_widening,
    replicate_error,
    replicate_means,
    student,
    unseen_error,
)
from heatrb.control_variates.offline import Offline
from heatrb.control_variates.online import OnlineFit, WeightedLeastSquares, first_online_size
from heatrb.control_variates.results import Estimate
from heatrb.control_variates.span import Frame
from heatrb.control_variates.switches import Jumps
from heatrb.model.parameters import Point
from heatrb.snapshots.evaluator import Evaluator, Request

_ROUND_OFF = 1e-14  # no half-width is below this share of the output's size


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
        values = [np.empty((0, len(self._model.outputs))) for _ in mus]
        answers: list[list[Answer]] = [[] for _ in mus]
        pending, known = list(range(len(mus))), 0
        for size in self._row_counts():
            if not pending:
                break
            requests = [Request(mus[k], self._z[known:size]) for k in pending]
            found = self._evaluator.fresh(requests, "Estimating", "online")
            for k, more in zip(pending, found, strict=True):
                values[k] = np.vstack([values[k], more])
                answers[k] = [self._answer(mus[k], *column) for column in enumerate(values[k].T)]
            pending, known = (
                [k for k in pending if any(a.needs_more_rows for a in answers[k])],
                size,
            )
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

    def _residual_floor(self, mu: Point, output: int, spread: float) -> float:
        """The least standard deviation to assume for the residual at mu.

        A query's few rows can miss a residual that lives on a small set. The nearest validation
        points saw more rows, so their residuals set the floor, scaled to this fit's standard
        deviation `spread`.
        """
        offsets = self._arrays.validation - self._model.parameters.fractions(mu)
        nearest = np.argsort((offsets**2).sum(axis=1), kind="stable")[: tuning.FLOOR_NEIGHBOURS]
        misfits, spreads = (
            self._arrays.misfits[output, nearest],
            self._arrays.spreads[output, nearest],
        )
        if spread > 0:  # else the rows may have missed all variation, so do not scale to zero
            misfits = misfits * spread / np.where(spreads > 0, spreads, 1)
        return float(np.linalg.norm(misfits)) / math.sqrt(len(nearest))

    def _unseen_jumps(
        self, output: int, values: Floats, regression: WeightedLeastSquares
    ) -> tuple[Error, Error]:
        """The errors that a few more rows past a jump would make: online, and in the reference.

        A jump that stays in place is part of the basis functions, so their many rows count. One
        that moves with the parameters is known only from the query's own rows.
        """
        anywhere, moving, from_atom = (float(jumps[output]) for jumps in self._jumps)
        if not _count_differing(values):
            moving = max(moving, from_atom)
        heaviest_row = float(regression.weights.max() / regression.weights.sum())
        online, reference = moving * heaviest_row, anywhere / self._arrays.sizes.max(initial=1)
        if self._is_drawn and len(values) == len(self._z):
            online, reference = 0.0, max(online, reference)
        confidence = self._settings.confidence
        return unseen_error(online, confidence), unseen_error(float(reference), confidence)

    def _answer(self, mu: Point, output: int, values: Floats) -> Answer:
        """Fit one output's values, and combine the reference and online errors in an interval."""
        settings, rows = self._settings, len(self._z)
        regression = self._regression(output, len(values))
        fit = regression.fit(values, functools.partial(self._residual_floor, mu, output))
        means = self._arrays.means[:, output]
        functional = np.append(1.0, means.mean(axis=0))
        mean, replicates = float(functional @ fit.coefficients), means @ fit.coefficients[1:]

        stderr = fit.stderr(functional)
        if self._is_drawn and len(values) == rows:
            # With every row solved, the residual's mean is estimated like a function's.
            residuals = np.empty(rows)
            residuals[self._arrays.order] = values - regression.matrix @ fit.coefficients
            replicates += replicate_means(residuals, settings.replicates)
        elif self._is_drawn:  # add the error of the M rows, which are themselves a sample
            stderr = math.hypot(stderr, fit.residual_std / math.sqrt(rows))
        online = Error(stderr, stderr * student(settings.confidence, regression.freedom))
        fitted = self._functions[output, : tuning.SKEWNESS_ROWS] @ fit.coefficients[1:]
        widening = float(least_widening(fitted - fitted.mean()))
        reference = replicate_error(replicates, settings.confidence, widening)
        unseen_online, unseen_reference = self._unseen_jumps(output, values, regression)
        online, reference = (
            Error.total(online, unseen_online),
            Error.total(reference, unseen_reference),
        )
        total = Error.total(reference, online)
        std = math.hypot(fit.fitted_std, fit.residual_std)
        half_width = max(total.half_width, _ROUND_OFF * math.hypot(mean, std) if std else 0.0)

        tolerance = float(settings.tolerance(mean))
        estimate = Estimate(
            parameters=dict(mu),
            output=self._model.outputs[output],
            mean=mean,
            stderr=total.stderr,
            low=mean - half_width,
            high=mean + half_width,
            reference_stderr=reference.stderr,
            online_stderr=online.stderr,
            confidence=settings.confidence,
            tolerance=tolerance,
            tolerance_met=half_width <= tolerance,
            solves=len(values),
            plain_samples=(std / total.stderr) ** 2 if total.stderr else 1.0,
        )
        deviations = replicates - replicates.mean()
        helps = reference.half_width < tolerance or online.half_width > reference.half_width / 2
        needs_more_rows = (helps and not estimate.tolerance_met) or _has_few_differing(values)
        return Answer(
            estimate,
            fit,
            deviations,
            fit.influence(functional),
            needs_more_rows,
            float(self._jumps.moving[output]),
        )


def _count_differing(values: Floats) -> int:
    """The number of values that differ from the median."""
    return int(np.count_nonzero(values != np.sort(values)[len(values) // 2]))


def _has_few_differing(values: Floats) -> bool:
    """Whether all but a few values are equal. Those few cannot show the fit's error."""
    return 0 < _count_differing(values) < min(tuning.LEAST_DIFFERING_ROWS, len(values) // 2)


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
