"""Sheets: the facets that belong to no cell, of which free shells are made.

They are triangles in 3D and lines in 2D. Their own facets, lines or points, are *rims*.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.mesh.simplices import distinct, facets_of

if TYPE_CHECKING:
    from heatrb.mesh.mesh import Mesh

_NEIGHBOURS = 8  # facets with the nearest centres, among which a rim may lie on one
_TOUCHING = 1e-4  # of a facet's size
# Angles between neighbours that suggest a curve: more than rounding, and less than a fold.
_FLAT, _FOLDED = 0.01, np.radians(33)


class Rims(NamedTuple):
    """Every rim of the sheets once."""

    points: Ints  # (rims, dimension - 1)
    sheets: Ints  # (2, rims): the first and the last sheet that has it
    is_free: Bools  # only one sheet has it

    @staticmethod
    def of(sheets: Ints) -> "Rims":
        if not len(sheets):
            return Rims(sheets[:, 1:], np.zeros((2, 0), np.int64), np.zeros(0, dtype=bool))
        firsts, which = distinct(sides := facets_of(sheets))
        lasts = firsts.copy()
        np.maximum.at(lasts, which, np.arange(len(sides)))
        return Rims(sides[firsts], np.array([firsts, lasts]) % len(sheets), firsts == lasts)


def as_sheets(mesh: "Mesh") -> "Mesh":
    """A plane mesh as sheets in the plane z = 0, with its regions as their groups."""
    return replace(
        mesh,
        points=np.pad(mesh.points, ((0, 0), (0, 1))),
        cells=np.zeros((0, 4), np.int64),
        sheets=mesh.cells,
        regions={},
        boundaries={},
        lines=mesh.boundaries,
    )


def normals(mesh: "Mesh", facets: Ints) -> Floats:
    """Unit normals on the front: by the right-hand rule in 3D, and to the right of a line in 2D."""
    edges = mesh.points[facets[:, 1:]] - mesh.points[facets[:, :1]]
    found = edges[:, 0, ::-1] * [1, -1] if mesh.dimension == 2 else np.cross(*edges.swapaxes(0, 1))
    return np.asarray(found / np.linalg.norm(found, axis=1, keepdims=True))


def facing_out(mesh: "Mesh", facets: Ints) -> Ints:
    """The corners of outer facets, in the order that makes their front look away from any cell."""
    corners, is_sheet = mesh.facets.points(facets), mesh.facets.is_sheet(facets)
    corners[is_sheet] = mesh.sheets[facets[is_sheet] - mesh.facets.first_sheet]
    own = np.flatnonzero(~is_sheet)
    inward = mesh.centres(mesh.cells[mesh.facets.cells(facets[own])[0]]) - mesh.centres(
        corners[own]
    )
    turned = own[(normals(mesh, corners[own]) * inward).sum(axis=1) > 0]
    corners[turned] = corners[turned, ::-1]
    return corners


def open_sides(mesh: "Mesh", facets: Ints) -> Ints:
    """For a wall of sheets and of facets on solids, the side on which each of the latter is open.

    That is 1 if only the sheets' fronts lead to it, -1 if only their backs do, and otherwise 0.
    """
    corners, is_sheet = facing_out(mesh, facets), mesh.facets.is_sheet(facets)
    firsts, rims = distinct(sides := facets_of(corners))
    owners = np.arange(len(sides)) % len(facets)
    # Neighbours whose fronts are on one side pass their rim in opposite directions.
    directions = (-1) ** (np.arange(len(sides)) // len(facets))
    directions *= np.sign(sides[:, 1] - sides[:, 0]) if mesh.dimension == 3 else 1
    own = is_sheet[owners]
    of_sheets = np.bincount(rims[own], directions[own], len(firsts))[rims]
    is_link = ~own & (of_sheets == 0)
    size = len(facets) + len(firsts)
    links = np.ones(is_link.sum()), (owners[is_link], len(facets) + rims[is_link])
    pieces = connected_components(sp.coo_array(links, (size, size)), directed=False)[1]
    front, back = (
        np.isin(pieces[: len(facets)], pieces[owners[~own & (sign * directions * of_sheets < 0)]])
        for sign in (1, -1)
    )
    return np.asarray(1 * front - back)


def nearest_places(corners: Floats, points: Floats) -> Floats:
    """The barycentric coordinates of each point's foot on its own simplex, or nearly so outside."""
    edges = corners[:, 1:] - corners[:, :1]
    later = ((points - corners[:, 0])[:, None] @ np.linalg.pinv(edges))[:, 0]
    weights = np.column_stack([1 - later.sum(axis=1), later]).clip(0)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def shallow_kink(mesh: "Mesh") -> Floats | None:
    """A place where two sheets meet at so small an angle that they may stand for a curve."""
    one, other = normals(mesh, mesh.sheets)[mesh.rims.sheets]
    ends = mesh.centres(mesh.sheets)[mesh.rims.sheets] - mesh.centres(mesh.rims.points)
    # Sheets may face either way, so only their centres tell a shallow kink from a sharp fold.
    angles = np.arccos(np.abs((one * other).sum(axis=1)).clip(0, 1))
    is_shallow = (angles > _FLAT) & (angles < _FOLDED) & ((ends[0] * ends[1]).sum(axis=1) < 0)
    return mesh.centres(mesh.rims.points[is_shallow])[0] if is_shallow.any() else None


def open_seam(mesh: "Mesh") -> Floats | None:
    """A place where a free rim lies on another facet, but does not share its nodes."""
    rims, facets = mesh.rims.points[mesh.rims.is_free], mesh.facets.points(mesh.facets.outer)
    if not len(rims):
        return None
    middles, count = mesh.centres(rims), min(_NEIGHBOURS, len(facets))
    near = facets[KDTree(mesh.centres(facets)).query(middles, range(1, count + 1))[1].ravel()]
    own, points, corners = (
        rims.repeat(count, axis=0),
        middles.repeat(count, axis=0),
        mesh.points[near],
    )
    feet = np.einsum("fc,fcd->fd", nearest_places(corners, points), corners)
    sizes = np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
    is_open = np.linalg.norm(feet - points, axis=1) < _TOUCHING * sizes
    is_open &= ~(own[:, :, None] == near[:, None]).any(axis=2).all(axis=1)
    return points[is_open.argmax()] if is_open.any() else None
