"""Meshes that are not one conforming body, built so that the joint's measure is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from scipy.stats import special_ortho_group

from heatrb.mesh.geometry import tensor_mesh
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.refinement import refined
from heatrb.mesh.soundness.flaws import find_flaws

dimensions, seeds = st.sampled_from([2, 3]), st.integers(0, 10**6)


def block(low, high, cells, dimension):
    return tensor_mesh(np.array([low, high], float)[:, :dimension], list(cells[:dimension]))


def together(*meshes, merge=False):
    starts = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    points = np.vstack([mesh.points for mesh in meshes])
    cells = np.vstack([mesh.cells + start for mesh, start in zip(meshes, starts, strict=False)])
    if merge:
        _, first, which = np.unique(points.round(9), axis=0, return_index=True, return_inverse=True)
        points, cells = points[first], which.ravel()[cells]
    return Mesh(points, cells)


def found(mesh, seed=None):
    """Each flaw's measure. A seed first turns, moves and rounds the mesh to single precision."""
    points = mesh.points
    if seed is not None:
        turn = special_ortho_group.rvs(mesh.dimension, random_state=seed)
        points = (points @ turn + 0.3).astype(np.float32).astype(float)
    return {flaw.kind: flaw.measure for flaw in find_flaws(Mesh(points, mesh.cells))}


def ring(inner, outer, segments, dimension, layers=2, turn=0.0):
    flat = block([inner, 0, 0], [outer, 2 * np.pi, 1], [2, segments, layers], dimension)
    points, (radius, angle) = flat.points.copy(), flat.points.T[:2]
    points[:, 0], points[:, 1] = radius * np.cos(angle + turn), radius * np.sin(angle + turn)
    return together(Mesh(points, flat.cells), merge=True)


@given(dimensions, seeds, st.integers(1, 5), st.integers(1, 5))
def test_a_chip_on_a_plate(dimension, seed, fine, coarse):
    plate = block([-1, 0, 0], [0, 2, 2], [2, coarse, 3], dimension)
    chip = block([0, 0.37, 0.21], [0.2, 0.87, 0.81], [1, fine, 2], dimension)
    area = 0.5 if dimension == 2 else 0.3
    assert found(together(plate, chip), seed) == {"unmatched": pytest.approx(area, rel=0.01)}


@given(dimensions, seeds)
def test_matching_nodes_need_merging_and_others_hang(dimension, seed):
    left = block([0, 0, 0], [1, 1, 1], [2, 2, 2], dimension)
    right = block([1, 0, 0], [2, 1, 1], [3, 2, 2], dimension)
    whole = pytest.approx(1, rel=1e-4)
    assert found(together(left, right), seed) == {"unmerged": whole}
    assert found(together(left, right, merge=True), seed) == {}
    assert found(together(left, refined(right), merge=True), seed) == {"hanging": whole}


def test_faces_cut_along_different_diagonals_are_an_open_joint():
    left = block([0, 0, 0], [1, 1, 1], [1, 1, 1], 3)
    right = Mesh(left.points * [1, -1, 1] + [1, 1, 0], left.cells)
    assert found(together(left, right, merge=True)) == {"hanging": pytest.approx(1)}


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("shaft", "hole", "turn"), [(16, 16, 0.1), (12, 31, 0), (48, 16, 0)])
def test_a_curved_joint(dimension, shaft, hole, turn):
    def joint(clearance):
        inner = ring(0.5, 1 - clearance, shaft, dimension, 3, turn)
        return found(together(inner, ring(1, 2, hole, dimension)))

    assert joint(0) == {"unmatched": pytest.approx(2 * np.pi, rel=0.1)}
    assert joint(0.03) == {}


@given(dimensions, seeds, st.sampled_from([0.02, 0.3, 0.9, 1.0]))
def test_pieces_that_overlap(dimension, seed, depth):
    one = block([0, 0, 0], [1, 1, 1], [3, 3, 3], dimension)
    other = block([1 - depth, 0.2, 0.2], [2 - depth, 0.7, 0.7], [2, 2, 2], dimension)
    assert list(found(together(one, other), seed)) == ["overlap"]


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_piece_that_is_there_twice_or_inside_another_or_folded(dimension):
    one = block([0, 0, 0], [1, 1, 1], [4, 4, 4], dimension)
    assert "overlap" in found(together(one, one))
    assert "overlap" in found(together(one, Mesh(one.points / 50 + 0.4, one.cells)))
    folded = one.points.copy()
    folded[np.abs(folded - 0.5).sum(axis=1).argmin()] += 0.4
    assert "overlap" in found(Mesh(folded, one.cells))


def test_a_strip_that_runs_into_itself():
    strip = block([1, 0], [2, 7], [3, 40], 2)
    radius, angle = strip.points.T
    coil = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    assert "overlap" in found(Mesh(coil, strip.cells))


@given(dimensions, seeds)
def test_sound_meshes_raise_no_alarm(dimension, seed):
    rng = np.random.default_rng(seed)
    points = rng.random((60, dimension))
    assert found(Mesh(points, Delaunay(points).simplices)) == {}
    foil = block([0, 0, 0], [10 ** rng.uniform(-6, -1), 1, 1], [1, 5, 4], dimension)
    assert found(foil) == {}
    # Two fins close together, and a sharp notch.
    fin = block([0, 0, 0], [0.01, 1, 1], [1, 3, 3], dimension)
    assert found(together(fin, Mesh(fin.points + 0.015, fin.cells)), seed) == {}
    notch = block([0, 0, 0], [1, 1, 1], [3, 3, 3], dimension)
    notch.points[:, 0] += 0.05 * notch.points[:, 1]
    mirrored = Mesh(notch.points * [-1, 1, 1][:dimension], notch.cells)
    assert found(together(notch, mirrored, merge=True), seed) == {}
