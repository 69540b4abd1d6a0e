"""Diagnosis of failed samples, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.expressions.tree import (
    TEMPERATURE,
    TIME,
    coordinates,
    evaluate,
    names,
    switching_names,
)
from heatrb.heat.blocks import Inflow
from heatrb.heat.problem import HeatProblem
from heatrb.heat.validity import first_violation
from heatrb.heat.weak_form import WeakForm
from heatrb.solvers.evolving.running import Failure

_NARROW = "Narrow the ranges or the laws (a lognormal stays positive), or change the expression."


def explain_violation(
    problem: HeatProblem, form: WeakForm, sample: Mapping[str, Any], described: str
) -> str | None:
    """A message on the sample's first invalid value, if it has one. It takes no solve."""
    cause = first_violation(problem, form, sample)
    return cause and f"{cause}, for {described}. {_NARROW}"


def explain_linear_failure(
    problem: HeatProblem, form: WeakForm, sample: Mapping[str, Any], described: str
) -> str:
    """The likely cause of a failed steady, linear solve."""
    if violation := explain_violation(problem, form, sample, described):
        return violation
    if key := _growing_source(problem, form, sample, np.zeros(1)):
        return f"there is no steady state, for {described}. {_runaway(key)}"
    return (
        "the solver failed: h is zero all over a piece with no fixed temperature, the contrast is "
        f'extreme, or CG did not converge (try solver = "direct" under [mesh]), for {described}. '
        + _NARROW
    )


def explain_failure(
    problem: HeatProblem,
    form: WeakForm,
    sample: Mapping[str, Any],
    failure: Failure | None,
    described: str,
) -> str:
    """The likely cause of a failed run or Newton iteration, with a remedy."""
    if failure is None:
        return f"an output is not finite, for {described}. {_NARROW}"
    sample = {**sample, TIME: failure.time}
    where = (f" at the time {failure.time:.6g}" if problem.time else "") + f", for {described}."
    if cause := first_violation(problem, form, sample):
        return f"{cause}{where} {_NARROW}"
    if key := _growing_source(problem, form, sample, failure.solution):
        shorter = " Or shorten the run, to end before it." if problem.time else ""
        return f"the temperature does not converge{where} {_runaway(key)}{shorter}"
    # The iteration stops just short of a state that is invalid.
    solution = np.nan_to_num(failure.solution)
    for shift in () if problem.is_linear else (0, 1e-3, -1e-3, 0.1, -0.1, 0.5, -0.5):
        beyond = solution + shift * (np.ptp(solution) + 1e-3 * np.abs(solution).max())
        if cause := first_violation(problem, form, sample, beyond):
            return (
                f"{cause}{where} Check the loads, or give a value that holds at that temperature."
            )
    if problem.is_linear:
        return (
            f"the solver failed{where} Perhaps h is zero all over a piece, or CG did not converge "
            '(try solver = "direct" under [mesh]).'
        )
    if any(TEMPERATURE in switching_names(value) for value in problem.values()):
        remedy = "A value jumps with T. Smooth it over a few kelvin, with tanh or a table."
    elif problem.time:
        remedy = (
            "A value may change too steeply with T for these steps. Give more steps under [time]."
        )
    else:
        remedy = (
            "There may be no steady state. Check that the heat can leave, or solve it in [time]."
        )
    return f"the temperature does not converge{where} {remedy}"


def _runaway(key: str) -> str:
    return (
        f"The likely cause is thermal runaway: {key} grows with T faster than the heat can leave. "
        "Add cooling, or narrow the ranges or the laws."
    )


def _growing_source(
    problem: HeatProblem, form: WeakForm, sample: Mapping[str, Any], solution: Floats
) -> str | None:
    """The key of a source or a flux that is positive and rises with T, as the state heats up."""
    mesh = problem.mesh
    tried = np.sort(
        np.append([1, 100, 1000], np.nan_to_num(solution).clip(0, 1e4).max() * np.array([0.5, 1]))
    )
    fields = dict.fromkeys(problem.fields, 0.0) | dict.fromkeys(form.extent.moving, 1.0)
    for block in form.of(Inflow):
        if TEMPERATURE in names(block.weighted):
            centre = coordinates(mesh.centres(block.support.corners(mesh, slice(1))))
            found = evaluate(block.weighted, {**sample, **fields, **centre, TEMPERATURE: tried})
            if found[-1] > max(found[0], 0) and (found[1:] >= found[:-1]).all():
                return block.key
    return None
