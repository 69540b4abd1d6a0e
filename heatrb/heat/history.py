"""A heat model's course in time."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.common.digest import digest
from heatrb.common.fingerprint import fingerprint
from heatrb.common.ledger import count_solves
from heatrb.heat.identity import output_identity
from heatrb.heat.reducible import HeatEquations
from heatrb.kernels.lanes import LANES
from heatrb.model.abilities import Histories, TimeGrid
from heatrb.model.parameters import Point, with_point
from heatrb.model.reducible import Shelf
from heatrb.model.trials import trial_samples
from heatrb.reduction import long_runs
from heatrb.solvers.evolving.evolution import Kind

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

_LEAST_MATCHED_WORK = 5e10  # multiplications of a batch of runs, which is a few seconds


class HeatHistories(Histories):
    """The time grid of a heat model, and the histories of its outputs."""

    def __init__(self, model: "HeatModel") -> None:
        assert model.problem.time is not None
        self._model, self._time = model, model.problem.time

    @property
    def end(self) -> float:
        return self._time.end

    @property
    def grid(self) -> TimeGrid:
        return self._model.grid

    def choose_grid(self, shelf: Shelf) -> TimeGrid:
        own, self._model.shelf = self._model.shelf, shelf
        try:
            return self.grid
        finally:
            self._model.shelf = own

    @property
    def grid_key(self) -> str:
        model, time = self._model, self._time
        if time.grid:
            return time.grid.key
        samples = fingerprint(np.vstack(trial_samples(model.problem)))
        return digest(self.problem_hash, model.outputs, time.steps, time.rtol, time.atol, samples)

    @property
    def problem_hash(self) -> str:
        return digest(
            output_identity(self._model.problem, self._model.equations_identity), self.end
        )

    @property
    def curves(self) -> dict[str, int]:
        """The probe of each history. Outputs that share a probe give it the first one's name."""
        outputs, found = self._model.problem.outputs, dict[int, str]()
        listed = zip(outputs, self._model.plan.readings, strict=False)
        readings = [(name, each) for name, each in listed if each.kind != Kind.FINAL]
        for name, reading in readings:
            is_listed = isinstance(outputs[name].time, float) and "@" in name
            if reading.kind not in (Kind.REACHES, Kind.INTEGRAL):
                found.setdefault(reading.probe, name.rpartition("@")[0] if is_listed else name)
        for name, reading in readings:
            what = "rate" if reading.kind == Kind.INTEGRAL else outputs[name].kind
            found.setdefault(reading.probe, f"{what} for {name}")
        return {name: probe for probe, name in found.items()}

    def histories(self, rows: Floats, most: int) -> Floats:
        model = self._model
        count_solves(len(rows))
        return model.require_solved(rows, model.evolving.histories(rows, model.times, most))

    def outputs_and_histories(self, rows: Floats, stops: Ints) -> tuple[Floats, Floats]:
        model, outputs, curves = self._model, [], []
        if self.matched_key and model.matched:
            found = long_runs.outputs_and_histories(
                HeatEquations(model), model.matched, rows, stops
            )
            return model.require_solved(rows, found[0]), found[1]
        count_solves(len(rows))
        for run in model.evolving.runs(rows, model.times):
            curves.append(np.stack([run.probes() for _ in run.pausing(model.times, stops)], 1))
            outputs.append(run.results())
        return model.require_solved(rows, np.vstack(outputs)), np.vstack(curves)

    @property
    def matched_key(self) -> str | None:
        model = self._model
        is_worthwhile = model.has_long_run and LANES * model.cost > _LEAST_MATCHED_WORK
        return digest(self._time.rtol, self._time.atol) if is_worthwhile else None

    def halved(self) -> "HeatModel":
        problem, time = (
            self._model.problem,
            replace(self._time, grid=self.grid.halved(), trial_mesh=None),
        )
        return self._model.with_problem(replace(problem, time=time))

    def frames(self, mu: Point, z: Floats, most: int) -> Iterator[tuple[float, Floats]]:
        count_solves(1)
        with self._model.evolving.run(with_point(mu, z), self._model.times) as run:
            for time in run.visit(self._model.times, most):
                yield time, run.solutions()[0, : self._model.problem.space.on_mesh]

    def moments(self) -> dict[str, tuple[str, float | None]]:
        found: dict[str, tuple[str, float | None]] = {}
        outputs, readings = self._model.problem.outputs, self._model.plan.readings
        for (name, output), reading in zip(outputs.items(), readings, strict=False):
            if isinstance(output.time, float):
                found[name] = name.removesuffix(f"@{output.time:.12g}"), output.time
            elif output.time is None and reading.kind == Kind.AT:
                found[name] = name, None
        return found

    def at_times(self, readings: Mapping[str, tuple[str, float | None]]) -> "HeatModel":
        problem = self._model.problem
        outputs = {
            name: problem.outputs[own] if time is None else replace(problem.outputs[own], time=time)
            for name, (own, time) in readings.items()
        }
        time_table = replace(self._time, grid=None)
        return self._model.with_problem(replace(problem, outputs=outputs, time=time_table))

    def for_tolerance(self, rtol: float, atol: float) -> "HeatModel | None":
        if rtol >= self._time.rtol and atol >= self._time.atol:
            return None
        return self._model.with_time(rtol=rtol, atol=atol, grid=None)

    def with_grid(self, grid: TimeGrid) -> "HeatModel":
        return self._model.with_time(grid=grid)

    def preferring(self, times: Floats) -> "HeatModel":
        return self._model.with_time(preferred=times)

    @property
    def has_grid(self) -> bool:
        return bool(self._time.grid) or "grid" in vars(self._model)
