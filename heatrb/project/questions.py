"""What risk, design and calibration share: the model's solves, and a surrogate where one pays."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

from heatrb.basis.making import plan
from heatrb.basis.route import surrogate_snapshots
from heatrb.case.loading import with_stored_steps
from heatrb.common.errors import warn
from heatrb.model.protocol import Model
from heatrb.project.building import level_tables
from heatrb.project.folder import CASE_FOLDER, Folder
from heatrb.rb.settings import Settings
from heatrb.snapshots.executors import Workers
from heatrb.snapshots.source import Snapshots
from heatrb.surrogates.choice import Choice, missed_events


class Sources(NamedTuple):
    full: Snapshots
    cheap: Snapshots  # the surrogate's values, or else `full` itself
    choice: Choice

    def solves(self) -> dict[str, int]:
        return {stage: self.full.solves[stage] for stage in ("offline", "online", "statistics")}

    def about(self) -> str:
        """A sentence or two for a page."""
        if (surrogate := self.choice.surrogate) is None:
            return f"{self.choice.reason} It took {self.full.solves.total():,} solves."
        kind = "Galerkin surrogate" if surrogate.kind == "galerkin" else "regression"
        return (
            f"It took {self.full.solves.total():,} full solves, to make a {kind} and to check it."
        )


@contextmanager
def sources_for(
    model: Model,
    settings: Settings,
    folder: Folder | None,
    workers: Workers,
    checked_at: str,
    *,
    minds_spread: bool = True,
) -> Iterator[Sources]:
    """Half of a budget makes the surrogate. The rest is left to check it where it is used."""
    if folder:
        model = with_stored_steps(model, folder.path / CASE_FOLDER, only_if_alike=True)
    full, budget = level_tables(model, settings, workers, folder)[-1].snapshots, settings.max_solves
    with folder.locked() if folder else nullcontext():
        full.budget = budget and (budget if settings.surrogate == "none" else max(budget // 2, 4))
        planned = plan(
            full, settings.model_copy(update={"greedy": "pooled"}), minds_spread=minds_spread
        )
        choice, full.budget = (
            planned.fallback if budget and planned.fallback else planned.choice,
            budget,
        )
        if choice.surrogate and choice.surrogate.kind == "regression":
            warn(
                f"a regression stands in for the model, and is checked {checked_at}. "
                + missed_events(choice.solves)
            )
        yield Sources(full, surrogate_snapshots(choice, full) or full, choice)
