"""The initial state, where regions, shells, nodes and streams may each have their own."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.errors import InputError
from heatrb.expressions.tree import AXES, Node, names
from heatrb.heat.blocks import Initial, Storage
from heatrb.kernels.program import Linear

if TYPE_CHECKING:
    from heatrb.heat.assembly import Assembly


class InitialPart(NamedTuple):
    """An initial temperature, with its share of the value at each of these unknowns."""

    temperature: Node
    nodes: Ints
    shares: Floats

    def compiled(self, node: Node, assembly: "Assembly") -> Linear:
        """An expression's values at the unknowns, times the shares."""
        found = assembly.at_nodes(node, self.nodes)
        if (self.shares == 1).all():
            return found
        return found._replace(
            weights=found.weights * self.shares[self.nodes.searchsorted(found.rows)]
        )


def initial_parts(assembly: "Assembly") -> list[InitialPart]:
    """The parts that add up to the initial state; none if a run starts from a steady one.

    A node between two regions takes their mean by heat capacity, so that the heat is right.
    """
    blocks, size = assembly.form.of(Initial), assembly.size
    whole = next((each for each in blocks if each.support.kind == "mesh"), None)
    if not blocks or (blocks == [whole] and not assembly.problem.lumps):
        return [InitialPart(each.temperature, np.arange(size), np.ones(size)) for each in blocks]
    own = [each for each in blocks if each.support.kind == "lumps"]
    parts = [
        InitialPart(k.temperature, k.support.numbers, np.ones(len(k.support.numbers))) for k in own
    ]
    masses = dict(_masses(assembly, [k for k in blocks if k.support.kind in ("cells", "shell")]))
    total = sum(masses.values(), np.zeros(size))
    for block, mass in masses.items():
        if block is not None:
            nodes = np.flatnonzero(mass)
            parts.append(InitialPart(block.temperature, nodes, mass[nodes] / total[nodes]))
    rest = np.where(total > 0, masses[None] / np.where(total > 0, total, 1), 1.0)
    for block in own:
        rest[block.support.numbers] = 0
    _require_own_values(assembly, rest, whole)
    if whole:
        parts.append(InitialPart(whole.temperature, np.flatnonzero(rest), rest[rest > 0]))
    return parts


def _masses(assembly: "Assembly", blocks: list[Initial]) -> Iterator[tuple[Initial | None, Floats]]:
    """The typical heat capacity around each node, for each of these blocks and for the rest."""
    mesh, found = assembly.mesh, np.zeros((len(blocks) + 1, assembly.size))
    for storage in (k for k in assembly.form.of(Storage) if k.support.kind != "lumps"):
        corners, owners = storage.support.corners(mesh), np.full(len(storage.support.numbers), -1)
        for k, block in enumerate(blocks):
            if block.support.kind == storage.support.kind:
                owners[np.isin(storage.support.numbers, block.support.numbers)] = k
        capacities = np.abs(assembly.scales.at_centres(storage.weighted, corners)) + 1e-300
        masses = capacities * mesh.measures(corners) / corners.shape[1]
        np.add.at(found, (owners[:, None], assembly.space.nodes(corners)), masses[:, None])
    return zip([*blocks, None], found, strict=True)


def _require_own_values(assembly: "Assembly", rest: Floats, whole: Initial | None) -> None:
    """Refuse a part that stores heat, and for which `time.initial` gives no temperature."""
    problem, on_mesh = assembly.problem, assembly.space.on_mesh
    is_lacking = rest > 0
    is_lacking[on_mesh + problem.lumps.algebraic] = is_lacking[assembly.fixed] = False
    if whole is None and is_lacking.any():
        first = int(is_lacking.argmax()) - on_mesh
        what = problem.lumps.owner(first).title if first >= 0 else "some of the mesh"
        raise InputError(f"time.initial: this is missing, and {what} has none of its own. Add one.")
    position = {*AXES[: problem.mesh.dimension], *problem.fields}
    if whole and names(whole.temperature) & position and is_lacking[on_mesh:].any():
        what = problem.lumps.owner(int(is_lacking[on_mesh:].argmax())).title
        raise InputError(
            f"time.initial: it varies in space, but {what} has no place. Give that its own initial."
        )
