"""The spatial shapes of a linear problem's loads, fixed temperatures and initial state."""

from collections import defaultdict

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.expressions.algebra import separated
from heatrb.expressions.tree import AXES, TIME, ZERO, Node
from heatrb.heat.assembly import Assembly
from heatrb.heat.blocks import Exchange, Integral
from heatrb.heat.initial_state import InitialPart, initial_parts
from heatrb.kernels.batches import SampleFunction
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear, Phase
from heatrb.model.reducible import LoadShapes
from heatrb.solvers.evolving.evolution import Evolution


def load_shapes_of(assembly: Assembly, evolution: Evolution) -> LoadShapes | None:
    """The shapes, or None if time and position cannot be separated in one of the values.

    Shapes that share their factor in time and in the inputs count as one.
    """
    equations, size = evolution.equations, evolution.equations.size
    diagonal = np.flatnonzero(equations.is_free & ~equations.in_border) * (size + 1)
    if assembly.problem.lumps and not all(
        np.isin(diagonal, each.rows).any() for each in (equations.matrix, evolution.capacity)
    ):
        return None  # it has no time constants to span
    form, inner = assembly.form, {*AXES, *assembly.problem.fields}
    loads, fixed, initial = (defaultdict[Node, list[Linear]](list) for _ in range(3))
    for block, _ in assembly.loads:
        densities = block.load_densities(assembly) if isinstance(block, Integral) else None
        separations = [separated(each, inner, {TIME}) for each in densities or ()]
        if densities is None or None in separations:
            return None
        for factor, shape in (pair for products in separations for pair in products or ()):
            arrays = assembly.load(shape, block.support)
            arrays = (
                assembly.exposed(arrays, block.support) if isinstance(block, Exchange) else arrays
            )
            loads[factor].append(arrays.as_vector())
    nodal = [
        (InitialPart(block.temperature, nodes, np.ones(len(nodes))), fixed)
        for block, nodes in form.fixed_nodes(assembly.space)
    ]
    for part, into in (*nodal, *((each, initial) for each in initial_parts(assembly))):
        if (products := separated(assembly.rise(part.temperature), inner, {TIME})) is None:
            return None
        for factor, shape in products:
            into[factor].append(part.compiled(shape, assembly))
    of_loads, of_fixed, of_initial = (
        [Linear.total(parts) for factor, parts in own.items() if factor != ZERO]
        for own in (loads, fixed, initial)
    )
    maps = [*of_loads, *of_fixed, *of_initial, evolution.equations.matrix, evolution.capacity]
    used = np.flatnonzero(np.bincount(np.concatenate([[ONE], *(each.slots for each in maps)])))
    function = SampleFunction(assembly.scope.program, Phase.STATE)

    def coefficients(row: Floats) -> Floats:
        found = np.zeros(function.size)  # only what is written takes memory
        found[used] = function(row[None], used)[0]
        return found

    return LoadShapes(of_loads, of_fixed, of_initial, coefficients)
