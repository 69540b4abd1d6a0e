"""The matrix and load, as fixed linear maps of the coefficients."""

from dataclasses import replace
from functools import cache

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.expressions.lowering import Scope, Values
from heatrb.expressions.tree import (
    TEMPERATURE,
    ZERO,
    Node,
    apply,
    named,
    names,
    number,
    times,
)
from heatrb.heat.joining import Joiner
from heatrb.heat.layout import Layout
from heatrb.heat.motion import STRETCH, Motion, pulled_back
from heatrb.heat.problem import HeatProblem, Material, Tensor
from heatrb.heat.sampler import Sampler
from heatrb.heat.scales import Scales
from heatrb.heat.terms import Conduction, QuadraticConduction, Term
from heatrb.heat.validity import limits, minors, not_negative
from heatrb.kernels.program import Linear, Phase
from heatrb.mesh import geometry
from heatrb.mesh.geometry import format_point
from heatrb.mesh.space import P2Space
from heatrb.solvers.equations import Equations


class Assembly:
    """The terms of the weak form, with their coefficients compiled into the scope's program.

    The unknown is the rise over the temperature `reference`, which does not depend on position.
    """

    def __init__(self, problem: HeatProblem, layout: Layout, scope: Scope, scales: Scales) -> None:
        self.reference = scales.reference
        self.mesh, self.layout, self.problem = problem.mesh, layout, problem
        self.space = space = problem.space
        self._scope, self._order, program = scope, problem.quadrature, scope.program
        self.level = Linear.of(0, *scope.at(self.reference, self.mesh.points[:1]))
        count = 0 if problem.is_linear and not problem.time else len(space.points)
        self.unknowns = program.mark(program.allocate(count), Phase.STATE)
        self._motion = Motion(problem, scope) if problem.map else None
        self._sampler = Sampler(
            scope, space, self.unknowns, self.level, self._motion, cache(self._size)
        )
        for _, node, simplices, _ in limits(problem, layout):
            self._require_positive(node, simplices)
        self.conduction = [
            term
            for material, cells in layout.conductivities
            for term in self._conduction(material.conductivity or (), cells)
        ]
        self.tangents: list[Term] = []  # what the Jacobian has besides the matrix
        self.sources = [
            self._inflow(material.source or ZERO, cells, self.mesh.cells[cells])
            for material, cells in layout.sources
        ]
        self.convection: list[Term] = []
        self.inflows: list[Term] = []
        for boundary, facets in layout.conditions("flux", "convection"):
            corners = self.mesh.facets.points(facets)
            if boundary.h is None:
                self.inflows.append(self._inflow(boundary.value, facets, corners))
            else:
                self._add_convection(boundary.h, boundary.value, facets, corners)
        joiner = Joiner(problem, layout.depth, self._sampler, self._motion)
        self.contacts = [
            crossing
            for contact, joint in problem.joints
            for crossing in joiner.terms(contact.resistance, joint, scales.least_resistance(joint))
        ]
        self.fixed, self._fixed_values = self._temperatures()
        if not (problem.time and problem.time.initial):
            self._require_anchors()

    def equations(self) -> Equations:
        size = len(self.space.points)
        terms: list[Conduction | Term] = [*self.conduction, *self.convection]
        terms += [each.term for each in self.contacts]
        matrix = Linear.total([term.as_matrix(size) for term in terms])
        load = Linear.total([term.as_vector() for term in self.sources + self.inflows])
        return Equations(size, matrix, load, self.fixed, self._fixed_values, self.level)

    def load(self, node: Node, owners: Ints, corners: Ints, phase: Phase = Phase.STATE) -> Term:
        """The integrals of an expression times each shape function."""
        return self._integrated(node, owners, corners, False, phase)

    def storage(
        self, capacity: Node, cells: Ints, is_lumped: bool, phase: Phase = Phase.STATE
    ) -> Term:
        """The capacity's local matrices, or if lumped their diagonals."""
        term = self._integrated(capacity, cells, self.mesh.cells[cells], not is_lumped, phase)
        if not is_lumped or self.space.order == 1:
            return term
        # The corners' functions have no positive integral, so the edges' middles store it all.
        local = term.local * (np.arange(term.corners.shape[1]) > self.mesh.dimension)
        whole, kept = (each.sum(axis=2, keepdims=True) for each in (term.local, local))
        return replace(term, local=local * whole / np.where(kept == 0, 1, kept))

    def is_lumped(self, material: Material) -> bool:
        """With P1, lumping keeps a sudden load from making a false cold spot ahead of it.

        With P2 it costs accuracy, but an enthalpy is a function of one node's temperature.
        """
        return self.space.order == 1 or TEMPERATURE in names(material.capacity or ZERO)

    def at_points(self, node: Node, points: Ints) -> Linear:
        rows = points[:, None]
        return Linear.of(
            rows, *self._sampler.at(node, self.space.points[rows], rows, np.ones((1, 1)))
        )

    def rise(self, temperature: Node) -> Node:
        if self.reference == ZERO:
            return temperature
        return ZERO if temperature == self.reference else apply("-", temperature, self.reference)

    def _size(self, name: str) -> int:
        terms = [self.load(depth, own[:, 0], own) for depth, own in self.layout.depth.moving[name]]
        return int(
            self._scope.sums(Linear.total([t.tested(np.ones(t.corners.shape)) for t in terms]), 1)[
                0
            ]
        )

    def _require_positive(self, node: Node, corners: Ints, phase: Phase = Phase.OUTPUT) -> None:
        corners = corners if self._scope.axes(node) else corners[:1]
        nodes = self.space.nodes(corners)
        if TEMPERATURE in names(node):  # this is looked at after every step, so only at the centres
            shapes = self.space.shapes(
                np.full((len(nodes), 1, corners.shape[1]), 1 / corners.shape[1])
            )
            self._sampler.at(node, shapes @ self.space.points[nodes], nodes, shapes, True, phase)
        else:
            rule = self.space.rule(nodes, self._order)
            self._sampler.at(node, rule.points, nodes, rule.shapes, positive=True)

    def _conduction(self, tensor: Tensor, cells: Ints) -> list[Conduction]:
        """One term for each distinct expression in the tensor."""
        if self._motion is None:
            return self._tensor_terms(tensor, cells, minors(tensor))
        # An entry that is only round-off must not count as the others do.
        with self._scope.one_group():
            return self._tensor_terms(pulled_back(tensor), cells, minors(tensor))

    def _tensor_terms(
        self, tensor: Tensor, cells: Ints, must_be_positive: list[Node]
    ) -> list[Conduction]:
        corners = (space := self.space).nodes(self.mesh.cells[cells])
        entries = dict.fromkeys(entry for row in tensor for entry in row if entry != ZERO)
        is_uniform = not any(map(self._scope.axes, entries))
        order = self.problem.conduction_quadrature or self._order
        if space.order == 2:  # on straight cells, the product of two gradients has the degree 2
            is_uniform, order = False, 2 if is_uniform and self.mesh.bends is None else order
        rule = space.rule(corners[:1] if is_uniform else corners, order)
        terms: list[Conduction] = []
        for entry in entries:
            pattern = np.array([[other == entry for other in row] for row in tensor], dtype=float)
            values = self._sampler.at(
                entry, rule.points, corners, rule.shapes, entry in must_be_positive
            )
            if isinstance(space, P2Space):
                is_shared = (values.slots == values.slots[:, :1]).all()
                own = (
                    values.slots[:, :1] if is_shared else values.slots,
                    values.weights * rule.weights,
                )
                at = space.coordinates(rule.shapes)
                terms.append(QuadraticConduction(self.mesh, cells, *own, pattern, space, at))
                continue
            if is_uniform:
                slots = np.broadcast_to(values.slots[0, 0], len(cells))
                weights = values.weights[0, 0] * self.mesh.measures(corners)
            else:
                slots, weights = self._integrals(values, rule.weights)
            terms.append(Conduction(self.mesh, cells, slots, weights, pattern))
        for minor in must_be_positive:
            if minor not in entries:
                self._sampler.at(minor, rule.points, corners, rule.shapes, positive=True)
        return terms

    def _integrals(self, values: Values, weights: Floats) -> Values:
        """The integral over each cell. Cells that see the same slots share one sum."""
        if (values.slots == values.slots[:, :1]).all():
            return Values(values.slots[:, 0], (values.weights * weights).sum(axis=1))
        distinct, inverse = np.unique(values.slots, axis=0, return_inverse=True)
        shares = Linear.of(
            np.arange(len(distinct))[:, None], distinct, weights[0] / weights[0].sum()
        )
        means = self._scope.sums(shares, len(distinct))
        return Values(means[inverse.ravel()], weights.sum(axis=1))

    def _integrated(
        self, node: Node, owners: Ints, corners: Ints, products: bool, phase: Phase = Phase.STATE
    ) -> Term:
        node = times(node, named(STRETCH)) if self._motion else node
        nodes = self.space.nodes(corners)
        if not self._scope.axes(node) and self.mesh.bends is None:
            rule = self.space.rule(nodes[:1], self._order)
            slot, value = (
                part[0, 0] for part in self._sampler.at(node, rule.points, nodes[:1], rule.shapes)
            )
            shapes = rule.shapes[:, :, None] * rule.shapes[:, None] if products else rule.shapes
            unit = np.average(shapes, axis=0, weights=rule.weights[0])
            local = np.multiply.outer(value * self.mesh.measures(corners), unit[None])
            return Term(owners, nodes, np.full((len(owners), 1), slot), local)
        rule = self.space.rule(nodes, self._order)
        slots, values = self._sampler.at(node, rule.points, nodes, rule.shapes, phase=phase)
        shapes = rule.shapes[:, :, None] * rule.shapes[:, None] if products else rule.shapes
        if (slots == slots[:, :1]).all():
            local = np.einsum("oq,q...->o...", values * rule.weights, shapes)
            return Term(owners, nodes, slots[:, :1], local[:, None])
        return Term(
            owners, nodes, slots, np.einsum("oq,q...->oq...", values * rule.weights, shapes)
        )

    def _inflow(self, node: Node, owners: Ints, corners: Ints) -> Term:
        """One that grows with T is left out of the Jacobian, which so stays positive definite."""
        if TEMPERATURE in names(node):
            falling = times(number(-1), self._sampler.slope(node, corners.shape[1]))
            tangent = apply("max", falling, ZERO)
            self.tangents.append(self._integrated(tangent, owners, corners, True, Phase.FACTOR))
        return self.load(node, owners, corners)

    def _add_convection(self, h: Node, ambient: Node, facets: Ints, corners: Ints) -> None:
        def exposed(term: Term) -> Term:
            if self.layout.exposed is None:
                return term
            return replace(term, local=(term.local.T * self.layout.exposed[facets]).T)

        self._require_positive(not_negative(h), corners, Phase.STATE)
        self.convection.append(exposed(self._integrated(h, facets, corners, True)))
        self.inflows.append(exposed(self.load(times(h, self.rise(ambient)), facets, corners)))
        if TEMPERATURE in names(h) | names(ambient):
            outflow = times(h, apply("-", named(TEMPERATURE), ambient))
            slope = apply(
                "max", self._sampler.slope(outflow, corners.shape[1]), times(number(0.1), h)
            )
            more = self._integrated(apply("-", slope, h), facets, corners, True, Phase.FACTOR)
            self.tangents.append(exposed(more))

    def _temperatures(self) -> tuple[Ints, Linear]:
        fixed = self.layout.fixed_points(self.space)
        parts = [self.at_points(self.rise(boundary.value), points) for boundary, points in fixed]
        taken = np.concatenate([np.zeros(0, dtype=np.int64), *(points for _, points in fixed)])
        return np.sort(taken), Linear.total(parts)

    def _require_anchors(self) -> None:
        """Without a fixed temperature or convection, a piece's temperature has no defined level."""
        piece = geometry.pieces(
            mesh := self.space.drawn, [each.term.corners for each in self.contacts]
        )
        floating = np.setdiff1d(piece, piece[self.fixed])
        for term in self.tangents:  # a flux or a source that depends on T may hold it
            floating = np.setdiff1d(floating, piece[term.corners])
        exchange = Linear.total([t.tested(np.ones(t.corners.shape)) for t in self.convection])
        cooled, totals = exchange._replace(rows=piece[exchange.rows]).compact()
        loose = np.setdiff1d(floating, cooled)
        if len(loose):
            which = "the mesh" if piece.max() == 0 else f"{len(loose)} of {piece.max() + 1} pieces"
            join = (
                "; if the pieces should touch, add a [[contact]], or set merge = true under [mesh]"
                * bool(piece.max())
            )
            raise InputError(
                f"boundary: no fixed temperature and no convection reaches {which}, for instance "
                f"at {format_point(mesh.points[piece == loose[0]][0])}, so the temperature there "
                f"is not determined. Add a [[boundary]] with one of the two{join}."
            )
        if len(floating) and not self.problem.time:  # in time, h may fall to 0 later
            program = self._scope.program
            slots = program.allocate(len(floating))
            program.sums(slots, sp.csr_array(totals[np.isin(cooled, floating)]))
            program.require_positive(int(slots[0]), len(slots))
