"""The blocks of the weak form, with expressions as their coefficients.

A block is a mathematical form on a support, labelled with the key of the term that gave it.
Coefficients are per unit of the body's true volume or area, and `Support.weighted` adds the depth.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from heatrb.expressions.algebra import affine_form
from heatrb.expressions.tree import (
    AXES,
    ONE,
    TEMPERATURE,
    ZERO,
    Node,
    apply,
    lumps_in,
    named,
    names,
    number,
    plus,
    times,
)
from heatrb.heat.element_arrays import ElementArrays
from heatrb.heat.problem import Tensor
from heatrb.heat.stiffness import compile_stiffness
from heatrb.heat.support import Requirement, Support, not_negative
from heatrb.kernels.program import Linear, Phase
from heatrb.solvers.outputs import Functional

if TYPE_CHECKING:
    from heatrb.heat.assembly import Assembly

# The Jacobian keeps this share of an h, so that it stays definite where the outflow falls with T.
LEAST_SLOPE = 0.1


@dataclass(frozen=True, eq=False)
class Block:
    """A labelled part of the weak form. All its fields but the label enter the identity."""

    key: str
    support: Support

    def coefficients(self) -> Iterable[Node]:
        return [each for each in vars(self).values() if isinstance(each, Node)]

    def conditions(self) -> Iterable[Requirement]:
        """The conditions on the coefficients under which the equations are well posed."""
        return ()


class Integral(Block):
    """A block of the matrix or of the load."""

    # Whether `compile` checks the conditions on the coefficients' own slots, which spares work.
    checks_in_place: ClassVar[bool] = False
    joins: ClassVar[bool] = False  # its matrices only pass heat between their unknowns

    def compile(self, into: "Assembly") -> None:
        """Add the block's element arrays, and the stages that compute their coefficients."""
        raise NotImplementedError

    def load_densities(self, into: "Assembly") -> list[Node] | None:
        """In a linear problem, the expressions whose integrals span the block's load.

        None if they are not known.
        """
        return None


@dataclass(frozen=True, eq=False)
class Constraint(Block):
    """The equation of a lump that holds no heat: its unknown equals a functional of the others."""

    def equated(self, into: "Assembly") -> Functional:
        """The functional, which may read all heat flows. Without one, the steps set the unknown."""
        return Functional(Linear.total([]))


@dataclass(frozen=True, eq=False)
class Diffusion(Integral):
    """The integral of grad(v) . K grad(T) over cells."""

    checks_in_place = True

    conductivity: Tensor

    @property
    def weighted(self) -> Tensor:
        return tuple(tuple(map(self.support.weighted, row)) for row in self.conductivity)

    def coefficients(self) -> Iterable[Node]:
        return [entry for row in self.conductivity for entry in row]

    def conditions(self) -> Iterable[Requirement]:
        return definiteness(self.key, self.weighted, self.support)

    def compile(self, into: "Assembly") -> None:
        positive = [each.node for each in self.conditions()]
        into.stiffness += compile_stiffness(into, self.weighted, self.support.numbers, positive)


@dataclass(frozen=True, eq=False)
class Inflow(Integral):
    """The integral of v q, for heat q that enters cells or facets."""

    density: Node

    @property
    def weighted(self) -> Node:
        return self.support.weighted(self.density)

    def load_densities(self, into: "Assembly") -> list[Node]:
        return _Feedback.of(self.weighted, into).densities()

    def compile(self, into: "Assembly") -> None:
        (density, growth, gains), support = _Feedback.of(self.weighted, into), self.support
        for name, gain in gains.items():
            into.matrices.append((self, into.column(times(number(-1), gain), support, name)))
        into.add_loops(self, times(number(-1), density))
        if growth != ZERO:
            into.matrices.append((self, into.mass(times(number(-1), growth), support)))
        if TEMPERATURE in names(density):
            # Growth with T is left out of the Jacobian, which so stays positive definite.
            falling = times(number(-1), into.slope(density, support))
            tangent = into.mass(apply("max", falling, ZERO), support, Phase.FACTOR)
            into.tangents.append((self, tangent))
        into.loads.append((self, into.load(density, support)))


@dataclass(frozen=True, eq=False)
class Exchange(Integral):
    """The integral of v h (T - ambient). On facets, it acts on the share that nothing covers."""

    h: Node
    ambient: Node

    @property
    def weighted(self) -> Node:
        return self.support.weighted(self.h)

    def conditions(self) -> Iterable[Requirement]:
        return [not_negative(f"{self.key}.h", self.weighted, self.support)]

    def load_densities(self, into: "Assembly") -> list[Node]:
        found = _Feedback.of(self.ambient, into)
        found = found._replace(value=into.rise(found.value))
        return [times(self.weighted, each) for each in found.densities()]

    def compile(self, into: "Assembly") -> None:
        h, support = self.weighted, self.support
        ambient, growth, gains = _Feedback.of(self.ambient, into)
        net = h if growth == ZERO else times(h, apply("-", ONE, growth))
        into.matrices.append((self, into.exposed(into.mass(net, support), support)))
        load = into.load(times(h, into.rise(ambient)), support)
        into.loads.append((self, into.exposed(load, support)))
        for name, gain in gains.items():
            column = into.column(times(number(-1), times(h, gain)), support, name)
            into.matrices.append((self, into.exposed(column, support)))
        into.add_loops(self, outflow := times(h, apply("-", named(TEMPERATURE), ambient)), True)
        if TEMPERATURE in names(h) | names(ambient):
            slope = apply("max", into.slope(outflow, support), times(number(LEAST_SLOPE), h))
            tangent = into.mass(apply("-", slope, h), support, Phase.FACTOR)
            into.tangents.append((self, into.exposed(tangent, support)))


@dataclass(frozen=True, eq=False)
class Storage(Block):
    """The integral of v c dT/dt."""

    may_be_lumped: ClassVar[bool] = True

    capacity: Node

    @property
    def weighted(self) -> Node:
        return self.support.weighted(self.capacity)

    def conditions(self) -> Iterable[Requirement]:
        return [Requirement(self.key, self.weighted, self.support, "is not positive")]

    def mass(self, into: "Assembly", phase: Phase = Phase.STATE) -> ElementArrays:
        """The element matrices, or if they are lumped their diagonals."""
        arrays = into.lumped_mass if into.is_lumped(self) else into.mass
        return arrays(self.weighted, self.support, phase)


@dataclass(frozen=True, eq=False)
class Fixed(Block):
    """A Dirichlet condition: the temperature at the support's nodes."""

    temperature: Node


@dataclass(frozen=True, eq=False)
class Initial(Block):
    """The temperature of the support at the time 0."""

    temperature: Node


class _Feedback(NamedTuple):
    """A load with all unknowns at 0, and its slopes in the temperature and in the lumps."""

    value: Node
    growth: Node
    gains: dict[str, Node]

    @staticmethod
    def of(load: Node, into: "Assembly") -> "_Feedback":
        """A nonlinear problem keeps a load whole, since Newton's method needs a definite matrix."""
        variables = TEMPERATURE, *lumps_in(load)
        if not into.problem.is_linear or not (found := affine_form(load, variables)):
            return _Feedback(load, ZERO, {})
        value, slopes = found
        for name, slope in slopes.items():
            if name == TEMPERATURE or into.problem.lumps[name].kind != "switch":
                value = plus(value, times(slope, into.reference))
        return _Feedback(value, slopes.pop(TEMPERATURE, ZERO), slopes)

    def densities(self) -> list[Node]:
        """The value, and each gain that may have another shape in space."""
        shapes = [self.value, *self.gains.values()]
        is_uniform = all(names(each).isdisjoint(AXES) for each in shapes)
        return [next((k for k in shapes if k != ZERO), ZERO)] if is_uniform else shapes


def definiteness(key: str, tensor: Tensor, support: Support) -> list[Requirement]:
    """The conditions under which a symmetric tensor is positive definite."""
    return [Requirement(key, each, support, "is not positive definite") for each in _minors(tensor)]


def _minors(tensor: Tensor) -> list[Node]:
    """Sylvester's criterion: all these are positive just where a symmetric tensor is definite."""
    diagonal = [row[k] for k, row in enumerate(tensor)]
    if all(entry == ZERO for k, row in enumerate(tensor) for entry in row[:k]):
        return list(dict.fromkeys(diagonal))
    return [_determinant(tuple(row[:n] for row in tensor[:n])) for n in range(1, len(tensor) + 1)]


def _determinant(matrix: Tensor) -> Node:
    total = matrix[0][0] if len(matrix) == 1 else ZERO
    for k, entry in enumerate(matrix[0] if len(matrix) > 1 else ()):
        rest = tuple(row[:k] + row[k + 1 :] for row in matrix[1:])
        total = apply("-" if k % 2 else "+", total, apply("*", entry, _determinant(rest)))
    return total
