"""Assembly of a weak form: the matrix and the load, as fixed linear maps of the coefficients."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.expressions.lowering import Scope, Values
from heatrb.expressions.tree import TEMPERATURE, ZERO, Node, apply, lumps_in, named, names, times
from heatrb.heat.anchoring import require_anchors
from heatrb.heat.blocks import Block, Constraint, Diffusion, Initial, Integral, Storage
from heatrb.heat.cavity import Cavity
from heatrb.heat.coefficients import CoefficientCompiler
from heatrb.heat.element_arrays import Coupling, ElementArrays
from heatrb.heat.motion import STRETCH, Motion
from heatrb.heat.problem import HeatProblem
from heatrb.heat.scales import Scales
from heatrb.heat.stiffness import Stiffness
from heatrb.heat.support import Requirement, Support
from heatrb.heat.weak_form import WeakForm
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear, Phase
from heatrb.mesh.geometry import Quadrature
from heatrb.model.reducible import Shelf
from heatrb.solvers.equations import Equations, with_border
from heatrb.solvers.outputs import Functional

Labelled: TypeAlias = tuple[Block, ElementArrays]


class Assembly:
    """The element arrays of all blocks, with their coefficients compiled into the scope's program.

    The unknown is the rise over the temperature `reference`, which does not depend on position.
    The order of compiling numbers the coefficients, and a Galerkin greedy's choices follow that.
    """

    def __init__(
        self, problem: HeatProblem, form: WeakForm, scope: Scope, scales: Scales, shelf: Shelf
    ) -> None:
        self.problem, self.form, self.scope, self.scales = problem, form, scope, scales
        self.mesh, self.space, self.reference = problem.mesh, problem.space, scales.reference
        self.size = len(self.space.points)  # the number of unknowns
        self.level = Linear.of(0, *scope.at(self.reference, self.space.points[:1]))
        count = 0 if problem.is_linear and not problem.time else self.size
        self.unknowns = scope.program.mark(scope.program.allocate(count), Phase.STATE)
        lumps, first = problem.lumps, self.space.on_mesh
        self.border, self._feedback = first + lumps.border, first + lumps.feedback
        if lumps and not problem.is_linear:
            self._bind_lumps()
        self.motion = Motion(problem, scope) if problem.map else None
        self.compiler = CoefficientCompiler(
            scope, self.space, self.unknowns, self.level, self.motion, cache(self._moving_size)
        )
        self.shelf, self.cavities = shelf, dict[str, Cavity]()  # by the key of the enclosure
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
        self._constraints = [
            (int(k.support.numbers[0]), k.equated(self)) for k in form.of(Constraint)
        ]
        if lumps or not form.of(Initial):
            require_anchors(self)

    def equations(self) -> Equations:
        parts: list[Stiffness | ElementArrays] = [*self.stiffness]
        parts += [arrays for _, arrays in self.matrices]
        parts += [coupling.arrays for coupling in self.couplings]
        matrices, loads = [self.listed(parts)], [arrays.as_vector() for _, arrays in self.loads]
        for unknown, equated in self._constraints:
            matrices += [Linear.of(unknown * (self.size + 1), ONE, 1.0)]
            matrices += [self._in_row(unknown, equated.weights)]
            loads += [equated.offset._replace(rows=equated.offset.rows + unknown)]
        return Equations(
            self.size,
            Linear.total(matrices) if self._constraints else matrices[0],
            Linear.total(loads),
            self.fixed,
            self._fixed_values,
            self.level,
            self.space.interpolation(),
            self.problem.precision,
            self.border,
            self._feedback,
        )

    def listed(self, parts: Sequence[Stiffness | ElementArrays]) -> Linear:
        """The sum of element matrices, with the entries that `Equations` lists."""
        found = [(each.as_matrix(self.size), getattr(each, "is_symmetric", True)) for each in parts]
        halves = Linear.total([matrix for matrix, is_half in found if is_half])
        others = [matrix for matrix, is_half in found if not is_half]
        whole = with_border(halves, self.size, self.border)
        return Linear.total([whole, *others]) if others else whole

    def constraint_capacity(self) -> Linear:
        """What the sensors of heat flows add to the capacity matrix."""
        return Linear.total([self._in_row(k, equated.rates) for k, equated in self._constraints])

    def unknowns_of(self, lump: str) -> Ints:
        return self.space.on_mesh + self.problem.lumps.unknowns(lump)

    def reading(self, lump: str) -> Functional:
        """The value that a lump's name stands for."""
        is_raw = self.problem.lumps[lump].kind == "switch"
        weights = Linear.of(self.unknowns_of(lump)[-1], ONE, 1.0)
        return Functional(weights, Linear.total([]) if is_raw else self.level)

    def column(
        self, node: Node, support: Support, lump: str, phase: Phase = Phase.STATE
    ) -> ElementArrays:
        """Element matrices for the integrals of an expression times a lump's unknown."""
        arrays = self.load(node, support, phase)
        count = arrays.nodes.shape[1]
        local = np.zeros((*arrays.local.shape[:2], count + 1, count + 1))
        local[..., :-1, -1] = arrays.local
        nodes = np.pad(arrays.nodes, ((0, 0), (0, 1)), constant_values=self.unknowns_of(lump)[-1])
        return ElementArrays(arrays.owners, nodes, arrays.slots, local, is_symmetric=False)

    def add_loops(self, block: Block, outflow: Node, is_exposed: bool = False) -> None:
        """Give the Jacobian the slopes of an outflow in the lumps of the border that it reads."""
        lumps = self.problem.lumps
        for name in lumps_in(outflow):
            if name in lumps.in_border and lumps[name].kind != "switch":  # no iteration moves one
                slope = self.compiler.slope_in(outflow, name)
                arrays = self.column(slope, block.support, name, Phase.FACTOR)
                arrays = self.exposed(arrays, block.support) if is_exposed else arrays
                self.tangents.append((block, arrays))

    def at_points_of(
        self, node: Node, support: Support, phase: Phase
    ) -> tuple[Ints, Quadrature, Values]:
        """A support's nodes and its quadrature rule, and a density at that rule's points."""
        nodes = self.space.nodes(support.corners(self.mesh))
        rule, node = self.space.rule(nodes, self.problem.quadrature), self._stretched(node, nodes)
        return nodes, rule, self.compiler.at(node, rule.points, nodes, rule.shapes, phase=phase)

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
        return block.may_be_lumped and (
            self.space.order == 1 or TEMPERATURE in names(block.weighted)
        )

    def exposed(self, arrays: ElementArrays, support: Support) -> ElementArrays:
        """Arrays on facets, scaled by the share of each that no contact covers."""
        if self.form.exposed is None or support.kind != "facets":
            return arrays
        return replace(arrays, local=(arrays.local.T * self.form.exposed[arrays.owners]).T)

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

    def _bind_lumps(self) -> None:
        """Give a slot to each lump that a value reads."""
        read = sorted({name for value in self.problem.values() for name in lumps_in(value)})
        parts = []
        for row, found in enumerate(map(self.reading, read)):
            parts.append(Linear.of(row, self.unknowns[found.weights.rows], 1.0))
            parts.append(found.offset._replace(rows=found.offset.rows + row))
        for name, slot in zip(read, self.scope.sums(Linear.total(parts), len(read)), strict=True):
            self.scope.bind(name, int(slot))

    def _in_row(self, unknown: int, weights: Linear) -> Linear:
        """The matrix entries that subtract a functional in an unknown's equation."""
        return Linear(unknown * self.size + weights.rows, weights.slots, -weights.weights)

    def _stretched(self, node: Node, simplices: Ints) -> Node:
        """A density on the moved mesh, as one on the fixed mesh. A point keeps its size."""
        return times(node, named(STRETCH)) if self.motion and simplices.shape[1] > 1 else node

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
        owners, corners = support.numbers, support.corners(self.mesh)
        node, nodes = self._stretched(node, corners), self.space.nodes(corners)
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
