"""Heat flows, read off the discrete equations so that they balance the sources exactly."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.errors import InputError
from heatrb.expressions.tree import ZERO
from heatrb.heat.assembly import Assembly
from heatrb.heat.contacts import shared_facets
from heatrb.heat.terms import QuadraticConduction, Term
from heatrb.kernels.program import Linear, Phase
from heatrb.mesh import geometry
from heatrb.solvers.outputs import Functional


def outward_flow(assembly: Assembly, facets: Ints, points: Ints) -> Functional:
    """Through these facets, and through fixed temperatures on these single points."""
    mesh = assembly.mesh
    conditioned = np.concatenate([facets[:0], *(owned for _, owned in assembly.layout.boundaries)])
    free = np.setdiff1d(facets, conditioned)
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
    body = _Body(assembly, np.ones(len(mesh.cells), dtype=bool), _fixed_facets(assembly), facets)
    pins = np.intersect1d(points, assembly.fixed)
    body.share[pins[~np.isin(pins, mesh.facets.points(body.open))]] = 1
    flow = body.flow(lambda term: np.isin(term.owners, facets)[:, None] - body.share[term.corners])
    joints = [term.tested(-body.share[term.corners]) for term, _, _ in assembly.contacts]
    return Functional(Linear.total([flow.weights, *joints]), flow.offset, flow.rates)


def flow_between(assembly: Assembly, source: Bools, target: Bools) -> Functional:
    """The heat that leaves one set of cells towards another, through shared nodes and contacts."""
    mesh = assembly.mesh
    if (source & target).any():
        raise InputError("from and to have cells in common. Give two regions that only touch.")
    crossing = []
    for term, cells, is_near in assembly.contacts:
        near, far = cells.T
        sign = 1.0 * (source[near] & target[far]) - (target[near] & source[far])
        if sign.any():
            crossing.append(term.tested(sign[:, None] * is_near))
    shared = shared_facets(mesh, source, target)
    if not (crossing or len(shared)):
        raise InputError(
            "the two regions do not touch, so no heat flows between them. If they are separate "
            "pieces, add a [[contact]]."
        )

    def is_own(facets: Ints) -> Bools:
        near, far = mesh.facets.cells(facets)
        return np.asarray(source[near] & ((far < 0) | source[far]))

    fixed = _fixed_facets(assembly)
    opened = np.union1d(fixed[is_own(fixed)], shared_facets(mesh, source, ~source))
    body = _Body(assembly, source, opened, shared)
    flow = body.flow(lambda term: -body.share[term.corners] * is_own(term.owners)[:, None])
    return Functional(Linear.total([flow.weights, *crossing]), flow.offset, flow.rates)


def _fixed_facets(assembly: Assembly) -> Ints:
    found = (facets for _, facets in assembly.layout.conditions("temperature"))
    return np.concatenate([np.zeros(0, dtype=np.int64), *found])


class _Body:
    """Some cells, and the `open` facets through which they lose the residual b - A u - M du/dt.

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

    def flow(self, leaving: Callable[[Term], Floats]) -> Functional:
        """`leaving` gives the weights on the corners of a term on facets."""
        assembly, share, mesh = self._assembly, self.share, self._assembly.mesh
        matters = self._inside & (share > 0)[assembly.space.nodes(mesh.cells)].any(axis=1)
        direct = self._direct() if assembly.space.order == 1 else np.zeros((len(matters), 1))
        weights = [
            term.tested(direct[term.owners] - share[term.corners])
            for each in assembly.conduction
            for term in each.terms(np.flatnonzero(matters[each.cells]))
        ]
        for each in assembly.conduction:
            weights += self._projected(each) if isinstance(each, QuadraticConduction) else []
        weights += [term.tested(leaving(term)) for term in assembly.convection]
        offset = [
            t.tested(share[t.corners] * self._inside[t.owners, None]) for t in assembly.sources
        ]
        offset += [term.tested(-leaving(term)) for term in assembly.inflows]
        rates = []
        for material, cells in assembly.layout.capacities:
            if len(own := cells[matters[cells]]):
                is_lumped = assembly.is_lumped(material)
                term = assembly.storage(material.capacity or ZERO, own, is_lumped, Phase.OUTPUT)
                if is_lumped:
                    rates.append(
                        replace(term, local=-share[term.corners][:, None] * term.local).as_vector()
                    )
                else:
                    rates.append(term.tested(-share[term.corners]))
        return Functional(Linear.total(weights), Linear.total(offset), Linear.total(rates))

    def _projected(self, conduction: QuadraticConduction) -> list[Linear]:
        """The direct flows for P2: those of the cell's flux, projected on the linear functions."""
        space, mesh, found = conduction.space, conduction.mesh, []
        surplus, count = self._is_counted[:, None] - self.share[self._nodes], mesh.dimension + 1
        _, rule, at = geometry.quadrature(mesh, mesh.cells[:1, 1:], 3)
        moments = surplus @ (space.shapes(at).T * rule / rule.sum()) @ at
        # Of the linear function whose integral against any other gives the value at one corner.
        duals = count * ((count + 1) * conduction.at - 1)
        for cells in mesh.facets.cells(self.open):
            there = np.isin(cells, conduction.cells) & surplus.any(axis=1) & self._inside[cells]
            corners = mesh.cells[cells[there]]
            is_same = corners[:, :, None] == self._corners[there, None]
            later = space.corner_gradients(space.nodes(corners), conduction.at)
            gradients = np.concatenate([-later.sum(axis=2, keepdims=True), later], axis=2)
            normals = gradients[np.arange(len(corners)), :, is_same.any(axis=2).argmin(axis=1)]
            sizes = mesh.dimension * np.einsum("cab,cb,qa->cq", is_same, moments[there], duals)
            among = conduction.cells.searchsorted(cells[there])
            found.append(conduction.along(among, sizes[..., None] * normals))
        return found

    def _direct(self) -> Floats:
        """The row of a cell's matrix opposite a facet is that facet's direct flow, per node."""
        mesh, corners = self._assembly.mesh, self._corners
        direct = np.zeros(mesh.cells.shape)
        surplus = (self._is_counted[:, None] - self.share[corners]).sum(axis=1)
        for cells in mesh.facets.cells(self.open):
            there = cells >= 0
            on_facet = (mesh.cells[cells[there], :, None] == corners[there, None]).any(axis=2)
            np.add.at(direct, (cells[there], on_facet.argmin(axis=1)), surplus[there])
        return direct
