"""The check that a problem determines the temperature of each connected piece."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Ints
from heatrb.common.errors import InputError
from heatrb.heat.blocks import Block, Constraint, Initial, Integral, Storage
from heatrb.kernels.program import Linear
from heatrb.mesh import geometry

if TYPE_CHECKING:
    from heatrb.heat.assembly import Assembly


def require_anchors(assembly: "Assembly") -> None:
    """Refuse a piece that has neither a fixed temperature nor an exchange with an ambient.

    From an initial temperature, a capacity is enough. In a steady problem, a sample is made to fail
    if h is zero all over a piece that has only the exchange.
    """
    form, space = assembly.form, assembly.space
    joined = [coupling.arrays.nodes for coupling in assembly.couplings]
    joined += [arrays.nodes for block, arrays in assembly.matrices if _joins(block)]
    ties = [cavity.ties() for cavity in assembly.cavities.values()]
    piece = geometry.pieces(space.drawn, joined + [pairs for pairs, _ in ties], assembly.size)
    held = [assembly.fixed, *(block.support.numbers for block in form.of(Constraint))]
    held += [sees_out for _, sees_out in ties]
    if form.of(Initial):
        held += [block.support.nodes(space) for block in form.of(Storage)]
    # A flux or a source that depends on T may hold it.
    held += [
        k.nodes.ravel() for block, k in assembly.tangents if k.is_symmetric and not _joins(block)
    ]
    floating = np.setdiff1d(piece, piece[np.concatenate(held)])
    exchange = Linear.total(
        [k.total() for block, k in assembly.matrices if k.is_symmetric and not _joins(block)]
    )
    cooled, totals = exchange._replace(rows=piece[exchange.rows]).compact()
    if len(loose := np.setdiff1d(floating, cooled)):
        raise InputError(_complaint(assembly, piece, loose))
    if len(floating) and not assembly.problem.time:  # in time, h may fall to 0 later
        program = assembly.scope.program
        slots = program.allocate(len(floating))
        program.sums(slots, sp.csr_array(totals[np.isin(cooled, floating)]))
        program.require_positive(int(slots[0]), len(slots))


def _joins(block: Block) -> bool:
    return isinstance(block, Integral) and block.joins


def _complaint(assembly: "Assembly", piece: Ints, loose: Ints) -> str:
    problem, space, first = assembly.problem, assembly.space, int((piece == loose[0]).argmax())
    is_periodic = problem.time and problem.time.is_periodic
    effect = (
        "it has no periodic state" if is_periodic else "the temperature there is not determined"
    )
    if first >= space.on_mesh:
        lump = problem.lumps.owner(first - space.on_mesh)
        entry = next(
            t.origin.entry for t in problem.terms if (k := t.lump(problem)) and k.name == lump.name
        )
        capacity = ", or give it a capacity" if assembly.form.of(Initial) else ""
        return (
            f"{entry}: nothing holds {lump.title}, so {effect}. Join it to a node with a fixed "
            f"temperature by a [[link]], or to a cooled part by a convection{capacity}."
        )
    which, join, on_mesh = "the mesh", "", np.unique(piece[: space.on_mesh])
    if len(on_mesh) > 1:
        which = f"{np.isin(loose, on_mesh).sum()} of {len(on_mesh)} pieces"
        join = "; if the pieces should touch, add a [[contact]], or set merge = true under [mesh]"
    return (
        f"boundary: no fixed temperature and no convection reaches {which}, for instance at "
        f"{geometry.format_point(space.points[first])}, so {effect}. Add a [[boundary]] with one "
        f"of the two{join}."
    )
