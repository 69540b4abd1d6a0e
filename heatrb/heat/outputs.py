"""Each kind of output, as a functional of the discrete solution."""

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.heat.assembly import Assembly
from heatrb.heat.places import cells_of, facets_and_points_of, facets_of
from heatrb.heat.problem import Output
from heatrb.heat.terms import Term
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear
from heatrb.mesh import geometry
from heatrb.mesh.mesh import Mesh
from heatrb.solvers.outputs import Functional, Maximum

REGION_KINDS = ("average", "integral", "maximum")
BOUNDARY_KINDS = ("boundary_average", "boundary_maximum", "heat_flow")


def support(mesh: Mesh, output: Output) -> Ints:
    """The cells or facets that an output reads, as rows of point numbers."""
    if output.points is not None:
        return mesh.cells[[geometry.locate(mesh, point)[0] for point in output.points]]
    if output.kind in REGION_KINDS:
        return mesh.cells[cells_of(mesh, output.place)]
    if output.kind == "heat_flow":
        return mesh.facets.points(facets_and_points_of(mesh, output.place)[0])
    return mesh.facets.points(facets_of(mesh, output.place))


def pinned_support(mesh: Mesh, output: Output) -> Ints:
    """The single points that it reads besides."""
    if output.kind != "heat_flow":
        return np.zeros(0, dtype=np.int64)
    return facets_and_points_of(mesh, output.place)[1]


def functional(output: Output, assembly: Assembly) -> Functional | Maximum:
    mesh = assembly.mesh
    if output.kind == "heat_flow":
        return _heat_flow(assembly, *facets_and_points_of(mesh, output.place))
    if output.kind == "point" and output.points is not None:
        cells, shares = zip(*(geometry.locate(mesh, p) for p in output.points), strict=True)
        return _weighted(mesh.cells[list(cells)], np.array(shares) / len(cells), assembly.level)
    simplices = support(mesh, output)
    if output.kind.endswith("maximum"):
        return Maximum(np.flatnonzero(np.bincount(simplices.ravel())), assembly.level)
    weights = mesh.measures(simplices)[:, None] / simplices.shape[1]
    measure, level = mesh.measures(simplices).sum(), assembly.level
    if output.kind == "integral":
        return _weighted(simplices, weights, level._replace(weights=measure * level.weights))
    return _weighted(simplices, weights / measure, level)


def _weighted(points: Ints, weights: Floats, offset: Linear) -> Functional:
    summed = np.bincount(points.ravel(), np.broadcast_to(weights, points.shape).ravel())
    return Functional(Linear.of(np.arange(len(summed)), ONE, summed), offset)


def _heat_flow(assembly: Assembly, facets: Ints, points: Ints) -> Functional:
    """The outward flow, such that the flows through all boundaries balance the sources.

    Through fixed temperatures it is the residual b - A u of their nodes' equations. A node between
    counted and uncounted facets gives each the flow of the adjacent cell's gradient, and shares the
    rest of its residual by measure.
    """
    mesh = assembly.mesh
    conditioned = np.concatenate([facets[:0], *(owned for _, owned in assembly.layout.boundaries)])
    if (mesh.facets.cells(np.setdiff1d(facets, conditioned))[1] >= 0).any():
        raise InputError(
            "heat_flow has no outward direction on inner facets. Choose an outer boundary, or "
            "inner facets that carry a boundary condition."
        )
    fixed = np.concatenate([facets[:0], *(f for _, f in assembly.layout.conditions("temperature"))])
    corners, counted = mesh.facets.points(fixed), np.isin(fixed, facets)
    sizes = np.repeat(mesh.measures(corners), mesh.dimension)
    around = np.bincount(corners.ravel(), sizes, len(mesh.points))
    inside = np.bincount(corners.ravel(), sizes * counted.repeat(mesh.dimension), len(mesh.points))
    share = inside / np.where(around > 0, around, 1)
    share[np.intersect1d(points, assembly.fixed[around[assembly.fixed] == 0])] = 1

    # The row of a cell's matrix opposite a facet is that facet's direct flow, per node.
    direct = np.zeros(mesh.cells.shape)
    surplus = (counted[:, None] - share[corners]).sum(axis=1)
    for cells in mesh.facets.cells(fixed):
        there = cells >= 0
        on_facet = (mesh.cells[cells[there], :, None] == corners[there, None]).any(axis=2)
        np.add.at(direct, (cells[there], on_facet.argmin(axis=1)), surplus[there])

    def leaving(term: Term) -> Floats:
        return np.asarray(np.isin(term.owners, facets)[:, None] - share[term.corners], dtype=float)

    matters = np.asarray((share > 0)[mesh.cells].any(axis=1))
    weights = [
        term.tested(direct[term.owners] - share[term.corners])
        for each in assembly.conduction
        for term in each.terms(np.flatnonzero(matters[each.cells]))
    ]
    weights += [term.tested(leaving(term)) for term in assembly.convection]
    offset = [term.tested(share[term.corners]) for term in assembly.sources]
    offset += [term.tested(-leaving(term)) for term in assembly.inflows]
    return Functional(Linear.total(weights), Linear.total(offset))
