"""Each kind of output, as a functional of the discrete solution."""

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.expressions.tree import apply, times
from heatrb.heat.assembly import Assembly
from heatrb.heat.contacts import cell_mask
from heatrb.heat.flows import flow_between, outward_flow
from heatrb.heat.places import cells_of, facets_and_points_of, facets_of
from heatrb.heat.problem import Output
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear
from heatrb.mesh import geometry
from heatrb.mesh.mesh import Mesh
from heatrb.solvers.outputs import Extremum, Functional

REGION_KINDS = ("average", "integral", "maximum", "minimum")
BOUNDARY_KINDS = ("boundary_average", "boundary_maximum", "boundary_minimum", "heat_flow")


def support(mesh: Mesh, output: Output) -> Ints:
    """The cells or facets that an output reads, as rows of point numbers."""
    if output.points is not None:
        return mesh.cells[[geometry.locate(mesh, point)[0] for point in output.points]]
    if output.kind in REGION_KINDS or output.to:
        return mesh.cells[cells_of(mesh, output.place)]
    if output.kind == "heat_flow":
        return mesh.facets.points(facets_and_points_of(mesh, output.place)[0])
    return mesh.facets.points(facets_of(mesh, output.place))


def pinned_support(mesh: Mesh, output: Output) -> Ints:
    """The single points that it reads besides."""
    if output.kind != "heat_flow" or output.to:
        return np.zeros(0, dtype=np.int64)
    return facets_and_points_of(mesh, output.place)[1]


def functional(output: Output, assembly: Assembly) -> Functional | Extremum:
    mesh, space = assembly.mesh, assembly.space
    if output.to:
        return flow_between(assembly, cell_mask(mesh, output.place), cell_mask(mesh, output.to))
    if output.kind == "heat_flow":
        return outward_flow(assembly, *facets_and_points_of(mesh, output.place))
    if output.kind == "point" and output.points is not None:
        cells, shares = zip(*(geometry.locate(mesh, p) for p in output.points), strict=True)
        nodes, shapes = space.nodes(mesh.cells[list(cells)]), space.shapes(np.array(shares))
        return _weighted(nodes, shapes / len(cells), assembly.level)
    simplices = support(mesh, output)
    if output.kind.endswith(("maximum", "minimum")):
        points = np.flatnonzero(np.bincount(space.nodes(simplices).ravel()))
        return Extremum(points, assembly.level, output.kind.endswith("minimum"))
    if not assembly.layout.depth.is_plain:
        return _with_depth(output, assembly)
    weights = mesh.measures(simplices)[:, None] / simplices.shape[1]
    measure, level = mesh.measures(simplices).sum(), assembly.level
    if output.kind == "integral":
        return _weighted(simplices, weights, level._replace(weights=measure * level.weights))
    return _weighted(simplices, weights / measure, level)


def _with_depth(output: Output, assembly: Assembly) -> Functional:
    """An average or an integral over the body's true volume or area."""
    mesh, depth = assembly.mesh, assembly.layout.depth
    if output.kind in BOUNDARY_KINDS:
        found = depth.of_facets(facets_of(mesh, output.place))
        parts = [(node, mesh.facets.points(own)) for node, own in found]
    else:
        cell = None if output.points is None else geometry.locate(mesh, output.points[0])[0]
        found = depth.of_cells(cells_of(mesh, output.place) if cell is None else np.array([cell]))
        parts = [(node, mesh.cells[own]) for node, own in found]
    measure, level = depth.measure(parts), assembly.level
    if output.kind == "integral":
        level = assembly.at_points(times(measure, assembly.reference), np.zeros(1, dtype=int))
    else:
        parts = [(apply("/", node, measure), simplices) for node, simplices in parts]
    terms = (assembly.load(node, simplices[:, 0], simplices) for node, simplices in parts)
    return Functional(Linear.total([term.as_vector() for term in terms]), level)


def _weighted(points: Ints, weights: Floats, offset: Linear) -> Functional:
    summed = np.bincount(points.ravel(), np.broadcast_to(weights, points.shape).ravel())
    return Functional(Linear.of(np.arange(len(summed)), ONE, summed), offset)
