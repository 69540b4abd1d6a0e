"""A heat problem as coefficients, equations and outputs, before any solver is set up."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from heatrb.common.errors import InputError, located
from heatrb.expressions.algebra import separated
from heatrb.expressions.lowering import Scope
from heatrb.expressions.tree import AXES, ONE, SOFTNESS, SPAN, TEMPERATURE, TIME, Node
from heatrb.heat.assembly import Assembly
from heatrb.heat.blocks import Storage
from heatrb.heat.enthalpy import enthalpy
from heatrb.heat.initial_state import initial_parts
from heatrb.heat.maximum_principle import temperature_bounds
from heatrb.heat.outputs import functional
from heatrb.heat.problem import HeatProblem
from heatrb.heat.readings import ReadingPlan
from heatrb.heat.scales import Scales
from heatrb.heat.validity import first_violation
from heatrb.heat.weak_form import WeakForm
from heatrb.kernels.batches import SampleFunction
from heatrb.kernels.program import Linear, Phase, Program
from heatrb.model.reducible import Shelf
from heatrb.solvers.evolving.evolution import Evolution, HistoryOutput, Kind, StorageCurve
from heatrb.solvers.outputs import Extremum, Functional

Totals: TypeAlias = Callable[[Assembly], Sequence[Functional]]


def new_scope(problem: HeatProblem) -> Scope:
    """An empty program. Its inputs are the parameters, the random inputs, and any clock."""
    count, random = len(problem.parameters), problem.random
    clock = (TIME, *SPAN) if problem.time or not problem.is_linear else ()
    program = Program(count + random.size + len(clock))
    starts = [*range(count), *(count + part.start for part in random.columns.values())]
    ticks = program.mark(program.inputs[count + random.size :], Phase.TIME).tolist()
    slots = zip(
        [*problem.parameters, *random, *clock], program.inputs[starts].tolist() + ticks, strict=True
    )
    scope = Scope(program, dict(slots), problem.fields)
    if problem.has_jumping_loads:
        scope.bind(SOFTNESS, int(program.mark(program.allocate(1), Phase.STATE)[0]))
    return scope


class Discretisation:
    """The compiled program, the assembled equations and the output functionals of a problem.

    A problem without outputs may have `totals`, which gives functionals to read in their place.
    """

    def __init__(
        self,
        problem: HeatProblem,
        form: WeakForm,
        scales: Scales,
        plan: ReadingPlan,
        shelf: Shelf,
        totals: Totals | None = None,
    ) -> None:
        if violation := first_violation(problem, form, {}):
            raise InputError(f"{violation}. Correct the value.")
        self.scope = new_scope(problem)
        self.assembly = Assembly(problem, form, self.scope, scales, shelf)
        self.plan, self.capacities = (
            plan,
            list[Node](),
        )  # the function of T behind each storage curve
        self.readings = list(plan.readings)
        self.functionals: list[Functional | Extremum] = []
        for key, output in plan.functionals:
            with located(key):
                self.functionals.append(functional(output, self.assembly))
        if problem.has_finer_readings and (bounds := temperature_bounds(problem, form)):
            self._bound_extremes(*bounds)
        if totals:
            self._add_totals(totals(self.assembly))
        if problem.time or not problem.is_linear:
            self.evolution = self._evolution()
        self.coefficients = SampleFunction(
            self.scope.program, None if problem.is_linear else Phase.STATE
        )

    def _bound_extremes(self, floor: Node, ceiling: Node) -> None:
        """Keep the probes of extreme temperatures between these bounds."""
        outputs, first = self.assembly.problem.outputs.values(), np.zeros(1, dtype=int)
        bounds = self.assembly.at_nodes(floor, first), self.assembly.at_nodes(ceiling, first)
        own = {k for k, (_, each) in enumerate(self.plan.functionals) if each.kind.endswith("imum")}
        own |= {
            r.probe for each, r in zip(outputs, self.readings, strict=False) if each.reads_extremes
        }
        for probe in own:
            self.functionals[probe] = replace(self.functionals[probe], bounds=bounds)

    def _add_totals(self, totals: Sequence[Functional]) -> None:
        """Read these functionals too; in time, their integrals over the run."""
        kind = Kind.INTEGRAL if self.assembly.problem.time else Kind.AT
        first = len(self.functionals)
        self.readings += [HistoryOutput(first + k, kind) for k in range(len(totals))]
        self.functionals += totals

    def _evolution(self) -> Evolution:
        """The semi-discrete problem, with its mass matrix, enthalpies and initial state."""
        assembly, problem, size = self.assembly, self.assembly.problem, self.assembly.size
        consistent = []
        weights: dict[Node, list[Linear]] = {ONE: []}  # lumped, by their function of T
        for block in assembly.form.of(Storage):
            if not assembly.is_lumped(block):
                consistent.append(block.mass(assembly))
                continue
            products = separated(block.weighted, {TEMPERATURE}, {*AXES, *problem.fields})
            if products is None:
                raise InputError(
                    f"{block.key}: where it depends on both T and the position, it "
                    'must be a sum of products of one function of each, as in "rho(x) * c(T)". '
                    "Write it so, or split the region."
                )
            for factor, curve in products:
                arrays = assembly.lumped_mass(factor, block.support)
                weights.setdefault(curve, []).append(arrays.as_vector())
        lumped, initial = Linear.total(weights.pop(ONE)), None
        self.capacities = list(weights)
        if starts := initial_parts(assembly):
            initial = Linear.total(
                [k.compiled(assembly.rise(k.temperature), assembly) for k in starts]
            )
        unknowns = assembly.space.on_mesh + np.arange(problem.lumps.size)
        diagonal = lumped._replace(rows=lumped.rows * (size + 1))
        return Evolution(
            assembly.equations(),
            assembly.unknowns,
            self.scope.slots[TIME],
            assembly.listed([arrays for _, arrays in assembly.tangents]),
            Linear.total([diagonal, assembly.listed(consistent), assembly.constraint_capacity()]),
            [
                StorageCurve(Linear.total(own), enthalpy(problem, c, assembly.reference))
                for c, own in weights.items()
            ],
            initial,
            logic=self.plan.logic(self.scope, unknowns),
        )
