"""The reduced model of a problem in time, or a nonlinear one: a small `Evolution`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats, Ints, spaced
from heatrb.common.ledger import count_solves
from heatrb.kernels.lanes import LANES
from heatrb.kernels.program import Linear, Phase
from heatrb.model.parameters import Point, with_point
from heatrb.model.protocol import Model
from heatrb.model.reducible import Evolving, Excerpt
from heatrb.reduction.operators import Weights
from heatrb.reduction.reduced_model import WORK_PER_BATCH, FieldModes, ReducedModel
from heatrb.reduction.sampled import CompiledTerms, SampledTerms, compile_terms
from heatrb.solvers.equations import Equations
from heatrb.solvers.evolving.evolution import Evolution, HistoryOutput, Kind
from heatrb.solvers.evolving.system import EvolvingSystem
from heatrb.solvers.outputs import Extremum, Functional

_DENSE_GAIN = 12.0  # of the sampled terms' work, over the estimate for a full model
_SAMPLED = "sampled_"  # the prefix of their arrays in a store


@dataclass(frozen=True, eq=False)
class ProjectedEvolution:
    """The affine terms of an `Evolution` after Galerkin projection.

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

    def leading(self, size: int) -> tuple["ProjectedEvolution", Ints]:
        """The projection on the first `size` functions, and the state entries that it keeps."""
        kept = np.r_[:size, self.size : self.loads.shape[1]]
        return replace(
            self,
            **{k: getattr(self, k)[:, kept][:, :, kept] for k in ("matrices", "capacities")},
            **{k: getattr(self, k)[:, kept] for k in ("loads", "initial", "peaks")},
            **{k: getattr(self, k)[kept] for k in ("functionals", "rates")},
        ), kept


class EvolvingModel(ReducedModel):
    """A reduced model that the full model's kernels solve, on the same steps.

    The excerpts give the coefficients of the steady part, of what time adds, and of any `terms`.
    """

    threaded = True

    def __init__(
        self,
        model: Model,
        problem: Evolving,
        times: Floats,
        arrays: ProjectedEvolution,
        excerpts: list[Excerpt],
        terms: SampledTerms | None,
        field: Callable[[], FieldModes],
    ) -> None:
        self._model, self._problem, self._times = model, problem, times
        self.arrays, self.size, self.field = arrays, arrays.size, field
        self.excerpts, self.terms = excerpts, terms
        program, compile_excerpt, logic = problem.compiler()
        steady, timed = (
            [part[0] for part in Weights.of(compile_excerpt(own, None)[None], counts)]  # type: ignore[arg-type]
            for own, counts in zip(excerpts, arrays.counts, strict=False)
        )
        entries = np.arange(arrays.loads.shape[1])
        state = program.mark(program.allocate(len(entries)), Phase.STATE)
        border = entries[: problem.border_size]
        listed = _listed_entries(len(entries), len(border))
        more = CompiledTerms(Linear.total([]), Linear.total([]), [], {})
        if terms:
            values = program.dense(terms.modes, state, Phase.STATE)
            slots = compile_excerpt(
                excerpts[2], dict(zip(terms.nodes.tolist(), values, strict=True))
            )
            more = compile_terms(terms, program, values, slots, problem.curves(excerpts[2]), listed)
        equations = Equations(
            len(entries),
            _matrix(arrays.matrices, steady[0], listed),
            Linear.total([Linear.of(entries, steady[1][:, None], arrays.loads), more.load]),
            entries[self.size :],
            Linear.of(entries[self.size :], steady[2], 1.0),
            Linear.of(0, steady[3], arrays.level),
            border=border,
        )
        initial = Linear.of(entries, timed[1][:, None], arrays.initial)
        evolution = Evolution(
            equations,
            state,
            int(program.inputs[-3]),
            more.tangent,
            _matrix(arrays.capacities, timed[0], listed),
            more.curves,
            None if arrays.starts_steady[0] else initial,
            float(terms.tolerance[0]) if terms else 0.0,
            logic,
            is_reduced=True,
        )
        readings = [
            HistoryOutput(int(p), Kind(int(kind)), t, int(level))
            for p, kind, t, level in arrays.readings
        ]
        typical = np.append(list(model.parameters.centre().values()), model.random.median())
        probes = _probes(arrays, steady[3], timed[3], more.probes)
        guess = (lambda: terms.guess[:, None]) if terms else None
        self.system = EvolvingSystem(program, evolution, probes, readings, typical, "direct", guess)
        self.cost = self.system.cost(times) + 4 * len(times) * arrays.peaks.size
        # Most of the terms' tables are dense, and are read only for a Jacobian. But an enclosure
        # takes many more iterations.
        if terms and not logic.has_hidden_coupling:
            self.cost /= _DENSE_GAIN
        self.batch_size = 2 ** int(np.log2(np.clip(WORK_PER_BATCH / self.cost, 16, 2048)))

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        rows, full = with_point(mu, z), self._problem
        found = self._completed(
            rows, self.at(rows), lambda own: full.system.outputs(own, self._times)
        )
        return full.noting_unreached(found)

    def at(self, rows: Floats) -> Floats:
        return self.system.outputs(rows, self._times)

    def histories(self, rows: Floats, most: int, also: Sequence[int] = ()) -> Floats:
        found, full = self.system.histories(rows, self._times, most, also), self._problem
        return self._completed(
            rows, found, lambda own: full.system.histories(own, self._times, most, also)
        )

    def states(self, rows: Floats, most: int) -> Floats:
        """The reduced states at up to `most` of the times, as (samples, times, entries)."""
        return self.states_and_rates(rows, spaced(self._times, most))[0]

    def states_and_rates(self, rows: Floats, stops: Ints) -> tuple[Floats, Floats]:
        """The states at these places of the time grid, and for a nonlinear model their rates."""
        found = [
            [(run.unknowns(), run.rates()) for _ in run.pausing(self._times, stops)]
            for run in self.system.runs(rows, self._times)
        ]
        states, rates = np.concatenate(found, axis=2).transpose(1, 2, 0, 3)
        return states, rates

    def levelled_states(self, rows: Floats) -> Floats:
        return np.asarray(self.levelled_states_at(rows, np.array([len(self._times) - 1]))[0])

    def levelled_states_at(self, rows: Floats, stops: Ints) -> Floats:
        by_run = [
            [np.hstack([run.unknowns(), run.levels()]) for _ in run.pausing(self._times, stops)]
            for run in self.system.runs(rows, self._times)
        ]
        found = np.concatenate(by_run, axis=1)
        if self.terms and (is_lost := np.isnan(found[-1, :, 0])).any() and not is_lost.all():
            found[:, is_lost] = found[:, ~is_lost].mean(axis=1, keepdims=True)
        return found

    def pack(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        arrays = {part.name: getattr(self.arrays, part.name) for part in fields(self.arrays)}
        for part in fields(self.terms) if self.terms else ():
            arrays[f"{_SAMPLED}{part.name}"] = getattr(self.terms, part.name)
        return {"excerpts": self.excerpts}, arrays

    @staticmethod
    def unpack(
        model: Model,
        problem: Evolving,
        header: dict[str, Any],
        arrays: dict[str, Any],
        field: Callable[[], FieldModes],
    ) -> "EvolvingModel":
        sampled = {k.removeprefix(_SAMPLED): v for k, v in arrays.items() if k.startswith(_SAMPLED)}
        linear = ProjectedEvolution(
            **{k: v for k, v in arrays.items() if not k.startswith(_SAMPLED)}
        )
        terms = SampledTerms(**sampled) if sampled else None
        return EvolvingModel(
            model, problem, problem.times, linear, header["excerpts"], terms, field
        )

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self._times, self.arrays, self.excerpts, self.terms, lambda: None
        return EvolvingModel, (self._model, self._problem, *parts)

    def _completed(self, rows: Floats, found: Floats, solve: Callable[[Floats], Floats]) -> Floats:
        """The values, or the error of the first sample that fails.

        Newton's method may fail on the reduced equations alone, so the full ones get the last word.
        """
        is_lost = ~np.isfinite(found.reshape(len(rows), -1)).all(axis=1)
        for own in np.array_split(np.flatnonzero(is_lost), [LANES]) if self.terms else ():
            if len(own):
                count_solves(len(own))
                found[own] = self._problem.require_solved(rows[own], solve(rows[own]))
        return self._problem.require_solved(rows, found)


def _probes(
    arrays: ProjectedEvolution, slots: Floats, of_rates: Floats, nonlinear: dict[int, Functional]
) -> list[Functional | Extremum]:
    """The reduced functionals and extremes, given the slots of their affine weights."""
    entries, probes = np.arange(arrays.loads.shape[1]), list[Functional | Extremum]()
    for k, offsets in enumerate(arrays.offsets):
        offset, peaks = Linear.of(0, slots, offsets), arrays.peaks[arrays.peak_probes == k]
        if len(peaks):
            probes.append(Extremum(entries, offset, k in arrays.minima, peaks))
            continue
        more = nonlinear.get(k, Functional(Linear.total([])))
        weights = Linear.of(entries[:, None], slots, arrays.functionals[:, k])
        rates = Linear.of(entries[:, None], of_rates, arrays.rates[:, k])
        pairs = (weights, more.weights), (offset, more.offset), (rates, more.rates)
        probes.append(Functional(*(Linear.total(list(pair)) for pair in pairs)))  # type: ignore[arg-type]
    return probes


def _listed_entries(size: int, border: int) -> tuple[Ints, Ints]:
    """The rows and columns that `Equations` lists of a full matrix, whose border comes first."""
    is_listed = np.tri(size, dtype=bool)
    is_listed[:border] = True
    rows, columns = np.nonzero(is_listed)
    return rows, columns


def _matrix(terms: Floats, slots: Floats, listed: tuple[Ints, Ints]) -> Linear:
    i, j = listed
    return Linear.of(i * terms.shape[1] + j, slots[:, None], terms[:, i, j])
