"""Small Gmsh files with cells of any dimension."""

import meshio
import numpy as np

TYPES = {1: "vertex", 2: "line", 3: "triangle", 4: "tetra"}


def save(points, merge=True, **groups):
    """Write part.msh by meshio, with a group of each name. Coincident points may merge."""
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    numbers = np.arange(len(points))
    if merge:
        points, numbers = np.unique(points.round(12) + 0.0, axis=0, return_inverse=True)
    cells = [(TYPES[len(rows[0])], numbers.ravel()[np.array(rows)]) for rows in groups.values()]
    tags = [np.full(len(rows), k) for k, rows in enumerate(groups.values(), 1)]
    names = {name: [k, len(rows[0]) - 1] for k, (name, rows) in enumerate(groups.items(), 1)}
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.Mesh(points, cells, cell_data=data, field_data=names).write(
        "part.msh", "gmsh22", binary=False
    )


def polyline(count, first=0):
    return first + np.column_stack([np.arange(count), np.arange(count) + 1])
