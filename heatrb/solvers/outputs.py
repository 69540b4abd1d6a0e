"""The outputs that a solver can compute by itself: linear functionals and extremes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from heatrb.common.arrays import Floats, Ints
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear, Phase, Program


@dataclass(frozen=True, eq=False)
class Functional:
    """The affine functional w . u + c, where w and c are linear in a sample's coefficients."""

    weights: Linear  # w, whose rows are the numbers of unknowns
    offset: Linear = field(default_factory=lambda: Linear.total([]))  # c, as its row 0
    rates: Linear = field(default_factory=lambda: Linear.total([]))  # like w, but for du/dt
    bounds: tuple[Linear, Linear] | None = None  # a floor and a ceiling, for `compile_outputs`

    @property
    def unknowns(self) -> Ints:
        """The unknowns whose values the functional reads."""
        return self.weights.rows

    def values(self, coefficients: Floats, solutions: Floats) -> Floats:
        """The value for each sample, from (samples, coefficients) and (samples, unknowns)."""
        unknowns, slots, weights = self.weights
        # Sums along contiguous rows round alike in every batch; a matrix product does not.
        terms = np.multiply(coefficients[:, slots] * weights, solutions[:, unknowns], order="C")
        constants = np.multiply(coefficients[:, self.offset.slots], self.offset.weights, order="C")
        return np.asarray(terms.sum(axis=1) + constants.sum(axis=1))


@dataclass(frozen=True, eq=False)
class Extremum:
    """The largest or the least value of the solution on these unknowns, plus c."""

    unknowns: Ints
    offset: Linear = field(default_factory=lambda: Linear.total([]))  # c, as its row 0
    is_least: bool = False
    modes: Floats | None = None  # (values, unknowns): if given, among these combinations instead
    # Adds stages for further candidates, given the solution's slots, and returns theirs.
    between: Callable[[Program, Ints], Ints] | None = None
    bounds: tuple[Linear, Linear] | None = None  # a floor and a ceiling, each as its row 0


def compile_outputs(
    program: Program,
    outputs: Sequence[Functional | Extremum],
    solution: Ints,
    slopes: Ints | None = None,
) -> Ints:
    """Add stages that compute the outputs from the slots `solution`. Returns the results' slots."""
    results = program.allocate(len(outputs))
    program.clear(results)
    for result, output in zip(results, outputs, strict=True):
        if isinstance(output, Extremum):
            values = solution[output.unknowns]
            if output.modes is not None:
                values = program.dense(output.modes, values, Phase.OUTPUT)
            if output.between:
                values = np.append(values, output.between(program, solution))
            program.extreme(int(result), values, is_least=output.is_least)
            unknowns = weights = results[:0]
        else:
            unknowns, weights = program.evaluate(output.weights)
            if slopes is not None:
                moving, rates = program.evaluate(output.rates)
                program.add_products(np.full(len(rates), result), rates, slopes[moving])
        _, offset = program.evaluate(output.offset)
        left = np.concatenate([weights, offset])
        right = np.concatenate([solution[unknowns], np.full(len(offset), ONE)])
        program.add_products(np.full(len(left), result), left, right)
        if output.bounds:
            floor, ceiling = (program.spread(each, 1) for each in output.bounds)
            raised = program.allocate(1)
            program.extreme(int(raised[0]), np.append(floor, result), is_least=False)
            program.extreme(int(result), np.append(ceiling, raised), is_least=True)
    return results
