"""The P1 matrix and load, as fixed linear maps of the coefficients."""

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.expressions.lowering import Scope, Values
from heatrb.expressions.tree import ZERO, Node, apply
from heatrb.heat.places import Layout
from heatrb.heat.problem import HeatProblem, Tensor
from heatrb.heat.terms import Conduction, Term
from heatrb.heat.validity import minors, not_negative
from heatrb.kernels.program import Linear
from heatrb.mesh import geometry
from heatrb.mesh.geometry import position
from heatrb.solvers.equations import Equations


class Assembly:
    """The terms of the weak form, with their coefficients compiled into the scope's program.

    The unknown is the rise over the temperature `reference`, which does not depend on position.
    """

    def __init__(self, problem: HeatProblem, layout: Layout, scope: Scope, reference: Node) -> None:
        self._reference = reference
        self.mesh, self.layout = problem.mesh, layout
        self._scope, self._order = scope, problem.quadrature
        self.conduction = [
            term
            for material, cells in layout.conductivities
            for term in self._conduction(material.conductivity or (), cells)
        ]
        self.sources = [
            self._load(material.source, cells, self.mesh.cells[cells])
            for material, cells in layout.sources
        ]
        self.convection: list[Term] = []
        self.inflows: list[Term] = []
        for boundary, facets in layout.conditions("flux", "convection"):
            corners, inflow = self.mesh.facets.points(facets), boundary.value
            if boundary.h is not None:
                self.convection.append(self._convection(boundary.h, facets, corners))
                inflow = self._rise(inflow)
                inflow = ZERO if inflow == ZERO else apply("*", boundary.h, inflow)
            self.inflows.append(self._load(inflow, facets, corners))
        self.fixed, self._fixed_values = self._temperatures()
        self.level = Linear.of(0, *scope.at(reference, self.mesh.points[:1]))
        self._require_anchors()

    def equations(self) -> Equations:
        size = len(self.mesh.points)
        terms: list[Conduction | Term] = [*self.conduction, *self.convection]
        matrix = Linear.total([term.as_matrix(size) for term in terms])
        load = Linear.total([term.as_vector() for term in self.sources + self.inflows])
        return Equations(size, matrix, load, self.fixed, self._fixed_values, self.level)

    def _conduction(self, tensor: Tensor, cells: Ints) -> list[Conduction]:
        """One term for each distinct expression in the tensor."""
        corners, must_be_positive = self.mesh.cells[cells], minors(tensor)
        entries = dict.fromkeys(entry for row in tensor for entry in row if entry != ZERO)
        is_uniform = not any(map(self._scope.axes, entries))
        rule = geometry.quadrature(self.mesh, corners[:1] if is_uniform else corners, self._order)
        terms = []
        for entry in entries:
            pattern = np.array([[other == entry for other in row] for row in tensor], dtype=float)
            values = self._scope.at(entry, rule.points, positive=entry in must_be_positive)
            if is_uniform:
                slots = np.broadcast_to(values.slots[0, 0], len(cells))
                weights = values.weights[0, 0] * self.mesh.measures(corners)
            else:
                slots, weights = self._integrals(values, rule.weights)
            terms.append(Conduction(self.mesh, cells, slots, weights, pattern))
        for minor in must_be_positive:
            if minor not in entries:
                self._scope.at(minor, rule.points, positive=True)
        return terms

    def _integrals(self, values: Values, weights: Floats) -> Values:
        """The integral over each cell. Cells that see the same slots share one sum."""
        if (values.slots == values.slots[:, :1]).all():
            return Values(values.slots[:, 0], (values.weights * weights).sum(axis=1))
        distinct, inverse = np.unique(values.slots, axis=0, return_inverse=True)
        shares = weights[0] / weights[0].sum()
        return Values(self._scope.means(distinct, shares)[inverse.ravel()], weights.sum(axis=1))

    def _integrated(self, node: Node, owners: Ints, corners: Ints, products: bool) -> Term:
        if not self._scope.axes(node):
            rule = geometry.quadrature(self.mesh, corners[:1], self._order)
            slot, value = (part[0, 0] for part in self._scope.at(node, rule.points))
            shapes = rule.shapes[:, :, None] * rule.shapes[:, None] if products else rule.shapes
            unit = np.average(shapes, axis=0, weights=rule.weights[0])
            local = np.multiply.outer(value * self.mesh.measures(corners), unit[None])
            return Term(owners, corners, np.full((len(owners), 1), slot), local)
        rule = geometry.quadrature(self.mesh, corners, self._order)
        slots, values = self._scope.at(node, rule.points)
        shapes = rule.shapes[:, :, None] * rule.shapes[:, None] if products else rule.shapes
        local = np.einsum("oq,q...->oq...", values * rule.weights, shapes)
        if (slots == slots[:, :1]).all():
            slots, local = slots[:, :1], local.sum(axis=1, keepdims=True)
        return Term(owners, corners, slots, local)

    def _load(self, node: Node, owners: Ints, corners: Ints) -> Term:
        return self._integrated(node, owners, corners, products=False)

    def _convection(self, h: Node, facets: Ints, corners: Ints) -> Term:
        points = geometry.quadrature(self.mesh, corners, self._order).points
        self._scope.at(not_negative(h), points, positive=True)
        return self._integrated(h, facets, corners, products=True)

    def _rise(self, temperature: Node) -> Node:
        if self._reference == ZERO:
            return temperature
        return ZERO if temperature == self._reference else apply("-", temperature, self._reference)

    def _temperatures(self) -> tuple[Ints, Linear]:
        fixed = self.layout.fixed_points(self.mesh)
        parts = [
            Linear.of(points, *self._scope.at(self._rise(boundary.value), self.mesh.points[points]))
            for boundary, points in fixed
        ]
        taken = np.concatenate([np.zeros(0, dtype=np.int64), *(points for _, points in fixed)])
        return np.sort(taken), Linear.total(parts)

    def _require_anchors(self) -> None:
        """Without a fixed temperature or convection, a piece's temperature has no defined level."""
        piece = geometry.pieces(self.mesh)
        floating = np.setdiff1d(piece, piece[self.fixed])
        exchange = Linear.total([t.tested(np.ones(t.corners.shape)) for t in self.convection])
        cooled, totals = exchange._replace(rows=piece[exchange.rows]).compact()
        loose = np.setdiff1d(floating, cooled)
        if len(loose):
            which = "the mesh" if piece.max() == 0 else f"{len(loose)} of {piece.max() + 1} pieces"
            join = "; if the pieces should touch, set merge = true under [mesh]" * bool(piece.max())
            raise InputError(
                f"boundary: no fixed temperature and no convection reaches {which}, for instance "
                f"at {position(self.mesh.points[piece == loose[0]][0])}, so the temperature there "
                f"is not determined. Add a [[boundary]] with one of the two{join}."
            )
        if len(floating):
            program = self._scope.program
            slots = program.allocate(len(floating))
            program.sums(slots, sp.csr_array(totals[np.isin(cooled, floating)]))
            program.require_positive(int(slots[0]), len(slots))
