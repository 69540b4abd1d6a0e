"""Pictures of the surfaces of enclosures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from heatrb.mesh.mesh import Mesh
from heatrb.mesh.sheets import normals
from heatrb.model.abilities import Views
from heatrb.report.canvas import flat_axes, panel_height, solid_axes
from heatrb.report.groups import PALETTE, draw_legend, draw_tiles
from heatrb.report.solids import ABOVE, BELOW, view_from
from heatrb.report.style import GREY, new_figure

_WIDTH = 4.8
_ARROWS = 12  # on each surface of a 2D mesh


def enclosures_figure(mesh: Mesh, enclosures: Sequence[Views]) -> Figure:
    """A column for each enclosure. In 3D it shows just the faces that radiate towards the eye."""
    rows, count = mesh.dimension - 1, len(enclosures)
    legend = 0.1 + 0.22 * -(
        -min(max(len(each.names) for each in enclosures), len(PALETTE) + 1) // 3
    )
    height = rows * panel_height(mesh, _WIDTH) + 0.9 + legend
    figure, panels = new_figure(rows, count, (_WIDTH * count + 1, height))
    for k, views in enumerate(enclosures):
        if mesh.dimension == 2:
            _draw_lines(panels[k], mesh, views)
        else:
            for axes, eye in zip(panels[k::count], (ABOVE, BELOW), strict=True):
                _draw_faces(axes, mesh, views, eye)
        panels[k].set_title(views.key, fontsize=11)
        draw_legend(figure, views.names, PALETTE, set(range(len(views.names))), (k + 0.5) / count)
    figure.set_layout_engine("constrained", rect=(0, legend / height, 1, 1 - legend / height))
    return figure


def _draw_lines(axes: Axes, mesh: Mesh, views: Views) -> None:
    axes.add_collection(PolyCollection(list(mesh.points[mesh.cells]), color="0.9", rasterized=True))
    axes.add_collection(LineCollection(list(mesh.points[mesh.sheets]), colors=GREY))
    length = 0.04 * np.ptp(mesh.points, axis=0).max()
    for number, faces in enumerate(views.faces):
        colour, some = PALETTE[[number % len(PALETTE)]], faces[:: 1 + len(faces) // _ARROWS]
        lines = LineCollection(list(mesh.points[faces]), colors=colour, linewidths=2.2)
        axes.add_collection(lines).set_clip_on(False)
        style = {"angles": "xy", "scale_units": "xy", "scale": 1 / length, "width": 0.004}
        axes.quiver(*mesh.centres(some).T, *normals(mesh, some).T, color=colour, **style)
    flat_axes(axes)


def _draw_faces(axes: Axes, mesh: Mesh, views: Views, eye: tuple[float, float, float]) -> None:
    faces = np.vstack(views.faces)
    owners = np.repeat(np.arange(len(views.faces)), list(map(len, views.faces)))
    whole = view_from(mesh, eye)
    facing = normals(mesh, faces) @ eye / np.linalg.norm(eye)
    seen = np.flatnonzero(facing > 0)
    seen = seen[np.argsort(mesh.centres(faces[seen]) @ eye)]
    colours = PALETTE[owners[seen] % len(PALETTE)]
    colours[:, :3] *= 0.6 + 0.5 * facing[seen, None].clip(max=0.8)
    draw_tiles(axes, mesh.points[faces[seen]] @ whole.frame, colours)
    solid_axes(axes, whole)
    side = "above" if eye == ABOVE else "below"
    axes.text(0, 0.9, f"from\n{side}", va="top", color=GREY, transform=axes.transAxes)
