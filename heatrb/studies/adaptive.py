"""Refining a mesh where the outputs' means need it, until they meet the tolerance.

On each mesh, a few samples are solved again more accurately, which gives its error. The edges with
the largest shares of that error are then halved. The mean on the first mesh comes from a basis.
Each later mesh adds the mean of its difference from the one before, which few samples find.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heatrb.common.arrays import Bools, Floats
from heatrb.common.errors import InputError, warn
from heatrb.common.interval import ErrorParts
from heatrb.common.richardson import SAFETY
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.marking import adaptivity_of, marked_edges
from heatrb.estimation import Basis
from heatrb.kernels.lanes import LANES
from heatrb.model.abilities import Hierarchy
from heatrb.model.levels import levels_of
from heatrb.model.parameters import Point, with_point
from heatrb.model.protocol import Model
from heatrb.model.sampling import Sample
from heatrb.model.traits import traits_of
from heatrb.snapshots.evaluator import Evaluator, Request
from heatrb.snapshots.table import SnapshotTable
from heatrb.studies.differences import Change, Difference
from heatrb.studies.refinement import Level, Studies, Study

MESH_SHARE, FIRST_MEAN_SHARE = 0.75, 0.17  # of the tolerance
_REPLICATES, _FIRST_ROWS, _MOST_ROWS = 8, 16, 2**16
_TOO_NOISY = "the sampling error is too large; raise max_solves, or loosen the tolerance"
# A study stops, and says so, at so many meshes or near so many quadratic unknowns.
_MOST_MESHES, _MOST_SHARP_UNKNOWNS = 30, 1_000_000


@dataclass(eq=False)
class _Stage:
    """A mesh of the adaptive sequence, with its estimated error. Arrays are (points, outputs)."""

    table: SnapshotTable
    levels: Hierarchy
    means: Floats  # of the first samples
    corrections: Floats
    errors: Floats
    seconds: float
    sharper_solves: int


class Adaptation:
    """Adaptive refinement of a mesh that serves all `points`."""

    def __init__(self, full: Evaluator, points: Sequence[Point], settings: Settings) -> None:
        self._full, self._points, self._settings = full, points, settings
        random = full.model.random
        self._sample = Sample(random, "sobol", _REPLICATES, (settings.seed, "adaptive", 0))
        self._first_rows = _FIRST_ROWS if random else 1
        self._stages: list[_Stage] = []
        self.families: list[str] = []
        self._early_stop = ""

    def refine(self, most_meshes: int | None) -> Model:
        """Refine until the mesh error is small or a limit is hit, and return the last model."""
        model = self._full.model
        try:
            while (finer := self._next_mesh(model, most_meshes or _MOST_MESHES)) is not None:
                model = finer
        except InputError as error:  # of the budget or the memory
            if not self._stages:
                raise
            self._early_stop = f"refinement stopped early: {error}".rstrip(".")
        return self._stages[-1].table.evaluator.model

    def _next_mesh(self, model: Model, most_meshes: int) -> Model | None:
        """Measure a mesh's error, and refine it unless that is small enough."""
        sharper = self._add_stage(model)
        stage = self._stages[-1]
        excess = stage.errors / (MESH_SHARE * self._settings.tolerance(stage.means) + 1e-300)
        if excess.max() <= 1:
            return None
        is_large = 1.5 * levels_of(sharper).unknowns > _MOST_SHARP_UNKNOWNS
        if is_large or len(self._stages) >= most_meshes:
            self._early_stop = (
                f"refinement stopped at its limit of {'size' if is_large else 'levels'}; loosen "
                "the tolerance, set order = 2 under [mesh], or give atol if a mean is near zero"
            )
            return None
        marked = self._marked(stage, sharper, excess)
        return traits_of(model).rewrap(adaptivity_of(model).bisected(marked))

    def studies(self, shown: int, basis: Basis | None) -> Studies:
        """The studies at the first `shown` points.

        `basis` is that of the first mesh, if anything is random.
        """
        studies = Studies(study for k in range(shown) for study in self._studies_at(k, basis))
        for study in studies:
            if study.note:
                warn(f"{study.label}: {study.note}.")
        return studies

    def _add_stage(self, model: Model) -> Model:
        """Measure the error of a mesh, and return the sharper model that showed it."""
        start, count, levels = time.perf_counter(), self._first_rows, levels_of(model)
        table = SnapshotTable(self._full.beside(model), self._sample, "mesh error")
        difference = Difference.from_sharper(table)
        changes = [difference.at(mu, count, self._settings.confidence) for mu in self._points]
        plain = np.array([table.column(mu, count, "") for mu in self._points])
        means, corrections = plain.mean(axis=1), np.array([each.mean for each in changes])
        noise = np.array([each.half_width for each in changes])
        # A correction may vanish by chance. The limits that two meshes suggest then still differ.
        last = self._stages[-1] if self._stages else None
        drift = means + corrections - last.means - last.corrections if last else corrections
        sizes = np.abs(corrections)
        errors = sizes + np.maximum((SAFETY - 1) * sizes, np.abs(drift)) + noise
        if last:  # and the sharper model's own error does not vanish with it
            decay = (levels.mesh_width / last.levels.mesh_width) ** levels.order
            errors = np.maximum(errors, decay * np.abs(last.corrections) / 4)
        errors[errors < 1e-11 * np.abs(plain).max()] = 0
        self.families += [each.evaluator.family for each in difference]
        seconds, solves = time.perf_counter() - start, difference.fine.size
        self._stages.append(_Stage(table, levels, means, corrections, errors, seconds, solves))
        return difference.fine.evaluator.model

    def _marked(self, stage: _Stage, sharper: Model, excess: Floats) -> Bools:
        """The fewest edges that hold a set share of the worst errors (Dörfler, 1996)."""
        worst = np.argsort(-excess, axis=None, kind="stable")[
            : min(LANES, np.count_nonzero(excess > 1))
        ]
        points, outputs = np.unravel_index(np.resize(worst, LANES), excess.shape)
        rows = np.vstack([self._row(stage, point, lane) for lane, point in enumerate(points)])
        pair = stage.table.evaluator.model, sharper
        marked, solves = marked_edges(self._full, pair, rows, outputs, excess[points, outputs])
        stage.sharper_solves += solves
        return marked

    def _row(self, stage: _Stage, point: int, number: int) -> Floats:
        """A point's parameters with one of the first samples, or with the one that replaced it."""
        mu, z = self._points[point], self._sample.first(LANES)[[number]]
        if self._full.goes_on:
            ((z, _),) = stage.table.evaluator.succeeded([Request(mu, z)], "", "mesh error")
        return with_point(mu, z)

    def _change(self, point: int, level: int, count: int) -> Change:
        """The mean change of the outputs from the mesh before to this one."""
        mu, stages = self._points[point], self._stages[level - 1 : level + 1]
        for stage in stages:
            start = time.perf_counter()
            stage.table.column(mu, count, "Sampling the meshes")
            stage.seconds += time.perf_counter() - start
        return Difference(stages[0].table, stages[1].table).at(mu, count, self._settings.confidence)

    def _steps(self, point: int, allowed: Floats) -> tuple[Floats, Floats]:
        """Each level's mean difference and its half-width. Samples go where they gain the most."""
        levels = range(1, len(self._stages))
        sizes = np.array([stage.levels.unknowns for stage in self._stages[1:]])
        counts = np.full(len(levels), self._first_rows)
        while True:
            found = [self._change(point, k, int(counts[k - 1])) for k in levels]
            widths = np.reshape([each.half_width for each in found], (-1, len(allowed)))
            shares = (widths / (allowed + 1e-300)).clip(max=1e6)
            best = np.argmax(shares.max(axis=1) / (counts * sizes)) if len(levels) else 0
            # The levels share their rows, so their errors may add up in full.
            is_met = widths.sum(axis=0) <= allowed
            if (
                is_met.all()
                or counts[best] >= _MOST_ROWS
                or not self._full.budget.can_afford(2 * counts[best])
            ):
                return np.reshape([each.mean for each in found], widths.shape), widths
            counts[best] *= 2

    def _studies_at(self, point: int, basis: Basis | None) -> list[Study]:
        """Each output's study at one point: the first mesh's mean plus the later changes."""
        mu, stages, last = dict(self._points[point]), self._stages, self._stages[-1]
        first, first_width = stages[0].means[point], np.zeros(len(self._full.model.outputs))
        if basis:
            first, first_width = np.array([(e.mean, e.half_width) for e in basis.sweep([mu])]).T
        tolerances = self._settings.tolerance(first + last.means[point] - stages[0].means[point])
        left = np.maximum(tolerances - last.errors[point], (1 - MESH_SHARE) * tolerances)
        allowed = 0.95 * np.sqrt(np.maximum(left**2 - first_width**2, left**2 / 9))
        steps, widths = self._steps(point, allowed + 1e-11 * np.abs(last.means[point]).max())
        means = np.vstack([first, steps]).cumsum(axis=0)
        sampling = np.array(
            [np.hypot(first_width, widths[:n].sum(axis=0)) for n in range(len(stages))]
        )
        studies = []
        for k, output in enumerate(self._full.model.outputs):
            levels = [
                Level(
                    dofs=stage.levels.unknowns,
                    width=stage.levels.mesh_width,
                    mean=float(means[n, k]),
                    half_width=float(sampling[n, k]),
                    change=float(steps[n - 1, k]) if n else None,
                    change_half_width=float(widths[n - 1, k]) if n else None,
                    basis_size=basis.size if basis and not n else 0,
                    solves=stage.table.size
                    + stage.sharper_solves
                    + (basis.offline_cost if basis and not n else 0),
                    seconds=stage.seconds,
                )
                for n, stage in enumerate(stages)
            ]
            limit = float(means[-1, k] + last.corrections[point, k])
            error = float(last.errors[point, k])
            total = error + levels[-1].half_width
            is_met = bool(total <= self._settings.tolerance(limit) + 1e-11 * np.abs(means).max())
            note = self._early_stop or ("" if is_met else _TOO_NOISY)
            studies.append(
                Study(
                    parameters=mu,
                    output=output,
                    levels=levels,
                    order=self._order(point, k),
                    extrapolated=limit,
                    low=limit - total,
                    high=limit + total,
                    mesh_error=error,
                    sampling_error=levels[-1].half_width,
                    asymptotic=not self._early_stop,
                    note=note,
                    tolerance_met=is_met and not self._early_stop,
                    errors=ErrorParts(mesh=error),
                )
            )
        return studies

    def _order(self, point: int, output: int) -> float | None:
        """The slope of the corrections against the mean cell's width, on the last meshes."""
        last = self._stages[-4:]
        sizes = np.abs([stage.corrections[point, output] for stage in last])
        if len(last) < 3 or not (last[-1].errors[point, output] and sizes.all()):
            return None
        return float(
            np.polyfit(np.log([stage.levels.mesh_width for stage in last]), np.log(sizes), 1)[0]
        )
