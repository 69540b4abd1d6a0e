"""Pictures of a mesh with its regions and boundaries."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from heatrb.common.arrays import Floats, Ints
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.simplices import occurrences
from heatrb.mesh.soundness.flaws import Flaw
from heatrb.report.canvas import flat_axes, panel_height, shade_triangles, solid_axes
from heatrb.report.labels import drawn
from heatrb.report.solids import ABOVE, BELOW, View, view_from
from heatrb.report.style import BLUE, COLOURS, GREY, ORANGE, PURPLE, RED, new_figure

_WIDTH = 4.8
PALETTE = np.vstack([to_rgba_array(COLOURS), colormaps["tab20b"](np.arange(0, 20, 2))])
_FLAW_COLOURS = to_rgba_array([RED, PURPLE, ORANGE, BLUE])
_FLAWS = {
    "unmerged": "not merged",
    "unmatched": "not joined",
    "hanging": "hanging nodes",
    "overlap": "overlap",
}
_UNGROUPED = (0.88, 0.88, 0.88, 1.0)
_MOST_NUMBERED = 200
_MOST_EDGES = 30_000  # cells or faces whose edges can still be told apart


def groups_figure(
    mesh: Mesh, kinds: Sequence[str] = ("regions", "boundaries"), flaws: Sequence[Flaw] = ()
) -> Figure:
    """A figure with a column for each kind of group, and one for flaws.

    A solid is seen from two opposite sides.
    """
    groups = [getattr(mesh, kind) for kind in kinds]
    if flaws:
        kinds, groups = [*kinds, "flaws"], [*groups, {_FLAWS[f.kind]: f.facets for f in flaws}]
    rows, listed = mesh.dimension - 1, min(max(map(len, groups)), len(PALETTE) + 1)
    legend_rows = -(-listed // 3)
    height = rows * panel_height(mesh, _WIDTH) + 1.0 + 0.22 * legend_rows
    figure, axes = new_figure(rows, len(kinds), (_WIDTH * len(kinds), height))
    views = [view_from(mesh, side) for side in (ABOVE, BELOW) if mesh.dimension == 3]
    for k, (kind, named) in enumerate(zip(kinds, groups, strict=True)):
        column = axes[k :: len(kinds)]
        if kind == "flaws":
            seen = _draw_flaws(column, mesh, views, flaws)
        elif views:
            seen = _draw_solid(column, mesh, views, kind)
        else:
            seen = _draw_flat(column[0], mesh, kind)
        column[0].set_title(kind if named else f"no named {kind}", fontsize=11)
        palette = _FLAW_COLOURS if kind == "flaws" else PALETTE
        draw_legend(figure, list(named), palette, seen, (k + 0.5) / len(kinds))
    # The legends belong to the figure, so the layout leaves no room for them by itself.
    below = (0.1 + 0.22 * legend_rows) / height
    figure.set_layout_engine("constrained", rect=(0, below, 1, 1 - below))
    return figure


def shapes_figure(shapes: Mapping[str, tuple[Mesh, Mesh]]) -> Figure:
    """A figure of the mesh at each parameter's low and high end, a row for each, to one scale."""
    meshes = [mesh for pair in shapes.values() for mesh in pair]
    height = max(panel_height(mesh, _WIDTH) for mesh in meshes) + 0.7
    figure, panels = new_figure(len(shapes), 2, (2 * _WIDTH, len(shapes) * height))
    titles = (f"{drawn(name, 24)} at its {end} end" for name in shapes for end in ("low", "high"))
    for axes, mesh, title in zip(panels, meshes, titles, strict=True):
        if mesh.dimension == 2:
            _draw_flat(axes, mesh, "regions")
        else:
            _draw_view(axes, mesh, view_from(mesh, ABOVE), "regions")
        axes.set_title(title, fontsize=11)
    x, y = np.array([(axes.get_xlim(), axes.get_ylim()) for axes in panels]).swapaxes(0, 1)
    for axes in panels:
        axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    return figure


def _largest_first(groups: Mapping[str, Ints]) -> list[tuple[int, Ints]]:
    """The numbered groups by falling size, so that one drawn within another stays visible."""
    return sorted(enumerate(groups.values()), key=lambda item: -len(item[1]))


def _owners(count: int, groups: Mapping[str, Ints], members: Callable[[Ints], Ints]) -> Ints:
    """The group that each of `count` things is drawn in, or -1."""
    owners = np.full(count, -1)
    for number, group in _largest_first(groups):
        owners[members(group)] = number
    return owners


def _colours(owners: Ints) -> Floats:
    return np.where(owners[:, None] < 0, _UNGROUPED, PALETTE[owners % len(PALETTE)])


def draw_tiles(axes: Axes, corners: Floats, colours: Floats) -> None:
    """Draw triangles in flat colours, with their edges unless there are too many."""
    if len(corners) > _MOST_EDGES:
        shade_triangles(axes, corners, colours.repeat(3, axis=0))
        return
    edges = colours * (0.72, 0.72, 0.72, 1)
    tiles = PolyCollection(list(corners), fc=colours, ec=edges, linewidths=0.25, rasterized=True)
    axes.add_collection(tiles)


def _draw_flat(axes: Axes, mesh: Mesh, kind: str) -> set[int]:
    """Draw the regions or boundaries of a 2D mesh, and return the visible groups' numbers."""
    owners = _owners(len(mesh.cells), mesh.regions if kind == "regions" else {}, np.asarray)
    draw_tiles(axes, mesh.points[mesh.cells], _colours(owners))
    axes.add_collection(LineCollection(list(mesh.points[mesh.sheets]), colors=GREY, linewidths=1.5))
    flat_axes(axes)
    if kind == "regions":
        return set(np.unique(owners).tolist())
    for number, facets in _largest_first(mesh.boundaries):
        colour = PALETTE[[number % len(PALETTE)]]
        lines = LineCollection(list(mesh.points[facets]), colors=colour, linewidths=2.2)
        axes.add_collection(lines).set_clip_on(False)
    return set(range(len(mesh.boundaries)))


def _draw_solid(column: Sequence[Axes], mesh: Mesh, views: Sequence[View], kind: str) -> set[int]:
    """Draw the regions or boundaries of a 3D mesh, and return the visible groups' numbers."""
    seen: set[int] = set()
    for axes, view, side in zip(column, views, ("above", "below"), strict=True):
        owners = _draw_view(axes, mesh, view, kind)
        axes.text(0, 0.9, f"from\n{side}", va="top", color=GREY, transform=axes.transAxes)
        seen.update(np.unique(owners).tolist())
    return seen


def _draw_view(axes: Axes, mesh: Mesh, view: View, kind: str) -> Ints:
    owners = _face_owners(mesh, view, kind)
    colours = _colours(owners)
    colours[:, :3] *= view.light[:, None]
    draw_tiles(axes, view.corners, colours)
    solid_axes(axes, view)
    if kind == "boundaries" and all(map(str.isdigit, mesh.boundaries)):
        _number_faces(axes, list(mesh.boundaries), view, owners)
    return owners


def _number_faces(axes: Axes, names: Sequence[str], view: View, owners: Ints) -> None:
    """Write each boundary's number on the middlemost of its triangles that nothing hides."""
    centres, sides = view.corners.mean(axis=1), np.roll(view.corners, 1, axis=1) - view.corners
    for number in np.unique(owners[owners >= 0])[:_MOST_NUMBERED].tolist():
        own = np.flatnonzero(owners == number)
        own = own[np.argsort(np.linalg.norm(centres[own] - centres[own].mean(axis=0), axis=1))]
        for k in own[:: 1 + len(own) // 24].tolist():
            apart, edges = centres[k] - view.corners[k + 1 :], sides[k + 1 :]  # the nearer ones
            turns = edges[..., 0] * apart[..., 1] - edges[..., 1] * apart[..., 0]
            if not ((turns > 0).all(axis=1) | (turns < 0).all(axis=1)).any():
                box = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.85}
                x, y = centres[k]
                axes.text(x, y, names[number], ha="center", va="center", fontsize=9, bbox=box)
                break


def _draw_flaws(
    column: Sequence[Axes], mesh: Mesh, views: Sequence[View], flaws: Sequence[Flaw]
) -> set[int]:
    """Draw the flaws, each with a ring at its place, over a pale body, as most lie inside."""
    projections = [view.frame for view in views] or [np.eye(2)]
    bodies = [view.corners for view in views] or [mesh.points[mesh.cells]]
    for axes, frame, body in zip(column, projections, bodies, strict=True):
        draw_tiles(axes, body, np.tile((0.96, 0.96, 0.96, 1), (len(body), 1)))
        for flaw, colour in zip(flaws, _FLAW_COLOURS, strict=False):
            marked = list(mesh.points[flaw.facets] @ frame)
            style: dict[str, Any] = (
                {"alpha": 0.5, "linewidths": 0.4} if views else {"linewidths": 2.5}
            )
            axes.add_collection(PolyCollection(marked, color=colour, rasterized=True, **style))
            axes.plot(*(flaw.at @ frame), "o", ms=14, mfc="none", mec="black", clip_on=False)
    for axes, view in zip(column, views, strict=False):
        solid_axes(axes, view)
    if not views:
        flat_axes(column[0])
    return set(range(len(flaws)))


def _face_owners(mesh: Mesh, view: View, kind: str) -> Ints:
    if kind == "regions":
        return _owners(len(mesh.cells) + 1, mesh.regions, np.asarray)[view.cells]

    def among(facets: Ints) -> Ints:
        return np.flatnonzero(occurrences(view.faces, facets))

    return _owners(len(view.faces), mesh.boundaries, among)


def draw_legend(
    figure: Figure, names: Sequence[str], palette: Floats, seen: set[int], centre: float
) -> None:
    shown = names[: len(palette)]
    handles = [Patch(color=tuple(colour)) for colour in palette[: len(shown)]]
    texts = [drawn(name, 16) + ("" if k in seen else " (hidden)") for k, name in enumerate(shown)]
    if len(names) > len(shown):
        handles.append(Patch(color="none"))
        texts.append(f"and {len(names) - len(shown)} more")
    if handles:
        style = {"ncols": 3, "frameon": False, "fontsize": 9, "handlelength": 1}
        figure.legend(handles, texts, loc="lower center", bbox_to_anchor=(centre, 0), **style)
