"""The check that a steady problem determines the temperature of each connected piece."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from heatrb.common.errors import InputError
from heatrb.kernels.program import Linear
from heatrb.mesh import geometry

if TYPE_CHECKING:
    from heatrb.heat.assembly import Assembly


def require_anchors(assembly: "Assembly") -> None:
    """Refuse a piece that has neither a fixed temperature nor an exchange with an ambient.

    A sample is made to fail if h is zero all over a piece that has only the exchange.
    """
    mesh = assembly.space.drawn
    piece = geometry.pieces(mesh, [coupling.arrays.nodes for coupling in assembly.couplings])
    floating = np.setdiff1d(piece, piece[assembly.fixed])
    for _, arrays in assembly.tangents:  # a flux or a source that depends on T may hold it
        floating = np.setdiff1d(floating, piece[arrays.nodes])
    exchange = Linear.total([arrays.total() for _, arrays in assembly.matrices])
    cooled, totals = exchange._replace(rows=piece[exchange.rows]).compact()
    if len(loose := np.setdiff1d(floating, cooled)):
        which, join = "the mesh", ""
        if piece.max() > 0:
            which = f"{len(loose)} of {piece.max() + 1} pieces"
            join = (
                "; if the pieces should touch, add a [[contact]], or set merge = true under [mesh]"
            )
        at = geometry.format_point(mesh.points[piece == loose[0]][0])
        raise InputError(
            f"boundary: no fixed temperature and no convection reaches {which}, for instance "
            f"at {at}, so the temperature there is not determined. Add a [[boundary]] with one of "
            f"the two{join}."
        )
    if len(floating) and not assembly.problem.time:  # in time, h may fall to 0 later
        program = assembly.scope.program
        slots = program.allocate(len(floating))
        program.sums(slots, sp.csr_array(totals[np.isin(cooled, floating)]))
        program.require_positive(int(slots[0]), len(slots))
