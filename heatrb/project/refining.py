"""A mesh-refinement study of a model or a case."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Unpack

from heatrb.case.loading import Case
from heatrb.common.errors import InputError
from heatrb.control_variates.offline import reference_table
from heatrb.control_variates.settings import Settings
from heatrb.estimation import Basis
from heatrb.estimation.basis import source_of
from heatrb.estimation.making import make_paired_bases
from heatrb.model.levels import hierarchy, levels_of
from heatrb.model.named_columns import as_records
from heatrb.model.parameters import Point
from heatrb.model.protocol import Model
from heatrb.project.adapting import refine_adaptively
from heatrb.project.building import resolve
from heatrb.project.folder import Folder
from heatrb.project.keywords import MethodKeywords, merge_keywords
from heatrb.project.opening import budget_of, evaluating
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.executors import Workers
from heatrb.studies.refinement import Studies, study_refinement
from heatrb.studies.vouching import with_blind_spots


def refine(
    model: Model | Case,
    *,
    levels: int | None = None,
    meshes: Sequence[str | os.PathLike[str]] = (),
    at: Iterable[Point] | Point | None = None,
    adaptive: bool = False,
    store: str | os.PathLike[str] | None = None,
    workers: Workers = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    **settings: Unpack[MethodKeywords],
) -> Studies:
    """Measure the mesh error, from the mean on a sequence of ever finer meshes.

    The interval of an estimate holds only its sampling error. This study assumes that the mean on
    a mesh of width h is limit + C h^p, and finds the order p and the limit by Richardson
    extrapolation. All meshes solve the same samples, so their sampling errors nearly cancel in
    the differences.

    Parameters
    ----------
    model : Model or Case
        A heat model, a `FormModel`, or another model with `refined`, `unknowns`, `mesh_width` and
        `cost`. Its own mesh is the coarsest. It need not have random inputs.
    levels : int, optional
        The number of meshes in all, from 2 to 12. Each halves every edge of the one before. The
        default is 3, the fewest that show an order. The `levels` of a case play no part here.
    meshes : sequence of str or path, optional
        Finer mesh files for a heat case, from coarse to fine, in place of `levels`. Choose them
        for a curved shape, since halving the edges keeps a polygon a polygon.
    at : dict or iterable of dict, optional
        The parameter point or points to study. The default is the centre of the ranges.
    adaptive : bool, default False
        For a heat case: refine only where the means need it, until the mesh error and the sampling
        error together meet the tolerance. The mesh serves the points `at`, or else the centre and
        the ends of the ranges. `levels` then limits the number of meshes. A `store` gets the last
        one as adapted.msh, and a case that uses it as adapted.toml.
    store : str or path, optional
        A folder in which the solves are kept, and from which they are reused.
    workers : int, str or dask.distributed.Client, optional
        Where to solve, as for `heatrb.build`.
    rtol, atol : float, optional
        The tolerance for the sampling error on each mesh, as for `heatrb.build`.
    confidence : float, optional
        The confidence of the sampling errors, as for `heatrb.build`.
    seed : int, optional
        The seed of all samples, as for `heatrb.build`.
    **settings
        The other settings of `heatrb.build`.

    Returns
    -------
    Studies
        A `Study` for each output at each point.

    Raises
    ------
    InputError
        If the model has no mesh, the finest level would exceed two million unknowns, `meshes` come
        with `levels`, without a case or out of order, or a point or a setting is wrong.
    ComputationError
        If the model fails on a sample.

    Warns
    -----
    HeatrbWarning
        For each study whose order cannot be trusted, and if the tolerance is missed.

    Examples
    --------
    The solution of -u'' = 1 with u(0) = u(1) = 0 has the integral 1/12.

    >>> import skfem
    >>> import heatrb
    >>> stiffness = skfem.BilinearForm(lambda u, v, w: u.grad[0] * v.grad[0])
    >>> integral = skfem.LinearForm(lambda v, w: v)
    >>> rod = heatrb.FormModel(
    ...     skfem.MeshLine().refined(2),
    ...     skfem.ElementLineP1(),
    ...     [stiffness, integral],
    ...     fixed={"all": 0},
    ...     outputs={"integral": integral},
    ... )
    >>> (study,) = heatrb.refine(rod, levels=3)
    >>> round(study.order, 2), round(study.extrapolated, 6)
    (2.0, 0.083333)
    """
    given = merge_keywords(settings, rtol=rtol, atol=atol, confidence=confidence, seed=seed)
    coarsest, method = resolve(model, given | {"levels": 1})
    if meshes and (levels is not None or not isinstance(model, Case)):
        raise InputError("mesh files go with a case, and take the place of levels.")
    if levels is not None and not (isinstance(levels, int) and 2 <= levels <= 12):
        raise InputError(f"levels must be a whole number from 2 to 12, not {levels!r}.")
    points = [at] if isinstance(at, Mapping) else None if at is None else list(as_records(at))
    folder = None if store is None else Folder(Path(store))
    if adaptive and meshes:
        raise InputError("adaptive refinement makes its own meshes. Leave the mesh files out.")
    if adaptive:
        case = model if isinstance(model, Case) else None
        return refine_adaptively(coarsest, case, points, levels, method, folder, workers)
    if not meshes:
        levels_of(coarsest)  # before a folder is made
    with evaluating(coarsest, method, folder, workers) as first:
        if meshes and isinstance(model, Case):
            models = [first.model, *map(replace(model, model=first.model).on_mesh, meshes)]
        else:
            models = hierarchy(first.model, levels or 3)
        if folder:
            folder.record_study(models)
        # Each mesh has an equal part of the budget, and a count of its own.
        each = method.max_solves and method.max_solves // len(models)
        own = method.model_copy(update={"max_solves": each})
        evaluators = [
            Evaluator(level, workers, first.store, budget=budget_of(own), ledger=first.ledger)
            for level in models
        ]
        build = partial(_paired_bases, evaluators, method, folder)
        mus = [coarsest.parameters.centre()] if points is None else list(points)
        studies = study_refinement(evaluators, mus, build, method.confidence)
        studies = with_blind_spots(
            studies, first.model, models[-1], is_adaptive=False, is_nested=not meshes
        )
    studies.all_solves = first.all_solves
    return studies


def _paired_bases(
    evaluators: Sequence[Evaluator], settings: Settings, folder: Folder | None
) -> list[Basis]:
    """The paired bases of a refinement study, with their snapshots recorded in any folder."""
    if settings.max_solves and settings.max_solves < 4 * (count := len(evaluators)):
        raise InputError(f"max_solves: {count} meshes need at least {4 * count}.")
    bases = make_paired_bases([reference_table(each, settings) for each in evaluators], settings)
    if folder:
        families = [family for basis in bases for family in source_of(basis).choice.families]
        folder.record_study([each.model for each in evaluators], families)
    return bases
