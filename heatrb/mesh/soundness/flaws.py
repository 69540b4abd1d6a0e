"""The flaws of a mesh, each with its place, its size and its remedy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from heatrb.common.arrays import Bools, Ints
from heatrb.mesh.facets import pair_facets
from heatrb.mesh.geometry import format_point
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.soundness.contacts import Contacts, find_contacts
from heatrb.mesh.soundness.overlaps import buried_facets, folded_facets
from heatrb.mesh.surface import Surface

Kind: TypeAlias = Literal["unmerged", "unmatched", "hanging", "overlap"]

_REMESH = (
    "Mesh the parts as one body: BooleanFragments or Coherence in Gmsh, Partition in Salome, "
    "shared topology elsewhere."
)
_CONTACT = " Or name the two sides in a [[contact]], whose resistance may be 0."
_MEANT = " If the gap is meant, set gaps = true under [mesh]."
_MESSAGES: dict[Kind, str] = {
    "unmerged": "Pieces of the mesh touch but are not joined, so no heat crosses {}. Their nodes "
    "coincide: set merge = true under [mesh], or pass --merge to heatrb mesh." + _CONTACT + _MEANT,
    "unmatched": "Pieces of the mesh touch but are not joined, so no heat crosses {}. Their nodes "
    "do not all match, so merge cannot close the joint. " + _REMESH + _CONTACT + _MEANT,
    "hanging": "A joint in the mesh is partly open: its two sides share only some of their nodes, "
    "and the others are hanging nodes. Too little heat crosses {}. " + _REMESH + _CONTACT + _MEANT,
    "overlap": "Cells of the mesh overlap, so some material counts twice: other cells cover facets "
    "with {}. Remove parts that are there twice, or cells that are turned over. " + _REMESH,
}


@dataclass(frozen=True, eq=False)
class Flaw:
    """A kind of flaw in a mesh, with all its facets and a message for the user."""

    kind: Kind
    facets: Ints  # rows of point numbers
    measure: float
    at: list[float]  # one place where it is
    message: str


def find_flaws(mesh: Mesh, is_meant: Callable[[Ints], Bools] | None = None) -> list[Flaw]:
    """The flaws of a mesh, at most one of each kind. `is_meant` picks the facets to exempt."""
    if not len(mesh.cells):
        return []
    pairing = pair_facets(mesh.cells)
    surface = Surface.of(mesh, pairing)
    found: dict[Kind, tuple[Ints, float]] = {}
    overlapping = folded_facets(mesh, pairing)
    if len(surface.facets):
        contacts = find_contacts(surface, float(np.ptp(mesh.points, axis=0).max()))
        kinds = _kinds(surface, contacts, len(mesh.points))
        is_reported = np.ones(len(kinds), dtype=bool)
        if is_meant:
            is_reported &= ~is_meant(surface.facets)[contacts.pairs].any(axis=1)
        for kind in ("unmerged", "unmatched", "hanging"):
            if (own := is_reported & (kinds == kind)).any():
                facets = surface.facets[np.unique(contacts.pairs[own])]
                found[kind] = facets, float(contacts.measures[own].sum())
        # Two meshes of a curved joint always overlap a little. That joint is reported already.
        buried = surface.facets[buried_facets(mesh, surface)]
        joints = surface.facets[contacts.pairs[kinds != "overlap"]]
        overlapping = np.vstack([overlapping, buried[~np.isin(buried, joints).any(axis=1)]])
    if is_meant:
        overlapping = overlapping[~is_meant(overlapping)]
    if len(overlapping):
        found["overlap"] = overlapping, float(mesh.measures(overlapping).sum())
    return [_described(mesh, kind, *each) for kind, each in found.items()]


def _kinds(surface: Surface, contacts: Contacts, points: int) -> np.ndarray:
    """The kind of each contact. Connected contacts form a joint, and are of one kind."""
    one, other = surface.facets[contacts.pairs.T]
    ends = np.hstack([one, other])
    starts = np.repeat(ends[:, 0], ends.shape[1])
    links = coo_array((np.ones(ends.size), (starts, ends.ravel())), shape=(points, points))
    joint = connected_components(links, directed=False)[1][ends[:, 0]]

    def anywhere(holds: Bools) -> Bools:
        return np.isin(joint, joint[holds])

    shares_a_node = (one[:, :, None] == other[:, None]).any(axis=(1, 2))
    tests = [~anywhere(~contacts.is_sunk), ~anywhere(~contacts.is_matched), anywhere(shares_a_node)]
    return np.select(tests, ["overlap", "unmerged", "hanging"], "unmatched")


def _described(mesh: Mesh, kind: Kind, facets: Ints, measure: float) -> Flaw:
    """The flaw on these facets, with its place and its regions put into the message."""
    centres = mesh.centres(facets)
    at = centres[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()]
    corners = mesh.points[facets].reshape(-1, mesh.dimension)
    regions = [
        f"'{name}'"
        for name, cells in list(mesh.regions.items())[:100]
        if (np.isin(mesh.cells[cells], facets).sum(axis=1) >= mesh.dimension).any()
    ]
    where = (
        f"{'a length' if mesh.dimension == 2 else 'an area'} of {measure:.3g}, at "
        f"{format_point(at)} and elsewhere from {format_point(corners.min(axis=0))} to "
        f"{format_point(corners.max(axis=0))}"
    )
    if 0 < len(regions) <= 4:
        where += f", in {' and '.join(regions)}"
    return Flaw(kind, facets, measure, at.tolist(), _MESSAGES[kind].format(where))
