"""The heat tables of a case file, as a `HeatProblem`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from heatrb.case.laws import FieldTable
from heatrb.case.schema import BoundaryTable, CaseFile, MaterialTable, MeshTable, OutputTable
from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError, located, warn
from heatrb.expressions.fields import GaussianField
from heatrb.expressions.parser import RESERVED, parse
from heatrb.expressions.tree import AXES, ZERO, Node, names
from heatrb.heat.forecast import require_room
from heatrb.heat.places import facets_of
from heatrb.heat.problem import Boundary, HeatProblem, Material, Output, Place, Tensor
from heatrb.heat.snapping import snapped
from heatrb.mesh.files import read_mesh
from heatrb.mesh.files.assembly import COINCIDENT
from heatrb.mesh.geometry import tensor_mesh
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.refinement import check_size, refined
from heatrb.mesh.rows import occurrences
from heatrb.mesh.soundness.flaws import find_flaws
from heatrb.model.inputs import RandomInputs
from heatrb.model.parameters import ParameterSpace


def mesh_from_file(path: Path, table: MeshTable, facets: Path | None = None) -> Mesh:
    mesh = read_mesh(path, merge=table.merge, facets=facets)
    for note in mesh.notes:
        if not (note.startswith(COINCIDENT) and table.gaps != [False]):
            warn(f"{path}: {note}")
    return replace(mesh, points=mesh.points * table.scale)


def base_mesh(table: MeshTable, folder: Path) -> Mesh:
    """The mesh in its final units, before any refinement."""
    if table.file is not None:
        facets = folder / table.facets.replace("\\", "/") if table.facets else None
        with located("mesh.file"):
            return mesh_from_file(folder / table.file.replace("\\", "/"), table, facets)
    cells = table.cells or []
    with located("mesh.cells"):
        check_size(count := math.prod(cells) * math.factorial(len(cells)))
        require_room(count, len(cells), 0, "Lower cells.")
        return tensor_mesh(np.array(table.rectangle or table.box) * table.scale, cells)


def mesh_cautions(mesh: Mesh, table: MeshTable) -> list[str]:
    """What a mesh file leaves in doubt, but for the gaps that the case calls meant."""
    place = [part for part in table.gaps if not isinstance(part, bool)]
    covered: Ints = np.zeros((0, mesh.dimension), dtype=np.int64)
    if place:
        reader = _Reader(mesh.dimension, ParameterSpace(), RandomInputs())
        parts = reader.place(place, "mesh.gaps")
        with located("mesh.gaps"):
            covered = mesh.facets.points(facets_of(mesh, parts))
    if table.file is None or any(part is True for part in table.gaps):
        return list(mesh.cautions)
    flaws = find_flaws(mesh, lambda facets: occurrences(facets, covered) > 0)
    return [*mesh.cautions, *(flaw.message for flaw in flaws)]


def heat_problem(
    case: CaseFile,
    table: MeshTable,
    mesh: Mesh,
    parameters: ParameterSpace,
    random: RandomInputs,
    fields: Mapping[str, FieldTable],
) -> HeatProblem:
    reader = _Reader(mesh.dimension, parameters, random)
    low, high = (tuple(end(mesh.points, axis=0).tolist()) for end in (np.min, np.max))
    outputs = {
        name: snapped(reader.output(entry, f"outputs.{name}"), mesh, name)
        for name, entry in case.outputs.items()
    }
    materials = [reader.material(m, f"material[{k}]") for k, m in enumerate(case.material, 1)]
    with located("mesh.refine" if table.refine else "mesh"):
        check_size(len(mesh.cells), doublings := mesh.dimension * table.refine)
        key = "refine" if table.refine else "cells" if table.cells else None
        require_room(
            len(mesh.cells) << doublings,
            mesh.dimension,
            sum(fields[name].terms for name in _names_everywhere(materials) & fields.keys()),
            f"For fewer cells, lower {key}." if key else "Use a coarser mesh.",
        )
        mesh = refined(mesh, table.refine)
    return HeatProblem(
        mesh,
        parameters,
        random,
        materials,
        [reader.boundary(entry, f"boundary[{k}]") for k, entry in enumerate(case.boundary, 1)],
        outputs,
        {name: GaussianField(f.field, f.length, f.terms, low, high) for name, f in fields.items()},
        table.quadrature,
        table.solver,
    )


def _names_everywhere(materials: list[Material]) -> set[str]:
    """The names in the values of a material that covers the whole mesh alone."""
    if len(materials) != 1:
        return set()
    entries = [entry for row in materials[0].conductivity or () for entry in row]
    return set().union(*map(names, [*entries, materials[0].source]))


class _Reader:
    def __init__(self, dimension: int, parameters: ParameterSpace, random: RandomInputs) -> None:
        self._axes = AXES[:dimension]
        self._variables = [*self._axes, *parameters, *random]
        for table, declared in (("parameters", parameters), ("random", random)):
            for name in declared:
                if name in RESERVED or name in self._axes:
                    raise InputError(
                        f"{table}.{name}: in expressions this is a coordinate, a function or a "
                        "constant. Choose another name."
                    )

    def material(self, entry: MaterialTable, key: str) -> Material:
        given = entry.conductivity
        tensor = None if given is None else self._tensor(given, f"{key}.conductivity")
        source = ZERO if entry.source is None else self._value(entry.source, f"{key}.source")
        return Material(key, self.place(entry.region, f"{key}.region"), tensor, source)

    def boundary(self, entry: BoundaryTable, key: str) -> Boundary:
        on = self.place(entry.on, f"{key}.on")
        if entry.convection:
            ambient = self._value(entry.convection.ambient, f"{key}.convection.ambient")
            h = self._value(entry.convection.h, f"{key}.convection.h")
            return Boundary(key, on, "convection", ambient, h)
        if entry.flux is not None:
            return Boundary(key, on, "flux", self._value(entry.flux, f"{key}.flux"))
        return Boundary(
            key, on, "temperature", self._value(entry.temperature, f"{key}.temperature")
        )

    def output(self, entry: OutputTable, key: str) -> Output:
        given = getattr(entry, entry.kind)
        if entry.kind in ("cell", "point"):
            return Output(entry.kind, points=np.array([given], dtype=float))
        return Output(entry.kind, self.place(given, f"{key}.{entry.kind}"))

    def _value(self, given: Any, key: str) -> Node:
        with located(key):
            if isinstance(given, bool) or not isinstance(given, str | int | float):
                raise InputError(
                    f"expected a number or an expression in quotes, not {given!r:.60}."
                )
            if isinstance(given, float) and not math.isfinite(given):
                raise InputError(f"expected a finite number, not {given}.")
            return parse(given, self._variables)

    def _tensor(self, given: Any, key: str) -> Tensor:
        size = len(self._axes)
        rows = given if isinstance(given, list) else [given] * size
        nested = [row for row in rows if isinstance(row, list)]
        if len(rows) != size or (nested and [len(row) for row in nested] != [size] * size):
            raise InputError(
                f"{key}: on this mesh give one value, a diagonal of {size}, "
                f"or {size} rows of {size}."
            )
        if not nested:
            diagonal = [self._value(entry, key) for entry in rows]
            return tuple(
                tuple(entry if i == j else ZERO for j in range(size))
                for i, entry in enumerate(diagonal)
            )
        tensor = tuple(tuple(self._value(entry, key) for entry in row) for row in rows)
        if tensor != tuple(zip(*tensor, strict=True)):
            raise InputError(
                f"{key}: the matrix must be symmetric. Write the same expression on both sides "
                "of the diagonal."
            )
        return tensor

    def place(self, given: list[Any], key: str) -> Place:
        place: list[str | int | Node] = []
        for part in given:
            if (
                isinstance(part, dict)
                and list(part) == ["where"]
                and isinstance(part["where"], str)
            ):
                with located(f"{key}.where (a condition on the coordinates)"):
                    place.append(parse(part["where"], self._axes))
            elif isinstance(part, str | int) and not isinstance(part, bool):
                place.append(part)
            else:
                raise InputError(
                    f'{key}: {part!r:.60} is not a place. Give "all", a group\'s name or number, '
                    '{ where = "x < 0.5" }, or a list of those.'
                )
        return place
