"""The best design, with or without a folder to keep the solves in."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from heatrb.case.design import design_statement
from heatrb.case.loading import Case
from heatrb.common import progress
from heatrb.common.arrays import Floats
from heatrb.common.blas import single_threaded
from heatrb.common.errors import InputError, warn
from heatrb.discretisation.checking import share_of_tolerance
from heatrb.estimation.making import say_what_was_unseen
from heatrb.model.design import design
from heatrb.model.protocol import Model
from heatrb.project.building import resolve
from heatrb.project.folder import Folder
from heatrb.project.keywords import merge_keywords
from heatrb.project.sources import Sources, sources_for
from heatrb.snapshots.executors import Workers
from heatrb.studies.design.estimates import SearchStatistics
from heatrb.studies.design.optimum import Optimum, failures, find_optimum
from heatrb.studies.design.problem import DesignProblem
from heatrb.studies.design.search import Search
from heatrb.studies.design.survey import Slice, survey


def optimize(
    model: Model | Case,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    subject_to: Sequence[str] | str | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    seed: int | None = None,
    store: str | os.PathLike[str] | None = None,
    workers: Workers = None,
    surrogate: Literal["auto", "none", "galerkin", "regression"] | None = None,
    max_solves: int | None = None,
    converge: bool | None = None,
) -> Optimum:
    """Find the best parameters, under constraints on the statistics of the outputs.

    It searches from several starts, and judges the result on fresh rows. A constraint counts as
    met only if its whole interval is within its bound, so the design backs off until it is.

    Parameters
    ----------
    model : Model or Case
        What to design. What is left out below is taken from a case's [design] table.
    minimize, maximize : str, optional
        The objective. Give one of the two. It is an expression in the parameters and in
        ``mean(x)``, ``std(x)``, ``quantile(x, level)`` and ``probability(x > y)``, where x and y
        are expressions in the outputs, the random inputs and the parameters.
    subject_to : sequence of str, optional
        The constraints. Each compares two such expressions, with ``<=`` or ``>=``.
    rtol, atol : float, optional
        The half-width sought for a mean, as for `heatrb.build`. A probability is found to 5%.
    seed : int, optional
        The seed of all samples. The default is the case's, or else 0.
    store : str or path, optional
        A folder in which a surrogate's full solves are kept, and from which they are reused.
    workers : int, str or dask.distributed.Client, optional
        Where to solve, as for `heatrb.build`.
    surrogate : {"auto", "none", "galerkin", "regression"}, optional
        As for `heatrb.build`. Without one, the search takes some 100,000s of solves.
    max_solves : int, optional
        The most full solves. Of those that the mesh's error leaves, half make a surrogate.
        The rest check it at the optimum.
    converge : bool, optional
        Whether to refine the mesh and the time steps, and answer for the exact equation. That is
        the default. Otherwise the answer is for the given mesh, and only its `total` is for the
        exact equation.

    Returns
    -------
    Optimum
        The `parameters`, the `objective`, the `constraints`, and whether they are `feasible`.

    Raises
    ------
    InputError
        If an expression is wrong, or the model has no parameters or no random inputs.
    ComputationError
        If the model fails on a sample.

    Warns
    -----
    HeatrbWarning
        If no design is feasible. The result is then the one that fails least.

    Examples
    --------
    A standard normal load exceeds 3.09 with the probability 1e-3.

    >>> from scipy import stats
    >>> import heatrb
    >>> model = heatrb.FunctionModel(lambda r, z: z - r, {"r": (0, 5)}, {"z": stats.norm()})
    >>> best = heatrb.optimize(model, minimize="r", subject_to=["probability(f > 0) <= 1e-3"])
    >>> round(best.parameters["r"], 1), best.constraints[0].met
    (3.1, True)
    """
    settings = merge_keywords(
        {},
        rtol=rtol,
        atol=atol,
        seed=seed,
        surrogate=surrogate,
        max_solves=max_solves,
        converge=converge,
    )
    asked = merge_keywords({}, minimize=minimize, maximize=maximize, subject_to=subject_to)
    folder = None if store is None else Folder(Path(store))
    return find_design(model, asked, folder, workers, settings, surveyed=False).optimum


class Design(NamedTuple):
    """An optimum, with the problem and the slices through it that its page shows."""

    optimum: Optimum
    statement: DesignProblem
    slices: list[Slice]
    sources: Sources


@single_threaded()
def find_design(
    given: Model | Case,
    asked: dict[str, Any],
    folder: Folder | None,
    workers: Workers,
    settings: dict[str, Any],
    *,
    surveyed: bool,
) -> Design:
    """Solve a design problem. With `surveyed`, also take slices through the optimum."""
    model, method = resolve(given, settings)
    if not model.parameters:
        raise InputError("the model has no parameters to choose. Add a [parameters] table.")
    statement = design_statement(model, given if isinstance(given, Case) else None, asked)

    def decisive(count: int) -> Floats:
        return design(model, count, method.seed, "mesh error").inputs

    def allowed(rows: Floats, outputs: Floats) -> Floats:
        return np.where(statement.used_outputs(), share_of_tolerance(method)(rows, outputs), np.inf)

    with (
        sources_for(model, method, folder, workers, decisive, allowed) as sources,
        progress.as_one_task("Evaluations for the design"),
    ):
        if any(each.kind in ("mean", "std") for each in statement.statistics):
            say_what_was_unseen(sources.choice)
        cheap = sources.choice.evaluator(sources.full) or sources.full
        if sources.correction and sources.correction.is_leading:
            statement = statement.corrected(sources.correction)
        search = Search(statement, SearchStatistics(statement, cheap, method.seed), method.seed)
        optimum, x = find_optimum(search, sources.full, sources.surrogate, method, sources.mesh)
        slices = survey(search, x) if surveyed else []
    if not optimum.feasible:
        is_close = any(not c.met and c.low <= c.bound <= c.high for c in optimum.constraints)
        remedy = "Raise max_solves, widen" if is_close and method.max_solves else "Widen"
        remedy += " the ranges, or loosen the constraints."
        if (correction := sources.correction) and correction.is_leading and correction.doubts:
            remedy = "Mend what makes the mesh doubtful, or use --no-converge."
        warn(f"no feasible design was found. {' '.join(failures(optimum))} {remedy}")
    solves = sum(sources.solves().values())
    optimum = replace(optimum, solves=solves, all_solves=sources.full.all_solves)
    return Design(optimum, statement, slices, sources)
