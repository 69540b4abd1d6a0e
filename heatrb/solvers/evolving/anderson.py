"""Anderson's acceleration of the corrections from one Jacobian, on lanes.

It serves where the Jacobian leaves out a coupling that is strong in many places, as the radiation
across a narrow gap is. The history is orthogonalised by truncated Gram-Schmidt (Tang and others,
2024).
"""

from heatrb.kernels.compiling import bare_inlined
from heatrb.kernels.dot import dot
from heatrb.kernels.lanes import (
    Lanes,
    Pointer,
    absolute,
    larger,
    less,
    load,
    splat,
    sqrt,
    store,
    where,
)
from heatrb.solvers.evolving.layout import HISTORY_DEPTH, SlotLayout

_NEW = 1e-12  # a change that keeps less of its squared length lies in the history already


@bare_inlined
def extrapolate(
    layout: SlotLayout, correction: int, iteration: int, goes_on: Lanes, work: Pointer
) -> Lanes:
    """Put what the history adds to the new correction into `layout.step`, and return its max norm.

    A lane that does not go on with the last iteration's Jacobian forgets its history. Each entry
    is a change of the correction, followed by that of the corrected state.
    """
    size, count = len(layout.free), min(iteration + 1, HISTORY_DEPTH)
    newest = layout.history + 2 * size * (iteration % HISTORY_DEPTH)
    for i in range(size):
        change = load(work, correction + i) - load(work, layout.correction + i)
        moved = load(work, layout.free[i]) - load(work, layout.previous + i)
        store(work, newest + i, where(goes_on, change, 0.0))
        store(work, newest + size + i, where(goes_on, moved + change, 0.0))
        store(work, layout.step + i, 0.0)
    before = dot(work, newest, newest, size)
    for older in range(layout.history, layout.history + 2 * size * count, 2 * size):
        if older != newest:
            share = where(goes_on, dot(work, older, newest, size), 0.0)
            for i in range(2 * size):
                kept = where(goes_on, load(work, older + i), 0.0)
                store(work, older + i, kept)
                store(work, newest + i, load(work, newest + i) - share * kept)
    square = dot(work, newest, newest, size)
    scale = where(less(_NEW * before, square), 1.0 / sqrt(square), 0.0)
    for i in range(2 * size):
        store(work, newest + i, where(scale, scale * load(work, newest + i), 0.0))
    for entry in range(layout.history, layout.history + 2 * size * count, 2 * size):
        share = where(goes_on, dot(work, entry, correction, size), 0.0)
        for i in range(size):
            ahead = load(work, layout.step + i) - share * load(work, entry + size + i)
            store(work, layout.step + i, ahead)
    norm = splat(0.0)
    for i in range(size):
        norm = larger(absolute(load(work, layout.step + i)), norm)
    return norm
