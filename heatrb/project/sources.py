"""What risk, design and calibration share: the model's solves, and a surrogate where one pays."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.checking import MeshCheck, is_checked
from heatrb.discretisation.converging import Allowed
from heatrb.discretisation.correction import Correction
from heatrb.discretisation.verdict import mesh_check
from heatrb.estimation.making import plan
from heatrb.model.design import design
from heatrb.model.levels import hierarchy
from heatrb.model.protocol import Model
from heatrb.project.folder import Folder
from heatrb.project.notices import problem_of
from heatrb.project.opening import evaluating, require_random_inputs
from heatrb.project.preparing import CONVERGED_MESH, converged_mesh
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.executors import Workers
from heatrb.surrogates.approximation import Approximation
from heatrb.surrogates.choice import Choice

_LEAST_FOR_A_SURROGATE = 4  # solves: two to make it, and two to check it
_STRIDE = 1_000_003  # a prime, which spreads a few rows over a long list of points


class Sources(NamedTuple):
    """The full model, the choice of what stands in for it, and the check of its mesh."""

    full: Evaluator
    choice: Choice
    mesh: MeshCheck | None = None

    @property
    def correction(self) -> Correction | None:
        return self.mesh.correction if self.mesh else None

    @property
    def surrogate(self) -> Approximation | None:
        return self.choice.surrogate

    def solves(self) -> dict[str, int]:
        return self.full.budget.stages()

    @property
    def is_for_a_mesh(self) -> bool:
        """Whether the answers themselves leave out the error of a mesh."""
        return bool(self.full.traits.levels) and not (
            self.correction and self.correction.is_leading
        )

    def on_the_mesh(self) -> str:
        """A sentence on what the answers are for, or empty for a model without a mesh."""
        if self.correction is None and self.full.traits.levels:
            return "The answers are for this mesh, whose error was not measured."
        own = ["The decisions are for this mesh."] if self.is_for_a_mesh else []
        return " ".join([*own, *mesh_check(self.full.model, self.correction)])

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
    decisive: Callable[[int], Floats],
    allowed: Allowed,
    *,
    is_for_tails: bool = True,
    can_tighten: bool = False,
) -> Iterator[Sources]:
    """Open the full model for a study, with a surrogate where one pays.

    The mesh's error is measured on the rows that `decisive` draws, and by default lowered to what
    is `allowed`. Half of what is then left of a budget makes the surrogate, and the rest checks it.
    """
    require_random_inputs(model)
    settings = settings.model_copy(update={"converge": settings.converge is not False})
    is_measured = is_checked(model, settings)
    with evaluating(model, settings, folder, workers) as full:
        if folder and is_measured and settings.converge:
            folder.check_free([CONVERGED_MESH])
        if settings.levels > 1:
            full = full.beside(hierarchy(full.model, settings.levels)[-1])
        mesh = None
        if is_measured:
            mesh = MeshCheck(full, settings, decisive, allowed, can_tighten=can_tighten)
        sources = with_surrogate(mesh.full if mesh else full, mesh, settings, is_for_tails)
        yield sources
        if folder and mesh and (files := converged_mesh(mesh.full.model, mesh.correction)):
            folder.write(files, problem_of(model))


def with_surrogate(
    full: Evaluator, mesh: MeshCheck | None, settings: Settings, is_for_tails: bool = True
) -> Sources:
    with full.budget.share(1 / 2, least=_LEAST_FOR_A_SURROGATE):
        pooled = settings.model_copy(update={"greedy": "pooled"})
        planned = plan(full, pooled, minds_spread=is_for_tails, minds_tails=is_for_tails)
    choice = planned.fallback if settings.max_solves and planned.fallback else planned.choice
    return Sources(full, choice, mesh)


def rows_at(model: Model, points: Floats, seed: int) -> Callable[[int], Floats]:
    """Draws rows at these parameter points in turn, with inputs that reach into the tails."""

    def draw(count: int) -> Floats:
        rows = design(model, count, seed, "mesh error").inputs
        rows[:, : points.shape[1]] = points[np.arange(count) * _STRIDE % len(points)]
        return rows

    return draw
