"""Local refinement, and the file that keeps its result."""

from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heatrb.mesh.bisection import bisected
from heatrb.mesh.files import read_mesh
from heatrb.mesh.files.gmsh.writing import gmsh_bytes
from heatrb.mesh.geometry import tensor_mesh
from heatrb.mesh.quadratic import node_coordinates
from heatrb.mesh.refinement import EdgeMidpoints
from heatrb.mesh.space import P2Space


def grouped_block(dimension, is_curved):
    mesh = tensor_mesh(np.array([[0.0] * dimension, [1, 2, 3][:dimension]]), [2] * dimension)
    nodes = node_coordinates(dimension + 1) @ mesh.points[mesh.cells]
    moved = nodes + 0.05 * nodes[..., ::-1] ** 2
    bends = (moved - node_coordinates(dimension + 1) @ moved[:, : dimension + 1])[
        :, dimension + 1 :
    ]
    return replace(
        mesh,
        points=mesh.points + 0.05 * mesh.points[:, ::-1] ** 2,
        bends=bends if is_curved else None,
        regions={"tôle": np.arange(3), "7": np.arange(2, 5)},
        region_numbers={2: "tôle"},
        point_groups={"pin": np.array([4])},
    )


def measures(mesh):
    space = P2Space(mesh)
    places = {name: mesh.cells[own] for name, own in mesh.regions.items()} | dict(mesh.boundaries)
    places |= {"all": mesh.cells, "skin": mesh.facets.points(mesh.facets.outer)}
    found = {name: space.rule(space.nodes(own), 6).weights.sum() for name, own in places.items()}
    return found | {"pin": mesh.points[mesh.point_groups["pin"]].sum()}


@settings(max_examples=12)
@given(st.sampled_from([2, 3]), st.booleans(), st.integers(0, 99))
def test_the_mesh_stays_whole_and_its_groups_keep_their_measures(dimension, is_curved, seed):
    mesh = first = grouped_block(dimension, is_curved)
    rng = np.random.default_rng(seed)
    for _ in range(3):
        count = EdgeMidpoints(mesh).ends.shape[1]
        mesh = bisected(mesh, rng.permutation(count) < count // 8)
    assert len(mesh.cells) > 2 * len(first.cells)
    assert measures(mesh) == pytest.approx(measures(first), rel=1e-7)
    Path("a.msh").write_bytes(gmsh_bytes(mesh))
    read = read_mesh(Path("a.msh"), curved=True)
    assert measures(read) == pytest.approx(measures(mesh), rel=1e-7)
    assert read.region_numbers == {2: "tôle"}
    assert meshio.read("a.msh").field_data["tôle"].tolist() == [2, dimension]


@pytest.mark.parametrize("dimension", [2, 3])
def test_cells_keep_their_shape_toward_a_corner(dimension):
    def worst(mesh):
        longest = np.linalg.norm(mesh.edges(mesh.cells), axis=1).max(axis=0)
        return (mesh.measures(mesh.cells) / longest**dimension).min()

    mesh = first = grouped_block(dimension, False)
    for _ in range(12):
        mesh = bisected(mesh, (EdgeMidpoints(mesh).ends == 0).any(axis=0))
    assert mesh.measures(mesh.cells).min() < 1e-7
    assert worst(mesh) > worst(first) / 8
