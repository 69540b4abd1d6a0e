"""The radiosity equations on lanes: g = F j, with j = e + r g, by BiCGStab (van der Vorst, 1992).

Here g is what falls on each patch, e what it emits and r what it reflects. F may have further
columns, for sources that reflect nothing.
"""

from heatrb.kernels.compiling import kernel
from heatrb.kernels.dot import dot
from heatrb.kernels.lanes import (
    Pointer,
    any_lane,
    larger,
    less,
    load,
    multiply_add,
    splat,
    store,
    where,
)

SCRATCH = 5  # vectors
_REDUCTION, _ROUND_OFF = 1e-12, 1e-15  # of the first residual, and of g
_MOST_ITERATIONS = 500  # then a lane ends as NaN


@kernel
def _excess(
    work: Pointer,
    indices: Pointer,
    numbers: Pointer,
    stage: tuple[int, int, int, int],
    places: tuple[int, int, float],
) -> None:
    """Set j = s e + r x, and then y = x - F j, for the `places` of x and y and the share s."""
    (size, at, weights, sources), (vector, image, share) = stage, places
    leaving, emitted = indices[at] + size, at + 1
    for i in range(sources):
        value = load(work, indices[emitted + i]) * share
        if i < size:
            reflectance = load(work, indices[emitted + sources + i])
            value = multiply_add(reflectance, load(work, vector + i), value)
        store(work, leaving + i, value)
    starts = emitted + sources + size
    columns = starts + size + 1
    for i in range(size):
        k, last = indices[starts + i], indices[starts + i + 1]
        even = odd = splat(0.0)  # two sums, so that neither waits for the other
        while k + 1 < last:
            even = multiply_add(load(work, indices[columns + k]), numbers[weights + k], even)
            odd = multiply_add(load(work, indices[columns + k + 1]), numbers[weights + k + 1], odd)
            k += 2
        if k < last:
            even = multiply_add(load(work, indices[columns + k]), numbers[weights + k], even)
        store(work, image + i, load(work, vector + i) - even - odd)


@kernel
def scatter(
    work: Pointer, indices: Pointer, numbers: Pointer, stage: tuple[int, int, int, int]
) -> None:
    """Solve for g and j, which lie one after the other in front of the scratch space.

    `stage` has the number of patches, the starts in `indices` and `numbers`, and the number of
    columns. The indices are g's first slot, the slots of e and of r, and F in compressed rows.
    """
    size, at, _, sources = stage
    first = indices[at] + 0
    residual = first + size + sources
    shadow, direction = residual + size, residual + 2 * size
    image, second = residual + 3 * size, residual + 4 * size
    emitted, absorbed = splat(0.0), splat(1e-300 + sources)
    for i in range(sources):
        emitted = emitted + load(work, indices[at + 1 + i])
    for i in range(size):
        absorbed = absorbed - load(work, indices[at + 1 + sources + i])
    for i in range(size):  # which is the answer if all surfaces have one temperature
        store(work, first + i, where(less(1e-9, absorbed), emitted / absorbed, 0.0))
    _excess(work, indices, numbers, stage, (first, residual, 1.0))
    for i in range(size):
        store(work, shadow + i, load(work, residual + i))
        store(work, direction + i, load(work, residual + i))
    overlap = square = dot(work, residual, residual, size)
    goal = larger(square * _REDUCTION**2, dot(work, first, first, size) * _ROUND_OFF**2)
    active = less(goal, square)
    for _ in range(_MOST_ITERATIONS):
        if not any_lane(active):
            break
        _excess(work, indices, numbers, stage, (direction, image, 0.0))
        alpha = where(active, overlap / dot(work, shadow, image, size), 0.0)
        for i in range(size):
            store(work, residual + i, load(work, residual + i) - alpha * load(work, image + i))
        _excess(work, indices, numbers, stage, (residual, second, 0.0))
        length = dot(work, second, second, size)
        omega = where(active * less(0.0, length), dot(work, second, residual, size) / length, 0.0)
        for i in range(size):
            step = multiply_add(alpha, load(work, direction + i), omega * load(work, residual + i))
            store(work, first + i, load(work, first + i) - step)
            store(work, residual + i, load(work, residual + i) - omega * load(work, second + i))
        square, before = dot(work, residual, residual, size), overlap
        overlap, active = dot(work, shadow, residual, size), active * less(goal, square)
        beta = where(active, overlap / before * alpha / omega, 0.0)
        for i in range(size):
            kept = load(work, direction + i) - omega * load(work, image + i)
            store(work, direction + i, multiply_add(beta, kept, load(work, residual + i)))
    for i in range(size):
        store(work, first + i, where(active, float("nan"), load(work, first + i)))
    _excess(work, indices, numbers, stage, (first, residual, 1.0))
