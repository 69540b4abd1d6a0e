"""Opening a built folder."""

import functools
import os
from pathlib import Path

from heatrb.case.loading import Case, copied_grid, load_copy, on_grid
from heatrb.common.archive import unpack
from heatrb.common.errors import InputError, caution
from heatrb.control_variates.greedy import basis_points
from heatrb.control_variates.offline import reference_table
from heatrb.discretisation.converging import moved
from heatrb.discretisation.correction import Correction
from heatrb.estimation import Basis
from heatrb.estimation.value_source import ValueSource
from heatrb.model.failing import with_policy
from heatrb.model.levels import hierarchy
from heatrb.model.protocol import Model
from heatrb.project.basis_file import BasisFile, difference, unpack_basis
from heatrb.project.folder import BASIS, CASE_FOLDER, FIELD, Folder
from heatrb.project.opening import budget_of, stored_grid
from heatrb.reduction.reduced_model import FieldModes
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.executors import Workers
from heatrb.snapshots.solutions import holds_solutions
from heatrb.surrogates.archive import unpack_choice


def load(
    path: str | os.PathLike[str], *, model: Model | None = None, workers: Workers = None
) -> Basis:
    """Open the basis that a build left in a folder.

    A folder built from a case holds that case. If the case has a ``[model] python`` key, opening
    the folder runs that code, so open only folders that you trust.

    Parameters
    ----------
    path : str or path
        The folder that was the `store` of `heatrb.build`, or the ``--out`` of a command.
    model : Model, optional
        The model of the build. It is needed if the model was made in Python, because no code is
        stored for such a model.
    workers : int, str or dask.distributed.Client, optional
        Where to solve, as for `heatrb.build`.

    Returns
    -------
    Basis
        The stored basis, with the settings of its build.

    Raises
    ------
    InputError
        If the folder holds no finished and intact basis, or if `model` is needed and missing, or
        differs from the build's in its parameters, laws, outputs or identity.

    Examples
    --------
    >>> from scipy import stats
    >>> import heatrb
    >>> model = heatrb.FunctionModel(
    ...     lambda mu, z: mu + z**2, {"mu": (0, 1)}, {"z": stats.norm()}, identity="square, 1"
    ... )
    >>> built = heatrb.build(model, store="kept", rtol=1e-2)
    >>> round(heatrb.load("kept", model=model).estimate({"mu": 0.5}).mean, 1)
    1.5
    """
    return open_folder(Folder(Path(path)), model, workers)[0]


def open_folder(folder: Folder, model: Model | None, workers: Workers) -> tuple[Basis, Case | None]:
    """The folder's basis, and its stored case unless `model` is given."""
    if fault := fault_of(folder):
        raise InputError(fault)
    saved, case = unpack_basis(folder.path / BASIS), None
    if model is not None:
        model = with_policy(model, saved.asked.on_failure)
        model = on_grid(model, copied_grid(folder.path / CASE_FOLDER) or stored_grid(model, folder))
        _check_same(model, saved, folder)
    elif folder.build and folder.build.sources:
        case = load_copy(folder.path / CASE_FOLDER)
        model = with_policy(case.model, saved.asked.on_failure)
    else:
        raise InputError(
            f"{folder.path} was built from a model made in Python, and holds no code. "
            "Pass that model: heatrb.load(folder, model=model)."
        )
    finest = moved(hierarchy(model, saved.asked.levels)[-1], saved.moves)
    has_fields = saved.choice[0]["role"] != "alone" and holds_solutions(folder.store, finest)
    evaluator = Evaluator(finest, workers, folder.store, has_fields, budget_of(saved.asked))
    return stored_basis(folder, saved, evaluator), case


def stored_basis(folder: Folder, saved: BasisFile, full: Evaluator) -> Basis:
    """Restore a basis and its surrogate from a basis file, on an evaluator of the full model."""

    @functools.cache
    def field() -> FieldModes:
        if not folder.is_intact(FIELD):
            raise InputError(f"{folder.path / FIELD} is missing, changed or damaged. Build again.")
        return FieldModes(**unpack(folder.path / FIELD)[1])

    offline, choice = saved.offline, unpack_choice(*saved.choice, full.model, field)
    cheap = choice.evaluator(full) if choice.role == "alone" else None
    if cheap is None:
        for mu, values in zip(
            basis_points(offline.selection.steps), offline.arrays.values.T, strict=True
        ):
            full.note_stored(mu, offline.arrays.z, values)
    correction = Correction.unpack(full.model, *saved.correction) if saved.correction else None
    source = ValueSource(
        saved.asked,
        choice,
        full,
        cheap or choice.evaluator(full),
        saved.evaluations,
        correction=correction,
    )
    table = reference_table(cheap or full, offline.settings, is_stratified=saved.is_stratified)
    if not table.sample.avoided and (missed := reference_table(full, saved.asked).sample.avoided):
        caution(
            f"{folder.path} was built by a version that may have missed rare regimes, such as "
            f"{missed[0].name}. Build again; stored solves are reused."
        )
    return Basis(offline, table, source)


def fault_of(folder: Folder) -> str | None:
    """Why the folder has no basis to load."""
    again = "Run the build again; stored solves are reused."
    if folder.is_damaged:
        return f"{folder.path}: its manifest is damaged. {again}"
    if folder.build is None:
        return f"{folder.path} holds no basis. Make one: heatrb build CASE --out DIR."
    if not folder.build.finished:
        return f"{folder.path}: its build is unfinished, or still running. {again}"
    for name in (BASIS, *folder.build.sources):
        if not folder.is_intact(name):
            return f"{folder.path / name} is missing, edited or damaged. {again}"
    return None


def _check_same(model: Model, saved: BasisFile, folder: Folder) -> None:
    if found := difference(saved, model):
        raise InputError(
            f"{folder.path} was built for another model, with {found}. Pass the same, or build "
            "again."
        )
