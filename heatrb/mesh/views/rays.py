"""Diffuse rays from each patch, counted by where they end.

Each patch takes the same Sobol points, with a digital shift of its own. A face that is in no
surface absorbs nothing, so a ray leaves it again in a random direction.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from heatrb.common import progress
from heatrb.common.arrays import Floats, Ints, blocks
from heatrb.common.cores import cores
from heatrb.kernels.compiling import bare_inlined, bare_kernel
from heatrb.kernels.lanes import workspace
from heatrb.mesh.views.hits import PLANE, REVOLVED, SPACE, Vector, first_hit
from heatrb.mesh.views.patches import BURIED, UNLISTED, Patches
from heatrb.mesh.views.tree import Tree, tree_of

_BITS = 30
_LIFT = 1e-9  # of a ray's start off its tile
_MOST_BOUNCES = 200  # then a ray counts as having come back
_RAYS_PER_CALL = 2**17
_STACK = 128


class Tally(NamedTuple):
    """Where each patch's rays have ended. One that starts inside a solid is left out."""

    pairs: Ints  # (pairs, 3): a patch; the patch that was met, or their number for none; the rays
    # (patches, 2 surfaces + 2), by what was met first: each surface, nothing, an unlisted face,
    # and the unlisted other face of each surface.
    first_hits: Ints
    escapes: Floats  # (patches, 6): the start and the direction of one ray that met nothing


class _Scene(NamedTuple):
    """The tiles as the kernel reads them, in three coordinates and scaled to the size 1."""

    kind: int
    tree: Tree
    frames: Floats  # (tiles, 5, 3): the first corner, two edges, the normal and a tangent
    labels: Ints  # (2, tiles)
    columns: Ints  # (2, tiles): of `Tally.first_hits`
    starts: Ints  # of each patch among the next two
    faces: Ints  # twice the tile, plus 1 for its back
    shares: Floats  # of the patch's area, up to the end of each face


def tally_of(patches: Patches, rays: int, seed: int, threads: int | None = None) -> Tally:
    """Trace so many rays, a power of two, from each patch. The threads change no result."""
    corners = patches.tiles.corners
    low, size = corners.min(axis=(0, 1)), np.ptp(corners, axis=(0, 1)).max()
    low[0] *= not patches.is_revolved
    scene, count = _scene(patches, (corners - low) / size), patches.count
    rng, surfaces = np.random.default_rng(seed), int(patches.surfaces.max()) + 1
    points = (qmc.Sobol(4, bits=_BITS, seed=rng).random(rays) * 2**_BITS).astype(np.int64)
    shifts = rng.integers(2**_BITS, size=(count, 4))
    first_hits, escapes = np.zeros((count, 2 * surfaces + 2), np.int64), np.zeros((count, 6))

    def traced(block: slice) -> Ints:
        first, last, _ = block.indices(count)
        pairs = np.empty(((last - first) * min(rays, count + 1), 3), dtype=np.int64)
        scratch = workspace(1), np.zeros(_STACK, dtype=np.int64), np.zeros(_STACK)
        own, counts = Tally(pairs, first_hits, escapes), np.zeros(count + 1, dtype=np.int64)
        return pairs[: _trace(scene, (first, last), points, shifts, scratch, counts, own)].copy()

    parts, found = list(blocks(count, max(_RAYS_PER_CALL // rays, 1))), []
    with progress.task("View factors", len(parts)) as advance:
        pool = ThreadPoolExecutor(threads or cores())
        try:
            for pairs in pool.map(traced, parts):
                found.append(pairs)
                advance(1)
        finally:
            pool.shutdown(cancel_futures=True)
    escapes[:, : len(low)] = low + size * escapes[:, : len(low)]
    return Tally(np.vstack(found), first_hits, escapes)


def _scene(patches: Patches, corners: Floats) -> _Scene:
    is_flat, surfaces = corners.shape[2] == 2, patches.surfaces
    frames = np.zeros((len(corners), 5, 3))
    frames[:, : corners.shape[1], : corners.shape[2]] = corners
    frames[:, 1 : corners.shape[1]] -= frames[:, :1]
    frames[:, 3] = np.cross(frames[:, 1], [0, 0, 1] if is_flat else frames[:, 2])
    frames[:, 4] = frames[:, 1]
    frames[:, 3:] /= np.linalg.norm(frames[:, 3:], axis=2, keepdims=True)
    count = int(surfaces.max()) + 1
    unlisted = np.where(surfaces[::-1] >= 0, count + 2 + surfaces[::-1], count + 1)
    sides, tiles = np.nonzero(patches.labels >= 0)
    order = np.argsort(patches.labels[sides, tiles], kind="stable")
    sides, tiles, labels = sides[order], tiles[order], patches.labels[sides, tiles][order]
    areas = patches.tiles.measures * (corners[..., 0].mean(axis=1) if patches.is_revolved else 1)
    shares = np.cumsum(areas[tiles] / np.bincount(labels, areas[tiles])[labels]) - labels
    return _Scene(
        REVOLVED if patches.is_revolved else PLANE if is_flat else SPACE,
        tree_of(corners),
        frames,
        np.ascontiguousarray(patches.labels, dtype=np.int64),
        np.ascontiguousarray(np.where(surfaces >= 0, surfaces, unlisted), dtype=np.int64),
        labels.searchsorted(np.arange(patches.count + 1)),
        2 * tiles + sides,
        shares,
    )


@bare_inlined
def _start(scene: _Scene, patch: int, u: float, v: float) -> tuple[int, Vector]:
    """The face and the point on it to which two uniform numbers lead."""
    first, last = scene.starts[patch], scene.starts[patch + 1] - 1
    low = first
    while low < last:
        middle = (low + last) // 2
        low, last = (middle + 1, last) if scene.shares[middle] < u else (low, middle)
    before = scene.shares[low - 1] if low > first else 0.0
    u = min(max((u - before) / (scene.shares[low] - before), 1e-7), 1 - 1e-7)
    face, frames = scene.faces[low], scene.frames
    tile, s, t = face // 2, u, 0.0
    if scene.kind == SPACE:
        s, t = math.sqrt(u) * (1 - v), math.sqrt(u) * v
    elif scene.kind == REVOLVED:  # the area grows with the radius
        r0, r1 = frames[tile, 0, 0], frames[tile, 0, 0] + frames[tile, 1, 0]
        s = u * (r0 + r1) / (r0 + math.sqrt(r0 * r0 + u * (r1 * r1 - r0 * r0)))
    return face, (
        frames[tile, 0, 0] + s * frames[tile, 1, 0] + t * frames[tile, 2, 0],
        frames[tile, 0, 1] + s * frames[tile, 1, 1] + t * frames[tile, 2, 1],
        frames[tile, 0, 2] + s * frames[tile, 1, 2] + t * frames[tile, 2, 2],
    )


@bare_inlined
def _diffuse(scene: _Scene, face: int, at: Vector, u: float, v: float) -> tuple[Vector, Vector]:
    """The start and the direction of a ray that leaves a face by Lambert's cosine law."""
    frames, tile, sign = scene.frames, face // 2, 1.0 - 2 * (face % 2)
    nx, ny, nz = sign * frames[tile, 3, 0], sign * frames[tile, 3, 1], sign * frames[tile, 3, 2]
    tx, ty, tz = frames[tile, 4, 0], frames[tile, 4, 1], frames[tile, 4, 2]
    along, across = 2 * u - 1, 0.0
    if scene.kind != PLANE:
        along = math.sqrt(u) * math.cos(2 * math.pi * v)
        across = math.sqrt(max(u - along * along, 0.0)) * (1 if v < 0.5 else -1)
    up = math.sqrt(max(1 - along * along - across * across, 1e-12))
    return (at[0] + _LIFT * nx, at[1] + _LIFT * ny, at[2] + _LIFT * nz), (
        up * nx + along * tx + across * (ny * tz - nz * ty),
        up * ny + along * ty + across * (nz * tx - nx * tz),
        up * nz + along * tz + across * (nx * ty - ny * tx),
    )


@bare_inlined
def _landing(
    scene: _Scene, tile: int, origin: Vector, direction: Vector, distance: float
) -> tuple[int, Vector]:
    """The face that a ray has met, and the point there. Around an axis, that is turned to z = 0."""
    (dx, dy, dz), frames = direction, scene.frames
    x, y, z = origin[0] + distance * dx, origin[1] + distance * dy, origin[2] + distance * dz
    if scene.kind == REVOLVED:
        radius = math.sqrt(x * x + z * z)
        x, z, dx = radius, 0.0, (x * dx + z * dz) / radius
    facing = dx * frames[tile, 3, 0] + dy * frames[tile, 3, 1] + dz * frames[tile, 3, 2]
    return 2 * tile + (facing > 0), (x, y, z)


@bare_inlined
def _uniform(state: int) -> tuple[int, float]:
    """The next state and number of Knuth's linear congruential generator."""
    state = state * 6364136223846793005 + 1442695040888963407
    return state, (((state >> 33) & (2**_BITS - 1)) + 0.5) / 2**_BITS


@bare_kernel
def _trace(
    scene: _Scene,
    patches: tuple[int, int],
    points: Ints,
    shifts: Ints,
    scratch: tuple[Floats, Ints, Floats],
    counts: Ints,
    tally: Tally,
) -> int:
    """Fill the tally of a range of patches, and return the number of its pairs."""
    filled, nothing, unit = 0, len(counts) - 1, 1 / 2**_BITS
    for patch in range(patches[0], patches[1]):
        first, state = filled, shifts[patch, 0]
        for ray in range(len(points)):
            u = ((points[ray, 0] ^ shifts[patch, 0]) + 0.5) * unit
            v = ((points[ray, 3] ^ shifts[patch, 3]) + 0.5) * unit
            face, at = _start(scene, patch, u, v)
            u = ((points[ray, 1] ^ shifts[patch, 1]) + 0.5) * unit
            v = ((points[ray, 2] ^ shifts[patch, 2]) + 0.5) * unit
            met = patch
            for bounce in range(_MOST_BOUNCES):
                origin, direction = _diffuse(scene, face, at, u, v)
                tile, distance = first_hit(scene.kind, scene.tree, origin, direction, scratch)
                if tile < 0:
                    tally.first_hits[patch, tally.first_hits.shape[1] // 2 - 1] += bounce == 0
                    for k in range(3):
                        tally.escapes[patch, k], tally.escapes[patch, 3 + k] = (
                            origin[k],
                            direction[k],
                        )
                    met = nothing
                    break
                face, at = _landing(scene, tile, origin, direction, distance)
                label = scene.labels[face % 2, tile]
                if bounce == 0 and label != BURIED:
                    tally.first_hits[patch, scene.columns[face % 2, tile]] += 1
                if label != UNLISTED:
                    met = label
                    break
                state, u = _uniform(state)
                state, v = _uniform(state)
            if met != BURIED:
                if not counts[met]:
                    tally.pairs[filled, 0], tally.pairs[filled, 1] = patch, met
                    filled += 1
                counts[met] += 1
        for k in range(first, filled):
            tally.pairs[k, 2], counts[tally.pairs[k, 1]] = counts[tally.pairs[k, 1]], 0
    return filled
