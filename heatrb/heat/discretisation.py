"""A heat problem as coefficients, equations and outputs, before any solver is set up."""

from dataclasses import replace

import numpy as np

from heatrb.common.digest import digest
from heatrb.common.errors import InputError, located
from heatrb.expressions.algebra import separated
from heatrb.expressions.lowering import Scope
from heatrb.expressions.tree import AXES, ONE, SPAN, TEMPERATURE, TIME, Node
from heatrb.heat.assembly import Assembly
from heatrb.heat.blocks import Initial, Storage
from heatrb.heat.enthalpy import enthalpy
from heatrb.heat.maximum_principle import temperature_bounds
from heatrb.heat.outputs import functional
from heatrb.heat.problem import HeatProblem, Output
from heatrb.heat.scales import Scales
from heatrb.heat.validity import first_violation
from heatrb.heat.weak_form import WeakForm
from heatrb.kernels.batches import SampleFunction
from heatrb.kernels.program import Linear, Phase, Program
from heatrb.solvers.evolving.evolution import Evolution, HistoryOutput, Kind, StorageCurve
from heatrb.solvers.outputs import Extremum, Functional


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
    return Scope(program, dict(slots), problem.fields)


class Discretisation:
    """The compiled program, the assembled equations and the output functionals of a problem.

    In time, outputs that differ only in when they are read share one of the `functionals`.
    """

    def __init__(self, problem: HeatProblem, form: WeakForm, scales: Scales) -> None:
        if violation := first_violation(problem, form, {}):
            raise InputError(f"{violation}. Correct the value.")
        self.scope = new_scope(problem)
        self.assembly = Assembly(problem, form, self.scope, scales)
        self.functionals: list[Functional | Extremum] = []
        self.readings: list[HistoryOutput] = []
        self.capacities: list[Node] = []  # the function of T behind each storage curve
        probes: dict[str, int] = {}
        for name, output in problem.outputs.items():
            key = (
                digest(output.kind, output.place, output.points, output.to)
                if problem.time
                else name
            )
            if key not in probes:
                probes[key] = len(self.functionals)
                with located(f"outputs.{name}"):
                    self.functionals.append(functional(output, self.assembly))
            self.readings.append(self._reading(probes[key], output))
        if problem.has_finer_readings and (bounds := temperature_bounds(problem, form)):
            self._bound_extremes(*bounds)
        if problem.time or not problem.is_linear:
            self.evolution = self._evolution()
        self.coefficients = SampleFunction(
            self.scope.program, None if problem.is_linear else Phase.STATE
        )

    def _bound_extremes(self, floor: Node, ceiling: Node) -> None:
        """Keep the probes of extreme temperatures between these bounds."""
        outputs, first = self.assembly.problem.outputs.values(), np.zeros(1, dtype=int)
        bounds = self.assembly.at_nodes(floor, first), self.assembly.at_nodes(ceiling, first)
        for output, reading in zip(outputs, self.readings, strict=True):
            if output.reads_extremes:
                probe = self.functionals[reading.probe]
                self.functionals[reading.probe] = replace(probe, bounds=bounds)

    def _reading(self, probe: int, output: Output) -> HistoryOutput:
        """The reduction of a probe's history to an output. A level adds a functional."""
        if output.reaches is not None:
            level = self.assembly.at_nodes(output.reaches, np.zeros(1, dtype=int))
            self.functionals.append(Functional(Linear.total([]), level))
            return HistoryOutput(probe, Kind.REACHES, level=len(self.functionals) - 1)
        if isinstance(output.time, str):
            return HistoryOutput(probe, Kind.GREATEST if output.time == "max" else Kind.LEAST)
        return (
            HistoryOutput(probe)
            if output.time is None
            else HistoryOutput(probe, Kind.AT, output.time)
        )

    def _evolution(self) -> Evolution:
        """The semi-discrete problem, with its mass matrix, enthalpies and initial state."""
        assembly, problem, size = self.assembly, self.assembly.problem, self.assembly.size
        consistent = []
        weights: dict[Node, list[Linear]] = {ONE: []}  # lumped, by their function of T
        for block in assembly.form.of(Storage):
            if not assembly.is_lumped(block):
                consistent.append(assembly.mass(block.weighted, block.support).as_matrix(size))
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
        for start in assembly.form.of(Initial):
            initial = assembly.at_nodes(assembly.rise(start.temperature), np.arange(size))
        return Evolution(
            assembly.equations(),
            assembly.unknowns,
            self.scope.slots[TIME],
            Linear.total([arrays.as_matrix(size) for _, arrays in assembly.tangents]),
            Linear.total([lumped._replace(rows=lumped.rows * (size + 1)), *consistent]),
            [
                StorageCurve(Linear.total(own), enthalpy(problem, c, assembly.reference))
                for c, own in weights.items()
            ],
            initial,
        )
