"""The three bundled systems as plain scikit-fem programs, which share no code with heatrb."""

from pathlib import Path

import meshio
import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass, unit_load

ROOT = Path(__file__).parents[1]
SIGMA = 5.670374419e-8


def read(name):
    """The points in metres, and the cells of each named group."""
    mesh = meshio.read(ROOT / "meshes" / f"{name}.msh")
    groups = {
        name: np.vstack([b.data[k] for b, k in zip(mesh.cells, own, strict=True) if len(k)])
        for name, own in mesh.cell_sets.items()
        if not name.startswith("gmsh")
    }
    return mesh.points / 1000, groups


def assembled(form, points, cells):
    """A form on tetrahedra, or on triangles that each lie normal to an axis."""
    if cells.shape[1] == 4:
        parts = [(skfem.MeshTet, points, cells)]
    else:
        normal = np.ptp(points[cells], axis=1).argmin(axis=1)
        parts = [(skfem.MeshTri, np.delete(points, k, 1), cells[normal == k]) for k in set(normal)]
    total = 0
    for kind, coordinates, own in parts:
        used, local = np.unique(own, return_inverse=True)
        mesh = kind(coordinates[used].T.copy(), local.reshape(own.shape).T.copy())
        found, spread = (
            form.assemble(skfem.Basis(mesh, mesh.elem())),
            sp.eye(len(points)).tocsc()[:, used],
        )
        total = total + (spread @ found @ spread.T if found.ndim == 2 else spread @ found)
    return total


def parted(points, groups, moved, others):
    """Give some groups their own copies of the nodes that they share with others.

    Returns the points, and the joint's matrix for a conductance of 1, lumped on its nodes.
    """
    shared = np.intersect1d(groups[moved[0]], groups[others])
    faces = np.vstack([np.delete(groups[others], k, axis=1) for k in range(4)])
    areas = assembled(unit_load, points, faces[np.isin(faces, shared).all(axis=1)])[shared]
    renamed = np.arange(len(points))
    renamed[shared] = len(points) + np.arange(len(shared))
    for name in moved:
        groups[name] = renamed[groups[name]]
    unit = sp.eye(len(points) + len(shared)).tocsr()
    jump = unit[shared] - unit[renamed[shared]]
    return np.vstack([points, points[shared]]), jump.T @ sp.diags(areas) @ jump


def power_module(igbt_voids, diode_voids, paste, flow, step=0.125, slices=20):
    """The peaks of both dies and of the outlet, by BDF2 with a stream marched slice by slice."""
    points, groups = read("power_module")
    points, joint = parted(points, groups, ["base"], "plate")
    materials = {
        "plate": (170, 2.43e6),
        "base": (390, 3.45e6),
        "copper": (390, 3.45e6),
        "ceramic": (24, 3e6),
        "solder": (55, 1.67e6),
        "igbt_solder": (55 * (1 - igbt_voids), 1.67e6),
        "diode_solder": (55 * (1 - diode_voids), 1.67e6),
        "igbt": (120, 1.65e6),
        "diode": (120, 1.65e6),
    }
    volumes = {name: assembled(unit_load, points, groups[name]) for name in materials}
    capacity = sum(c * volumes[name] for name, (_, c) in materials.items())
    matrix = sum(k * assembled(laplace, points, groups[name]) for name, (k, _) in materials.items())
    h, rate, wet = 16000 * (flow / 2) ** 0.8, flow / 60000 * 1040 * 3550, groups["wet"]
    matrix += 3 / paste * joint + h * assembled(mass, points, wet)
    where = ((points[wet, 0].mean(axis=1) + 0.04) / 0.08 * slices).astype(int)
    walls = np.array([h * assembled(unit_load, points, wet[where == k]) for k in np.unique(where)])
    conductances = walls.sum(axis=1)
    means = np.array([volumes[name] / volumes[name].sum() for name in ("igbt", "diode")])
    cycle = np.loadtxt(ROOT / "cases" / "power_module.csv", delimiter=",", skiprows=1).T
    solve = splu((matrix + sp.diags(1.5 / step * capacity)).tocsc()).solve
    before = now = np.full(len(points), 65.0)
    peaks = np.zeros(3)
    for time in np.arange(step, 600 + step / 2, step):
        ahead, fluid, taken = 2 * now - before, 65.0, []
        for wall, conductance in zip(walls @ ahead / conductances, conductances, strict=True):
            gain = (wall - fluid) * -np.expm1(-conductance / rate)
            taken.append(wall - rate * gain / conductance)
            fluid += gain
        losses = [np.interp(time, cycle[0], each) for each in cycle[1:]]
        powers = losses * (1 + np.array([0.003, 0.002]) * (means @ ahead - 125))
        load = powers @ means + taken @ walls + capacity * (2 * now - before / 2) / step
        before, now = now, solve(load)
        peaks = np.maximum(peaks, [now[groups["igbt"]].max(), now[groups["diode"]].max(), fluid])
    return peaks


def sealed_box(power, k_board, h_inside, draught, paint, joint):
    """The peaks of both chips and the air, by Picard's iteration with lumped outer losses."""
    points, groups = read("sealed_box")
    is_of_post = (points[groups["parts"], 2].min(axis=1) < 0.011)[:, None]
    groups["post sides"] = groups["parts"][is_of_post[:, 0]]
    groups["parts"] = groups["parts"][~is_of_post[:, 0]]
    points, contact = parted(points, groups, ["posts", "post sides"], "board")
    k = np.array([k_board, k_board, 0.35])
    layered = skfem.BilinearForm(lambda u, v, _: np.einsum("i,i...,i...", k, u.grad, v.grad))
    matrix = contact / joint + assembled(layered, points, groups["board"])
    solids = {"posts": 150, "processor": 20, "regulator": 20}
    for name, conductivity in (solids | dict.fromkeys(["lid", "sides", "floor"], 0.225)).items():
        matrix += conductivity * assembled(laplace, points, groups[name])
    floor = groups["floor"][~np.isin(groups["floor"], groups["posts"]).all(axis=1)]
    inside = np.vstack([floor, *(groups[k] for k in ("parts", "post sides", "lid", "sides"))])
    wetted = h_inside * assembled(unit_load, points, inside)
    matrix += h_inside * assembled(mass, points, inside)
    matrix = sp.bmat([[matrix, -wetted[:, None]], [-wetted[None], [[wetted.sum()]]]])
    chips = [assembled(unit_load, points, groups[k]) for k in ("processor", "regulator")]
    load = power * (0.75 * chips[0] / chips[0].sum() + 0.25 * chips[1] / chips[1].sum())
    laws = {"lid": (1.32, 0.13), "sides": (1.42, 0.05), "floor": (0.59, 0.13)}
    areas = {name: assembled(unit_load, points, groups[name]) for name in laws}
    rise = np.full(len(points) + 1, 10.0)
    for _ in range(12):
        own, outside = rise[:-1], 323.15
        radiative = paint * SIGMA * ((own + outside) ** 2 + outside**2) * (own + 2 * outside)
        h = sum(
            areas[name] * (draught * factor * (own / length) ** 0.25 + radiative)
            for name, (factor, length) in laws.items()
        )
        rise = splu((matrix + sp.diags(np.append(h, 0))).tocsc()).solve(np.append(load, 0))
    return 50 + np.array(
        [rise[groups["processor"]].max(), rise[groups["regulator"]].max(), rise[-1]]
    )


def satellite_panel(absorptivity, emissivity, k_panel, heater=3, orbits=4):
    """The battery's extremes and the heater's watt hours in the last orbit, by steps of 1 s."""
    points, groups = read("satellite_panel")
    areas = {name: assembled(unit_load, points, cells) for name, cells in groups.items()}
    cells, area = np.vstack(list(groups.values())), sum(areas.values())
    capacity = 2.2e6 * 0.0016 * area + 90 / 0.0024 * (area - areas["panel"])
    matrix = k_panel * 0.0016 * assembled(laplace, points, cells)
    inverse = np.linalg.inv((matrix + sp.diags(capacity)).toarray())
    mesh = skfem.MeshTri(points[:, :2].T.copy(), cells.T.copy())
    probe = skfem.Basis(mesh, mesh.elem()).probes(np.array([[0.05], [0.07]])).toarray()[0]
    now, is_on, battery = np.full(len(points), 10.0), False, np.unique(groups["battery"])
    for _ in range(orbits):
        cold, hot, energy = np.inf, -np.inf, 0
        for time in range(5560):
            is_on = probe @ now < (8 if is_on else 5)
            flux = absorptivity * 680.5 * (time < 3460) + emissivity * (
                70 - SIGMA * (now + 273.15) ** 4
            )
            power = is_on * heater * areas["heater"] / areas["heater"].sum()
            now = inverse @ (capacity * now + flux * area + power)
            cold, hot = min(cold, now[battery].min()), max(hot, now[battery].max())
            energy += is_on * heater / 3600
    return np.array([cold, hot, energy])
