"""Laws, tables and meshes from other Python libraries, as the entries and files of a case."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import skfem
from scipy import stats

from heatrb.common.arrays import Ints
from heatrb.common.digest import digest
from heatrb.common.errors import InputError
from heatrb.model.named_columns import column_names

_FACETS = {2: "line", 3: "triangle", 4: "quad"}  # by their corners


def law_table(name: str, law: Any) -> Any:
    """The entry of [random] for a frozen SciPy distribution or for measured values."""
    if isinstance(law, Mapping):
        return law
    if (family := _family_of(law)) is not None:
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        arguments = dict(zip(names, law.args, strict=False)) | law.kwds
        return {"law": "scipy", "name": family.name, "arguments": arguments}
    if np.ndim(law) == 1:
        return {"law": "data", "file": {name: np.asarray(law)}}
    raise InputError(
        f"random.{name}: {law!r:.60} is no law that a case can hold. Give a named SciPy "
        "distribution with its arguments, such as stats.norm(20, 2), or an array of values."
    )


def _family_of(law: Any) -> Any:
    """The distribution of `scipy.stats` from which a law was frozen, or None."""
    family = getattr(law, "dist", None)
    named = getattr(stats, getattr(family, "name", ""), None)
    return family if type(named) is type(family) else None


def write_table(table: Any, folder: Path) -> str:
    """Write a DataFrame or a dict of columns as a CSV file, and return its name."""
    names = column_names(table) or list(getattr(table, "columns", ()))
    if not names:
        raise InputError(f"{table!r:.60} is neither a path nor a table with named columns.")
    text = io.StringIO()
    text.write(",".join('"{}"'.format(str(name).replace('"', '""')) for name in names) + "\n")
    try:
        rows = np.column_stack([np.asarray(table[name]) for name in names]).tolist()
    except ValueError:
        raise InputError("give columns of one length.") from None
    for row in rows:
        text.write(",".join(map(_cell, row)) + "\n")
    # Equal tables are one file, whose rows are then drawn whole.
    (path := folder / f"table-{digest(text.getvalue())[:8]}.csv").write_text(
        text.getvalue(), "utf-8"
    )
    return path.name


def _cell(value: Any) -> str:
    if isinstance(value, float | int):
        return "" if np.isnan(value) else repr(value)
    return '"{}"'.format(str(value).replace('"', '""'))


def write_mesh(mesh: Any, folder: Path) -> str:
    """Write a scikit-fem or a meshio mesh with its groups, and return the file's name."""
    import meshio  # slow to import

    if isinstance(mesh, skfem.Mesh):
        from skfem.io.meshio import to_meshio

        plain = to_meshio(mesh, encode_cell_data=False)
        groups = list(_skfem_groups(mesh, *(getattr(plain.cells[0], k) for k in ("type", "data"))))
    elif isinstance(mesh, meshio.Mesh):
        plain, groups = mesh, list(_meshio_groups(mesh))
    else:
        raise InputError(f"{mesh!r:.60} is neither a path nor a mesh of scikit-fem or meshio.")
    points = np.pad(plain.points, ((0, 0), (0, 3 - plain.points.shape[1])))
    if not groups and "gmsh:physical" not in plain.cell_data:
        meshio.Mesh(points, plain.cells, cell_data=plain.cell_data).write(folder / "mesh.vtu")
        return "mesh.vtu"
    cells, names, tags = plain.cells, plain.field_data, plain.cell_data.get("gmsh:physical")
    if groups:
        numbers = {name: k for k, name in enumerate(dict.fromkeys(k[:2] for k in groups), 1)}
        cells = [*plain.cells, *(meshio.CellBlock(kind, rows) for _, kind, rows in groups)]
        own = [0] * len(plain.cells) + [numbers[each[:2]] for each in groups]
        tags = [np.full(len(block), tag) for block, tag in zip(cells, own, strict=True)]
        listed = zip(groups, cells[len(plain.cells) :], strict=True)
        names = {group[:2]: [numbers[group[:2]], block.dim] for group, block in listed}
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.Mesh(points, cells, cell_data=data).write(folder / "mesh.msh", "gmsh22", binary=False)
    # meshio keeps one group for each name, but a region and a boundary may share theirs.
    lines = [f'{d} {k} "{name[0] if groups else name}"\n' for name, (k, d) in names.items()]
    header = f"$PhysicalNames\n{len(lines)}\n{''.join(lines)}$EndPhysicalNames\n$Nodes\n"
    text = (folder / "mesh.msh").read_text("utf-8").replace("$Nodes\n", header, 1)
    (folder / "mesh.msh").write_text(text, "utf-8")
    return "mesh.msh"


def _skfem_groups(mesh: Any, kind: str, cells: Ints) -> Iterator[tuple[str, str, Ints]]:
    for name, members in (mesh.subdomains or {}).items():
        yield name, kind, cells[members]
    for name, members in (mesh.boundaries or {}).items() if mesh.dim() > 1 else ():
        yield name, _FACETS[len(mesh.facets)], mesh.facets[:, np.asarray(members)].T


def _meshio_groups(mesh: Any) -> Iterator[tuple[str, str, Ints]]:
    for name, members in mesh.cell_sets.items():
        for block, own in zip(mesh.cells, members, strict=True) if "gmsh:" not in name else ():
            if own is not None and len(own):
                yield name, block.type, block.data[np.asarray(own, dtype=int)]
    for name, own in mesh.point_sets.items():
        yield name, "vertex", np.asarray(own)[:, None]
