"""Where the heat goes: the balance of sources, storage and flows among a system's parts.

All of it is read off the discrete equations, so each part balances to round-off. A mesh node that
several parts share belongs to the first, and the others' residuals there are flows from that one.
"""

from collections import defaultdict
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.ledger import count_solves
from heatrb.expressions.tree import LUMP
from heatrb.heat.assembly import Assembly
from heatrb.heat.blocks import Block, Diffusion, Inflow, Storage
from heatrb.heat.element_arrays import ElementArrays
from heatrb.heat.problem import OF_OUTPUT, Place
from heatrb.heat.remeshing import OUTPUT_GROUP
from heatrb.heat.support import Support
from heatrb.heat.surface_diffusion import SurfaceDiffusion
from heatrb.heat.transfers import Transfer
from heatrb.kernels.program import Linear, Phase
from heatrb.model.abilities import HeatBalance
from heatrb.solvers.outputs import Functional

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

_MOST_LISTED = 40  # regions, or nodes; more count as one part
_MADE, _STORED = 0, 1  # the first two labels
_WEIGHTS, _OFFSET, _RATES = range(3)


def balance_at(model: "HeatModel", row: Floats) -> HeatBalance:
    """The balance of one sample, which takes one solve."""
    problem, found = model.settled_problem, list[_Paths]()
    sensors = {k: each for k, each in problem.sensors.items() if not k.startswith(OF_OUTPUT)}

    def totals(assembly: Assembly) -> list[Functional]:
        found.append(_Paths(assembly))
        return list(found[0].functionals.values())

    twin = type(model)(replace(problem, outputs={}, sensors=sensors), totals=totals)
    twin.shelf = model.shelf
    count_solves(1)
    if twin.is_evolving:
        values = twin.evolving.outputs(row[None], twin.times)
    else:
        values = twin.batched.outputs(row[None])
    (values,), (paths,) = twin.require_solved(row[None], values), found
    has_enthalpy = twin.is_evolving and bool(twin.discretisation.evolution.curves)
    return paths.balance(values[-len(paths.functionals) :], has_enthalpy)


class _Paths:
    """A functional for each pair of labels between which heat passes.

    A label is a part, a way out of the system, or one of "made" and "stored".
    """

    def __init__(self, assembly: Assembly) -> None:
        self._assembly, self._labels, self._parts = assembly, {"#made": 0, "#stored": 1}, set[int]()
        self._of_cells = self._label_cells()
        self._of_facets = self._label_shells()
        self._hubs = self._label_unknowns()
        self._found: dict[tuple[int, int], list[list[Linear]]] = defaultdict(lambda: [[], [], []])
        for stiffness in assembly.stiffness:
            for arrays in stiffness.arrays():
                self._add_shared(arrays, _WEIGHTS, self._of_cells[arrays.owners, None])
        for arrays, cells, is_near in assembly.couplings:
            near, far = self._of_cells[cells.T][..., None]
            self._add(arrays, _WEIGHTS, near, np.where(is_near, far, -1))
            self._add_shared(arrays, _WEIGHTS, np.where(is_near, near, far))
        for field, labelled in ((_WEIGHTS, assembly.matrices), (_OFFSET, assembly.loads)):
            for block, arrays in labelled:
                self._add_block(block, arrays, field)
        for storage in assembly.form.of(Storage):
            self._add_block(storage, storage.mass(assembly, Phase.OUTPUT), _RATES)
        self.functionals = {
            pair: Functional(weights, offset, rates)
            for pair, own in self._found.items()
            for weights, offset, rates in [map(Linear.total, own)]
        }

    def balance(self, values: Floats, has_enthalpy: bool) -> HeatBalance:
        """The balance from the functionals' values. An enthalpy stores what is left over."""
        names, net = list(self._labels), defaultdict[tuple[int, int], float](float)
        for (source, target), value in zip(self.functionals, values.tolist(), strict=True):
            if target > _STORED and source > target:
                source, target, value = target, source, -value
            net[source, target] += value
        flows = {pair: value for pair, value in net.items() if pair[1] > _STORED}
        made, stored = {}, {}
        for part in sorted(self._parts):
            made[names[part]], stored[names[part]] = 0.0 - net[part, _MADE], net[part, _STORED]
            if has_enthalpy:
                passed = (value * ((a == part) - (b == part)) for (a, b), value in flows.items())
                stored[names[part]] = made[names[part]] - sum(passed)
        named = {
            (names[a], names[b]) if value >= 0 else (names[b], names[a]): abs(value)
            for (a, b), value in flows.items()
        }
        return HeatBalance(made, stored, named, self._assembly.problem.time is not None)

    def _label(self, name: str, *, is_part: bool = True) -> int:
        number = self._labels.setdefault(name, len(self._labels))
        self._parts.update([number] * is_part)
        return number

    def _label_cells(self) -> Ints:
        """Each cell's smallest region, or without one its material."""
        mesh, form = self._assembly.mesh, self._assembly.form
        regions = {k: v for k, v in mesh.regions.items() if not k.startswith(OUTPUT_GROUP)}
        groups = [(_entry(each), each.support.numbers) for each in form.of(Diffusion)]
        groups += sorted(regions.items(), key=lambda item: -len(item[1]))
        owners = np.zeros(len(mesh.cells), dtype=np.int64)
        for k, (_, cells) in enumerate(groups):
            owners[cells] = k
        used, owners = np.unique(owners, return_inverse=True)
        names = [groups[k][0] if len(used) <= _MOST_LISTED else "the mesh" for k in used]
        return np.array(list(map(self._label, names)), dtype=np.int64)[owners]

    def _label_shells(self) -> Ints:
        """Each facet's shell, or without one the part behind it."""
        mesh, form = self._assembly.mesh, self._assembly.form
        cells = mesh.facets.cells(np.arange(len(mesh.facets)))[0]
        found = np.append(self._of_cells, -1)[cells]
        places = {term.origin.entry: term.origin.place for term in form.terms}
        for block in form.of(SurfaceDiffusion):
            name = titled(_entry(block), places[_entry(block)])
            found[block.support.numbers] = self._label(name)
        return np.asarray(found)

    def _label_unknowns(self) -> Ints:
        """The part that each unknown belongs to, or the fixed temperature that holds it."""
        assembly, space, mesh = self._assembly, self._assembly.space, self._assembly.mesh
        hubs, lumps = np.full(assembly.size, np.iinfo(np.int64).max), assembly.problem.lumps
        np.minimum.at(hubs, space.nodes(mesh.cells), self._of_cells[:, None])
        np.minimum.at(hubs, space.nodes(mesh.sheets), self._of_facets[mesh.facets.sheets, None])
        is_fixed = np.isin(np.arange(assembly.size), assembly.fixed)
        has_many = sum(each.kind == "node" for each in lumps.values()) > _MOST_LISTED
        for name, lump in lumps.items():
            own, title = assembly.unknowns_of(name), name.removeprefix(LUMP)
            if lump.kind in ("node", "stream"):
                title = f"the {lump.kind} {title}" if title in self._labels else title
                if has_many and lump.kind == "node":
                    title = "the fixed nodes" if is_fixed[own[0]] else "the nodes"
                hubs[own] = self._label(title, is_part=not is_fixed[own[0]])
        for block, nodes in assembly.form.fixed_nodes(space):
            if block.support.kind != "lumps":
                hubs[nodes] = self._way_out(block)
        return hubs

    def _way_out(self, block: Block) -> int:
        (entry, _, name), form = block.key.rpartition("."), self._assembly.form
        if entry in self._assembly.cavities:
            return self._label(f"radiation in {entry}", is_part=False)
        term = next(each for each in form.terms if each.origin.entry == entry)
        if lump := term.lump(self._assembly.problem):
            return self._label(f"the outlet of {lump.name.removeprefix(LUMP)}", is_part=False)
        return self._label(f"{name} on {titled(entry, term.origin.place)}", is_part=False)

    def _owners(self, support: Support, arrays: ElementArrays) -> Ints:
        """The part of each element, in a column."""
        mesh, own = self._assembly.mesh, arrays.owners
        if support.kind == "rims":
            own = mesh.facets.sheets[mesh.rims.sheets[0, own]]
        labels = {"cells": self._of_cells, "lumps": self._hubs}.get(support.kind, self._of_facets)
        return labels[own, None]

    def _add_block(self, block: Block, arrays: ElementArrays, field: int) -> None:
        owners, is_on_mesh = self._owners(block.support, arrays), block.support.kind != "lumps"
        is_own = arrays.nodes < self._assembly.space.on_mesh
        if isinstance(block, Transfer):
            is_near = is_own if is_on_mesh else np.arange(2) == 0
            self._add(
                arrays, field, owners, np.where(is_near, self._hubs[arrays.nodes[:, -1:]], -1)
            )
        elif isinstance(block, Inflow | Storage):
            self._add(
                arrays, field, owners, np.array(_MADE if isinstance(block, Inflow) else _STORED)
            )
        elif not isinstance(block, SurfaceDiffusion):
            self._add(arrays, field, owners, np.array(self._way_out(block)))
        if is_on_mesh:
            self._add_shared(arrays, field, np.where(is_own, owners, -1))

    def _add_shared(self, arrays: ElementArrays, field: int, parts: Ints) -> None:
        """Count what a part takes at the nodes of another as a flow from that one."""
        self._add(arrays, field, self._hubs[arrays.nodes], parts)

    def _add(self, arrays: ElementArrays, field: int, sources: Ints, targets: Ints) -> None:
        """Count the residual at each node as a flow between two labels; -1 is none."""
        sources, targets, _ = np.broadcast_arrays(sources, targets, arrays.nodes)
        codes = np.where((targets < 0) | (sources == targets), -1, sources << 32 | targets)
        for code in np.unique(codes[codes >= 0]).tolist():
            weights = (-1.0 if field == _OFFSET else 1.0) * (codes == code)
            if field == _RATES and arrays.local.ndim == 3:  # the diagonal of a lumped mass
                found = replace(arrays, local=weights[:, None] * arrays.local).as_vector()
            else:
                found = arrays.tested(weights)
            self._found[divmod(code, 1 << 32)][field].append(found)


def _entry(block: Block) -> str:
    return block.key.rpartition(".")[0]


def titled(entry: str, place: Place) -> str:
    """The names of an entry's groups, or if it has none the entry's own key."""
    names = [str(k) for k in place if isinstance(k, str | int) and k != "all"]
    return ", ".join(names) if names and len(names) == len(place) else entry
