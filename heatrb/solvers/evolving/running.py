"""The time integration of one batch: eight samples of an `EvolvingSystem`, one in each lane."""

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints, spaced
from heatrb.kernels.lanes import LANES
from heatrb.solvers.evolving import newton, stepping

if TYPE_CHECKING:
    from heatrb.solvers.evolving.system import EvolvingSystem

_WORK_PER_CALL = 2e9  # multiplications, after which a run notices Ctrl-C


class Failure(NamedTuple):
    """The cause, the time and the state of a sample's failure."""

    is_invalid: bool  # a coefficient broke a requirement; else the iteration did not converge
    time: float
    solution: Floats  # the last iterate


def steps_of(times: Floats) -> Floats:
    """Each step's start, end and size, as (steps, 3). Sizes within round-off are made equal."""
    sizes = np.diff(times)
    run_of = np.cumsum(np.abs(np.diff(sizes, prepend=sizes[:1])) > 1e-14 * times[-1])
    equal = (np.bincount(run_of, sizes) / np.bincount(run_of))[run_of] if len(sizes) else sizes
    return np.column_stack([times[:-1], times[1:], equal])


@functools.lru_cache(maxsize=256)
def _remembered_steps(times: bytes) -> Floats:
    return steps_of(np.frombuffer(times))


class Run:
    """The state of up to eight samples in a workspace. Spare lanes repeat the last sample."""

    def __init__(self, system: "EvolvingSystem", inputs: Floats, space: Floats) -> None:
        self._system, self._space, self._count = system, space, len(inputs)
        self._layout, self._recorder, self._state = (
            system.layout,
            system.recorder,
            system.evolution.state,
        )
        rows = (
            inputs[np.minimum(np.arange(LANES), len(inputs) - 1)]
            if len(inputs)
            else np.zeros((LANES, inputs.shape[1]))
        )
        self._idle = system.prepare(rows, space)
        self._curves = self._idle.curves

    def start(self, solutions: Floats | None = None) -> "Run":
        """Set the state at the time 0: `solutions`, else the initial value, else the steady one."""
        space, system = self._space, self._system
        if solutions is not None:
            self._set_solutions(solutions)
        elif system.initial is None:
            self.settle(system.guess)
        else:
            space[self._state] = space[system.initial]
        stepping.begin(self._idle, self._recorder, space)
        return self

    def settle(self, guess: float | Floats) -> None:
        """Find the steady state at the time 0."""
        self._space[self._state] = guess
        stepping.set_time(self._idle, 0.0, 0.0, 0.0, self._space)
        stepping.solve_stage(self._system.machine(0.0, self._curves), 0.0, 0.0, True, self._space)

    def advance(self, times: Floats, *, is_traced: bool = False) -> "Run":
        """Step from the first of the times, where the run stands, through all others."""
        self._take(_remembered_steps(times.tobytes()), times[-1], is_traced)
        return self

    def trajectory(self, times: Floats) -> Floats:
        """Advance through all times, and keep the solution and its rate of change at each."""
        steps, size = _remembered_steps(times.tobytes()), len(self._state)
        found = np.zeros((self._count, len(times), 2, size))
        found[:, 0, 0] = self.solutions()
        for k in range(len(steps)):
            self._take(steps[k : k + 1], times[-1], is_traced=True)
            found[:, k + 1, 0] = self.solutions()
            found[:, k + 1, 1] = self._valid(self._slots(self._layout.slope, size))
        return found

    def replay(self, times: Floats, trajectories: Floats) -> "Run":
        """Read the outputs off what `trajectory` gave, in place of solving."""
        self.start(trajectories[:, 0, 0])
        slopes, early = (
            self._slots(self._layout.slope, len(self._state)),
            stepping.EARLY * times[-1],
        )
        for k, (start, end, size) in enumerate(_remembered_steps(times.tobytes()), 1):
            split = start + (1 - stepping.GAMMA) * size
            stepping.set_time(self._idle, end - early, split, end, self._space)
            self._set_solutions(trajectories[:, k, 0])
            slopes[:, : self._count] = trajectories[:, k, 1].T
            stepping.record(self._idle, self._recorder, start, end, self._space)
        return self

    def _set_solutions(self, solutions: Floats) -> None:
        levels = self._space[self._layout.level, : self._count]
        self._space[self._state, : self._count] = solutions.T - levels

    def _take(self, steps: Floats, end: float, is_traced: bool) -> None:
        """Take the steps in several kernel calls, so that Ctrl-C is noticed between them.

        An iterative solver also needs a new call for each step size, to choose its preconditioner.
        """
        system = self._system
        most = 1 + int(_WORK_PER_CALL / (LANES * system.step_cost))
        cuts = np.arange(0, len(steps), most)
        if not system.is_direct:
            cuts = np.union1d(cuts, np.flatnonzero(np.diff(steps[:, 2])) + 1)
        for start, stop in zip(cuts, [*cuts[1:], len(steps)], strict=False):
            machine = system.machine(stepping.GAMMA * steps[start, 2], self._curves)
            early, traced = stepping.EARLY * end, is_traced or system.is_traced
            stepping.advance(
                machine,
                self._recorder,
                steps[start:stop],
                early,
                traced,
                self._space,
            )

    def visit(self, times: Floats, most: int) -> Iterator[float]:
        """Advance through all times, and pause at `spaced(times, most)`."""
        return self.pausing(times, spaced(times, most))

    def pausing(self, times: Floats, stops: Ints) -> Iterator[float]:
        """Advance through the times, and pause at each of these places among them."""
        for start, stop in zip([0, *stops[:-1]], stops, strict=True):
            self.advance(times[start : stop + 1])
            yield float(times[stop])

    def results(self) -> Floats:
        return self._valid(self._slots(self._recorder.results, len(self._recorder.times)))

    def probes(self) -> Floats:
        return self._valid(self._space[self._recorder.probes])

    def unknowns(self) -> Floats:
        """The solutions less their level, as (samples, unknowns)."""
        return self._valid(self._space[self._state])

    def rates(self) -> Floats:
        """The rates of change at the end of the last step, if that was traced."""
        return self._valid(self._slots(self._layout.slope, len(self._state)))

    def levels(self) -> Floats:
        return self._valid(self._slots(self._layout.level, 1))

    def solutions(self) -> Floats:
        return self.unknowns() + self.levels()

    def coefficients(self) -> Floats:
        """A copy of the workspace as the last step has left it, as (slots, samples)."""
        return self._space[:, : self._count].copy()

    def local_errors(self) -> Floats:
        """The local error estimate: the last traced step's RMS distance from a first-order one."""
        layout, space = self._layout, self._space
        old, middle = (
            space[layout.free + (at - layout.state)] for at in (layout.old, layout.middle)
        )
        with np.errstate(all="ignore"):
            errors = space[layout.free] - old - (middle - old) / stepping.GAMMA
            return self._valid(np.sqrt((errors**2).sum(axis=0) / max(len(errors), 1)))

    def failures(self) -> list[Failure | None]:
        causes, times = self._slots(self._layout.failure, 2)
        solutions = (self._space[self._state] + self._space[self._layout.level]).T
        return [
            Failure(cause == newton.INVALID, float(time), solution) if cause else None
            for cause, time, solution in zip(causes[: self._count], times, solutions, strict=False)
        ]

    def saved(self) -> tuple[Ints, Floats]:
        """A checkpoint of all that a step changes, for `restore`."""
        layout, recorder, size = self._layout, self._recorder, len(self._state)
        runs = [
            (layout.state, size),
            (layout.slope, size),
            (layout.stored, len(layout.free)),
            (layout.failure, 3),
        ]
        runs += [(first, len(recorder.times)) for first in (recorder.results, recorder.gaps)]
        slots = np.concatenate([first + np.arange(count) for first, count in runs])
        return slots, self._space[slots]

    def restore(self, saved: tuple[Ints, Floats]) -> None:
        self._space[saved[0]] = saved[1]

    def _slots(self, first: int, count: int) -> Floats:
        return self._space[first : first + count]

    def _valid(self, values: Floats) -> Floats:
        """The values by sample on the first axis, from lanes on the last; NaN for a failed one."""
        return np.where(self._space[self._layout.failure] == 0, values, np.nan).T[: self._count]
