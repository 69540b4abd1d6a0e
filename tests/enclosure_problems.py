"""Published problems of radiation between surfaces. Each writes part.msh and returns its case."""

import numpy as np
import skfem
from shell_meshes import polyline, save


def squares(count=4, **frames):
    """Write parallelograms, each given by a corner and two edges. Their product is the normal."""
    grid, points, groups = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, count + 1)] * 2), [], {}
    triangles = grid.t.T.copy()
    is_clockwise = np.linalg.det(grid.p.T[triangles[:, 1:]] - grid.p.T[triangles[:, :1]]) < 0
    triangles[is_clockwise] = triangles[is_clockwise, ::-1]
    for name, (corner, *edges) in frames.items():
        groups[name] = triangles + len(points) * grid.nvertices
        points.append(corner + grid.p.T @ np.array(edges, dtype=float))
    save(np.vstack(points), **groups)


X, Y, Z = np.eye(3)
FLOOR, CEILING, WALL = (0 * X, X, Y), (Z, Y, X), (0 * X, Y, Z)
PLATE = (np.array([0.25, 0.25, 0.75]), X / 2, Y / 2)
CUBE = {
    "floor": FLOOR,
    "ceiling": CEILING,
    "west": WALL,
    "east": (X, Z, Y),
    "south": (0 * X, Z, X),
    "north": (Y, X, Z),
}


def of_shells(*surfaces, more="ambient = 0", mesh="", emissivity=1):
    """A case whose shells are cooled weakly. A surface is a name, with any side after a space."""
    listed = []
    for name, *side in map(str.split, surfaces):
        own = "".join(f', side = "{each}"' for each in side)
        listed.append(f'{{ on = "{name}", emissivity = {emissivity}{own} }}')
    return f"""
        [mesh]
        file = "part.msh"
        scale = 1
        {mesh}
        [[shell]]
        thickness = 0.01
        conductivity = 1
        [[boundary]]
        convection = {{ h = 1, ambient = "300 + 100*x" }}
        [outputs]
        mean = {{ average = "all" }}
        [[enclosure]]
        unit = "K"
        surfaces = [{", ".join(listed)}]
        {more}
    """


def lines(count=8, **ends):
    """Write straight lines in the plane. Each has its front on its right."""
    points = [np.linspace(*own, count + 1) for own in ends.values()]
    save(
        np.vstack(points), **{name: polyline(count, k * (count + 1)) for k, name in enumerate(ends)}
    )


def blocks(along, across, **maps):
    """Write blocks that each map the unit square. NAME_in is its side v = 0, and NAME_out v = 1."""
    grid = skfem.MeshTri.init_tensor(np.linspace(0, 1, along + 1), np.linspace(0, 1, across + 1))
    points, groups = [], {}
    for k, (name, place) in enumerate(maps.items()):
        points.append(np.column_stack(place(*grid.p)))
        groups[name] = grid.t.T + k * grid.nvertices
        for side, v in (("in", 0), ("out", 1)):
            own = grid.facets.T[grid.facets_satisfying(lambda x, v=v: x[1] == v)]
            groups[f"{name}_{side}"] = own + k * grid.nvertices
    save(np.vstack(points), merge=False, **groups)


def triangular_cavity(along=24, across=6):
    """COMSOL's 3-4-5 triangle, with a separate block on each side."""
    blocks(
        along,
        across,
        four=lambda u, v: (4 * u, -v),
        three=lambda u, v: (4 + v, 3 * u),
        five=lambda u, v: (4 * u - 0.6 * v, 3 * u + 0.8 * v),
    )
    return """
        mesh = { file = "part.msh", scale = 1, gaps = true }
        material = [{ conductivity = 400 }]
        boundary = [{ on = "four_out", temperature = 300 }, { on = "three_out", flux = 2000 },
                    { on = "five_out", flux = 1000 }]
        [[enclosure]]
        unit = "K"
        surfaces = [{ on = "four_in", emissivity = 0.4 }, { on = "three_in", emissivity = 0.6 },
                    { on = "five_in", emissivity = 0.8 }]
        [outputs]
        three = { boundary_average = "three_in" }
        five = { boundary_average = "five_in" }
        four = { boundary_average = "four_in" }
        gained = { heat_flow = "four_in" }
        net = { heat_flow = ["three_in", "four_in", "five_in"] }
    """


def frustum(count=24):
    """VM147. Its walls conduct next to nothing, and do not touch."""
    ends = {
        "base": ([0.075, 0], [0, 0]),
        "side": ([0.05, 0.075], [0.075, 0]),
        "top": ([0, 0.075], [0.05, 0.075]),
    }
    points = np.vstack([np.linspace(*own, count + 1) for own in ends.values()])
    save(
        points,
        merge=False,
        **{name: polyline(count, k * (count + 1)) for k, name in enumerate(ends)},
    )
    return """
        mesh = { file = "part.msh", axisymmetric = true, gaps = true }
        shell = [{ thickness = 1e-6, conductivity = 1e-3 }]
        boundary = [{ on = "base", side = "back", flux = 6000 }, { on = "top", temperature = 550 }]
        outputs = { base = { average = "base" }, side = { average = "side" } }
        [[enclosure]]
        unit = "K"
        surfaces = [{ on = "base", emissivity = 0.6, side = "front" },
                    { on = "side", emissivity = 0.8, side = "front" },
                    { on = "top", emissivity = 0.5, side = "front" }]
    """


def spheres(along=64, across=16):
    """VM230."""

    def shell(radius):
        return lambda u, v: (radius + v / 2) * np.array([np.sin(np.pi * u), np.cos(np.pi * u)])

    blocks(along, across, core=shell(0.5), hull=shell(2))
    return """
        mesh = { file = "part.msh", axisymmetric = true, scale = 1 }
        material = [{ conductivity = 1 }]
        boundary = [{ on = "core_in", temperature = 100 }, { on = "hull_out", temperature = 1000 }]
        [[enclosure]]
        unit = "K"
        surfaces = [{ on = "core_out", emissivity = 0.5 }, { on = "hull_in", emissivity = 0.4 }]
        [outputs]
        heat = { heat_flow = "core_in" }
        core = { boundary_average = "core_out" }
        hull = { boundary_average = "hull_in" }
    """
