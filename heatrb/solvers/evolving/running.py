"""The time integration of one batch: eight samples of an `EvolvingSystem`, one in each lane."""

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints, spaced
from heatrb.kernels.lanes import LANES
from heatrb.solvers.evolving import newton, recording, stepping
from heatrb.solvers.evolving.evolution import GAMMA, Kind
from heatrb.solvers.evolving.periodic import shoot

if TYPE_CHECKING:
    from heatrb.solvers.evolving.system import EvolvingSystem

_WORK_PER_CALL = 2e9  # multiplications, after which a run notices Ctrl-C
_INSTANT = 1e-9  # of the first step: a time in which only the algebraic unknowns move
_LEAST_SHARE = 1e-6  # of a stored step; a switch that seems to differ for less has not flipped


class Failure(NamedTuple):
    """The cause, the time and the state of a sample's failure."""

    cause: float  # one of those in `newton`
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
        self.system, self._space, self.count = system, space, len(inputs)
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
        self._rows, self._idle = rows, system.prepare(rows, space)
        self._curves, self._switches = self._idle.curves, system.recorder.switches
        self._is_on = self._slots(self._switches.states, len(self._switches.table))

    def start(self, times: Floats, solutions: Floats | None = None) -> "Run":
        """Set the state at the first of the times: `solutions`, or else the problem's own."""
        system = self.system
        if solutions is not None:
            self._set_solutions(solutions)
            self._is_on[:] = self._space[self._switches.table[:, 0]].round()
            self._begin(None)
        elif system.evolution.logic.is_periodic:
            self._find_rough_start()
            shoot(self, times)
        elif system.initial is None:
            self._find_steady_state()
        else:
            self.set_initial_state()
            self._begin(times)
            if (is_due := self._due_flips()).any():
                self._is_on[is_due] = 1
                self.set_initial_state()
                self._begin(times)
        return self

    def set_initial_state(self) -> None:
        self._space[self._state] = self._space[self.system.initial]

    def restart(
        self, unknowns: Floats, switches: Floats, times: Floats, causes: Floats | None = None
    ) -> "Run":
        """Go back to the time 0 with a state like that of `snapshot`, and with these failures."""
        self._space[self._state], self._is_on[:] = unknowns.T, switches.T
        self._slots(self._layout.slope, len(self._state))[:] = 0
        self._slots(self._layout.failure, 2)[:] = 0 if causes is None else causes
        self._begin(times)
        return self

    def snapshot(self) -> tuple[Floats, Floats]:
        """The unknowns and the switches of all eight lanes."""
        return self._space[self._state].T.copy(), self._is_on.T.copy()

    def causes(self) -> Floats:
        """The cause of each lane's failure or 0, and its time, as (2, lanes)."""
        return self._slots(self._layout.failure, 2).copy()

    def flips(self) -> Floats:
        """How often any switch has flipped, in each lane."""
        return np.array(self._space[self._switches.total])

    def settle(self, guess: float | Floats) -> None:
        """Find the steady state at the time 0, with the switches as they stand."""
        space, machine = self._space, self.system.machine(0.0, self._curves)
        space[self._state] = guess
        self._hold_switches()
        stepping.set_time(self._idle, 0.0, 0.0, 0.0, space)
        stepping.solve_stage(machine, 0.0, 0.0, True, space)
        self._fail(self.system.runs_away(machine, space), newton.DIVERGED)

    def _find_steady_state(self) -> None:
        """Flip one switch at a time, from all off, until none is due."""
        for _ in range(1 + 4 * len(self._is_on)):
            self.settle(self.system.guess)
            self._begin(None)
            if not (is_due := self._due_flips()).any():
                return
            is_first = is_due & (is_due.cumsum(axis=0) == 1)
            self._is_on[is_first] = 1 - self._is_on[is_first]
        self._fail(np.asarray(is_due.any(axis=0)), newton.CHATTERS)

    def _find_rough_start(self) -> None:
        """The steady state at the time 0, or where there is none, the guess for it."""
        space, before = self._space, self.causes()
        self.settle(self.system.guess)
        guess = np.broadcast_to(self.system.guess, space[self._state].shape)
        space[self._state] = np.where(space[self._layout.failure], guess, space[self._state])
        self._slots(self._layout.failure, 2)[:] = before

    def _begin(self, times: Floats | None) -> None:
        """Take the state as the one at the time 0. With `times`, the algebraic unknowns follow."""
        space, layout, switches = self._space, self._layout, self._switches
        self._hold_switches()
        space[switches.total] = self._slots(switches.overdue, len(self._is_on))[:] = 0
        stepping.set_time(self._idle, 0.0, 0.0, 0.0, space)
        newton.update_stored(layout, self._curves, space)
        is_behind = self.system.evolution.logic.has_algebraic or layout.has_following_values
        if times is not None and is_behind:
            self._slots(layout.goal, len(layout.free))[:] = self._slots(
                layout.stored, len(layout.free)
            )
            machine = self.system.machine(weight := _INSTANT * float(times[1]), self._curves)
            stepping.solve_stage(machine, weight, 0.0, True, space)
        recording.read_probes(self._idle, space)
        recording.record(self._idle, self._recorder, 0.0, 0.0, space)

    def _hold_switches(self) -> None:
        self._space[self._switches.table[:, :2].T] = self._is_on

    def _due_flips(self) -> Bools:
        is_alive = self._space[self._layout.failure] == 0
        return np.asarray((self._slots(self._switches.margins, len(self._is_on)) > 0) & is_alive)

    def _fail(self, lanes: Bools, cause: float) -> None:
        causes = self._space[self._layout.failure]
        causes[lanes & (causes == 0)] = cause

    def advance(self, times: Floats, *, is_traced: bool = False) -> "Run":
        """Step from the first of the times, where the run stands, through all others."""
        self._take(_remembered_steps(times.tobytes()), times[-1], is_traced)
        return self

    def trajectory(self, times: Floats) -> Floats:
        """Advance through all times, and keep the solution and its rate of change at each.

        With switches, a third row has the solution that the step would have given without a flip.
        """
        steps, size = _remembered_steps(times.tobytes()), len(self._state)
        found = np.zeros((self.count, len(times), 3 if len(self._is_on) else 2, size))
        found[:, 0, 0] = self.solutions()
        for k in range(len(steps)):
            self._take(steps[k : k + 1], times[-1], is_traced=True)
            found[:, k + 1, 0], found[:, k + 1, 1] = self.solutions(), self.rates()
            if len(self._is_on):
                trial = self._valid(self._slots(self._switches.trial, size))
                found[:, k + 1, 2] = trial + self.levels()
        return found

    def replay(self, times: Floats, trajectories: Floats) -> "Run":
        """Read the outputs off what `trajectory` gave, in place of solving."""
        self.start(times, trajectories[:, 0, 0])
        space, parts = self._space, (self._idle, self._recorder)
        slopes = self._slots(self._layout.slope, len(self._state))[:, : self.count]
        for k, (start, end, size) in enumerate(_remembered_steps(times.tobytes()), 1):
            old, (new, rates) = trajectories[:, k - 1, 0], trajectories[:, k, :2].swapaxes(0, 1)
            split, weight = start + (1 - GAMMA) * size, GAMMA * size
            if self._recorder.has_integrals or len(self._is_on):
                slopes[:] = (first := (new - old - weight * rates) / (size - weight)).T
                stepping.set_time(self._idle, start + weight, start, split, space)
                self._set_solutions(old + weight * first)
                recording.note(*parts, True, space)
            early = space[self._switches.table[:, 0]]
            stepping.set_time(self._idle, end - stepping.EARLY * times[-1], split, end, space)
            slopes[:] = rates.T
            if len(self._is_on):
                self._set_solutions(trajectories[:, k, 2])
                recording.note(*parts, False, space)
            self._set_solutions(new)
            mean = (1 - GAMMA) * early + GAMMA * space[self._switches.table[:, 0]]
            share = np.abs(mean - self._is_on)
            flips = np.where(share > 1 - _LEAST_SHARE, start, end - share * size)
            self._slots(self._switches.flips, len(share))[:] = np.where(
                share > _LEAST_SHARE, flips, np.inf
            )
            recording.read_probes(self._idle, space)
            recording.record(*parts, start, end, space)
        return self

    def read(self, time: float, unknowns: Floats, rates: Floats | None = None) -> Floats:
        """The probes at a time, for given values of the free unknowns and for their rates."""
        time *= 1 - stepping.EARLY
        stepping.set_time(self._idle, time, time, time, self._space)
        free = self._layout.free
        self._space[free, : self.count] = unknowns[:, free - self._layout.state].T
        if rates is not None:
            self._slots(self._layout.slope, len(self._state))[:, : self.count] = rates.T
        recording.read_probes(self._idle, self._space)
        return self.probes()

    def _set_solutions(self, solutions: Floats) -> None:
        levels = self._space[self._layout.level, : self.count]
        self._space[self._state, : self.count] = solutions.T - levels

    def _take(self, steps: Floats, end: float, is_traced: bool) -> None:
        """Take the steps in several kernel calls, so that Ctrl-C is noticed between them.

        An iterative solver also needs a new call for each step size, to choose its preconditioner.
        """
        system = self.system
        supply, early = system.evolution.logic.supply, stepping.EARLY * end
        timed = supply if supply and supply.is_timed else None
        most = 1 if timed else 1 + int(_WORK_PER_CALL / (LANES * system.step_cost))
        cuts = np.arange(0, len(steps), most)
        if not system.is_direct:
            cuts = np.union1d(cuts, np.flatnonzero(np.diff(steps[:, 2])) + 1)
        for start, stop in zip(cuts, [*cuts[1:], len(steps)], strict=False):
            machine = system.machine(GAMMA * steps[start, 2], self._curves)
            if timed:
                first, second = stepping.clock_of(steps[start, :1], steps[start, 2:], early)[:, :1]
                timed.fill_stages(self._rows, first, second, self._space)
            traced = is_traced or system.is_traced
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
        readings = self._recorder.readings
        results = self._slots(self._recorder.results, len(readings))
        if (is_final := readings[:, 0] == Kind.FINAL).any():
            recording.read_probes(self._idle, self._space)
            results[is_final] = self._space[readings[is_final, 1]]
        return self._valid(results[: len(results) - self.system.evolution.logic.hidden])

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
        return self._space[:, : self.count].copy()

    def local_errors(self) -> Floats:
        """The local error estimate: the last traced step's RMS distance from a first-order one.

        Once a switch has flipped it is 0, since other samples flip at other times, and short steps
        here would not help them. It is infinite if a switch should have flipped twice.
        """
        layout, space, own = self._layout, self._space, self.system.dynamic_slots
        old, middle = (space[own + (at - layout.state)] for at in (layout.old, layout.middle))
        with np.errstate(all="ignore"):
            errors = space[own] - old - (middle - old) / GAMMA
            sizes = np.sqrt((errors**2).sum(axis=0) / max(len(errors), 1))
        is_overdue = self._slots(self._switches.overdue, len(self._is_on)).any(axis=0)
        return self._valid(np.where(is_overdue, np.inf, np.where(self.flips(), 0, sizes)))

    def failures(self) -> list[Failure | None]:
        causes, times = self._slots(self._layout.failure, 2)
        solutions = (self._space[self._state] + self._space[self._layout.level]).T
        return [
            Failure(float(cause), float(time), solution) if cause else None
            for cause, time, solution in zip(causes[: self.count], times, solutions, strict=False)
        ]

    def saved(self) -> tuple[Ints, Floats]:
        """A checkpoint of all that a step changes, for `restore`."""
        layout, size = self._layout, len(self._state)
        runs = [
            (layout.state, size),
            (layout.slope, size),
            (layout.stored, len(layout.free)),
            (layout.failure, 3),
        ]
        slots = np.concatenate([self.system.memory, *(k + np.arange(count) for k, count in runs)])
        return slots, self._space[slots]

    def restore(self, saved: tuple[Ints, Floats]) -> None:
        self._space[saved[0]] = saved[1]

    def _slots(self, first: int, count: int) -> Floats:
        return self._space[first : first + count]

    def _valid(self, values: Floats) -> Floats:
        """The values by sample on the first axis, from lanes on the last; NaN for a failed one."""
        return np.where(self._space[self._layout.failure] == 0, values, np.nan).T[: self.count]
