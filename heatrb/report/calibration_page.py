"""The page of a calibration: prior against posterior, the pairs, and prediction against data."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heatrb.common.arrays import Floats
from heatrb.project.calibrating import Calibrated
from heatrb.report.curves import MOST_PANELS
from heatrb.report.labels import Labels, drawn
from heatrb.report.page import Origin, panel, picture, render
from heatrb.report.style import BLUE, GREY, SKY, legend_above, new_figure

_MOST_PAIRED, _POINTS = 5, 1500


def calibration_page(found: Calibrated, origin: Origin) -> bytes:
    result, labels = found.result, origin.labels
    # A field's terms come last, as each says little alone.
    names = sorted(result.samples, key=lambda name: "[" in name)
    varying = {name: result.samples[name] for name in names if np.ptp(result.samples[name])}
    paired = dict(list(varying.items())[:_MOST_PAIRED])
    draw_fit = partial(_draw_fit, found, labels, origin.settings.confidence)
    return render(
        "calibration.html",
        origin,
        result=result,
        data=found.data,
        leading=names[:3],
        notes=found.evidence.notes,
        marginals=[
            panel(
                partial(
                    _draw_marginal,
                    found.evidence.priors[name],
                    result.samples[name],
                    labels.axis(name),
                ),
                f"The prior and the posterior of {name}",
            )
            for name in names[:MOST_PANELS]
        ],
        pairs=picture(_pairs(paired, labels), "The inputs in pairs") if len(paired) > 1 else None,
        predictions=[
            panel(
                partial(draw_fit, k, as_residuals), f"The readings of {name}, {what} the prediction"
            )
            for k, name in enumerate(found.data.gauges[: MOST_PANELS // 2])
            for as_residuals, what in ((False, "and"), (True, "less"))
        ],
        about=found.sources.about(),
        on_the_mesh=found.sources.on_the_mesh(),
    )


def _draw_marginal(prior: Floats, posterior: Floats, label: str, axes: Axes) -> None:
    """Draw histograms of an input's prior and posterior.

    Each is scaled to its own peak, or a narrow posterior would flatten the prior.
    """
    for values, colour, name in ((prior, GREY, "prior"), (posterior, BLUE, "posterior")):
        counts, edges = np.histogram(values, 30, tuple(np.quantile(values, [0.001, 0.999])))
        heights, alpha = counts / counts.max(), 0.25 if name == "prior" else 0.7
        axes.stairs(heights, edges, fill=True, color=colour, alpha=alpha, label=name)
        axes.stairs(heights, edges, color=colour, linewidth=0.8)
    axes.set(xlabel=label, ylabel="density, over its peak")
    axes.locator_params(axis="x", nbins=5)
    legend_above(axes)


def _pairs(samples: Mapping[str, Floats], labels: Labels) -> Figure:
    """A scatter-plot matrix of the posterior, with the correlation of each pair."""
    names, size = list(samples), len(samples) - 1
    figure, grid = new_figure(size, size, (2.4 + 2 * size, 1.8 + 1.7 * size))
    for k, axes in enumerate(grid):
        row, column = divmod(k, size)
        if column > row:
            axes.set_axis_off()
            continue
        x, y = samples[names[column]], samples[names[row + 1]]
        axes.plot(x[-_POINTS:], y[-_POINTS:], ".", color=BLUE, markersize=2, alpha=0.35)
        axes.set_title(
            f"correlation {round(np.corrcoef(x, y)[0, 1], 2) + 0.0:.2f}", fontsize=9, color=GREY
        )
        axes.locator_params(nbins=4)
        axes.set_xlabel(labels.axis(names[column]) if row == size - 1 else "")
        axes.set_ylabel(labels.axis(names[row + 1]) if column == 0 else "")
    return figure


def _draw_fit(
    found: Calibrated, labels: Labels, confidence: float, gauge: int, as_residuals: bool, axes: Axes
) -> None:
    """Draw a gauge's readings with the posterior predictive band, or both less the model.

    The abscissa is the time, or the one parameter that varies, or else the experiment's number.
    """
    data, own = found.data, found.data.gauge == gauge
    space, points = found.sources.full.model.parameters, data.points[data.experiment[own]]
    varying = np.flatnonzero(np.ptp(points, axis=0))
    x, label = data.experiment[own] + 1.0, "experiment"
    if is_history := np.ptp(data.times[own]) > 0:
        x, label = data.times[own], labels.axis("time")
    elif len(varying) == 1:
        x, name = points[:, varying[0]], list(space)[varying[0]]
        label = labels.axis(name)
        axes.set_xscale(space[name].scale if x.min() > 0 else "linear")
    else:
        axes.locator_params(axis="x", integer=True)
    levels = [(1 - confidence) / 2, (1 + confidence) / 2]
    low, high = np.nanquantile(found.evidence.with_noise[:, own], levels, axis=0)
    middle, band = (
        np.nanmedian(found.evidence.predictions[:, own], axis=0),
        f"{100 * confidence:g}% band",
    )
    values, heading = data.values[own], labels.heading(data.gauges[gauge])
    if as_residuals:
        low, high, values, middle = (each - middle for each in (low, high, values, middle))
    if is_history:
        for k, experiment in enumerate(np.unique(data.experiment[own])):
            run = np.flatnonzero(data.experiment[own] == experiment)
            run = run[np.argsort(x[run])]
            axes.fill_between(
                x[run], low[run], high[run], color=SKY, alpha=0.5, lw=0, label=None if k else band
            )
            axes.plot(x[run], middle[run], color=BLUE, label=None if k else "model")
    else:
        axes.vlines(x, low, high, SKY, linewidth=6, alpha=0.7, label=band)
        axes.plot(x, middle, "_", color=BLUE, markersize=10, label="model")
    axes.plot(
        x,
        values,
        "o",
        color="black",
        markersize=3 if own.sum() < 60 else 1.5,
        label="measured",
    )
    axes.set(xlabel=label, ylabel=drawn(heading) + (", less the model" if as_residuals else ""))
    legend_above(axes)
