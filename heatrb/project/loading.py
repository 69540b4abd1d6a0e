"""Opening a built folder."""

import functools
import os
from pathlib import Path

from heatrb.basis import Basis
from heatrb.basis.route import Route, surrogate_snapshots
from heatrb.case.loading import Case, load_copy, with_stored_steps
from heatrb.common.archive import unpack
from heatrb.common.errors import InputError
from heatrb.model.levels import hierarchy
from heatrb.model.protocol import Model
from heatrb.project.folder import BASIS, CASE_FOLDER, FIELD, Folder
from heatrb.project.saved import Saved, difference, unpack_basis
from heatrb.rb.greedy import basis_points
from heatrb.rb.offline import reference_table
from heatrb.snapshots.executors import Workers
from heatrb.snapshots.source import Snapshots
from heatrb.surrogates.archive import unpack_choice
from heatrb.surrogates.galerkin.reduced import Field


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
    if fault := fault_of(folder):
        raise InputError(fault)
    saved, case = unpack_basis(folder.path / BASIS), None
    if model is not None:
        model = with_stored_steps(model, folder.path / CASE_FOLDER, only_if_alike=False)
        _check_same(model, saved, folder)
    elif folder.build and folder.build.sources:
        case = load_copy(folder.path / CASE_FOLDER)
        model = case.model
    else:
        raise InputError(
            f"{folder.path} was built from a model made in Python, and holds no code. "
            "Pass that model: heatrb.load(folder, model=model)."
        )
    finest = hierarchy(model, saved.asked.levels)[-1]
    has_fields = saved.choice[0]["role"] != "alone" and folder.store.holds_solutions(finest)
    snapshots = Snapshots(finest, workers, folder.store, has_fields)
    snapshots.budget = saved.asked.max_solves
    return stored_basis(folder, saved, snapshots), case


def stored_basis(folder: Folder, saved: Saved, full: Snapshots) -> Basis:
    @functools.cache
    def field() -> Field:
        if not folder.is_intact(FIELD):
            raise InputError(f"{folder.path / FIELD} is missing, changed or damaged. Build again.")
        return Field(**unpack(folder.path / FIELD)[1])

    offline, choice = saved.offline, unpack_choice(*saved.choice, full.model, field)
    cheap = surrogate_snapshots(choice, full) if choice.role == "alone" else None
    if cheap is None:
        for mu, values in zip(
            basis_points(offline.selection.steps), offline.arrays.values.T, strict=True
        ):
            full.note_stored(mu, offline.arrays.z, values)
    route = Route(saved.asked, choice, full, cheap or surrogate_snapshots(choice, full), saved.work)
    return Basis(offline, reference_table(cheap or full, offline.settings), route)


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


def _check_same(model: Model, saved: Saved, folder: Folder) -> None:
    if found := difference(saved, model):
        raise InputError(
            f"{folder.path} was built for another model, with {found}. Pass the same, or build "
            "again."
        )
