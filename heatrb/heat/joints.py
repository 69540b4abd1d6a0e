"""The geometry of contacts: the joints at which their two sides meet on a mesh."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.errors import InputError, located
from heatrb.expressions.tree import ZERO
from heatrb.heat.places import cells_of, facets_of, is_boundary
from heatrb.heat.problem import Place
from heatrb.mesh.geometry import locate_anywhere
from heatrb.mesh.joints import Joint, find_joint, split_shared_nodes
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.simplices import occurrences
from heatrb.mesh.surface import Surface

if TYPE_CHECKING:
    from heatrb.heat.terms.contact import Contact

_HIDDEN = 0.97  # two meshes of a curved joint cover a little less than all of each other


def parted(mesh: Mesh, contacts: Sequence["Contact"]) -> tuple[Mesh, dict["Contact", Joint]]:
    """The mesh, parted along the contacts with the covered facets hidden, and the joints."""
    resisting = [_cells(mesh, each) for each in contacts if each.resistance != ZERO]
    mesh = split_shared_nodes(replace(mesh, hidden=None), resisting)
    joints, covered = _find_joints(mesh, contacts), np.zeros(len(mesh.facets))
    for contact, joint in joints.items():
        covered[mesh.facets.numbers(joint.facets)] += joint.shares
        if covered.max() > 1.5:
            raise InputError(
                f"{contact.origin.entry}: an earlier contact covers the same joint. Keep one."
            )
    return replace(mesh, hidden=np.flatnonzero(covered > _HIDDEN)), joints


def lies_on(mesh: Mesh, joint: Joint, point: Floats) -> bool:
    """Test whether a point lies on a facet that the joint mostly covers."""
    corners, shares = locate_anywhere(mesh, point)
    corners = corners[shares > 1e-6]
    shared = np.isin(joint.facets[joint.shares > 0.5], corners).sum(axis=1)
    return bool((shared == len(corners)).any())


def facets_in_contact(mesh: Mesh, contacts: Sequence["Contact"]) -> Ints:
    """The facets that contacts cover on a mesh that is not parted, by their point numbers."""
    none = np.zeros((0, mesh.dimension), dtype=np.int64)
    return np.vstack([none, *(joint.facets for joint in _find_joints(mesh, contacts).values())])


def _find_joints(mesh: Mesh, contacts: Sequence["Contact"]) -> dict["Contact", Joint]:
    """The joint of each contact. One whose sides share all their nodes has none."""
    surface, joints = Surface.of(mesh) if contacts else None, {}
    for contact in contacts:
        assert surface is not None
        first, second = _cells(mesh, contact)
        sides = (_facets(mesh, surface, place) for place in contact.between)
        if joint := find_joint(mesh, surface, *sides):
            joints[contact] = joint
        elif not len(shared_facets(mesh, first, second)):
            raise InputError(
                f"{contact.origin.entry}.between: the two places do not touch. Their facets must "
                "lie against each other, with no gap. Check the names with "
                "heatrb mesh FILE --plot FILE.png."
            )
    return joints


def shared_facets(mesh: Mesh, first: Bools, second: Bools) -> Ints:
    """The numbers of the inner facets between two sets of cells."""
    near, far = mesh.facets.cells(np.arange(len(mesh.facets)))
    return np.flatnonzero((far >= 0) & ((first[near] & second[far]) | (second[near] & first[far])))


def cell_mask(mesh: Mesh, place: Place) -> Bools:
    mask = np.zeros(len(mesh.cells), dtype=bool)
    mask[cells_of(mesh, place)] = True
    return mask


def _cells(mesh: Mesh, contact: "Contact") -> tuple[Bools, Bools]:
    """The cells of a contact's two sides. One given by its facets has none, so parts nothing."""
    with located(f"{contact.origin.entry}.between"):
        first, second = (
            np.zeros(len(mesh.cells), dtype=bool)
            if is_boundary(mesh, place)
            else cell_mask(mesh, place)
            for place in contact.between
        )
        if (first & second).any():
            raise InputError("the two places have cells in common. Give two that only touch.")
        for place in contact.between:
            if (
                is_boundary(mesh, place)
                and (mesh.facets.cells(facets_of(mesh, place))[1] >= 0).any()
            ):
                raise InputError(
                    "this boundary lies inside the mesh. Name the regions on its two sides instead."
                )
    return first, second


def _facets(mesh: Mesh, surface: Surface, place: Place) -> Bools:
    if is_boundary(mesh, place):
        return occurrences(surface.facets, mesh.facets.points(facets_of(mesh, place))) > 0
    return cell_mask(mesh, place)[surface.cells]
