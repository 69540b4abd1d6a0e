"""The same heat problem on other meshes, with each output kept on its physical place."""

from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Bools, Ints
from heatrb.expressions.tree import Node
from heatrb.heat.flows import lump_named
from heatrb.heat.memory import require_room
from heatrb.heat.outputs import BOUNDARY_KINDS, pinned_points, simplices_read
from heatrb.heat.places import cells_of
from heatrb.heat.problem import HeatProblem, Output
from heatrb.heat.snapping import snapped
from heatrb.heat.terms.contact import Mortar
from heatrb.heat.weak_form import WeakForm
from heatrb.mesh import geometry
from heatrb.mesh.bisection import bisected
from heatrb.mesh.coarsening import collapsed, collapses
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.refinement import check_size, refined
from heatrb.mesh.smoothing import cell_labels

OUTPUT_GROUP = "place of output"  # how the names of the groups for outputs begin
# The fewest cells of a mesh that is thinned to measure its error, and of the thinned mesh.
_LEAST_TO_THIN, _LEAST_THINNED = 100_000, 5_000
_THINNING = 32  # the thinned mesh, refined once, has so many times fewer cells than the given one


def refined_problem(problem: HeatProblem) -> HeatProblem:
    """Halve the mesh width."""
    mesh = problem.mesh
    check_size(len(mesh.cells), mesh.dimension)
    cells = (len(mesh.cells) << mesh.dimension) + (len(mesh.sheets) << mesh.dimension - 1)
    require_room(cells, mesh.dimension, 0, "Use fewer levels.", problem.order)
    problem = with_output_groups(problem)
    return problem.on_mesh(refined(problem.mesh))


def bisected_problem(problem: HeatProblem, marked: Bools) -> HeatProblem:
    """Halve these edges, and those others that keep the mesh whole."""
    problem = with_output_groups(problem)
    return problem.on_mesh(bisected(problem.mesh, marked))


def collapses_of(problem: HeatProblem, form: WeakForm) -> Ints | None:
    """The collapses that thin a large mesh and keep all places. None if they gain too little."""
    if len(problem.mesh.cells) < _LEAST_TO_THIN or len(problem.mesh.sheets):
        return None
    mesh, grouped = problem.mesh, with_output_groups(problem).mesh
    supports = [block.support for block in form.blocks]
    regions = [*grouped.regions.values(), *(k.numbers for k in supports if k.kind == "cells")]
    groups = [*grouped.boundaries.values(), *(block.joint.facets for block in form.of(Mortar))]
    groups += [each.corners(mesh) for each in supports if each.kind in ("facets", "shell")]
    cells = max(len(mesh.cells) // (_THINNING << mesh.dimension), _LEAST_THINNED)
    targets = collapses(mesh, cell_labels(len(mesh.cells), regions), groups, cells)
    return targets if 2 * len(np.unique(targets)) <= len(targets) else None


def collapsed_problem(problem: HeatProblem, targets: Ints) -> HeatProblem:
    """Merge each vertex into its target."""
    problem = with_output_groups(problem)
    return problem.on_mesh(collapsed(problem.mesh, targets))


def with_output_groups(problem: HeatProblem) -> HeatProblem:
    """The problem with a group for each probe's condition or cell, which refinement keeps."""
    mesh = problem.mesh
    regions, boundaries = dict(mesh.regions), dict(mesh.boundaries)
    point_groups = dict(mesh.point_groups)

    def grouped(key: str, output: Output) -> Output:
        group = f"{OUTPUT_GROUP} {key.removeprefix('outputs.')}"
        if output.kind == "cell" and output.points is not None:
            regions[group] = np.array([geometry.locate(mesh, output.points[0])[0]])
            return replace(output, kind="average", place=[group], points=None, asked=None)
        # With shells, one condition may select cells, sheets and rims, which no one group holds.
        if output.with_shells or not any(isinstance(p, Node) for p in (*output.place, *output.to)):
            return output
        if output.to:
            sides = [list(output.place), list(output.to)]
            for k, name in enumerate((group, f"{group}, to")):
                if lump_named(problem, sides[k]) is None:
                    regions[name], sides[k] = cells_of(mesh, sides[k]), [name]
            return replace(output, place=sides[0], to=sides[1])
        if output.kind in BOUNDARY_KINDS:
            if len(facets := simplices_read(mesh, output)[0]):
                boundaries[group] = facets
            if len(points := pinned_points(mesh, output)):
                point_groups[group] = points
        else:
            regions[group] = cells_of(mesh, output.place)
        return replace(output, place=[group])

    problem = problem.with_probes(grouped)
    mesh = replace(mesh, regions=regions, boundaries=boundaries, point_groups=point_groups)
    return replace(problem, mesh=mesh)


def remeshed_problem(problem: HeatProblem, mesh: Mesh) -> HeatProblem:
    """Move to an unrelated mesh. A `cell` output averages over many points of its old cell."""

    def moved(key: str, output: Output) -> Output:
        if output.kind == "cell":
            corners = problem.mesh.points[simplices_read(problem.mesh, output)[0][0]]
            parts = refined(Mesh(corners, np.arange(len(corners))[None]), 9 // mesh.dimension)
            output = replace(output, kind="point", points=parts.centres(parts.cells), asked=None)
        return snapped(output, mesh, key)

    return problem.with_probes(moved).on_mesh(mesh)
