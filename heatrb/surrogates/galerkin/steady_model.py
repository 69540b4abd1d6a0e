"""The reduced model of a steady problem: a small dense system."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats, Ints, blocks
from heatrb.common.errors import ComputationError
from heatrb.model.parameters import Point, with_point
from heatrb.model.protocol import Model, describe_sample
from heatrb.model.reducible import Excerpt, Reducible
from heatrb.reduction.operators import Weights
from heatrb.reduction.reduced_model import WORK_PER_BATCH, FieldModes, ReducedModel
from heatrb.solvers.dense import DenseSystem, dense_cost

_MOST_NUMBERS = 2**22  # in a temporary array


@dataclass(frozen=True, eq=False)
class Projected:
    """The affine terms of a steady problem after Galerkin projection.

    With N basis functions V and L lifts G, a solution is V a + G g. Its *state* is (a, g).
    """

    counts: Ints  # of the four kinds of `Weights`
    matrices: Floats  # (terms, N, N + L): V^T A_q (V, G)
    loads: Floats  # (terms, N)
    functionals: Floats  # (N + L, outputs, terms); zero for a maximum
    offsets: Floats  # (outputs, terms)
    level: Floats  # (terms,)
    peaks: Floats  # (points, N + L): V and G at the points that can hold a maximum
    peak_counts: Ints  # (outputs,): how many of those belong to each output
    minima: Ints = dataclasses.field(default_factory=lambda: np.zeros(0, dtype=int))  # outputs

    @property
    def size(self) -> int:
        return int(self.loads.shape[1])


class SteadyModel(ReducedModel):
    """A steady reduced model, which solves a small dense system for each sample."""

    def __init__(
        self,
        model: Model,
        problem: Reducible,
        arrays: Projected,
        excerpt: Excerpt,
        field: Callable[[], FieldModes],
        overhead: float,
    ) -> None:
        self._model = model
        self.arrays, self.size, self.field = arrays, arrays.size, field
        self._problem, self._excerpt, self._overhead = problem, excerpt, overhead
        self._coefficients = problem.excerpt_function(excerpt)
        square = arrays.matrices[:, :, : self.size]
        asymmetry = np.abs(square - square.swapaxes(1, 2)).max(axis=(1, 2))
        is_symmetric = bool((asymmetry <= 1e-11 * np.abs(square).max(axis=(1, 2))).all())
        self._system = DenseSystem(square, is_symmetric, must_be_definite=problem.has_feedback)
        self._couplings = np.ascontiguousarray(arrays.matrices[:, :, self.size :].swapaxes(1, 2))
        self.cost = reduced_cost(self.size, len(square), is_symmetric) + overhead
        self.cost += self._couplings.size + arrays.functionals.size + arrays.peaks.size
        self.batch_size = 2 ** int(np.log2(np.clip(WORK_PER_BATCH / self.cost, 64, 2048)))
        self.threaded = not overhead

    def evaluate(self, mu: Point, z: Floats) -> Floats:
        values = self.at(with_point(mu, z))
        if not np.isfinite(values).all():
            sample = z[np.isfinite(values).all(axis=1).argmin()]
            self._problem.check_sample(mu, sample)
            raise ComputationError(
                f"the reduced model has no solution at {describe_sample(self._model, mu, sample)}. "
                'Try that sample with heatrb solve. If it is sound, set surrogate = "none".'
            )
        return values

    def at(self, rows: Floats) -> Floats:
        weights, states = self.states(rows)
        arrays = self.arrays
        if not len(arrays.offsets):
            modes = self.field().modes
            parts = blocks(len(rows), 1 + _MOST_NUMBERS // modes.shape[1])
            return np.vstack([self._problem.read(rows[k], states[k] @ modes) for k in parts])
        terms = (
            (states @ arrays.functionals.reshape(states.shape[1], -1)).reshape(
                -1, *arrays.offsets.shape
            )
            if arrays.offsets.size
            else 0
        )
        values = ((terms + arrays.offsets) * weights.outputs[:, None]).sum(axis=2)
        ends = arrays.peak_counts.cumsum()
        for output in np.flatnonzero(arrays.peak_counts):
            peaks = arrays.peaks[ends[output] - arrays.peak_counts[output] : ends[output]]
            for block in blocks(len(rows), 1 + _MOST_NUMBERS // len(peaks)):
                extreme = np.min if output in arrays.minima else np.max
                values[block, output] += extreme(states[block] @ peaks.T, axis=1)
        return self._problem.derived(rows, values)

    def states(self, rows: Floats) -> tuple[Weights, Floats]:
        """The affine weights and the reduced solution of each sample."""
        weights = Weights.of(self._coefficients(rows), self.arrays.counts)
        return weights, solve_states(self._system, self.arrays.loads, self._couplings, weights)

    def levelled_states(self, rows: Floats) -> Floats:
        weights, states = self.states(rows)
        return np.column_stack([states, weights.outputs @ self.arrays.level])

    def pack(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        arrays = {part.name: getattr(self.arrays, part.name) for part in fields(Projected)}
        return {"excerpt": self._excerpt, "overhead": self._overhead}, arrays

    def __reduce__(self) -> tuple[Any, ...]:
        field = None if len(self.arrays.offsets) else self.field()
        parts = self._model, self._problem, self.arrays, self._excerpt, lambda: field
        return SteadyModel, (*parts, self._overhead)


def reduced_cost(size: int, terms: int, is_symmetric: bool) -> float:
    """The multiplications in a reduced solve, with flat rates for its coefficients and calls."""
    return dense_cost(size, terms, is_symmetric) + 500.0 * terms + 1e4


def solve_states(system: DenseSystem, loads: Floats, couplings: Floats, weights: Weights) -> Floats:
    """Solve the reduced systems for their states. `couplings` are V^T A_q G, as (terms, L, N)."""
    right = weights.load @ loads
    if couplings.size:
        products = weights.matrix[:, :, None] * weights.fixed[:, None]
        right -= products.reshape(len(right), -1) @ couplings.reshape(-1, right.shape[1])
    return np.hstack([system.solve(weights.matrix, right), weights.fixed])
