"""The hashes under which a heat problem's solves are stored."""

from collections import defaultdict
from dataclasses import astuple, replace
from typing import Any

from heatrb.common.digest import digest
from heatrb.heat.blocks import Block, Diffusion, Exchange, Fixed, Inflow, Initial, Storage
from heatrb.heat.flows import is_lump
from heatrb.heat.outputs import pinned_points, simplices_read
from heatrb.heat.places import cells_of
from heatrb.heat.problem import OF_OUTPUT, HeatProblem, Output
from heatrb.heat.terms.contact import Mortar
from heatrb.heat.weak_form import WeakForm
from heatrb.solvers.equations import FULL_PRECISION

_DISCRETISATION = "heat P1, 1"  # part of every key: raise it when a fix changes values


def solution_identity(problem: HeatProblem, form: WeakForm, is_direct: bool) -> str:
    """Hash of all that decides a solution, given the parameters, the inputs and the time grid.

    It holds every block that is assembled. Stored folders depend on the order and the nesting of
    these parts, which must never change. So each later part is absent from a case that does not use
    it, and blocks of any new kind come last.
    """
    mesh, parts = problem.mesh, defaultdict[str, list[Any]](list)
    for block in form.blocks:
        section, content = _hashed(block)
        parts[section].append(content)
    return digest(
        _DISCRETISATION,
        (mesh.points, mesh.cells, problem.quadrature, is_direct),
        parts["conductivities"],
        parts["sources"],
        parts["boundaries"],
        {name: astuple(field) for name, field in problem.fields.items()},
        *parts["pins"],
        *parts["contacts"],
        *parts["capacities"],
        *([problem.map] if problem.map else []),
        *([parts["initial"] or [None]] if problem.time else []),
        *form.extent.thicknesses(),
        *([("P2", mesh.bends, problem.conduction_quadrature)] if problem.order == 2 else []),
        *parts["others"],
        *([problem.precision] if problem.precision != FULL_PRECISION else []),
        *_of_systems(problem),
    )


def _of_systems(problem: HeatProblem) -> list[Any]:
    """What no block holds of a whole system; nothing for a case that is none."""
    parts: list[Any] = [("sheets", problem.mesh.sheets)] if len(problem.mesh.sheets) else []
    if problem.time and problem.time.is_periodic:
        parts.append("periodic")
    if lumps := list(problem.lumps.values()):
        parts.append(lumps)
    if any(each.kind in ("sensor", "switch") for each in lumps):
        own = {k: each for k, each in problem.sensors.items() if not k.startswith(OF_OUTPUT)}
        parts += [
            {k: _read_by(problem, each) for k, each in own.items()},
            problem.has_finer_readings,
        ]
    return parts


def _read_by(problem: HeatProblem, output: Output) -> tuple[Any, ...]:
    """All that decides an output's value."""
    mesh, to = problem.mesh, replace(output, place=output.to)
    ends = [
        (own.place, simplices_read(mesh, own))
        if any(map(is_lump, own.place))
        else simplices_read(mesh, own)
        for own in ([output, to] if output.to else [output])
    ]
    pinned = pinned_points(mesh, output)
    return output.kind, output.points, ends, pinned, output.time, output.reaches, output.value


def _hashed(block: Block) -> tuple[str, Any]:
    """A block's section of the hash, and its content there.

    The named sections are those of stored folders. Any other block gives all its fields.
    """
    kind, numbers = block.support.kind, block.support.numbers
    # Exact types, since a subclass may have more fields.
    if type(block) is Diffusion and kind == "cells":
        return "conductivities", (block.weighted, numbers)
    if type(block) is Inflow and kind == "cells":
        return "sources", (block.weighted, numbers)
    if type(block) is Inflow and kind == "facets":
        return "boundaries", ("flux", block.weighted, None, numbers)
    if type(block) is Exchange and kind == "facets":
        return "boundaries", ("convection", block.ambient, block.weighted, numbers)
    if type(block) is Fixed and kind == "facets":
        return "boundaries", ("temperature", block.temperature, None, numbers)
    if type(block) is Fixed and kind == "points":
        return "pins", (block.temperature, numbers)
    if type(block) is Mortar:
        return "contacts", (block.resistance, block.joint.nodes, block.joint.facets)
    if type(block) is Storage and kind == "cells":
        return "capacities", (block.weighted, numbers)
    if type(block) is Initial and kind == "mesh":
        return "initial", block.temperature
    own = {name: each for name, each in vars(block).items() if name not in ("key", "support")}
    return "others", (type(block).__name__, kind, numbers, block.support.depth, own)


def output_identity(problem: HeatProblem, of_solution: str) -> str:
    """Hash of a solution's identity and of what the outputs read, without their names."""
    mesh, outputs = problem.mesh, problem.outputs.values()
    is_derived = problem.sensors or any(each.value or each.with_shells for each in outputs)
    if is_derived or problem.lumps:
        sensors = {name: _read_by(problem, each) for name, each in problem.sensors.items()}
        listed = [_read_by(problem, each) for each in outputs]
        return digest(
            of_solution, listed, sensors, problem.has_finer_readings, problem.infers_curves
        )
    parts: list[Any] = [[(o.kind, o.points, simplices_read(mesh, o)[0]) for o in outputs]]
    # What format 1 did not know counts only where it is used, so its folders keep their solves.
    pinned = [pinned_points(mesh, output) for output in outputs]
    if any(map(len, pinned)):
        parts += pinned
    if problem.time or problem.axisymmetric or any(output.to for output in outputs):
        parts += [
            (cells_of(mesh, o.to) if o.to else None, o.time, o.reaches, problem.axisymmetric)
            for o in outputs
        ]
    if problem.has_finer_readings:
        parts.append("finer readings")
    if not problem.infers_curves:  # the solves are the same, but a stored total is not
        parts.append("no curves")
    return digest(of_solution, *parts)
