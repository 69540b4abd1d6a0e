"""Errors from independent replicates, and intervals from several errors."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from heatrb.common.arrays import Floats
from heatrb.control_variates import tuning


class Error(NamedTuple):
    """A standard error, and the half-width of the interval that goes with it."""

    stderr: float
    half_width: float

    @staticmethod
    def total(*independent: "Error") -> "Error":
        """The root sum of squares of independent errors."""
        return Error(*(math.hypot(*sizes) for sizes in zip(*independent, strict=True)))


@functools.lru_cache(maxsize=4096)
def student(confidence: float, freedom: int) -> float:
    """The factor t of Student's two-sided interval, mean +- t * stderr."""
    return float(stdtrit(max(freedom, 1), (1 + confidence) / 2))


def least_widening(deviations: Floats) -> Floats:
    """The least relative widening of a mean's interval, from the skewness of the function.

    `deviations` are its values on many rows, along the first axis, less their mean. Their skewness
    is much steadier than that of the replicates, which looks smallest in just the samples that
    missed the tail.
    """
    scaled = deviations / (np.abs(deviations).max(axis=0) + 1e-300)
    squares = scaled**2
    skewness = (squares * scaled).mean(axis=0) / (squares.mean(axis=0) ** 1.5 + 1e-300)
    widening = tuning.WIDENING_PER_SKEWNESS * np.abs(skewness)
    return np.asarray(np.clip(widening, tuning.LEAST_WIDENING, tuning.LARGEST_WIDENING))


def replicate_errors(
    replicates: Floats, confidence: float, least: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """The standard error and the half-width of the mean along the first axis.

    For R replicates with standard deviation s and skewness k, the standard error is s / sqrt(R).
    The half-width is t (1 + w) s / sqrt(R), with Student's t and w = 10 k^2 / R, which is held
    between `least` and `tuning.LARGEST_WIDENING`.
    """
    count = len(replicates)
    centred = replicates - replicates.mean(axis=0)
    spread = np.sqrt((centred**2).sum(axis=0) / (count - 1))
    cubes = ((centred / np.where(spread > 0, spread, 1)) ** 3).sum(axis=0)
    skewness = cubes * count / ((count - 1) * (count - 2))
    widening = np.clip(tuning.SKEW_WIDENING * skewness**2 / count, least, tuning.LARGEST_WIDENING)
    critical = student(confidence, count - 1) * (1 + widening)
    stderr = spread / math.sqrt(count)
    return stderr, critical * stderr


def replicate_error(replicates: Floats, confidence: float, least: float = 0.0) -> Error:
    return Error(*map(float, replicate_errors(replicates, confidence, least)))


def unseen_error(one_row: float, confidence: float) -> Error:
    """The error from an event that no row met, by the rule of three.

    A single row with the event would move the mean by `one_row`. An event that is due on k rows is
    missed with the probability exp(-k). At 95%, k is 3.
    """
    half_width = -math.log(1 - confidence) * one_row
    return Error(half_width / float(ndtri((1 + confidence) / 2)), half_width)


def replicate_means(values: Floats, replicates: int) -> Floats:
    """The mean over each replicate, along the first axis. Row k belongs to replicate k mod R.

    If the replicates differ in length, all are shifted so that they average to the overall mean.
    """
    whole = len(values) - len(values) % replicates
    sums = values[:whole].reshape(whole // replicates, replicates, *values.shape[1:]).sum(axis=0)
    sums[: len(values) - whole] += values[whole:]
    counts = whole // replicates + (np.arange(replicates) < len(values) - whole)
    means = (sums.T / counts).T
    return np.asarray(means + (sums.sum(axis=0) / len(values) - means.mean(axis=0)))
