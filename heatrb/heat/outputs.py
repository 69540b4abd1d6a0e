"""The kinds of output, as functionals of the discrete solution."""

from functools import partial

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.expressions.tree import apply, times
from heatrb.heat.assembly import Assembly
from heatrb.heat.between_nodes import smooth_faces, stationary_values
from heatrb.heat.flows import flow_between, is_lump, outward_flow
from heatrb.heat.places import body_of, cells_of, facets_and_points_of, rims_of, surfaces_of
from heatrb.heat.problem import Output
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear
from heatrb.mesh import geometry
from heatrb.mesh.mesh import Mesh
from heatrb.solvers.outputs import Extremum, Functional

REGION_KINDS = ("average", "integral", "maximum", "minimum")
BOUNDARY_KINDS = ("boundary_average", "boundary_maximum", "boundary_minimum", "heat_flow")


def simplices_read(mesh: Mesh, output: Output) -> list[Ints]:
    """The cells, facets or rims that an output reads, as rows of point numbers for each kind."""
    if output.value or output.kind in ("level", "unknown") or any(map(is_lump, output.place)):
        return [mesh.cells[:0]]
    if output.kind == "cell" and output.points is not None:
        return [mesh.cells[[geometry.locate(mesh, output.points[0])[0]]]]
    if output.points is not None:
        return [np.array([geometry.locate_anywhere(mesh, point)[0] for point in output.points])]
    if output.kind in REGION_KINDS or output.to:
        cells, facets = _body(mesh, output)
        found = (
            [mesh.cells[cells], mesh.facets.points(facets)] if len(facets) else [mesh.cells[cells]]
        )
    elif output.kind == "heat_flow":
        rims = rims_of(mesh, output.place)[0]
        found = [
            mesh.facets.points(facets_and_points_of(mesh, output.place)[0]),
            mesh.rims.points[rims],
        ]
    else:
        facets, rims = surfaces_of(mesh, output.place, passes_axis=output.reads_extremes)
        found = [mesh.facets.points(facets), mesh.rims.points[rims]]
    return [each for each in found if len(each)] or found[:1]


def _body(mesh: Mesh, output: Output) -> tuple[Ints, Ints]:
    """The cells and the shells' facets of an output on a region."""
    if output.with_shells:
        return body_of(mesh, output.place)
    return (cells := cells_of(mesh, output.place)), cells[:0]


def pinned_points(mesh: Mesh, output: Output) -> Ints:
    """The single points that an output reads besides its facets."""
    if output.kind != "heat_flow" or output.to:
        return np.zeros(0, dtype=np.int64)
    return facets_and_points_of(mesh, output.place)[1]


def functional(output: Output, assembly: Assembly) -> Functional | Extremum:
    """The output as a linear functional of the rise, or as an extremum over nodes."""
    mesh, space = assembly.mesh, assembly.space
    if output.kind == "level" and output.reaches is not None:
        return Functional(
            Linear.total([]), assembly.at_nodes(output.reaches, np.zeros(1, dtype=int))
        )
    if output.kind == "unknown":
        return assembly.reading(str(output.place[0]))
    if output.to:
        return flow_between(assembly, output.place, output.to, output.with_shells)
    if output.kind == "heat_flow":
        rims = rims_of(mesh, output.place)[0]
        return outward_flow(assembly, *facets_and_points_of(mesh, output.place), rims)
    if output.kind == "point" and output.points is not None:
        places = (geometry.locate_anywhere(mesh, point) for point in output.points)
        corners, shares = (np.array(each) for each in zip(*places, strict=True))
        return _weighted(space.nodes(corners), space.shapes(shares) / len(shares), assembly.level)
    parts = simplices_read(mesh, output)
    if output.kind.endswith(("maximum", "minimum")):
        nodes = np.concatenate([space.nodes(each).ravel() for each in parts])
        between = None
        if assembly.problem.has_finer_readings:
            faces = [k for each in parts for k in smooth_faces(space, assembly.form, each)]
            between = partial(stationary_values, faces)
        points, is_least = np.flatnonzero(np.bincount(nodes)), output.kind.endswith("minimum")
        return Extremum(points, assembly.level, is_least, between=between)
    if output.with_shells or not assembly.form.extent.is_plain:
        return _with_depth(output, assembly)
    (simplices,) = parts
    weights = mesh.measures(simplices)[:, None] / simplices.shape[1]
    measure, level = mesh.measures(simplices).sum(), assembly.level
    if output.kind == "integral":
        return _weighted(simplices, weights, level._replace(weights=measure * level.weights))
    return _weighted(simplices, weights / measure, level)


def _with_depth(output: Output, assembly: Assembly) -> Functional:
    """An average or an integral over the body's true volume or area."""
    mesh, extent = assembly.mesh, assembly.form.extent
    if output.kind in BOUNDARY_KINDS:
        facets, rims = surfaces_of(mesh, output.place)
        supports = extent.supports("facets", facets) + extent.supports("rims", rims)
    elif output.points is None:
        cells, facets = _body(mesh, output)
        if not extent.has_wall(facets).all():
            raise InputError(
                "some of these facets have no [[shell]], and so no volume. Use boundary_average."
            )
        supports = extent.supports("cells", cells) + extent.supports("shell", facets)
    else:
        supports = extent.supports("cells", np.array([geometry.locate(mesh, output.points[0])[0]]))
    measure, level = extent.measure(supports), assembly.level
    if output.kind == "integral":
        level = assembly.at_nodes(times(measure, assembly.reference), np.zeros(1, dtype=int))
        loads = [assembly.load(each.depth, each) for each in supports]
    else:
        loads = [assembly.load(apply("/", each.depth, measure), each) for each in supports]
    return Functional(Linear.total([each.as_vector() for each in loads]), level)


def _weighted(points: Ints, weights: Floats, offset: Linear) -> Functional:
    summed = np.bincount(points.ravel(), np.broadcast_to(weights, points.shape).ravel())
    return Functional(Linear.of(np.arange(len(summed)), ONE, summed), offset)
