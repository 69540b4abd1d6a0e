"""Switches with hysteresis, whose flips are located within a step.

A step is first tried with every switch as it stands. Where a margin has changed its sign, the time
of that is interpolated, and the step is taken again. Each stage then has the share of its span for
which the switch is on. So the heat is right to second order, the outputs are continuous in the
inputs, and all lanes keep the same steps.
"""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.compiling import bare_inlined, bare_kernel
from heatrb.kernels.lanes import (
    Lanes,
    Pointer,
    any_lane,
    equal,
    larger,
    less,
    load,
    pointer,
    splat,
    store,
    where,
)
from heatrb.solvers.evolving.layout import SlotLayout
from heatrb.solvers.evolving.newton import CHATTERS, fail

_MOST_OVERDUE = 6  # steps in a row, after each of which a switch must flip back at once


class Switches(NamedTuple):
    """The switches as kernels read them. The numbers are slots; most begin one for each switch."""

    table: Ints  # (switches, 4): its unknown, its load, and the margins that turn it on and off
    states: int  # 0 or 1, at the start of the step
    flips: int  # the time of its flip within the step, or infinity
    margins: int  # at the start of the step; a flip is due once that is positive
    overdue: int
    total: int  # one slot: of all flips in the run
    backup: int  # the state, its slope, what is stored and the failure, at the start of the step
    trial: int  # the state in which the step would have ended without new flips


@bare_inlined
def margin(switches: Switches, k: int, work: Pointer) -> Lanes:
    on, off = load(work, switches.table[k, 2]), load(work, switches.table[k, 3])
    return where(load(work, switches.states + k), off, on)


@bare_kernel
def set_switches(switches: Switches, start: float, end: float, space: Floats) -> None:
    """Give each switch its mean over a span of the step."""
    work = pointer(space)
    for k in range(len(switches.table)):
        state, late = load(work, switches.states + k), end - load(work, switches.flips + k)
        share = where(less(late, end - start), larger(late / (end - start), 0.0), 1.0)
        value = state + (1.0 - 2.0 * state) * share
        store(work, switches.table[k, 0], value)
        store(work, switches.table[k, 1], value)


@bare_kernel
def flip_overdue(switches: Switches, start: float, space: Floats) -> None:
    work = pointer(space)
    for k in range(len(switches.table)):
        store(
            work,
            switches.flips + k,
            where(less(0.0, load(work, switches.margins + k)), start, np.inf),
        )


@bare_kernel
def locate_flips(switches: Switches, start: float, end: float, space: Floats) -> bool:
    """Find the flips within a step that was tried without them. True if any lane has one."""
    work, found = pointer(space), splat(0.0)
    for k in range(len(switches.table)):
        before, after = load(work, switches.margins + k), margin(switches, k, work)
        known = load(work, switches.flips + k)
        is_new = equal(known, np.inf) * less(0.0, after)
        time = start + (end - start) * before / (before - after)
        store(work, switches.flips + k, where(is_new, time, known))
        found = found + is_new
    return bool(any_lane(found))


@bare_inlined
def first_flip(switches: Switches, start: float, work: Pointer) -> Lanes:
    """The earliest flip after the start of the step, or infinity."""
    first = splat(np.inf)
    for k in range(len(switches.table)):
        time = load(work, switches.flips + k)
        first = where(less(start, time) * less(time, first), time, first)
    return first


@bare_kernel
def end_step(switches: Switches, layout: SlotLayout, space: Floats) -> None:
    """Take the flips into the states, and fail a lane whose switch never comes to rest."""
    work = pointer(space)
    for k in range(len(switches.table)):
        has_flipped = less(load(work, switches.flips + k), np.inf)
        state = load(work, switches.states + k)
        store(work, switches.states + k, where(has_flipped, 1.0 - state, state))
        store(work, switches.flips + k, np.inf)
        store(work, switches.total, load(work, switches.total) + has_flipped)
        now = margin(switches, k, work)
        store(work, switches.margins + k, now)
        overdue = where(has_flipped * less(0.0, now), load(work, switches.overdue + k) + 1.0, 0.0)
        store(work, switches.overdue + k, overdue)
        fail(work, layout, less(_MOST_OVERDUE, overdue), splat(CHATTERS))
