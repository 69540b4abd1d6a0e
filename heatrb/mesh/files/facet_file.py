"""Boundaries from a second file, as FEniCS users keep them."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files.assembly import LARGEST, check_point_numbers
from heatrb.mesh.files.points import NOISE
from heatrb.mesh.files.raw import RawMesh, damaged


def add_facets(raw: RawMesh, other: RawMesh) -> None:
    """Add the other file's tagged facets. Its points are matched to the mesh's by position."""
    dimension = max((block.shape.dimension for block in raw.blocks), default=0) - 1
    blocks = [b for b in other.blocks if b.shape.dimension == dimension and b.groups]
    if not blocks:
        raise InputError(
            f"it holds no tagged {'lines' if dimension == 1 else 'faces'}. "
            f"{' '.join(other.notes) or 'Give the file with the facets, and their tags.'}"
        )
    check_point_numbers(other)
    numbers = _matching_points(raw.points, other.points, [block.corners for block in blocks])
    raw.blocks += [replace(block, nodes=numbers[block.corners]) for block in blocks]
    raw.names |= {key: name for key, name in other.names.items() if key[0] == dimension}


def _matching_points(own: Floats, given: Floats, tables: list[Ints]) -> Ints:
    """The mesh's number for each given point that the tables use, by nearest neighbour."""
    own, given = (np.pad(points, ((0, 0), (0, 3)))[:, :3] for points in (own, given))
    if np.array_equal(own, given):  # keeps coincident nodes apart
        return np.arange(len(own))
    if not (len(own) and np.all(np.abs(own) < LARGEST) and np.all(np.abs(given) < LARGEST)):
        raise damaged("a coordinate is not a finite number of a sensible size")
    used = np.unique(np.concatenate([table.ravel() for table in tables]))
    distances, nearest = KDTree(own).query(given[used])
    if distances.max() > NOISE * np.ptp(own, axis=0).max():
        point = ", ".join(f"{x:.6g}" for x in given[used[distances.argmax()]])
        raise InputError(
            f"its point ({point}) is no point of the mesh. Write both files from the same mesh."
        )
    numbers = np.zeros(len(given), dtype=np.int64)
    numbers[used] = nearest
    return numbers
