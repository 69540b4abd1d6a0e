"""The sites of a heat problem's nonlinear terms, to which hyper-reduction gives its weights.

They are read off the blocks' element arrays, so a new term needs no code of its own for this.
"""

from collections import defaultdict

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.heat.assembly import Assembly
from heatrb.kernels.program import Phase
from heatrb.model.reducible import Sites


def sites_of(assembly: Assembly) -> Sites:
    """A block's matrix, load and tangent share their sites: quadrature points, or else elements."""
    program, terms = assembly.scope.program, defaultdict[object, list[tuple[Ints, Ints]]](list)
    for stiffness in assembly.stiffness:
        cells = stiffness.cells
        terms["conduction"].append((cells, np.reshape(stiffness.slots, (len(cells), -1))))
    for block, arrays in (*assembly.matrices, *assembly.loads, *assembly.tangents):
        # A value that is the same at all points, such as one in a sensor, belongs to no sum.
        if not (assembly.problem.lumps and (arrays.slots == arrays.slots[0, 0]).all()):
            terms[block].append((arrays.owners, arrays.slots))
    for number, (arrays, _, _) in enumerate(assembly.couplings):
        terms["contacts"].append((arrays.owners * len(assembly.couplings) + number, arrays.slots))
    found = Sites(np.zeros(program.size, np.int32), np.arange(program.size, dtype=np.int32))
    for number, listed in enumerate(terms.values(), 1):
        parts = [
            each for each in listed if program.phases_of(each[1]).max(initial=0) >= Phase.STATE
        ]
        if not parts:
            continue
        points = parts[0][1].shape[1] if len({own.shape[1] for _, own in parts}) == 1 else 1
        keys = [np.broadcast_to(k[:, None] * points + np.arange(points), s.shape) for k, s in parts]
        slots = np.concatenate([own.ravel() for _, own in parts])
        _, first, which = np.unique(
            np.concatenate([own.ravel() for own in keys]), return_index=True, return_inverse=True
        )
        found.terms[slots], found.sites[slots] = number, slots[first][which]
    return found
