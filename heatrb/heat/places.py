"""Which cells and facets each material, boundary condition and output covers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError, located, suggest
from heatrb.expressions.tree import ZERO, Node, coordinates, evaluate
from heatrb.heat.problem import Boundary, HeatProblem, Material, Place
from heatrb.mesh import geometry
from heatrb.mesh.mesh import Mesh
from heatrb.mesh.rows import row_numbers


def cells_of(mesh: Mesh, place: Place) -> Ints:
    everything = np.arange(len(mesh.cells))
    parts = [
        everything[_holds(part, mesh.centres(mesh.cells))]
        if isinstance(part, Node)
        else everything
        if part == "all"
        else mesh.regions[_group(part, "region", mesh.regions, mesh.region_numbers)]
        for part in place
    ]
    return _union(parts, "cell", mesh.regions)


def facets_of(mesh: Mesh, place: Place) -> Ints:
    """Numbers in scikit-fem's list of facets. Only a group can hold inner ones."""
    outer = geometry.outer_facets(mesh)
    parts = []
    for part in place:
        if isinstance(part, Node):
            parts.append(outer[_holds(part, mesh.centres(geometry.facet_points(mesh, outer)))])
        elif part == "all":
            parts.append(outer)
        else:
            group = mesh.boundaries[
                _group(part, "boundary", mesh.boundaries, mesh.boundary_numbers)
            ]
            near = np.flatnonzero(np.isin(mesh.skfem.facets, group).all(axis=0))
            parts.append(near[row_numbers(geometry.facet_points(mesh, near), group)])
    return _union(parts, "facet", mesh.boundaries)


def _holds(condition: Node, centres: Floats) -> Ints:
    truth = np.broadcast_to(evaluate(condition, coordinates(centres)), len(centres))
    return np.flatnonzero(np.nan_to_num(truth))


def _group(
    part: str | int, kind: str, groups: Mapping[str, Ints], numbers: Mapping[int, str]
) -> str:
    name = str(part)
    by_number = {str(number): group for number, group in numbers.items()}
    if name in by_number and (isinstance(part, int) or name not in groups):
        return by_number[name]
    if name not in groups:
        raise InputError(f"the mesh has no {kind} '{name}'. {suggest(name, ['all', *groups])}")
    return name


def _union(parts: list[Ints], kind: str, groups: Mapping[str, Ints]) -> Ints:
    if not parts or any(len(part) == 0 for part in parts):
        raise InputError(
            f"the place selects no {kind}; a condition is tested at each {kind}'s centre. "
            f"Widen it, or name a group: {', '.join(['all', *groups])}."
        )
    return np.unique(np.concatenate(parts))


@dataclass(frozen=True, eq=False)
class Layout:
    """The entries that are left after later ones have overridden them, with what each covers."""

    conductivities: list[tuple[Material, Ints]]
    sources: list[tuple[Material, Ints]]
    boundaries: list[tuple[Boundary, Ints]]

    def conditions(self, *kinds: str) -> Iterator[tuple[Boundary, Ints]]:
        return ((entry, facets) for entry, facets in self.boundaries if entry.kind in kinds)


def lay_out(problem: HeatProblem) -> Layout:
    mesh = problem.mesh
    conducts, heats = np.full((2, len(mesh.cells)), -1)
    for number, material in enumerate(problem.materials):
        with located(f"{material.key}.region"):
            cells = cells_of(mesh, material.region)
        heats[cells] = number
        if material.conductivity is not None:
            conducts[cells] = number
    _check_covered(mesh, np.flatnonzero(conducts < 0))
    bounds = np.full(mesh.skfem.facets.shape[1], -1)
    for number, boundary in enumerate(problem.boundaries):
        with located(f"{boundary.key}.on"):
            bounds[facets_of(mesh, boundary.on)] = number
    return Layout(
        [(problem.materials[k], cells) for k, cells in _owners(conducts)],
        [(m, cells) for k, cells in _owners(heats) if (m := problem.materials[k]).source != ZERO],
        [(problem.boundaries[k], facets) for k, facets in _owners(bounds)],
    )


def _owners(owner: Ints) -> Sequence[tuple[int, Ints]]:
    return [(int(k), np.flatnonzero(owner == k)) for k in np.unique(owner[owner >= 0])]


def _check_covered(mesh: Mesh, bare: Ints) -> None:
    if len(bare):
        groups = [name for name, cells in mesh.regions.items() if np.isin(cells, bare).any()]
        within = f", in {', '.join(groups)}" if groups else ""
        raise InputError(
            f"material: {len(bare)} cells have no conductivity{within}; one is at "
            f"{position(mesh.centres(mesh.cells[bare[:1]])[0])}. Add a [[material]] for them, or "
            "begin with one that has no region."
        )


def position(point: Floats) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ")"
