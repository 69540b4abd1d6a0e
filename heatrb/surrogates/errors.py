"""A surrogate's error d = f - s, measured on full solves that did not shape it.

The error of a mean is a bias, which no number of samples averages out. But |E[d]| is at most the
root mean square of d, and so is the error of a standard deviation. So that size is added to the
half-width, undivided.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from heatrb.common.arrays import Bools, Floats
from heatrb.model.sampling import Sample
from heatrb.surrogates import tuning
from heatrb.surrogates.design import Rows
from heatrb.surrogates.protocol import Goal, Surrogate

_ROWS_FOR_MOMENTS = 32
_FEW = 16
_ROUND_OFF = 1e-11


class Checks(NamedTuple):
    """One set of full solves."""

    fractions: Floats  # (rows, parameters)
    sizes: Floats  # (rows, outputs): |d|, over the output's size at that row's parameters
    weights: Floats  # (rows,)
    factor: float  # on their root mean square


@dataclass(frozen=True, eq=False)
class Errors:
    sets: list[Checks]
    floor: Floats  # (outputs,): the least that an output's size counts as

    def at(self, fractions: Floats, size: Floats) -> tuple[Floats, Floats]:
        """For each output, bounds on the root mean square of d and on d itself.

        Errors vary with the parameters, so the nearer half of a set counts if it errs more.
        """
        typical = worst = np.zeros(len(self.floor))
        for checks in self.sets:
            squares = checks.sizes**2
            if len(squares) <= _FEW and checks.factor >= 1:
                # So few rows cannot show where the error is large, so the largest one counts.
                shares = np.minimum(checks.weights / checks.weights.mean(), 1)
                typical = np.maximum(
                    typical, checks.factor * np.sqrt((shares * squares.T).max(axis=1))
                )
            order = np.argsort(((checks.fractions - fractions) ** 2).sum(axis=1), kind="stable")
            for rows in (order, order[: (len(order) + 1) // 2]):
                mean = checks.weights[rows] @ squares[rows] / checks.weights[rows].sum()
                typical = np.maximum(typical, checks.factor * np.sqrt(mean))
            worst = np.maximum(worst, max(checks.factor, 1) * checks.sizes.max(axis=0))
        scale = np.hypot(size, self.floor)
        return typical * scale, worst * scale


class Verdict(NamedTuple):
    """Each figure is that of the worst output at the worst parameters."""

    errors: Errors
    share: float  # the error, over the tolerance
    of_spread: float  # the error, over the output's standard deviation
    distance: float  # the error, over what it is aimed at


def small_sample_factor(count: float, confidence: float) -> float:
    """A root mean square of so few values may be too low by this factor, by the chi-square law."""
    return float(np.sqrt(count / chdtri(count, confidence)))


class Judge:
    def __init__(self, surrogate: Surrogate, goal: Goal) -> None:
        self._surrogate, self._goal = surrogate, goal
        stream = (goal.seed, "surrogate moments", 0)
        self._z = Sample(surrogate.random, "sobol", 1, stream).first(_ROWS_FOR_MOMENTS)

    def verdict(self, sets: Sequence[tuple[Rows, Floats, float]], is_relative: Bools) -> Verdict:
        """Each set has its rows, d on them, and its factor.

        `is_relative` says for each output whether its error grows with its size.
        """
        moments = [self.moments(rows) for rows, _, _ in sets]
        means, stds = map(np.vstack, zip(*moments, strict=True))
        largest = np.maximum.reduce([np.abs(np.nan_to_num(d)).max(axis=0) for _, d, _ in sets])
        typical = np.median(np.hypot(means, stds), axis=0)
        floor = np.where(is_relative, 0.05, 10) * typical + np.minimum(largest, 1e100) + 1e-100
        checks = [
            Checks(
                rows.fractions,
                np.nan_to_num(np.abs(d), nan=1e100).clip(0, 1e100)
                / np.hypot(np.hypot(*own), floor),
                rows.weights,
                factor,
            )
            for (rows, d, factor), own in zip(sets, moments, strict=True)
        ]
        errors, fractions = Errors(checks, floor), np.vstack([each.fractions for each in checks])
        bounds = np.array(
            [errors.at(*each)[0] for each in zip(fractions, np.hypot(means, stds), strict=True)]
        )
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

    def moments(self, rows: Rows) -> tuple[Floats, Floats]:
        """(rows, outputs): the surrogate's mean and standard deviation at each row's parameters."""
        mus, which = np.unique(
            rows.inputs[:, : rows.fractions.shape[1]], axis=0, return_inverse=True
        )
        inputs = np.hstack([mus.repeat(len(self._z), axis=0), np.tile(self._z, (len(mus), 1))])
        values = np.nan_to_num(self._surrogate.at(inputs)).clip(-1e100, 1e100)
        values = values.reshape(len(mus), len(self._z), -1)[which.ravel()]
        return values.mean(axis=1), values.std(axis=1)
