"""Steps in time by Alexander's (1977) SDIRK scheme, which is L-stable and of second order.

With S what is stored, F = A u - b and g = 1 - 1/sqrt(2), a step of size h has two stages:

    S(U) + g h F(U, t + g h) = S(u)
    S(V) + g h F(V, t + h)   = S(u) + (1 - g) / g (S(U) - S(u))

V is the new state. Both stages have the same Jacobian, and what flows in is stored exactly.
"""

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.kernels.compiling import bare_inlined, bare_kernel
from heatrb.kernels.interpreter import FAULT
from heatrb.kernels.lanes import Pointer, any_lane, equal, load, multiply_add, pointer, splat, store
from heatrb.kernels.program import Phase
from heatrb.solvers.evolving.evolution import GAMMA
from heatrb.solvers.evolving.newton import (
    INVALID,
    KernelContext,
    fail,
    run_phase,
    solve_linear,
    solve_nonlinear,
)
from heatrb.solvers.evolving.recording import Recorder, is_due, note, read_probes, record
from heatrb.solvers.evolving.switching import flip_overdue, locate_flips, set_switches

EARLY = 1e-12  # a step ends early by this share of the run, and so before a jump at its end


def clock_of(start: Floats, size: Floats, early: float) -> Floats:
    """Each stage's time and the ends of its span, as `advance` sets them, as (2 steps, 3)."""
    split, end = start + (1 - GAMMA) * size, start + size
    return np.column_stack([start + GAMMA * size, start, split, end - early, split, end]).reshape(
        -1, 3
    )


@bare_inlined
def _copy(work: Pointer, source: int, target: int, count: int) -> None:
    for k in range(count):
        store(work, target + k, load(work, source + k))


@bare_kernel
def set_time(machine: KernelContext, time: float, start: float, end: float, space: Floats) -> None:
    """Set the clock, and update the coefficients and the fixed values that depend on it."""
    work, layout = pointer(space), machine.layout
    store(work, layout.clock, time)
    store(work, layout.clock + 1, start)
    store(work, layout.clock + 2, end)
    store(work, FAULT, 0.0)
    run_phase(machine, Phase.TIME.value, space)
    fail(work, layout, load(work, FAULT), splat(INVALID))
    for k in range(0 if layout.has_following_values else len(layout.fixed)):
        store(work, layout.fixed[k], load(work, layout.given[k]))


@bare_kernel
def solve_stage(
    machine: KernelContext, weight: float, ahead: float, is_first: bool, space: Floats
) -> None:
    """Solve one implicit stage. A nonlinear one starts `ahead` along the last slope."""
    work, layout = pointer(space), machine.layout
    if layout.is_linear:
        solve_linear(machine, weight, space)
        return
    for row in range(len(layout.free)):
        slot = layout.free[row]
        store(work, layout.previous + row, load(work, slot))
        is_smooth = row < len(layout.free) - machine.engine.border.size
        if ahead and is_smooth and not layout.has_nodal_curves:
            slope = load(work, slot - layout.state + layout.slope)
            store(work, slot, multiply_add(slope, ahead, load(work, slot)))
    solve_nonlinear(machine, weight, is_first, space)


@bare_kernel
def _step(
    machine: KernelContext,
    recorder: Recorder,
    step: tuple[float, float, float, float],
    is_traced: bool,
    space: Floats,
) -> None:
    """Take one step, given by its start, its end, its size and how early it ends."""
    work, layout, (start, end, size, early) = pointer(space), machine.layout, step
    count, has_switches = len(layout.free), len(recorder.switches.table) > 0
    unknowns = count + len(layout.fixed) if is_traced else 0
    yes = size > -1  # a literal would compile `solve_stage` twice more
    weight, split = GAMMA * size, start + (1 - GAMMA) * size
    _copy(work, layout.state, layout.old, unknowns)
    _copy(work, layout.stored, layout.goal, count)
    set_time(machine, start + weight, start, split, space)
    if has_switches:
        set_switches(recorder.switches, start, split, space)
    solve_stage(machine, weight, weight, yes, space)
    for k in range(unknowns):
        value = load(work, layout.state + k)
        store(work, layout.middle + k, value)
        store(work, layout.slope + k, (value - load(work, layout.old + k)) * (1 / weight))
    if recorder.has_integrals:
        note(machine, recorder, yes, space)
    for k in range(count):
        before = load(work, layout.goal + k)
        gain = load(work, layout.stored + k) - before
        store(work, layout.goal + k, multiply_add(gain, (1 - GAMMA) / GAMMA, before))
    set_time(machine, end - early, split, end, space)
    if has_switches:
        set_switches(recorder.switches, split, end, space)
    solve_stage(machine, weight, size - weight, not yes, space)
    for k in range(unknowns):
        old, slope = load(work, layout.old + k), load(work, layout.slope + k)
        rest = load(work, layout.state + k) - multiply_add(slope, size - weight, old)
        store(work, layout.slope + k, rest * (1 / weight))


@bare_kernel
def _back_up(machine: KernelContext, backup: int, is_back: bool, space: Floats) -> None:
    """Copy all that a step starts from into the slots from `backup` on, or back from there."""
    work, layout = pointer(space), machine.layout
    size = len(layout.free) + len(layout.fixed)
    parts = (layout.state, size), (layout.slope, size), (layout.stored, len(layout.free))
    softness = layout.softness, min(layout.softness, 1)
    for first, count in (*parts, softness, (layout.failure, size - size + 3)):
        _copy(work, backup if is_back else first, first if is_back else backup, count)
        backup += count


@bare_kernel
def advance(
    machine: KernelContext,
    recorder: Recorder,
    steps: Floats,
    early: float,
    is_traced: bool,
    space: Floats,
) -> None:
    """Take SDIRK steps, given as the start, the end and the size of each.

    Equal sizes share a factor. With `is_traced`, the slots of the last step's start, middle and
    slope are kept up.
    """
    work, layout, switches = pointer(space), machine.layout, recorder.switches
    yes, has_switches = len(steps) > 0, len(switches.table) > 0
    for number in range(len(steps)):
        start, end = steps[number, 0], steps[number, 1]
        step, is_read = (start, end, steps[number, 2], early), False
        if has_switches:
            flip_overdue(switches, start, space)
            _back_up(machine, switches.backup, not yes, space)
            _step(machine, recorder, step, is_traced, space)
            note(machine, recorder, not yes, space)
            _copy(work, layout.state, switches.trial, len(layout.free) + len(layout.fixed))
            is_read = not locate_flips(switches, start, end, space)
            if not is_read:
                _back_up(machine, switches.backup, yes, space)
        if not is_read:
            _step(machine, recorder, step, is_traced, space)
        if is_traced or number == len(steps) - 1 or is_due(recorder, start, end):
            if not is_read:
                read_probes(machine, space)
            record(machine, recorder, start, end, space)
        if not any_lane(equal(load(work, layout.failure), 0.0)):
            break
