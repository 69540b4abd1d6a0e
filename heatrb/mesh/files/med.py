"""Reader for Salome's MED files. Each element or node has one *family*, which lists its groups."""

from pathlib import Path
from typing import Any

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError
from heatrb.mesh.files import shapes
from heatrb.mesh.files.raw import Block, RawMesh, damaged, unsupported
from heatrb.mesh.files.text import unpadded

_NODE_COUNTS = {
    shapes.POINT: {"PO1": 1},
    shapes.LINE: {"SE2": 2, "SE3": 3, "SE4": 4},
    shapes.TRIANGLE: {"TR3": 3, "TR6": 6, "TR7": 7},
    shapes.QUAD: {"QU4": 4, "QU8": 8, "QU9": 9},
    shapes.TETRAHEDRON: {"TE4": 4, "T10": 10},
    shapes.PYRAMID: {"PY5": 5, "P13": 13},
    shapes.WEDGE: {"PE6": 6, "P15": 15, "P18": 18},
    shapes.HEXAHEDRON: {"HE8": 8, "H20": 20, "H27": 27},
}
_TYPES = {name: (shape, n) for shape, counts in _NODE_COUNTS.items() for name, n in counts.items()}
_NAME_BYTES = 80
_REMEDY = "In Salome, export one mesh of triangles, quadrangles or standard solids."


def read(data: bytes, path: Path) -> RawMesh:
    import h5py  # slow to import, and most formats do without it

    try:
        with h5py.File(path, "r") as file:
            return _read(file)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise damaged(f"a part that every MED file has cannot be read ({error})") from None


def _read(file: Any) -> RawMesh:
    names = list(file["ENS_MAA"])
    if len(names) != 1:
        raise InputError(f"the file holds {len(names)} meshes: {', '.join(names)}. {_REMEDY}")
    mesh = step = file["ENS_MAA"][names[0]]
    if mesh.attrs.get("TYP", 0):
        raise unsupported("a structured MED grid", _REMEDY)
    if mesh.attrs.get("REP", 0) in (1, 2):
        raise unsupported("a cylindrical or spherical frame", "Export Cartesian coordinates.")
    if "NOE" not in mesh:  # since MED 3, the data lie under a time step
        step = mesh[min(mesh, key=lambda name: mesh[name].attrs.get("NDT", 0))]
    families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})

    dimension = mesh.attrs["ESP" if "ESP" in mesh.attrs else "DIM"]
    raw = RawMesh(step["NOE/COO"][()].reshape(dimension, -1).T.astype(float), [])
    groups = _groups_by_family(families.get("ELEME", {}))
    for kind, elements in step.get("MAI", {}).items():
        if kind not in _TYPES:
            raise unsupported(f"the MED cell type {kind} (polygons or polyhedra, say)", _REMEDY)
        shape, count = _TYPES[kind]
        nodes = elements["NOD"][()].reshape(count, -1).T.astype(np.int64) - 1
        numbers = _family_numbers(elements, len(nodes))
        raw.blocks += [
            Block(shape, nodes[numbers == number], groups.get(number, ()))
            for number in np.unique(numbers).tolist()
        ]
    numbers = _family_numbers(step["NOE"], len(raw.points))
    groups = _groups_by_family(families.get("NOEUD", {}))
    for name in dict.fromkeys(name for each in groups.values() for name in each):
        holders = [number for number, each in groups.items() if name in each]
        raw.node_sets[name] = np.flatnonzero(np.isin(numbers, holders))
    return raw


def _family_numbers(things: Any, count: int) -> Ints:
    if "FAM" not in things:
        return np.zeros(count, dtype=np.int64)
    return np.asarray(things["FAM"][()], dtype=np.int64).reshape(count)


def _groups_by_family(families: Any) -> dict[int, tuple[str, ...]]:
    found = {}
    for family in families.values():
        text = family["GRO/NOM"][()].tobytes() if "GRO" in family else b""
        names = (unpadded(text[k : k + _NAME_BYTES]) for k in range(0, len(text), _NAME_BYTES))
        found[int(family.attrs["NUM"])] = tuple(filter(None, names))
    return found
