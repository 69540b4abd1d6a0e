"""A heat problem as coefficients, equations and outputs, before any solver is set up."""

from dataclasses import astuple

import numpy as np

from heatrb.common.digest import digest
from heatrb.common.errors import InputError, located
from heatrb.expressions.algebra import separated
from heatrb.expressions.lowering import Scope
from heatrb.expressions.tree import AXES, ONE, SPAN, TEMPERATURE, TIME, Node
from heatrb.heat.assembly import Assembly
from heatrb.heat.enthalpy import enthalpy
from heatrb.heat.layout import Layout
from heatrb.heat.outputs import functional, pinned_support, support
from heatrb.heat.places import cells_of
from heatrb.heat.problem import HeatProblem, Output
from heatrb.heat.scales import Scales
from heatrb.heat.validity import first_violation
from heatrb.kernels.batches import SampleFunction
from heatrb.kernels.program import Linear, Phase, Program
from heatrb.solvers.evolving.evolution import Evolution, HistoryOutput, Kind, StorageCurve
from heatrb.solvers.outputs import Extremum, Functional

_DISCRETISATION = "heat P1, 1"  # part of every key: raise it when a fix changes values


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


class Discrete:
    """In time, outputs that differ only in when they are read share one of the `functionals`."""

    def __init__(self, problem: HeatProblem, layout: Layout, scales: Scales) -> None:
        if violation := first_violation(problem, layout, {}):
            raise InputError(f"{violation}. Correct the value.")
        self.scope = new_scope(problem)
        self.assembly = Assembly(problem, layout, self.scope, scales)
        self.functionals: list[Functional | Extremum] = []
        self.readings: list[HistoryOutput] = []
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
        if problem.time or not problem.is_linear:
            self.evolution = self._evolution(problem, layout)
        self.coefficients = SampleFunction(self.scope.program)

    def _reading(self, probe: int, output: Output) -> HistoryOutput:
        if output.reaches is not None:
            level = self.assembly.at_points(output.reaches, np.zeros(1, dtype=int))
            self.functionals.append(Functional(Linear.total([]), level))
            return HistoryOutput(probe, Kind.REACHES, level=len(self.functionals) - 1)
        if isinstance(output.time, str):
            return HistoryOutput(probe, Kind.GREATEST if output.time == "max" else Kind.LEAST)
        return (
            HistoryOutput(probe)
            if output.time is None
            else HistoryOutput(probe, Kind.AT, output.time)
        )

    def _evolution(self, problem: HeatProblem, layout: Layout) -> Evolution:
        assembly, size = self.assembly, len(problem.space.points)
        consistent = []
        weights: dict[Node, list[Linear]] = {ONE: []}
        for material, cells in layout.capacities:
            if not assembly.is_lumped(material):
                consistent.append(
                    assembly.storage(material.capacity or ONE, cells, False).as_matrix(size)
                )
                continue
            products = separated(material.capacity or ONE, {TEMPERATURE}, {*AXES, *problem.fields})
            if products is None:
                raise InputError(
                    f"{material.key}.capacity: where it depends on both T and the position, it "
                    'must be a sum of products of one function of each, as in "rho(x) * c(T)". '
                    "Write it so, or split the region."
                )
            for factor, curve in products:
                term = assembly.storage(factor, cells, True)
                weights.setdefault(curve, []).append(term.as_vector())
        lumped, initial = Linear.total(weights.pop(ONE)), problem.time and problem.time.initial
        return Evolution(
            assembly.equations(),
            assembly.unknowns,
            self.scope.slots[TIME],
            Linear.total([term.as_matrix(size) for term in assembly.tangents]),
            Linear.total([lumped._replace(rows=lumped.rows * (size + 1)), *consistent]),
            [
                StorageCurve(Linear.total(own), enthalpy(problem, c, assembly.reference))
                for c, own in weights.items()
            ],
            assembly.at_points(assembly.rise(initial), np.arange(size)) if initial else None,
        )


def solution_identity(problem: HeatProblem, layout: Layout, is_direct: bool) -> str:
    """A hash of all that decides a solution, given the parameters and inputs."""
    mesh = problem.mesh
    return digest(
        _DISCRETISATION,
        (mesh.points, mesh.cells, problem.quadrature, is_direct),
        [(material.conductivity, cells) for material, cells in layout.conductivities],
        [(material.source, cells) for material, cells in layout.sources],
        [(entry.kind, entry.value, entry.h, facets) for entry, facets in layout.boundaries],
        {name: astuple(field) for name, field in problem.fields.items()},
        *[(entry.value, points) for entry, points in layout.pins],
        *[(entry.resistance, joint.nodes, joint.facets) for entry, joint in problem.joints],
        *[(material.capacity, cells) for material, cells in layout.capacities],
        *([problem.map] if problem.map else []),
        *([(problem.time.initial,)] if problem.time else []),
        *[each[1:] for each in layout.depth.thicknesses()],
        *([("P2", mesh.bends, problem.conduction_quadrature)] if problem.order == 2 else []),
    )


def output_identity(problem: HeatProblem, of_solution: str) -> str:
    mesh, outputs = problem.mesh, problem.outputs.values()
    places = [(output.kind, output.points, support(mesh, output)) for output in outputs]
    pinned = [pinned_support(mesh, output) for output in outputs]
    # What format 1 did not know counts only where it is used, so that its folders keep their
    # solves.
    later = [
        (cells_of(mesh, o.to) if o.to else None, o.time, o.reaches, problem.axisymmetric)
        for o in outputs
    ]
    is_used = problem.time or problem.axisymmetric or any(output.to for output in outputs)
    return digest(of_solution, places, *pinned * any(map(len, pinned)), *later * bool(is_used))
