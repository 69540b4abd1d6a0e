"""The blocks of the weak form, with expressions as their coefficients.

A block is a mathematical form on a support, labelled with the key of the term that gave it.
Coefficients are per unit of the body's true volume or area, and `Support.weighted` adds the depth.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from heatrb.expressions.algebra import affine_parts
from heatrb.expressions.tree import (
    ONE,
    TEMPERATURE,
    ZERO,
    Node,
    apply,
    named,
    names,
    number,
    plus,
    times,
)
from heatrb.heat.problem import Tensor
from heatrb.heat.stiffness import compile_stiffness
from heatrb.heat.support import Requirement, Support, not_negative
from heatrb.kernels.program import Phase

if TYPE_CHECKING:
    from heatrb.heat.assembly import Assembly

# The Jacobian keeps this share of an h, so that it stays definite where the outflow falls with T.
_LEAST_SLOPE = 0.1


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

    def compile(self, into: "Assembly") -> None:
        """Add the block's element arrays, and the stages that compute their coefficients."""
        raise NotImplementedError

    def load_density(self, into: "Assembly") -> Node | None:
        """The expression whose integrals the block adds to the load, if there is one."""
        return None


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
        complaint = "is not positive definite"
        return [Requirement(self.key, m, self.support, complaint) for m in _minors(self.weighted)]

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

    def load_density(self, into: "Assembly") -> Node:
        return _split_feedback(self.weighted, into)[0]

    def compile(self, into: "Assembly") -> None:
        (density, growth), support = _split_feedback(self.weighted, into), self.support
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

    def load_density(self, into: "Assembly") -> Node:
        return times(self.weighted, into.rise(_split_feedback(self.ambient, into)[0]))

    def compile(self, into: "Assembly") -> None:
        h, support = self.weighted, self.support
        ambient, growth = _split_feedback(self.ambient, into)
        net = h if growth == ZERO else times(h, apply("-", ONE, growth))
        into.matrices.append((self, into.exposed(into.mass(net, support), support)))
        load = into.load(self.load_density(into), support)
        into.loads.append((self, into.exposed(load, support)))
        if TEMPERATURE in names(h) | names(ambient):
            outflow = times(h, apply("-", named(TEMPERATURE), self.ambient))
            slope = apply("max", into.slope(outflow, support), times(number(_LEAST_SLOPE), h))
            tangent = into.mass(apply("-", slope, h), support, Phase.FACTOR)
            into.tangents.append((self, into.exposed(tangent, support)))


@dataclass(frozen=True, eq=False)
class Storage(Block):
    """The integral of v c dT/dt."""

    capacity: Node

    @property
    def weighted(self) -> Node:
        return self.support.weighted(self.capacity)

    def conditions(self) -> Iterable[Requirement]:
        return [Requirement(self.key, self.weighted, self.support, "is not positive")]


@dataclass(frozen=True, eq=False)
class Fixed(Block):
    """A Dirichlet condition: the temperature at the support's nodes."""

    temperature: Node


@dataclass(frozen=True, eq=False)
class Initial(Block):
    """The temperature of the whole mesh at the time 0."""

    temperature: Node


def _split_feedback(value: Node, into: "Assembly") -> tuple[Node, Node]:
    """In a linear problem, a value at the reference temperature, and its growth with the rise.

    A nonlinear problem keeps the value whole, since Newton's method needs a definite matrix.
    """
    parts = affine_parts(value, TEMPERATURE) if into.problem.is_linear else None
    if parts is None or parts[1] == ZERO:
        return (parts[0] if parts else value), ZERO
    return plus(parts[0], times(parts[1], into.reference)), parts[1]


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
