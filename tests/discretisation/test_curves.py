"""Polygons and faceted surfaces that stand for curves."""

from pathlib import Path

import numpy as np
import pytest
import skfem
from kit import answer, cli, model_of
from numpy import log, pi
from scipy import stats
from scipy.spatial import ConvexHull, Delaunay
from skfem.models import laplace, unit_load

import heatrb
from benchmarks.exact_tools import ring_mesh, write_gmsh
from heatrb.discretisation.correction import Correction
from heatrb.discretisation.ladder import Ladder
from heatrb.discretisation.rung import Rung
from heatrb.mesh.geometry import tensor_mesh
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.refinement import refined
from heatrb.mesh.smoothing import smoothing_of
from heatrb.mesh.space import P2Space
from heatrb.model.levels import levels_of
from heatrb.snapshots.evaluator import Evaluator


def circle(count, turn=2 * pi):
    angles = np.linspace(0, turn, count, endpoint=turn < 2 * pi)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def hull(points):
    """Cells from the centre to each facet of the points' convex hull."""
    facets = ConvexHull(points).simplices.astype(np.int64)
    cells = np.column_stack([facets, np.full(len(facets), len(points))])
    return Mesh(np.vstack([points, points.mean(axis=0)]), cells)


def outline(*corners, pieces=4):
    """A convex polygon. Its sides that are longer than 1 are cut into pieces."""
    corners = np.vstack(corners)
    sides = zip(corners, np.roll(corners, -1, axis=0), strict=True)
    points = np.vstack(
        [np.linspace(a, b, pieces if np.hypot(*(a - b)) > 1 else 1, False) for a, b in sides]
    )
    own = np.arange(len(points))
    cells = np.column_stack([own, np.roll(own, -1), np.full(len(own), len(own))])
    return Mesh(np.vstack([points, points.mean(axis=0)]), cells)


def extruded(mesh, heights):
    size, cells = len(mesh.points), []
    for layer in range(len(heights) - 1):
        a, b, c = (np.sort(mesh.cells, axis=1) + layer * size).T
        cells += [
            [a, b, c, c + size],
            [a, b, b + size, c + size],
            [a, a + size, b + size, c + size],
        ]
    points = np.vstack([np.column_stack([mesh.points, np.full(size, z)]) for z in heights])
    return Mesh(points, np.hstack(cells).T)


def own_mesh(mesh):
    return Mesh(mesh.p.T, mesh.t.T.astype(np.int64))


def smoothing(mesh):
    return smoothing_of(mesh, np.zeros(len(mesh.cells), dtype=int))


def volume(mesh):
    space = P2Space(mesh)
    return space.rule(space.nodes(mesh.cells), 4).weights.sum()


HALF = circle(9, pi) + np.array([0, 2])
QUARTER = hull(np.vstack([circle(5, pi / 2), [0, 0]]))
CHAMFERED = outline([[0, 0], [3, 0], [3, 2.8], [2.8, 3], [0, 3]])
TURNED = [np.c_[r * circle(16), np.full(16, z)] for r, z in [(1, 0), (1, 1), (0.9, 1.2)]]
CURVED = {
    "circle": (hull(circle(16)), pi),
    "refined circle": (refined(hull(circle(16)), 2), pi),
    "ellipse": (hull(circle(48) * [2, 1]), 2 * pi),
    "slot": (outline(HALF, -HALF), pi + 8),
    "quarter cylinder": (extruded(QUARTER, [0, 10]), 2.5 * pi),
    "chamfered cylinder": (hull(np.vstack(TURNED)), pi * (1 + 0.2 * 2.71 / 3)),
    "thin pipe": (extruded(own_mesh(ring_mesh(0.99, 1, 3, 24)), [0, 0.5, 1]), 0.0199 * pi),
    "ball": (own_mesh(skfem.MeshTet.init_ball(2)), 4 * pi / 3),
}
STRAIGHT = {
    "box": tensor_mesh(np.array([[0, 0, 0], [1, 2, 3.0]]), [3, 2, 1]),
    "hexagon": hull(circle(6)),
    "hexagonal bar": extruded(refined(hull(circle(6))), [0, 1, 2]),
    "chamfer": CHAMFERED,
    "chamfered bar": extruded(CHAMFERED, [0, 1, 2, 3]),
    "kink": outline([[0, 0], [4, 0], [4, 2], [2, 2.2], [0, 2]]),
    "kink between single cells": hull(np.array([[0, 0], [4, 0], [4, 2], [2, 2.2], [0, 2]])),
}


@pytest.mark.parametrize("name", CURVED)
def test_the_smooth_shape_has_the_true_volume_within_its_narrow_bound(name):
    mesh, exact = CURVED[name]
    (smooth, other), doubts, _ = smoothing(mesh)
    bound = abs(volume(smooth) - volume(other))
    assert abs(volume(smooth) - exact) < bound < 0.1 * abs(volume(mesh) - exact)
    assert not doubts


@pytest.mark.parametrize("name", STRAIGHT)
def test_flat_faces_and_sharp_edges_are_left_alone(name):
    assert smoothing(STRAIGHT[name]) == (None, (), 0)


def test_an_octagon_may_be_meant_or_stand_for_a_circle():
    mesh = hull(circle(8))
    smooth, other = map(volume, smoothing(mesh).meshes)
    assert max(pi - smooth, smooth - volume(mesh)) < abs(smooth - other)


def test_a_polygon_that_another_program_refined_is_a_doubt():
    (doubt,) = smoothing(own_mesh(hull(circle(16)).skfem.refined(2))).doubts
    assert "flat faces of several cells meet at shallow angles" in doubt


def one_mesh(*rings):
    points = np.vstack([[0, 0], *(radius * circle(count) for radius, count in rings)])
    return skfem.MeshTri(points.T.copy(), Delaunay(points).simplices.T.copy())


DISC = """
material = [{ conductivity = 1, source = "q" }]
boundary = [{ convection = { h = 2, ambient = 0 } }]
"""
PIPE = """
material = [{ conductivity = 1 }]
boundary = [{ temperature = 0 }, { on = { where = "hypot(x, y) < 0.45" }, flux = "q" }]
"""
INCLUSION = """
material = [{ conductivity = 1 },
    { region = { where = "hypot(x, y) < 0.5" }, conductivity = 5, source = "q" }]
boundary = [{ temperature = 0 }]
"""
JOINT = PIPE + 'contact = [{ between = ["piece1", "piece2"], resistance = 0.5 }]\n'
BORE = '{ boundary_average = { where = "hypot(x, y) < 0.45" } }'
RINGS = one_mesh((0.25, 8), (0.5, 16), (0.75, 32), (1, 64))
# The pieces of the mesh, its options, the case, the output, and its exact value for q = 1
CASES = {
    "disc": ([skfem.MeshTri.init_circle(2)], "", DISC, '{ average = "all" }', 3 / 8),
    "refined disc": (
        [skfem.MeshTri.init_circle(2)],
        ", refine = 1",
        DISC,
        '{ maximum = "all" }',
        0.5,
    ),
    "rim": ([skfem.MeshTri.init_circle(2)], "", DISC, "{ point = [0.8, 0.6] }", 1 / 4),
    "pipe": ([ring_mesh(0.4, 1, 3, 20)], ", order = 2", PIPE, BORE, 0.4 * log(2.5)),
    "bore": ([ring_mesh(0.4, 1, 3, 20)], "", PIPE, "{ point = [0.393, 0.06] }", 0.4 * log(2.5)),
    "inclusion": ([RINGS], "", INCLUSION, "{ point = [0, 0] }", log(2) / 8 + 1 / 80),
    "joint": (
        [ring_mesh(0.4, 0.7, 2, 20), ring_mesh(0.7, 1, 2, 28)],
        "",
        JOINT,
        BORE,
        0.4 * (log(2.5) + 0.5 / 0.7),
    ),
    "ball": ([skfem.MeshTet.init_ball(2)], "", DISC, "{ point = [0, 0, 0] }", 1 / 3),
}


def case_model(name):
    pieces, options, text, output, _ = CASES[name]
    write_gmsh(Path("part.msh"), pieces)
    head = f'mesh = {{ file = "part.msh"{options} }}\n'
    head += 'random.q = { law = "uniform", low = 1, high = 2 }\n'
    return model_of(f"{head}{text}outputs.wanted = {output}\n")


def measured(model):
    """The ladder, its correction, the row for q = 1, and the output there."""
    ladder, rows = Ladder(Rung.first(Evaluator(model)), 0.95), np.linspace(1, 2, 8)[:, None]
    return ladder, ladder.measure(rows), rows[:1], model.at_rows(rows[:1])


@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
@pytest.mark.parametrize("name", CASES)
def test_the_correction_holds_the_value_on_the_true_shape(name):
    _, correction, row, value = measured(case_model(name))
    shifts, exact = correction.at(row, value), CASES[name][-1]
    shift = shifts["mesh"]
    assert list(shifts) == ["mesh"]
    assert not correction.doubts
    assert -shift.below < exact - value - shift.value < shift.above
    assert shift.reach < (0.1 if name == "ball" else 0.005) * exact


@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
@pytest.mark.parametrize("name", ["disc", "rim", "bore", "joint"])
def test_a_reshaped_model_keeps_its_curves_under_refinement_and_is_not_corrected_twice(name):
    model = levels_of(case_model(name)).shapes().smooth.refined()
    _, correction, row, value = measured(model)
    shift, exact = correction.at(row, value)["mesh"], CASES[name][-1]
    assert abs(exact - value - shift.value) < shift.reach < 1e-3 * exact
    assert 0 < correction.shape_bound(row, value) < 5e-4 * exact


def test_the_shape_is_stored_and_its_solves_are_counted():
    model = case_model("disc")
    ladder, correction, row, value = measured(model)
    again = Correction.unpack(model, *correction.pack())
    assert np.array_equal(again.at(row, value)["mesh"], correction.at(row, value)["mesh"])
    assert ladder.solves_per_sample == 5


@pytest.mark.parametrize(("fineness", "solves"), [(1, 4), (2, 3)])
def test_a_costly_model_takes_a_second_curved_rung_only_for_an_octagon(
    monkeypatch, fineness, solves
):
    monkeypatch.setattr("heatrb.discretisation.ladder.SPARE_WORK", 0)
    monkeypatch.setitem(CASES, "disc", ([skfem.MeshTri.init_circle(fineness)], *CASES["disc"][1:]))
    ladder, correction, row, value = measured(case_model("disc"))
    shift = correction.at(row, value)["mesh"]
    assert -shift.below < 3 / 8 - value - shift.value < shift.above
    assert ladder.solves_per_sample == solves


def test_plain_refinement_keeps_the_polygon():
    model = case_model("disc")
    assert volume(model.refined().mesh) == pytest.approx(volume(model.mesh))


@pytest.mark.parametrize(
    ("mesh", "count"), [(skfem.MeshTri.init_circle(2), 1), (skfem.MeshTri().refined(2), 0)]
)
def test_a_form_model_with_a_curve_is_a_doubt(mesh, count):
    terms, laws = [heatrb.Term(laplace, "k"), unit_load], {"k": stats.uniform(1, 1)}
    model = heatrb.FormModel(
        mesh, skfem.ElementTriP1(), terms, {}, laws, fixed={"all": 0}, outputs={"sum": unit_load}
    )
    assert len(levels_of(model).doubts(np.ones((1, 1)))) == count


@pytest.mark.filterwarnings("ignore::heatrb.HeatrbWarning")
def test_a_folder_that_converged_on_a_curve_opens_on_that_curve():
    case_model("disc")
    result = answer("run case.toml --converge --means-only")
    (found,) = result["estimates"]
    assert found["low"] < 1.5 * 3 / 8 < found["high"]
    assert answer("estimate case-results")["estimates"] == [found]
    assert levels_of(heatrb.load("case-results").model).is_reshaped


@pytest.mark.parametrize(("curves", "area"), [("true", np.pi), ("false", 8 * np.sin(np.pi / 8))])
def test_a_case_can_say_that_its_facets_are_meant(curves, area):
    write_gmsh(Path("part.msh"), [skfem.MeshTri.init_circle(2)])
    model_of(
        f"""mesh = {{ file = "part.msh", curves = {curves} }}
        random.wall = {{ law = "uniform", low = 0.99, high = 1.01 }}
        material = [{{ conductivity = 1 }}]
        boundary = [{{ temperature = "wall" }}]
        outputs.area = {{ integral = "all" }}"""
    )
    total = answer("run case.toml --means-only")["estimates"][0]["total"]
    assert total["low"] < area < total["high"] < total["low"] + 0.02
    assert ("set curves = false" in cli("run case.toml --means-only").stdout) == (curves == "true")


def test_an_adaptive_study_says_that_its_limit_is_the_polygons():
    case_model("disc")
    result = cli("refine case.toml --adaptive --rtol 1e-2")
    assert "met for this shape only" in result.stdout
    assert "--converge" in result.stderr
