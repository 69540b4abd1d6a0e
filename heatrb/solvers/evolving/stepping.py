"""Steps in time by Alexander's (1977) SDIRK scheme, which is L-stable and of second order.

With S what is stored, F = A u - b and g = 1 - 1/sqrt(2), a step of size h has two stages:

    S(U) + g h F(U, t + g h) = S(u)
    S(V) + g h F(V, t + h)   = S(u) + (1 - g) / g (S(U) - S(u))

V is the new state. Both stages have the same Jacobian, and what flows in is stored exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.compiling import bare_inlined, bare_kernel
from heatrb.kernels.interpreter import FAULT
from heatrb.kernels.lanes import (
    Pointer,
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
from heatrb.solvers.evolving.evolution import Kind
from heatrb.solvers.evolving.newton import (
    INVALID,
    KernelContext,
    fail,
    run_phase,
    solve_linear,
    solve_nonlinear,
    update_stored,
)

GAMMA = 1 - math.sqrt(0.5)
EARLY = 1e-12  # a step ends early by this share of the run, and so before a jump at its end


class Recorder(NamedTuple):
    """The `HistoryOutput`s as kernels read them: a row of `readings` and a time for each.

    Numbers are slots.
    """

    probes: Ints
    readings: Ints  # (readings, 3): the kind, the probe's slot and the level's
    times: Floats
    results: int  # these two begin a slot for each reading
    gaps: int  # a probe less its level at the last step; 0 once the level is reached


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
    for k in range(len(layout.fixed)):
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
        if ahead and not layout.has_nodal_curves:
            slope = load(work, slot - layout.state + layout.slope)
            store(work, slot, multiply_add(slope, ahead, load(work, slot)))
    solve_nonlinear(machine, weight, is_first, space)


@bare_inlined
def _is_due(recorder: Recorder, start: float, end: float) -> bool:
    """Whether any output needs the probes after the step from `start` to `end`."""
    is_due = False
    for k in range(len(recorder.times)):
        is_due |= recorder.readings[k, 0] != Kind.AT or start < recorder.times[k] <= end
    return is_due


@bare_kernel
def record(
    machine: KernelContext, recorder: Recorder, start: float, end: float, space: Floats
) -> None:
    """Read the probes after the step from `start` to `end`. Both are 0 for the initial state."""
    work = pointer(space)
    store(work, FAULT, 0.0)
    run_phase(machine, Phase.STATE.value, space)
    run_phase(machine, Phase.OUTPUT.value, space)
    fail(work, machine.layout, load(work, FAULT), splat(INVALID))
    for k in range(len(recorder.times)):
        kind, value = recorder.readings[k, 0], load(work, recorder.readings[k, 1])
        result = load(work, recorder.results + k)
        if kind == Kind.REACHES:
            gap, before = value - load(work, recorder.readings[k, 2]), load(work, recorder.gaps + k)
            if end == 0:
                result = splat(0.0)
            else:
                is_crossed = less_equal(gap * before, 0.0)
                share = where(is_crossed, before / (before - gap), 1.0)
                result = where(before, multiply_add(share, end - start, start), result)
                gap = where(larger(is_crossed, equal(before, 0.0)), 0.0, gap)
            store(work, recorder.gaps + k, gap)
        elif end == 0 or (kind == Kind.AT and start < recorder.times[k]):
            result = value
        elif kind != Kind.AT:
            is_kept = less(value, result) if kind == Kind.GREATEST else less(result, value)
            result = where(is_kept, result, value)
        store(work, recorder.results + k, result)


@bare_kernel
def begin(machine: KernelContext, recorder: Recorder, space: Floats) -> None:
    """Take the state as the one at the time 0."""
    set_time(machine, 0.0, 0.0, 0.0, space)
    update_stored(machine.layout, machine.curves, space)
    record(machine, recorder, 0.0, 0.0, space)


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
    work, layout = pointer(space), machine.layout
    count = len(layout.free)
    unknowns = count + len(layout.fixed) if is_traced else 0
    yes = len(steps) > 0  # a literal would compile `solve_stage` twice more
    for number in range(len(steps)):
        start, end, size = steps[number, 0], steps[number, 1], steps[number, 2]
        weight, split = GAMMA * size, start + (1 - GAMMA) * size
        _copy(work, layout.state, layout.old, unknowns)
        _copy(work, layout.stored, layout.goal, count)
        set_time(machine, start + weight, start, split, space)
        solve_stage(machine, weight, weight, yes, space)
        for k in range(unknowns):
            value = load(work, layout.state + k)
            store(work, layout.middle + k, value)
            store(work, layout.slope + k, (value - load(work, layout.old + k)) * (1 / weight))
        for k in range(count):
            before = load(work, layout.goal + k)
            gain = load(work, layout.stored + k) - before
            store(work, layout.goal + k, multiply_add(gain, (1 - GAMMA) / GAMMA, before))
        set_time(machine, end - early, split, end, space)
        solve_stage(machine, weight, size - weight, not yes, space)
        for k in range(unknowns):
            old, slope = load(work, layout.old + k), load(work, layout.slope + k)
            rest = load(work, layout.state + k) - multiply_add(slope, size - weight, old)
            store(work, layout.slope + k, rest * (1 / weight))
        if is_traced or number == len(steps) - 1 or _is_due(recorder, start, end):
            record(machine, recorder, start, end, space)
        if not any_lane(equal(load(work, layout.failure), 0.0)):
            break
