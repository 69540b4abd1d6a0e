"""The figures behind the `plot` of each result."""

import functools

import numpy as np
from matplotlib.figure import Figure

from heatrb.common.errors import InputError
from heatrb.control_variates.results import Estimates, total_estimate
from heatrb.report.fields import draw_maps
from heatrb.report.labels import drawn
from heatrb.report.style import BLUE, GREY, SKY, legend_above, new_figure
from heatrb.statistics.distribution import Distribution
from heatrb.statistics.maps import TemperatureMaps
from heatrb.statistics.sensitivity import SobolIndices

_MOST_PANELS = 12


@functools.singledispatch
def figure_of(result: object) -> Figure:
    raise NotImplementedError


@figure_of.register
def _(result: TemperatureMaps) -> Figure:
    return draw_maps(result)


@figure_of.register
def _(result: Estimates) -> Figure:
    """A panel for each output and each parameter that varies, with the intervals as bars."""
    if not result:
        raise InputError("there are no estimates to plot.")
    points = {name: [each.parameters[name] for each in result] for name in result[0].parameters}
    varying = [name for name, values in points.items() if np.ptp(values)]
    outputs = list(dict.fromkeys(each.output for each in result))
    pairs = [(output, name) for output in outputs for name in varying or [""]][:_MOST_PANELS]
    columns = min(len(pairs), max(len(varying), 2), 3)
    figure, panels = new_figure(
        rows := -(-len(pairs) // columns), columns, (4.6 * columns, 3.3 * rows)
    )
    for axes, (output, name) in zip(panels, pairs, strict=False):
        own = [total_estimate(each) for each in result if each.output == output]
        others = [tuple(each.parameters[k] for k in varying if k != name) for each in own]
        usual = max(set(others), key=others.count)
        is_line = others.count(usual) > 2
        own = [each for each, rest in zip(own, others, strict=True) if rest == usual or not is_line]
        x, mean, low, high = np.array(
            sorted((each.parameters.get(name, 0), each.mean, each.low, each.high) for each in own)
        ).T
        axes.errorbar(x, mean, [mean - low, high - mean], fmt=".-" if is_line else "o", color=BLUE)
        axes.set(
            xlabel=drawn(name),
            ylabel=f"mean of {drawn(output)}",
            **({} if name else {"xticks": []}),
        )
    for axes in panels[len(pairs) :]:
        axes.remove()
    return figure


@figure_of.register
def _(result: Distribution) -> Figure:
    figure, (axes,) = new_figure()
    density, middles = (own := result.density()), (own.edges[1:] + own.edges[:-1]) / 2
    axes.stairs(density.value, density.edges, fill=True, color=SKY, alpha=0.6)
    axes.vlines(middles, density.low, density.high, color=BLUE, linewidth=0.8)
    for k, quantile in enumerate(result.quantile([0.05, 0.5, 0.95])):
        label = "" if k else "quantiles 5%, 50%, 95%"
        axes.axvline(quantile.value, color=GREY, linestyle=":", label=label)
    axes.set(xlabel=drawn(list(result.shown())[1]), ylabel="probability density")
    legend_above(axes)
    return figure


@figure_of.register
def _(result: SobolIndices) -> Figure:
    names = sorted(result.total, key=lambda name: result.total[name].value)[-30:]
    figure, (axes,) = new_figure(size=(6.4, 1.2 + 0.45 * len(names)))
    kinds = ("first order", result.first, BLUE, 0.2), ("total", result.total, SKY, -0.2)
    for label, shares, colour, offset in kinds:
        value, low, high = np.array(
            [(shares[k].value, shares[k].low, shares[k].high) for k in names]
        ).T
        errors = np.clip([value - low, high - value], 0, None)
        axes.barh(
            np.arange(len(names)) + offset, value, 0.4, xerr=errors, color=colour, label=label
        )
    axes.set_yticks(range(len(names)), list(map(drawn, names)))
    axes.set(xlabel="share of the variance", xlim=(0, 1))
    legend_above(axes)
    return figure
