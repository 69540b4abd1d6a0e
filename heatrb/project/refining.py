"""A mesh-refinement study of a model or a case."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from heatrb.basis import Basis
from heatrb.case.loading import Case
from heatrb.common.errors import InputError
from heatrb.model.levels import hierarchy
from heatrb.model.parameters import Point
from heatrb.model.protocol import MeshModel, Model
from heatrb.project.building import level_tables, resolve
from heatrb.project.folder import Folder
from heatrb.rb.offline import run_paired
from heatrb.snapshots.executors import Workers
from heatrb.studies.refinement import Studies, study_refinement


def refine(
    model: Model | Case,
    *,
    levels: int | None = None,
    meshes: Sequence[str | os.PathLike[str]] = (),
    at: Iterable[Point] | Point | None = None,
    store: str | os.PathLike[str] | None = None,
    workers: Workers = None,
    **settings: Any,
) -> Studies:
    """The mean on a sequence of meshes, with its order of convergence and its limit.

    The model's own mesh is the coarsest. After it come uniform refinements, `levels` meshes in all
    (3 by default), or a case's finer mesh files `meshes`. There is a study for each output at each
    point of `at`, by default the centre of the ranges. The other arguments are those of `build`.
    """
    coarsest, method = resolve(model, settings | {"levels": 1})
    if meshes and (levels is not None or not isinstance(model, Case)):
        raise InputError("mesh files go with a case, and take the place of levels.")
    if levels is not None and not (isinstance(levels, int) and 2 <= levels <= 12):
        raise InputError(f"levels must be a whole number from 2 to 12, not {levels!r}.")
    if meshes and isinstance(model, Case):
        models = [coarsest, *map(model.on_mesh, meshes)]
    else:
        models = hierarchy(coarsest, levels or 3)
    points = [at] if isinstance(at, Mapping) else at
    folder = None if store is None else Folder(Path(store))

    def build() -> list[Basis]:
        tables = [level_tables(level, method, workers, folder)[0] for level in models]
        return list(map(Basis, run_paired(tables, method), tables))

    with folder.locked() if folder else nullcontext():
        if folder:
            folder.record_study(models)
        return study_refinement(
            [level for level in models if isinstance(level, MeshModel)],
            [coarsest.parameters.centre()] if points is None else list(points),
            build,
            method.confidence,
        )
