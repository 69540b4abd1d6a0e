"""View factors beside CalculiX and pyviewfactor at an equal error, and large enclosures."""

import os
import tempfile
from pathlib import Path

import meshio
import numpy as np
import skfem
from threadpoolctl import threadpool_limits

import heatrb
from benchmarks.calculix_cavity import Block, run_deck, write_deck
from benchmarks.output import print_table
from benchmarks.timing import apart, best_seconds, peak_megabytes, seconds
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.space import P1Space
from heatrb.mesh.views.factors import patch_factors
from heatrb.mesh.views.patches import patches_of
from heatrb.mesh.views.rays import tally_of

_EXACT = 0.11562061  # Shapiro's factor between two unit squares, past a plate between them
_SEEDS = 8


def _squares(count):
    """The floor, the ceiling and the plate's two faces, each as (quadrilaterals, 4, 3) corners."""
    found = []
    for low, side, z, is_up in (
        (0, 1, 0, 1),
        (0, 1, 1, 0),
        (0.25, 0.5, 0.75, 0),
        (0.25, 0.5, 0.75, 1),
    ):
        own = round(count * side)
        cells = np.argwhere(np.ones((own, own)))[:, None] + np.array(
            [[0, 0], [1, 0], [1, 1], [0, 1]]
        )
        corners = np.pad(low + side * cells / own, ((0, 0), (0, 0), (0, 1)), constant_values=z)
        found.append(corners if is_up else corners[:, ::-1])
    return found


def _own(count, rays, seed):
    """The factor from those of the patches, with all that a solve needs made on the way."""
    parts = _squares(count)[:3]
    corners = np.vstack(parts)[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    points, sheets = np.unique(corners, axis=0, return_inverse=True)
    mesh = Mesh(points, np.zeros((0, 4), np.int64), sheets=sheets.reshape(-1, 3))
    fronts = np.repeat(range(3), [2 * len(each) for each in parts])
    surfaces = np.array([fronts, np.where(fronts == 2, 3, -1)])
    patches = patches_of(P1Space(mesh), surfaces, 256)
    sides, tiles = np.nonzero(patches.labels >= 0)
    areas = np.bincount(patches.labels[sides, tiles], patches.tiles.measures[tiles])
    factors = patch_factors(tally_of(patches, rays, seed, threads=1), areas, is_open=True)
    floor, ceiling = (patches.surface_of_patches == k for k in (0, 1))
    return (areas * floor) @ factors[:, :-1] @ ceiling


def _calculix(count):
    """The time of the factors alone. Their value is read off a solve with black surfaces."""
    blocks = [
        Block(([0, 0, -1e-3], [1, 1, 0]), count, {"high": 1}, ("low", 1000)),
        Block(([0, 0, 1], [1, 1, 1.001]), count, {"low": 1}, ("high", 1)),
        Block(
            ([0.25, 0.25, 0.75], [0.75, 0.75, 0.75001]),
            count // 2,
            {"low": 1, "high": 1},
            ("high", 1),
        ),
    ]
    with tempfile.TemporaryDirectory() as name:
        write_deck(folder := Path(name), blocks, 1e5, 1, view_factors_only=True)
        time = seconds(run_deck, folder)[0]
        write_deck(folder, blocks, 1e5, 1)
        return time, -run_deck(folder)["heat", "HIGH1"].sum() / (5.670374419e-8 * 1000**4)


def _pyviewfactor(count):
    import numba
    import pyviewfactor
    import pyvista

    numba.set_num_threads(1)
    parts = _squares(count)
    corners = np.vstack(parts).reshape(-1, 3)
    mesh = pyvista.PolyData.from_regular_faces(corners, np.arange(len(corners)).reshape(-1, 4))
    time, factors = seconds(pyviewfactor.compute_viewfactor_matrix, mesh, obstacles=[mesh])
    size = len(parts[0])
    return time, factors[size : 2 * size, :size].sum() / size


def _factor_rows():
    _pyviewfactor(2), _own(2, 128, 0)  # the kernels compile
    for name, peer in (("CalculiX", _calculix), ("pyviewfactor", _pyviewfactor)):
        for count in (12, 24, 36):
            time, found = peer(count)
            error = abs(found / _EXACT - 1)
            for rays in 2 ** np.arange(4, 17):
                own = np.array([_own(count, rays, seed) for seed in range(_SEEDS)]) / _EXACT - 1
                if (own_error := np.sqrt(np.mean(own**2))) <= error:
                    break
            own_time = best_seconds(lambda count=count, rays=rays: _own(count, rays, 0))
            times = f"{time:.2f}", f"{own_error:.1e}", f"{own_time:.3f}", f"{time / own_time:.0f}"
            yield [name, f"{count} x {count}", f"{error:.1e}", *times]


def _write_room(folder, facets):
    """A closed cube of shells with a heated one inside, which casts shadows."""
    count = round((facets / 15) ** 0.5 / 2) * 2
    points, triangles = [], []
    for side, cells in ((1, count), (0.4, count // 2)):
        solid = skfem.MeshTet.init_tensor(*[np.linspace(-side / 2, side / 2, cells + 1)] * 3)
        used, own = np.unique(solid.facets[:, solid.boundary_facets()], return_inverse=True)
        own, at = own.reshape(3, -1).T, solid.p.T[used]
        looks_in = np.linalg.det(at[own]) < 0
        own[looks_in] = own[looks_in, ::-1]
        triangles.append(own + sum(map(len, points)))
        points.append(at)
    data = {"material": [np.repeat([1, 2], list(map(len, triangles)))]}
    cells = [("triangle", np.vstack(triangles))]
    meshio.write_points_cells(folder / "room.vtu", np.vstack(points), cells, cell_data=data)
    (folder / "case.toml").write_text(
        """
        mesh = { file = "room.vtu", scale = 1 }
        random = { e = { law = "uniform", low = 0.3, high = 0.9 } }
        shell = [{ thickness = 0.002, conductivity = 20 }]
        boundary = [{ on = 1, side = "front", convection = { h = 10, ambient = 20 } },
                    { on = 2, side = "back", flux = "2000 + 5000*x" }]
        outputs = { hottest = { maximum = "all" } }
        [[enclosure]]
        unit = "C"
        surfaces = [{ on = 1, side = "back", emissivity = "e" },
                    { on = 2, side = "front", emissivity = 0.8 }]
        """,
        "utf-8",
    )
    return sum(map(len, triangles))


def _loaded_and_solved(case):
    model = heatrb.load_case(case).model
    return model.evaluate({}, np.linspace(0.3, 0.9, 8)[:, None])[0, 0]


def _time_and_memory(small, case):
    _loaded_and_solved(small)  # the imports and the kernels
    return *seconds(_loaded_and_solved, case), peak_megabytes()


def _size_rows():
    with tempfile.TemporaryDirectory() as root:
        folders = [Path(root, str(size)) for size in (200, 5_000, 50_000)]
        for folder in folders:
            folder.mkdir()
        for folder, facets in [(each, _write_room(each, int(each.name))) for each in folders][1:]:
            time, hottest, peak = apart(
                _time_and_memory, folders[0] / "case.toml", folder / "case.toml"
            )
            yield [f"{facets:,}", f"{time:.1f}", f"{peak:,.0f}", f"{hottest:.2f}"]


def run():
    print_table(["facets", "seconds", "MB", "hottest"], list(_size_rows()))
    os.environ["OMP_NUM_THREADS"] = "1"  # for CalculiX
    with threadpool_limits(1):
        header = ["peer", "mesh", "its error", "its seconds", "our error", "our seconds", "ratio"]
        print_table(header, _factor_rows())
