"""How far a mesh's mean is from the limit, from a few samples solved again more accurately."""

from collections.abc import Sequence

import numpy as np

from heatrb.common.errors import InputError
from heatrb.control_variates.results import Estimate
from heatrb.estimation import Basis
from heatrb.estimation.basis import source_of
from heatrb.kernels.lanes import LANES
from heatrb.model.levels import levels_of
from heatrb.model.protocol import Model
from heatrb.model.sampling import Sample
from heatrb.model.traits import traits_of
from heatrb.snapshots.table import SnapshotTable
from heatrb.statistics.summaries import MeshError
from heatrb.studies.differences import Difference

_LEAST_EVALUATION = 1e5  # multiplications that the calls around a surrogate's value are worth
_MOST_SAMPLES = 64
_NOISE = 0.15  # the standard error sought, as a share of the estimate or else of the tolerance


def has_mesh_error(model: Model) -> bool:
    """Whether a run can estimate it. That needs to know what a sharper solve would cost."""
    levels = traits_of(model).levels
    return levels is not None and levels.has_sharper_cost


def mesh_errors_of(
    basis: Basis, estimates: Sequence[Estimate], other_work: float | None
) -> tuple[list[MeshError], list[str]]:
    """The outputs' mesh errors at one point, or an InputError if they cost over half of the run.

    `other_work` is what the run costs besides its solves. With None, any cost is accepted. The
    families of the stored solves come second.
    """
    full, settings, mu = source_of(basis).full, basis.settings, estimates[0].parameters
    allowance = np.inf if other_work is None else _allowance(basis, other_work)
    full.budget.require(2 * LANES)
    sample = Sample(full.model.random, "sobol", 1, (settings.seed, "mesh error", 0))
    difference = Difference.from_sharper(
        SnapshotTable(full.beside(full.model), sample, "mesh error")
    )
    most = min(allowance / sum(table.evaluator.cost for table in difference), _MOST_SAMPLES)
    if full.budget.limit is not None:
        most = min(most, (full.budget.limit - full.budget.made) // 2)
    tolerances = np.array([each.tolerance for each in estimates])
    change = difference.at(mu, LANES, settings.confidence)
    while 2 * change.samples <= most:
        if (change.stderr <= _NOISE * np.maximum(np.abs(change.mean), tolerances)).all():
            break
        change = difference.at(mu, 2 * change.samples, settings.confidence)
    errors = [
        MeshError(each.parameters, each.output, float(mean), each.tolerance, change.samples)
        for each, mean in zip(estimates, change.mean, strict=True)
    ]
    return errors, [table.evaluator.family for table in difference]


def _allowance(basis: Basis, other_work: float) -> float:
    """The multiplications that are left for solves, once the sharper model is set up."""
    source = source_of(basis)
    full, surrogate = source.full, source.choice.surrogate
    solves = basis.offline_cost + full.budget.made - full.budget.by_purpose["offline"]
    sampling = source.evaluations * max(surrogate.cost, _LEAST_EVALUATION) if surrogate else 0
    rest = other_work + solves * full.cost + sampling
    set_up, sharp = levels_of(full.model).sharper_cost()
    if (allowance := rest / 2 - set_up) < (least := LANES * (full.cost + sharp)):
        raise InputError(
            f"they would cost about {(set_up + least) / rest:.0%} of the rest of this run. Ask for "
            "them with --mesh-error, or use heatrb refine."
        )
    return allowance


def advice(model: Model, errors: Sequence[MeshError]) -> str:
    """The warning for mesh errors that exceed their tolerances, or empty."""
    if not (large := [each for each in errors if abs(each.estimate) > each.tolerance > 0]):
        return ""
    worst = max(large, key=lambda each: abs(each.estimate) / each.tolerance)
    others = f", and exceeds that of {len(large) - 1} more" if large[1:] else ""
    ratio, remedy = float(f"{abs(worst.estimate) / worst.tolerance:.2g}"), levels_of(model).remedy()
    return f"The mesh error of {worst.output} is {ratio:,g} times its tolerance{others}. {remedy}"
