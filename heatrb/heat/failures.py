"""Diagnosis of failed samples, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.expressions.tree import (
    LUMP,
    TEMPERATURE,
    TIME,
    coordinates,
    evaluate,
    lumps_in,
    switching_names,
    uses_state,
)
from heatrb.heat.blocks import Inflow
from heatrb.heat.problem import HeatProblem
from heatrb.heat.validity import first_violation
from heatrb.heat.weak_form import WeakForm
from heatrb.solvers.evolving.newton import CHATTERS, UNSETTLED
from heatrb.solvers.evolving.periodic import MOST_PERIODS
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
    if key := _growing_source(problem, form, sample, np.zeros(1)) or _looped_value(form):
        return f"there is no steady state, for {described}. {_runaway(key)}"
    if any(each.value for each in problem.outputs.values()):
        return (
            f"a derived output is not finite, or the solver failed, for {described}. Check each "
            "value under [outputs] for a division by zero or a root of a negative number."
        )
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
    if failure.cause == CHATTERS:
        return _chatter(problem, failure.time, where)
    if failure.cause == UNSETTLED:
        key = _growing_source(problem, form, sample, failure.solution)
        return f"time.initial: no periodic state is reached, for {described}. " + (
            _runaway(key)
            if key
            else f"The temperature still drifts after {MOST_PERIODS} periods. Check that the heat "
            "can leave, or start from a temperature."
        )
    key = _growing_source(problem, form, sample, failure.solution)
    if key := key or (_looped_value(form) if problem.is_linear else None):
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
    elif any(
        lumps_in(value) and switching_names(value) & {*lumps_in(value)}
        for value in problem.values()
    ):
        remedy = "A value jumps with a sensor or a node. State that as one of the [switches]."
    elif problem.time:
        remedy = (
            "A value may change too steeply with T for these steps. Give more steps under [time]."
        )
    else:
        remedy = (
            "There may be no steady state. Check that the heat can leave, or solve it in [time]."
        )
    return f"the temperature does not converge{where} {remedy}"


def _chatter(problem: HeatProblem, time: float, where: str) -> str:
    keys = " or ".join(f"switches.{k.name.removeprefix(LUMP)}" for k in problem.lumps.switches[:5])
    if time == 0:
        return (
            f"{keys} has no steady state{where} It would go on and off without end. Solve it in "
            '[time], from an initial temperature or with initial = "periodic".'
        )
    return (
        f"{keys} chatters{where} It flips back in every step. Widen the band between its levels, "
        "give what its sensor reads a heat capacity, or give more steps under [time]."
    )


def _looped_value(form: WeakForm) -> str | None:
    """The key of a load that reads a lump."""
    return next((k.key for k in form.requirements if k.is_load and lumps_in(k.node)), None)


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
        if uses_state(block.weighted):
            centre = problem.space.points[block.support.corners(mesh, slice(1))].mean(axis=1)
            state = {TEMPERATURE: tried, **problem.lumps.resting(block.weighted, tried)}
            found = evaluate(block.weighted, {**sample, **fields, **coordinates(centre), **state})
            found = np.broadcast_to(found, tried.shape)
            if found[-1] > max(found[0], 0) and (found[1:] >= found[:-1]).all():
                return block.key
    return None
