"""Writer for Gmsh's format 2.2, which lets groups overlap and which all programs read."""

import io
import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.space import P1Space, P2Space

# By order and corners: Gmsh's type of element, and its order of our nodes.
_TYPES = {
    (1, 1): (15, [0]),
    (1, 2): (1, [0, 1]),
    (1, 3): (2, [0, 1, 2]),
    (1, 4): (4, [0, 1, 2, 3]),
    (2, 1): (15, [0]),
    (2, 2): (8, [0, 1, 2]),
    (2, 3): (9, [0, 1, 2, 3, 5, 4]),
    (2, 4): (11, [0, 1, 2, 3, 4, 7, 5, 6, 9, 8]),
}


def gmsh_bytes(mesh: Mesh) -> bytes:
    """A mesh with its groups as a Gmsh file. A curved mesh gets cells of second order."""
    space = P1Space(mesh) if mesh.bends is None else P2Space(mesh)
    cells, is_grouped = mesh.cells.copy(), np.zeros(len(mesh.cells), dtype=bool)
    is_turned = mesh.signed_measures(cells) < 0
    cells[is_turned, :2] = cells[is_turned, 1::-1]
    for own in mesh.regions.values():
        is_grouped[own] = True
    groups = [
        *_numbered({k: own[:, None] for k, own in mesh.point_groups.items()}, mesh.point_numbers),
        *_numbered(mesh.lines, mesh.line_numbers),
        (0, "0", mesh.sheets),  # first, as that is the order of their corners that is read
        *_numbered(mesh.boundaries, mesh.boundary_numbers),
        *_numbered({k: cells[own] for k, own in mesh.regions.items()}, mesh.region_numbers),
        (0, "0", cells[~is_grouped]),
    ]
    names = [f'{rows.shape[1] - 1} {k} "{name}"\n' for k, name, rows in groups if name != str(k)]
    text = io.StringIO()
    text.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(names)}\n")
    text.write(f"{''.join(names)}$EndPhysicalNames\n$Nodes\n{len(space.points)}\n")
    places = np.pad(space.points, [(0, 0), (0, 3 - mesh.dimension)]).tolist()
    text.writelines(f"{k} {x!r} {y!r} {z!r}\n" for k, (x, y, z) in enumerate(places, 1))
    text.write(f"$EndNodes\n$Elements\n{sum(len(rows) for _, _, rows in groups)}\n")
    labels = itertools.count(1)
    for number, _, rows in groups:
        kind, order = _TYPES[space.order, rows.shape[1]]
        text.writelines(
            f"{next(labels)} {kind} 2 {number} {number or 1} {' '.join(map(str, nodes))}\n"
            for nodes in (space.nodes(rows)[:, order] + 1).tolist()
        )
    return (text.getvalue() + "$EndElements\n").encode()


def _numbered(
    groups: Mapping[str, Ints], numbers: Mapping[int, str]
) -> Iterator[tuple[int, str, Ints]]:
    """Number, name and members of each group that has any. One without a number gets a free one."""
    known = {name: int(name) for name in groups if name.isdecimal() and int(name) not in numbers}
    known |= {name: number for number, name in numbers.items()}
    free = itertools.count(max(known.values(), default=0) + 1)
    for name, rows in groups.items():
        if len(rows):
            yield max(known.get(name, 0), 0) or next(free), name, rows
