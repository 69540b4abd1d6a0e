"""A steady heat problem whose values depend on the temperature."""

from collections.abc import Callable
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.blas import single_threaded
from heatrb.common.errors import ComputationError
from heatrb.common.lazy import lazy
from heatrb.heat.failures import explain_failure
from heatrb.heat.model import HeatModel
from heatrb.model.parameters import Point
from heatrb.model.protocol import describe_sample
from heatrb.solvers.evolving.system import STEADY, EvolvingSystem


class NonlinearModel(HeatModel):
    """It shows no equations to project, so its surrogate is a regression."""

    former_identity = None
    identity_is_complete = True

    @property
    def times(self) -> Floats:
        return STEADY

    @lazy
    def cost(self) -> float:
        return self.system.cost(self.times)

    @lazy
    @single_threaded()
    def system(self) -> EvolvingSystem:
        discrete, typical = self.discrete, self._inputs(*self._typical_sample())[0]
        parts = discrete.scope.program, discrete.evolution, discrete.functionals, discrete.readings
        return EvolvingSystem(*parts, typical, self.problem.solver)

    def at_rows(self, inputs: Floats) -> Floats:
        return self.require_solved(inputs, self.system.outputs(inputs, self.times))

    def temperatures(self, mu: Point, z: Floats) -> Floats:
        inputs = self._inputs(*self._checked_arguments(mu, z))
        return self.require_solved(inputs, self.system.solutions(inputs, self.times))

    def outputs_of(self, mu: Point, z: Floats, solutions: Floats) -> Floats:
        inputs = self._inputs(*self._checked_arguments(mu, z))
        return self.require_solved(inputs, self.system.outputs_of(inputs, solutions))

    def require_solved(self, inputs: Floats, values: Floats) -> Floats:
        """The values, unless a sample has failed. That one is run again, to find the cause."""
        if (failed := ~np.isfinite(values).all(axis=tuple(range(1, values.ndim)))).any():
            row = inputs[failed.argmax()]
            with self.system.run(row[None]) as run:
                (failure,) = run.advance(self.times).failures()
            mu, (z,) = self._split(row)
            sample, described = {**mu, **self.random.by_name(z)}, describe_sample(self, mu, z)
            raise ComputationError(
                explain_failure(self.problem, self.layout, sample, failure, described)
            )
        return values

    def _outputs(self, mu: Point, z: Floats) -> Floats:
        return self.at_rows(self._inputs(mu, z))

    def _reducible(self) -> None:
        return None

    def _recipe(self) -> tuple[Callable[[Any], Any], Any]:
        return NonlinearModel, self.problem

    @lazy
    def _former_solution_identity(self) -> None:
        return None
