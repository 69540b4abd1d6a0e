"""The same heat problem on other meshes, with each output kept on its physical place."""

from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Bools, Ints
from heatrb.expressions.tree import Node
from heatrb.heat.memory import require_room
from heatrb.heat.outputs import BOUNDARY_KINDS, pinned_points, simplices_read
from heatrb.heat.places import cells_of
from heatrb.heat.problem import HeatProblem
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
_LEAST_TO_THIN, _LEAST_THINNED = 100_000, 5_000  # cells
_THINNING = 32  # the thinned mesh, refined once, has so many times fewer cells than the given one


def refined_problem(problem: HeatProblem) -> HeatProblem:
    """Halve the mesh width."""
    mesh = problem.mesh
    check_size(len(mesh.cells), mesh.dimension)
    require_room(
        len(mesh.cells) << mesh.dimension, mesh.dimension, 0, "Use fewer levels.", problem.order
    )
    problem = with_output_groups(problem)
    return problem.on_mesh(refined(problem.mesh))


def bisected_problem(problem: HeatProblem, marked: Bools) -> HeatProblem:
    """Halve these edges, and those others that keep the mesh whole."""
    problem = with_output_groups(problem)
    return problem.on_mesh(bisected(problem.mesh, marked))


def collapses_of(problem: HeatProblem, form: WeakForm) -> Ints | None:
    """The collapses that thin a large mesh and keep all places. None if they gain too little."""
    if len(problem.mesh.cells) < _LEAST_TO_THIN:
        return None
    mesh, grouped = problem.mesh, with_output_groups(problem).mesh
    supports = [block.support for block in form.blocks]
    regions = [*grouped.regions.values(), *(k.numbers for k in supports if k.kind == "cells")]
    groups = [*grouped.boundaries.values(), *(block.joint.facets for block in form.of(Mortar))]
    groups += [each.corners(mesh) for each in supports if each.kind == "facets"]
    cells = max(len(mesh.cells) // (_THINNING << mesh.dimension), _LEAST_THINNED)
    targets = collapses(mesh, cell_labels(len(mesh.cells), regions), groups, cells)
    return targets if 2 * len(np.unique(targets)) <= len(targets) else None


def collapsed_problem(problem: HeatProblem, targets: Ints) -> HeatProblem:
    """Merge each vertex into its target."""
    problem = with_output_groups(problem)
    return problem.on_mesh(collapsed(problem.mesh, targets))


def with_output_groups(problem: HeatProblem) -> HeatProblem:
    """The problem with a group for each output's condition or cell, which refinement keeps."""
    mesh = problem.mesh
    regions, boundaries, outputs = dict(mesh.regions), dict(mesh.boundaries), dict(problem.outputs)
    point_groups = dict(mesh.point_groups)
    for name, output in problem.outputs.items():
        group = f"{OUTPUT_GROUP} {name}"
        if output.kind != "cell" and not any(
            isinstance(p, Node) for p in (*output.place, *output.to)
        ):
            continue
        if output.kind == "cell" and output.points is not None:
            regions[group] = np.array([geometry.locate(mesh, output.points[0])[0]])
            outputs[name] = replace(output, kind="average", place=[group], points=None, asked=None)
        elif output.to:
            regions[group], regions[f"{group}, to"] = (
                cells_of(mesh, p) for p in (output.place, output.to)
            )
            outputs[name] = replace(output, place=[group], to=[f"{group}, to"])
        elif output.kind in BOUNDARY_KINDS:
            if len(facets := simplices_read(mesh, output)):
                boundaries[group] = facets
            if len(points := pinned_points(mesh, output)):
                point_groups[group] = points
            outputs[name] = replace(output, place=[group])
        else:
            regions[group] = cells_of(mesh, output.place)
            outputs[name] = replace(output, place=[group])
    grouped = replace(mesh, regions=regions, boundaries=boundaries, point_groups=point_groups)
    return replace(problem, mesh=grouped, outputs=outputs)


def remeshed_problem(problem: HeatProblem, mesh: Mesh) -> HeatProblem:
    """Move to an unrelated mesh. A `cell` output averages over many points of its old cell."""
    outputs = dict(problem.outputs)
    for name, output in problem.outputs.items():
        if output.kind == "cell":
            corners = problem.mesh.points[simplices_read(problem.mesh, output)[0]]
            parts = refined(Mesh(corners, np.arange(len(corners))[None]), 9 // mesh.dimension)
            outputs[name] = replace(
                output, kind="point", points=parts.centres(parts.cells), asked=None
            )
    outputs = {name: snapped(output, mesh, name) for name, output in outputs.items()}
    return replace(problem, outputs=outputs).on_mesh(mesh)
