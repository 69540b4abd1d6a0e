"""A sensor that a value reads: an unknown, whose equation is that it equals its functional."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from heatrb.common.errors import located
from heatrb.expressions.tree import named
from heatrb.heat.blocks import Constraint
from heatrb.heat.builder import Builder
from heatrb.heat.contribution import Contribution
from heatrb.heat.domain import Domain
from heatrb.heat.lumps import Lump
from heatrb.heat.outputs import functional
from heatrb.heat.problem import HeatProblem
from heatrb.heat.support import Requirement
from heatrb.kernels.interpreter import ONE
from heatrb.kernels.program import Linear, Phase
from heatrb.solvers.outputs import Extremum, Functional, compile_outputs

if TYPE_CHECKING:
    from heatrb.heat.assembly import Assembly


@dataclass(frozen=True, eq=False)
class Sensor(Contribution):
    """The unknown of one of the problem's `sensors`. They are read as outputs are, so no keys."""

    table = "sensors"
    keys = ()

    name: str
    is_extreme: bool

    @property
    def key(self) -> str:
        return self.origin.entry

    def lump(self, problem: HeatProblem) -> Lump:
        return Lump(self.name, "sensor", is_algebraic=True)

    def expressions(self) -> Iterable[Requirement]:
        """An extreme is not linear in the temperatures, and so makes the problem nonlinear."""
        return [self.value(named(self.name))] if self.is_extreme else []

    def on(self, domain: Domain) -> Iterable[Self]:
        return [replace(self, support=domain.lump(self.name))]

    def assemble(self, into: Builder) -> None:
        into.add(Sensing(self.key, self.support, self.name))


@dataclass(frozen=True, eq=False)
class Sensing(Constraint):
    """The equation s - w . u = c of a sensor."""

    name: str

    def equated(self, into: "Assembly") -> Functional:
        with located(self.key):
            found = functional(into.problem.sensors[self.name], into)
        program = into.scope.program
        if isinstance(found, Extremum):
            # The mean of its nodes stands in for it in the Jacobian. The load makes up the rest.
            mean = Linear.of(found.unknowns, ONE, 1 / len(found.unknowns))
            with program.during(Phase.STATE):
                slots = compile_outputs(program, [found, Functional(mean)], into.unknowns)
            found = Functional(mean, Linear.of(0, program.mark(slots, Phase.STATE), [1.0, -1.0]))
        # A capacity in T is only known after a step, so what such nodes store is left out.
        is_known = np.asarray(program.phases_of(found.rates.slots) < Phase.STATE)
        rates = Linear.of(found.rates.rows, found.rates.slots, found.rates.weights * is_known)
        level = into.level._replace(weights=-into.level.weights)
        return Functional(found.weights, Linear.total([found.offset, level]), rates)
