"""The nonlinear terms of an `Evolution`, as sums over *sites*, such as cells or their points."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from heatrb.common.arrays import Bools, Floats, Ints, Sparse
from heatrb.kernels.program import Linear, Phase, Program
from heatrb.model.reducible import Sites
from heatrb.solvers.equations import Equations
from heatrb.solvers.evolving.evolution import Evolution
from heatrb.solvers.outputs import Extremum, Functional


class Products(NamedTuple):
    """A sparse bilinear map: each row gains a weight, times a slot, times one of the *factors*.

    With n unknowns, the factors are those unknowns, then the number 1, and then their n rates.
    """

    rows: Ints
    factors: Ints
    slots: Ints
    weights: Floats

    @staticmethod
    def of_matrix(listed: Linear, equations: Equations, first_factor: int = 0) -> "Products":
        """A matrix that is listed as that of the equations, times the unknowns or their rates."""
        i, j = (part.astype(np.int32) for part in np.divmod(listed.rows, equations.size))
        own = Products(i, j, listed.slots, listed.weights)
        mirrors = own._replace(rows=j, factors=i).take(equations.is_mirrored(listed.rows))
        whole = Products.total([own, mirrors])
        return whole._replace(factors=whole.factors + first_factor)

    @staticmethod
    def of_vector(vector: Linear, size: int, sign: float) -> "Products":
        return Products(vector.rows, 0 * vector.rows + size, vector.slots, sign * vector.weights)

    @staticmethod
    def total(parts: "Sequence[Products]") -> "Products":
        empty = Products(*np.zeros((3, 0), np.int32), np.zeros(0))  # type: ignore[call-arg]
        return Products(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def take(self, which: Bools | Ints) -> "Products":
        return Products(*(part[which] for part in self))  # type: ignore[arg-type]

    def matrix(self, coefficients: Floats, size: int) -> Sparse:
        """The map from the factors, for one sample's coefficients."""
        values = self.weights * coefficients[self.slots]
        return sp.csr_array((values, (self.rows, self.factors)), shape=(size, 2 * size + 1))


class CompiledProducts:
    """`Products` with equal pairs of a row and a factor merged, to be evaluated many times."""

    def __init__(self, products: Products, rows: int) -> None:
        width = int(products.factors.max(initial=0)) + 1
        keys = products.rows.astype(np.int64) * width + products.factors
        pairs, self._entries = Linear(keys, products.slots, products.weights).compact()
        places, self._factors = np.divmod(pairs, width)
        self._gather = sp.csr_array(
            (np.ones(len(pairs)), (places, np.arange(len(pairs)))), shape=(rows, len(pairs))
        )

    def __call__(self, space: Floats, factors: Floats) -> Floats:
        """The rows for each lane, from a workspace and (factors, lanes)."""
        values = self._entries @ space[: self._entries.shape[1]]
        values *= factors[self._factors]
        return np.asarray(self._gather @ values)


class Term:
    """One nonlinear part of the residual A u - b, or of an output, with the site of each slot."""

    def __init__(
        self, residual: Products, tangent: Products, site_of: Ints, rows: int, is_sum: bool = True
    ) -> None:
        self.residual, self.tangent, self.rows = residual, tangent, rows
        self.is_sum = is_sum  # over a place, so that a few sites can stand for all
        self._site_of = site_of
        self.sites: Ints = np.flatnonzero(np.bincount(site_of[residual.slots]))

    @cached_property
    def total(self) -> CompiledProducts:
        return CompiledProducts(self.residual, self.rows)

    def sizes(self, coefficients: Floats | None = None, factors: Floats | None = None) -> Floats:
        """Each site's energy in one sample, or without a sample the size of its weights."""
        own = self.residual
        values = np.abs(own.weights)
        if coefficients is not None and factors is not None:
            values = own.weights * coefficients[own.slots] * factors[own.factors]
            values *= factors[own.rows] if self.rows > 1 else 1
        return np.asarray(np.abs(np.bincount(self._site_of[own.slots], values)[self.sites]))

    def restricted(self, products: Products, sites: Ints) -> tuple[Products, Ints]:
        """The products on these sites, and the place of each one's site among them."""
        place = np.full(len(self._site_of), -1, np.int32)
        place[sites] = np.arange(len(sites))
        found = place[self._site_of[products.slots]]
        return products.take(found >= 0), found[found >= 0]


def linear_part(linear: Linear, program: Program) -> Linear:
    """The part of a map whose slots do not depend on the state."""
    return _where(linear, program.phases_of(linear.slots) < Phase.STATE)


def linear_output(output: Functional | Extremum, program: Program) -> Functional | Extremum:
    if isinstance(output, Extremum):
        return output
    parts = {k: linear_part(getattr(output, k), program) for k in ("weights", "offset", "rates")}
    return replace(output, **parts)  # type: ignore[arg-type]


def nonlinear_terms(
    evolution: Evolution, outputs: Sequence[Functional | Extremum], program: Program, sites: Sites
) -> tuple[list[Term], dict[int, Term]]:
    """The terms of the equations, and by its number the nonlinear part of each output."""
    equations, size = evolution.equations, evolution.equations.size
    is_nonlinear = program.phases_of(np.arange(len(sites.terms))) >= Phase.STATE
    found = []
    for number in np.unique(sites.terms[is_nonlinear]):
        is_own = is_nonlinear & (sites.terms == number)
        matrix, load, tangent = (
            _where(each, is_own[each.slots])
            for each in (equations.matrix, equations.load, evolution.tangent)
        )
        if len(matrix.rows) or len(load.rows) or (len(tangent.rows) and not number):
            own = Products.of_matrix(matrix, equations)
            residual = Products.total([own, Products.of_vector(load, size, -1)])
            slopes = Products.of_matrix(tangent, equations)
            found.append(Term(residual, slopes, sites.sites, size, is_sum=bool(number)))
    of_outputs = {}
    for number, output in enumerate(outputs):
        if isinstance(output, Functional):
            parts = (output.weights, 0), (output.offset, size), (output.rates, size + 1)
            whole = Products.total(
                [Products(0 * k.rows, k.rows + first, k.slots, k.weights) for k, first in parts]
            )
            if len((own := whole.take(is_nonlinear[whole.slots])).rows):
                of_outputs[number] = Term(own, Products.total([]), sites.sites, 1)
    return found, of_outputs


def _where(linear: Linear, kept: Bools) -> Linear:
    return linear if kept.all() else Linear(*(part[kept] for part in linear))  # type: ignore[arg-type]
