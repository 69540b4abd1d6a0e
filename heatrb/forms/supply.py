"""Coefficients that Python computes, as the slots of a stepping program."""

from collections.abc import Callable

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.kernels.interpreter import ONE, Extent, Op
from heatrb.kernels.program import Linear, Operand, Phase, Program
from heatrb.solvers.evolving.evolution import Supply


class PythonSupply(Supply):
    """`compute` gives the wanted coefficients for rows with a clock.

    One that uses the time is the straight line through its values at a step's two stages, and so
    is exact at both.
    """

    def __init__(
        self, program: Program, compute: Callable[[Floats, Ints], Floats], uses_time: Bools
    ) -> None:
        self._program, self._compute, self._uses_time = program, compute, uses_time
        self._steady, self._timed = list[tuple[Ints, Ints]](), list[tuple[Ints, Ints, Ints]]()
        self._first_stage = int(program.allocate(1)[0])
        since = Linear.of(0, [int(program.inputs[-3]), self._first_stage], [1.0, -1.0])
        self._since = int(program.spread(since, 1)[0])

    @property
    def is_timed(self) -> bool:
        return bool(self._timed)

    def slots_for(self, wanted: Ints) -> Ints:
        """New slots for these coefficients. The number -1 stands for the constant 1."""
        program, is_timed = self._program, np.append(self._uses_time, False)[wanted]
        slots, is_steady = program.allocate(len(wanted)), ~is_timed & (wanted >= 0)
        self._steady.append((wanted[is_steady], slots[is_steady]))
        if count := int(is_timed.sum()):
            values, slopes = program.allocate(count), program.allocate(count)
            slots[is_timed] = own = program.mark(program.allocate(count), Phase.TIME)
            result, value, slope = (Operand(int(k[0]), Extent.ALL) for k in (own, values, slopes))
            with program.during(Phase.TIME):
                line = Op.MULTIPLY_ADD, result, [slope, Operand(self._since), value]
                program.pointwise(count, [line])
            self._timed.append((wanted[is_timed], values, slopes))
        return np.where(wanted < 0, ONE, slots)

    def fill(self, rows: Floats, space: Floats) -> None:
        inputs = np.pad(rows, ((0, 0), (0, 3)))
        for wanted, slots in self._steady:
            space[slots] = self._compute(inputs, wanted).T

    def fill_stages(self, rows: Floats, first: Floats, second: Floats, space: Floats) -> None:
        space[self._first_stage], gaps = first, np.where(second > first, second - first, np.inf)
        clocks = np.concatenate([np.broadcast_to(each, len(rows)) for each in (first, second)])
        inputs = np.column_stack([np.vstack([rows, rows]), clocks, clocks, clocks])
        for wanted, values, slopes in self._timed:
            early, late = np.hsplit(self._compute(inputs, wanted).T, 2)
            space[values], space[slopes] = early, (late - early) / gaps
