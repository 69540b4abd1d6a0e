"""The reduced model of a problem in time: a small `Evolution` on the model's own steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.program import Linear, Phase
from heatrb.model.parameters import Point, with_point
from heatrb.model.protocol import Model
from heatrb.model.reducible import Excerpt, InTime
from heatrb.solvers.equations import Equations
from heatrb.solvers.evolving.evolution import Evolution, HistoryOutput, Kind
from heatrb.solvers.evolving.system import EvolvingSystem
from heatrb.solvers.outputs import Extremum, Functional
from heatrb.surrogates.galerkin.operators import Weights
from heatrb.surrogates.galerkin.reduced_model import WORK_PER_BATCH, FieldModes, ReducedModel


@dataclass(frozen=True, eq=False)
class ProjectedInTime:
    """The affine terms of a problem in time after Galerkin projection.

    A state has S entries: the weights of the basis functions, and then those of the lifts.
    """

    counts: Ints  # (2, 4): the `Weights` of the steady part, and those of what time adds to it
    matrices: Floats  # (terms, S, S)
    capacities: Floats  # likewise
    loads: Floats  # (terms, S)
    initial: Floats  # likewise
    starts_steady: Ints  # one entry; if it is set, `initial` is not used
    functionals: Floats  # (S, probes, terms)
    rates: Floats  # likewise
    offsets: Floats  # (probes, terms)
    level: Floats  # (terms,)
    peaks: Floats  # (points, S): the modes at the points that can hold an extreme
    peak_probes: Ints  # (points,): the probe that each belongs to
    minima: Ints  # the probes that are minima
    readings: Floats  # a `HistoryOutput` in each row

    @property
    def size(self) -> int:
        return int(self.loads.shape[1] - self.counts[0, 2])

    def leading(self, size: int) -> tuple["ProjectedInTime", Ints]:
        """The projection on the first `size` functions, and the state entries that it keeps."""
        kept = np.r_[:size, self.size : self.loads.shape[1]]
        return replace(
            self,
            **{k: getattr(self, k)[:, kept][:, :, kept] for k in ("matrices", "capacities")},
            **{k: getattr(self, k)[:, kept] for k in ("loads", "initial", "peaks")},
            **{k: getattr(self, k)[kept] for k in ("functionals", "rates")},
        ), kept


class TransientModel(ReducedModel):
    """A reduced model in time, which the full model's stepping kernels advance."""

    threaded = True

    def __init__(
        self,
        model: Model,
        problem: InTime,
        arrays: ProjectedInTime,
        excerpts: Sequence[Excerpt],
        field: Callable[[], FieldModes],
    ) -> None:
        self._model = model
        self.arrays, self.size, self.field = arrays, arrays.size, field
        self._problem, self._excerpts = problem, excerpts
        program, slots = problem.compiled(excerpts)
        steady, timed = (
            [part[0] for part in Weights.of(own[None], counts)]  # type: ignore[arg-type]
            for own, counts in zip(slots, arrays.counts, strict=True)
        )
        entries = np.arange(arrays.loads.shape[1])
        equations = Equations(
            len(entries),
            _lower_half(arrays.matrices, steady[0]),
            Linear.of(entries, steady[1][:, None], arrays.loads),
            entries[self.size :],
            Linear.of(entries[self.size :], steady[2], 1.0),
            Linear.of(0, steady[3], arrays.level),
        )
        evolution = Evolution(
            equations,
            program.mark(program.allocate(len(entries)), Phase.STATE),
            int(program.inputs[-3]),
            capacity=_lower_half(arrays.capacities, timed[0]),
            initial=None
            if arrays.starts_steady[0]
            else Linear.of(entries, timed[1][:, None], arrays.initial),
        )
        probes: list[Functional | Extremum] = []
        for k, offsets in enumerate(arrays.offsets):
            offset, peaks = Linear.of(0, steady[3], offsets), arrays.peaks[arrays.peak_probes == k]
            weights = Linear.of(entries[:, None], steady[3], arrays.functionals[:, k])
            rates = Linear.of(entries[:, None], timed[3], arrays.rates[:, k])
            is_least = k in arrays.minima
            probes.append(
                Extremum(entries, offset, is_least, peaks)
                if len(peaks)
                else Functional(weights, offset, rates)
            )
        readings = [
            HistoryOutput(int(p), Kind(int(kind)), t, int(level))
            for p, kind, t, level in arrays.readings
        ]
        typical = np.append(list(model.parameters.centre().values()), model.random.median())
        self.system = EvolvingSystem(program, evolution, probes, readings, typical, "direct")
        self.cost = self.system.cost(problem.times) + 4 * len(problem.times) * arrays.peaks.size
        self.batch_size = 2 ** int(np.log2(np.clip(WORK_PER_BATCH / self.cost, 16, 2048)))

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        rows = with_point(mu, z)
        return self._problem.noting_unreached(self._problem.require_solved(rows, self.at(rows)))

    def at(self, rows: Floats) -> Floats:
        return self.system.outputs(rows, self._problem.times)

    def histories(self, rows: Floats, most: int) -> Floats:
        found = self.system.histories(rows, self._problem.times, most)
        return self._problem.require_solved(rows, found)

    def states(self, rows: Floats, most: int) -> Floats:
        """The reduced states at up to `most` of the times, as (samples, times, entries)."""
        times, runs = self._problem.times, self.system.runs(rows)
        return np.vstack([np.stack([r.unknowns() for _ in r.visit(times, most)], 1) for r in runs])

    def levelled_states(self, rows: Floats) -> Floats:
        ended = (run.advance(self._problem.times) for run in self.system.runs(rows))
        return np.vstack([np.hstack([run.unknowns(), run.levels()]) for run in ended])

    def pack(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        arrays = {part.name: getattr(self.arrays, part.name) for part in fields(ProjectedInTime)}
        return {"excerpts": self._excerpts}, arrays

    def __reduce__(self) -> tuple[Any, ...]:
        return TransientModel, (
            self._model,
            self._problem,
            self.arrays,
            self._excerpts,
            lambda: None,
        )


def _lower_half(matrices: Floats, slots: Floats) -> Linear:
    i, j = np.tril_indices(size := matrices.shape[1])
    return Linear.of(i * size + j, slots[:, None], matrices[:, i, j])
