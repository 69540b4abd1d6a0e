"""The nonlinear terms of a reduced model: weighted sums over a few sites of the mesh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear, Phase, Program
from heatrb.solvers.evolving.evolution import StorageCurve
from heatrb.solvers.outputs import Functional


@dataclass(frozen=True, eq=False)
class SampledTerms:
    """The products that an empirical quadrature keeps, with its weights in theirs.

    A product is a row of (target, factor, coefficient). Targets and factors count the P sampled
    nodes, as `Products` counts the unknowns. Coefficients count those of an excerpt.
    """

    nodes: Ints  # (P,): their numbers in the mesh, in rising order
    modes: Floats  # (P, S): the basis functions and the lifts there
    residual: Ints
    residual_weights: Floats
    tangent: Ints  # what the Jacobian has besides the residual's own matrix
    tangent_weights: Floats
    outputs: Ints  # the target is a probe
    output_weights: Floats
    storage: Ints  # the target is a node, and the factor the number of a storage curve
    storage_weights: Floats
    guess: Floats  # (S,): where Newton's method starts for a steady state
    tolerance: Floats  # one entry, at which it ends

    def leading(self, kept: Ints) -> "SampledTerms":
        return replace(self, modes=self.modes[:, kept], guess=self.guess[kept])


class CompiledTerms(NamedTuple):
    """What the sampled terms add to a reduced `Evolution`, and to its probes."""

    load: Linear
    tangent: Linear
    curves: list[StorageCurve]
    probes: dict[int, Functional]


def compile_terms(
    terms: SampledTerms,
    program: Program,
    values: Ints,
    coefficients: Ints,
    curves: Sequence[Callable[[Floats], Floats]],
    listed: tuple[Ints, Ints],
) -> CompiledTerms:
    """Add the stages that evaluate the terms, given the slots of the `values` at their nodes.

    The residual goes through those nodes, which is far less work than a reduced matrix would be.
    That matrix is made only for a Jacobian, at the `listed` rows and columns.
    """
    (count, size), empty = terms.modes.shape, Linear.total([])
    load = tangent = empty
    if len(terms.residual):
        targets, factors, which = terms.residual.T
        keys = targets * (count + 1) + factors
        pairs, entries = program.evaluate(
            Linear.of(keys, coefficients[which], terms.residual_weights)
        )
        touched, places = np.unique(pairs // (count + 1), return_inverse=True)
        flows = program.mark(program.allocate(len(touched)), Phase.STATE)
        with program.during(Phase.STATE):
            program.clear(flows)
            program.add_products(
                flows[places], entries, np.append(values, ONE)[pairs % (count + 1)]
            )
        tested = program.dense(-terms.modes[touched].T, flows, Phase.STATE)
        load, tangent = (
            Linear.of(np.arange(size), tested, 1.0),
            _jacobian(terms, program, coefficients, listed),
        )
    storage = []
    for number, pieces in enumerate(curves):
        is_own = terms.storage[:, 1] == number
        nodes, places = np.unique(terms.storage[is_own, 0], return_inverse=True)
        slots = coefficients[terms.storage[is_own, 2]]
        weights = Linear.of(places, slots, terms.storage_weights[is_own])
        storage.append(StorageCurve(weights, pieces, terms.modes[nodes]))
    return CompiledTerms(load, tangent, storage, _probes(terms, program, coefficients))


def _jacobian(
    terms: SampledTerms, program: Program, coefficients: Ints, listed: tuple[Ints, Ints]
) -> Linear:
    """The approximate Jacobian, from a small matrix for each coefficient."""
    (count, size), (i, j) = terms.modes.shape, listed
    is_matrix = terms.residual[:, 1] < count
    targets, factors, which = np.vstack([terms.residual[is_matrix], terms.tangent]).T
    weights = np.append(terms.residual_weights[is_matrix], terms.tangent_weights)
    used = np.unique(which)
    table = np.zeros((len(i), len(used)))
    for column, number in enumerate(used):
        own = which == number
        table[:, column] = (terms.modes[targets[own]].T * weights[own] @ terms.modes[factors[own]])[
            i, j
        ]
    gathered = program.gathered(coefficients[used], Phase.FACTOR)
    is_filled = table.any(axis=1)
    values = program.dense(table[is_filled], gathered, Phase.FACTOR)
    return Linear.of((i * size + j)[is_filled], values, 1.0)


def _probes(terms: SampledTerms, program: Program, coefficients: Ints) -> dict[int, Functional]:
    """The nonlinear part of each probe that has one. It is evaluated only when it is read."""
    (count, size), found = terms.modes.shape, {}
    for probe in np.unique(terms.outputs[:, 0]).tolist():
        is_own = terms.outputs[:, 0] == probe
        (_, factors, which), weights = terms.outputs[is_own].T, terms.output_weights[is_own]
        used, places = np.unique(which, return_inverse=True)
        slots = program.gathered(coefficients[used], Phase.OUTPUT)[places]
        of_state, of_rates = (
            Linear.of(
                np.arange(size),
                slots[own, None],
                weights[own, None] * terms.modes[factors[own] % (count + 1)],
            )
            for own in (factors < count, factors > count)
        )
        offset = Linear.of(0, slots[factors == count], weights[factors == count])
        found[probe] = Functional(of_state, offset, of_rates)
    return found
