"""Storage terms that are nonlinear in the unknown, such as an enthalpy with latent heat.

A *curve* is the integral of a capacity, held as cubic pieces. A piece is five numbers: where it
starts, the integral there, and the capacity's three coefficients in the distance from that start.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.compiling import bare_inlined, bare_kernel
from heatrb.kernels.lanes import LANES, Lanes, Pointer, load, multiply_add, pointer, splat, store

_NODES = (legendre.leggauss(3)[0] + 1) / 2
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES, increasing=True)).T


def integrated(capacity: Callable[[Floats], Floats], knots: Floats, anchor: float) -> Floats:
    """The curve of a capacity, interpolated at three Gauss points between each pair of knots.

    The integral is 0 at a knot near `anchor`, which keeps its digits there.
    """
    widths = np.diff(knots)[:, None]
    with np.errstate(all="ignore"):
        coefficients = capacity(knots[:-1, None] + widths * _NODES) @ _TO_COEFFICIENTS
        gains = widths[:, 0] * (coefficients @ [1, 1 / 2, 1 / 3])
        first = min(int(knots.searchsorted(anchor)), len(gains) - 1)
        below, above = -gains[:first][::-1].cumsum()[::-1], gains[first:-1].cumsum()
        starts = np.concatenate([below, [0], above])
        return np.column_stack([knots[:-1], starts, coefficients / widths ** np.arange(3)])


def along_curve(pieces: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A curve's integral and its capacity at these values."""
    start, before, a, b, c = pieces[(pieces[:, 0].searchsorted(values, "right") - 1).clip(0)].T
    s = values - start
    return before + s * (a + s * (b / 2 + s * c / 3)), a + s * (b + s * c)


class Curves(NamedTuple):
    """The curves of all equations, as kernels read them.

    A *use* is one curve on one equation, with a weight. In a reduced model the uses belong to
    sampled nodes, one to each, and `modes` has a row for each of those.
    """

    starts: Ints  # where each equation's uses begin
    numbers: Ints  # each use's curve
    weights: Ints  # each use's slot
    pieces: Floats  # (lanes, curves, rows, 5); each curve ends with a row that starts at infinity
    hints: Ints  # (uses, lanes): the piece that was last needed
    modes: Floats  # (nodes, unknowns); empty for a full model
    scratch: int  # the first of a slot for each of those nodes' capacities, and one more


@bare_inlined
def _stored(
    curves: Curves, row: int, lane: int, value: float, space: Floats
) -> tuple[float, float]:
    """The curves' value in one equation at this unknown, and their derivative, the capacity."""
    stored = capacity = 0.0
    pieces = curves.pieces
    for use in range(curves.starts[row], curves.starts[row + 1]):
        number, k = curves.numbers[use], np.int64(curves.hints[use, lane])
        while k > 0 and value < pieces[lane, number, k, 0]:
            k -= 1
        while value > pieces[lane, number, k + 1, 0]:
            k += 1
        k += value == pieces[lane, number, k + 1, 0] < np.inf
        curves.hints[use, lane] = k
        s, weight = value - pieces[lane, number, k, 0], space[curves.weights[use], lane]
        a, b, c = pieces[lane, number, k, 2], pieces[lane, number, k, 3], pieces[lane, number, k, 4]
        stored += weight * (pieces[lane, number, k, 1] + s * (a + s * (b / 2 + s * c / 3)))
        capacity += weight * (a + s * (b + s * c))
    return stored, capacity


@bare_kernel
def add_stored(
    curves: Curves, unknowns: Ints, level: int, stored: int, capacities: int, space: Floats
) -> None:
    """Add the curves' values to the vector at `stored`, and put their slopes at `capacities`."""
    for row in range(len(unknowns)):
        for lane in range(LANES if curves.starts[row] < curves.starts[row + 1] else 0):
            value = space[unknowns[row], lane] + space[level, lane]
            more, space[capacities + row, lane] = _stored(curves, row, lane, value, space)
            space[stored + row, lane] += more


@bare_kernel
def add_sampled(
    curves: Curves, free: Ints, state: int, level: int, stored: int, space: Floats
) -> None:
    """Add the projection of the sampled nodes' curves to `stored`, and keep their capacities."""
    work, (nodes, size) = pointer(space), curves.modes.shape
    modes, spare = pointer(curves.modes), curves.scratch + nodes
    for node in range(nodes):
        value = load(work, level)
        for k in range(size):
            value = multiply_add(load(work, state + k), modes[node * size + k], value)
        store(work, spare, value)
        for lane in range(LANES):
            found = _stored(curves, node, lane, space[spare, lane], space)
            space[spare, lane], space[curves.scratch + node, lane] = found
        amount, first = load(work, spare), node * size - state
        for row in range(len(free)):
            total = multiply_add(amount, modes[first + free[row]], load(work, stored + row))
            store(work, stored + row, total)


@bare_inlined
def sampled_capacity(curves: Curves, first: int, second: int, work: Pointer) -> Lanes:
    """The entry of the sampled curves' Jacobian for two unknowns."""
    (nodes, size), modes, total = curves.modes.shape, pointer(curves.modes), splat(0.0)
    for node in range(nodes):
        product = modes[node * size + first] * modes[node * size + second]
        total = multiply_add(load(work, curves.scratch + node), product, total)
    return total


@bare_kernel
def shorten_steps(
    curves: Curves, unknowns: Ints, level: int, steps: int, linear_diagonal: int, space: Floats
) -> None:
    """Limit each unknown's Newton step so that it cannot leap over a peak of the capacity.

    A step that would store over 1.5 times what the linearisation predicts ends where it has stored
    just that. The slots from `linear_diagonal` hold the Jacobian's diagonal without the curves.
    """
    for row in range(len(unknowns)):
        for lane in range(LANES if curves.starts[row] < curves.starts[row + 1] else 0):
            value, step = space[unknowns[row], lane] + space[level, lane], space[steps + row, lane]
            if not 1e-12 * abs(value) < abs(step) < np.inf:
                continue
            before, capacity = _stored(curves, row, lane, value, space)
            linear = space[linear_diagonal + row, lane]
            predicted, low, high = (capacity + linear) * abs(step), 0.0, step
            after = _stored(curves, row, lane, value + step, space)[0]
            if abs(after - before) + linear * abs(step) > 1.5 * predicted:
                for _ in range(30):
                    middle = (low + high) / 2
                    after = _stored(curves, row, lane, value + middle, space)[0]
                    is_far = abs(after - before) + linear * abs(middle) > predicted
                    low, high = (low, middle) if is_far else (middle, high)
                space[steps + row, lane] = high


@bare_kernel
def search_line(
    curves: Curves,
    unknowns: Ints,
    level: int,
    steps: int,
    model: tuple[int, float, float],
    space: Floats,
) -> None:
    """Exact line search: shorten one lane's step s to the minimum of its convex energy.

    `model` is the lane, the residual times s, and s J s for the Jacobian without the curves.
    """
    lane, descent, curvature = model
    low, high, share, before = 0.0, 1.0, 0.0, 0.0
    for attempt in range(32):
        stored = 0.0
        for row in range(len(unknowns)):
            step = space[steps + row, lane]
            value = space[unknowns[row], lane] + space[level, lane] + share * step
            stored += _stored(curves, row, lane, value, space)[0] * step
        before = stored if attempt == 0 else before
        is_past = stored - before + share * curvature > descent
        low, high = (low, share) if is_past else (share, high)
        share = 1.0 if attempt == 0 else (low + high) / 2
        if low == 1:
            return
    for row in range(len(unknowns)):
        space[steps + row, lane] *= high
