"""Figures of measured inputs: each law against its data."""

from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from heatrb.common.display import plus_minus
from heatrb.model.empirical import Measured
from heatrb.model.inputs import RandomInputs
from heatrb.report.curves import MOST_PANELS
from heatrb.report.labels import Labels
from heatrb.report.page import Picture, panel
from heatrb.report.style import BLUE, GREY, legend_above


class Fit(NamedTuple):
    """A picture of a measured input's law against its data, with its caption."""

    picture: Picture
    caption: str


def fits(random: RandomInputs, labels: Labels) -> list[Fit]:
    """A picture and a caption for each of the first few inputs that come from measurements."""
    measured = [(name, law) for name, law in random.items() if isinstance(law, Measured)]
    return [
        Fit(
            panel(partial(_draw, law=law, label=labels.axis(name)), f"{name} and its data"),
            _caption(name, law),
        )
        for name, law in measured[:MOST_PANELS]
    ]


def _draw(axes: Axes, law: Measured, label: str) -> None:
    """Draw the empirical distribution function, and that of the fitted law if there is one."""
    values = np.sort(law.values)
    shares, step = np.arange(1, len(values) + 1) / len(values), 1 + len(values) // 1000
    axes.step(
        [values[0], *values[::step]], [0, *shares[::step]], where="post", color=GREY, label="data"
    )
    if law.fit:
        levels = np.linspace(0.002, 0.998, 300)
        axes.plot(law.ppf(levels), levels, color=BLUE, label=f"{law.fit} fit")
    axes.set(xlabel=label, ylabel="share of values below")
    axes.locator_params(axis="x", nbins=5)
    legend_above(axes)


def _caption(name: str, law: Measured) -> str:
    values, source = law.values, f"the {len(law.values):,} values in {law.source}"
    if law.fit:
        mean, std = law.law.mean(), law.law.std()
        text = (
            f"{name} is a {law.fit} law of mean {mean:.4g} and std {std:.3g}, fitted to {source}."
        )
    else:
        text = f"{name} is drawn from {source}{', by whole rows' if law.records else ''}."
    if len(values) < 2:
        return text
    error = values.std(ddof=1) / np.sqrt(len(values))
    return f"{text} Their mean, with its standard error, is {plus_minus(values.mean(), error)}."
