"""Hyper-reduction: a reduced model whose nonlinear terms are summed over a few weighted sites.

The weights are positive, so the reduced matrix stays definite. They are fitted twice: on the
snapshots, and then also on the reduced model's own solutions far out in the inputs.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Floats, Ints, Sparse, spaced
from heatrb.kernels.lanes import LANES
from heatrb.model.reducible import Evolving, Excerpt
from heatrb.reduction.evolving_model import EvolvingModel
from heatrb.reduction.projection import Projector
from heatrb.reduction.sampled import SampledTerms
from heatrb.reduction.site_fits import CANDIDATES, Batch, CurveFit, States, TermFit, on_curve
from heatrb.reduction.sketch import residual_sketch
from heatrb.reduction.terms import CompiledProducts, Products, linear_part, nonlinear_terms
from heatrb.solvers.outputs import Extremum

_MOST_SITES = 16  # of a term, for each basis function
_MOST_SNAPSHOTS, _MOST_REHEARSED = 384, 192  # states in each of the two fits


class HyperReducer:
    """The maker of hyper-reduced models of one nonlinear problem, on any basis."""

    def __init__(self, problem: Evolving, projector: Projector) -> None:
        self._problem, self.projector, self._system = problem, projector, problem.system
        (self._evolution, _), form = problem.evolution(), problem.form()
        self._size, self._is_free = form.equations.size, form.equations.is_free
        self.terms, self.outputs = nonlinear_terms(
            self._evolution, form.outputs or [], problem.program, problem.sites()
        )
        # The time over which an error in the flows adds up in the state.
        self._span = projector.times[-1] / 4 or np.inf
        self._jacobian: Sparse = None
        self._storage: Sparse = None

    def reduce(
        self, basis: Floats, snapshots: States, rows: Floats, tolerance: float
    ) -> EvolvingModel:
        """The reduced model on a basis. Its quadrature may change the state by the tolerance.

        `rows` are the samples on which the first fit is rehearsed.
        """
        snapshots, times = snapshots.some(_MOST_SNAPSHOTS), self.projector.times
        self._survey(basis, snapshots.some(LANES))
        guess = snapshots.weights[snapshots.times == snapshots.times.min()].mean(axis=0)
        tests = np.linalg.lstsq(basis @ (self._jacobian @ basis.T), basis, rcond=1e-14)[0].T
        fits = [
            TermFit(term, own, tests)
            for term, own in zip(self.terms, self._candidates, strict=False)
        ]
        of_outputs = {
            number: TermFit(term, own, np.ones((1, 1)))
            for (number, term), own in zip(
                self.outputs.items(), self._candidates[len(fits) :], strict=True
            )
        }
        of_curves = [
            CurveFit(self._problem, k, tests / self._span)
            for k in range(len(self._evolution.curves))
        ]
        scale = np.linalg.norm(snapshots.weights, axis=1).max() or 1.0

        slots = self._problem.watched_slots()
        watched: list[Floats] = [np.zeros((0, len(slots)))]

        def fitted(states: States, tolerance: float) -> tuple[SampledTerms, Excerpt]:
            for batch in self._evaluated(basis, states):
                for fit in (*fits, *of_curves, *of_outputs.values()):
                    fit.add(batch, scale)
                watched.append(batch.space[slots].T[: len(batch.is_valid)][batch.is_valid])
            each, most = (
                tolerance / np.sqrt(len(fits) + len(of_curves) or 1),
                _MOST_SITES * len(basis),
            )
            parts = (
                [fit.products(each, most) for fit in fits],
                {
                    k: fit.products(tolerance, most, is_relative=True)[0]
                    for k, fit in of_outputs.items()
                },
                [fit.products(each, most) for fit in of_curves],
            )
            return self._sampled(*parts, basis, guess, np.vstack(watched), tolerance)

        first = self.projector.project(basis, fitted(snapshots, 3 * tolerance), finds_peaks=False)
        looks = spaced(times, 12)
        rehearsed = States.of_runs(rows, times[looks], first.states(rows, 12)[..., : len(basis)])
        # A state far beyond all snapshots is no solution of the model, and would drown the others.
        rehearsed = rehearsed.take(np.linalg.norm(rehearsed.weights, axis=1) < 10 * scale)
        return self.projector.project(basis, fitted(rehearsed.some(_MOST_REHEARSED), tolerance))

    def adjoint_loads(self, basis: Floats, states: States) -> Floats:
        """What a few probes read of a typical state, as (probes, unknowns); none if they are many.

        An extreme counts as the point that holds it there.
        """
        self._survey(basis, states.some(LANES))
        middle, loads = states.take([len(states.rows) // 2]), list[Floats]()
        for batch in self._evaluated(basis, middle):
            for probe in self._problem.form().outputs or ():
                loads.append(np.zeros(self._size))
                if isinstance(probe, Extremum):
                    values = batch.factors[probe.unknowns, 0] * (-1 if probe.is_least else 1)
                    loads[-1][probe.unknowns[values.argmax()]] = 1
                else:
                    rows, slots, weights = probe.weights
                    np.add.at(loads[-1], rows, weights * batch.space[slots, 0])
        found = [own * self._is_free for own in loads if own[self._is_free].any()]
        return np.reshape(found if len(found) <= LANES else [], (-1, self._size))

    def adjoints(self, basis: Floats, states: States, loads: Floats, moments: int) -> Floats:
        """The first moments of the probes' adjoints, from one Jacobian at a typical state.

        Among the test functions, they make the probes' errors about the square of the state's.
        """
        middle, found = states.take([len(states.rows) // 2]), list[Floats]()
        own = loads[np.minimum(np.arange(LANES), len(loads) - 1)]
        state = middle.rows[0], float(middle.times[0]), middle.weights[0] @ basis
        with self._system.linearised(*state, self._span) as solve:
            for _ in range(moments):
                found.append((own := solve(own))[: len(loads)])
                own = own @ self._storage
        return np.vstack(found)

    def residuals(self, model: EvolvingModel, rows: Floats, looks: int) -> Floats:
        """A sketch of the full equations' relative residual for each reduced solution, or NaN."""
        basis, times = model.field().modes[: model.size], self.projector.times
        stops = spaced(times, looks + 1)[len(times) > 1 :]
        weights, rates = (each[..., : model.size] for each in model.states_and_rates(rows, stops))
        flat = (np.nan_to_num(each).reshape(-1, model.size) for each in (weights, rates))
        states = States(rows.repeat(len(stops), axis=0), np.tile(times[stops], len(rows)), *flat)
        sketched, sizes = [], []
        for batch in self._evaluated(basis, states):
            totals = (self._linear_total, *(term.total for term in self.terms))
            parts = [total(batch.space, batch.factors) for total in totals]
            parts.append(self._capacities(batch) * batch.factors[self._size + 1 :])
            found = np.array([self._sketch @ each for each in parts])[..., : len(batch.is_valid)]
            sketched.append(np.where(batch.is_valid, found.sum(axis=0), np.nan).T)
            sizes.append(np.linalg.norm(batch.states.weights, axis=1))
        size = np.concatenate(sizes).reshape(len(rows), -1).max(axis=1)
        size = np.hypot(size, np.median(size) / 10) + 1e-300
        result = np.vstack(sketched).reshape(len(rows), -1) / size[:, None]
        return np.where(np.isnan(weights[:, -1, :1]), np.nan, result)

    def _evaluated(self, basis: Floats, states: States) -> Iterator[Batch]:
        level = self._system.layout.level
        for start in range(0, len(states.rows), LANES):
            own = states.take(slice(start, start + LANES))
            lanes = np.minimum(np.arange(LANES), len(own.rows) - 1)
            unknowns, rates = (basis.T @ each[lanes].T for each in (own.weights, own.rates))
            with self._system.evaluated(own.rows[lanes], own.times[lanes], unknowns) as (
                space,
                is_valid,
            ):
                ones = np.ones_like(space[level : level + 1])
                factors = np.vstack([space[self._evolution.state], ones, rates])
                yield Batch(own, space, factors, is_valid[: len(own.rows)])

    def _capacities(self, batch: Batch) -> Floats:
        """The storage curves' slopes at each unknown, as (unknowns, lanes)."""
        found = np.zeros((self._size, LANES))
        for number in range(len(self._evolution.curves)):
            nodes, _, slopes = on_curve(self._problem, number, batch)
            found[nodes, : slopes.shape[1]] += slopes
        return found

    def _survey(self, basis: Floats, states: States) -> None:
        """Find a typical Jacobian, by which errors are judged, and each term's candidate sites."""
        if self._jacobian is not None:
            return
        size, rng, self._candidates = self._size, np.random.default_rng(0), list[Ints]()
        for batch in self._evaluated(basis, states):
            lanes = np.flatnonzero(batch.is_valid)
            mean = np.nan_to_num(
                batch.space @ (np.isin(np.arange(LANES), lanes) / max(len(lanes), 1))
            )
            parts = [self._linear, *(k for t in self.terms for k in (t.residual, t.tangent))]
            whole: Sparse = sum(each.matrix(mean, size) for each in parts)
            capacities = self._capacities(batch)[:, lanes].sum(axis=1) / max(len(lanes), 1)
            storage = whole[:, size + 1 :] + sp.diags_array(capacities)
            self._storage = storage
            self._jacobian = (whole[:, :size] + storage / self._span).tocsr()
            for term in (*self.terms, *self.outputs.values()):
                # Half of the chance goes by a site's energy, so that a small hot part is met.
                shares = np.ones(len(term.sites))
                for lane in lanes[:: 1 + len(lanes) // 3] if len(shares) > CANDIDATES else ():
                    energy = term.sizes(batch.space[:, lane], batch.factors[:, lane])
                    shares += energy / (3 * energy.mean() or 1)
                order = np.argsort(rng.exponential(size=len(shares)) / shares)
                self._candidates.append(np.sort(order[:CANDIDATES]))

    @cached_property
    def _linear(self) -> Products:
        """The linear part of the residual, with the storage M du/dt."""
        equations, program, size = self._evolution.equations, self._problem.program, self._size
        matrix, load = (linear_part(each, program) for each in (equations.matrix, equations.load))
        rates = Products.of_matrix(self._evolution.capacity, equations, size + 1)
        return Products.total(
            [Products.of_matrix(matrix, equations), Products.of_vector(load, size, -1), rates]
        )

    @cached_property
    def _linear_total(self) -> CompiledProducts:
        return CompiledProducts(self._linear, self._size)

    @cached_property
    def _sketch(self) -> Sparse:
        return residual_sketch(self._jacobian.diagonal(), self._is_free)

    def _sampled(
        self,
        terms: list[tuple[Products, Products]],
        outputs: dict[int, Products],
        curves: list[Products],
        basis: Floats,
        guess: Floats,
        watched: Floats,
        tolerance: float,
    ) -> tuple[SampledTerms, Excerpt]:
        """The weighted products on their own few nodes, and the recipe of their coefficients."""
        size, (residual, tangent) = (
            self._size,
            (Products.total([t[k] for t in terms]) for k in (0, 1)),
        )
        read = Products.total([each._replace(rows=each.rows + k) for k, each in outputs.items()])
        stored = Products.total(curves)
        slots = np.unique(Products.total([residual, tangent, read, stored]).slots)
        excerpt, bound = self._problem.state_excerpt(slots, watched, tolerance / 10)
        factors = np.concatenate([each.factors for each in (residual, tangent, read)]) % (size + 1)
        touched = [residual.rows, tangent.rows, stored.rows, bound, factors[factors < size]]
        nodes = np.unique(np.concatenate(touched)).astype(np.int64)

        def local(numbers: Ints) -> Ints:
            block, node = np.divmod(numbers, size + 1)
            return np.asarray(block * (len(nodes) + 1) + nodes.searchsorted(node))

        def listed(own: Products, targets: Ints, factors: Ints) -> tuple[Ints, Floats]:
            columns = targets, factors, slots.searchsorted(own.slots)
            return np.column_stack(columns).astype(np.int64), own.weights

        lifts = self.projector.lifts
        return SampledTerms(
            nodes,
            np.vstack([basis[:, nodes], lifts[:, nodes]]).T,
            *listed(residual, local(residual.rows), local(residual.factors)),
            *listed(tangent, local(tangent.rows), local(tangent.factors)),
            *listed(read, read.rows, local(read.factors)),
            *listed(stored, local(stored.rows), stored.factors),
            np.append(guess, np.zeros(len(lifts))),
            np.array([tolerance / 100]),
        ), excerpt
