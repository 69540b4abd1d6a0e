"""The look that all figures share. Nothing here touches pyplot or a display."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from heatrb.report.labels import drawn

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#666666"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)
_INPUT_COLOURS, _DASHES = (*COLOURS, "#000000", "#8C6D31"), ("-", "--", ":", "-.")
_MOST_SHARES = 6  # in one panel


class _Shown(Figure):
    """A figure that a notebook shows, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.0)
) -> tuple[Figure, list[Axes]]:
    """A figure of `size` inches, and its axes row by row."""
    figure = _Shown(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for one in axes:
        one.set_prop_cycle(color=COLOURS)
        one.spines[["top", "right"]].set_visible(False)
        one.grid(color="#e6e6e6", linewidth=0.6)
        one.set_axisbelow(True)
    return figure, axes


def png(figure: Figure, dpi: int = 140) -> bytes:
    """The figure as a PNG, drawn once. `savefig` would draw it twice, first for its layout."""
    figure.set_dpi(dpi)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.print_png(buffer := io.BytesIO(), metadata={"Software": None})
    return buffer.getvalue()


def draw_shares(axes: Axes, x: Any, shares: Mapping[str, Any]) -> None:
    """Draw the largest of all inputs' Sobol indices, each given as its value, low and high.

    An input's look follows from its place among all of them, so it is the same in every chart.
    """
    largest = sorted(shares, key=lambda name: -np.nanmax(shares[name][0]))[:_MOST_SHARES]
    for k, (name, (value, low, high)) in enumerate(shares.items()):
        if name in largest:
            lap, place = divmod(k, len(_INPUT_COLOURS))
            colour, dashes = _INPUT_COLOURS[place], _DASHES[lap % len(_DASHES)]
            axes.plot(x, value, color=colour, linestyle=dashes, label=drawn(name, 14))
            axes.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)


def draw_levels(
    axes: Axes, levels: Sequence[float], label: str, *, horizontal: bool, style: str = ":"
) -> None:
    """Draw the levels near the data. A distant one would squeeze the data into a line."""
    low, high = axes.get_ylim() if horizontal else axes.get_xlim()
    rule = axes.axhline if horizontal else axes.axvline
    for k, level in enumerate(each for each in levels if 2 * low - high < each < 2 * high - low):
        rule(level, color=RED, linestyle=style, linewidth=1.4, label=None if k else label)


def legend_above(axes: Axes) -> None:
    """Put the legend above the axes, where it hides no data."""
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2 if len(axes.get_legend_handles_labels()[1]) == 4 else 3,
        frameon=False,
        fontsize=9,
        handlelength=1.3,
        handletextpad=0.5,
        columnspacing=1,
        borderaxespad=0.1,
    )
