"""The bundled meshes, held to published values by plain scikit-fem."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import skfem
from skfem.models import laplace, mass, unit_load

from heatrb.mesh.files import read_mesh
from heatrb.mesh.mesh import Mesh

MESHES = Path(__file__).parents[2] / "meshes"


def inside(mesh: Mesh, region: str) -> Any:
    return skfem.Basis(mesh.skfem, skfem.ElementTriP1(), elements=mesh.regions[region])


def along(mesh: Mesh, boundary: str) -> Any:
    wanted = {frozenset(facet) for facet in mesh.boundaries[boundary].tolist()}
    chosen = [frozenset(facet) in wanted for facet in mesh.skfem.facets.T.tolist()]
    return skfem.FacetBasis(mesh.skfem, skfem.ElementTriP1(), facets=np.flatnonzero(chosen))


def conduction(mesh: Mesh, conductivities: Mapping[str, float]) -> Any:
    assert set(conductivities) == set(mesh.regions)
    return sum(k * laplace.assemble(inside(mesh, name)) for name, k in conductivities.items())


def node_at(mesh: Mesh, point: tuple[float, float]) -> int:
    (node,) = np.flatnonzero(np.isclose(mesh.points, point).all(axis=1))
    return int(node)


def test_nafems_t4() -> None:
    mesh = read_mesh(MESHES / "nafems_t4.msh")
    matrix = conduction(mesh, {"plate": 52}) + 750 * mass.assemble(along(mesh, "cooled"))
    hot, count = np.unique(mesh.boundaries["hot"]), len(mesh.points)
    u = skfem.solve(*skfem.condense(matrix, np.zeros(count), x=np.full(count, 100.0), D=hot))
    assert u[node_at(mesh, (0.6, 0.2))] == pytest.approx(18.254, abs=0.02)


def test_iso_10211() -> None:
    mesh = read_mesh(MESHES / "iso10211.msh")
    top, bottom = along(mesh, "top"), along(mesh, "bottom")
    h_top, h_bottom = 1e-3 / 0.06, 1e-3 / 0.11  # per millimetre
    matrix = conduction(
        mesh, {"concrete": 1.15, "wood": 0.12, "aluminium": 230, "insulation": 0.029}
    )
    matrix += h_top * mass.assemble(top) + h_bottom * mass.assemble(bottom)
    u = skfem.solve(matrix, 20 * h_bottom * unit_load.assemble(bottom))
    standard = {
        (0, 47.5): 7.1,
        (500, 47.5): 0.8,
        (0, 41.5): 7.9,
        (15, 41.5): 6.3,
        (500, 41.5): 0.8,
        (0, 36.5): 16.4,
        (15, 36.5): 16.3,
        (0, 0): 16.8,
        (500, 0): 18.3,
    }
    assert {at: u[node_at(mesh, at)] for at in standard} == pytest.approx(standard, abs=0.1)
    assert h_top * unit_load.assemble(top) @ u == pytest.approx(9.5, abs=0.1)


def test_cookies() -> None:
    mesh = read_mesh(MESHES / "cookies.msh")
    matrix = conduction(mesh, {"dough": 1, "centre": 1} | {f"disc{n}": 0.405 for n in range(1, 9)})
    centre = unit_load.assemble(inside(mesh, "centre"))
    u = skfem.solve(*skfem.condense(matrix, 100 * centre, D=np.unique(mesh.boundaries["rim"])))
    assert centre @ u == pytest.approx(0.0622553, rel=3e-3)


def test_fin() -> None:
    mesh = read_mesh(MESHES / "fin.msh")
    matrix = conduction(mesh, {"post": 1, "fin1": 0.4, "fin2": 0.6, "fin3": 0.8, "fin4": 1.2})
    root = unit_load.assemble(along(mesh, "root"))
    u = skfem.solve(matrix + 0.1 * mass.assemble(along(mesh, "air")), root)
    assert root @ u == pytest.approx(1.7257, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "regions", "boundaries"),
    [
        ("square", {"plate": 4}, {"rim": 8}),
        ("nafems_t4", {"plate": 0.6}, {"hot": 0.6, "insulated": 1, "cooled": 1.6}),
        ("heat_sink", {"chip": 392, "sink": 13600}, {"air": 11316, "board": 196}),
    ],
)
def test_measures(name: str, regions: dict[str, float], boundaries: dict[str, float]) -> None:
    mesh = read_mesh(MESHES / f"{name}.msh")
    groups = {key: mesh.cells[cells] for key, cells in mesh.regions.items()} | {**mesh.boundaries}
    measured = {key: mesh.measures(simplices).sum() for key, simplices in groups.items()}
    assert measured == pytest.approx(regions | boundaries)


@pytest.mark.parametrize("source", sorted(MESHES.glob("*.geo")), ids=lambda path: path.stem)
def test_each_source_has_a_small_clean_mesh(source: Path) -> None:
    path = source.with_suffix(".msh")
    assert path.stat().st_size < 600_000
    assert read_mesh(path, shells="any").notes == ()
