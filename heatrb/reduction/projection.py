"""Projecting a problem in time, or the linear part of a nonlinear one, on a basis."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Floats, Sparse
from heatrb.kernels.program import Linear
from heatrb.model.design import widened_rows
from heatrb.model.protocol import Model
from heatrb.model.reducible import Evolving, Excerpt
from heatrb.reduction.evolving_model import EvolvingModel, ProjectedEvolution
from heatrb.reduction.operators import MOST_TERMS, Operators, Weights, interpolate_matrix
from heatrb.reduction.reduced_model import FieldModes
from heatrb.reduction.sampled import SampledTerms
from heatrb.reduction.terms import linear_output, linear_part
from heatrb.solvers.equations import Equations
from heatrb.solvers.evolving.stepping import EARLY, clock_of
from heatrb.solvers.outputs import Functional

_ROWS_FOR_PEAKS, _LOOKS = 64, 48  # reduced runs and times, in which the hottest nodes are sought


class Projector:
    """Galerkin projection of an `Evolution`, with empirical interpolation of its linear terms.

    The capacity, the initial state and the outputs' rates are reduced as a second problem is. The
    interpolation is trained on the samples `pool`, at the stages of the steps `times`.
    """

    def __init__(
        self,
        model: Model,
        problem: Evolving,
        pool: Floats,
        times: Floats,
        peak_rows: int | None = None,
    ) -> None:
        self._model, self._problem, self.times = model, problem, times
        self._for_peaks = pool[: peak_rows or (_ROWS_FOR_PEAKS if len(times) > 1 else len(pool))]
        (evolution, self._readings), steady = problem.evolution(), problem.form()
        self._starts_steady, nothing = evolution.initial is None, Linear.total([])
        if not problem.is_linear:
            program, whole = problem.program, steady.equations
            matrix, load = (linear_part(each, program) for each in (whole.matrix, whole.load))
            steady = steady._replace(
                equations=replace(whole, matrix=matrix, load=load),
                outputs=[linear_output(each, program) for each in steady.outputs or ()],
            )
        size, fixed, border = steady.equations.size, steady.equations.fixed, steady.equations.border
        initial = evolution.initial or nothing
        timed = steady._replace(
            equations=Equations(size, evolution.capacity, initial, fixed, nothing, border=border),
            outputs=[
                Functional(each.rates if isinstance(each, Functional) else nothing)
                for each in steady.outputs or ()
            ],
        )
        clocks = np.vstack([np.zeros(3), clock_of(times[:-1], np.diff(times), EARLY * times[-1])])
        ticks = np.linspace(0, len(clocks) - 1, len(pool)).round().astype(int)
        self._inputs = np.hstack([pool, clocks[np.random.default_rng(0).permutation(ticks)]])
        matrices = [
            interpolate_matrix(problem, each, self._inputs, MOST_TERMS) for each in (steady, timed)
        ]
        self._parts, self.error = (steady, timed, matrices), max(each.error for each in matrices)

    def prepare(self) -> None:
        """Make the affine terms, once the interpolation has proved good enough."""
        steady, timed, matrices = self._parts
        self._steady, self._timed = (
            Operators(self._problem, form, self._inputs, matrix)
            for form, matrix in zip((steady, timed), matrices, strict=True)
        )
        self._excerpts = [self._steady.excerpt, self._timed.excerpt]
        self._functions: list[Callable[[Floats], Floats]] = [
            self._problem.excerpt_function(each) for each in self._excerpts
        ]
        self.lifts: Floats = self._steady.lifts.toarray()

    @property
    def matrices(self) -> tuple[list[Sparse], list[Sparse]]:
        """The affine terms of K and of M."""
        return self._steady.matrices, self._timed.matrices

    def matrix_weights(self, inputs: Floats) -> list[Floats]:
        """The weights of those terms, for samples with their clocks."""
        pairs = zip(self._functions, (self._steady, self._timed), strict=True)
        return [Weights.of(function(inputs), own.counts).matrix for function, own in pairs]

    def coefficients(self, rows: Floats) -> Floats:
        """The coefficients at a few times, side by side. An invalid row gives NaN."""
        clocks = self._inputs[: min(8, len(self.times)), -3:]
        inputs = (np.hstack([rows, np.tile(clock, (len(rows), 1))]) for clock in clocks)
        return np.hstack([function(each) for each in inputs for function in self._functions])

    def project(
        self,
        basis: Floats,
        sampled: tuple[SampledTerms, Excerpt] | None = None,
        *,
        finds_peaks: bool = True,
    ) -> EvolvingModel:
        """The reduced model on `basis`, whose rows are orthonormal and zero where fixed.

        Without `finds_peaks` it gives states, but no extremes.
        """
        steady, timed = self._steady, self._timed
        modes = np.vstack([basis, self.lifts])
        columns, shape = np.ascontiguousarray(modes.T), (-1, len(modes), len(modes))
        matrices, capacities = (
            np.reshape([modes @ (matrix @ columns) for matrix in own], shape)
            for own in self.matrices
        )
        arrays = ProjectedEvolution(
            counts=np.array([steady.counts, timed.counts]),
            matrices=matrices,
            capacities=capacities,
            loads=steady.loads @ columns,
            initial=timed.loads @ columns,
            starts_steady=np.array([int(self._starts_steady)]),
            functionals=steady.functionals_on(modes),
            rates=timed.functionals_on(modes),
            offsets=steady.offsets,
            level=steady.level,
            peaks=np.zeros((0, len(modes))),
            peak_probes=np.zeros(0, dtype=int),
            minima=np.array(steady.minima, dtype=int),
            readings=np.array(self._readings, dtype=float),
        )
        excerpts = self._excerpts + ([sampled[1]] if sampled else [])
        terms = sampled[0] if sampled else None
        if steady.maxima and finds_peaks:
            rows = self._for_peaks  # in the far tails, another place may be hottest
            rows = np.vstack([rows, widened_rows(self._model, rows)])
            states = self._made(arrays, excerpts, terms, modes).states(rows, _LOOKS)
            peaks = steady.peaks(np.nan_to_num(states.reshape(-1, len(modes))), modes)
            arrays = replace(
                arrays,
                peaks=columns[np.concatenate(list(peaks.values()))],
                peak_probes=np.repeat(list(peaks), list(map(len, peaks.values()))),
            )
        return self._made(arrays, excerpts, terms, modes)

    def leading(self, whole: EvolvingModel, size: int) -> EvolvingModel:
        """The reduced model on the first `size` basis functions of `whole`.

        A border is kept whole, and of the other functions that share.
        """
        border = self._problem.border_size
        arrays, kept = whole.arrays.leading(
            border + max(size * (whole.size - border) // whole.size, 1)
        )
        terms = whole.terms and whole.terms.leading(kept)
        return self._made(arrays, whole.excerpts, terms, whole.field().modes[kept])

    def _made(
        self,
        arrays: ProjectedEvolution,
        excerpts: list[Excerpt],
        terms: SampledTerms | None,
        modes: Floats,
    ) -> EvolvingModel:
        field = FieldModes(modes, np.zeros(0))
        parts = arrays, excerpts, terms, lambda: field
        return EvolvingModel(self._model, self._problem, self.times, *parts)
