"""Whole systems: the cost of a stream and sensors, the growth with size, and the bundled cases."""

import tempfile
from pathlib import Path

import meshio
import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import spsolve
from skfem.models import laplace, mass, unit_load
from threadpoolctl import threadpool_limits

import heatrb
from benchmarks.output import print_table
from benchmarks.problems import case_from_text
from benchmarks.timing import apart, best_seconds, peak_megabytes, seconds

_SENSORS, _SLICES, _H, _RATE = 10, 16, 50.0, 20.0


def _cold_plate(cells, is_system):
    """Ten heated strips over a cooled edge. As a system, each power follows its strip's mean."""
    lines = [
        f"mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [{cells}, {cells}] }}",
        'random = { k = { law = "uniform", low = 1, high = 3 } }',
        'outputs = { mean = { average = "all" } }',
        '[[material]]\nconductivity = "k"',
    ]
    places = [f'{{ where = "abs(x - {(k + 0.5) / _SENSORS}) < 0.05" }}' for k in range(_SENSORS)]
    for k, place in enumerate(places):
        lines.append(f'[[material]]\nregion = {place}\npower = "1{f" + 0.02*s{k}" * is_system}"')
    sink = 'to = "water"' if is_system else "ambient = 0"
    lines.append(f'[[boundary]]\non = "bottom"\nconvection = {{ h = {_H}, {sink} }}')
    if is_system:
        lines.append('[[stream]]\nname = "water"\npath = [[0, 0], [1, 0]]\ninlet = 0')
        lines.append(f"capacity_rate = {_RATE}\n[sensors]")
        lines += [f"s{k} = {{ average = {place} }}" for k, place in enumerate(places)]
    return case_from_text("\n".join(lines)).model


class _PlainPlate:
    """The system in scikit-fem and SciPy. Only conduction is assembled anew for each sample."""

    def __init__(self, mesh):
        self._basis = basis = skfem.Basis(mesh, skfem.ElementTriP1())
        strips = (mesh.p[0, mesh.t].mean(axis=0) * _SENSORS).astype(int)
        bottom = mesh.facets_satisfying(lambda x: x[1] == 0)
        slices = (mesh.p[0, mesh.facets[:, bottom]].mean(axis=0) * _SLICES).astype(int)
        means = sp.csr_array(
            [
                _SENSORS * unit_load.assemble(basis.with_elements(np.flatnonzero(strips == k)))
                for k in range(_SENSORS)
            ]
        )
        walls = sp.csr_array(
            [_H * unit_load.assemble(basis.boundary(bottom[slices == k])) for k in range(_SLICES)]
        )
        # The unknowns are the slices' outlets, and a slice's fluid has the mean of its two ends.
        before, own = sp.eye_array(_SLICES, k=-1), sp.eye_array(_SLICES)
        middles = (own + before) / 2
        self._blocks = [
            [_H * mass.assemble(basis.boundary(bottom)), -walls.T @ middles, -0.02 * means.T],
            [-walls, _RATE * (own - before) + sp.diags_array(walls.sum(axis=1)) @ middles, None],
            [-means, None, sp.eye_array(_SENSORS)],
        ]
        self._heat = means.sum(axis=0)

    def mean(self, k):
        (first, *rest), *others = self._blocks
        matrix = sp.block_array([[first + k * laplace.assemble(self._basis), *rest], *others])
        found = spsolve(matrix.tocsc(), np.pad(self._heat, (0, _SLICES + _SENSORS)))
        return found[: len(self._heat)] @ self._heat / _SENSORS


def _solve_rows():
    for cells in (40, 80, 160):
        plain, system = (_cold_plate(cells, is_system) for is_system in (False, True))
        peer, z = _PlainPlate(system.mesh.skfem), np.full((64, 1), 2.0)
        difference = abs(peer.mean(2) / system.evaluate({}, z)[0, 0] - 1)
        plain.evaluate({}, z)
        without, own = (
            best_seconds(lambda m=m, z=z: m.evaluate({}, z)) / len(z) for m in (plain, system)
        )
        other = best_seconds(lambda peer=peer: peer.mean(2))
        yield [
            f"{cells} x {cells}",
            f"{1e3 * own:.2f}",
            f"{own / without:.2f}",
            f"{other / own:.0f}",
            f"{difference:.0e}",
        ]


def _write_network(folder, size):
    """A square grid of heated nodes, whose corner is held."""
    side = round(size**0.5)
    lines = ['random = { g = { law = "uniform", low = 1, high = 2 } }']
    lines += [f'outputs = {{ far = {{ value = "n{side**2 - 1}" }} }}']
    lines += ['[[node]]\nname = "n0"\ntemperature = 0']
    lines += [f'[[node]]\nname = "n{k}"\npower = {1 + k % 7}' for k in range(1, side**2)]
    pairs = [(k, k + 1) for k in range(side**2) if (k + 1) % side]
    pairs += [(k, k + side) for k in range(side**2 - side)]
    lines += [
        f'[[link]]\nbetween = ["n{a}", "n{b}"]\nconductance = "g*{1 + a % 5}"' for a, b in pairs
    ]
    (folder / "case.toml").write_text("\n".join(lines), "utf-8")


def _write_shell(folder, size):
    """A folded wall that is heated, and cooled on both faces."""
    grid = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, round(size**0.5) // 2 * 2 + 1)] * 2)
    points = np.column_stack([*grid.p, np.abs(grid.p[0] - 0.5)])
    meshio.write_points_cells(folder / "wall.vtu", points, [("triangle", grid.t.T)])
    (folder / "case.toml").write_text(
        """
        mesh = { file = "wall.vtu" }
        random = { k = { law = "uniform", low = 100, high = 200 } }
        shell = [{ thickness = 0.002, conductivity = "k", source = "1e5*x" }]
        boundary = [{ convection = { h = 10, ambient = 20 } }]
        outputs = { hottest = { maximum = "all" } }
        """,
        "utf-8",
    )


def _loaded_and_solved(case):
    model = heatrb.load_case(case).model
    return model.evaluate({}, np.tile(model.random.median(), (8, 1)))


def _time_and_memory(small, case):
    _loaded_and_solved(small)  # the imports and the kernels
    before = peak_megabytes()
    return seconds(_loaded_and_solved, case)[0], peak_megabytes() - before


def _size_rows():
    for name, write, sizes in (
        ("network", _write_network, (16, 2_500, 10_000)),
        ("shell", _write_shell, (16, 50_000, 200_000)),
    ):
        with tempfile.TemporaryDirectory() as root:
            for size in sizes:
                Path(root, str(size)).mkdir()
                write(Path(root, str(size)), size)
            small, *cases = (Path(root, str(size), "case.toml") for size in sizes)
            for size, case in zip(sizes[1:], cases, strict=True):
                time, megabytes = apart(_time_and_memory, small, case)
                yield [name, f"{size:,}", f"{time:.1f}", f"{megabytes:,.0f}"]


def run():
    with threadpool_limits(1):
        rows = list(_solve_rows())
    print_table(["mesh", "ms", "over the plain solve", "times scikit-fem", "difference"], rows)
    print_table(["system", "nodes", "seconds", "MB"], list(_size_rows()))
