"""The choice of sites and weights for one nonlinear sum, from its values on training states."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.model.reducible import Evolving
from heatrb.reduction.quadrature import Training, sparse_weights
from heatrb.reduction.terms import CompiledProducts, Products, Term
from heatrb.solvers.evolving.curves import along_curve

CANDIDATES = 2048  # sites of a term, among which its quadrature is sought
_ALL_KEPT = 12  # a term with so few sites needs no quadrature
_OF_MEASURE = 0.02  # the error allowed in a term's total size, which keeps an idle term alive


class States(NamedTuple):
    """States of several samples at several times, as weights of the basis functions."""

    rows: Floats  # (states, inputs)
    times: Floats
    weights: Floats  # (states, N)
    rates: Floats  # (states, N)

    @staticmethod
    def of_runs(rows: Floats, times: Floats, weights: Floats) -> "States":
        """The states that are known, from (samples, times, N) weights."""
        rates = np.gradient(weights, times, axis=1) if len(times) > 1 else 0 * weights
        flat = (each.reshape(-1, weights.shape[2]) for each in (weights, rates))
        found = States(rows.repeat(len(times), axis=0), np.tile(times, len(rows)), *flat)
        return found.take(np.isfinite(found.rates).all(axis=1))

    def take(self, which: object) -> "States":
        return States(*(part[which] for part in self))  # type: ignore[call-overload]

    def some(self, most: int) -> "States":
        return self.take(np.sort(np.random.default_rng(0).permutation(len(self.rows))[:most]))


class Batch(NamedTuple):
    """The full model's coefficients at up to eight states."""

    states: States
    space: Floats
    factors: Floats  # (2 n + 1, lanes), as `Products` counts them
    is_valid: Bools  # (states,)


def on_curve(problem: Evolving, number: int, batch: Batch) -> tuple[Ints, Floats, Floats]:
    """The nodes of a storage curve, and what it stores there and its slopes, as (nodes, states)."""
    curve = problem.evolution()[0].curves[number]
    nodes, to_weights = curve.compact
    weights = to_weights @ batch.space[: to_weights.shape[1]]
    values = batch.factors[nodes] + batch.space[problem.system.layout.level]
    found = [
        along_curve(curve.pieces(row), values[:, k]) for k, row in enumerate(batch.states.rows)
    ]
    stored, slopes = np.moveaxis(np.array(found), 0, -1) * weights[:, : len(found)]
    return nodes, stored, slopes


class SiteFit:
    """The training of one sum: each candidate's share of it, and the whole, on many states."""

    def __init__(self, measures: Floats, candidates: Ints) -> None:
        self._measures, self._candidates = measures, candidates
        self._training, self._states = Training(len(candidates)), 0

    def add(self, batch: Batch, scale: float) -> None:
        """Train on these states too. `scale` is the size of the largest state."""
        raise NotImplementedError

    def _keep(self, batch: Batch, shares: Floats, totals: Floats, scale: float | None) -> None:
        """Add (states, candidates, N) shares of (states, N) totals, relative to their states."""
        sizes = np.maximum(np.linalg.norm(batch.states.weights, axis=1), (scale or 0) / 5)
        for k in np.flatnonzero(batch.is_valid & np.isfinite(totals).all(axis=1)):
            self._training.add(*(each[k] / (sizes[k] if scale else 1) for each in (shares, totals)))
            self._states += 1

    def _weights(
        self, tolerance: float, most: int, is_relative: bool = False
    ) -> tuple[Ints, Floats]:
        """The places of the chosen sites among all, and their weights."""
        if len(self._measures) <= _ALL_KEPT or not self._states:
            return self._candidates, np.ones(len(self._candidates))
        totals = self._training.sums
        allowed = tolerance * (np.linalg.norm(totals) if is_relative else self._states**0.5)
        worth = (allowed or 1) / _OF_MEASURE
        measures = worth * self._measures[self._candidates, None] / self._measures.sum()
        shares = np.hstack([self._training.terms, measures])
        chosen, weights = sparse_weights(shares, np.append(totals, worth), allowed, most)
        return self._candidates[chosen], weights


class TermFit(SiteFit):
    """The quadrature of a `Term`. `tests` maps its rows to the change of the reduced state."""

    def __init__(self, term: Term, candidates: Ints, tests: Floats) -> None:
        super().__init__(term.sizes(), candidates)
        self._term, self._tests = term, tests
        products, places = term.restricted(term.residual, term.sites[candidates])
        pairs, rows = np.unique(
            places.astype(np.int64) * term.rows + products.rows, return_inverse=True
        )
        self._flows = CompiledProducts(products._replace(rows=rows), len(pairs))
        sites, self._nodes = np.divmod(pairs, term.rows)
        self._starts = sites.searchsorted(np.arange(len(candidates) + 1))

    def add(self, batch: Batch, scale: float) -> None:
        count, shape = len(batch.is_valid), (len(self._candidates), self._term.rows)
        flows = self._flows(batch.space, batch.factors).T[:count]
        shares = [
            sp.csr_array((own, self._nodes, self._starts), shape) @ self._tests for own in flows
        ]
        totals = self._term.total(batch.space, batch.factors).T[:count] @ self._tests
        self._keep(batch, np.array(shares), totals, scale if self._term.rows > 1 else None)

    def products(
        self, tolerance: float, most: int, is_relative: bool = False
    ) -> tuple[Products, Products]:
        """The weighted products of the residual and of the tangent on the chosen sites."""
        if not (term := self._term).is_sum:
            return term.residual, term.tangent
        chosen, weights = self._weights(tolerance, most, is_relative)
        found = (
            term.restricted(each, term.sites[chosen]) for each in (term.residual, term.tangent)
        )
        residual, tangent = (own._replace(weights=own.weights * weights[at]) for own, at in found)
        return residual, tangent


class CurveFit(SiteFit):
    """The quadrature of a storage curve, whose sites are nodes."""

    def __init__(self, problem: Evolving, number: int, tests: Floats) -> None:
        self._problem, self._number, self._tests = problem, number, tests
        self._nodes, self._to_weights = problem.evolution()[0].curves[number].compact
        order = np.random.default_rng(0).permutation(len(self._nodes))
        super().__init__(abs(self._to_weights).sum(axis=1), np.sort(order[:CANDIDATES]))

    def add(self, batch: Batch, scale: float) -> None:
        nodes, stored, _ = on_curve(self._problem, self._number, batch)
        tests, own = self._tests[nodes], self._candidates
        self._keep(batch, stored[own].T[..., None] * tests[own], stored.T @ tests, scale)

    def products(self, tolerance: float, most: int) -> Products:
        chosen, weights = self._weights(tolerance, most)
        own = self._to_weights[chosen].tocoo()
        numbers = np.full(own.nnz, self._number)
        return Products(self._nodes[chosen][own.row], numbers, own.col, own.data * weights[own.row])
