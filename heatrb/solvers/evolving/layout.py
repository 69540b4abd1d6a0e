"""The layout of the stepping kernels' matrices and vectors in the workspace."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Ints
from heatrb.kernels.program import Linear, Phase, Program
from heatrb.solvers.equations import Equations
from heatrb.solvers.evolving.curves import Curves
from heatrb.solvers.evolving.evolution import Evolution, StorageCurve
from heatrb.solvers.linear_solvers import Direct, Iterative, SolverChoice, choose_solver
from heatrb.solvers.multigrid import CSR
from heatrb.solvers.partition import ScaledColumns

_NO_PIECES = np.zeros((0, 0, 0, 0)), np.zeros((0, 0), np.int32)
HISTORY_DEPTH = 12  # of Anderson's acceleration
_MOST_SCALED = 64  # columns; each is a further row of the factor


class SlotLayout(NamedTuple):
    """The slots of an `Evolution`'s matrices and vectors.

    There is an equation for each free unknown, in the solver's order.
    """

    free: Ints
    fixed: Ints
    given: Ints  # the values of the fixed unknowns
    load: Ints
    capacity: CSR  # M, with the unknowns' slots as its columns
    # A and M on the right-hand side. A linear problem has only their fixed columns there; a
    # nonlinear one has all of A, and takes M u from `stored`.
    matrix: CSR
    couplings: CSR
    entries: Ints  # (entries, 4) of the Jacobian's half: in the solver, and of M, A and the tangent
    ends: Ints  # (entries, 2): their rows and columns, if there are curves
    diagonal: Ints  # which of those entries is each equation's own
    is_linear: bool
    is_constant: bool  # A does not change with the time
    has_nodal_curves: bool  # each unknown's step can then be kept from leaping over a peak
    has_following_values: bool  # a fixed value depends on the state
    tolerance: float
    softness: int  # the slot of the width of the loads' ramps, or 0 if no load jumps
    clock: int
    level: int
    state: int  # this and all below are first slots; this and the next three cover all unknowns
    old: int  # at the start of a step
    middle: int  # after its first stage
    slope: int  # du/dt at its end
    jacobian: int  # the Jacobian's entries, as they were factorised
    stored: int  # M u + curves
    goal: int  # the right-hand side of a stage
    previous: int  # the last iterate that was valid
    correction: int  # Newton's last correction
    step: int  # that correction, after relaxation and limiting
    capacities: int  # of the curves
    jacobian_capacities: int  # those capacities, as they were factorised
    linear_diagonal: int  # the Jacobian's diagonal without them
    failure: int  # three slots: the cause or 0, the time, and the count of iterations
    history: int  # of Anderson's acceleration, or 0 if Aitken's serves
    factored: int  # the weight of A in the factor, or -1


def lay_out(
    program: Program, evolution: Evolution, choice: SolverChoice, reuse: float
) -> tuple[SlotLayout, Curves, Direct | Iterative]:
    """Choose the linear solver, and allocate the slots that stepping needs.

    `reuse` is the number of solves that one factorisation would serve.
    """
    equations, state = evolution.equations, evolution.state
    size, is_free, zero = equations.size, equations.is_free, program.constant(0.0).offset
    given = program.spread(equations.fixed_values, size)[equations.fixed]
    slots_read = np.concatenate([equations.matrix.slots, equations.load.slots, given])
    has_curves = bool(evolution.curves)
    is_linear = bool(program.phases_of(slots_read).max(initial=0) < Phase.STATE and not has_curves)
    matrix, scaled = equations.matrix, ScaledColumns()
    if is_linear and len(equations.border):
        matrix, scaled = _without_scaled_columns(program, equations)
    parts = [program.evaluate(each) for each in (evolution.capacity, matrix, evolution.tangent)]
    free = np.flatnonzero(is_free)
    keys = np.unique(np.concatenate([free * (size + 1), *(listed for listed, _ in parts)]))
    keys = keys[is_free[keys // size] & is_free[keys % size]]
    rows, columns = (free.searchsorted(each) for each in np.divmod(keys, size))
    with program.during(Phase.FACTOR):
        solver = choose_solver(program, equations, rows, columns, choice, reuse, scaled=scaled)
    order = np.argsort(solver.solution)
    free, entries = free[order], np.full((len(keys), 4), zero)
    entries[:, 0] = solver.entries
    for column, (listed, slots) in enumerate(parts, 1):
        is_inner = np.isin(listed, keys)
        entries[keys.searchsorted(listed[is_inner]), column] = slots[is_inner]

    def as_csr(listed: Ints, slots: Ints, only_fixed: bool) -> CSR:
        if only_fixed:
            slots = np.where(is_free[listed // size] & is_free[listed % size], 0, slots)
        whole = equations.whole(listed, slots)
        whole.eliminate_zeros()
        found = CSR.of(whole[free].astype(np.int32))
        return found._replace(columns=found.columns + np.int32(state[0]))

    def vector(count: int) -> int:
        return int(program.allocate(max(count, 1))[0])

    load = program.spread(equations.load, size)
    load[[each.unknown for each in evolution.logic.switches]] = program.allocate(
        len(evolution.logic.switches)
    )
    is_sampled = has_curves and evolution.curves[0].modes is not None
    layout = SlotLayout(
        state[free].astype(np.int32),
        state[equations.fixed].astype(np.int32),
        given.astype(np.int32),
        load[free].astype(np.int32),
        as_csr(*parts[0], only_fixed=False),
        as_csr(*parts[1], only_fixed=is_linear),
        as_csr(*parts[0], only_fixed=True),
        entries.astype(np.int32),
        np.argsort(order)[np.column_stack([rows, columns])[: len(keys) if has_curves else 0]],
        np.flatnonzero(rows == columns)[order].astype(np.int32),
        is_linear,
        not program.phases_of(parts[1][1]).any(),
        has_curves and not is_sampled,
        bool(program.phases_of(given).max(initial=0) >= Phase.STATE),
        evolution.tolerance,
        evolution.logic.softness,
        evolution.clock,
        int(program.spread(equations.level, 1)[0]),
        int(state[0]),
        jacobian=vector(len(keys)),
        failure=vector(3),
        history=vector(2 * HISTORY_DEPTH * len(free)) if evolution.logic.has_hidden_coupling else 0,
        factored=vector(1),
        **{name: vector(size) for name in ("old", "middle", "slope")},
        **{name: vector(len(free)) for name in ("stored", "goal")},
        **{
            name: vector(0 if is_linear else len(free))
            for name in ("previous", "correction", "step")
        },
        **{
            name: vector(len(free) if has_curves else 0)
            for name in ("capacities", "jacobian_capacities", "linear_diagonal")
        },
    )
    if is_sampled:
        return layout, _sampled_curves(program, evolution.curves), solver
    return layout, _curves(program, [each.weights for each in evolution.curves], free, size), solver


def _without_scaled_columns(program: Program, equations: Equations) -> tuple[Linear, ScaledColumns]:
    """The matrix without the feedback that changes in time, and that feedback."""
    matrix, is_free, in_border = equations.matrix, equations.is_free, equations.in_border
    i, j = np.divmod(matrix.rows, equations.size)
    is_scaled = is_free[i] & ~in_border[i] & in_border[j] & (program.phases_of(matrix.slots) > 0)
    keys, which = np.unique(
        np.column_stack([i, j, matrix.slots])[is_scaled], axis=0, return_inverse=True
    )
    if not 0 < len(np.unique(keys[:, 1:], axis=0)) <= _MOST_SCALED:
        return matrix, ScaledColumns()
    rows, columns = (np.cumsum(is_free) - 1)[keys[:, :2].T]
    weights = np.bincount(which.ravel(), matrix.weights[is_scaled])
    rest = Linear.of(matrix.rows, matrix.slots, matrix.weights * ~is_scaled)
    return rest, ScaledColumns(rows, columns, keys[:, 2], weights.astype(float))


def _sampled_curves(program: Program, curves: Sequence[StorageCurve]) -> Curves:
    """The curves of a reduced model, with one use for each row of their modes."""
    modes = [each.modes for each in curves if each.modes is not None]
    slots = [
        program.spread(each.weights, len(own)) for each, own in zip(curves, modes, strict=True)
    ]
    numbers = np.repeat(np.arange(len(curves)), list(map(len, modes)))
    uses = np.arange(len(numbers) + 1), numbers, np.concatenate(slots).astype(np.int64)
    scratch = int(program.allocate(len(numbers) + 1)[0])
    return Curves(*uses, *_NO_PIECES, np.ascontiguousarray(np.vstack(modes)), scratch)


def _curves(program: Program, weights: list[Linear], free: Ints, size: int) -> Curves:
    """The curves' uses by equation. Their pieces and hints stay empty: each batch has its own."""
    slots = (
        np.array([program.spread(each, size)[free] for each in weights])
        .reshape(len(weights), len(free))
        .T
    )
    rows, numbers = np.nonzero(slots != program.constant(0.0).offset)
    starts = rows.searchsorted(np.arange(len(free) + 1))
    uses = np.ascontiguousarray(numbers), slots[rows, numbers].astype(np.int64)
    return Curves(starts, *uses, *_NO_PIECES, np.zeros((0, 0)), 0)
