"""Multipoint moment matching: a basis for a linear problem in time, without a run.

For each spatial shape b of the load and of the initial state, it solves (K + s M) x = b at real
shifts s that span the time constants. The span of those x serves every history of the loads, and
every output (Codecasa, D'Amore and Maffezzoni, 2003). Each round spreads its shifts evenly over
their range, and gives each the sample whose residual is largest.
"""

from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints, Sparse, blocks
from heatrb.common.digest import digest
from heatrb.common.ledger import count_solves
from heatrb.kernels.lanes import LANES
from heatrb.kernels.program import Linear
from heatrb.model.design import design
from heatrb.model.protocol import Model
from heatrb.model.reducible import Evolving, LoadShapes, Shelf
from heatrb.reduction.interpolation import pivot_rows
from heatrb.reduction.pod import orthonormal_basis, weighted_modes
from heatrb.reduction.projection import Projector
from heatrb.reduction.sketch import residual_sketch
from heatrb.solvers.equations import Equations

MOST_SHAPES = 12  # with more, a basis from a few runs is smaller
_CANDIDATES = 128  # samples; each takes a small solve for each shift
_MOST_MODES = 192
_NEW = 1e-10  # a direction with less than this share of the weight is round-off
_ONE_PRECONDITIONER = 32  # the ratio of the shifts that CG solves in one batch


class Expansion(NamedTuple):
    """An expansion point: a sample, the time at which its matrix is taken, and a shift."""

    row: Floats
    time: float
    shift: float
    matrices: tuple[Sparse, Sparse]  # K and M
    loads: Floats  # (shapes, unknowns)
    initial: Floats  # likewise: the shapes of the initial state
    key: str  # of its solutions on a shelf


def candidate_rows(model: Model) -> Floats:
    """The samples to expand at. No seed moves them, so any later build finds their solves."""
    return design(model, _CANDIDATES, 0, "pool").inputs


class MomentBasis:
    """A growing basis of moments. A `shelf` keeps them under a hash of their own equations."""

    def __init__(
        self,
        problem: Evolving,
        shapes: LoadShapes,
        projector: Projector,
        rows: Floats,
        shelf: Shelf,
    ) -> None:
        self._problem, self._shapes, self._projector, self._shelf = (
            problem,
            shapes,
            projector,
            shelf,
        )
        evolution, self._system = problem.evolution()[0], problem.system
        self._is_free, self._size = evolution.equations.is_free, evolution.equations.size
        self._equations = evolution.equations
        self._halves = evolution.equations.compact_matrix, evolution.capacity.compact()
        self.family = digest("moments", self._size, self._halves[0][0])
        times = projector.times[-1] * (np.arange(len(rows)) * 0.618 % 1)
        inputs = np.column_stack([rows, times, times, times])
        weights = projector.matrix_weights(inputs)
        is_valid = np.isfinite(np.hstack(weights)).all(axis=1)
        self._inputs, self._weights = inputs[is_valid], [each[is_valid] for each in weights]
        self._modes: Floats = np.zeros((0, self._size))
        self._initial: Floats = np.zeros((0, self._size))
        self.rounds, count = 0, sum(map(len, shapes[:3]))
        # A factor serves every shape, and then further moments for next to nothing.
        self.solves_per_point = 1 if self._system.is_direct else max(count, 1)
        self._moments = 2 if self._system.is_direct and count <= 4 else 1

    def basis(self, most: int = _MOST_MODES) -> Floats:
        """Orthonormal rows: the shapes of the initial state, and the leading POD modes."""
        return orthonormal_basis(np.vstack([self._initial, self._modes[:most]]), self._equations)

    def next_points(self, count: int) -> list[Expansion]:
        """Up to so many valid expansion points for the next round."""
        if not len(self._inputs):
            return []
        offset = int(f"{self.rounds + 1:016b}"[::-1], 2) / 2**16  # each round halves the gaps
        low, high = self._range()
        shifts = [
            float(f"{low * (high / low) ** ((k + offset) / count):.2g}") for k in range(count)
        ]
        found = []
        for shift, order in zip(shifts, self._worst_rows(shifts), strict=True):
            points = (self._point(self._inputs[k], shift) for k in order[:LANES])
            found += [point] if (point := next(filter(None, points), None)) else []
        return found

    def is_known(self, point: Expansion) -> bool:
        return self._shelf.get(point.key) is not None

    def add(self, points: list[Expansion]) -> None:
        """Extend the basis by these points' moments, which are solved unless the shelf has them."""
        found = {point.key: self._shelf.get(point.key) for point in points}
        missing = [point for point in points if found[point.key] is None]
        while missing:
            reach = np.inf if self._system.is_direct else _ONE_PRECONDITIONER * missing[0].shift
            batch = [point for point in missing[:LANES] if point.shift <= reach]
            for point, moments in zip(batch, self._solved(batch), strict=True):
                found[point.key] = moments
                self._shelf.put(point.key, moments)
            missing = missing[len(batch) :]
        new = [each for each in found.values() if each is not None]
        self._modes = weighted_modes(np.vstack([self._modes, *map(_unit, new)]), _MOST_MODES, _NEW)
        initial = np.vstack([self._initial, *(_unit(point.initial) for point in points)])
        self._initial = weighted_modes(initial, _MOST_MODES)
        self.rounds += 1

    def _solved(self, points: list[Expansion]) -> list[Floats]:
        count_solves(len(points) * self.solves_per_point)
        lanes = [points[min(k, len(points) - 1)] for k in range(LANES)]
        rows, times, shifts = (np.array([point[k] for point in lanes]) for k in range(3))
        found = []
        with self._system.shifted(rows, times, shifts) as solve:
            for loads in np.array([point.loads for point in lanes]).swapaxes(0, 1):
                found.append(solve(loads))
                for _ in range(self._moments - 1):
                    pairs = zip(lanes, found[-1], strict=True)
                    found.append(solve(np.array([point.matrices[1] @ x for point, x in pairs])))
        return list(np.reshape(found, (-1, LANES, self._size)).swapaxes(0, 1)[: len(points)])

    def _point(self, inputs: Floats, shift: float) -> Expansion | None:
        """The expansion point of a sample with its clock, or None if that is invalid."""
        coefficients, size = self._shapes.coefficients(inputs), self._size
        if np.isnan(coefficients[0]):
            return None
        stiffness, mass = (_matrix(self._equations, half, coefficients) for half in self._halves)
        loads, lifts, initial = (
            np.reshape([_vector(each, coefficients, size) for each in own], (-1, size))
            for own in self._shapes[:3]
        )
        loads = (
            np.vstack([loads, lifts @ (stiffness + shift * mass).T, initial @ mass.T])
            * self._is_free
        )
        key = f"{self.family}/{digest(stiffness.data, mass.data, loads, shift, self._moments)}"
        parts = (stiffness, mass), loads, initial * self._is_free, key
        return Expansion(inputs[:-3], float(inputs[-3]), shift, *parts)

    def _typical(self) -> tuple[Sparse, Sparse]:
        """K and M for the median weight of each of their affine terms."""
        stiffness, mass = (
            sum((a * matrix for a, matrix in zip(np.median(own, axis=0), terms, strict=True)))
            for own, terms in zip(self._weights, self._projector.matrices, strict=True)
        )
        return stiffness, mass

    def _range(self) -> tuple[float, float]:
        """Rough bounds on the reciprocals of the time constants, whatever the length of the run.

        The quickest is that of a cell. The slowest is that of diffusion across the mesh, or that of
        the whole body as one lump.
        """
        stiffness, mass = self._typical()
        is_inner = ~self._equations.in_border
        stiffness, mass = (
            each if is_inner.all() else each[is_inner][:, is_inner] for each in (stiffness, mass)
        )
        stores = self._is_free[is_inner] & (mass.diagonal() != 0)
        rates = np.abs(stiffness.diagonal()[stores] / mass.diagonal()[stores])
        rates = rates[rates > 0] if rates.any() else 1 / self._projector.times[-1:]
        low, lumped = np.median(rates) / len(rates), abs(stiffness.sum()) / mass.sum()
        low = min(low, lumped) if lumped > 1e-6 * low else low
        return float(f"{low / 2:.1g}"), float(f"{np.quantile(rates, 0.75):.1g}")

    def _worst_rows(self, shifts: list[float]) -> list[Ints]:
        """For each shift, the candidates from the worst to the best. No two begin alike."""
        spread = np.hstack(self._weights)
        if not self.rounds:  # the most unlike matrices, which finds a rare regime without a solve
            spread = (spread - spread.mean(axis=0)) / (np.abs(spread).max(axis=0) + 1e-300)
            order = np.append(pivot_rows(spread, len(shifts), 1e-9)[0], np.arange(len(spread)))
            return [np.roll(order, -k) for k in range(len(shifts))]
        columns = np.ascontiguousarray(self.basis(_MOST_MODES // 2).T)
        sketch = residual_sketch(self._typical()[0].diagonal(), self._is_free)
        images = (term @ columns for terms in self._projector.matrices for term in terms)
        projected, sketched = map(
            np.array, zip(*((columns.T @ k, sketch @ k) for k in images), strict=True)
        )
        orders, taken = list[Ints](), list[int]()
        for shift in shifts:
            points = filter(None, (self._point(inputs, shift) for inputs in self._inputs))
            loads = _unit(point.loads).T if (point := next(points, None)) else columns[:, :0]
            weights, sizes = np.hstack([self._weights[0], shift * self._weights[1]]), []
            right, exact = columns.T @ loads, sketch @ loads
            for block in blocks(len(weights), 32):
                matrices = np.tensordot(weights[block], projected, 1)
                states = np.linalg.solve(matrices, right[None])
                rests = exact - np.tensordot(weights[block], sketched, 1) @ states
                sizes.append(
                    np.linalg.norm(rests / (np.linalg.norm(exact, axis=0) + 1e-300), axis=(1, 2))
                )
            scores = np.nan_to_num(np.concatenate(sizes))
            scores[taken] = 0
            orders.append(np.argsort(-scores, kind="stable"))
            taken.append(orders[-1][0])
        return orders


def _matrix(equations: Equations, compact: tuple[Ints, Sparse], coefficients: Floats) -> Sparse:
    entries, to_entries = compact
    return equations.whole(entries, to_entries @ coefficients[: to_entries.shape[1]])


def _vector(linear: Linear, coefficients: Floats, size: int) -> Floats:
    return 1.0 * np.bincount(linear.rows, linear.weights * coefficients[linear.slots], size)


def _unit(vectors: Floats) -> Floats:
    """The vectors that are finite and not zero, scaled to the length 1."""
    lengths = np.linalg.norm(vectors, axis=1)
    kept = np.isfinite(lengths) & (lengths > 0)
    return np.asarray(vectors[kept] / lengths[kept, None])
