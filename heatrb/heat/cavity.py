"""The geometry of one enclosure on one mesh: its patches, their quadrature and view factors."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from heatrb.common.arrays import Floats, Ints
from heatrb.common.digest import digest
from heatrb.mesh import geometry
from heatrb.mesh.space import P1Space
from heatrb.mesh.views.factors import patch_factors, surface_factors
from heatrb.mesh.views.patches import UNLISTED, Patches, patches_of
from heatrb.mesh.views.rays import Tally, tally_of
from heatrb.model.reducible import Shelf

if TYPE_CHECKING:
    from heatrb.heat.assembly import Assembly

_FEWEST_RAYS = 128  # from a patch
_FOR_SHOW = 8  # times as many rays
_COUNTS = 2**18  # a pair of patches is stored as one float, with its rays below this


class Resolution(NamedTuple):
    """How finely an enclosure is cut and sampled. Both counts are rough totals."""

    patches: int
    rays: int
    seed: int


class Faces(NamedTuple):
    """A quadrature rule on the faces of one surface's tiles."""

    facets: Ints  # (faces,)
    patches: Ints
    nodes: Ints  # (faces, nodes)
    points: Floats  # (faces, points, dimension)
    shapes: Floats  # (faces, points, nodes)
    weights: Floats  # (faces, points), without any depth
    areas: Floats  # the same, around an axis times the radius

    def first_point(self) -> "Faces":
        return self._replace(
            nodes=self.nodes[:1], points=self.points[:1, :1], shapes=self.shapes[:1, :1]
        )


class Cavity:
    """The patches of some surfaces, which are given by key as their fronts and backs."""

    def __init__(
        self,
        assembly: "Assembly",
        surfaces: Mapping[str, tuple[Ints, Ints]],
        resolution: Resolution,
        *,
        is_open: bool,
    ) -> None:
        space, self.keys, self.is_open = assembly.space, list(surfaces), is_open
        numbers = np.full((2, len(space.mesh.facets)), UNLISTED)
        for number, (fronts, backs) in enumerate(surfaces.values()):
            numbers[0, fronts] = numbers[1, backs] = number
        self.patches = patches = patches_of(space, numbers, resolution.patches)
        order, exposed = assembly.problem.quadrature, assembly.form.exposed
        self.faces = [_faces(space, patches, k, order, exposed) for k in range(len(surfaces))]
        self.areas: Floats = np.sum(
            [np.bincount(k.patches, k.areas.sum(axis=1), patches.count) for k in self.faces], axis=0
        )
        self._resolution = resolution
        tally = _stored_tally(patches, self._each(resolution.rays), resolution.seed, assembly.shelf)
        self.factors = patch_factors(tally, self.areas, is_open)
        self.escaped = np.zeros(patches.count)  # the share of each patch's rays, in the end
        lost = tally.pairs[tally.pairs[:, 1] == patches.count]
        self.escaped[lost[:, 0]] = lost[:, 2] / tally.first_hits.sum(axis=1)[lost[:, 0]]
        self.tally = tally._replace(pairs=tally.pairs[:0].copy())

    def surface_factors(self) -> Floats:
        """The factors between whole surfaces, and then to the ambient and to unlisted parts.

        They take more rays than a solve does, since no ladder measures their error.
        """
        tally = tally_of(self.patches, self._each(_FOR_SHOW * self._resolution.rays), 0)
        return surface_factors(tally, self.areas, self.patches.surface_of_patches, self.is_open)

    def _each(self, rays: int) -> int:
        """The rays from each patch, for about so many in all."""
        power = round(math.log2(max(rays / self.patches.count, _FEWEST_RAYS)))
        return int(min(2**power, _COUNTS // 2))

    def ties(self) -> tuple[Ints, Ints]:
        """Pairs of nodes that see each other, perhaps by way of others; and those that see out."""
        pieces = connected_components(self.factors[:, : len(self.areas)], directed=False)[1]
        patches = np.concatenate([each.patches for each in self.faces])
        nodes = np.concatenate([each.nodes[:, 0] for each in self.faces])
        leaders = np.zeros(len(pieces), dtype=np.int64)
        leaders[pieces[patches]] = nodes
        sees_out = self.is_open & (self.escaped[patches] > 0)
        return np.column_stack([nodes, leaders[pieces[patches]]]), nodes[sees_out]


def _faces(
    space: P1Space, patches: Patches, surface: int, order: int, exposed: Floats | None
) -> Faces:
    mesh, (sides, tiles) = space.mesh, np.nonzero(patches.surfaces == surface)
    owners, places = patches.tiles.facets[tiles], patches.tiles.places[tiles]
    facets, nodes = patches.facets[owners], patches.nodes[owners]
    _, unit, at = geometry.quadrature(mesh, nodes[:1, : mesh.dimension], order)
    at, corners = at @ places, space.points[nodes]
    # Central differences are exact for the quadratic map of a curved facet.
    edges = np.stack(
        [
            (space.shapes(at + step[:, None]) - space.shapes(at - step[:, None])) @ corners
            for step in (places[:, 1:] - places[:, :1]).swapaxes(0, 1) / 2
        ],
        axis=2,
    )
    spanned = (
        edges[:, :, 0] if mesh.dimension == 2 else np.cross(edges[:, :, 0], edges[:, :, 1]) / 2
    )
    weights, shapes = np.linalg.norm(spanned, axis=2) * unit / unit.sum(), space.shapes(at)
    if exposed is not None:
        weights *= exposed[facets, None].clip(1e-9)
    points = shapes @ corners
    areas = weights * points[..., 0] if mesh.is_revolved else weights
    return Faces(facets, patches.labels[sides, tiles], nodes, points, shapes, weights, areas)


def _stored_tally(patches: Patches, rays: int, seed: int, shelf: Shelf) -> Tally:
    """The tally from the shelf, or else a new one, which is put there."""
    family, width = digest("view factors"), patches.count + 1
    own = digest(patches.tiles.corners, patches.labels, patches.surfaces, patches.is_revolved)
    keys = [f"{family}/{digest(own, rays, seed, part)}" for part in range(2)]
    packed, table = map(shelf.get, keys)
    if packed is None or table is None:
        pairs, first_hits, escapes = tally_of(patches, rays, seed)
        packed = 1.0 * ((pairs[:, 0] * width + pairs[:, 1]) * _COUNTS + pairs[:, 2])[None]
        shelf.put(keys[0], packed)
        shelf.put(keys[1], table := np.hstack([first_hits, escapes]))
    codes, counts = np.divmod(packed[0].astype(np.int64), _COUNTS)
    pairs = np.column_stack([*np.divmod(codes, width), counts])
    return Tally(pairs, table[:, :-6].astype(np.int64), table[:, -6:])
