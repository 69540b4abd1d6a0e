"""What risk, design and calibration share: the model's solves, and a surrogate where one pays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from heatrb.common.errors import warn
from heatrb.control_variates.settings import Settings
from heatrb.estimation.making import plan
from heatrb.model.levels import hierarchy
from heatrb.model.protocol import Model
from heatrb.project.folder import Folder
from heatrb.project.opening import evaluating, require_random_inputs
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.executors import Workers
from heatrb.surrogates.approximation import Approximation
from heatrb.surrogates.choice import Choice

_LEAST_FOR_A_SURROGATE = 4  # solves: two to make it, and two to check it


class Sources(NamedTuple):
    """The full model, and the choice of what stands in for it."""

    full: Evaluator
    choice: Choice

    @property
    def surrogate(self) -> Approximation | None:
        return self.choice.surrogate

    def solves(self) -> dict[str, int]:
        return self.full.budget.stages()

    def about(self) -> str:
        """A sentence or two for a page."""
        used = self.full.budget.used
        if self.surrogate is None:
            return f"{self.choice.reason} It took {used:,} solves."
        return f"It took {used:,} full solves, to make a {self.surrogate.noun} and to check it."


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
    """Open the full model for a study, with a surrogate where one pays.

    Half of a budget makes the surrogate. The rest is left to check it where it is used.
    """
    require_random_inputs(model)
    with evaluating(model, settings, folder, workers) as full:
        if settings.levels > 1:
            full = full.beside(hierarchy(full.model, settings.levels)[-1])
        with full.budget.share(1 / 2, least=_LEAST_FOR_A_SURROGATE):
            pooled = settings.model_copy(update={"greedy": "pooled"})
            planned = plan(full, pooled, minds_spread=minds_spread)
        choice = planned.fallback if settings.max_solves and planned.fallback else planned.choice
        if choice.surrogate and (caveat := choice.surrogate.caveat(choice.solves)):
            noun = choice.surrogate.noun
            warn(f"a {noun} stands in for the model, and is checked {checked_at}. {caveat}")
        yield Sources(full, choice)
