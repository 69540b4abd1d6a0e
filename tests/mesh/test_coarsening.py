"""Edge collapses must keep the shape and the groups, and leave a conforming mesh."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import special_ortho_group

from heatrb.mesh.coarsening import collapsed, collapses
from heatrb.mesh.geometry import tensor_mesh
from heatrb.mesh.joints import split_shared_nodes
from heatrb.mesh.mesh import Mesh


def surface(mesh):
    return mesh.facets.points(mesh.facets.outer)


def thinned(mesh, share=8):
    labels = np.zeros(len(mesh.cells), dtype=int)
    for number, cells in enumerate(mesh.regions.values(), 1):
        labels[cells] = number
    groups = list(mesh.boundaries.values())
    return collapsed(mesh, collapses(mesh, labels, groups, len(mesh.cells) // share))


def measures(mesh):
    """The size and the first moments of the whole, of its surface and of each group."""
    regions = [mesh.cells[own] for own in mesh.regions.values()]
    parts = [mesh.cells, surface(mesh), *regions, *mesh.boundaries.values()]
    return np.array([mesh.measures(k) @ np.insert(mesh.centres(k), 0, 1, axis=1) for k in parts])


@settings(max_examples=12)
@given(st.integers(2, 3), st.integers(0, 2**31))
def test_a_turned_block_keeps_its_inclusion_its_patch_and_its_pin(dimension, seed):
    rng, count = np.random.default_rng(seed), 30 if dimension == 2 else 12
    mesh = tensor_mesh(np.array([[0.0] * dimension, [1.0] * dimension]), [count] * dimension)
    ends, outer = rng.integers(2, count - 1, (2, dimension)) / count, surface(mesh)
    centres = mesh.centres(outer)
    mesh = Mesh(
        mesh.points @ special_ortho_group.rvs(dimension, random_state=rng),
        rng.permuted(mesh.cells, axis=1),
        {"inside": np.flatnonzero((mesh.centres(mesh.cells) < ends[0]).all(axis=1))},
        {"patch": outer[(centres[:, 0] == 1) & (centres[:, 1:] > ends[1, 1:]).all(axis=1)]},
        point_groups={"pin": rng.integers(len(mesh.points), size=1)},
    )
    coarse = thinned(mesh)
    assert len(coarse.cells) <= len(mesh.cells) / 8
    assert measures(coarse) == pytest.approx(measures(mesh))
    assert coarse.measures(coarse.cells).min() > 1e-6
    assert np.array_equal(*(each.points[each.point_groups["pin"]] for each in (mesh, coarse)))


def test_a_crack_keeps_its_tip():
    mesh = tensor_mesh(np.array([[0.0, 0], [1, 1]]), [20, 20])
    x, y = mesh.centres(mesh.cells).T
    mesh = split_shared_nodes(mesh, [((x < 0.35) & (y < 0.5), (x < 0.35) & (y > 0.5))])
    assert measures(mesh)[1, 0] > 4.5
    assert measures(thinned(replace(mesh, boundaries={}), 30))[:2] == pytest.approx(
        measures(mesh)[:2]
    )


@pytest.mark.parametrize("round_mesh", [skfem.MeshTri.init_circle(4), skfem.MeshTet.init_ball(3)])
def test_a_curved_surface_keeps_all_its_facets(round_mesh):
    mesh = Mesh(round_mesh.p.T, round_mesh.t.T)
    coarse = thinned(mesh)
    assert len(coarse.points) < 0.7 * len(mesh.points)
    assert len(surface(coarse)) == len(surface(mesh))
    assert measures(coarse) == pytest.approx(measures(mesh))
