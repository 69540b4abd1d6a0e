"""Choosing a heat problem's time steps on a reduced model, or else by full trial runs."""

from typing import TYPE_CHECKING

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Floats
from heatrb.common.errors import located
from heatrb.common.ledger import count_solves
from heatrb.heat.breakpoints import breakpoints, longest_step, output_times
from heatrb.heat.problem import HeatProblem, TimeSpan
from heatrb.heat.reducible import HeatEquations
from heatrb.heat.trial_runs import table_cautions
from heatrb.model.abilities import TimeGrid
from heatrb.model.trials import trial_samples
from heatrb.reduction.pilot import pilot_for
from heatrb.solvers.evolving.planning import Demands, Steps, choose_steps, even_steps
from heatrb.solvers.evolving.system import EvolvingSystem

if TYPE_CHECKING:
    from heatrb.heat.model import HeatModel

# Steps under which whole solutions are stored are kept for new outputs up to this share of the
# tolerance, since other steps would make all those solutions useless.
_PREFERRED_SHARE = 0.5


def choose_time_grid(model: "HeatModel", key: str) -> TimeGrid:
    """Choose the steps, or measure the error of those that the case fixes."""
    problem, time, samples = model.problem, model.problem.time, trial_samples(model.problem)
    assert time is not None
    trial = model.with_problem(problem.on_mesh(time.trial_mesh)) if time.trial_mesh else model
    with located(time.key), progress.task("Choosing the time steps", 1):
        marks = breakpoints(problem, time.end)
        longest = longest_step(problem, time.end, np.vstack(samples))
        demands = Demands(marks, longest, lambda size: np.maximum(time.atol, time.rtol * size))
        fits = time.steps is None or len(marks) <= time.steps + 1
        pilot = pilot_for(
            trial, HeatEquations(trial), demands, np.vstack(samples), time.rtol, model.shelf
        )
        system = pilot.system or trial.evolving
        if time.steps:
            fixed = even_steps(marks if fits else output_times(problem, time.end), time.steps)
            found = choose_steps(system, demands, samples, fixed)
        else:
            found = _adapted_steps(system, demands, samples, time.preferred)
    runs = 0 if pilot.system else found.runs
    count_solves(runs)
    runs += len(pilot.survey.levels) if pilot.survey else 0
    errors, shares = (dict(zip(model.outputs, each.tolist(), strict=True)) for each in found[1:3])
    said = table_cautions(trial, samples[0], found.times, pilot.survey) + unreached_cautions(
        problem, found.values
    )
    if time.steps and (not fits or np.diff(found.times).max() > longest * 4):
        said.append(
            f"time.steps: {time.steps:,} steps cannot follow all corners and pulses of the "
            "loads, and may miss some. Raise steps, or leave it out."
        )
    if shares[worst := max(shares, key=shares.__getitem__)] > 1:
        said.append(
            f"time: the {len(found.times) - 1:,} steps change {worst} by up to "
            f"{errors[worst]:.2g}, which is {shares[worst]:.2g} times the tolerance. Only the "
            f"total holds that. {_remedy(time)}"
        )
    return TimeGrid(key, found.times, errors, shares, runs, said, pilot.system is not None)


def unreached_cautions(problem: HeatProblem, values: Floats) -> list[str]:
    """Cautions for the outputs that wait for a level which some sample never reaches."""
    if (time := problem.time) is None:
        return []
    is_end = np.asarray((values >= time.end * (1 - 1e-12)).any(axis=0))
    runs = " in some samples" if problem.parameters or problem.random else ""
    return sorted(
        f"outputs.{name}: the level is not reached{runs} by the end, {time.end:g}, which then "
        "stands in for the time. The true time is longer. Raise end under [time]."
        for (name, output), at_end in zip(problem.outputs.items(), is_end, strict=True)
        if output.reaches and at_end
    )


def _adapted_steps(
    system: EvolvingSystem,
    demands: Demands,
    samples: tuple[Floats, Floats],
    preferred: Floats | None,
) -> Steps:
    """The preferred steps if they are accurate enough, and else new adaptive ones."""
    marks, spent = demands.marks, 0
    if preferred is not None and preferred[-1] == marks[-1] and np.isin(marks, preferred).all():
        kept = choose_steps(system, demands, samples, preferred)
        is_short = np.diff(preferred).max() <= demands.longest * (1 + 1e-9)
        if is_short and kept.shares.max() <= _PREFERRED_SHARE:
            return kept
        spent = kept.runs
    found = choose_steps(system, demands, samples)
    return found._replace(runs=found.runs + spent)


def _remedy(time: TimeSpan) -> str:
    if time.steps:
        return "Raise steps, or leave it out."
    return "Give more steps under [time], or atol under [method] if the output is near zero."
