"""Newton's method for a stage, stored(u) + a (A u - b) = goal, or a steady state, A u = b.

A linear problem takes one solve. A nonlinear one takes a modified Newton method, with a symmetric
approximate Jacobian and these safeguards:

- The Jacobian is factorised again when the iteration contracts slowly, after an invalid state, and
  when an unknown enters or leaves a peak of the capacity.
- Aitken's relaxation makes up for what the Jacobian leaves out (Irons and Tuck, 1969).
- Where it leaves out the radiation between surfaces, Anderson's acceleration does so instead. The
  Jacobian is then kept until the state has moved far, or the iteration has stalled.
- A steady state's step is limited to a few times the solution's size. One that has grown under an
  old Jacobian is not taken.
- Steps over a peak of the capacity are shortened, and in later iterations found by a line search.
- An invalid state backtracks towards the last valid one.
- If loads jump with the state and the iteration cycles, the jumps are widened into ramps. Those
  narrow again as it converges, and the narrowest stays for the rest of the run.

Every decision is a mask over the lanes, so a sample's result does not depend on its neighbours.
"""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.compiling import bare_inlined, bare_kernel
from heatrb.kernels.interpreter import FAULT, Code, run
from heatrb.kernels.lanes import (
    LANES,
    Lanes,
    Pointer,
    absolute,
    any_lane,
    equal,
    larger,
    less,
    less_equal,
    load,
    multiply_add,
    pointer,
    splat,
    store,
    where,
)
from heatrb.kernels.program import Phase
from heatrb.solvers import border, multigrid
from heatrb.solvers.evolving.anderson import extrapolate
from heatrb.solvers.evolving.curves import (
    Curves,
    add_sampled,
    add_stored,
    sampled_capacity,
    search_line,
    shorten_steps,
)
from heatrb.solvers.evolving.layout import SlotLayout
from heatrb.solvers.linear_solvers import Engine, solve_loaded

INVALID, DIVERGED, CHATTERS, UNSETTLED = 1.0, 2.0, 3.0, 4.0  # the causes of a failure

_FORCING = 1e-3  # CG's tolerance for a correction, whose rest the next iteration takes up
_ROUND_OFF_FLOOR = 1e-7  # a relative correction below this that no longer falls is round-off
_MOST_ITERATIONS, _MOST_BACKTRACKS = 200, 20  # then a sample fails, as it may have no solution
_LINE_SEARCH_AFTER = 8  # iterations; it is costly, and only needed where shortened steps cycle
_SOFTEN_AFTER, _NARROWING = 10, 0.4  # iterations without progress; and the factor on a ramp's width
_NARROWEST = (
    4e-6  # of the temperatures' size; a narrower ramp would hide from a difference quotient
)
_MAX_GROWTH = 4.0  # a steady state's longest step, over the solution's size; against overshoot
_SLOW_CONTRACTION = 0.5  # a correction above this share of the last shows a stale Jacobian
_FAR, _STALLED = 0.1, 30  # of the temperatures' size, and iterations; both end Anderson's history


class KernelContext(NamedTuple):
    """The arguments that all stepping kernels share: program, layout, solver and curves."""

    code: Code
    bounds: Ints  # of the phases among the stages
    layout: SlotLayout
    engine: Engine
    curves: Curves


@bare_inlined
def run_phase(machine: KernelContext, phase: int, space: Floats) -> None:
    if machine.bounds[phase] < machine.bounds[phase + 1]:
        run(machine.code, machine.bounds[phase], machine.bounds[phase + 1], space)


@bare_inlined
def fail(work: Pointer, layout: SlotLayout, mask: Lanes, cause: Lanes) -> None:
    """Record a failure's cause and time in the masked lanes, unless they have failed before."""
    is_new = where(load(work, layout.failure), 0.0, mask)
    store(work, layout.failure, where(is_new, cause, load(work, layout.failure)))
    store(
        work,
        layout.failure + 1,
        where(is_new, load(work, layout.clock), load(work, layout.failure + 1)),
    )


@bare_inlined
def _product(rows: tuple[Pointer, Pointer, Pointer], row: int, work: Pointer) -> Lanes:
    """The product of the unknowns with one row of a matrix of slots."""
    starts, columns, slots = rows
    total = splat(0.0)
    for k in range(starts[row], starts[row + 1]):
        total = multiply_add(load(work, slots[k]), load(work, columns[k]), total)
    return total


@bare_kernel
def update_stored(layout: SlotLayout, curves: Curves, space: Floats) -> None:
    """Evaluate M u + curves, and the curves' capacities, at the current state."""
    work, capacity = pointer(space), multigrid.pointers(layout.capacity)
    for row in range(len(layout.free)):
        store(work, layout.stored + row, _product(capacity, row, work))
    if len(curves.modes):
        add_sampled(curves, layout.free, layout.state, layout.level, layout.stored, space)
    elif len(curves.numbers):
        add_stored(curves, layout.free, layout.level, layout.stored, layout.capacities, space)


@bare_kernel
def _correction(layout: SlotLayout, engine: Engine, weight: float, space: Floats) -> None:
    """Solve with the current Jacobian for the residual, into the engine's solution.

    A nonlinear problem gets the correction to its state, and a linear one the new state itself. A
    `weight` of 0 means a steady state.
    """
    work, matrix, loads = pointer(space), multigrid.pointers(layout.matrix), pointer(layout.load)
    couplings = multigrid.pointers(layout.couplings)
    for row in range(len(layout.free)):
        flow = load(work, loads[row]) - _product(matrix, row, work)
        if weight:
            known = (
                _product(couplings, row, work)
                if layout.is_linear
                else load(work, layout.stored + row)
            )
            flow = multiply_add(flow, weight, load(work, layout.goal + row) - known)
        store(work, engine.load + row, flow)
    solve_loaded(engine, engine.precision if layout.is_linear else _FORCING, space)


@bare_kernel
def refresh(machine: KernelContext, weight: float, space: Floats) -> None:
    """Assemble and factorise the Jacobian anew in the lanes whose FAULT is set.

    The other lanes keep their entries, and so get the same factor again.
    """
    work, layout, engine = pointer(space), machine.layout, machine.engine
    mask, entries = load(work, FAULT), pointer(layout.entries)
    run_phase(machine, Phase.FACTOR.value, space)
    for k in range(len(layout.entries)):
        entry = load(work, entries[4 * k + 2]) + load(work, entries[4 * k + 3])
        if weight:
            entry = multiply_add(entry, weight, load(work, entries[4 * k + 1]))
        if weight and len(machine.curves.modes):
            i, j = layout.free[layout.ends[k, 0]], layout.free[layout.ends[k, 1]]
            entry = entry + sampled_capacity(
                machine.curves, i - layout.state, j - layout.state, work
            )
        entry = where(mask, entry, load(work, layout.jacobian + k))
        store(work, layout.jacobian + k, entry)
        store(work, entries[4 * k], entry)
    for row in range(len(layout.free) if weight and layout.has_nodal_curves else 0):
        frozen, own = layout.jacobian_capacities + row, layout.diagonal[row]
        store(work, frozen, where(mask, load(work, layout.capacities + row), load(work, frozen)))
        store(work, layout.linear_diagonal + row, load(work, layout.jacobian + own))
        store(work, entries[4 * own], load(work, entries[4 * own]) + load(work, frozen))
    if engine.border.size:
        store(work, engine.border.weight, weight if weight else 1.0)
    if engine.is_direct:
        border.factorise(engine.border, engine.panels, engine.base, space)
    store(work, layout.factored, weight)


@bare_inlined
def _has_changed(layout: SlotLayout, weight: float, work: Pointer) -> bool:
    """Whether a linear problem's matrix differs from the one that was factorised."""
    if any_lane(load(work, layout.factored) - weight):
        return True
    entries, same = pointer(layout.entries), splat(1.0)
    for k in range(0 if layout.is_constant else len(layout.entries)):
        entry = multiply_add(load(work, entries[4 * k + 2]), weight, load(work, entries[4 * k + 1]))
        same = same * equal(entry, load(work, layout.jacobian + k))
    return bool(any_lane(1.0 - same))


@bare_kernel
def solve_linear(machine: KernelContext, weight: float, space: Floats) -> None:
    """Solve a linear stage or steady state. Factorises only if the matrix has changed."""
    work, layout = pointer(space), machine.layout
    if _has_changed(layout, weight, work):
        store(work, FAULT, 1.0)
        refresh(machine, weight, space)
    _correction(layout, machine.engine, weight, space)
    free, total = pointer(layout.free), splat(0.0)
    for row in range(len(layout.free)):
        value = load(work, machine.engine.solution + row)
        store(work, free[row], value)
        total = total + value
    fail(work, layout, 1.0 - less(absolute(total), np.inf), splat(DIVERGED))
    update_stored(layout, machine.curves, space)


@bare_inlined
def _capacities_moved(machine: KernelContext, work: Pointer) -> Lanes:
    """Mask of the lanes where an unknown has entered or left a peak since the last Jacobian."""
    layout, moved = machine.layout, splat(0.0)
    for row in range(len(layout.free) if layout.has_nodal_curves else 0):
        now, then = (
            load(work, layout.capacities + row),
            load(work, layout.jacobian_capacities + row),
        )
        least = where(less(now, then), now, then) + load(work, layout.linear_diagonal + row)
        moved = larger(less(0.2 * least, absolute(now - then)), moved)
    return moved


@bare_inlined
def _norms_and_aitken_factor(machine: KernelContext, work: Pointer) -> tuple[Lanes, Lanes, Lanes]:
    """The max norms of the correction and the state, and Aitken's factor on the last relaxation."""
    layout = machine.layout
    size = scale = along = apart = splat(0.0)
    for row in range(len(layout.free)):
        new, old = load(work, machine.engine.solution + row), load(work, layout.correction + row)
        size = larger(absolute(new), size) + 0.0 * new  # NaN spreads
        scale = larger(absolute(load(work, layout.free[row])), scale)
        along, apart = (
            multiply_add(old, old - new, along),
            multiply_add(old - new, old - new, apart),
        )
    return size, scale + 1e-3 * absolute(load(work, layout.level)), along / apart


@bare_kernel
def _limit_steps(machine: KernelContext, iteration: int, space: Floats) -> None:
    """Keep the steps from leaping over a peak of the capacity.

    Shortening each unknown's step by itself is quick, but may cycle. So later iterations add a line
    search, which always lowers the energy, and every other one keeps Newton's own direction.
    """
    layout, curves, newton = machine.layout, machine.curves, machine.engine.solution
    if iteration < _LINE_SEARCH_AFTER or iteration % 2:
        shorten_steps(curves, layout.free, layout.level, layout.step, layout.linear_diagonal, space)
    if iteration < _LINE_SEARCH_AFTER:
        return
    for lane in range(LANES):
        descent = curvature = 0.0
        for k in range(len(layout.ends)):
            i, j = layout.ends[k, 0], layout.ends[k, 1]
            is_mirrored = i != j and max(i, j) < len(layout.free) - machine.engine.border.size
            entry = space[layout.jacobian + k, lane] * (1.0 if is_mirrored else 0.5)
            first, second = space[layout.step + i, lane], space[layout.step + j, lane]
            descent += entry * (first * space[newton + j, lane] + second * space[newton + i, lane])
            curvature += 2 * entry * first * second
            if i == j:
                descent += (
                    space[layout.jacobian_capacities + i, lane] * first * space[newton + i, lane]
                )
        if curvature > 0:
            model = lane, descent, curvature
            search_line(curves, layout.free, layout.level, layout.step, model, space)


class _Ramp(NamedTuple):
    """The continuation in the width over which the loads' jumps are spread."""

    width: Lanes  # 0 as long as the iteration has never cycled
    radius: Lanes  # the longest step, so that no unknown leaps over a ramp
    least_size: Lanes  # of the corrections at this width
    idle: Lanes  # iterations since that was last halved


@bare_inlined
def _next_ramp(ramp: _Ramp, size: Lanes, narrowest: Lanes, is_good: Lanes) -> tuple[_Ramp, Lanes]:
    """The ramp after a correction of this size, and the mask of the lanes where it has changed."""
    is_better = less(size, 0.5 * ramp.least_size)
    idle, least = where(is_better, 0.0, ramp.idle + 1.0), where(is_better, size, ramp.least_size)
    is_close = less(size, 0.3 * ramp.width) * less(2.0 * narrowest, ramp.width)
    is_changed = is_good * larger(less(_SOFTEN_AFTER, idle), is_close)
    wider = where(less(ramp.radius, np.inf), 4.0 * ramp.radius, size)
    radius = where(is_changed, where(is_close, _NARROWING * ramp.radius, wider), ramp.radius)
    radius = larger(narrowest, radius)
    width = where(is_changed, radius, ramp.width)
    least, idle = where(is_changed, np.inf, least), where(is_changed, 0.0, idle)
    return _Ramp(width, radius, least, idle), is_changed


@bare_kernel
def solve_nonlinear(machine: KernelContext, weight: float, is_stale: bool, space: Floats) -> None:
    """Iterate from the current state until each lane has converged or failed.

    A lane that meets an invalid state backtracks towards `layout.previous`. With `is_stale`, the
    first iteration makes a new Jacobian.
    """
    work, layout, curves = pointer(space), machine.layout, machine.curves
    active = equal(load(work, layout.failure), 0.0)
    needs_jacobian, was_fresh = splat(1.0 if is_stale else 0.0), splat(0.0)
    relaxation, last_size, backtracks = splat(1.0), splat(np.inf), splat(0.0)
    width = load(work, layout.softness) if layout.softness else splat(0.0)
    ramp = _Ramp(width, splat(np.inf), splat(np.inf), splat(0.0))
    most_iterations = _MOST_ITERATIONS * (4 if layout.softness or layout.history else 1)
    least, travelled, idle = splat(np.inf), splat(0.0), splat(0.0)  # since the last Jacobian
    for iteration in range(most_iterations):
        if layout.has_following_values:
            run_phase(machine, Phase.STATE.value, space)
            for k in range(len(layout.fixed)):
                own = layout.fixed[k]
                store(work, own, where(active, load(work, layout.given[k]), load(work, own)))
        store(work, FAULT, 0.0)
        run_phase(machine, Phase.STATE.value, space)
        is_invalid, moved = load(work, FAULT), splat(0.0)
        if weight:
            update_stored(layout, curves, space)
            moved = _capacities_moved(machine, work)
        is_fresh = active * larger(needs_jacobian, moved)
        if any_lane(is_fresh):
            store(work, FAULT, is_fresh)
            refresh(machine, weight, space)
        _correction(layout, machine.engine, weight, space)
        size, scale, factor = _norms_and_aitken_factor(machine, work)
        is_good = where(is_invalid, 0.0, active * less(size, np.inf))
        is_bad, is_slow = active - is_good, less(_SLOW_CONTRACTION * last_size, size)

        # Aitken's factor holds only if both corrections came from one kind of Jacobian.
        is_alike = where(moved, 0.0, less(last_size, np.inf) * less_equal(is_fresh, was_fresh))
        relaxation = where(is_alike * less(0.0, factor), relaxation * factor, 1.0)
        most = where(less(size, 0.01 * scale), 10.0, 1.5)
        relaxation = larger(where(less(relaxation, most), relaxation, most), 0.05)
        is_worse, ahead = less(last_size, size), splat(0.0)
        if layout.history:
            goes_on = where(is_fresh, 0.0, is_good * less(last_size, np.inf))
            further = extrapolate(layout, machine.engine.solution, iteration, goes_on, work)
            least, extent = (
                where(goes_on, least, np.inf),
                scale + absolute(load(work, layout.level)),
            )
            is_worse, is_better = less(4.0 * least, size), less(size, 0.5 * least)
            least, idle = where(is_better, size, least), where(is_better, 0.0, idle + 1.0)
            ahead = where(less(0.5 * extent, further), 0.5 * extent / further, 1.0)
            ahead, relaxation = where(is_worse, 0.0, ahead), splat(1.0)
            travelled = where(goes_on, travelled, 0.0) + size + ahead * further
            is_slow = is_worse + less(_FAR * extent, travelled) + less(_STALLED, idle)
            is_slow = less(0.0, is_slow)
        if not weight:  # from a cold guess, radiation would overshoot by many powers of ten
            longest = _MAX_GROWTH * (scale + absolute(load(work, layout.level)))
            relaxation = where(
                less(0.0, longest) * less(longest, relaxation * size), longest / size, relaxation
            )
            relaxation = where(where(is_fresh, 0.0, is_worse), 0.0, relaxation)
        for row in range(len(layout.free)):
            new = load(work, machine.engine.solution + row)
            store(work, layout.correction + row, new)
            step = relaxation * new
            if layout.history:
                step = multiply_add(ahead, load(work, layout.step + row), step)
            step = where(
                less(ramp.radius, absolute(step)), ramp.radius * step / absolute(step), step
            )
            store(work, layout.step + row, where(is_good, step, 0.0))
        if weight and layout.has_nodal_curves:
            _limit_steps(machine, iteration, space)
        for row in range(len(layout.free)):
            value, previous = load(work, layout.free[row]), load(work, layout.previous + row)
            back = multiply_add(value - previous, 0.25, previous)
            store(
                work, layout.free[row], where(is_bad, back, value + load(work, layout.step + row))
            )
            store(work, layout.previous + row, where(is_good, value, previous))

        backtracks = backtracks + is_bad
        is_last = splat(1.0 if iteration == most_iterations - 1 else 0.0)
        has_failed = active * larger(less(_MOST_BACKTRACKS, backtracks), is_last)
        fail(work, layout, has_failed, where(is_invalid, INVALID, DIVERGED))
        is_noise = (
            is_fresh * less_equal(last_size, size) * less_equal(size, _ROUND_OFF_FLOOR * scale)
        )
        is_done = is_good * larger(less_equal(size, layout.tolerance * scale), is_noise)
        is_changed = splat(0.0)
        if layout.softness:
            narrowest = _NARROWEST * (scale + absolute(load(work, layout.level)))
            is_done = where(less(2.0 * narrowest, ramp.width), 0.0, is_done)
            ramp, is_changed = _next_ramp(ramp, size, narrowest, is_good - is_done)
            store(work, layout.softness, ramp.width)
            is_slow = splat(1.0)
        store(work, layout.failure + 2, load(work, layout.failure + 2) + active)
        active = where(is_done + has_failed, 0.0, active)
        needs_jacobian, was_fresh = larger(is_bad, is_slow), is_fresh
        last_size = where(is_good - is_changed, size, np.inf)
        if not any_lane(active):
            break
    update_stored(layout, curves, space)
