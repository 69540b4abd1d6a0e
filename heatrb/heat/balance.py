"""The heat balance of a steady solution, and the heat that passes through single points.

The discrete equations conserve heat exactly. So an imbalance measures the round-off of a solve.
"""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.heat.assembly import Assembly
from heatrb.heat.blocks import Fixed
from heatrb.heat.element_arrays import ElementArrays


class Balance(NamedTuple):
    """The heat that is lost and that passes through pins, as shares of all that flows."""

    missing: float
    through_pins: float


def balance_of(assembly: Assembly, coefficients: Floats, rise: Floats) -> Balance:
    """The balance of one sample, from its coefficients and its solution."""

    def at_nodes(parts: Iterable[ElementArrays]) -> Floats:
        total = np.zeros(len(rise))
        for arrays in parts:
            values = arrays.applied(coefficients, rise)
            total += np.bincount(arrays.nodes.ravel(), values.ravel(), len(rise))
        return total

    def gained_on(*kinds: str) -> Floats:
        loads, matrices = (
            at_nodes(arrays for block, arrays in parts if block.support.kind in kinds)
            for parts in (assembly.loads, assembly.matrices)
        )
        return loads - matrices

    made, entering = gained_on("cells", "shell", "lumps"), gained_on("facets", "rims")
    conduction = chain(
        *(each.arrays() for each in assembly.stiffness), (c.arrays for c in assembly.couplings)
    )
    held = np.zeros(len(rise))  # what the fixed temperatures supply
    held[assembly.fixed] = (at_nodes(conduction) - made - entering)[assembly.fixed]
    flows = np.concatenate([made, entering, held])
    for block in assembly.form.of(Fixed):
        if block.support.kind != "points":
            held[block.support.nodes(assembly.space)] = 0
    total = np.abs(flows).sum() / 2 or 1.0
    return Balance(float(abs(flows.sum()) / total), float(np.abs(held).sum() / total))
