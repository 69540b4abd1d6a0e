"""Errors from independent replicates, and intervals from several errors."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from heatrb.common.arrays import Floats
from heatrb.rb import tuning


class Error(NamedTuple):
    """A standard error, and the half-width of the interval that goes with it."""

    stderr: float
    half_width: float

    @staticmethod
    def total(*independent: "Error") -> "Error":
        """Independent errors add in squares."""
        return Error(*(math.hypot(*sizes) for sizes in zip(*independent, strict=True)))


@functools.lru_cache(maxsize=4096)
def student(confidence: float, freedom: int) -> float:
    """The factor t of Student's two-sided interval, mean +- t * stderr."""
    return float(stdtrit(max(freedom, 1), (1 + confidence) / 2))


def replicate_errors(replicates: Floats, confidence: float) -> tuple[Floats, Floats]:
    """The standard error and the half-width of the mean along the first axis.

    For R replicates with standard deviation s and skewness k, the standard error is s / sqrt(R).
    The half-width is t (1 + w) s / sqrt(R), with Student's t and w = min(10 k^2 / R, 0.6).
    """
    count = len(replicates)
    centred = replicates - replicates.mean(axis=0)
    spread = np.sqrt((centred**2).sum(axis=0) / (count - 1))
    cubes = ((centred / np.where(spread > 0, spread, 1)) ** 3).sum(axis=0)
    skewness = cubes * count / ((count - 1) * (count - 2))
    widening = np.minimum(tuning.SKEW_WIDENING * skewness**2 / count, tuning.LARGEST_WIDENING)
    critical = student(confidence, count - 1) * (1 + widening)
    stderr = spread / math.sqrt(count)
    return stderr, critical * stderr


def replicate_error(replicates: Floats, confidence: float) -> Error:
    return Error(*map(float, replicate_errors(replicates, confidence)))


def replicate_means(values: Floats, replicates: int) -> Floats:
    """Along the first axis, the mean over each replicate. Row k belongs to replicate k mod R.

    If the replicates differ in length, all are shifted so that they average to the overall mean.
    """
    whole = len(values) - len(values) % replicates
    sums = values[:whole].reshape(whole // replicates, replicates, *values.shape[1:]).sum(axis=0)
    sums[: len(values) - whole] += values[whole:]
    counts = whole // replicates + (np.arange(replicates) < len(values) - whole)
    means = (sums.T / counts).T
    return np.asarray(means + (sums.sum(axis=0) / len(values) - means.mean(axis=0)))
