"""Projecting a linear problem in time on a basis."""

from dataclasses import replace

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.kernels.program import Linear
from heatrb.model.protocol import Model
from heatrb.model.reducible import Reducible
from heatrb.solvers.equations import Equations
from heatrb.solvers.evolving.stepping import EARLY, clock_of
from heatrb.solvers.outputs import Functional
from heatrb.surrogates.design import widened_rows
from heatrb.surrogates.galerkin.operators import MOST_TERMS, Operators, interpolate_matrix
from heatrb.surrogates.galerkin.reduced_model import FieldModes
from heatrb.surrogates.galerkin.transient_model import ProjectedInTime, TransientModel

_ROWS_FOR_PEAKS, _LOOKS = 64, 48  # reduced runs and times, in which the hottest nodes are sought


class Projector:
    """Galerkin projection of a linear problem in time, with empirical interpolation of its terms.

    The capacity, the initial state and the outputs' rates are reduced as a second problem is.
    """

    def __init__(self, model: Model, problem: Reducible, pool: Floats) -> None:
        assert problem.in_time is not None
        self._model, self._problem, self._in_time, self._pool = (
            model,
            problem,
            problem.in_time,
            pool,
        )
        (evolution, self._readings), steady = self._in_time.evolving(), problem.affine_form()
        self._starts_steady, nothing, equations = (
            evolution.initial is None,
            Linear.total([]),
            steady.equations,
        )
        timed = steady._replace(
            equations=Equations(
                equations.size,
                evolution.capacity,
                evolution.initial or nothing,
                equations.fixed,
                nothing,
            ),
            outputs=[
                Functional(each.rates if isinstance(each, Functional) else nothing)
                for each in steady.outputs or ()
            ],
        )
        times = self._in_time.times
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

    def coefficients(self, rows: Floats) -> Floats:
        """The coefficients at a few times, side by side. An invalid row gives NaN."""
        functions = [self._problem.excerpt_function(each) for each in self._excerpts]
        inputs = (
            np.hstack([rows, np.tile(clock, (len(rows), 1))]) for clock in self._inputs[:8, -3:]
        )
        return np.hstack([function(each) for each in inputs for function in functions])

    def project(self, basis: Floats) -> TransientModel:
        """The reduced model on `basis`, whose rows are orthonormal and zero where fixed."""
        steady, timed = self._steady, self._timed
        modes = np.vstack([basis, steady.lifts.toarray()])
        columns = np.ascontiguousarray(modes.T)
        matrices, capacities = (
            np.array([modes @ (matrix @ columns) for matrix in each.matrices])
            for each in (steady, timed)
        )
        arrays = ProjectedInTime(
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
        if steady.maxima:
            rows = self._pool[:_ROWS_FOR_PEAKS]  # in the far tails, another place may be hottest
            rows = np.vstack([rows, widened_rows(self._model, rows)])
            states = self._made(arrays, modes).states(rows, _LOOKS)
            peaks = steady.peaks(np.nan_to_num(states.reshape(-1, len(modes))), modes)
            arrays = replace(
                arrays,
                peaks=columns[np.concatenate(list(peaks.values()))],
                peak_probes=np.repeat(list(peaks), list(map(len, peaks.values()))),
            )
        return self._made(arrays, modes)

    def leading(self, whole: TransientModel, size: int) -> TransientModel:
        """The reduced model on the first `size` basis functions of `whole`."""
        arrays, kept = whole.arrays.leading(size)
        return self._made(arrays, whole.field().modes[kept])

    def _made(self, arrays: ProjectedInTime, modes: Floats) -> TransientModel:
        field = FieldModes(modes, np.zeros(0))
        return TransientModel(self._model, self._in_time, arrays, self._excerpts, lambda: field)
