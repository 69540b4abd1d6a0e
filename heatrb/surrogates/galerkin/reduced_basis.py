"""A reduced basis that grows, with the equations projected on it."""

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.reduction.interpolation import pivot_rows
from heatrb.reduction.operators import Operators, Weights
from heatrb.reduction.sketch import SKETCH, residual_sketch
from heatrb.solvers.dense import DenseSystem
from heatrb.surrogates.galerkin.steady_model import Projected, solve_states

_NEW = 1e-10  # a unit vector with less than this outside the basis adds only round-off


class ReducedBasis:
    """A growing reduced basis, with the Galerkin projection of each affine term.

    The rows of `modes` are the L lifts and then the N basis functions, which are orthonormal.
    """

    def __init__(self, operators: Operators, typical: Floats) -> None:
        self._operators, size = operators, operators.size
        terms, self._lifts = len(operators.matrices), operators.lifts.shape[0]
        self._buffer, self._count = np.empty((0, size)), 0
        self._matrices = np.zeros((terms, 0, 0))
        self._sketched = np.zeros((terms, 0, SKETCH))
        self._snapshots: list[tuple[Floats, bool]] = []  # coordinates, and whether of a solution
        diagonal = sum(
            a * matrix.diagonal() for a, matrix in zip(typical, operators.matrices, strict=True)
        )
        self._sketch = residual_sketch(np.asarray(diagonal), operators.is_free)
        self._extend(operators.lifts.toarray())

    @property
    def size(self) -> int:
        return int(self._count - self._lifts)

    @property
    def modes(self) -> Floats:
        return self._buffer[: self._count]

    def add(self, states: Floats) -> None:
        """Extend the basis by snapshots, given as (samples, 1 + adjoints, unknowns).

        An adjoint that is not known is zero.
        """
        is_solution = np.tile(np.arange(states.shape[1]) == 0, len(states))
        vectors = states.reshape(-1, states.shape[2]) * self._operators.is_free
        lengths = np.linalg.norm(vectors, axis=1)
        vectors, is_solution = (
            vectors[lengths > 0] / lengths[lengths > 0, None],
            is_solution[lengths > 0],
        )
        basis = self.modes[self._lifts :]
        new = _orthonormal(vectors - vectors @ basis.T @ basis, _NEW)
        new = _orthonormal(new - new @ basis.T @ basis, 0.5)  # twice, as round-off needs
        if not self.size and not len(new):  # the solution is zero, and any vector will hold it
            new = self._operators.is_free[None] / np.sqrt(self._operators.is_free.sum())
        self._extend(new)
        self._snapshots += zip(vectors @ self.modes[self._lifts :].T, is_solution, strict=True)

    def leading_directions(self) -> Floats:
        """The POD modes of all snapshots, weightiest first, as (N, N) combinations of the basis."""
        return np.linalg.svd(self._coordinates(adjoints=True))[2]

    def worst_rows(self, weights: Weights, count: int) -> Ints:
        """The weak greedy's next samples, whose sketched residuals are large and unlike.

        The adjoints are left out of the basis here. So the choice does not depend on the outputs,
        and a new output finds its solves in the store.
        """
        lifts, terms = self._lifts, len(self._matrices)
        loads = weights.load @ (self._operators.loads @ self._sketch.T).toarray()

        def residuals_of(states: Floats, sketched: Floats) -> Floats:
            images = states @ sketched.swapaxes(0, 1).reshape(states.shape[1], terms * SKETCH)
            return np.asarray(
                loads
                - np.einsum("sq,sqk->sk", weights.matrix, images.reshape(len(states), terms, -1))
            )

        first = residuals = residuals_of(weights.fixed, self._sketched[:, :lifts])
        rotation = _orthonormal(_orthonormal(self._coordinates(adjoints=False), _NEW), 0.5)
        if len(rotation):
            whole = self._with_lifts(rotation)
            matrices = whole[: len(rotation)] @ self._matrices @ whole.T
            system = DenseSystem(matrices[:, :, : len(rotation)], self._operators.is_symmetric)
            couplings = matrices[:, :, len(rotation) :].swapaxes(1, 2)
            states = solve_states(system, self._loads() @ rotation.T, couplings, weights)
            residuals = residuals_of(states, whole @ self._sketched)
        sizes = np.linalg.norm(first, axis=1)
        residuals = residuals / (np.hypot(sizes, np.median(sizes) / 10) + 1e-300)[:, None]
        chosen = pivot_rows(np.nan_to_num(residuals, nan=1e3), count, 1e-12)[0]
        others = np.setdiff1d(np.arange(min(count, len(residuals))), chosen)
        return np.concatenate([chosen, others])[:count]

    def projected(
        self, rotation: Floats | None = None, peaks: dict[int, Ints] | None = None
    ) -> Projected:
        """The reduced equations and outputs, on the combinations `rotation` of the basis.

        Maxima are sought among the points `peaks`.
        """
        operators, rotation = self._operators, np.eye(self.size) if rotation is None else rotation
        whole, peaks = self._with_lifts(rotation), peaks or operators.maxima
        functionals = operators.functionals_on(self.modes)
        points = np.concatenate([np.zeros(0, dtype=int), *peaks.values()])
        return Projected(
            counts=operators.counts,
            matrices=whole[: len(rotation)] @ self._matrices @ whole.T,
            loads=self._loads() @ rotation.T,
            functionals=np.tensordot(whole, functionals, 1),
            offsets=operators.offsets,
            level=operators.level,
            peaks=self.modes[:, points].T @ whole.T,
            peak_counts=np.array(
                [len(peaks.get(k, ())) for k in range(len(operators.offsets))], dtype=int
            ),
            minima=np.array(operators.minima, dtype=int),
        )

    def field(self, rotation: Floats | None) -> Floats:
        """The map from a reduced state to all unknowns, on the combinations `rotation`."""
        return self._with_lifts(np.eye(self.size) if rotation is None else rotation) @ self.modes

    def peaks(self, states: Floats) -> dict[int, Ints]:
        """The candidate points of each extremum: those that hold it in any of these states."""
        states = np.nan_to_num(states) @ self._with_lifts(np.eye(self.size))
        return self._operators.peaks(states, self.modes)

    def _loads(self) -> Floats:
        loads = self._operators.loads
        points = np.unique(loads.indices)
        if 2 * len(points) > loads.shape[1]:
            return np.asarray(loads.toarray() @ self.modes[self._lifts :].T)
        return np.asarray(loads[:, points] @ self.modes[self._lifts :, points].T)

    def _coordinates(self, *, adjoints: bool) -> Floats:
        """The normalised snapshots in the basis, as (snapshots, N)."""
        kept = [each for each, is_solution in self._snapshots if is_solution or adjoints]
        result = np.zeros((len(kept), self.size))
        for row, each in zip(result, kept, strict=True):
            row[: len(each)] = each
        return result

    def _with_lifts(self, rotation: Floats) -> Floats:
        """The map from a state, whose lifts come last, to a combination of `modes`."""
        whole = np.zeros((len(rotation) + self._lifts, self._count))
        whole[: len(rotation), self._lifts :], whole[len(rotation) :, : self._lifts] = (
            rotation,
            np.eye(self._lifts),
        )
        return whole

    def _extend(self, new: Floats) -> None:
        """Append modes, and extend the projected and the sketched matrices by them."""
        old, self._count = self._count, self._count + len(new)
        if self._count > len(self._buffer):  # memory that is not written is not yet taken
            grown = np.empty((4 * self._count, new.shape[1]))
            grown[:old] = self._buffer[:old]
            self._buffer = grown
        self._buffer[old : self._count] = new
        self._matrices = np.pad(self._matrices, ((0, 0), (0, len(new)), (0, len(new))))
        self._sketched = np.pad(self._sketched, ((0, 0), (0, len(new)), (0, 0)))
        columns = np.ascontiguousarray(new.T)
        for matrix, small, sketched in zip(
            self._operators.matrices, self._matrices, self._sketched, strict=True
        ):
            images = matrix @ columns
            small[:, old:], sketched[old:] = self.modes @ images, (self._sketch @ images).T
            if self._operators.is_symmetric:
                small[old:, :old] = small[:old, old:].T
                small[old:, old:] = (small[old:, old:] + small[old:, old:].T) / 2
            else:
                small[old:] = (self.modes @ (matrix.T @ columns)).T


def _orthonormal(vectors: Floats, least: float) -> Floats:
    """Orthonormal rows for the directions in which `vectors` are longer than `least`."""
    if not vectors.size:
        return vectors[:0]
    _, lengths, rotation = np.linalg.svd(np.linalg.qr(vectors.T, mode="r"), full_matrices=False)
    kept = lengths > least
    return np.asarray(rotation[kept] / lengths[kept, None] @ vectors)
