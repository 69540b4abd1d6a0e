"""Assembly of a weak form: the matrix and the load, as fixed linear maps of the coefficients."""

from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.expressions.lowering import Scope
from heatrb.expressions.tree import TEMPERATURE, ZERO, Node, apply, named, names, times
from heatrb.heat.anchoring import require_anchors
from heatrb.heat.blocks import Block, Diffusion, Initial, Integral, Storage
from heatrb.heat.coefficients import CoefficientCompiler
from heatrb.heat.element_arrays import Coupling, ElementArrays
from heatrb.heat.motion import STRETCH, Motion
from heatrb.heat.problem import HeatProblem
from heatrb.heat.scales import Scales
from heatrb.heat.stiffness import Stiffness
from heatrb.heat.support import Requirement, Support
from heatrb.heat.weak_form import WeakForm
from heatrb.kernels.program import Linear, Phase
from heatrb.solvers.equations import Equations

Labelled: TypeAlias = tuple[Block, ElementArrays]


class Assembly:
    """The element arrays of all blocks, with their coefficients compiled into the scope's program.

    The unknown is the rise over the temperature `reference`, which does not depend on position.
    The order of compiling numbers the coefficients, and a Galerkin greedy's choices follow that.
    """

    def __init__(self, problem: HeatProblem, form: WeakForm, scope: Scope, scales: Scales) -> None:
        self.problem, self.form, self.scope, self.scales = problem, form, scope, scales
        self.mesh, self.space, self.reference = problem.mesh, problem.space, scales.reference
        self.size = len(self.space.points)  # the number of unknowns
        self.level = Linear.of(0, *scope.at(self.reference, self.mesh.points[:1]))
        count = 0 if problem.is_linear and not problem.time else self.size
        self.unknowns = scope.program.mark(scope.program.allocate(count), Phase.STATE)
        self.motion = Motion(problem, scope) if problem.map else None
        self.compiler = CoefficientCompiler(
            scope, self.space, self.unknowns, self.level, self.motion, cache(self._moving_size)
        )
        self.stiffness: list[Stiffness] = []
        self.matrices: list[Labelled] = []
        self.couplings: list[Coupling] = []
        self.loads: list[Labelled] = []
        self.tangents: list[Labelled] = []  # what the Jacobian has besides the matrix
        for limit in form.limits:
            self._compile_condition(limit, Phase.OUTPUT)
        for block in sorted(form.of(Integral), key=lambda each: not isinstance(each, Diffusion)):
            for condition in () if block.checks_in_place else block.conditions():
                self._compile_condition(condition, Phase.STATE)
            block.compile(self)
        self.fixed, self._fixed_values = self._fixed_temperatures()
        if not form.of(Initial):
            require_anchors(self)

    def equations(self) -> Equations:
        parts: list[Stiffness | ElementArrays] = [*self.stiffness]
        parts += [arrays for _, arrays in self.matrices]
        parts += [coupling.arrays for coupling in self.couplings]
        matrix = Linear.total([part.as_matrix(self.size) for part in parts])
        load = Linear.total([arrays.as_vector() for _, arrays in self.loads])
        return Equations(
            self.size,
            matrix,
            load,
            self.fixed,
            self._fixed_values,
            self.level,
            self.space.interpolation(),
            self.problem.precision,
        )

    def load(self, node: Node, support: Support, phase: Phase = Phase.STATE) -> ElementArrays:
        """Element vectors: the integrals of an expression times each shape function."""
        return self._integrated(node, support, False, phase)

    def mass(self, node: Node, support: Support, phase: Phase = Phase.STATE) -> ElementArrays:
        """Element matrices: the integrals of an expression times each pair of shape functions."""
        return self._integrated(node, support, True, phase)

    def lumped_mass(
        self, node: Node, support: Support, phase: Phase = Phase.STATE
    ) -> ElementArrays:
        """The diagonals of lumped mass matrices, as element vectors."""
        arrays = self.load(node, support, phase)
        return replace(arrays, local=self.space.lumped(arrays.local))

    def is_lumped(self, block: Storage) -> bool:
        """Tell whether a capacity is lumped on the nodes.

        With P1, that keeps a sudden load from making a false cold spot ahead of it. With P2 it
        costs accuracy, but an enthalpy is a function of one node's temperature.
        """
        return self.space.order == 1 or TEMPERATURE in names(block.weighted)

    def exposed(self, arrays: ElementArrays, support: Support) -> ElementArrays:
        """Arrays on facets, scaled by the share of each that no contact covers."""
        if self.form.exposed is None or support.kind != "facets":
            return arrays
        return replace(arrays, local=(arrays.local.T * self.form.exposed[support.numbers]).T)

    def slope(self, node: Node, support: Support) -> Node:
        """The derivative in T of an expression on a support."""
        return self.compiler.slope(node, support.corners(self.mesh, slice(1)).shape[1])

    def at_nodes(self, node: Node, nodes: Ints, positive: bool = False) -> Linear:
        """An expression's values at these nodes, in the rows of their numbers."""
        rows = nodes[:, None]
        values = self.compiler.at(node, self.space.points[rows], rows, np.ones((1, 1)), positive)
        return Linear.of(rows, *values)

    def rise(self, temperature: Node) -> Node:
        """A temperature less the reference."""
        if self.reference == ZERO:
            return temperature
        return ZERO if temperature == self.reference else apply("-", temperature, self.reference)

    def _moving_size(self, name: str) -> int:
        """The slot of the volume or area of a place on the moving mesh."""
        parts = [self.load(each.depth, each).total() for each in self.form.extent.moving[name]]
        return int(self.scope.sums(Linear.total(parts), 1)[0])

    def _compile_condition(self, condition: Requirement, phase: Phase) -> None:
        """Make a sample fail where the condition is not positive."""
        node, space = condition.node, self.space
        corners = condition.support.sites(space, slice(None if self.scope.axes(node) else 1))
        if (count := corners.shape[1]) == 1:
            self.at_nodes(node, corners[:, 0], positive=True)
            return
        nodes = space.nodes(corners)
        if TEMPERATURE in names(node):  # this runs again and again, so only at the centres
            shapes = space.shapes(np.full((len(nodes), 1, count), 1 / count))
            self.compiler.at(node, shapes @ space.points[nodes], nodes, shapes, True, phase)
        else:
            rule = space.rule(nodes, self.problem.quadrature)
            self.compiler.at(node, rule.points, nodes, rule.shapes, positive=True)

    def _integrated(
        self, node: Node, support: Support, is_matrix: bool, phase: Phase
    ) -> ElementArrays:
        """Element arrays by quadrature. A uniform expression scales one reference element."""
        node = times(node, named(STRETCH)) if self.motion else node
        owners, corners = support.numbers, support.corners(self.mesh)
        nodes = self.space.nodes(corners)
        is_uniform = not self.scope.axes(node) and self.mesh.bends is None
        sampled = nodes[:1] if is_uniform else nodes
        rule = self.space.rule(sampled, self.problem.quadrature)
        slots, values = self.compiler.at(node, rule.points, sampled, rule.shapes, phase=phase)
        shapes = rule.shapes[:, :, None] * rule.shapes[:, None] if is_matrix else rule.shapes
        if is_uniform:
            unit = np.average(shapes, axis=0, weights=rule.weights[0])
            local = np.multiply.outer(values[0, 0] * self.mesh.measures(corners), unit[None])
            return ElementArrays(owners, nodes, np.full((len(owners), 1), slots[0, 0]), local)
        if (slots == slots[:, :1]).all():
            local = np.einsum("oq,q...->o...", values * rule.weights, shapes)
            return ElementArrays(owners, nodes, slots[:, :1], local[:, None])
        local = np.einsum("oq,q...->oq...", values * rule.weights, shapes)
        return ElementArrays(owners, nodes, slots, local)

    def _fixed_temperatures(self) -> tuple[Ints, Linear]:
        """The fixed nodes, and their rises."""
        fixed = self.form.fixed_nodes(self.space)
        parts = [self.at_nodes(self.rise(block.temperature), nodes) for block, nodes in fixed]
        taken = np.concatenate([np.zeros(0, dtype=np.int64), *(nodes for _, nodes in fixed)])
        return np.sort(taken), Linear.total(parts)
