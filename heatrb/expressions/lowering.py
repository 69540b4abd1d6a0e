"""Compiles expressions at fixed points into stages of a lane program.

Each subexpression is evaluated as seldom as it can be: once for good if it is the same in every
sample, once per sample if it does not depend on position, and otherwise once per distinct value of
the coordinates that it uses. Likewise it is evaluated again only if it uses the time or the state.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

import numpy as np

from heatrb.common.arrays import Floats, Ints, Sparse
from heatrb.expressions.fields import GaussianField
from heatrb.expressions.tree import (
    AXES,
    CLOCK,
    ONE,
    PROBE,
    STATE,
    TABLE,
    ZERO,
    Node,
    apply,
    coordinates,
    evaluate,
    lumps_in,
    named,
    names,
    number,
    without_overflow,
)
from heatrb.kernels.interpreter import Extent, Op
from heatrb.kernels.program import Linear, Operand, Phase, Program

_OPS = {"/": Op.DIVIDE, "^": Op.POWER, "<": Op.LESS, "<=": Op.LESS_EQUAL, "==": Op.EQUAL}
_MULTIPLY_ADD = "multiply_add"
IRRADIATION = "#irradiation"  # the name for a slot of `Scope.scattered`, which follows the state


class Values(NamedTuple):
    """Quantities that each equal a fixed weight times a slot."""

    slots: Ints
    weights: Floats


class SlotOrigin(NamedTuple):
    """Record of consecutive slots that hold an expression's values at these points."""

    node: Node
    first: int
    points: Floats
    is_positive: bool
    bound: Mapping[str, Ints]
    phase: Phase = Phase.STATE  # if it uses the state
    lumps: Mapping[str, int] = MappingProxyType({})  # the slots of those that it reads


class Sums(NamedTuple):
    """Record of consecutive slots that hold a sparse matrix times other slots."""

    first: int
    matrix: Sparse


class Scattering(NamedTuple):
    """Record of the radiosities j = e + r F j, in consecutive slots after those of F j."""

    leaving: int  # the first slot of j
    matrix: Sparse
    emitted: Ints
    reflected: Ints

    @property
    def first(self) -> int:
        return self.leaving - len(self.reflected)


Origin: TypeAlias = SlotOrigin | Sums | Scattering


class Bindings(NamedTuple):
    """Names that stand for a slot at each point: those of the state, and any that begin with #."""

    slots: Mapping[str, Ints]
    phase: Phase = Phase.STATE  # when to evaluate what uses the state


def _bound_names(node: Node) -> set[str]:
    return {name for name in names(node) if name in STATE or name.startswith("#")}


class Scope:
    """The symbol table of a program: the slots and fields that names stand for.

    A scope also remembers what has been computed once per sample, and the origin of each slot.
    """

    def __init__(
        self, program: Program, slots: Mapping[str, int], fields: Mapping[str, GaussianField]
    ) -> None:
        self.program, self.slots, self.fields = program, dict(slots), fields
        self.uniform = {Node("name", (name,)): slot for name, slot in slots.items()}
        self.origins: list[Origin] = []
        self.radiosities: dict[int, Ints] = {}  # the slots of an excerpt's, by their number there
        self._groups: list[tuple[int, int]] = []

    def bind(self, name: str, slot: int) -> None:
        """Let a name stand for a slot, whose value is the same everywhere."""
        self.slots[name] = self.uniform[named(name)] = slot

    def varies(self, node: Node) -> bool:
        """Whether an expression uses a slot, and so cannot be evaluated once for good."""
        return any(name in self.slots for name in names(node)) or bool(_bound_names(node))

    def axes(self, node: Node) -> frozenset[str]:
        """The coordinates on which an expression depends. A field or a bound name uses all."""
        used = names(node)
        is_anywhere = used & self.fields.keys() or _bound_names(node)
        return frozenset(AXES) if is_anywhere else used.difference(self.slots)

    def at(
        self, node: Node, points: Floats, positive: bool = False, bound: Bindings | None = None
    ) -> Values:
        """Compile an expression at (..., dimension) points.

        With `positive`, a sample fails if any of its values is not positive.
        """
        shape = points.shape[:-1]
        if not self.varies(node):
            known = np.broadcast_to(evaluate(node, coordinates(points)), shape)
            return Values(np.full(shape, self.program.constant(1.0).offset), known)
        lowering, rewritten = (
            _Lowering(self, points.reshape(-1, points.shape[-1]), bound or Bindings({})),
            self._fused(node),
        )
        slots = lowering.slots(rewritten, positive)
        distinct = lowering.points[lowering.domain(rewritten).chosen]
        own = {name: lowering.bound.slots[name] for name in sorted(_bound_names(node))}
        first, lumps = lowering.store(rewritten), {k: self.slots[k] for k in lumps_in(node)}
        self.origins.append(
            SlotOrigin(node, first, distinct, positive, own, lowering.bound.phase, lumps)
        )
        return Values(slots.reshape(shape), np.ones(shape))

    def sums(self, linear: Linear, size: int) -> Ints:
        """Compile a linear map of other slots. Returns a slot for each of its `size` rows."""
        (rows, matrix), slots = linear.compact(), np.full(size, self.program.constant(0.0).offset)
        if len(rows):
            slots[rows] = self.program.allocate(len(rows))
            self.program.sums(slots[rows], matrix)
            self.origins.append(Sums(int(slots[rows[0]]), matrix))
        return slots

    def scattered(self, matrix: Sparse, emitted: Ints, reflected: Ints) -> Ints:
        """Compile the radiosity equations, and return the slots of what falls on each patch."""
        falling, leaving = self.program.scatter(matrix, emitted, reflected)
        self.origins.append(Scattering(int(leaving[0]), matrix, emitted, reflected))
        return falling

    @contextmanager
    def one_group(self) -> Iterator[None]:
        """Mark what is computed inside as having one physical unit, like a tensor's entries."""
        first = self.program.size
        yield
        self._groups.append((first, self.program.size))

    def groups(self) -> Ints:
        """The first slot of each origin's group, whose slots have the same physical unit."""
        firsts = np.array([origin.first for origin in self.origins], dtype=int)
        for start, stop in self._groups:
            firsts[(start <= firsts) & (firsts < stop)] = start
        return firsts

    def _fused(self, node: Node) -> Node:
        """Rewrite in multiply-adds, merging the factors and terms that are free of position."""
        if not self.varies(node) or node.op == "name":
            return node
        node = without_overflow(node)
        args = [self._fused(child) for child in node.args]
        if node.op == "^" and not names(args[1]):
            return _power(args[0], float(evaluate(args[1], {})))
        if node.op == "/" and self.axes(args[0]) and not self.axes(args[1]):
            return self._product(self._fused(apply("/", ONE, node.args[1])), args[0])
        if node.op == "*":
            return self._product(*args)
        if node.op == "-":
            return self._sum(args[0], self._product(number(-1), args[1]))
        return self._sum(*args) if node.op == "+" else apply(node.op, *args)

    def _product(self, a: Node, b: Node) -> Node:
        if not (self.varies(a) or self.varies(b)):
            return apply("*", a, b)
        scale, rest = (b, a) if self.axes(a) else (a, b)
        is_scaled = rest.op == _MULTIPLY_ADD and rest.args[2] == ZERO
        if is_scaled and self.axes(rest) and not self.axes(scale) and not self.axes(rest.args[0]):
            scale, rest = self._product(scale, rest.args[0]), rest.args[1]
        return apply(_MULTIPLY_ADD, scale, rest, ZERO)

    def _sum(self, a: Node, b: Node) -> Node:
        if not (self.varies(a) or self.varies(b)):
            return apply("+", a, b)
        for fused, other in ((a, b), (b, a)):
            if fused.op == _MULTIPLY_ADD and self.axes(other) <= self.axes(fused):
                scale, rest, shift = fused.args
                if shift == ZERO:
                    return apply(_MULTIPLY_ADD, scale, rest, other)
                if self.axes(fused) and not self.axes(shift) and not self.axes(other):
                    return apply(_MULTIPLY_ADD, scale, rest, self._sum(shift, other))
        return apply(_MULTIPLY_ADD, ONE, a, b)


def _power(base: Node, exponent: float) -> Node:
    """A constant power, by products, a square root or a reciprocal where those serve."""
    if exponent == 0.5:
        return apply("sqrt", base)
    if exponent in (-1, -2, -0.5):
        return apply("/", ONE, _power(base, -exponent))
    if exponent == 1:
        return base
    if exponent in (2, 3, 4):
        return apply(f"power{exponent:.0f}", base)  # the base once, so that trees stay small
    return apply("^", base, number(exponent))


class _Domain(NamedTuple):
    """The points that are distinct in some of their coordinates."""

    chosen: Ints  # one point for each distinct value
    inverse: Ints  # for every point, the one that stands for it


class _Lowering:
    """Compiles expressions at one set of points, and shares their common subexpressions."""

    def __init__(self, scope: Scope, points: Floats, bound: Bindings) -> None:
        self.scope, self.points, self.bound = scope, points, bound
        self._domains: dict[frozenset[str], _Domain] = {}
        self._stored: dict[Node, int] = {}

    def slots(self, node: Node, positive: bool = False) -> Ints:
        """Compute a node, and return its slot at every point."""
        domain = self.domain(node)
        first = self.store(node)
        if positive:
            self.scope.program.require_positive(first, len(domain.chosen))
        return first + domain.inverse

    def store(self, node: Node) -> int:
        """Compute a node over its own domain into lasting slots, and return the first."""
        stored = self._stored if self.scope.axes(node) else self.scope.uniform
        if node not in stored:
            stored[node] = _StageWriter(self, self.domain(node), self.phase(node)).write(node)
        return stored[node]

    def phase(self, node: Node) -> Phase:
        used = names(node)
        if any(name.startswith(PROBE) for name in used):
            return Phase.OUTPUT
        if used & STATE or IRRADIATION in used:
            return self.bound.phase
        return Phase.STATE if lumps_in(node) else Phase.TIME if used & CLOCK else Phase.SAMPLE

    def domain(self, node: Node) -> _Domain:
        axes = self.scope.axes(node)
        if axes not in self._domains:
            self._domains[axes] = self._distinct(axes)
        return self._domains[axes]

    def _distinct(self, axes: frozenset[str]) -> _Domain:
        """The domain for these axes. It takes all points, unless at least half can be spared."""
        count, dimension = self.points.shape
        columns = [k for k in range(dimension) if AXES[k] in axes]
        if len(columns) < dimension:
            labels = np.zeros(count, dtype=np.int64)
            chosen = labels[:1]
            for values in self.points.T[columns]:
                # Coordinates that differ only by round-off count as one.
                ticks = np.round(values * (2.0**48 / (np.abs(values).max() or 1)))
                keys = labels * count + np.unique(ticks, return_inverse=True)[1]
                _, chosen, labels = np.unique(keys, return_index=True, return_inverse=True)
            if not columns or 2 * len(chosen) <= count:
                return _Domain(chosen, labels)
        return _Domain(np.arange(count), np.arange(count))


class _StageWriter:
    """Emits the instructions that compute one node over one domain."""

    def __init__(self, lowering: _Lowering, domain: _Domain, phase: Phase) -> None:
        self._lowering, self._scope, self._program = (
            lowering,
            lowering.scope,
            lowering.scope.program,
        )
        self._chosen, self._phase = domain.chosen, phase
        self._steps: list[tuple[Op, Operand, list[Operand]]] = []
        self._done: dict[Node, Operand] = {}

    def write(self, node: Node) -> int:
        """Add the stage to the program, and return the first slot of its results."""
        self._compute(node)
        # Op.EXPAND writes eight points at a time.
        results = self._program.allocate(len(self._chosen) + -len(self._chosen) % 8)
        first = int(self._program.mark(results, self._phase)[0])
        op, _, operands = self._steps.pop()
        self._steps.append((op, Operand(first, Extent.ALL), operands))
        with self._program.during(self._phase):
            self._program.pointwise(len(self._chosen), self._steps)
        return first

    def _emit(self, op: Op, *operands: Operand) -> Operand:
        result = self._program.scratch(len(self._steps))
        self._steps.append((op, result, list(operands)))
        return result

    def _operand(self, node: Node) -> Operand:
        if not names(node):
            return self._program.constant(float(evaluate(node, {})))
        if not self._scope.axes(node):
            return Operand(self._lowering.store(node))
        if node not in self._done:
            self._done[node] = self._spatial(node)
        return self._done[node]

    def _spatial(self, node: Node) -> Operand:
        """An operand that varies in space: tabulated, gathered from another stage, or computed."""
        lowering = self._lowering
        if not self._scope.varies(node):
            known = evaluate(node, coordinates(lowering.points[self._chosen]))
            return self._emit(Op.TABLE, self._program.table(known))
        is_rarer = lowering.phase(node) < self._phase
        if is_rarer or len(lowering.domain(node).chosen) < len(self._chosen):
            return self._emit(Op.GATHER, self._program.lookup(lowering.slots(node)[self._chosen]))
        return self._compute(node)

    def _compute(self, node: Node) -> Operand:
        """Emit the instructions for a node's own operation, after those of its operands."""
        if node.op == "name":
            (name,) = node.args
            if _bound_names(node):
                slots = self._lowering.bound.slots[name].ravel()[self._chosen]
                return self._emit(Op.GATHER, self._program.lookup(slots))
            modes = self._scope.fields[name].modes(self._lowering.points[self._chosen])
            return self._emit(Op.EXPAND, *self._program.expansion(modes, self._scope.slots[name]))
        if node.op == TABLE:
            table = self._program.interpolation(*evaluate(node.args[1], {}))
            return self._emit(Op.INTERPOLATE, self._operand(node.args[0]), *table)
        operands = [self._operand(child) for child in node.args]
        if not node.op.startswith("power"):
            return self._emit(_OPS.get(node.op) or Op[node.op.upper()], *operands)
        result = base = operands[0]
        for _ in range(int(node.op[-1]) - 1):
            result = self._emit(Op.MULTIPLY_ADD, result, base, self._program.constant(0.0))
        return result
