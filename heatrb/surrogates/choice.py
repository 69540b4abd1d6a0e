"""Whether to use a surrogate, and how. Counts and measured errors decide, never the clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from heatrb.common.display import share_in_words
from heatrb.common.errors import InputError
from heatrb.model.parameters import Point
from heatrb.model.traits import strict, traits_of
from heatrb.snapshots.evaluator import Evaluator
from heatrb.surrogates import tuning
from heatrb.surrogates.approximation import Approximation, Trial
from heatrb.surrogates.errors import ValidationErrors
from heatrb.surrogates.galerkin.approximation import build_galerkin
from heatrb.surrogates.goal import ENOUGH_WHERE_ASKED, Goal
from heatrb.surrogates.local import MOST_POINTS, LocalCheck
from heatrb.surrogates.regression.building import build_regression

Role: TypeAlias = Literal["alone", "control", "none"]
NO_SURROGATE = "No surrogate is used"  # how the reason begins if none was tried
_USUAL = 32  # solves
_LEAST_FOR_REGRESSION = 64  # solves, with which it might do better than a poor Galerkin surrogate


@dataclass(frozen=True, eq=False)
class Choice:
    """The decision on a surrogate: its role, the reason, and its measured error."""

    role: Role  # the surrogate answers alone, serves as a control variate, or is not used
    reason: str  # whole sentences, for the user
    surrogate: Approximation | None = None
    errors: ValidationErrors | None = None
    share: float = 0.0  # of the tolerance that its error takes at most
    solves: int = 0  # full ones that went into it, also if it was dropped
    families: list[str] = field(default_factory=list)

    def evaluator(self, full: Evaluator) -> Evaluator | None:
        """An evaluator of the surrogate's values, if there is one."""
        return self.surrogate.evaluator(full.workers) if self.surrogate else None


def plain(why: str) -> Choice:
    """The choice of no surrogate, for this reason."""
    return Choice("none", f"{NO_SURROGATE}, because {why}.")


def try_surrogate(
    evaluator: Evaluator, asked: str, goal: Goal, points: Sequence[Point] = ()
) -> Trial | str:
    """The surrogate that `asked` calls for, or why there is none.

    If a few `points` are all that is wanted, it need only be good there.
    """
    space, is_free = evaluator.model.parameters, goal.budget is None and not evaluator.goes_on
    if not (space and is_free and 0 < len(points) <= MOST_POINTS) or any(
        map(space.outside, points)
    ):
        return _built(evaluator, asked, goal)
    check = LocalCheck(evaluator, goal, points)
    trial = _built(
        evaluator,
        asked,
        goal._replace(is_enough=check.is_enough, rows_where_asked=check.training_rows),
    )
    return trial if isinstance(trial, str) else check.completed(trial)


def _built(evaluator: Evaluator, asked: str, goal: Goal) -> Trial | str:
    has_equations = evaluator.traits.system is not None
    has_known_cost = traits_of(strict(evaluator.model)).at_rows is not None
    if asked == "none":
        return 'surrogate is "none"'
    if asked == "galerkin" and not has_equations:
        raise InputError(
            'surrogate: "galerkin" needs the equations, which only heat cases and form models '
            'show. For this model use "regression".'
        )
    if asked == "regression" or (not has_equations and goal.budget):
        return build_regression(evaluator, goal)
    if not (has_equations or has_known_cost):
        return "the model shows no equations, and regression is only taken under max_solves"
    if goal.must_pay and evaluator.cost < tuning.LEAST_COST:
        return "a full solve costs little more than a reduced one would"
    if not has_equations:
        return build_regression(evaluator, goal)
    evaluator.forecast(min(goal.budget or _USUAL, _USUAL), "A Galerkin surrogate usually takes")
    trial = build_galerkin(evaluator, goal, is_asked=asked == "galerkin")
    is_nonlinear = evaluator.traits.system is not None and evaluator.traits.system.has_feedback
    if isinstance(trial, str) and (goal.budget or is_nonlinear):
        return _in_place_of_galerkin(evaluator, goal, trial, None)
    if (
        is_nonlinear
        and asked == "auto"
        and not isinstance(trial, str)
        and not (_serves(trial, goal) or trial.ending == ENOUGH_WHERE_ASKED)
    ):
        error = share_in_words(trial.verdict.share)
        why = f"its error stayed {error} the tolerance, as at a sharp front"
        return _in_place_of_galerkin(evaluator, goal, why, trial)
    return trial


def _in_place_of_galerkin(evaluator: Evaluator, goal: Goal, why: str, tried: Trial | None) -> Trial:
    """A regression on what is left of the budget, unless the Galerkin surrogate does better."""
    left = evaluator.budget.left
    if tried and left is not None and left < _LEAST_FOR_REGRESSION:
        return tried
    fitted = build_regression(evaluator, goal._replace(budget=goal.budget and max(left or 0, 4)))
    preface = f"No Galerkin surrogate is used, because {why}. "
    if tried is None:
        return fitted._replace(preface=preface)
    best = tried if tried.verdict.share < fitted.verdict.share else fitted._replace(preface=preface)
    return best._replace(
        solves=tried.solves + fitted.solves, families=tried.families + fitted.families
    )


def _serves(trial: Trial, goal: Goal) -> bool:
    """Whether a surrogate meets the tolerance, with room for sampling it."""
    return trial.verdict.share * goal.sharpness <= tuning.MEETS


def choose_role(
    trial: Trial, cost: float, goal: Goal, *, may_sample: bool, may_control: bool
) -> Choice:
    """Decide whether a surrogate answers alone, serves as a control variate, or is dropped.

    `may_sample` says that the budget has room for the thousands of solves of the other roles.
    """
    surrogate, verdict = trial.surrogate, trial.verdict
    is_good = _serves(trial, goal)
    helps = (
        surrogate.cost <= tuning.CONTROL_COST * cost and verdict.of_spread <= tuning.CONTROL_ERROR
    )
    role: Role = (
        "alone" if is_good or not may_sample else "control" if helps and may_control else "none"
    )
    if surrogate.failure_region and may_sample:  # failed runs are then best sampled
        role = "none"
    choice = Choice(
        role, trial.preface + _reason(trial, role), solves=trial.solves, families=trial.families
    )
    if role == "none":
        return choice
    return replace(choice, surrogate=surrogate, errors=verdict.errors, share=verdict.share)


def _reason(trial: Trial, role: Role) -> str:
    """The reason for a role, in sentences for the user."""
    surrogate, share = trial.surrogate, trial.verdict.share
    name, error = surrogate.description, share_in_words(share)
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
    if trial.verdict.errors.local:
        text += " That is at the points asked for; elsewhere its intervals are wider."
    if share > tuning.ACCEPTED:
        text += f" It was not improved, because {trial.ending}."
    return f"{text} {surrogate.caveat(trial.solves)}".rstrip()
