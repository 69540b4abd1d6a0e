"""The interpreter that runs a `Program` on a workspace, eight samples at once.

It is compiled once and cached, so a new expression costs no compilation. An instruction covers a
block of points, which hides the cost of its dispatch.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels import lanes
from heatrb.kernels.compiling import inlined, kernel
from heatrb.kernels.elementary import (
    EXPONENTIAL_LIMIT,
    TRIGONOMETRIC_LIMIT,
    cosine,
    exponential,
    sine,
)
from heatrb.kernels.lanes import LANES, Lanes, Pointer, load, multiply_add, pointer, splat, store
from heatrb.kernels.scattering import scatter

BLOCK = 64  # points per instruction: a few blocks fit the first-level cache
_FEW_KNOTS = 10  # of a table; up to here a pass over all beats a binary search in each lane
ONE, FAULT = 0, 1  # slots of every program: the constant 1, and the flag of a failed sample


class StageKind(IntEnum):
    """The kinds of loop that a stage of a program can be."""

    POINTWISE = 0
    SUMS = 1
    PRODUCTS = 2
    MAXIMUM = 3
    CLEAR = 4
    MINIMUM = 5
    SCATTERING = 6


class Extent(IntEnum):
    """How much of the workspace an operand covers."""

    UNIFORM = 0  # one slot for all points
    BLOCK = 1  # scratch for the current block
    ALL = 2  # one slot per point


class Op(IntEnum):
    """The opcodes of a pointwise stage. The dispatch relies on their order."""

    MULTIPLY_ADD = 0
    TABLE = 1  # known numbers, the same for every sample
    GATHER = 2
    EXPAND = 3  # a table of modes times consecutive slots
    REQUIRE_POSITIVE = 4
    SIN = 5
    COS = 6
    EXP = 7
    DIVIDE = 8
    SQRT = 9
    ABS = 10
    FLOOR = 11
    LESS = 12
    LESS_EQUAL = 13
    EQUAL = 14
    WHERE = 15
    MAX = 16
    MIN = 17
    # From here on: one lane at a time, through the C library.
    POWER = 18
    LOG = 19
    TAN = 20
    TANH = 21
    SINH = 22
    COSH = 23
    ASIN = 24
    ACOS = 25
    ATAN2 = 26
    INTERPOLATE = 27  # piecewise linear, between the knots of a table


class Code(NamedTuple):
    """A program as the flat arrays that the interpreter reads."""

    stages: Ints  # rows of (StageKind, count, and up to three numbers that the stage reads)
    instructions: Ints  # rows of (Op, then offset and Extent of the result and three operands)
    indices: Ints
    numbers: Floats


@kernel
def _scalar(op: int, a: float, b: float) -> float:
    """An operation on one lane, through the C library."""
    if op == Op.SIN:
        return math.sin(a)
    if op == Op.COS:
        return math.cos(a)
    if op == Op.EXP:
        return math.exp(a)
    if op == Op.POWER:
        return math.pow(a, b)
    if op == Op.LOG:
        return math.log(a)
    if op == Op.TAN:
        return math.tan(a)
    if op == Op.TANH:
        return math.tanh(a)
    if op == Op.SINH:
        return math.sinh(a)
    if op == Op.COSH:
        return math.cosh(a)
    if op == Op.ASIN:
        return math.asin(a)
    if op == Op.ACOS:
        return math.acos(a)
    return math.atan2(a, b)


@inlined
def _vector(op: int, a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """An operation that the processor does on all lanes at once."""
    if op == Op.DIVIDE:
        return a / b
    if op == Op.SQRT:
        return lanes.sqrt(a)
    if op == Op.ABS:
        return lanes.absolute(a)
    if op == Op.FLOOR:
        return lanes.floor(a)
    if op == Op.LESS:
        return lanes.less(a, b)
    if op == Op.LESS_EQUAL:
        return lanes.less_equal(a, b)
    if op == Op.EQUAL:
        return lanes.equal(a, b)
    if op == Op.WHERE:
        return lanes.where(a, b, c)
    first_wins = lanes.less(b, a) if op == Op.MAX else lanes.less(a, b)
    return lanes.where(lanes.equal(a, a), lanes.where(first_wins, a, b), a)  # NaN spreads


@inlined
def _elementary(op: int, work: Pointer, out: int, a: int, count: int) -> None:
    """Sine, cosine or exponential of a block. The C library redoes arguments that are too large."""
    largest = splat(0.0)
    limit = TRIGONOMETRIC_LIMIT
    if op == Op.SIN:
        for k in range(count):
            largest = lanes.larger(lanes.absolute(load(work, a + k)), largest)
            store(work, out + k, sine(load(work, a + k)))
    elif op == Op.COS:
        for k in range(count):
            largest = lanes.larger(lanes.absolute(load(work, a + k)), largest)
            store(work, out + k, cosine(load(work, a + k)))
    else:
        limit = EXPONENTIAL_LIMIT
        for k in range(count):
            largest = lanes.larger(lanes.absolute(load(work, a + k)), largest)
            store(work, out + k, exponential(load(work, a + k)))
    if lanes.any_lane(lanes.less(limit, largest)):
        for k in range(count * LANES):
            if abs(work[a * LANES + k]) > limit:
                work[out * LANES + k] = _scalar(op, work[a * LANES + k], 0.0)


@inlined
def expand(work: Pointer, out: int, modes: Pointer, at: int, weights: int, terms: int) -> None:
    """Evaluate a field's expansion at eight points. Their modes lie side by side, term by term."""
    t0 = t1 = t2 = t3 = t4 = t5 = t6 = t7 = splat(0.0)
    for term in range(terms):
        weight, k = load(work, weights + term), at + 8 * term
        t0, t1 = multiply_add(weight, modes[k], t0), multiply_add(weight, modes[k + 1], t1)
        t2, t3 = multiply_add(weight, modes[k + 2], t2), multiply_add(weight, modes[k + 3], t3)
        t4, t5 = multiply_add(weight, modes[k + 4], t4), multiply_add(weight, modes[k + 5], t5)
        t6, t7 = multiply_add(weight, modes[k + 6], t6), multiply_add(weight, modes[k + 7], t7)
    totals = (t0, t1, t2, t3, t4, t5, t6, t7)
    for point in range(8):
        store(work, out + point, totals[point])


@kernel
def _interpolate(
    work: Pointer, out: int, a: int, count: int, numbers: Pointer, xs: int, knots: int
) -> None:
    """Piecewise linear interpolation, constant beyond the ends.

    The table holds its knots, their values, and the slope after each knot.
    """
    ys, slopes = xs + knots, xs + 2 * knots
    for k in range(count if knots <= _FEW_KNOTS else 0):
        x = load(work, a + k)
        y = lanes.where(lanes.equal(x, x), numbers[ys], x)
        for i in range(knots):
            line = multiply_add(x - numbers[xs + i], numbers[slopes + i], numbers[ys + i])
            y = lanes.where(lanes.less_equal(numbers[xs + i], x), line, y)
        store(work, out + k, y)
    for k in range(count * LANES if knots > _FEW_KNOTS else 0):
        at, low, high = work[a * LANES + k], 0, knots
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if numbers[xs + middle] <= at else (low, middle)
        beyond = at - numbers[xs + low]
        rise = 0.0 if beyond < 0 else beyond * numbers[slopes + low]
        work[out * LANES + k] = numbers[ys + low] + rise


@inlined
def _operand(words: Pointer, at: int, start: int) -> tuple[int, int]:
    """An operand's first slot in this block, and its stride from point to point."""
    extent = words[at + 1]
    return words[at] + (start if extent == Extent.ALL else 0), 0 if extent == Extent.UNIFORM else 1


@kernel
def _instruction(
    words: Pointer, at: int, indices: Pointer, numbers: Pointer, work: Pointer, start: int, n: int
) -> None:
    """Run one instruction on the `n` points from `start` on."""
    op = words[at]
    out, _ = _operand(words, at + 1, start)
    a, a_step = _operand(words, at + 3, start)
    b, b_step = _operand(words, at + 5, start)
    c, c_step = _operand(words, at + 7, start)
    if op == Op.MULTIPLY_ADD:
        for k in range(n):
            x, y = load(work, a + k * a_step), load(work, b + k * b_step)
            store(work, out + k, multiply_add(x, y, load(work, c + k * c_step)))
    elif op == Op.TABLE:
        for k in range(n):
            store(work, out + k, numbers[a + k])
    elif op == Op.GATHER:
        for k in range(n):
            store(work, out + k, load(work, indices[a + k]))
    elif op == Op.EXPAND:
        for k in range(0, n, 8):
            expand(work, out + k, numbers, a + (start + k) * c, b, c)
    elif op == Op.REQUIRE_POSITIVE:
        faults = load(work, FAULT)
        for k in range(n):
            faults = lanes.where(lanes.less(0.0, load(work, a + k)), faults, 1.0)
        store(work, FAULT, faults)
    elif op == Op.INTERPOLATE:
        _interpolate(work, out, a, n, numbers, b, c)
    elif op <= Op.EXP:
        _elementary(op, work, out, a, n)
    elif op <= Op.MIN:
        for k in range(n):
            x, y = load(work, a + k * a_step), load(work, b + k * b_step)
            store(work, out + k, _vector(op, x, y, load(work, c + k * c_step)))
    else:
        for k in range(n):
            for lane in range(LANES):
                x, y = work[(a + k * a_step) * LANES + lane], work[(b + k * b_step) * LANES + lane]
                work[(out + k) * LANES + lane] = _scalar(op, x, y)


@inlined
def _sums(
    work: Pointer, indices: Pointer, numbers: Pointer, rows: int, at: int, weight: int, terms: int
) -> None:
    """Sparse matrix-vector product for rows of `terms` entries each, which keeps branches cheap.

    In `indices`, a row is its result's slot and then its sources' slots.
    """
    for _ in range(rows):
        total = load(work, indices[at + 1]) * numbers[weight]
        for k in range(1, terms):
            total = multiply_add(load(work, indices[at + 1 + k]), numbers[weight + k], total)
        store(work, indices[at], total)
        at += terms + 1
        weight += terms


@kernel
def run(code: Code, first: int, last: int, space: Floats) -> None:
    """Run the stages from `first` up to `last`."""
    work, words = pointer(space), pointer(code.instructions)
    indices, numbers, stages = pointer(code.indices), pointer(code.numbers), pointer(code.stages)
    for row in range(5 * first, 5 * last, 5):
        kind, count, at = stages[row], stages[row + 1], stages[row + 2]
        if kind == StageKind.POINTWISE:
            for start in range(0, count, BLOCK):
                for k in range(at, stages[row + 3]):
                    size = min(BLOCK, count - start)
                    _instruction(words, 9 * k, indices, numbers, work, start, size)
        elif kind == StageKind.SUMS:
            _sums(work, indices, numbers, count, at, stages[row + 3], stages[row + 4])
        elif kind == StageKind.PRODUCTS:
            for k in range(at, at + 3 * count, 3):
                x, y = load(work, indices[k + 1]), load(work, indices[k + 2])
                store(work, indices[k], multiply_add(x, y, load(work, indices[k])))
        elif kind == StageKind.SCATTERING:
            scatter(work, indices, numbers, (count, at, stages[row + 3], stages[row + 4]))
        elif kind == StageKind.CLEAR:
            for slot in range(at, at + count):
                store(work, slot, 0.0)
        else:
            op = Op.MAX.value if kind == StageKind.MAXIMUM else Op.MIN.value
            extreme = load(work, indices[at])
            for k in range(at, at + count):
                extreme = _vector(op, extreme, load(work, indices[k]), extreme)
            store(work, stages[row + 3], extreme)
