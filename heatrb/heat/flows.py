"""Heat flows, read off the discrete equations so that they balance the sources exactly."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.errors import InputError
from heatrb.expressions.tree import LUMP
from heatrb.heat.assembly import Assembly
from heatrb.heat.blocks import Block, Fixed, Storage
from heatrb.heat.element_arrays import ElementArrays
from heatrb.heat.joints import cell_mask, shared_facets
from heatrb.heat.places import body_of, cells_of
from heatrb.heat.problem import HeatProblem, Place
from heatrb.heat.stiffness import QuadraticStiffness
from heatrb.heat.transfers import Transfer
from heatrb.kernels.program import Linear, Phase
from heatrb.mesh import geometry
from heatrb.solvers.outputs import Functional


def outward_flow(assembly: Assembly, facets: Ints, points: Ints, rims: Ints) -> Functional:
    """The heat that leaves through these facets and rims, and through pins on these points."""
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
    held = np.intersect1d(rims, _facets_of(assembly, Fixed, "rims"))
    pins = np.union1d(points, assembly.space.nodes(mesh.rims.points[held]))
    pins = np.intersect1d(pins, assembly.fixed).astype(np.int64)
    body.share[pins[~np.isin(pins, assembly.space.nodes(mesh.facets.points(body.open)))]] = 1

    def leaving(kind: str, part: ElementArrays) -> Floats:
        is_counted = np.isin(part.owners, {"facets": facets, "rims": rims}.get(kind, []))
        is_on_mesh = part.nodes < assembly.space.on_mesh
        return np.asarray(is_counted[:, None] * is_on_mesh - body.share[part.nodes])

    flow = body.flow(leaving)
    joints = [each.tested(-body.share[each.nodes]) for each, _, _ in assembly.couplings]
    return Functional(Linear.total([flow.weights, *joints]), flow.offset, flow.rates)


def is_lump(part: object) -> bool:
    """Whether a part of a place is the name of a node or a stream."""
    return isinstance(part, str) and part.startswith(LUMP)


def lump_named(problem: HeatProblem, place: Place) -> str | None:
    """The node or the stream that is the whole of a place, if it is one."""
    return str(place[0]) if len(place) == 1 and place[0] in problem.lumps else None


def flow_between(assembly: Assembly, source: Place, target: Place, with_shells: bool) -> Functional:
    """The heat that passes from one region, shell, node or stream to another."""
    problem, mesh = assembly.problem, assembly.mesh
    if name := lump_named(problem, target):
        return _flow_to_lump(assembly, source, name, with_shells)
    if name := lump_named(problem, source):
        return _reversed(_flow_to_lump(assembly, target, name, with_shells))
    if with_shells:
        near, far = body_of(mesh, source), body_of(mesh, target)
        if len(near[1]) and not len(near[0]):
            return _flow_from_shell(assembly, near[1], *far)
        if len(far[1]) and not len(far[0]):
            return _reversed(_flow_from_shell(assembly, far[1], *near))
        if len(near[1]) or len(far[1]):
            raise InputError("one of from and to must be shells alone, or both regions alone.")
    return _flow_between_cells(assembly, cell_mask(mesh, source), cell_mask(mesh, target))


def _reversed(flow: Functional) -> Functional:
    parts = flow.weights, flow.offset, flow.rates
    weights, offset, rates = (each._replace(weights=-each.weights) for each in parts)
    return Functional(weights, offset, rates)


def _flow_to_lump(assembly: Assembly, source: Place, lump: str, with_shells: bool) -> Functional:
    """The heat that convection, radiation and links pass to a node or a stream."""
    mesh, space = assembly.mesh, assembly.space
    is_source, is_target = np.zeros((2, assembly.size), dtype=bool)
    is_target[assembly.unknowns_of(lump)] = True
    if name := lump_named(assembly.problem, source):
        is_source[assembly.unknowns_of(name)] = True
    else:
        cells, facets = (
            body_of(mesh, source) if with_shells else (cells_of(mesh, source), mesh.facets.sheets)
        )
        is_source[space.nodes(mesh.cells[cells])] = True
        is_source[space.nodes(mesh.facets.points(facets))] = True
    weights = []
    for block, arrays in assembly.matrices:
        if isinstance(block, Transfer):
            near, far = is_source[arrays.nodes], is_target[arrays.nodes]
            is_between = (near | far).all(axis=1) & near.any(axis=1) & far.any(axis=1)
            weights.append(arrays.tested(-1.0 * (far & np.reshape(is_between, (-1, 1)))))
    if not len((total := Linear.total(weights)).rows):
        raise InputError(
            "no link, convection or radiation joins the two, so no heat flows between them."
        )
    return Functional(total)


def _flow_from_shell(assembly: Assembly, own: Ints, cells: Ints, facets: Ints) -> Functional:
    """The heat that leaves a shell at the nodes that it shares with other cells or shells."""
    mesh, space = assembly.mesh, assembly.space
    if len(np.intersect1d(own, facets)):
        raise InputError("from and to have facets in common. Give two parts that only touch.")
    others = np.append(space.nodes(mesh.cells[cells]), space.nodes(mesh.facets.points(facets)))
    body = _ControlVolume(assembly, np.zeros(len(mesh.cells), dtype=bool), own[:0], own[:0])
    body.share[np.intersect1d(others, space.nodes(mesh.facets.points(own)))] = 1
    if not body.share.any():
        raise InputError("the two parts share no nodes, so no heat flows between them.")
    rims = np.flatnonzero(np.isin(mesh.facets.sheets[mesh.rims.sheets[0]], own))

    def leaving(kind: str, part: ElementArrays) -> Floats:
        is_own = np.isin(part.owners, {"facets": own, "shell": own, "rims": rims}.get(kind, []))
        return np.asarray(-body.share[part.nodes] * is_own[:, None])

    return body.flow(leaving)


def _flow_between_cells(assembly: Assembly, source: Bools, target: Bools) -> Functional:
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
        return np.asarray((near >= 0) & source[near] & ((far < 0) | source[far]))

    fixed = _facets_of(assembly, Fixed)
    opened = np.union1d(fixed[is_own(fixed)], shared_facets(mesh, source, ~source))
    body = _ControlVolume(assembly, source, opened, shared)

    def leaving(kind: str, part: ElementArrays) -> Floats:
        if kind not in ("facets", "shell"):
            return np.zeros(part.nodes.shape)
        return np.asarray(-body.share[part.nodes] * is_own(part.owners)[:, None])

    flow = body.flow(leaving)
    return Functional(Linear.total([flow.weights, *crossing]), flow.offset, flow.rates)


def _facets_of(assembly: Assembly, kind: type[Block], what: str = "facets") -> Ints:
    """The facets, or the rims, that have a block of this kind."""
    supports = (block.support for block in assembly.form.of(kind))
    found = (each.numbers for each in supports if each.kind == what)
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

    def flow(self, leaving: Callable[[str, ElementArrays], Floats]) -> Functional:
        """The flow through the counted facets: the residual, tested with their shares.

        `leaving` gives the test function at the nodes of arrays on any kind of support but cells.
        """
        assembly, share, mesh = self._assembly, self.share, self._assembly.mesh

        def test(block: Block, arrays: ElementArrays) -> Floats:
            if block.support.kind != "cells":
                return leaving(block.support.kind, arrays)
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
            if not len(support.numbers) or support.kind == "lumps":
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
