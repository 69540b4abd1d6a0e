"""Panels for pictures of a mesh, in true proportions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import TriMesh
from matplotlib.tri import Triangulation

from heatrb.common.arrays import Floats
from heatrb.mesh.mesh import Mesh
from heatrb.report.solids import View
from heatrb.report.style import GREY


def panel_height(mesh: Mesh, width: float) -> float:
    """The height in inches of the drawing alone, in a panel of this width."""
    across, up = np.ptp(mesh.points, axis=0)[[0, -1]]
    return float(
        np.clip(up / across if across else 1, 0.14 if mesh.dimension == 2 else 0.6, 0.8)
    ) * (width - 0.7)


def flat_axes(axes: Axes, across: str = "x", up: str = "y") -> None:
    """Set up axes of equal scales for a plane picture."""
    axes.set(aspect="equal", xlabel=across, ylabel=up)
    axes.grid(visible=False)
    axes.locator_params(axis="x", nbins=5)
    axes.margins(0.01)
    axes.autoscale_view()


def solid_axes(axes: Axes, view: View) -> None:
    """Fit the view in, with a small tripod in place of axes."""
    low, high = view.corners.min(axis=(0, 1)), view.corners.max(axis=(0, 1))
    arm = 0.09 * (high - low).max()
    origin = low + arm * np.array([-0.9, 0.5])
    for name, step in zip("xyz", view.frame, strict=True):
        axes.plot(*np.column_stack([origin, origin + arm * step]), color=GREY, linewidth=0.8)
        x, y = origin + arm * step * (1 + 0.35 / np.linalg.norm(step))
        axes.text(x, y, name, color=GREY, fontsize=8, ha="center", va="center")
    axes.set(aspect="equal", xlim=(low[0] - 2.1 * arm, high[0] + 0.1 * arm))
    axes.set_ylim(low[1] - 0.4 * arm, max(high[1], origin[1] + arm) + 0.1 * arm)
    axes.set_axis_off()


def loose_triangles(corners: Floats) -> Triangulation:
    """Triangles that share no points."""
    x, y = corners.reshape(-1, 2).T
    return Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))


def shade_triangles(axes: Axes, corners: Floats, colours: Floats) -> None:
    """Draw triangles with a colour at each corner (Gouraud shading)."""
    shaded = TriMesh(loose_triangles(corners), facecolors=colours, rasterized=True)
    axes.add_collection(shaded, autolim=False)  # Matplotlib would take seconds to find the limits
    axes.update_datalim([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
