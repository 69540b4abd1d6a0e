"""Figures of a sweep: mean, bands and risk against a parameter, and the density."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from heatrb.common.arrays import Floats
from heatrb.model.parameters import ParameterSpace
from heatrb.report.labels import Labels, drawn
from heatrb.report.style import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    SKY,
    draw_levels,
    draw_shares,
    legend_above,
    new_figure,
)
from heatrb.statistics.summaries import Analysis, LimitVerdict, Summary, statistic_name

PANEL = (4.8, 3.5)  # inches; small enough to stay readable on a phone
MOST_PANELS = 12


class Curves:
    """The figures of one analysis. Each method that takes `axes` fills one panel."""

    def __init__(self, analysis: Analysis, space: ParameterSpace, labels: Labels) -> None:
        self._analysis, self._space, self._labels = analysis, space, labels
        self._focus = analysis.at_focus()

    def slices(self) -> list[tuple[str, str]]:
        """The pairs of an output and a parameter that have a curve."""
        return [(output, name) for output in self._focus for name in self._analysis.curves]

    def risk_slices(self) -> list[tuple[str, str]]:
        """The slices along which an exceedance probability is known."""
        curves = self._analysis.curves.items()
        known = {(one.estimate.output, k) for k, line in curves for one in line if one.exceedances}
        return [pair for pair in self.slices() if pair in known]

    def main_figure(self, title: str) -> Figure:
        """The first slices side by side; the densities where there are none."""
        slices, outputs = self.slices()[:MOST_PANELS], list(self._focus)[:MOST_PANELS]
        count, across = len(slices or outputs), len(self._analysis.curves)
        columns = min(count, across if across in (2, 3, 4) else 2 if count == 4 else 3)
        rows = math.ceil(count / columns)
        size = (7.2, 4.2) if count == 1 else (PANEL[0] * columns, PANEL[1] * rows + 0.3)
        figure, axes = new_figure(rows, columns, size)
        for k, panel in enumerate(axes):
            if k >= count:
                panel.set_axis_off()
            elif slices:
                self.mean(panel, *slices[k])
            else:
                self.density(panel, outputs[k])
        figure.suptitle(drawn(title, 70))
        return figure

    def mean(self, axes: Axes, output: str, name: str) -> None:
        """Draw the mean with its interval, and the quantile bands, against a parameter."""
        line = self._line(axes, output, name)
        x, estimates = _along(line, name), [one.estimate for one in line]
        mean, low, high = np.array([(e.mean, e.low, e.high) for e in estimates]).T
        axes.fill_between(x, low, high, color=BLUE, alpha=0.5, linewidth=0, zorder=3)
        widest = max(e.half_width for e in estimates)
        axes.plot(x, mean, color=BLUE, zorder=4, label=f"mean, to ± {widest:.2g}")
        _bands(axes, [one for one in line if one.quantiles], name)
        if missed := [k for k, e in enumerate(estimates) if not e.tolerance_met]:
            style = {"color": RED, "markersize": 4, "zorder": 5, "label": "tolerance not met"}
            axes.plot(x[missed], mean[missed], "x", **style)  # type: ignore[arg-type]
        self._thresholds(axes, output, horizontal=True)
        here = self._focus[output].estimate
        axes.plot(here.parameters[name], here.mean, "o", color=BLUE, mfc="white", zorder=6)
        axes.set_ylabel(self._labels.axis(output))
        axes.ticklabel_format(axis="y", useOffset=False)
        legend_above(axes)

    def risk(self, axes: Axes, output: str, name: str) -> None:
        """Draw the exceedance probabilities against a parameter, on a log scale if one is small."""
        line = [one for one in self._line(axes, output, name) if one.exceedances]
        x = _along(line, name)
        for k, threshold in enumerate(line[0].exceedances):
            found = [one.exceedances[threshold] for one in line]
            value, low, high = np.array([(p.value, p.low, p.high) for p in found]).T
            colour = (RED, *COLOURS[:3])[k % 4]
            axes.plot(x, value, color=colour, label=self._above(output, threshold))
            axes.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
        axes.set_ylabel(f"probability for {drawn(output, 20)}")
        known = [
            p.value for one in line for p in one.exceedances.values() if p.value and not p.note
        ]
        for limit in self._limits(output):
            if limit.threshold in line[0].exceedances:
                label = f"limit, {100 * limit.bound:.4g}%"
                axes.axhline(limit.bound, color="black", linestyle="--", linewidth=1, label=label)
                known.append(limit.bound)
        if min(known, default=1) < 2e-3:
            axes.set_yscale("log", nonpositive="clip")
            axes.set_ylim(min(known) / 3, min(3 * max(known), 1.5))
        else:
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            axes.set_ylim(bottom=0)
        legend_above(axes)

    def sobol(self, axes: Axes, output: str, name: str) -> None:
        """Draw the total Sobol indices of the inputs that matter most along the parameter."""
        self._line(axes, output, name)
        x, found = zip(*self._analysis.sobol_curves[output, name], strict=True)
        shares = {
            key: np.array([(s.value, s.low, s.high) for s in (each.total[key] for each in found)]).T
            for key in found[0].total
        }
        draw_shares(axes, x, shares)
        axes.set(ylabel=f"total index for {drawn(output, 20)}", ylim=(0, 1))
        legend_above(axes)

    def density(self, axes: Axes, output: str) -> None:
        """Draw an output's density at the focus, with its mean, quantiles and thresholds."""
        here, density = self._focus[output], self._analysis.densities.get(output)
        if density is not None:
            value, edges = density.value, density.edges
            axes.stairs(value, edges, fill=True, color=SKY, alpha=0.45)
            axes.vlines((edges[1:] + edges[:-1]) / 2, density.low, density.high, BLUE, linewidth=1)
            axes.set_ylabel("probability density")
        else:
            axes.set_yticks([])
        axes.axvline(here.estimate.mean, color=BLUE, label="mean")
        axes.axvspan(here.estimate.low, here.estimate.high, color=BLUE, alpha=0.3, linewidth=0)
        levels = drawn(", ".join(f"{100 * level:.10g}%" for level in here.quantiles), 24)
        for k, quantile in enumerate(here.quantiles.values()):
            label = None if k else f"quantiles {levels}"
            axes.axvline(quantile.value, color=GREY, linestyle="--", linewidth=0.9, label=label)
        self._thresholds(axes, output, horizontal=False)
        axes.set_xlabel(self._labels.axis(output))
        axes.locator_params(axis="x", nbins=5)
        legend_above(axes)

    def _line(self, axes: Axes, output: str, name: str) -> list[Summary]:
        """The summaries along one parameter, with the axis set up for them."""
        axes.set_xscale(self._space[name].scale)
        axes.set_xlabel(self._labels.axis(name))
        axes.margins(x=0.01)
        if self._space[name].scale == "linear":
            axes.locator_params(axis="x", nbins=6)
        return [one for one in self._analysis.curves[name] if one.estimate.output == output]

    def _thresholds(self, axes: Axes, output: str, *, horizontal: bool) -> None:
        """Draw an output's thresholds, and the limits on its mean or its quantiles."""
        draw_levels(axes, list(self._focus[output].exceedances), "threshold", horizontal=horizontal)
        bounds = [k.bound for k in self._limits(output) if k.threshold is None]
        draw_levels(axes, bounds, "limit", horizontal=horizontal, style="--")

    def _limits(self, output: str) -> list[LimitVerdict]:
        return [each for each in self._analysis.limits if each.output == output]

    def _above(self, output: str, threshold: float) -> str:
        return drawn(f"above {self._labels.quantity(output, f'{threshold:.6g}')}")


def _along(line: Sequence[Summary], name: str) -> Floats:
    return np.array([one.estimate.parameters[name] for one in line])


def _bands(axes: Axes, line: Sequence[Summary], name: str) -> None:
    """Draw bands between quantiles, paired from the outside in. A level left over is a line."""
    levels, x = list(line[0].quantiles) if line else [], _along(line, name)
    curves = {level: [one.quantiles[level].value for one in line] for level in levels}
    pairs = list(zip(levels[: len(levels) // 2], reversed(levels), strict=False))
    for k, (lower, upper) in enumerate(pairs):
        label = f"{100 * lower:.10g}% to {100 * upper:.10g}%" if k < 3 else None
        alpha = 0.25 + 0.3 * k / len(pairs)
        axes.fill_between(
            x, curves[lower], curves[upper], color=SKY, alpha=alpha, lw=0, label=label
        )
    if len(levels) % 2:
        level = levels[len(pairs)]
        label = "median" if level == 0.5 else statistic_name("quantile", level)
        axes.plot(x, curves[level], color=GREY, linestyle="--", linewidth=1, label=label)
