"""The same heat problem on the curved shape that its mesh's flat facets stand for."""

from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.expressions.tree import Node
from heatrb.heat.contribution import CellTerm
from heatrb.heat.places import holds
from heatrb.heat.problem import HeatProblem, Output
from heatrb.heat.remeshing import OUTPUT_GROUP, with_output_groups
from heatrb.mesh import geometry, quadratic
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.sheets import shallow_kink
from heatrb.mesh.smoothing import Smoothing, cell_labels, has_curves, smoothing_of
from heatrb.mesh.surface import Surface

_INSIDE = 0.02  # of the way from a cell's corner to its centre, where a condition is tested


def smoothing_for(problem: HeatProblem) -> Smoothing:
    """The curves of a problem's boundary and interfaces. A mesh file's own curves are kept."""
    mesh = problem.mesh.polygon or problem.mesh
    if mesh.bends is not None or not problem.infers_curves:
        return Smoothing()
    if not len(mesh.cells) or len(mesh.sheets):
        return Smoothing(doubts=_doubts_with_sheets(mesh))
    groups = [cells for name, cells in mesh.regions.items() if not name.startswith(OUTPUT_GROUP)]
    places = (term.origin.place for term in problem.terms if isinstance(term, CellTerm))
    conditions = dict.fromkeys(k for place in places for k in place if isinstance(k, Node))
    groups += [_cells_if_meshed(mesh, each) for each in conditions]
    return smoothing_of(mesh, cell_labels(len(mesh.cells), groups))


def reshaped_problem(problem: HeatProblem, curved: Mesh) -> HeatProblem:
    """A P2 problem on a curved version of its polygon, with its output points kept inside."""
    if (polygon := problem.mesh.polygon) is None:
        problem = with_output_groups(problem)
        polygon = problem.mesh
    mesh = replace(polygon, points=curved.points, bends=curved.bends, polygon=polygon)

    def inside(_: str, output: Output) -> Output:
        if (asked := output.points if output.asked is None else output.asked) is None:
            return output
        points = [_inside(mesh, polygon, point) for point in asked]
        return replace(output, points=np.array(points), asked=asked)

    return problem.with_probes(inside).on_mesh(mesh)


def _doubts_with_sheets(mesh: Mesh) -> tuple[str, ...]:
    """The doubt about a mesh with free shells, whose curves are found but not followed."""
    labels = cell_labels(len(mesh.cells), list(mesh.regions.values()))
    solids = Mesh(mesh.points, mesh.cells)
    if (point := shallow_kink(mesh) if len(mesh.sheets) else None) is not None:
        where = f"near {geometry.format_point(point)}, the facets of a shell"
    elif len(mesh.cells) and has_curves(solids, labels):
        where = "some facets of the solids"
    else:
        return ()
    return (
        f"{where} meet at shallow angles, as on a curve, and with free shells heatrb keeps them "
        "flat. Compare with a finer mesh of the true shape, as in heatrb refine --meshes. Once "
        "that changes little, set curves = false under [mesh].",
    )


def _cells_if_meshed(mesh: Mesh, condition: Node) -> Ints:
    """The cells where a condition holds, or none if its border runs through cells."""
    centres = mesh.centres(mesh.cells)
    is_within = holds(condition, centres)
    for corners in mesh.cells.T:
        near = (1 - _INSIDE) * mesh.points[corners] + _INSIDE * centres
        if (holds(condition, near) != is_within).any():
            return np.zeros(0, dtype=np.int64)
    return np.flatnonzero(is_within)


def _inside(mesh: Mesh, polygon: Mesh, asked: Floats) -> Floats:
    """The point as it was asked for, or else one nearby on the curved surface."""
    try:
        cell, weights = geometry.locate(mesh, asked)
        if weights.min() >= 0:
            return asked
    except InputError:
        cell, weights = geometry.locate(polygon, Surface.of(polygon).nearest(asked)[1])
    assert mesh.bends is not None
    weights = weights.clip(0) / weights.clip(0).sum()
    straight = weights @ mesh.points[mesh.cells[cell]]
    return np.asarray(straight + quadratic.bulges(mesh.bends[cell], weights))
