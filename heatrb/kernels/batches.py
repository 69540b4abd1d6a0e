"""Running a program on any number of samples, eight at a time."""

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.compiling import kernel
from heatrb.kernels.interpreter import FAULT, Code, run
from heatrb.kernels.lanes import LANES, workspace
from heatrb.kernels.program import Phase, Program


class SampleFunction:
    """A program as a function from samples' inputs to the values of chosen slots.

    It runs the stages that the program has now, whatever is added later, but for those of the
    phases from `until` on.
    """

    def __init__(self, program: Program, until: Phase | None = None) -> None:
        self._program, self.size = program, program.size
        self._stages = np.arange(len(program)) if until is None else program.stages_before(until)
        self._constants = np.array([*program.constants.values()]), np.array([*program.constants])
        self._code: Code | None = None

    def __call__(self, inputs: Floats, wanted: Ints) -> Floats:
        """The values, as (samples, wanted). A sample that breaks a requirement gives NaN."""
        if self._code is None:
            code = self._program.code()
            self._code = code._replace(stages=code.stages[self._stages])
        space, results = workspace(self.size), np.empty((len(inputs), len(wanted)))
        space[self._constants[0]] = self._constants[1][:, None]
        inputs = np.array(inputs, dtype=float, order="C")
        _run_samples(self._code, len(self._stages), inputs, wanted.astype(np.int64), space, results)
        return results


@kernel
def set_inputs(inputs: Floats, start: int, space: Floats) -> int:
    """Load the samples from `start` on into the lanes, and count them.

    Spare lanes repeat the last sample.
    """
    count = min(LANES, len(inputs) - start)
    for lane in range(LANES):
        space[FAULT, lane] = 0.0
        for k in range(inputs.shape[1]):
            space[FAULT + 1 + k, lane] = inputs[start + min(lane, count - 1), k]
    return count


@kernel
def get_results(space: Floats, wanted: Ints, start: int, count: int, results: Floats) -> None:
    """Copy the wanted slots out of the lanes, with NaN for a sample that has failed."""
    for lane in range(count):
        for k in range(len(wanted)):
            results[start + lane, k] = np.nan if space[FAULT, lane] else space[wanted[k], lane]


@kernel
def _run_samples(
    code: Code, stages: int, inputs: Floats, wanted: Ints, space: Floats, results: Floats
) -> None:
    for start in range(0, len(inputs), LANES):
        count = set_inputs(inputs, start, space)
        run(code, stages - stages, stages, space)  # a literal 0 would compile `run` a second time
        get_results(space, wanted, start, count, results)
