"""Building a basis, with or without a folder to keep it in."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from heatrb.case.loading import Case
from heatrb.common.errors import InputError, located
from heatrb.common.schema import checked
from heatrb.control_variates.offline import reference_table
from heatrb.control_variates.settings import Settings
from heatrb.estimation import Basis
from heatrb.model.checks import require_interface
from heatrb.model.failing import with_policy
from heatrb.model.levels import hierarchy
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.project.folder import Folder
from heatrb.project.keywords import MethodKeywords, merge_keywords
from heatrb.project.notices import (
    warn_of_stale_results,
)
from heatrb.project.opening import evaluating, require_random_inputs
from heatrb.project.preparing import prepare
from heatrb.project.stored_build import build_on
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.executors import Workers
from heatrb.snapshots.table import SnapshotTable


def build(
    model: Model | Case,
    *,
    store: str | os.PathLike[str] | None = None,
    workers: Workers = None,
    fields: bool = False,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    levels: int | None = None,
    **settings: Unpack[MethodKeywords],
) -> Basis:
    """Build a basis of control variates, from which means at any parameter value come cheaply.

    This is the offline stage. Write f_mu(Z) for the model's output at the parameters mu and the
    random inputs Z. A greedy algorithm chooses a few points mu_1, ..., mu_N whose functions nearly
    span all the others, and finds their means on a large reference sample. The work aims at
    confidence intervals with a half-width of at most ``max(atol, rtol |mean|)``.

    Where that saves time, a surrogate stands in for the model in all of this, and dozens of full
    solves take the place of thousands. Its measured error is part of every interval.

    For a heat or form model, a few samples are solved again on finer meshes and steps. That gives
    each answer a `total`, which is for the exact equation. With ``converge=True``, the mesh and the
    steps are refined until the total meets the tolerance, and the answers themselves are those.

    A setting that you leave out takes the case's value if there is one, and else its default. So
    do `rtol`, `atol`, `confidence`, `seed` and `levels` when they are None.

    Parameters
    ----------
    model : Model or Case
        What to build for. ``build(case.model)`` ignores the settings of the case.
    store : str or path, optional
        A folder in which to keep the solves and the basis. A later build there reuses them,
        provided that the model has an `identity`. Without a store, no file is written.
    workers : int, str or dask.distributed.Client, optional
        A number of threads or processes, or a Dask scheduler's address or client. By default a
        `threaded` model gets all cores, and any other runs in the calling thread. The results do
        not depend on this choice.
    fields : bool, default False
        Whether to store whole solutions of a heat or form model, at 8 bytes an unknown for each
        solve, and in time twice that for each step. Choose it if you expect to add outputs, which
        are then read off the stored solutions.
    rtol : float, optional
        The half-width sought, relative to the mean. The default is 1e-3, or 0 if `atol` is given.
    atol : float, optional
        The half-width sought, in the units of the output. The default is 0. Give it if a mean
        lies near zero, where no relative tolerance can be met.
    confidence : float, optional
        The probability with which an interval should hold the true value. The default is 0.95.
    seed : int, optional
        The seed of all samples. The default is 0, so a build is repeatable.
    levels : int, optional
        The number of meshes in a multilevel build, from 1 (the default) to 8. The answers are for
        the model's mesh refined ``levels - 1`` times, while most solves are on the coarser meshes.
        Choose it when you need a fine mesh and a coarse one already resolves the problem roughly.
    **settings
        The other keys of a case's [method] table, such as `converge`, `max_solves` or `greedy`.
        `heatrb.project.keywords.MethodKeywords` describes each of them.

    Returns
    -------
    Basis
        The object that answers queries. A build that reaches a limit such as `max_basis` still
        returns one, and each estimate says whether it meets the tolerance.

    Raises
    ------
    InputError
        If a setting is unknown or out of range, the model is incomplete or has no random inputs,
        or `fields` is asked for without a `store`.
    ComputationError
        If the model fails on a sample or returns a value that is not finite, or a worker is lost.

    References
    ----------
    M.-R. Blel, V. Ehrlacher and T. Lelièvre, "Influence of sampling on the convergence rates of
    greedy algorithms for parameter-dependent random variables", Mathematics of Computation 94
    (2025), 863-908, doi:10.1090/mcom/3979.

    Examples
    --------
    For a standard normal Z, the mean of exp(mu Z) is exp(mu^2 / 2), or 1.083 at mu = 0.4.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import heatrb
    >>> model = heatrb.FunctionModel(
    ...     lambda mu, z: np.exp(mu * z), {"mu": (0, 1)}, {"z": stats.norm()}
    ... )
    >>> basis = heatrb.build(model, rtol=1e-2)
    >>> round(basis.estimate({"mu": 0.4}).mean, 1)
    1.1
    """
    given = merge_keywords(
        settings, rtol=rtol, atol=atol, confidence=confidence, seed=seed, levels=levels
    )
    model, method = resolve(model, given)
    if store is not None:
        basis = build_in(folder := Folder(Path(store)), model, method, workers, fields)
        warn_of_stale_results(folder, model)
        return basis
    if fields:
        raise InputError("fields are kept in a store. Give store= a folder.")
    require_random_inputs(model)
    with evaluating(model, method, None, workers) as first:
        prepared = prepare(_level_tables(first, method), method)
        return prepared.basis(prepared.plan())


def resolve(
    model: Model | Case, settings: dict[str, Any], defaults: Mapping[str, Any] | None = None
) -> tuple[Model, Settings]:
    """The model, and `settings` over a case's own over `defaults`."""
    given = dict(defaults or {})
    if isinstance(model, Case):
        given |= model.settings.model_dump(exclude_unset=True)
        model = model.model
    if not isinstance(model, Model):
        raise InputError(
            f"expected a model or a case, not {model!r:.60}. Wrap a function in "
            "heatrb.FunctionModel, read a file with heatrb.load_case, or subclass heatrb.Model."
        )
    require_interface(model)
    if settings.get("converge"):  # either of the two overrides what the case says of the other
        given.pop("mesh_error", None)
    if settings.get("mesh_error") is False:
        given.pop("converge", None)
    given |= Settings.replace_paper_symbols(settings)
    method = checked(Settings, given)
    with located("on_failure"):
        model = with_policy(model, method.on_failure)
    traits = traits_of(model)
    budget = traits.default_max_solves
    if (
        budget
        and "max_solves" not in given
        and method.surrogate != "none"
        and method.greedy == "pooled"
    ):
        method = checked(Settings, given | {"max_solves": budget})
    # A model in time takes finer steps, if the tolerance is tighter than that of its case.
    finer = traits.history.for_tolerance(method.rtol, method.atol) if traits.history else None
    return model if finer is None else traits.rewrap(finer), method


def _level_tables(first: Evaluator, settings: Settings) -> list[SnapshotTable]:
    """The reference table of each level, coarsest first."""
    finer = [first.beside(level) for level in hierarchy(first.model, settings.levels)[1:]]
    return [reference_table(evaluator, settings) for evaluator in (first, *finer)]


def build_in(
    folder: Folder,
    model: Model,
    settings: Settings,
    workers: Workers,
    fields: bool,
    points: Sequence[Point] = (),
) -> Basis:
    """Reuse the folder's basis if it is the one asked for, and else build on its snapshots.

    If `points` are given, a surrogate need only serve there.
    """
    require_random_inputs(model)
    with evaluating(model, settings, folder, workers, fields=fields or None) as first:
        return build_on(folder, _level_tables(first, settings), settings, points)
