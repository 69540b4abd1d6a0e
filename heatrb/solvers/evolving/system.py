"""An `Evolution`, set up once and then run for eight samples at a time."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints, blocks, spaced
from heatrb.common.lazy import lazy
from heatrb.common.ledger import count_solves
from heatrb.common.memory import require_memory
from heatrb.kernels.interpreter import FAULT, StageKind, run
from heatrb.kernels.lanes import LANES
from heatrb.kernels.program import Phase, Program
from heatrb.solvers import border
from heatrb.solvers.evolving import newton, stepping
from heatrb.solvers.evolving.curves import Curves
from heatrb.solvers.evolving.evolution import Evolution, HistoryOutput, Kind
from heatrb.solvers.evolving.layout import lay_out
from heatrb.solvers.evolving.newton import KernelContext
from heatrb.solvers.evolving.recording import Recorder
from heatrb.solvers.evolving.running import Run, steps_of
from heatrb.solvers.evolving.switching import Switches
from heatrb.solvers.linear_solvers import Direct, Engine, Iterative, SolverChoice, solve_loaded
from heatrb.solvers.outputs import Extremum, Functional, compile_outputs
from heatrb.solvers.workspaces import Workspaces

STEADY = np.zeros(1)  # the times of a problem without any

_ITERATIONS = 6  # Newton iterations in a nonlinear stage, roughly
_EASY = 20  # iterations; a steady state that takes no more needs no better guess
_SWEEPS = 100  # the multiplications for each view factor in one such iteration, or their equal
_PERIODS = 8  # to find a periodic state, roughly
_REUSE = 8  # solves for each factor, roughly
_GUESSES = np.array([0, 1, 10, 30, 100, 300, 1000, 3000.0])  # to start a steady state from


class EvolvingSystem:
    """The compiled solver of a problem in time, or a nonlinear one. Threads may share it.

    `typical` holds inputs that give a valid problem. `first_guess` gives the start for a steady
    state, in place of a search for one.
    """

    def __init__(
        self,
        program: Program,
        evolution: Evolution,
        probes: Sequence[Functional | Extremum],
        readings: Sequence[HistoryOutput],
        typical: Floats,
        choice: SolverChoice = "auto",
        first_guess: Callable[[], float | Floats] | None = None,
    ) -> None:
        self._first_guess = first_guess
        self.evolution, self._typical, size = evolution, typical, evolution.equations.size
        self.layout, self._curves, self._solver = lay_out(program, evolution, choice, _REUSE)
        self.initial = (
            None if evolution.initial is None else program.spread(evolution.initial, size)
        )
        slopes = self.layout.slope + np.arange(size)
        with program.during(Phase.OUTPUT):
            slots = compile_outputs(program, probes, evolution.state, slopes)
        self.readings, logic = readings, evolution.logic
        self.recorder, self.memory = self._recorder(program, program.mark(slots, Phase.OUTPUT))
        is_algebraic = np.isin(self.layout.free - self.layout.state, logic.algebraic)
        self.dynamic_slots = self.layout.free[~is_algebraic]
        has_rates = any(isinstance(each, Functional) and len(each.rates.rows) for each in probes)
        self.is_traced = has_rates or not self.layout.is_linear or bool(logic.switches)
        # A hierarchy's levels together have under twice the unknowns of the finest.
        self._scratch = program.allocate(0 if self.is_direct else 8 * size)
        self.inputs = program.inputs[: len(typical)]
        self._code, self._bounds = program.code_by_phase()
        require_memory(
            8 * LANES * program.size,
            f"solving for {size:,} unknowns",
            "Use a coarser mesh" + (', or solver = "cg".' if self.is_direct else "."),
        )
        self._program, self._workspaces = program, Workspaces(program, is_kept=self.is_direct)
        self._engines: dict[float, Engine] = {}
        self._lock = threading.RLock()
        if isinstance(self._solver, Direct):
            self._engines[0] = self._solver.engine()

    def _recorder(self, program: Program, probes: Ints) -> tuple[Recorder, Ints]:
        """The recorder with its switches, and the slots that carry over from step to step."""
        readings, layout, logic = self.readings, self.layout, self.evolution.logic
        count, size = len(logic.switches), self.evolution.equations.size
        memory = program.allocate(3 * len(readings) + 4 * count + 1)
        starts = (memory[0] + np.cumsum([0, *[len(readings)] * 3, *[count] * 4])).tolist()
        if logic.formulas:
            results = program.mark(memory[: len(readings)], Phase.OUTPUT)
            probes = np.append(probes, logic.formulas(probes, results))
        loads = dict(zip(layout.free.tolist(), layout.load.tolist(), strict=True)) if count else {}
        table = [
            (layout.state + k, loads[layout.state + k], probes[on], probes[off])
            for k, on, off in logic.switches
        ]
        backup, trial = (int(program.allocate(k * size * bool(count) + 4)[0]) for k in (3, 1))
        states, flips, margins, overdue, total = starts[3:]
        own = states, flips, margins, overdue, total, backup, trial
        kinds = [reading.kind for reading in readings]
        return Recorder(
            probes[: len(probes) - kinds.count(Kind.FINAL)],
            np.array([(r.kind, probes[r.probe], probes[r.level]) for r in readings], np.int64),
            np.array([reading.time for reading in readings], float),
            Kind.INTEGRAL in kinds or Kind.MEAN in kinds,
            Switches(np.array(table, np.int64).reshape(-1, 4), *own),
            *starts[:3],
        ), np.append(memory, [logic.softness] * bool(logic.softness)).astype(np.int64)

    @property
    def is_direct(self) -> bool:
        return isinstance(self._solver, Direct)

    def cost(self, times: Floats) -> float:
        """A run's time, roughly, in the multiplications of a factorisation."""
        periods = _PERIODS if self.evolution.logic.is_periodic else 1
        return periods * self._period_cost(times)

    def _period_cost(self, times: Floats) -> float:
        layout, solver, steps = self.layout, self._solver, len(times) - 1
        each = solver.solve_cost + 8.0 * (len(layout.matrix.columns) + len(layout.capacity.columns))
        if layout.is_linear:
            factors = int(np.count_nonzero(np.diff(steps_of(times)[:, 2], prepend=0)))
            factors = factors if layout.is_constant else 2 * steps
            return 2 * steps * each + factors * solver.cost + 2.0 * len(self._code.numbers)
        each += 4.0 * len(self._code.numbers) + _SWEEPS * self._view_factors
        return max(steps, 2) * (2 * _ITERATIONS * each + solver.cost)

    @property
    def _view_factors(self) -> int:
        """The number of the entries in all radiosity equations."""
        stages = self._code.stages
        _, size, at, _, sources = stages[stages[:, 0] == StageKind.SCATTERING].T
        return int(self._code.indices[at + 1 + sources + 2 * size].sum())

    @lazy
    def step_cost(self) -> float:
        return self._period_cost(np.arange(9.0)) / 8

    def outputs(self, inputs: Floats, times: Floats) -> Floats:
        """The outputs, (samples, readings), for (samples, inputs). A failed sample gives NaN."""
        return np.vstack([one.advance(times).results() for one in self.runs(inputs, times)])

    def solutions(self, inputs: Floats, times: Floats) -> Floats:
        """The solutions at the last of the times, as (samples, unknowns)."""
        return np.vstack([one.advance(times).solutions() for one in self.runs(inputs, times)])

    def histories(
        self, inputs: Floats, times: Floats, most: int, also: Sequence[int] = ()
    ) -> Floats:
        """The probes at `spaced(times, most)` and `also`, as (samples, times, probes)."""
        runs, stops = self.runs(inputs, times), np.array(sorted({*spaced(times, most), *also}))
        return np.vstack(
            [np.stack([one.probes() for _ in one.pausing(times, stops)], 1) for one in runs]
        )

    def trajectories(self, inputs: Floats, times: Floats) -> Floats:
        """What `Run.trajectory` keeps of every time, as (samples, times, rows, unknowns)."""
        return np.vstack([one.trajectory(times) for one in self.runs(inputs, times)])

    def outputs_along(self, inputs: Floats, times: Floats, trajectories: Floats) -> Floats:
        """The outputs of runs that were made before, with no solve."""
        found = []
        for block in blocks(len(inputs), LANES):
            with self.unstarted(inputs[block]) as one:
                found.append(one.replay(times, trajectories[block]).results())
        return np.vstack(found)

    def outputs_of(self, inputs: Floats, solutions: Floats) -> Floats:
        """The outputs of steady solutions that were found before, with no solve."""
        found = []
        for block in blocks(len(inputs), LANES):
            with self.unstarted(inputs[block]) as one:
                found.append(one.start(STEADY, solutions[block]).results())
        return np.vstack(found)

    @contextmanager
    def unstarted(self, inputs: Floats) -> Iterator[Run]:
        """A `Run` of up to eight samples that only reads given states."""
        with self._workspaces.borrow() as space:
            yield Run(self, inputs, space)

    def runs(self, inputs: Floats, times: Floats) -> Iterator[Run]:
        """A started `Run` for each eight samples. Each ends when the next is asked for."""
        for block in blocks(max(len(inputs), 1), LANES):
            with self.run(inputs[block], times) as one:
                yield one

    @contextmanager
    def run(self, inputs: Floats, times: Floats) -> Iterator[Run]:
        """A run at the time 0. A periodic state is that of these times."""
        with self._workspaces.borrow() as space:
            yield Run(self, inputs, space).start(times)

    @lazy
    def guess(self) -> float | Floats:
        """The least guess from which the typical sample finds its steady state without a struggle.

        Radiation has no slope at absolute zero, and a conductivity may be invalid at 0.
        """
        if self.layout.is_linear:
            return 0.0
        if self._first_guess:
            return self._first_guess()
        space = self._program.workspace()
        for guesses in (_GUESSES[:1], _GUESSES):
            count_solves(len(guesses))
            Run(self, self._typical[None], space).settle(guesses)
            cause, _, iterations = space[self.layout.failure + np.arange(3)]
            if (iterations := np.where(cause == 0, iterations, np.inf))[0] <= _EASY:
                break
        return float(_GUESSES[np.argmax(iterations <= 2 * iterations.min() + 10)])

    def machine(self, weight: float, curves: Curves) -> KernelContext:
        """The kernels' context for stages of this weight, with its linear solver.

        CG takes a preconditioner for each fourfold range of weights, from the typical sample.
        """
        if self.is_direct:
            return KernelContext(self._code, self._bounds, self.layout, self._engines[0], curves)
        key = 4.0 ** round(np.log(weight) / np.log(4)) if weight else 0.0
        with self._lock:
            if key not in self._engines:
                self._engines[key] = self._preconditioned(key)
        return KernelContext(self._code, self._bounds, self.layout, self._engines[key], curves)

    def runs_away(self, machine: KernelContext, space: Floats) -> Bools:
        """The lanes whose steady state is unstable, unless a factor has shown that already."""
        if isinstance(self._solver, Direct):
            return np.zeros(LANES, dtype=bool)
        return self._solver.runs_away(machine.engine, space)

    def prepare(self, rows: Floats, space: Floats) -> KernelContext:
        """Put eight samples into the lanes. The context that comes back can do all but solve."""
        layout, curves = self.layout, self._curves
        space[FAULT], space[self.inputs], space[layout.factored] = 0, rows.T, -1
        self._supply(rows, np.zeros(1), space)
        run(self._code, 0, int(self._bounds[Phase.TIME]), space)
        space[layout.failure : layout.failure + 3] = 0
        space[layout.failure] = newton.INVALID * space[FAULT]
        space[layout.slope : layout.slope + self.evolution.equations.size] = 0
        space[self.memory], switches = 0, self.recorder.switches
        space[switches.flips : switches.margins] = np.inf
        if self.evolution.curves:
            found = [[curve.pieces(row) for curve in self.evolution.curves] for row in rows]
            most = max(len(each) for own in found for each in own)
            pieces = np.full((LANES, len(found[0]), most + 1, 5), np.inf)
            for lane, number in np.ndindex(pieces.shape[:2]):
                pieces[lane, number, : len(found[lane][number])] = found[lane][number]
            hints = np.zeros((len(curves.numbers), LANES), np.int32)
            curves = curves._replace(pieces=pieces, hints=hints)
        engine = self._engines[0] if self.is_direct else Iterative.idle_engine()
        return KernelContext(self._code, self._bounds, layout, engine, curves)

    @contextmanager
    def evaluated(
        self, rows: Floats, times: Floats, unknowns: Floats
    ) -> Iterator[tuple[Floats, Bools]]:
        """A workspace with all coefficients of eight samples, each at its own time and state.

        The second item says which of them are valid. The fixed unknowns get their own values.
        """
        with self._workspaces.borrow() as space:
            self._set_samples(rows, times, space)
            space[self.evolution.state] = unknowns
            space[self.layout.fixed] = space[self.layout.given]
            run(self._code, int(self._bounds[Phase.STATE]), len(self._code.stages), space)
            yield space, space[FAULT] == 0

    @contextmanager
    def shifted(
        self, rows: Floats, times: Floats, shifts: Floats
    ) -> Iterator[Callable[[Floats], Floats]]:
        """A solver of (A / s + M) x = b for eight samples of a linear problem, each with its s.

        It maps (lanes, unknowns) loads to solutions, which are zero where fixed.
        """
        engine = self.machine(float(np.exp(-np.log(shifts).mean())), self._curves).engine
        with self._workspaces.borrow() as space:
            self._set_samples(rows, times, space)
            run(self._code, int(self._bounds[Phase.FACTOR]), int(self._bounds[Phase.OUTPUT]), space)
            own, of_mass, of_matrix, _ = self.layout.entries.T
            space[own] = space[of_mass] + space[of_matrix] / shifts
            if engine.border.size:
                space[engine.border.weight] = 1 / shifts
            if engine.is_direct:
                border.factorise(engine.border, engine.panels, engine.base, space)

            yield partial(self._solved, engine, space)

    @contextmanager
    def linearised(
        self, row: Floats, time: float, unknowns: Floats, weight: float
    ) -> Iterator[Callable[[Floats], Floats]]:
        """A solver like that of `shifted`, for the Jacobian of one sample's stage at one state."""
        with self._workspaces.borrow() as space:
            machine = self.machine(weight, self.prepare(np.tile(row, (LANES, 1)), space).curves)
            space[self.evolution.state] = unknowns[:, None]
            stepping.set_time(machine, time, time, time, space)
            run(self._code, int(self._bounds[Phase.STATE]), int(self._bounds[Phase.FACTOR]), space)
            newton.update_stored(self.layout, machine.curves, space)
            space[FAULT] = 1
            newton.refresh(machine, weight, space)
            yield partial(self._solved, machine.engine, space)

    def _solved(self, engine: Engine, space: Floats, loads: Floats) -> Floats:
        free, found = self.layout.free - self.layout.state, np.zeros_like(loads)
        space[engine.load : engine.load + len(free)] = loads[:, free].T
        solve_loaded(engine, engine.precision, space)
        found[:, free] = space[engine.solution : engine.solution + len(free)].T
        return found

    def _set_samples(self, rows: Floats, times: Floats, space: Floats) -> None:
        space[FAULT], space[self.inputs], space[self.memory] = 0, rows.T, 0
        space[self.layout.clock : self.layout.clock + 3] = times * (1 - stepping.EARLY)
        self._supply(rows, space[self.layout.clock], space)
        run(self._code, 0, int(self._bounds[Phase.STATE]), space)

    def _supply(self, rows: Floats, times: Floats, space: Floats) -> None:
        if supply := self.evolution.logic.supply:
            supply.fill(rows, space)
            supply.fill_stages(rows, times, times, space)

    def _preconditioned(self, weight: float) -> Engine:
        """A CG engine, with multigrid on the typical sample's stage matrix at the time 0."""
        assert isinstance(self._solver, Iterative)
        space = self._program.workspace()
        machine = self.prepare(np.tile(self._typical, (LANES, 1)), space)
        stepping.set_time(machine, 0.0, 0.0, 0.0, space)
        space[self.evolution.state] = _GUESSES if self.initial is None else space[self.initial]
        space[FAULT] = 0
        run(self._code, int(self._bounds[Phase.STATE]), int(self._bounds[Phase.FACTOR]), space)
        lane = int(space[FAULT].argmin())  # the first guess that is valid
        newton.update_stored(self.layout, machine.curves, space)
        space[FAULT] = 1
        newton.refresh(machine, weight, space)
        return self._solver.engine(np.nan_to_num(space[:, lane]), self._scratch)
