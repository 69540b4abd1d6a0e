"""Cells that are not plain simplices, and points and facets out of place."""

from collections.abc import Sequence

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh.samples import GMSH_2, Read, measures, noted

from heatrb.common.errors import InputError
from heatrb.mesh.files.assembly import assemble
from heatrb.mesh.files.raw import Block, RawMesh
from heatrb.mesh.files.shapes import HEXAHEDRON, PYRAMID, QUAD, TRIANGLE, WEDGE, Shape
from heatrb.mesh.mesh import Mesh

seeded = settings(derandomize=True, max_examples=40, deadline=None, database=None)


def one_cell(shape: Shape, points: Sequence[object], nodes: list[int]) -> Mesh:
    return assemble(
        RawMesh(np.array(points, float), [Block(shape, np.array([nodes]))]), merge=False
    )


def total(mesh: Mesh) -> float:
    return float(mesh.measures(mesh.cells).sum())


@seeded
@given(tip=st.tuples(st.floats(0.05, 2), st.floats(0.05, 2)), labels=st.permutations(range(4)))
def test_a_quad_keeps_its_area_convex_or_not(tip: tuple[float, float], labels: list[int]) -> None:
    points = np.empty((4, 2))
    points[labels] = [[0, 0], [1, 0], tip, [0, 1]]
    assert total(one_cell(QUAD, points.tolist(), labels)) == pytest.approx(sum(tip) / 2)


@seeded
@given(labels=st.permutations(range(27)), kinds=st.lists(st.booleans(), min_size=4, max_size=4))
def test_solids_split_conformingly(labels: list[int], kinds: list[bool]) -> None:
    """A cube of four columns, each of hexahedra or of wedges, under any numbering."""
    grid = np.reshape(labels, (3, 3, 3))
    points = np.empty((27, 3))
    points[labels] = np.indices((3, 3, 3)).reshape(3, -1).T / 2
    blocks = []
    for (i, j), whole in zip(np.ndindex(2, 2), kinds, strict=True):
        levels = grid[[i, i + 1, i + 1, i], [j, j, j + 1, j + 1]].T
        bricks = np.hstack([levels[:-1], levels[1:]])
        wedges = bricks[:, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]].reshape(-1, 6)
        blocks.append(Block(HEXAHEDRON, bricks) if whole else Block(WEDGE, wedges))
        blocks.append(Block(QUAD, bricks[:, [0, 1, 5, 4]], ("walls",)))
    mesh = assemble(RawMesh(points, blocks), merge=False)
    outer = mesh.skfem.facets[:, mesh.skfem.boundary_facets()].T
    assert total(mesh) == pytest.approx(1)
    assert mesh.measures(outer).sum() == pytest.approx(6)
    assert measures(mesh)[1] == {"walls": 2}


@seeded
@given(seed=st.integers(0, 1000), size=st.sampled_from([1e-9, 1, 1e6]))
def test_merging_mends_a_soup_of_triangles(seed: int, size: float) -> None:
    whole = skfem.MeshTri().refined(2)
    points = whole.p.T[whole.t.T].reshape(-1, 2)
    points += np.random.default_rng(seed).uniform(-1e-8, 1e-8, points.shape)
    soup = RawMesh(size * points, [Block(TRIANGLE, np.arange(len(points)).reshape(-1, 3))])
    mesh = assemble(soup, merge=True)
    assert (len(mesh.points), len(mesh.cells)) == (25, 32)


@pytest.mark.parametrize(
    ("shape", "nodes"), [(PYRAMID, [0, 1, 2, 3, 4]), (HEXAHEDRON, [0, 1, 2, 3, 4, 4, 4, 4])]
)
def test_a_pyramid_even_as_a_collapsed_brick(shape: Shape, nodes: list[int]) -> None:
    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 3]]
    assert total(one_cell(shape, points, nodes)) == pytest.approx(1)


@pytest.mark.parametrize("nodes", [[0, 1, 2, 2], [0, 0, 1, 2], [0, 1, 2, 0]])
def test_a_collapsed_quad_is_a_triangle(nodes: list[int]) -> None:
    assert one_cell(QUAD, [[0, 0], [1, 0], [0, 1]], nodes).cells.shape == (1, 3)


def test_a_twisted_quad_is_refused() -> None:
    with pytest.raises(InputError, match="twisted"):
        one_cell(QUAD, [[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1, 3, 2])


def test_second_order_cells_keep_their_corners() -> None:
    points = [[9, 9], [0, 0], [2, 0], [0, 2], [1, -0.2], [1, 1], [0, 1]]
    mesh = one_cell(TRIANGLE, points, [1, 2, 3, 4, 5, 6])
    assert (len(mesh.points), total(mesh)) == (3, 2)
    assert noted(mesh, "second order")
    assert noted(mesh, "no cell uses were left out: 1.")


@pytest.mark.parametrize("axis", range(3))
def test_a_constant_coordinate_is_dropped(axis: int) -> None:
    flat = np.array([[0, 0], [2, 0], [0, 1]])
    mesh = one_cell(TRIANGLE, np.insert(flat, axis, 5, axis=1).tolist(), [0, 1, 2])
    np.testing.assert_array_equal(mesh.points, flat)
    assert noted(mesh, f"plane {'xyz'[axis]} = 5")


def test_a_tagged_line_that_is_no_facet_is_noted(read: Read) -> None:
    mesh = read(GMSH_2.replace("7 2 10 30", "7 2 20 40"))
    assert list(mesh.boundaries) == ["base"]
    assert noted(mesh, "lines of '7' are not facets")


def test_a_facet_tagged_twice_counts_once(read: Read) -> None:
    assert measures(read(GMSH_2.replace("7 2 10 30", "1 2 20 10")))[1] == {"base": 1}
