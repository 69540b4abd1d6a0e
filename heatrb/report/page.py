"""The common parts of the HTML pages. Each page is one file, with its pictures inside."""

import base64
import datetime
import os
import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any, NamedTuple

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heatrb._version import __version__
from heatrb.common.display import plus_minus, rounded
from heatrb.common.interval import Interval
from heatrb.control_variates.settings import Settings
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import ParameterSpace
from heatrb.report.assumptions import dependence, input_table, parameter_table
from heatrb.report.curves import PANEL
from heatrb.report.labels import Labels
from heatrb.report.navigation import PAGES
from heatrb.report.style import new_figure, png

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-fem", "matplotlib")


@dataclass(frozen=True)
class Origin:
    """The provenance of results: enough to name them, and to repeat them."""

    title: str
    units: Mapping[str, str]
    case_text: str
    command: str
    settings: Settings
    parameters: ParameterSpace
    random: RandomInputs
    laws: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # as the case states them
    cautions: Sequence[str] = ()  # why the results may be wrong

    @property
    def labels(self) -> Labels:
        return Labels(self.units)

    def assumptions(self) -> dict[str, Any]:
        return {
            "parameters": parameter_table(self.parameters, self.labels),
            "inputs": input_table(self.random, self.laws, self.labels),
            "dependence": dependence(self.random),
        }


class Picture(NamedTuple):
    """An image for a page, as a data URL with its alternative text."""

    source: str
    description: str


def picture(figure: Figure, description: str) -> Picture:
    return Picture("data:image/png;base64," + base64.b64encode(png(figure)).decode(), description)


def panel(draw: Callable[[Axes], None], description: str) -> Picture:
    """A picture of one panel. A page sets these side by side, or on a phone in a column."""
    figure, (axes,) = new_figure(size=PANEL)
    draw(axes)
    return picture(figure, description)


def render(template: str, origin: Origin, **content: Any) -> bytes:
    """Fill a Jinja template with the content, the origin and the libraries' versions."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("heatrb.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        digits=lambda value, count=2: f"{value:.{count}g}",
        grouped=lambda count: f"{count:,}",
        percent=lambda share: f"{100 * share:.4g}%",
        plus_minus=plus_minus,
        roughly=roughly,
        share=_share,
        rows=lambda columns: zip(*columns.values(), strict=True),
        interval=_interval_cells,
    )
    versions = {"heatrb": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    about = {"file": template, "kind": PAGES[template], "date": _today()}
    page = environment.get_template(template).render(
        origin=origin, labels=origin.labels, versions=versions, page=about, **content
    )
    return page.encode(errors="replace")


def _today() -> datetime.date:
    """The date, or that of SOURCE_DATE_EPOCH for pages that must be the same each time."""
    if (epoch := os.environ.get("SOURCE_DATE_EPOCH", "")).isdecimal() and len(epoch) < 12:
        return datetime.datetime.fromtimestamp(int(epoch), datetime.UTC).date()
    return datetime.date.today()


def roughly(number: float) -> str:
    """A number to two digits, written out while that stays short."""
    short = f"{number:.2g}"
    return f"{float(short):,.0f}" if 10 <= number < 1e10 else short


def _share(index: Interval) -> str:
    """A Sobol index with its error, to at most four places: smaller shares decide nothing."""
    error = max(index.high - index.value, index.value - index.low)
    places = 3 if error >= 0.002 else 4
    return (
        f"{index.value:.{places}f} ± {max(error, 1e-4):.{places}f}" if error else f"{index.value:g}"
    )


def _interval_cells(statistic: Interval) -> list[str]:
    error = (statistic.high - statistic.low) / 2
    value, low, high = (rounded(x, error) for x in (statistic.value, statistic.low, statistic.high))
    return [value, f"{low} to {high}".replace("inf", "∞")]
