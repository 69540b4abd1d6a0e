"""Supernodal Cholesky factorisation and solve, with the samples along the lanes.

The layout is that of `symbolic`. A diagonal entry of the factor is kept as its reciprocal. A sample
whose matrix is not positive definite ends with NaN in its lane.
"""

from typing import TypeAlias

from heatrb.common.arrays import Floats
from heatrb.kernels.compiling import inlined, kernel
from heatrb.kernels.lanes import (
    HAS_WIDE_REGISTERS,
    Lanes,
    Pointer,
    load,
    minus,
    multiply_add,
    pointer,
    splat,
    sqrt,
    store,
)
from heatrb.solvers.symbolic import Panels

Four: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]
Slots: TypeAlias = tuple[int, int, int, int]


@inlined
def _load_four(work: Pointer, slots: Slots, shift: int) -> Four:
    a, b, c, d = slots
    return (
        load(work, a + shift),
        load(work, b + shift),
        load(work, c + shift),
        load(work, d + shift),
    )


@inlined
def _scaled(x: Lanes, four: Four) -> Four:
    return x * four[0], x * four[1], x * four[2], x * four[3]


@inlined
def _add_scaled(total: Four, x: Lanes, four: Four) -> Four:
    return (
        multiply_add(x, four[0], total[0]),
        multiply_add(x, four[1], total[1]),
        multiply_add(x, four[2], total[2]),
        multiply_add(x, four[3], total[3]),
    )


@inlined
def _subtract(work: Pointer, slot: int, value: Lanes) -> None:
    store(work, slot, load(work, slot) - value)


@inlined
def _scatter(
    work: Pointer, offsets: Pointer, to: Slots, links: Slots, row: int, sums: Four
) -> None:
    """Subtract one row's four updates from their places in later panels."""
    _subtract(work, to[0] + offsets[links[0] + row], sums[0])
    _subtract(work, to[1] + offsets[links[1] + row], sums[1])
    _subtract(work, to[2] + offsets[links[2] + row], sums[2])
    _subtract(work, to[3] + offsets[links[3] + row], sums[3])


@inlined
def _eliminate_column(
    work: Pointer, pivot_row: int, column: int, row: int, last: int, width: int
) -> None:
    """Compute one column of the factor in four rows of a panel.

    Past the panel's end the last row stands in, and gets the same value again.
    """
    rows = row, min(row + width, last), min(row + 2 * width, last), min(row + 3 * width, last)
    rest = _load_four(work, rows, column)
    for k in range(column):
        rest = _add_scaled(rest, minus(load(work, pivot_row + k)), _load_four(work, rows, k))
    rest = _scaled(load(work, pivot_row + column), rest)
    store(work, rows[0] + column, rest[0])
    store(work, rows[1] + column, rest[1])
    store(work, rows[2] + column, rest[2])
    store(work, rows[3] + column, rest[3])


@inlined
def _factor_panel(work: Pointer, panel: int, width: int, height: int) -> None:
    """Dense Cholesky of a supernode's diagonal block, and the triangular solve below it.

    The rows below take all columns at once, while they are in the cache.
    """
    last = panel + (width - 1) * width
    for column in range(width):
        pivot_row = panel + column * width
        pivot = load(work, pivot_row + column)
        for k in range(column):
            pivot = multiply_add(minus(load(work, pivot_row + k)), load(work, pivot_row + k), pivot)
        store(work, pivot_row + column, 1.0 / sqrt(pivot))
        for row in range(pivot_row + width, last + 1, 4 * width):
            _eliminate_column(work, pivot_row, column, row, last, width)
    last = panel + (height - 1) * width
    for row in range(panel + width * width, last + 1, 4 * width):
        for column in range(width):
            _eliminate_column(work, panel + column * width, column, row, last, width)


@inlined
def _row_products(work: Pointer, row: int, others: Slots, width: int) -> Four:
    """Dot products of one row of a panel with four others."""
    sums = _scaled(load(work, row), _load_four(work, others, 0))
    for k in range(1, width):
        sums = _add_scaled(sums, load(work, row + k), _load_four(work, others, k))
    return sums


@inlined
def _block_products(work: Pointer, row: int, others: Slots, width: int) -> tuple[Four, ...]:
    """Dot products of four rows with four others: sixteen sums in registers, eight loads a step."""
    rows = row, row + width, row + 2 * width, row + 3 * width
    x, y = _load_four(work, rows, 0), _load_four(work, others, 0)
    a, b, c, d = _scaled(x[0], y), _scaled(x[1], y), _scaled(x[2], y), _scaled(x[3], y)
    for k in range(1, width):
        x, y = _load_four(work, rows, k), _load_four(work, others, k)
        a, b = _add_scaled(a, x[0], y), _add_scaled(b, x[1], y)
        c, d = _add_scaled(c, x[2], y), _add_scaled(d, x[3], y)
    return a, b, c, d


@inlined
def _narrow_products(
    work: Pointer, row: int, one: int, other: int, width: int
) -> tuple[Lanes, ...]:
    """Dot products of three rows with two others: as many sums as AVX2's registers hold."""
    a = b = c = d = e = f = splat(0.0)
    for k in range(width):
        y, z = load(work, one + k), load(work, other + k)
        x = load(work, row + k)
        a, b = multiply_add(x, y, a), multiply_add(x, z, b)
        x = load(work, row + width + k)
        c, d = multiply_add(x, y, c), multiply_add(x, z, d)
        x = load(work, row + 2 * width + k)
        e, f = multiply_add(x, y, e), multiply_add(x, z, f)
    return a, c, e, b, d, f


@inlined
def _scatter_down(
    work: Pointer, offsets: Pointer, to: int, link: int, sums: tuple[Lanes, ...]
) -> None:
    """Subtract three rows' updates from one column of a later panel."""
    _subtract(work, to + offsets[link], sums[0])
    _subtract(work, to + offsets[link + 1], sums[1])
    _subtract(work, to + offsets[link + 2], sums[2])


@inlined
def _fill_panels(work: Pointer, panels: Panels, base: int, node: int) -> None:
    """Load the matrix into the panels that this supernode is the first to touch.

    Filled any earlier, they would leave the cache before their use.
    """
    starts, addresses, filled = (
        pointer(panels.starts),
        pointer(panels.addresses),
        pointer(panels.filled),
    )
    fill_starts, entry_starts, entries = (
        pointer(panels.fill_starts),
        pointer(panels.entry_starts),
        base - len(panels.addresses),
    )
    columns, row_starts = pointer(panels.columns), pointer(panels.row_starts)
    for place in range(fill_starts[node], fill_starts[node + 1]):
        own = filled[place]
        width, first = columns[own + 1] - columns[own], base + starts[own]
        for slot in range(first, first + width * (width + row_starts[own + 1] - row_starts[own])):
            store(work, slot, 0.0)
    for k in range(entry_starts[node], entry_starts[node + 1]):
        store(work, base + addresses[k], load(work, entries + k))


@kernel
def factorise(panels: Panels, base: int, space: Floats) -> None:
    """Right-looking Cholesky: factor each panel, and subtract its outer product from later ones."""
    work, offsets = pointer(space), pointer(panels.offsets)
    columns, starts = pointer(panels.columns), pointer(panels.starts)
    row_starts, targets = pointer(panels.row_starts), pointer(panels.targets)
    link = pointer(panels.links)
    for node in range(len(panels.columns) - 1 - panels.trailing):
        width, panel = columns[node + 1] - columns[node], base + starts[node]
        first, end = row_starts[node], row_starts[node + 1]
        if len(panels.addresses):
            _fill_panels(work, panels, base, node)
        _factor_panel(work, panel, width, width + end - first)
        origin = panel + (width - first) * width  # row i of `rows` lies at origin + i * width
        last = end - 2  # the right-hand side is a row, never a column
        for j in range(first, last + 1, 4):
            j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
            others = (
                origin + j * width,
                origin + j1 * width,
                origin + j2 * width,
                origin + j3 * width,
            )
            to = base + targets[j], base + targets[j1], base + targets[j2], base + targets[j3]
            links = link[j], link[j1], link[j2], link[j3]
            i = j
            while i < min(j + 3, end) or (i < end and j + 3 > last):  # the triangle on top
                sums = _row_products(work, origin + i * width, others, width)
                _subtract(work, to[0] + offsets[links[0] + i], sums[0])
                if j + 1 <= min(i, last):
                    _subtract(work, to[1] + offsets[links[1] + i], sums[1])
                if j + 2 <= min(i, last):
                    _subtract(work, to[2] + offsets[links[2] + i], sums[2])
                i += 1
            while HAS_WIDE_REGISTERS and i + 4 <= end:
                block = _block_products(work, origin + i * width, others, width)
                _scatter(work, offsets, to, links, i, block[0])
                _scatter(work, offsets, to, links, i + 1, block[1])
                _scatter(work, offsets, to, links, i + 2, block[2])
                _scatter(work, offsets, to, links, i + 3, block[3])
                i += 4
            while not HAS_WIDE_REGISTERS and i + 3 <= end:
                six = _narrow_products(work, origin + i * width, others[0], others[1], width)
                _scatter_down(work, offsets, to[0], links[0] + i, six[:3])
                _scatter_down(work, offsets, to[1], links[1] + i, six[3:])
                six = _narrow_products(work, origin + i * width, others[2], others[3], width)
                _scatter_down(work, offsets, to[2], links[2] + i, six[:3])
                _scatter_down(work, offsets, to[3], links[3] + i, six[3:])
                i += 3
            while i < end:
                sums = _row_products(work, origin + i * width, others, width)
                _scatter(work, offsets, to, links, i, sums)
                i += 1


@kernel
def substitute(panels: Panels, base: int, solution: int, space: Floats) -> None:
    """Backward substitution, into consecutive slots in the order of elimination."""
    work, rows = pointer(space), pointer(panels.rows)
    columns, starts = pointer(panels.columns), pointer(panels.starts)
    row_starts, kept = pointer(panels.row_starts), pointer(panels.kept)
    nodes = len(panels.kept) or len(panels.columns) - 1 - panels.trailing
    for place in range(nodes - 1, -1, -1):
        node = kept[place] if len(panels.kept) else place
        width, panel = columns[node + 1] - columns[node], base + starts[node]
        first, count = row_starts[node], row_starts[node + 1] - row_starts[node] - 1
        own, below = solution + columns[node], panel + width * width
        for column in range(0, width, 4):  # four independent sums hide each one's latency
            last = width - 1
            four = column, min(column + 1, last), min(column + 2, last), min(column + 3, last)
            sums = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            for i in range(count):
                entries = _load_four(work, four, below + i * width)
                sums = _add_scaled(sums, load(work, solution + rows[first + i]), entries)
            for k in range(4):
                store(work, own + four[k], sums[k])
        for column in range(width - 1, -1, -1):
            known = load(work, own + column)
            for i in range(width - 1, column, -1):
                entry = load(work, panel + i * width + column)
                known = multiply_add(entry, load(work, own + i), known)
            rest = load(work, below + count * width + column) - known
            store(work, own + column, rest * load(work, panel + column * (width + 1)))


@kernel
def eliminate_load(panels: Panels, base: int, vector: int, space: Floats) -> None:
    """Forward substitution of another load, into the place where `factorise` leaves its own."""
    work, rows = pointer(space), pointer(panels.rows)
    columns, starts = pointer(panels.columns), pointer(panels.starts)
    row_starts = pointer(panels.row_starts)
    for node in range(len(panels.columns) - 1 - panels.trailing):
        width, panel = columns[node + 1] - columns[node], base + starts[node]
        first, count = row_starts[node], row_starts[node + 1] - row_starts[node] - 1
        result = panel + (width + count) * width
        for i in range(width + count):
            known = splat(0.0)
            for k in range(min(i, width)):
                known = multiply_add(
                    load(work, panel + i * width + k), load(work, result + k), known
                )
            if i < width:
                rest = load(work, vector + columns[node] + i) - known
                store(work, result + i, rest * load(work, panel + i * (width + 1)))
            else:
                _subtract(work, vector + rows[first + i - width], known)
