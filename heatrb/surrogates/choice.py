"""Whether to use a surrogate, and how. Counts and measured errors decide, never the clock."""

from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from heatrb.common.errors import InputError
from heatrb.snapshots.source import Snapshots
from heatrb.solvers.reducible import in_time_of, reducible_of
from heatrb.surrogates import tuning
from heatrb.surrogates.errors import Errors
from heatrb.surrogates.galerkin.building import build_galerkin
from heatrb.surrogates.in_time.building import build_in_time
from heatrb.surrogates.protocol import Goal, Surrogate
from heatrb.surrogates.regression.building import build_regression
from heatrb.surrogates.trial import Trial

Role: TypeAlias = Literal["alone", "control", "none"]


@dataclass(frozen=True, eq=False)
class Choice:
    role: Role  # the surrogate answers alone, serves as a control variate, or is not used
    reason: str  # whole sentences, for the user
    surrogate: Surrogate | None = None
    errors: Errors | None = None
    share: float = 0.0  # of the tolerance that its error takes at most
    solves: int = 0  # full ones that went into it, also if it was dropped
    families: list[str] = field(default_factory=list)


def plain(why: str) -> Choice:
    return Choice("none", f"No surrogate is used, because {why}.")


def try_surrogate(snapshots: Snapshots, asked: str, goal: Goal) -> Trial | str:
    """The surrogate that `asked` calls for, or why there is none."""
    model = snapshots.model
    has_equations = bool(reducible_of(model) or in_time_of(model))
    is_heat_model = hasattr(model, "at_rows")
    if asked == "none":
        return 'surrogate is "none"'
    if asked == "galerkin" and not has_equations:
        raise InputError(
            'surrogate: "galerkin" needs linear equations, which only form models show, and heat '
            "cases with no radiation, no value in T, and no power or average over a large place "
            'that moves. For this model use "regression".'
        )
    if asked == "regression" or (not has_equations and goal.budget):
        return build_regression(snapshots, goal)
    if not (has_equations or is_heat_model):
        return "the model shows no equations, and regression is only taken under max_solves"
    if goal.must_pay and getattr(model, "cost", 0.0) < tuning.LEAST_COST:
        return "a full solve costs little more than a reduced one would"
    if not has_equations:
        return build_regression(snapshots, goal)
    trial = project(snapshots, goal, is_asked=asked == "galerkin")
    return build_regression(snapshots, goal) if isinstance(trial, str) and goal.budget else trial


def project(snapshots: Snapshots, goal: Goal, *, is_asked: bool) -> Trial | str:
    """A Galerkin surrogate of a model that shows linear equations, steady or in time."""
    if in_time := in_time_of(snapshots.model):
        return build_in_time(snapshots, in_time, goal, is_asked=is_asked)
    problem = reducible_of(snapshots.model)
    assert problem is not None
    return build_galerkin(snapshots, problem, goal, is_asked=is_asked)


def choose_role(
    trial: Trial, cost: float, goal: Goal, *, may_sample: bool, may_control: bool
) -> Choice:
    """`may_sample` says that the budget has room for the thousands of solves of the other roles."""
    surrogate, verdict = trial.surrogate, trial.verdict
    is_good = (
        verdict.share * goal.sharpness <= tuning.ACCEPTED
        and verdict.of_spread <= tuning.CONTROL_ERROR
    )
    helps = (
        surrogate.cost <= tuning.CONTROL_COST * cost and verdict.of_spread <= tuning.CONTROL_ERROR
    )
    role: Role = (
        "alone" if is_good or not may_sample else "control" if helps and may_control else "none"
    )
    if getattr(surrogate, "region", None) and may_sample:  # failed runs are then best sampled
        role = "none"
    choice = Choice(role, _reason(trial, role), solves=trial.solves, families=trial.families)
    if role == "none":
        return choice
    return replace(choice, surrogate=surrogate, errors=verdict.errors, share=verdict.share)


def _reason(trial: Trial, role: Role) -> str:
    surrogate, share = trial.surrogate, trial.verdict.share
    name = f"A Galerkin surrogate of size {surrogate.size}"
    if surrogate.kind == "regression":
        name = f"A regression on {surrogate.size} solves"
    error = (
        "under 1% of"
        if share < 0.01
        else f"up to {share:.0%} of"
        if share < 2
        else f"up to {share:.2g} times"
    )
    measured = (
        f"on {trial.checks} full solves that did not shape it, its error is {error} the tolerance"
    )
    if role == "control":
        return (
            f"{name} serves as a control variate, which leaves no bias. It cannot answer alone: "
            f"{measured}, and {trial.ending}."
        )
    if role == "none":
        return f"{name} was tried and dropped: {measured}, and {trial.ending}."
    text = f"{name} stands in for the model: {measured}."
    if share > tuning.ACCEPTED:
        text += f" It was not improved, because {trial.ending}."
    if surrogate.kind == "regression":
        text += f" {missed_events(trial.solves)}"
    return text


def missed_events(solves: int) -> str:
    return (
        f"An event rarer than about 1 in {max(2, round(solves / 3))}, such as a switch, may have "
        "escaped all of its solves; no interval holds that."
    )
