"""Pictures of values at a mesh's points. A solid shows its surface, and a section."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from heatrb.common.arrays import Floats
from heatrb.mesh.mesh import Mesh
from heatrb.report.canvas import (
    flat_axes,
    loose_triangles,
    panel_height,
    shade_triangles,
    solid_axes,
)
from heatrb.report.labels import Labels, drawn
from heatrb.report.solids import ABOVE, section, sheet_section, view_from
from heatrb.report.style import new_figure
from heatrb.statistics.maps import TemperatureMaps

_WIDTH = 4.8
_BANDS = 32
_MOST_COMPONENTS = 3


class Field(NamedTuple):
    """Values at a mesh's points, with the name and the colour map to draw them by."""

    name: str
    values: Floats
    colours: str = "RdYlBu_r"
    is_temperature: bool = True


def by_component(fields: Sequence[Field]) -> list[Field]:
    """The fields as scalar ones: a field with several components is split into its first few."""
    found = []
    for field in fields:
        if field.values.ndim == 1:
            found.append(field)
            continue
        for k, values in enumerate(field.values.T[:_MOST_COMPONENTS], 1):
            found.append(field._replace(name=f"{field.name}, u^{k}", values=values))
    return found


def map_fields(maps: TemperatureMaps) -> list[Field]:
    mean = Field(f"mean {maps.quantity}", maps.mean)
    return by_component([mean, Field("standard deviation", maps.std, "YlGnBu")])


def sobol_fields(maps: TemperatureMaps) -> list[Field]:
    """Maps of the total Sobol index, for the two inputs where it varies most over the mesh.

    The VTU file has those of all inputs.
    """
    ranked = sorted(maps.sobol.items(), key=lambda item: -np.ptp(item[1]))[:2]
    return by_component([Field(f"total index of {k}", v, "Purples", False) for k, v in ranked])


def draw_maps(maps: TemperatureMaps, units: Mapping[str, str] | None = None) -> Figure:
    """Draw the mean and the standard deviation of the temperature side by side.

    A 3D field is shown on the surface, and in a section through its peak.

    Parameters
    ----------
    maps : TemperatureMaps
        The result of `heatrb.temperature_maps`, which has an example.
    units : dict of str to str, optional
        The units of "temperature" and of the parameters, for the labels. `Case.units` fits here.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. No window opens; save it with its `savefig` method.
    """
    labels = Labels(units or {})
    return field_figure(maps.mesh, map_fields(maps), labels, labels.point(maps.parameters))


def field_figure(mesh: Mesh, fields: Sequence[Field], labels: Labels, title: str = "") -> Figure:
    """A figure with a column for each field."""
    if mesh.dimension == 1:
        return _line_figure(mesh, fields, labels, title)
    is_flat = not len(mesh.cells) and not np.ptp(mesh.points, axis=0).all()  # it has no section
    rows, unit = 1 if is_flat else mesh.dimension - 1, labels.units.get("temperature", "")
    height = rows * (panel_height(mesh, _WIDTH) + 0.45) + 0.75 + (0.3 if title else 0)
    figure, axes = new_figure(rows, len(fields), (_WIDTH * len(fields), height))
    for k, field in enumerate(fields):
        column, scale = axes[k :: len(fields)], _colour_scale(field)
        if mesh.dimension == 2:
            x, y = mesh.points.T
            if len(mesh.cells):
                _contours(column[0], Triangulation(x, y, mesh.cells), field.values, scale)
            _lines(
                column[0], mesh.points[mesh.sheets], field.values[mesh.sheets].mean(axis=1), scale
            )
            flat_axes(column[0])
        else:
            _surface(column[0], mesh, field.values, scale)
            for below in column[1:]:
                _section(below, mesh, field.values, scale)
        label = Labels({field.name: unit if field.is_temperature else ""}).axis(field.name)
        bar = figure.colorbar(scale, ax=column, location="bottom", label=label, aspect=30, pad=0.03)
        bar.locator = MaxNLocator(5)
        bar.ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 5))
    if title:
        figure.suptitle(drawn(title, 50 * len(fields)), fontsize=11)
    return figure


def _line_figure(mesh: Mesh, fields: Sequence[Field], labels: Labels, title: str) -> Figure:
    figure, axes = new_figure(1, len(fields), (_WIDTH * len(fields), 3.2))
    order, unit = np.argsort(mesh.points[:, 0]), labels.units.get("temperature", "")
    for panel, field in zip(axes, fields, strict=True):
        panel.plot(mesh.points[order, 0], field.values[order])
        label = Labels({field.name: unit if field.is_temperature else ""}).axis(field.name)
        panel.set(xlabel="x", ylabel=label)
    if title:
        figure.suptitle(drawn(title, 50 * len(fields)), fontsize=11)
    return figure


def _colour_scale(field: Field) -> ScalarMappable:
    low, high = float(field.values.min()), float(field.values.max())
    if high - low <= 1e-10 * abs(high):  # round-off is no pattern
        low, high = low - 0.01 * (abs(low) or 1), high + 0.011 * (abs(high) or 1)
    return ScalarMappable(Normalize(low, high), field.colours)


def _contours(axes: Axes, triangles: Triangulation, values: Floats, scale: ScalarMappable) -> None:
    levels = np.linspace(*scale.get_clim(), _BANDS + 1)
    axes.tricontourf(triangles, values, levels, cmap=scale.cmap, norm=scale.norm, extend="both")


def _lines(axes: Axes, ends: Floats, values: Floats, scale: ScalarMappable) -> None:
    """Draw shells as they look edge-on."""
    if len(ends):
        lines = LineCollection(list(ends), colors=scale.to_rgba(values), linewidths=3)
        axes.add_collection(lines).set(capstyle="round", clip_on=False)


def _surface(axes: Axes, mesh: Mesh, values: Floats, scale: ScalarMappable) -> None:
    view = view_from(mesh, ABOVE)
    colours = scale.to_rgba(values[view.faces].ravel())
    colours[:, :3] *= np.repeat(view.light, 3)[:, None]
    shade_triangles(axes, view.corners, colours)
    solid_axes(axes, view)


def _section(axes: Axes, mesh: Mesh, values: Floats, scale: ScalarMappable) -> None:
    peaks = (each[values[each].mean(axis=1).argmax()] for each in mesh.elements)
    y = float(mesh.points[max(peaks, key=lambda peak: values[peak].mean()), 1].mean())
    corners, cut = section(mesh, values, y)
    if len(corners):
        _contours(axes, loose_triangles(corners), cut.ravel(), scale)
    _lines(axes, *sheet_section(mesh, values, y), scale)
    flat_axes(axes, "x", "z")
    axes.set_title(f"section through the peak, at y = {y:.3g}", fontsize=10)
