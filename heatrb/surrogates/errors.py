"""A surrogate's error d = f - s, measured on full solves that did not shape it.

The error of a mean is a bias, which no number of samples averages out. But |E[d]| is at most the
root mean square of d, and so is the error of a standard deviation. So that size is added to the
half-width, undivided.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from heatrb.common.arrays import Bools, Floats, blocks
from heatrb.model.design import DesignPoints
from heatrb.model.protocol import Model
from heatrb.model.sampling import Sample
from heatrb.surrogates import tuning
from heatrb.surrogates.goal import Goal

# Samples for an output's mean and spread, which only set the scale of its error.
_ROWS_FOR_MOMENTS = 32
POINTS_AT_ONCE = 64  # at which errors are looked up together
# In a validation set this small, a mean could hide a large error. So the largest one counts.
_FEW = 16
# A spread below this share of the mean is noise, beside which any error would look large.
_ROUND_OFF = 1e-11


class ValidationSet(NamedTuple):
    """A surrogate's relative errors on one set of full solves."""

    fractions: Floats  # (rows, parameters)
    sizes: Floats  # (rows, outputs): |d|, over the output's size at that row's parameters
    weights: Floats  # (rows,)
    factor: float  # on their root mean square


@dataclass(frozen=True, eq=False)
class ValidationErrors:
    """A surrogate's errors on its validation sets, from which bounds follow at any point."""

    sets: list[ValidationSet]
    floor: Floats  # (outputs,): the least that an output's size counts as
    # Errors that were measured at single points of the parameters, and hold there instead.
    local: "Sequence[ValidationErrors]" = ()

    @property
    def points(self) -> Floats:
        """The points that have errors of their own, as fractions of the ranges."""
        found = [each.sets[0].fractions[0] for each in self.local]
        return np.reshape(found, (len(found), self.sets[0].fractions.shape[1]))

    def at(self, fractions: Floats, size: Floats) -> tuple[Floats, Floats]:
        """Bounds on the root mean square of d and on d itself, as (points, outputs).

        Errors vary with the parameters, so the nearer half of a set counts if it errs more.
        """
        typical, worst = np.zeros((2, *size.shape))
        for checks in self.sets:
            squares = checks.sizes**2
            means = [checks.weights @ squares / checks.weights.sum()]
            if len(squares) <= _FEW and checks.factor >= 1:
                # So few rows cannot show where the error is large, so the largest one counts.
                shares = np.minimum(checks.weights / checks.weights.mean(), 1)
                means.append((shares * squares.T).max(axis=1))
            distances = ((checks.fractions - fractions[:, None]) ** 2).sum(axis=2)
            near = np.argsort(distances, axis=1, kind="stable")[:, : (len(squares) + 1) // 2]
            weights = np.ascontiguousarray(checks.weights[near])
            of_near = (weights[:, None] @ squares[near])[:, 0] / weights.sum(axis=1, keepdims=True)
            largest = np.maximum(np.max(means, axis=0), of_near)
            typical = np.maximum(typical, checks.factor * np.sqrt(largest))
            worst = np.maximum(worst, max(checks.factor, 1) * checks.sizes.max(axis=0))
        scale = np.hypot(size, self.floor)
        typical, worst = typical * scale, worst * scale
        for point, own in zip(self.points, self.local, strict=True):
            if (is_there := (np.abs(fractions - point) < 1e-9).all(axis=1)).any():
                typical[is_there], worst[is_there] = own.at(fractions[is_there], size[is_there])
        return typical, worst


class Verdict(NamedTuple):
    """A surrogate's error beside its goal.

    Each figure is that of the worst output at the worst parameters.
    """

    errors: ValidationErrors
    share: float  # the error, over the tolerance
    of_spread: float  # the error, over the output's standard deviation
    distance: float  # the error, over what it is aimed at


def small_sample_factor(count: float, confidence: float) -> float:
    """The chi-square factor by which a root mean square of so few values may be too low."""
    return float(np.sqrt(count / chdtri(count, confidence)))


class ErrorBound(NamedTuple):
    """An approximation's error on a few full solves, made where one question looks."""

    sizes: Floats  # |d| for each solve, and each quantity if there are several
    factor: float  # that allows for so few solves
    values: Floats  # the model's outputs

    @staticmethod
    def of(differences: Floats, confidence: float, values: Floats) -> "ErrorBound":
        sizes = np.nan_to_num(np.abs(differences), nan=np.inf, posinf=np.inf)
        return ErrorBound(sizes, small_sample_factor(len(sizes), confidence), values)

    @property
    def typical(self) -> Floats:
        """A bound on the root mean square, and so on the error of a mean or a spread."""
        with np.errstate(over="ignore"):
            return np.asarray(self.factor * np.sqrt((self.sizes**2).mean(axis=0)))

    @property
    def worst(self) -> Floats:
        """A bound on the error of any one sample, and so on that of a quantile."""
        return np.asarray(self.factor * self.sizes.max(axis=0))

    @property
    def at_threshold(self) -> Floats:
        """A bound on the error at a threshold, which truly lies beside the checked samples."""
        return 1.5 * self.worst


class ErrorAssessor:
    """Compares a surrogate's errors with its goal. `at` gives the surrogate's outputs."""

    def __init__(self, at: Callable[[Floats], Floats], model: Model, goal: Goal) -> None:
        self._at, self._goal = at, goal
        stream = (goal.seed, "surrogate moments", 0)
        self._z = Sample(model.random, "sobol", 1, stream).first(_ROWS_FOR_MOMENTS)

    def verdict(
        self, sets: Sequence[tuple[DesignPoints, Floats, float]], is_relative: Bools
    ) -> Verdict:
        """Judge the errors on validation sets, each given as its rows, d on them, and a factor.

        `is_relative` says for each output whether its error grows with its size.
        """
        moments = [self.moments(rows) for rows, _, _ in sets]
        means, stds = map(np.vstack, zip(*moments, strict=True))
        largest = np.maximum.reduce([np.abs(np.nan_to_num(d)).max(axis=0) for _, d, _ in sets])
        typical = np.median(np.hypot(means, stds), axis=0)
        floor = np.where(is_relative, 0.05, 10) * typical + np.minimum(largest, 1e100) + 1e-100
        checks = [
            ValidationSet(
                rows.fractions,
                np.nan_to_num(np.abs(d), nan=1e100).clip(0, 1e100)
                / np.hypot(np.hypot(*own), floor),
                rows.weights,
                factor,
            )
            for (rows, d, factor), own in zip(sets, moments, strict=True)
        ]
        errors, fractions = (
            ValidationErrors(checks, floor),
            np.vstack([each.fractions for each in checks]),
        )
        sizes, parts = np.hypot(means, stds), blocks(len(fractions), POINTS_AT_ONCE)
        bounds = np.vstack([errors.at(fractions[own], sizes[own])[0] for own in parts])
        # Where an output vanishes, as at a power of 0, so does its tolerance. No error meets that.
        tolerances = self._goal.tolerance(means, stds)
        tolerances = np.maximum(tolerances, 1e-3 * np.median(tolerances, axis=0) + 1e-100)
        share = float(np.minimum(bounds / tolerances, 1e100).max())
        varies = (stds > _ROUND_OFF * np.abs(means) + 1e-100) & self._goal.minds_spread
        of_spread = float(
            (bounds[varies] / np.maximum(stds, stds.max(axis=0) / 10)[varies]).max(initial=0)
        )
        distance = max(share * self._goal.sharpness / tuning.AIM, of_spread / tuning.AIM_OF_SPREAD)
        return Verdict(errors, share, of_spread, distance)

    def moments(self, rows: DesignPoints) -> tuple[Floats, Floats]:
        """The surrogate's mean and std at each row's parameters, as (rows, outputs)."""
        mus, which = np.unique(
            rows.inputs[:, : rows.fractions.shape[1]], axis=0, return_inverse=True
        )
        inputs = np.hstack([mus.repeat(len(self._z), axis=0), np.tile(self._z, (len(mus), 1))])
        values = self._at(inputs).clip(-1e100, 1e100)
        values = values.reshape(len(mus), len(self._z), -1)[which.ravel()]
        # Of the samples that succeed. Where none does, both are 0.
        counts = ~np.isnan(values) | np.isnan(values).all(axis=1, keepdims=True)
        values = np.nan_to_num(values)
        return values.mean(axis=1, where=counts), values.std(axis=1, where=counts)

    def aims(self, rows: DesignPoints, summary: Callable[..., Floats]) -> Floats:
        """The target error of each output: a `summary` of the targets at these rows."""
        means, stds = self.moments(rows)
        tolerances = summary(self._goal.tolerance(means, stds), axis=0)
        spreads = np.where(stds.max(axis=0) > 0, stds.max(axis=0), np.inf)
        of_tolerance = tuning.AIM / self._goal.sharpness * tolerances
        return np.asarray(np.minimum(of_tolerance, tuning.AIM_OF_SPREAD * spreads) + 1e-100)
