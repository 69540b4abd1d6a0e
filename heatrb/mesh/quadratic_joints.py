"""Mortar coupling for P2 elements: the jump across a joint, in the manner of `joints.py`.

On each facet of the finer side, the other side's values are projected on the quadratic functions.
A node takes the mean of its facets' projections, so the jump is a P2 function of the finer side.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Bools, Floats, Ints, Sparse, blocks
from heatrb.mesh import geometry
from heatrb.mesh.joints import Joint, overlaps
from heatrb.mesh.simplices import distinct
from heatrb.mesh.space import P2Space
from heatrb.mesh.surface import weights_on

_FULLY_COVERED = 0.97  # two meshes of a curved joint cover a little less than all of each other
_REGULARISATION = 1e-9  # keeps the mass matrix invertible where only a sliver is covered


class Jumps(NamedTuple):
    """The P2 jump operator of a joint, with a row for each facet of its finer side."""

    facets: Ints  # their nodes
    cells: Ints  # (facets, 2): its own, and one across
    masses: Floats  # of the covered part, for a facet of the measure 1
    is_whole: Bools
    at_nodes: Sparse  # (nodes, nodes): the value at a node, less that across the joint
    stencil: Sparse  # (facets, nodes): which nodes the jump on a facet depends on

    @property
    def widths(self) -> Ints:
        """The number of nodes in each facet's stencil."""
        return np.asarray(np.diff(self.stencil.indptr))

    def on(self, rows: Ints) -> tuple[Ints, Floats]:
        """The stencils of facets of one width, and each own node's jump as weights on those."""
        nodes = self.stencil[rows].indices.reshape(len(rows), -1)
        own, other = np.broadcast_arrays(self.facets[rows, :, None], nodes[:, None])
        return nodes, np.reshape(self.at_nodes[own.ravel(), other.ravel()], own.shape)


def quadratic_jumps(joint: Joint, space: P2Space) -> Jumps:
    """The P2 jump operator, on the overlaps that the P1 joint has found."""
    mesh, size, (firsts, which) = space.mesh, len(space.points), distinct(joint.sides)
    own, across = space.nodes(joint.sides), space.nodes(joint.opposite)
    masses, mixed = _mortar_matrices(joint, space)
    covered = np.zeros((len(firsts), *masses.shape[1:]))
    np.add.at(covered, which, masses)
    diagonal = np.einsum("fii->fi", covered)
    shifts = _REGULARISATION * (diagonal * (covered.sum(axis=(1, 2)) < _FULLY_COVERED)[:, None])
    regularised = covered + shifts[..., None] * np.eye(own.shape[1])
    projections = np.linalg.solve(regularised[which], mixed)
    # Weights by the functions' integrals make a uniform flux exact. A triangle's corners have none.
    shares = (
        np.maximum(covered.sum(axis=2), 1e-3 * diagonal)
        * mesh.measures(joint.sides[firsts])[:, None]
    )
    projections *= (shares[which] / np.bincount(own[firsts].ravel(), shares.ravel())[own])[
        ..., None
    ]
    places = tuple(each.ravel() for each in np.broadcast_arrays(own[:, :, None], across[:, None]))
    others = sp.csr_array((projections.ravel(), places), shape=(size, size))
    others.data[np.abs(others.data) < 1e-9] = 0
    totals = others.sum(axis=1)  # dividing by them leaves a constant no jump at all
    scales = np.divide(1, totals, out=np.zeros(size), where=totals != 0)
    jumps = sp.csr_array(sp.diags_array(1.0 * (totals != 0)) - sp.diags_array(scales) @ others)
    starts = np.arange(len(firsts) + 1) * own.shape[1]
    members = sp.csr_array((np.ones(starts[-1]), own[firsts].ravel(), starts), (len(firsts), size))
    stencil = sp.csr_array(members @ abs(jumps) + members)
    sides = (mesh.facets.numbers(each[firsts]) for each in (joint.sides, joint.opposite))
    cells = np.column_stack([mesh.facets.cells(each)[0] for each in sides])
    return Jumps(
        own[firsts], cells, covered, covered.sum(axis=(1, 2)) > _FULLY_COVERED, jumps, stencil
    )


def _mortar_matrices(joint: Joint, space: P2Space) -> Floats:
    """Each overlap's mass matrices: the finer facet's functions with its own, and the other's."""
    mesh = space.mesh
    weights = weights_on(mesh.points[joint.sides], mesh.points[joint.opposite])
    _, rule, at = geometry.quadrature(mesh, joint.sides[:1], 4)
    found = []
    for block in blocks(len(weights), 2**10):
        parts, sizes = overlaps(weights[block].copy())
        points = (at @ parts).reshape(len(parts), -1, mesh.dimension)
        own, other = space.shapes(points), space.shapes(points @ np.linalg.inv(weights[block]))
        tested = own.swapaxes(1, 2) * (sizes[..., None] * rule / rule.sum()).reshape(
            len(own), 1, -1
        )
        found.append([tested @ own, tested @ other])
    return np.concatenate(found, axis=1)
