"""Snapping of output points on a curved surface, which flat facets leave just outside the mesh."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import InputError, warn
from heatrb.heat.problem import Output
from heatrb.mesh.geometry import format_point, locate_anywhere
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.surface import Surface


def snapped(output: Output, mesh: Mesh, key: str) -> Output:
    """The output with such points moved to the nearest facet. Points farther out are left."""
    asked = output.points if output.asked is None else output.asked
    if asked is None or asked.shape[1] != mesh.dimension:
        return output
    points = np.array([_snapped_point(point, mesh) for point in asked])
    if len(asked) == 1 and (distance := np.linalg.norm(points - asked)):
        warn(
            f"{key}: the point {format_point(asked[0])} lies {distance:.2g} outside the "
            "flat facets of a curved surface. It is moved onto them, to "
            f"{format_point(points[0])}."
        )
    return replace(output, points=points, asked=asked)


def _snapped_point(point: Floats, mesh: Mesh) -> Floats:
    """The point, or the nearest on the mesh if it lies within the surface's bulge."""
    with suppress(InputError):
        locate_anywhere(mesh, point)
        return point
    if not len(mesh.cells):
        return point
    surface = Surface.of(mesh)
    facet, nearest = surface.nearest(point)
    # Rounding keeps the last bits, which differ between processors, out of the model's identity.
    step = 2.0 ** np.floor(np.log2(1e-9 * surface.depths[facet]))
    is_near = np.linalg.norm(nearest - point) <= surface.bulge(facet)
    return np.round(nearest / step) * step if is_near else point
