"""A heat problem as coefficients, equations and outputs, before any solver is set up."""

from dataclasses import astuple

from heatrb.common.digest import digest
from heatrb.common.errors import InputError, located
from heatrb.expressions.lowering import Scope
from heatrb.expressions.tree import Node
from heatrb.heat.assembly import Assembly
from heatrb.heat.outputs import functional, pinned_support, support
from heatrb.heat.places import Layout
from heatrb.heat.problem import HeatProblem
from heatrb.heat.validity import first_violation
from heatrb.kernels.program import Program
from heatrb.kernels.rows import RowFunction

_DISCRETISATION = "heat P1, 1"  # part of every key: raise it when a fix changes values


def new_scope(problem: HeatProblem) -> Scope:
    """An empty program whose inputs are the parameters and then the random inputs."""
    count, random = len(problem.parameters), problem.random
    program = Program(count + random.size)
    starts = [*range(count), *(count + part.start for part in random.columns.values())]
    slots = zip([*problem.parameters, *random], program.inputs[starts].tolist(), strict=True)
    return Scope(program, dict(slots), problem.fields)


class Discrete:
    def __init__(self, problem: HeatProblem, layout: Layout, reference: Node) -> None:
        if violation := first_violation(problem, layout, {}):
            raise InputError(f"{violation}. Correct the value.")
        self.scope = new_scope(problem)
        self.assembly = Assembly(problem, layout, self.scope, reference)
        self.functionals = []
        for name, output in problem.outputs.items():
            with located(f"outputs.{name}"):
                self.functionals.append(functional(output, self.assembly))
        self.coefficients = RowFunction(self.scope.program)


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
    )


def output_identity(problem: HeatProblem, of_solution: str) -> str:
    mesh, outputs = problem.mesh, problem.outputs.values()
    places = [(output.kind, output.points, support(mesh, output)) for output in outputs]
    pinned = [pinned_support(mesh, output) for output in outputs]
    return digest(of_solution, places, *pinned * any(map(len, pinned)))
