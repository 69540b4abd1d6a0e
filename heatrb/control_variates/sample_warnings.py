"""Warnings from a build's samples: of a tolerance that is too loose, and of heavy tails."""

from collections.abc import Sequence

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import caution, warn
from heatrb.control_variates.settings import Settings

# From a Pareto index of 0.5 there is no variance, and from 1 no mean. Its estimate is noisy, so
# these guard against false alarms: the index that draws a caution, and the rows needed to judge.
_HEAVY_INDEX = 0.8
_LEAST_ROWS = 2048


def warn_of_loose_tolerance(
    outputs: Sequence[str], mean: Floats, std: Floats, settings: Settings
) -> None:
    """Warn if rtol allows an error above the standard deviation. Arrays are (outputs, points)."""
    for name, means, spreads in zip(outputs, mean, std, strict=True):
        tolerance, spread = settings.rtol * np.abs(means).min(), spreads.max()
        if not settings.atol and 1e-11 * np.abs(means).max() < spread < tolerance:
            warn(
                f"rtol allows '{name}' an error of {tolerance:.2g}, more than its own standard "
                f"deviation of {spread:.2g}. If it has an offset, as a temperature in kelvin has, "
                f"give atol instead, such as {spread / 100:.1g}."
            )


def pareto_index(values: Floats) -> float:
    """The Pareto index of the heavier tail, by Hill's estimator on distances from the median."""
    distances = np.sort(np.abs(values - np.median(values)))[::-1]
    tail = distances[: int(np.sqrt(len(values)) / 2) + 1]
    if tail[-1] <= 0 or len(np.unique(tail)) < len(tail):  # a switch has a step, not a tail
        return 0.0
    # The median of the spacings, so that the one jump of a rare switch does not count.
    spacings = np.arange(1, len(tail)) * np.log(tail[:-1] / tail[1:])
    return float(np.median(spacings) / np.log(2))


def warn_of_heavy_tails(outputs: Sequence[str], values: Floats) -> None:
    """Caution against outputs whose tails are too heavy for a mean's interval.

    `values` are (outputs, rows) of one function on the reference sample.
    """
    for name, own in zip(outputs, values, strict=True):
        if len(own) >= _LEAST_ROWS and (index := pareto_index(own)) > _HEAVY_INDEX:
            caution(
                f"'{name}' has a very heavy tail, with a Pareto index of about {index:.1f}. "
                "From 0.5 on there is no variance and from 1 no mean, so the mean's interval "
                "cannot be trusted. Use its quantiles, or bound the input that drives the tail."
            )
