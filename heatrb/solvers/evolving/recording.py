"""The readings of a run: values at a time, extremes, crossing times and integrals of its probes."""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.compiling import bare_inlined, bare_kernel
from heatrb.kernels.interpreter import FAULT
from heatrb.kernels.lanes import (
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
from heatrb.solvers.evolving.evolution import GAMMA, Kind
from heatrb.solvers.evolving.newton import INVALID, KernelContext, fail, run_phase
from heatrb.solvers.evolving.switching import Switches, end_step, first_flip

_ROUND_OFF = 1e-9  # of a step; two times that are closer are the same


class Recorder(NamedTuple):
    """The `HistoryOutput`s as kernels read them: a row of `readings` and a time for each.

    Numbers are slots.
    """

    probes: Ints  # those that have a history
    readings: Ints  # (readings, 3): the kind, the probe's slot and the level's
    times: Floats
    has_integrals: bool
    switches: Switches
    results: int  # this and the next two begin a slot for each reading
    lasts: int  # the probe at the last step. With a level, less that, and 0 once it is reached
    others: int  # for an integral, the probe after the first stage; else after a trial of the step


@bare_inlined
def is_due(recorder: Recorder, start: float, end: float) -> bool:
    """Whether any output needs the probes after the step from `start` to `end`."""
    is_due = False
    for k in range(len(recorder.times)):
        is_due |= recorder.readings[k, 0] != Kind.AT or start < recorder.times[k] <= end
    return is_due


@bare_kernel
def read_probes(machine: KernelContext, space: Floats) -> None:
    work = pointer(space)
    store(work, FAULT, 0.0)
    run_phase(machine, Phase.STATE.value, space)
    run_phase(machine, Phase.OUTPUT.value, space)
    fail(work, machine.layout, load(work, FAULT), splat(INVALID))


@bare_kernel
def note(machine: KernelContext, recorder: Recorder, is_stage: bool, space: Floats) -> None:
    """Read the probes, and keep them: after a first stage, or else after a trial of a step."""
    read_probes(machine, space)
    work = pointer(space)
    for k in range(len(recorder.times)):
        if (recorder.readings[k, 0] >= Kind.INTEGRAL) == is_stage:
            store(work, recorder.others + k, load(work, recorder.readings[k, 1]))


@bare_kernel
def record(
    machine: KernelContext, recorder: Recorder, start: float, end: float, space: Floats
) -> None:
    """Take in the probes as read after the step from `start` to `end`, or at first from 0 to 0."""
    work = pointer(space)
    flip = first_flip(recorder.switches, start, work)
    for k in range(len(recorder.times)):
        kind, value = recorder.readings[k, 0], load(work, recorder.readings[k, 1])
        result, last = load(work, recorder.results + k), load(work, recorder.lasts + k)
        other = load(work, recorder.others + k)
        if kind == Kind.REACHES:
            level = load(work, recorder.readings[k, 2])
            value = value - level
            if end == 0:
                result = splat(0.0)
            else:
                # A level that flips a switch is only touched, so it shows in the trial alone.
                gap = other - level
                time = multiply_add(last / (last - gap), end - start, start)
                is_touched = less(flip, np.inf) * less(gap * last, 0.0)
                is_touched = is_touched * less_equal(time, flip + _ROUND_OFF * (end - start))
                gap = where(is_touched, gap, value)
                is_crossed = less_equal(gap * last, 0.0)
                share = where(is_crossed, last / (last - gap), 1.0)
                result = where(last, multiply_add(share, end - start, start), result)
                value = where(larger(is_crossed, equal(last, 0.0)), 0.0, value)
        elif kind == Kind.INTEGRAL or kind == Kind.MEAN:
            # The scheme's own quadrature, so that integrals of heat flows balance exactly.
            gain = (end - start) * multiply_add(other, 1 - GAMMA, GAMMA * value)
            total = result + gain if kind == Kind.INTEGRAL else (result * start + gain) / end
            result = total if end else splat(0.0)
        elif end == 0 or (kind == Kind.AT and start < recorder.times[k]):
            result = value
        elif kind == Kind.GREATEST or kind == Kind.LEAST:
            sign = 1.0 if kind == Kind.GREATEST else -1.0
            kink = multiply_add((flip - start) / (end - start), other - last, last)
            result = where(less(flip, np.inf) * less(sign * result, sign * kink), kink, result)
            result = where(less(sign * value, sign * result), result, value)
        store(work, recorder.results + k, result)
        store(work, recorder.lasts + k, value)
    end_step(recorder.switches, machine.layout, space)
