"""The look that all figures share. Nothing here touches pyplot or a display."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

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
