"""Figures of a run in time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from heatrb.report.labels import Labels, drawn
from heatrb.report.style import BLUE, SKY, draw_levels, draw_shares, legend_above
from heatrb.statistics.history import BAND, History


def draw_history(
    name: str, history: History, thresholds: Sequence[float], labels: Labels, axes: Axes
) -> None:
    """Draw an output's mean over time, with its interval, its peak and a quantile band."""
    times, mean, error = history.times, history.mean, history.half_width
    axes.plot(times, mean, color=BLUE, zorder=4, label="mean")
    axes.fill_between(times, mean - error, mean + error, color=BLUE, alpha=0.5, lw=0, zorder=3)
    band = f"{BAND[0]:.0%} to {BAND[1]:.0%}"
    axes.fill_between(
        times, history.band[0], history.band[1], color=SKY, alpha=0.35, lw=0, label=band
    )
    axes.plot(
        times[history.peak],
        mean[history.peak],
        "o",
        color=BLUE,
        mfc="white",
        zorder=5,
        clip_on=False,
    )
    draw_levels(axes, thresholds, "threshold", horizontal=True)
    axes.set_ylabel(labels.axis(name))
    axes.ticklabel_format(axis="y", useOffset=False)
    _finish(axes, history, labels)


def has_indices(history: History) -> bool:
    return any(np.isfinite(each).any() for each in history.sobol.values())


def draw_indices(name: str, history: History, labels: Labels, axes: Axes) -> None:
    """Draw the total Sobol indices over time, of the inputs that matter most at any time."""
    shares = {
        k: (value, value - error, value + error) for k, (value, error) in history.sobol.items()
    }
    draw_shares(axes, history.times, shares)
    axes.set(ylabel=f"total index for {drawn(name, 20)}", ylim=(0, 1.02))
    _finish(axes, history, labels)


def _finish(axes: Axes, history: History, labels: Labels) -> None:
    axes.set(xlabel=labels.axis("time"), xlim=(0, history.times[-1]))
    axes.locator_params(axis="x", nbins=6)
    legend_above(axes)
