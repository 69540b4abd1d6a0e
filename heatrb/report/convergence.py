"""Figures of convergence: of the greedy, and of a sequence of meshes."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from heatrb.control_variates.greedy import Step
from heatrb.report.curves import MOST_PANELS, PANEL
from heatrb.report.labels import Labels, drawn
from heatrb.report.style import BLUE, GREY, ORANGE, SKY, legend_above, new_figure
from heatrb.studies.refinement import Study


def greedy_figure(steps: Sequence[Step]) -> Figure:
    """The relative residual of each chosen point, against the size of the basis."""
    figure, (axes,) = new_figure(size=PANEL)
    before = [step.n - 1 for step in steps]
    theta, beta = np.array([(step.theta / step.std, step.beta / step.std) for step in steps]).T
    axes.semilogy(before, theta, "o-", markersize=4, label="on the reference sample")
    axes.semilogy(before, beta, "x", label="on the sample that chose it")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="functions in the basis", ylabel="misfit / standard deviation")
    axes.set_ylim(bottom=min(axes.get_ylim()[0], 0.09))  # a decade, so that ticks are whole
    axes.legend(frameon=False, fontsize=9, loc="lower left")
    return figure


def refinement_figure(studies: Sequence[Study], labels: Labels) -> Figure:
    """A panel of errors against the mesh width for each study."""
    shown = studies[:MOST_PANELS]
    columns = min(len(shown), 3)
    rows = math.ceil(len(shown) / columns)
    size = (6.4, 4.2) if len(shown) == 1 else (PANEL[0] * columns, PANEL[1] * rows)
    figure, axes = new_figure(rows, columns, size)
    for panel, study in zip(axes, shown, strict=False):
        draw_errors(panel, study, labels)
        order = "" if study.order is None else f": order {study.order:.2f}"
        panel.set_title(drawn(study.label) + order, fontsize=11, pad=22)
    for panel in axes[len(shown) :]:
        panel.set_axis_off()
    return figure


def draw_errors(axes: Axes, study: Study, labels: Labels) -> None:
    """Each mesh's distance from the limit, beside its sampling error, on log scales."""
    widths = np.array([level.width for level in study.levels])
    errors = np.array([abs(level.mean - study.extrapolated) for level in study.levels])
    sampling = np.array([level.half_width for level in study.levels])
    if (seen := errors > 0).any():
        axes.plot(widths[seen], errors[seen], "o-", label="mesh error")
        guide = errors[seen][0] / 2 * (widths / widths[seen][0]) ** 2
        axes.plot(widths, guide, "--", color=GREY, linewidth=1, label="slope 2")
    if sampling.all():
        axes.plot(widths, sampling, "s:", color=ORANGE, markersize=4, label="sampling error")
    if axes.lines:
        axes.set_yscale("log")
        legend_above(axes)
    else:
        axes.text(0.5, 0.5, "the same on every mesh", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
    _width_axis(axes, study)
    axes.set_ylabel(f"error in {labels.axis(study.output)}")


def draw_means(axes: Axes, study: Study, labels: Labels) -> None:
    """Draw the mean on each mesh, and the extrapolated limit with its interval."""
    widths, means, errors = np.array([(k.width, k.mean, k.half_width) for k in study.levels]).T
    axes.axhspan(study.low, study.high, color=SKY, alpha=0.3, lw=0, label="the limit's interval")
    axes.axhline(study.extrapolated, color=GREY, linestyle="--", linewidth=1, label="limit")
    axes.errorbar(widths, means, errors, fmt="o-", color=BLUE, capsize=3, label="on each mesh")
    legend_above(axes)
    axes.ticklabel_format(axis="y", useOffset=False)
    _width_axis(axes, study)
    axes.set_ylabel(labels.axis(study.output))


def _width_axis(axes: Axes, study: Study) -> None:
    widths = [level.width for level in study.levels]
    axes.set(xscale="log", xlabel="mesh width", xlim=(widths[-1] / 1.15, widths[0] * 1.15))
    ticks, gap = widths[:1], (widths[0] / widths[-1]) ** (1 / 6)
    for width in widths:  # adaptive meshes can be so alike that their labels would overlap
        if width * gap <= ticks[-1]:
            ticks.append(width)
    axes.set_xticks(ticks, [f"{width:.3g}" for width in ticks])
    axes.set_xticks([], minor=True)
