"""Whether the heat that leaves equals the heat that is made, and what passes through single points.

The discrete equations conserve heat exactly. So an imbalance measures the round-off of a solve.
"""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.heat.assembly import Assembly
from heatrb.heat.terms import Term


class Balance(NamedTuple):
    """Shares of all the heat that enters and leaves."""

    missing: float
    through_pins: float


def balance_of(assembly: Assembly, coefficients: Floats, rise: Floats) -> Balance:
    def at_points(terms: Iterable[Term]) -> Floats:
        total = np.zeros(len(rise))
        for term in terms:
            values = term.at_corners(coefficients, rise)
            total += np.bincount(term.corners.ravel(), values.ravel(), len(rise))
        return total

    made = at_points(assembly.sources)
    entering = at_points(assembly.inflows) - at_points(assembly.convection)
    conduction = chain(
        *(each.terms() for each in assembly.conduction), (each.term for each in assembly.contacts)
    )
    held = np.zeros(len(rise))  # what the fixed temperatures supply
    held[assembly.fixed] = (at_points(conduction) - made - entering)[assembly.fixed]
    flows = np.concatenate([made, entering, held])
    for _, facets in assembly.layout.conditions("temperature"):
        held[assembly.space.nodes(assembly.mesh.facets.points(facets))] = 0
    total = np.abs(flows).sum() / 2 or 1.0
    return Balance(float(abs(flows.sum()) / total), float(np.abs(held).sum() / total))
