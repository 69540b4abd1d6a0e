"""Refining a mesh where the outputs' means need it, until they meet the tolerance.

On each mesh, a few samples are solved again more accurately, which gives its error. The edges with
the largest shares of that error are then halved. The mean on the first mesh comes from a basis.
Each later mesh adds the mean of its difference from the one before, which few samples find.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from heatrb.basis import Basis
from heatrb.common.arrays import Bools, Floats
from heatrb.common.errors import InputError, warn
from heatrb.heat.indicators import edge_indicators
from heatrb.heat.model import HeatModel
from heatrb.kernels.lanes import LANES
from heatrb.model.parameters import Point
from heatrb.model.sampling import Sample
from heatrb.rb.intervals import replicate_errors, replicate_means
from heatrb.rb.settings import Settings
from heatrb.snapshots.source import Request, Snapshots
from heatrb.studies.mesh_error import Pair
from heatrb.studies.refinement import Level, Studies, Study

MESH_SHARE, FIRST_MEAN_SHARE = 0.75, 0.17  # of the tolerance
_SAFETY = 1.25  # on the correction, as in a uniform study
_MARKED = 0.7  # the share of the error whose edges are halved in one step
_GAIN = 0.6  # of its share, that halving an edge removes
_REPLICATES, _FIRST_ROWS, _MOST_ROWS = 8, 16, 2**16
_MOST_MESHES, _MOST_SHARP_UNKNOWNS = 30, 1_000_000


@dataclass(eq=False)
class _Stage:
    """One mesh. The arrays are (points, outputs)."""

    model: HeatModel
    solves: Snapshots
    means: Floats  # of the first rows
    corrections: Floats
    errors: Floats
    seconds: float
    values: dict[int, Floats] = field(default_factory=dict)  # the rows so far, by point
    count: int = 0  # of its solves


class Adaptation:
    """The mesh serves all `points`. `full` gives the workers, the store and the budget."""

    def __init__(self, full: Snapshots, points: Sequence[Point], settings: Settings) -> None:
        self._full, self._points, self._settings = full, points, settings
        self._sample = Sample(
            full.model.random, "sobol", _REPLICATES, (settings.seed, "adaptive", 0)
        )
        self._stages: list[_Stage] = []
        self.families: list[str] = []
        self._doubt = ""

    def refine(self, most_meshes: int | None) -> HeatModel:
        """The model on the last mesh."""
        model = self._full.model
        assert isinstance(model, HeatModel)
        while True:
            try:
                sharper = self._add_stage(model)
            except InputError as error:  # of the budget or the memory
                if not self._stages:
                    raise
                self._doubt = f"refinement stopped early: {error}".rstrip(".")
                return self._stages[-1].model
            stage = self._stages[-1]
            excess = stage.errors / (MESH_SHARE * self._settings.tolerance(stage.means) + 1e-300)
            if excess.max() <= 1:
                return model
            is_large = 1.5 * sharper.unknowns > _MOST_SHARP_UNKNOWNS
            if is_large or len(self._stages) >= (most_meshes or _MOST_MESHES):
                self._doubt = (
                    f"refinement stopped at its limit of {'size' if is_large else 'levels'}; "
                    "loosen the tolerance, set order = 2 under [mesh], or give atol if a mean is "
                    "near zero"
                )
                return model
            model = model.bisected(self._marked(model, sharper, excess))

    def studies(self, shown: int, basis: Basis | None) -> Studies:
        """For the first `shown` points. `basis` is of the first mesh, if anything is random."""
        studies = Studies(study for k in range(shown) for study in self._studies_at(k, basis))
        for study in studies:
            if study.note:
                warn(f"{study.label}: {study.note}.")
        return studies

    def _rows(self, count: int) -> Floats:
        return self._sample.first(count) if self._full.model.random else np.zeros((1, 0))

    def _add_stage(self, model: HeatModel) -> HeatModel:
        start = time.perf_counter()
        pair, z = Pair.of(self._full.beside(model)), self._rows(_FIRST_ROWS)
        plain, changes = np.array([pair.values(mu, z) for mu in self._points]).swapaxes(0, 1)
        means, corrections = plain.mean(axis=1), changes.mean(axis=1)
        noise = self._half_widths(changes.swapaxes(0, 1))
        # A correction may vanish by chance. The limits that two meshes suggest then still differ.
        last = self._stages[-1] if self._stages else None
        drift = means + corrections - last.means - last.corrections if last else corrections
        sizes = np.abs(corrections)
        errors = sizes + np.maximum((_SAFETY - 1) * sizes, np.abs(drift)) + noise
        if last:  # and the sharper model's own error does not vanish with it
            decay = (model.mesh_width / last.model.mesh_width) ** (2 * model.problem.order)
            errors = np.maximum(errors, decay * np.abs(last.corrections) / 4)
        errors[errors < 1e-11 * np.abs(plain).max()] = 0
        self.families += [each.family for each in pair]
        seconds, count = time.perf_counter() - start, 2 * len(z) * len(self._points)
        self._stages.append(
            _Stage(
                model,
                pair.plain,
                means,
                corrections,
                errors,
                seconds,
                dict(enumerate(plain)),
                count,
            )
        )
        assert isinstance(pair.sharp.model, HeatModel)
        return pair.sharp.model

    def _marked(self, model: HeatModel, sharper: HeatModel, excess: Floats) -> Bools:
        """The fewest edges that hold a set share of the worst errors (Dörfler, 1996)."""
        worst = np.argsort(-excess, axis=None, kind="stable")[
            : min(LANES, np.count_nonzero(excess > 1))
        ]
        points, outputs = np.unravel_index(np.resize(worst, LANES), excess.shape)
        mus = np.array([list(self._points[k].values()) for k in points])
        rows = np.hstack([mus, np.broadcast_to(z := self._rows(LANES), (LANES, z.shape[1]))])
        shares = np.minimum(excess[points, outputs], 1e6) @ edge_indicators(
            model, sharper, rows, outputs
        )
        shares = (shares / shares.max() if shares.any() else shares + 1).astype(np.float32)
        wanted = np.clip((1 - 0.9 / excess.max()) / _GAIN, 0.2, _MARKED) * shares.sum(dtype=float)
        ordered = np.sort(shares)[::-1]
        return np.asarray(shares >= ordered[ordered.cumsum(dtype=float).searchsorted(wanted)])

    def _half_widths(self, values: Floats) -> Floats:
        if len(values) == 1:
            return np.zeros(values.shape[1:])
        return replicate_errors(replicate_means(values, _REPLICATES), self._settings.confidence)[1]

    def _differences(self, point: int, level: int, count: int) -> Floats:
        """Between this mesh and the one before, on the first rows."""
        both = []
        for stage in self._stages[level - 1 : level + 1]:
            if (known := len(stage.values[point])) < count:
                start = time.perf_counter()
                request = Request(self._points[point], self._rows(count)[known:], known)
                more = stage.solves.offline([request], "Sampling the meshes")[0]
                stage.values[point] = np.vstack([stage.values[point], more])
                stage.seconds += time.perf_counter() - start
                stage.count += count - known
            both.append(stage.values[point][:count])
        return np.asarray(both[1] - both[0])

    def _steps(self, point: int, allowed: Floats) -> tuple[Floats, Floats]:
        """Each level's mean difference and its half-width. Rows go where they gain the most."""
        levels = range(1, len(self._stages))
        sizes = np.array([stage.model.unknowns for stage in self._stages[1:]])
        counts = np.full(len(levels), len(self._rows(_FIRST_ROWS)))
        while True:
            found = [self._differences(point, k, int(counts[k - 1])) for k in levels]
            widths = np.reshape([self._half_widths(each) for each in found], (-1, len(allowed)))
            shares = (widths / (allowed + 1e-300)).clip(max=1e6)
            best = np.argmax(shares.max(axis=1) / (counts * sizes)) if len(levels) else 0
            # The levels share their rows, so their errors may add up in full.
            is_met = widths.sum(axis=0) <= allowed
            if (
                is_met.all()
                or counts[best] >= _MOST_ROWS
                or not self._full.can_afford(2 * counts[best])
            ):
                return np.reshape([each.mean(axis=0) for each in found], widths.shape), widths
            counts[best] *= 2

    def _studies_at(self, point: int, basis: Basis | None) -> list[Study]:
        mu, stages, last = dict(self._points[point]), self._stages, self._stages[-1]
        first, first_width = stages[0].means[point], np.zeros(len(last.model.outputs))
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
        for k, output in enumerate(last.model.outputs):
            levels = [
                Level(
                    dofs=stage.model.unknowns,
                    width=stage.model.mesh_width,
                    mean=float(means[n, k]),
                    half_width=float(sampling[n, k]),
                    change=float(steps[n - 1, k]) if n else None,
                    change_half_width=float(widths[n - 1, k]) if n else None,
                    basis_size=basis.size if basis and not n else 0,
                    solves=stage.count + (basis.offline_cost if basis and not n else 0),
                    seconds=stage.seconds,
                )
                for n, stage in enumerate(stages)
            ]
            limit = float(means[-1, k] + last.corrections[point, k])
            error = float(last.errors[point, k])
            total = error + levels[-1].half_width
            is_met = bool(total <= self._settings.tolerance(limit) + 1e-11 * np.abs(means).max())
            note = (
                self._doubt
                or "the sampling error is too large; raise max_solves, or loosen the tolerance"
                * (not is_met)
            )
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
                    asymptotic=not self._doubt,
                    note=note,
                    tolerance_met=is_met and not self._doubt,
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
            np.polyfit(np.log([stage.model.mesh_width for stage in last]), np.log(sizes), 1)[0]
        )
