"""Heat flows, read off the discrete equations so that they balance the sources exactly."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.errors import InputError
from heatrb.heat.assembly import Assembly
from heatrb.heat.blocks import Block, Fixed, Storage
from heatrb.heat.element_arrays import ElementArrays
from heatrb.heat.joints import shared_facets
from heatrb.heat.stiffness import QuadraticStiffness
from heatrb.kernels.program import Linear, Phase
from heatrb.mesh import geometry
from heatrb.solvers.outputs import Functional


def outward_flow(assembly: Assembly, facets: Ints, points: Ints) -> Functional:
    """The heat that leaves through these facets, and through pins on these points."""
    mesh = assembly.mesh
    free = np.setdiff1d(facets, _facets_of(assembly, Block))
    is_in_contact = (
        mesh.hidden is not None
        and np.isin(free, mesh.hidden).all()
        and len(free) == len(facets) > 0
    )
    if (mesh.facets.cells(free)[1] >= 0).any() or is_in_contact:
        raise InputError(
            "heat_flow has no outward direction on inner facets. For the flow between two regions, "
            'write heat_flow = { from = "one", to = "other" }.'
        )
    body = _ControlVolume(
        assembly, np.ones(len(mesh.cells), dtype=bool), _facets_of(assembly, Fixed), facets
    )
    pins = np.intersect1d(points, assembly.fixed)
    body.share[pins[~np.isin(pins, mesh.facets.points(body.open))]] = 1
    flow = body.flow(lambda part: np.isin(part.owners, facets)[:, None] - body.share[part.nodes])
    joints = [each.tested(-body.share[each.nodes]) for each, _, _ in assembly.couplings]
    return Functional(Linear.total([flow.weights, *joints]), flow.offset, flow.rates)


def flow_between(assembly: Assembly, source: Bools, target: Bools) -> Functional:
    """The heat that leaves one set of cells towards another, through shared nodes and contacts."""
    mesh = assembly.mesh
    if (source & target).any():
        raise InputError("from and to have cells in common. Give two regions that only touch.")
    crossing = []
    for arrays, cells, is_near in assembly.couplings:
        near, far = cells.T
        sign = 1.0 * (source[near] & target[far]) - (target[near] & source[far])
        if sign.any():
            crossing.append(arrays.tested(sign[:, None] * is_near))
    shared = shared_facets(mesh, source, target)
    if not (crossing or len(shared)):
        raise InputError(
            "the two regions do not touch, so no heat flows between them. If they are separate "
            "pieces, add a [[contact]]."
        )

    def is_own(facets: Ints) -> Bools:
        near, far = mesh.facets.cells(facets)
        return np.asarray(source[near] & ((far < 0) | source[far]))

    fixed = _facets_of(assembly, Fixed)
    opened = np.union1d(fixed[is_own(fixed)], shared_facets(mesh, source, ~source))
    body = _ControlVolume(assembly, source, opened, shared)
    flow = body.flow(lambda part: -body.share[part.nodes] * is_own(part.owners)[:, None])
    return Functional(Linear.total([flow.weights, *crossing]), flow.offset, flow.rates)


def _facets_of(assembly: Assembly, kind: type[Block]) -> Ints:
    """The facets that have a block of this kind."""
    supports = (block.support for block in assembly.form.of(kind))
    found = (each.numbers for each in supports if each.kind == "facets")
    return np.concatenate([np.zeros(0, dtype=np.int64), *found])


class _ControlVolume:
    """A set of cells, with the `open` facets through which it loses b - A u - M du/dt.

    A node between counted and uncounted facets gives each the flow of the adjacent cell's gradient,
    and shares the rest of its residual by measure.
    """

    def __init__(self, assembly: Assembly, inside: Bools, opened: Ints, counted: Ints) -> None:
        self._assembly, self._inside, self.open, mesh = assembly, inside, opened, assembly.mesh
        self._corners, self._is_counted = mesh.facets.points(opened), np.isin(opened, counted)
        self._nodes, size = assembly.space.nodes(self._corners), len(assembly.space.points)
        sizes = mesh.measures(self._corners)
        around, within = (
            np.bincount(self._nodes.ravel(), each.repeat(self._nodes.shape[1]), size)
            for each in (sizes, sizes * self._is_counted)
        )
        self.share = within / np.where(around > 0, around, 1)

    def flow(self, leaving: Callable[[ElementArrays], Floats]) -> Functional:
        """The flow through the counted facets: the residual, tested with their shares.

        `leaving` gives the test function at the nodes of arrays on facets.
        """
        assembly, share, mesh = self._assembly, self.share, self._assembly.mesh

        def test(block: Block, arrays: ElementArrays) -> Floats:
            if block.support.kind == "facets":
                return leaving(arrays)
            return -share[arrays.nodes] * self._inside[arrays.owners, None]

        matters = self._inside & (share > 0)[assembly.space.nodes(mesh.cells)].any(axis=1)
        direct = self._direct() if assembly.space.order == 1 else np.zeros((len(matters), 1))
        weights = [
            arrays.tested(direct[arrays.owners] - share[arrays.nodes])
            for each in assembly.stiffness
            for arrays in each.arrays(np.flatnonzero(matters[each.cells]))
        ]
        for each in assembly.stiffness:
            weights += self._projected(each) if isinstance(each, QuadraticStiffness) else []
        weights += [arrays.tested(test(block, arrays)) for block, arrays in assembly.matrices]
        offset = [arrays.tested(-test(block, arrays)) for block, arrays in assembly.loads]
        rates = []
        for block in assembly.form.of(Storage):
            support = block.support
            if support.kind == "cells":
                support = replace(support, numbers=support.numbers[matters[support.numbers]])
            if not len(support.numbers):
                continue
            if assembly.is_lumped(block):
                arrays = assembly.lumped_mass(block.weighted, support, Phase.OUTPUT)
                local = test(block, arrays)[:, None] * arrays.local
                rates.append(replace(arrays, local=local).as_vector())
            else:
                arrays = assembly.mass(block.weighted, support, Phase.OUTPUT)
                rates.append(arrays.tested(test(block, arrays)))
        return Functional(Linear.total(weights), Linear.total(offset), Linear.total(rates))

    def _projected(self, stiffness: QuadraticStiffness) -> list[Linear]:
        """The direct flows for P2: those of the cell's flux, projected on the linear functions."""
        space, mesh, found = stiffness.space, stiffness.mesh, []
        surplus, count = self._is_counted[:, None] - self.share[self._nodes], mesh.dimension + 1
        _, rule, at = geometry.quadrature(mesh, mesh.cells[:1, 1:], 3)
        moments = surplus @ (space.shapes(at).T * rule / rule.sum()) @ at
        # Of the linear function whose integral against any other gives the value at one corner.
        duals = count * ((count + 1) * stiffness.at - 1)
        for cells in mesh.facets.cells(self.open):
            there = np.isin(cells, stiffness.cells) & surplus.any(axis=1) & self._inside[cells]
            corners = mesh.cells[cells[there]]
            is_same = corners[:, :, None] == self._corners[there, None]
            later = space.corner_gradients(space.nodes(corners), stiffness.at)
            gradients = np.concatenate([-later.sum(axis=2, keepdims=True), later], axis=2)
            normals = gradients[np.arange(len(corners)), :, is_same.any(axis=2).argmin(axis=1)]
            sizes = mesh.dimension * np.einsum("cab,cb,qa->cq", is_same, moments[there], duals)
            among = stiffness.cells.searchsorted(cells[there])
            found.append(stiffness.along(among, sizes[..., None] * normals))
        return found

    def _direct(self) -> Floats:
        """The direct flows for P1, as weights on the rows of each cell's matrix.

        The row opposite a facet is that facet's flow, per node.
        """
        mesh, corners = self._assembly.mesh, self._corners
        direct = np.zeros(mesh.cells.shape)
        surplus = (self._is_counted[:, None] - self.share[corners]).sum(axis=1)
        for cells in mesh.facets.cells(self.open):
            there = cells >= 0
            on_facet = (mesh.cells[cells[there], :, None] == corners[there, None]).any(axis=2)
            np.add.at(direct, (cells[there], on_facet.argmin(axis=1)), surplus[there])
        return direct
