"""The first tile that a ray hits, in a plane, around an axis or in space.

Around the y axis, a ray is still straight in space, and a tile is a frustum of a cone. Such a ray
starts in the plane z = 0.
"""

from typing import TypeAlias

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.compiling import bare_inlined
from heatrb.kernels.lanes import (
    LANES,
    Lanes,
    Pointer,
    absolute,
    any_lane,
    larger,
    less,
    less_equal,
    load,
    pointer,
    splat,
    sqrt,
    store,
    where,
)
from heatrb.mesh.views.tree import BOX, LEAF, Tree

Vector: TypeAlias = tuple[float, float, float]

PLANE, REVOLVED, SPACE = range(3)
FAR = 1e9  # in a scene whose size is about 1
_OVERLAP = 1e-9  # of a tile, so that no ray slips between two


@bare_inlined
def _smaller(a: Lanes, b: Lanes) -> Lanes:
    return where(less(a, b), a, b)


@bare_inlined
def _slab(boxes: Pointer, slot: int, origin: float, inverse: float) -> tuple[Lanes, Lanes]:
    """Where a ray enters and leaves the boxes' range along one axis."""
    turn = 3 if inverse < 0 else 0
    near, far = load(boxes, slot + turn), load(boxes, slot + 3 - turn)
    return (near - origin) * inverse, (far - origin) * inverse


@bare_inlined
def _entries(
    kind: int, boxes: Pointer, slot: int, ray: tuple[Vector, Vector, Vector], best: float
) -> Lanes:
    """How far along the ray it may first meet each of eight boxes, or FAR."""
    origin, (dx, _, dz), inverse = ray
    enters, leaves = _slab(boxes, slot + 1, origin[1], inverse[1])
    enters, leaves = larger(enters, 0.0), _smaller(leaves, splat(best))
    if kind == REVOLVED:  # the squared radius is convex along the ray
        x, speed = origin[0], dx * dx + dz * dz
        nearest = _smaller(larger(enters, -x * dx / speed), leaves)
        least = x * x + nearest * (2 * x * dx + speed * nearest)
        first, last = enters * (2 * x * dx + speed * enters), leaves * (2 * x * dx + speed * leaves)
        most = x * x + larger(first, last)
        low, high = larger(load(boxes, slot), 0.0), load(boxes, slot + 3)
        is_met = less_equal(least, high * high) * less_equal(low * low, most)
        return where(is_met * less_equal(enters, leaves), enters, FAR)
    near, far = _slab(boxes, slot, origin[0], inverse[0])
    enters, leaves = larger(near, enters), _smaller(far, leaves)
    if kind == SPACE:
        near, far = _slab(boxes, slot + 2, origin[2], inverse[2])
        enters, leaves = larger(near, enters), _smaller(far, leaves)
    return where(less_equal(enters, leaves), enters, FAR)


@bare_inlined
def _is_within(share: Lanes) -> Lanes:
    return less_equal(absolute(share - 0.5), 0.5 + _OVERLAP)


@bare_inlined
def _to_triangles(leaves: Pointer, slot: int, origin: Vector, direction: Vector) -> Lanes:
    """The distances to eight triangles, or FAR (Möller and Trumbore, 1997)."""
    dx, dy, dz = direction
    sx, sy = origin[0] - load(leaves, slot), origin[1] - load(leaves, slot + 1)
    sz = origin[2] - load(leaves, slot + 2)
    ax, ay, az = load(leaves, slot + 3), load(leaves, slot + 4), load(leaves, slot + 5)
    bx, by, bz = load(leaves, slot + 6), load(leaves, slot + 7), load(leaves, slot + 8)
    px, py, pz = dy * bz - dz * by, dz * bx - dx * bz, dx * by - dy * bx
    qx, qy, qz = sy * az - sz * ay, sz * ax - sx * az, sx * ay - sy * ax
    inverse = 1.0 / (ax * px + ay * py + az * pz)
    u, v = (sx * px + sy * py + sz * pz) * inverse, (dx * qx + dy * qy + dz * qz) * inverse
    distance = (bx * qx + by * qy + bz * qz) * inverse
    is_hit = less_equal(-_OVERLAP, u) * less_equal(-_OVERLAP, v) * less_equal(u + v, 1 + _OVERLAP)
    return where(is_hit * less(0.0, distance), distance, FAR)


@bare_inlined
def _to_segments(leaves: Pointer, slot: int, origin: Vector, direction: Vector) -> Lanes:
    sx, sy = load(leaves, slot) - origin[0], load(leaves, slot + 1) - origin[1]
    ax, ay = load(leaves, slot + 3), load(leaves, slot + 4)
    inverse = 1.0 / (direction[0] * ay - direction[1] * ax)
    distance, share = (
        (sx * ay - sy * ax) * inverse,
        (sx * direction[1] - sy * direction[0]) * inverse,
    )
    return where(_is_within(share) * less(0.0, distance), distance, FAR)


@bare_inlined
def _to_frusta(leaves: Pointer, slot: int, origin: Vector, direction: Vector) -> Lanes:
    """The distances to eight frusta. Each is the line n r = w(y), with both sides squared."""
    (x, y, _), (dx, dy, dz) = origin, direction
    r0, y0, m, n = (
        load(leaves, slot),
        load(leaves, slot + 1),
        load(leaves, slot + 3),
        load(leaves, slot + 4),
    )
    w0, w1, speed, drift = n * r0 + m * (y - y0), m * dy, dx * dx + dz * dz, x * dx
    a, b, c = n * n * speed - w1 * w1, n * n * drift - w0 * w1, (n * x - w0) * (n * x + w0)
    # The discriminant with n taken out, which keeps the digits of a nearly flat ring.
    across = w0 * dx - w1 * x
    root = absolute(n) * sqrt(across * across - dz * dz * c)
    sum_ = 0.0 - b - where(less(b, 0.0), 0.0 - root, root)
    found = splat(FAR)
    for which in range(2):
        t = sum_ / a if which else c / sum_
        radius, height = (
            sqrt(larger(x * x + t * (2 * drift + speed * t), 0.0)) - r0,
            y - y0 + t * dy,
        )
        length = m * m + n * n
        off = n * radius - m * height  # which is not 0 on the cone's mirror image
        is_hit = _is_within((m * radius + n * height) / length) * less(off * off, 1e-14 * length)
        found = where(is_hit * less(0.0, t) * less(t, found), t, found)
    return found


@bare_inlined
def first_hit(
    kind: int, tree: Tree, origin: Vector, direction: Vector, scratch: tuple[Floats, Ints, Floats]
) -> tuple[int, float]:
    """The nearest tile along a ray and its distance, or -1 and FAR.

    The scratch space is one slot, and a stack of nodes with their distances.
    """
    boxes, leaves, lanes = pointer(tree.boxes), pointer(tree.leaves), pointer(scratch[0])
    nodes, distances = pointer(scratch[1]), pointer(scratch[2])
    inverse = 1 / (direction[0] or 1e-99), 1 / (direction[1] or 1e-99), 1 / (direction[2] or 1e-99)
    best, hit, top = FAR, -1, 1
    nodes[0], distances[0] = 0, 0.0
    while top:
        top -= 1
        node = nodes[top]
        if distances[top] >= best:
            continue
        if node < tree.first_leaf:
            store(lanes, 0, _entries(kind, boxes, BOX * node, (origin, direction, inverse), best))
            bottom = top
            for lane in range(LANES):
                if lanes[lane] < FAR:  # the nearest goes on top
                    k = top
                    while k > bottom and distances[k - 1] < lanes[lane]:
                        nodes[k], distances[k] = nodes[k - 1], distances[k - 1]
                        k -= 1
                    nodes[k], distances[k] = LANES * node + 1 + lane, lanes[lane]
                    top += 1
            continue
        leaf = node - tree.first_leaf
        if kind == SPACE:
            found = _to_triangles(leaves, LEAF * leaf, origin, direction)
        elif kind == PLANE:
            found = _to_segments(leaves, LEAF * leaf, origin, direction)
        else:
            found = _to_frusta(leaves, LEAF * leaf, origin, direction)
        if any_lane(less(found, best)):
            store(lanes, 0, found)
            for lane in range(LANES):
                if lanes[lane] < best:
                    best, hit = lanes[lane], LANES * leaf + lane
    return (tree.tiles[hit] if hit >= 0 else -1), best
