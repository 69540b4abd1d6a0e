"""Results as text: rounded to what their errors support, in terminals and notebooks."""

import html
import importlib
import math
from collections.abc import Iterable, Mapping
from typing import Any


def rounded(value: float, error: float) -> str:
    """Format `value`, rounded to the second significant digit of `error`."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.12g}" if error == 0 else f"{value:.3g}"
    last = math.floor(math.log10(error)) - 1
    first = math.floor(math.log10(max(abs(value), error)))
    last = max(last, first - 12)
    value = round(value, -last) + 0.0
    if -5 < first < 7:
        return f"{value:.{max(0, -last)}f}"
    return f"{value:.{first - last}e}" if value else "0"


def plus_minus(value: float, error: float) -> str:
    return f"{rounded(value, error)} ± {error:.2g}"


def share_in_words(share: float) -> str:
    """The most that an error takes of something, as the words before that thing's name."""
    if share < 0.01:
        return "under 1% of"
    return f"up to {share:.0%} of" if share < 2 else f"up to {share:.2g} times"


def text_table(columns: Mapping[str, Iterable[str]]) -> str:
    cells = [[name, *values] for name, values in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    rows = zip(*cells, strict=True)
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_table(columns: Mapping[str, Iterable[str]]) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in zip(*columns.values(), strict=True))
    return f"<table><thead>{row('th', columns)}</thead><tbody>{body}</tbody></table>"


def as_columns(rows: Iterable[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Transpose records with equal keys into one list for each key."""
    listed = list(rows)
    return {name: [row[name] for row in listed] for name in (listed[0] if listed else ())}


class Drawable:
    """Base of the results that have a figure."""

    def plot(self) -> Any:
        """Draw the result.

        Returns
        -------
        matplotlib.figure.Figure
            A figure that shows in a notebook, and that `savefig` writes to a file.
        """
        # Results know no figures, and Matplotlib is slow to load.
        return importlib.import_module("heatrb.report.plots").figure_of(self)


class Tabular:
    """Base of the results that print as a table, in a terminal or a notebook."""

    def shown(self) -> Mapping[str, list[str]]:
        """Return the table that printing shows, as columns of rounded text by their headings."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return text_table(self.shown())

    def _repr_html_(self) -> str:
        return html_table(self.shown())
