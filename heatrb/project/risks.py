"""Small probabilities, with or without a folder to keep the solves in."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import numpy as np

from heatrb.case.loading import Case
from heatrb.common.blas import single_threaded
from heatrb.common.errors import InputError, caution, warn
from heatrb.common.interval import in_total
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.checking import MESH_SHARE, MeshCheck
from heatrb.discretisation.verdict import Verdict, largest_error, verdict
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model, output_index
from heatrb.project.building import resolve
from heatrb.project.folder import Folder
from heatrb.project.keywords import merge_keywords
from heatrb.project.sources import Sources, rows_at, sources_for, with_surrogate
from heatrb.snapshots.executors import Workers
from heatrb.statistics.failures import Failures
from heatrb.studies.events import Event
from heatrb.studies.risk import Risk, find_risk, mesh_allowance
from heatrb.studies.scarcity import warn_of_scarce_data
from heatrb.studies.surrogate_tail import is_within


def probability(
    model: Model | Case,
    at: Point | None = None,
    *,
    above: float | None = None,
    below: float | None = None,
    output: str | None = None,
    rtol: float = 0.1,
    seed: int | None = None,
    store: str | os.PathLike[str] | None = None,
    workers: Workers = None,
    surrogate: Literal["auto", "none", "galerkin", "regression"] | None = None,
    max_solves: int | None = None,
    converge: bool | None = None,
) -> Risk:
    """Estimate the probability that an output passes a threshold, down to about 1e-9.

    It searches for all the failure regions, of which there may be several, and then samples them.
    That takes some 10,000 to 30,000 evaluations, of a surrogate where one pays.

    Parameters
    ----------
    model : Model or Case
        What to estimate for.
    at : dict of str to float, optional
        A value for every parameter. The default is the centre of the ranges.
    above, below : float, optional
        The threshold. Give one of the two.
    output : str, optional
        The name of the output, if the model has several.
    rtol : float, default 0.1
        The half-width sought, relative to the probability.
    seed : int, optional
        The seed of all samples. The default is the case's, or else 0.
    store : str or path, optional
        A folder in which a surrogate's full solves are kept, and from which they are reused.
    workers : int, str or dask.distributed.Client, optional
        Where to solve, as for `heatrb.build`.
    surrogate : {"auto", "none", "galerkin", "regression"}, optional
        As for `heatrb.build`.
    max_solves : int, optional
        The most full solves. Of those that the mesh's error leaves, half make a surrogate. The
        rest check and improve it at the threshold.
    converge : bool, optional
        Whether to refine the mesh and the time steps, and answer for the exact equation. That is
        the default. Otherwise the answer is for the given mesh, and only its `total` is for the
        exact equation.

    Returns
    -------
    Risk
        The `value` with its `low` and `high`, its `causes`, and the `solves`.

    Raises
    ------
    InputError
        If an argument is wrong, or the model has no random inputs.
    ComputationError
        If the model fails on a sample. The search goes far into the tails of the laws.

    Examples
    --------
    A standard normal exceeds 5 with the probability 2.87e-7.

    >>> from scipy import stats
    >>> import heatrb
    >>> model = heatrb.FunctionModel(lambda z: z, random={"z": stats.norm()})
    >>> risk = heatrb.probability(model, above=5)
    >>> round(risk.value, 7), round(risk.inputs["z"], 1)
    (3e-07, 5.0)
    """
    if (above is None) == (below is None):
        raise InputError("give one threshold: above= or below=.")
    limit = (output, "below", below) if above is None else (output, "above", above)
    given = merge_keywords(
        {}, seed=seed, surrogate=surrogate, max_solves=max_solves, converge=converge
    )
    folder = None if store is None else Folder(Path(store))
    (risk,), sources = find_risks(
        model, None if at is None else [at], [limit], rtol, folder, workers, given
    )
    return replace(risk, solves=sum(sources.solves().values()), all_solves=sources.full.all_solves)


@single_threaded()
def find_risks(
    given: Model | Case,
    points: Sequence[Point] | None,
    limits: Sequence[tuple[str | None, str, Any]],
    rtol: float,
    folder: Folder | None,
    workers: Workers,
    settings: dict[str, Any],
) -> tuple[list[Risk], Sources]:
    """The risk of each (output, side, threshold) at each point, and the solves behind them."""
    model, method = resolve(given, settings)
    if not (isinstance(rtol, Real) and 1e-3 <= rtol < 1):
        raise InputError(
            f"rtol is relative to the probability: give 0.001 or more, under 1, not {rtol!r}."
        )
    for _, side, threshold in limits:
        if not (isinstance(threshold, Real) and math.isfinite(threshold)):
            raise InputError(f"{side}: give a finite number, not {threshold!r:.60}.")
    point = model.parameters.point
    events = [
        Event.of(model, point(mu), output_index(model.outputs, name), float(threshold), side)
        for mu in points or [model.parameters.centre()]
        for name, side, threshold in limits
    ]
    # The tolerance of the mean has no bearing on a tail, which gets its own checks.
    method, budget = method.model_copy(update={"rtol": 1e-3, "atol": 0.0}), method.max_solves
    mus = np.array([list(event.mu.values()) for event in events[:: len(limits)]])
    check = rows_at(model, mus, method.seed), mesh_allowance(events, rtol)
    with sources_for(model, method, folder, workers, *check, can_tighten=not budget) as sources:
        risks = _found(sources, events, method, rtol)
        if (
            (mesh := sources.mesh)
            and (share := _share_to_keep(risks, mesh, rtol))
            and mesh.tighten(share)
        ):
            sources = with_surrogate(mesh.full, mesh, method)
            risks = _found(sources, events, method, rtol)
    warn_of_scarce_data(model.random, [in_total(risk.interval).value for risk in risks])
    for risk in risks:
        if not risk.tolerance_met:
            remedy = "raise max_solves, or loosen rtol" if budget else "loosen rtol"
            if (correction := sources.correction) and correction.is_leading and not risk.note:
                remedy = largest_error("it", risk.interval, correction, f"{remedy.capitalize()}.")
                remedy = remedy[0].lower() + remedy[1:-1]
            warn(f"the tolerance is not met for {risk!r}: {risk.note or remedy}.")
    return risks, sources


def _found(sources: Sources, events: Sequence[Event], method: Settings, rtol: float) -> list[Risk]:
    full, surrogate, risks = sources.full, sources.surrogate, []
    failures = Failures.of(full, surrogate, method)
    for done, event in enumerate(events):
        with full.budget.share(1 / (len(events) - done)):
            risks.append(find_risk(full, surrogate, event, method, rtol, sources.mesh))
            if failures:
                caution(str(failures.account(event.mu)).partition(": ")[2])
    return risks


def _share_to_keep(risks: Sequence[Risk], mesh: MeshCheck, rtol: float) -> float | None:
    """The share of its error with which the mesh would meet the tolerance, if it is to blame."""
    if not mesh.correction.is_leading or mesh.correction.shortfall or mesh.full.budget.limit:
        return None
    shares = [
        MESH_SHARE * rtol * risk.value / own
        for risk in risks
        if not (risk.tolerance_met or risk.note) and risk.value
        if (own := risk.errors.mesh + risk.errors.time) > risk.half_width / 2
    ]
    return min(shares, default=None)


def verdict_on_risks(risks: Sequence[Risk], sources: Sources, rtol: float) -> Verdict:
    correction, totals = sources.correction, [(r.output, in_total(r.interval)) for r in risks]
    has_doubts = bool(correction and correction.doubts)
    missed = [(f"the risk for {k}", t) for k, t in totals if has_doubts or not is_within(t, rtol)]
    is_met = all(risk.tolerance_met for risk in risks)
    if note := next((risk.note for risk in risks if risk.note and not risk.tolerance_met), ""):
        return Verdict("The tolerance is NOT met", f"{note[0].upper()}{note[1:]}.")
    return verdict(sources.full.model, correction, is_met, missed)
