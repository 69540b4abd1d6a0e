"""Construction of a basis: choose a surrogate or none, and run the greedy on that."""

import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

from heatrb.common import progress
from heatrb.common.blas import single_threaded
from heatrb.common.errors import BudgetError, warn
from heatrb.common.ledger import muted
from heatrb.control_variates.offline import DID_NOT_VARY, reference_table, run_offline, run_paired
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.checking import OTHERS_SHARE
from heatrb.discretisation.correction import Correction
from heatrb.estimation.basis import Basis
from heatrb.estimation.value_source import ValueSource
from heatrb.model.parameters import Point
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.table import SnapshotTable
from heatrb.surrogates import tuning
from heatrb.surrogates.choice import Choice, choose_role, plain, try_surrogate
from heatrb.surrogates.goal import Goal

# A refinement study looks at differences between meshes, which are far below the tolerance.
_SHARPNESS_FOR_STUDIES = 30.0
# The least share of the tolerance that is left to sampling. Less would take very many samples.
_LEAST_LEFT = 0.1
_USUAL_SAMPLES = 4000  # the least that a build on the model itself takes


class SurrogatePlan(NamedTuple):
    """The chosen surrogate and its role, with a fallback and the time that choosing took."""

    choice: Choice
    fallback: Choice | None = None  # for when the budget ends before the first does
    seconds: float = 0.0


@single_threaded()
def plan(
    full: Evaluator,
    settings: Settings,
    sharpness: float = 1.0,
    *,
    minds_spread: bool = True,
    minds_tails: bool = False,
    points: Sequence[Point] = (),
) -> SurrogatePlan:
    """Build a surrogate if the settings call for one, and choose its role.

    It need only serve at `points`, if those are given.
    """
    if settings.surrogate == "auto" and settings.greedy != "pooled":
        return SurrogatePlan(plain("the paper's greedies are run on the model itself"))
    start, budget = time.perf_counter(), full.budget.left
    must_pay = settings.surrogate == "auto" and budget is None
    goal = Goal(
        settings.offline_tolerance,
        settings.confidence,
        settings.seed,
        budget,
        must_pay,
        sharpness,
        minds_spread,
        minds_tails,
    )
    with progress.task("Making a surrogate"):
        trial = try_surrogate(full, settings.surrogate, goal, points)
    if isinstance(trial, str):
        return SurrogatePlan(plain(trial))
    may_sample = budget is None or budget - trial.solves >= tuning.LEAST_FOR_SAMPLING
    may_control = sharpness == 1 and settings.levels == 1 and settings.fixed_reference is None
    cost = full.cost
    choice = choose_role(trial, cost, goal, may_sample=may_sample, may_control=may_control)
    alone = choose_role(trial, cost, goal, may_sample=False, may_control=False)
    return SurrogatePlan(choice, alone, time.perf_counter() - start)


def make_basis(
    tables: Sequence[SnapshotTable],
    settings: Settings,
    planned: SurrogatePlan,
    preferred: Sequence[Point] = (),
    correction: Correction | None = None,
) -> Basis:
    """Run the offline stage on the model or on its planned surrogate, and return the basis.

    `tables` are the model's, one for each mesh of a multilevel build.
    """
    choice, full = planned.choice, tables[-1].evaluator
    cheap, inner = choice.evaluator(full), beside_the_mesh(settings, correction)
    if cheap is not None:
        inner = _tightened(inner, [choice])
        own = [reference_table(cheap, inner), *(tables[-1:] if choice.role == "control" else ())]
        inner = inner.model_copy(update={"levels": len(own)})
    if choice.role != "alone" and full.budget.limit is None:
        tables[0].evaluator.forecast(_USUAL_SAMPLES, "Sampling the model itself takes upwards of")
    try:
        # So poor a surrogate may be constant where the model is not.
        with muted(DID_NOT_VARY) if choice.share > 1 else nullcontext():
            offline = run_offline(own if cheap else tables, inner, () if cheap else preferred)
    except BudgetError:
        if planned.fallback is None:
            raise
        return make_basis(tables, settings, SurrogatePlan(planned.fallback), (), correction)
    source = ValueSource(settings, choice, full, cheap, offline.solves, correction=correction)
    if source.is_alone:
        say_what_was_unseen(choice)
        return Basis(replace(offline, solves=choice.solves), own[0], source)
    return Basis(offline, tables[-1], source)


def beside_the_mesh(settings: Settings, correction: Correction | None) -> Settings:
    """The settings for sampling and the surrogate. With `converge`, the mesh has its share."""
    if correction and correction.is_leading:
        return settings.tightened(OTHERS_SHARE - correction.overdraft)
    return settings


def make_paired_bases(tables: Sequence[SnapshotTable], settings: Settings) -> list[Basis]:
    """A basis for each mesh of a refinement study, on common samples.

    Each mesh gets its own surrogate, or none.
    """
    plans = [plan(table.evaluator, settings, _SHARPNESS_FOR_STUDIES) for table in tables]
    inner = _tightened(settings, [each.choice for each in plans])
    cheaps = [each.choice.evaluator(t.evaluator) for each, t in zip(plans, tables, strict=True)]
    used = [
        reference_table(cheap, inner) if cheap else t
        for cheap, t in zip(cheaps, tables, strict=True)
    ]
    bases = []
    for k, offline in enumerate(run_paired(used, inner)):
        choice, full = plans[k].choice, tables[k].evaluator
        source = ValueSource(settings, choice, full, cheaps[k], offline.solves, plans[k].seconds)
        if source.is_alone:
            say_what_was_unseen(choice)
            offline = replace(offline, solves=choice.solves)
        bases.append(Basis(offline, used[k], source))
    return bases


def _tightened(settings: Settings, choices: Sequence[Choice]) -> Settings:
    """Leave the surrogate its share of the tolerance.

    A regression costs so little to sample that sampling should not be the larger error.
    """
    left = 1.0
    for choice in choices:
        if choice.role == "alone" and choice.surrogate and choice.share < 1:
            is_regression = choice.surrogate.reduced is None
            left = min(left, 1 - 1.2 * choice.share, choice.share if is_regression else 1)
    left = max(left, _LEAST_LEFT)
    if all(choice.role == "alone" for choice in choices):
        # Beside a surrogate that misses the tolerance by far, finer sampling would be wasted.
        left = max(left, min(10, *(choice.share / 30 for choice in choices)))
    if choices[0].surrogate and choices[0].surrogate.failure_region:
        # Samples that are drawn anew converge slowly.
        left = max(left, min(choices[0].share / 8, 0.5 / max(settings.rtol, 1e-3)))
    return settings.tightened(left)


def say_what_was_unseen(choice: Choice) -> None:
    """Warn of a rare event that a surrogate may lack, for a question about the bulk of the law."""
    if choice.surrogate and (caveat := choice.surrogate.caveat(choice.solves)):
        warn(f"a {choice.surrogate.noun} stands in for the model. {caveat}")
