"""The extremes of a P2 solution between its nodes.

A quadratic's extreme on a simplex is at a corner, or at the stationary point of an edge, a face or
the interior. A stationary point that lies outside is moved in, so each candidate is a true value.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.expressions.tree import (
    AXES,
    ONE,
    ZERO,
    Node,
    apply,
    named,
    number,
    plus,
    switching_names,
    times,
)
from heatrb.heat.blocks import Fixed, Initial
from heatrb.heat.weak_form import WeakForm
from heatrb.kernels.interpreter import Extent, Op
from heatrb.kernels.program import Operand, Program
from heatrb.mesh.quadratic import edge_ends
from heatrb.mesh.simplices import distinct
from heatrb.mesh.space import P1Space

_OPS = {"/": Op.DIVIDE, "==": Op.EQUAL, "min": Op.MIN, "max": Op.MAX}


def has_rough_start(form: WeakForm) -> bool:
    """Whether the initial temperature may jump somewhere on the mesh."""
    starts = {each.temperature for each in form.of(Initial) if each.support.kind != "lumps"}
    return len(starts) > 1 or any(switching_names(each) & {*AXES} for each in starts)


def smooth_faces(space: P1Space, form: WeakForm, simplices: Ints) -> list[Ints]:
    """The nodes of the simplices' edges, triangles and tetrahedra, but for those at a jump.

    A quadratic overshoots at a jump of the temperature, by as much on every mesh.
    """
    found = []
    if has_rough_start(form):
        return []
    holders = np.zeros(len(space.points), dtype=int)
    for block in form.of(Fixed):
        is_rough = block.support.kind == "points" or switching_names(block.temperature) & {*AXES}
        holders[block.support.nodes(space)] += 2 if is_rough else 1
    for size in range(2, simplices.shape[1] + 1):
        choices = list(itertools.combinations(range(simplices.shape[1]), size))
        faces = simplices[:, choices].reshape(-1, size)
        nodes = space.nodes(faces[distinct(faces)[0]])
        is_smooth = holders[nodes].max(axis=1) < 2
        if form.of(Initial):  # a fixed temperature may differ from the initial one
            is_smooth &= np.ptp(holders[nodes], axis=1) == 0
        found += [nodes[is_smooth]] if is_smooth.any() else []
    return found


def stationary_values(faces: Sequence[Ints], program: Program, solution: Ints) -> Ints:
    """Add stages for the value at each face's stationary point, and return their slots."""
    found = [solution[:0]]
    for nodes in faces:
        first, *others = (named(str(k)) for k in range(nodes.shape[1]))
        rises = [ZERO, *(apply("-", each, first) for each in others)]
        slope, bend = _taylor(rises, {3: 2, 6: 3, 10: 4}[nodes.shape[1]])
        value = plus(first, _rise_at(slope, bend, list(_stationary_point(slope, bend))))
        found.append(_compiled(value, program, solution[nodes]))
    return np.concatenate(found)


def _compiled(node: Node, program: Program, slots: Ints) -> Ints:
    """Add one stage that evaluates an expression whose names number the columns of `slots`.

    A `Scope` would read those slots once for a sample, and not again for each state.
    """
    steps: list[tuple[Op, Operand, list[Operand]]] = []
    zero, one, minus_one = map(program.constant, (0.0, 1.0, -1.0))

    @functools.cache
    def emit(each: Node) -> Operand:
        if each.op == "number":
            return program.constant(each.args[0])
        if each.op == "name":
            op, operands = Op.GATHER, [program.lookup(slots[:, int(each.args[0])])]
        else:
            a, b = map(emit, each.args)
            fused = {"+": [one, a, b], "-": [minus_one, b, a], "*": [a, b, zero]}
            op, operands = _OPS.get(each.op, Op.MULTIPLY_ADD), fused.get(each.op, [a, b])
        steps.append((op, program.scratch(len(steps)), operands))
        return steps[-1][1]

    emit(node)
    results, (op, _, operands) = program.allocate(len(slots)), steps.pop()
    program.pointwise(len(slots), [*steps, (op, Operand(int(results[0]), Extent.ALL), operands)])
    return results


def _taylor(rises: Sequence[Node], corners: int) -> tuple[list[Node], list[list[Node]]]:
    """g and B in u = g . s - s . B s / 2, with s along the edges from the first corner."""
    surplus = {(k, k): ZERO for k in range(corners)}  # of an edge's middle over its ends, times 4
    for middle, (a, b) in zip(rises[corners:], edge_ends(corners).T.tolist(), strict=True):
        ends = times(number(-2), plus(rises[a], rises[b]))
        surplus[a, b] = surplus[b, a] = plus(times(number(4), middle), ends)
    later = range(1, corners)
    return [plus(rises[i], surplus[0, i]) for i in later], [
        [apply("-", plus(*(surplus[0, k] for k in sorted((i, j)))), surplus[i, j]) for j in later]
        for i in later
    ]


def _stationary_point(slope: list[Node], bend: list[list[Node]]) -> Iterable[Node]:
    """The solution of B s = g by Cramer's rule, with each coordinate kept between 0 and 1."""
    whole = _determinant(bend)
    divisor = plus(whole, apply("==", whole, ZERO))
    for k in range(len(slope)):
        ratio = apply("/", _determinant([*bend[:k], slope, *bend[k + 1 :]]), divisor)
        yield apply("min", apply("max", ratio, ZERO), ONE)


def _rise_at(slope: list[Node], bend: list[list[Node]], point: list[Node]) -> Node:
    """The quadratic at a point, which is first drawn into the simplex."""
    scale = apply("max", functools.reduce(plus, point), ONE)
    inside = [apply("/", each, scale) for each in point]
    halved = (times(number(-0.5), _dot(row, inside)) for row in bend)
    return _dot(map(plus, slope, halved), inside)


def _dot(a: Iterable[Node], b: Iterable[Node]) -> Node:
    return functools.reduce(plus, map(times, a, b))


def _determinant(rows: list[list[Node]]) -> Node:
    if len(rows) == 1:
        return rows[0][0]
    minors = (_determinant([row[1:] for row in rows[:k] + rows[k + 1 :]]) for k in range(len(rows)))
    signed = (times(number((-1) ** k), row[0]) for k, row in enumerate(rows))
    return _dot(signed, minors)
