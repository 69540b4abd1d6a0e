"""The kinds of output, as functionals of the discrete solution."""

from functools import partial

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.expressions.tree import apply, times
from heatrb.heat.assembly import Assembly
from heatrb.heat.between_nodes import smooth_faces, stationary_values
from heatrb.heat.flows import flow_between, outward_flow
from heatrb.heat.joints import cell_mask
from heatrb.heat.places import cells_of, facets_and_points_of, facets_of
from heatrb.heat.problem import Output
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear
from heatrb.mesh import geometry
from heatrb.mesh.mesh import Mesh
from heatrb.solvers.outputs import Extremum, Functional

REGION_KINDS = ("average", "integral", "maximum", "minimum")
BOUNDARY_KINDS = ("boundary_average", "boundary_maximum", "boundary_minimum", "heat_flow")


def simplices_read(mesh: Mesh, output: Output) -> Ints:
    """The cells or facets that an output reads, as rows of point numbers."""
    if output.points is not None:
        return mesh.cells[[geometry.locate(mesh, point)[0] for point in output.points]]
    if output.kind in REGION_KINDS or output.to:
        return mesh.cells[cells_of(mesh, output.place)]
    if output.kind == "heat_flow":
        return mesh.facets.points(facets_and_points_of(mesh, output.place)[0])
    return mesh.facets.points(facets_of(mesh, output.place, passes_axis=output.reads_extremes))


def pinned_points(mesh: Mesh, output: Output) -> Ints:
    """The single points that an output reads besides its facets."""
    if output.kind != "heat_flow" or output.to:
        return np.zeros(0, dtype=np.int64)
    return facets_and_points_of(mesh, output.place)[1]


def functional(output: Output, assembly: Assembly) -> Functional | Extremum:
    """The output as a linear functional of the rise, or as an extremum over nodes."""
    mesh, space = assembly.mesh, assembly.space
    if output.to:
        return flow_between(assembly, cell_mask(mesh, output.place), cell_mask(mesh, output.to))
    if output.kind == "heat_flow":
        return outward_flow(assembly, *facets_and_points_of(mesh, output.place))
    if output.kind == "point" and output.points is not None:
        cells, shares = zip(*(geometry.locate(mesh, p) for p in output.points), strict=True)
        nodes, shapes = space.nodes(mesh.cells[list(cells)]), space.shapes(np.array(shares))
        return _weighted(nodes, shapes / len(cells), assembly.level)
    simplices = simplices_read(mesh, output)
    if output.kind.endswith(("maximum", "minimum")):
        points = np.flatnonzero(np.bincount(space.nodes(simplices).ravel()))
        between = None
        if assembly.problem.has_finer_readings:
            between = partial(stationary_values, smooth_faces(space, assembly.form, simplices))
        return Extremum(points, assembly.level, output.kind.endswith("minimum"), between=between)
    if not assembly.form.extent.is_plain:
        return _with_depth(output, assembly)
    weights = mesh.measures(simplices)[:, None] / simplices.shape[1]
    measure, level = mesh.measures(simplices).sum(), assembly.level
    if output.kind == "integral":
        return _weighted(simplices, weights, level._replace(weights=measure * level.weights))
    return _weighted(simplices, weights / measure, level)


def _with_depth(output: Output, assembly: Assembly) -> Functional:
    """An average or an integral over the body's true volume or area."""
    mesh, extent = assembly.mesh, assembly.form.extent
    if output.kind in BOUNDARY_KINDS:
        supports = extent.supports("facets", facets_of(mesh, output.place))
    elif output.points is None:
        supports = extent.supports("cells", cells_of(mesh, output.place))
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
