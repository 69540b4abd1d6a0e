"""The one way in which a build or a study takes up a model, with or without a folder."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from heatrb.case.loading import copied_grid, on_grid
from heatrb.common.errors import InputError
from heatrb.common.ledger import Ledger
from heatrb.control_variates.settings import Settings
from heatrb.model.abilities import TimeGrid
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.project.folder import CASE_FOLDER, Folder
from heatrb.snapshots.budget import Budget
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.executors import Workers, check_workers
from heatrb.snapshots.solutions import holds_solutions

_NEEDS_A_SURROGATE = ' A small budget needs a surrogate: set surrogate = "auto", greedy = "pooled".'


@contextmanager
def evaluating(
    model: Model,
    settings: Settings,
    folder: Folder | None,
    workers: Workers,
    *,
    fields: bool | None = False,
) -> Iterator[Evaluator]:
    """An evaluator on the folder's store. Inside, its ledger is open and the folder is locked.

    With None for `fields`, whole solutions are stored if the folder already has some.
    """
    check_workers(workers)  # before a folder is made
    with Ledger().open() as ledger, folder.locked() if folder else nullcontext():
        if folder:
            model = _on_stored_steps(model, folder)
            fields = holds_solutions(folder.store, model) if fields is None else fields
        store = folder.store if folder else None
        yield Evaluator(model, workers, store, bool(fields), budget_of(settings), ledger)


def budget_of(settings: Settings) -> Budget:
    has_surrogate = settings.surrogate != "none" and settings.greedy == "pooled"
    return Budget(settings.max_solves, "" if has_surrogate else _NEEDS_A_SURROGATE)


def require_random_inputs(model: Model) -> None:
    if not model.random:
        raise InputError(
            "the model has no random inputs, so there is nothing to estimate. Add a [random] "
            "table, or use `heatrb solve`."
        )


def stored_grid(model: Model, folder: Folder) -> TimeGrid | None:
    """The time steps that an earlier run in this folder chose for just this model."""
    if (history := traits_of(model).history) is None:
        return None
    key, copied = history.grid_key, copied_grid(folder.path / CASE_FOLDER)
    if copied and copied.key == key:
        return copied
    packed = folder.store.get_steps(key)
    return TimeGrid.unpack(packed) if packed else None


def _on_stored_steps(model: Model, folder: Folder) -> Model:
    """The model on the folder's time grid, which spares the trial runs.

    If the folder has no grid for it, the model's own is stored there.
    """
    traits = traits_of(model)
    if traits.history is None:
        return model
    if grid := stored_grid(model, folder):
        return model if traits.history.has_grid else on_grid(model, grid)
    last = copied_grid(folder.path / CASE_FOLDER)
    if last and not traits.history.has_grid:
        on_last = traits.rewrap(traits.history.with_grid(last))
        if holds_solutions(folder.store, on_last):  # they serve new outputs only on the same steps
            model = traits.rewrap(traits.history.preferring(last.times))
    history = traits_of(model).history
    assert history is not None
    folder.store.put_steps(history.grid_key, history.choose_grid(folder.store).pack())
    return model
