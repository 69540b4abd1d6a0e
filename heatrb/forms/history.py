"""A form model's time steps, and the histories of its outputs."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Floats, Ints, spaced
from heatrb.common.digest import digest
from heatrb.common.errors import caution, located
from heatrb.common.fingerprint import fingerprint
from heatrb.common.lazy import lazy
from heatrb.common.ledger import count_solves
from heatrb.forms.course import Stepping, TimeTable
from heatrb.kernels.lanes import LANES
from heatrb.model.abilities import Histories, TimeGrid
from heatrb.model.parameters import Point, with_point
from heatrb.model.reducible import MemoryShelf, Shelf
from heatrb.model.trials import trial_samples
from heatrb.reduction.pilot import pilot_for
from heatrb.solvers.evolving.planning import Demands, choose_steps, even_steps

if TYPE_CHECKING:
    from heatrb.forms.model import FormModel

_FEWEST_TIMED = 64  # steps, if a load uses the time, since no one can see its pulses beforehand


class FormHistories(Histories):
    """The course of a form model. Its steps are chosen as those of a heat case are."""

    matched_key = None

    def __init__(
        self, model: "FormModel", time: TimeTable, stepping: Stepping, names: list[str]
    ) -> None:
        self._model, self._time, self.stepping, self._names = model, time, stepping, names
        self.shelf: Shelf = MemoryShelf()
        self._asked = stepping.readings or {name: (name, None) for name in names}
        self.readings = {k: (names.index(own), time) for k, (own, time) in self._asked.items()}

    @property
    def end(self) -> float:
        return self._time.end

    @property
    def has_grid(self) -> bool:
        return bool(self.stepping.grid) or "grid" in vars(self)

    @lazy
    def grid(self) -> TimeGrid:
        if self.stepping.grid:
            return self.stepping.grid
        model, (rtol, atol, *_), steps = self._model, self.stepping, self._time.steps
        marks = np.unique([0, self.end, *(time or 0 for _, time in self.readings.values())])
        longest = self.end / _FEWEST_TIMED if model._coefficients.uses_time.any() else np.inf
        demands = Demands(marks, longest, lambda size: np.maximum(atol, rtol * size))
        samples, course = trial_samples(model), model._course
        with located("time"), progress.task("Choosing the time steps", 1):
            reduced = None
            if course.load_shapes():
                reduced = pilot_for(model, course, demands, np.vstack(samples), rtol, self.shelf)[0]
            fixed = even_steps(marks, max(steps, len(marks) - 1)) if steps else None
            found = choose_steps(reduced or course.system, demands, samples, fixed)
        count_solves(runs := 0 if reduced else found.runs)
        errors, shares = (
            dict(zip(model.outputs, np.resize(own, len(model.outputs)).tolist(), strict=True))
            for own in (found[1:3] if not course.obstacle else (each.max() for each in found[1:3]))
        )
        said = []
        if (worst := max(shares.values())) > 1:
            said.append(
                f"time: the {len(found.times) - 1:,} steps err by up to {worst:.2g} times the "
                "tolerance. Only the total holds that. Give more steps, or leave steps out."
            )
            caution(said[0])
        return TimeGrid(self.grid_key, found.times, errors, shares, runs, said, bool(reduced))

    def choose_grid(self, shelf: Shelf) -> TimeGrid:
        own, self.shelf = self.shelf, shelf
        try:
            return self.grid
        finally:
            self.shelf = own

    @property
    def grid_key(self) -> str:
        if self.stepping.grid:
            return self.stepping.grid.key
        samples = fingerprint(np.vstack(trial_samples(self._model)))
        # The user's identity may be left to a case. The equations then tell models apart.
        equations = self._model._fields.equations_identity()
        return digest(self.problem_hash, equations, self._time.steps, self.stepping[:2], samples)

    @property
    def problem_hash(self) -> str:
        return digest(self._model._identity_without_steps, self.end, self._asked)

    @property
    def curves(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self._names)}

    def solutions(self, rows: Floats, stops: Ints) -> Floats:
        """The whole solutions at these places of the time grid, as (samples, stops, unknowns)."""
        course, times = self._model._course, self.grid.times
        count_solves(len(rows))
        runs = course.system.runs(rows, times)
        found = [np.stack([run.solutions() for _ in run.pausing(times, stops)], 1) for run in runs]
        return course.require_solved(rows, np.vstack(found))

    def read(self, rows: Floats, stops: Ints, solutions: Floats) -> Floats:
        """The user's outputs from solutions at these places, as (samples, stops, outputs)."""
        clocks = np.tile(self.grid.times[stops], len(rows))
        inputs = np.column_stack([rows.repeat(len(stops), axis=0), clocks, clocks, clocks])
        values = self._model._equations.read(inputs, solutions.reshape(len(inputs), -1))
        return self._model._require_finite_outputs(inputs[:, :-3], values).reshape(
            len(rows), len(stops), -1
        )

    def asked_stops(self) -> tuple[Ints, Ints]:
        """For each of the model's outputs, its place in the time grid and among the curves."""
        asked = [(self.end if time is None else time, k) for k, time in self.readings.values()]
        times, numbers = np.array(asked).T
        return self.grid.times[:-1].searchsorted(times * (1 - 1e-12)), numbers.astype(int)

    def outputs(self, rows: Floats) -> Floats:
        if (course := self._model._course).obstacle:
            return self.outputs_and_histories(rows, np.zeros(0, dtype=int))[0]
        count_solves(len(rows))
        return course.require_solved(rows, course.system.outputs(rows, self.grid.times))

    def outputs_and_histories(self, rows: Floats, stops: Ints) -> tuple[Floats, Floats]:
        asked, numbers = self.asked_stops()
        every = np.union1d(asked, stops)
        parts = np.array_split(rows, range(LANES, len(rows), LANES))
        curves = np.vstack([self.read(own, every, self.solutions(own, every)) for own in parts])
        return curves[:, every.searchsorted(asked), numbers], curves[:, every.searchsorted(stops)]

    def histories(self, rows: Floats, most: int) -> Floats:
        return self.outputs_and_histories(rows, spaced(self.grid.times, most))[1]

    def frames(self, mu: Point, z: Floats, most: int) -> Iterator[tuple[float, Floats]]:
        stops, fields = spaced(self.grid.times, most), self._model._fields
        for time, own in zip(
            self.grid.times[stops],
            fields.at_points(self.solutions(with_point(mu, z), stops)[0]),
            strict=True,
        ):
            yield (
                float(time),
                own.reshape(len(fields.mesh.points), -1) if fields.components else own,
            )

    def halved(self) -> "FormModel":
        return self.with_grid(self.grid.halved())

    def moments(self) -> Mapping[str, tuple[str, float | None]]:
        return self._asked

    def at_times(self, readings: Mapping[str, tuple[str, float | None]]) -> "FormModel":
        own = {k: (self._asked[name][0], time) for k, (name, time) in readings.items()}
        return self._model._with_stepping(self.stepping._replace(grid=None, readings=own))

    def for_tolerance(self, rtol: float, atol: float) -> "FormModel | None":
        if rtol >= self.stepping.rtol and atol >= self.stepping.atol:
            return None
        return self._model._with_stepping(self.stepping._replace(rtol=rtol, atol=atol, grid=None))

    def with_grid(self, grid: TimeGrid) -> "FormModel":
        return self._model._with_stepping(self.stepping._replace(grid=grid))

    def preferring(self, times: Floats) -> "FormModel":
        return self._model
