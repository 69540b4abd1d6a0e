"""The check of a model's mesh and steps for one question, from the first solves to the answer."""

import copy
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from heatrb.common.arrays import Floats
from heatrb.common.errors import BudgetError, caution
from heatrb.control_variates.settings import Settings
from heatrb.discretisation.converging import Allowed, Climb
from heatrb.discretisation.correction import Correction
from heatrb.discretisation.ladder import SPARE_WORK, Ladder
from heatrb.discretisation.rung import Rung
from heatrb.discretisation.shifts import Shift, Shifts
from heatrb.kernels.lanes import LANES
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.snapshots.evaluator import Evaluator

# A function of rows of the parameters and inputs, and of the outputs there.
Quantity: TypeAlias = Callable[[Floats, Floats], Floats]

# Of the tolerance, with `converge`: for the mesh and the steps, and for all other errors.
MESH_SHARE, OTHERS_SHARE = 0.5, 0.45
# The mesh may take this much in place of a costly rung, if a Galerkin surrogate is to be sampled.
_MOST_MESH_SHARE = 0.8
_MEASURING, _CONVERGING = 1 / 4, 1 / 2  # of max_solves
_MOST_AGAIN = 3e11  # multiplications; the first samples of a costlier model must do
_LEAST_FOR_A_SURROGATE = 4  # solves


def is_checked(model: Model, settings: Settings) -> bool:
    """Whether the error of a model's mesh is measured. That needs the cost of a sharper solve."""
    levels = traits_of(model).levels
    return settings.mesh_error and levels is not None and levels.has_sharper_cost


class MeshCheck:
    """The correction of a model, which with `converge` is refined first.

    `draw` gives so many rows where the answer is decided. `full` is the evaluator to sample. A
    caller that `can_tighten` the check once it has its answer gets a costly rung only then.
    """

    def __init__(
        self,
        first: Evaluator,
        settings: Settings,
        draw: Callable[[int], Floats],
        allowed: Allowed,
        *,
        with_histories: bool = False,
        can_tighten: bool = False,
    ) -> None:
        self._first, self._allowed, self._converges = first, allowed, bool(settings.converge)
        self.climb = Climb(Rung.first(first, with_histories=with_histories), settings.confidence)
        self.full, self._spare_work = first, 4 * SPARE_WORK
        left, share = first.budget.left, _CONVERGING if self._converges else _MEASURING
        most = None if left is None else min(int(share * left), left - _LEAST_FOR_A_SURROGATE)
        with first.budget.at_most(most):
            count = self._ladder.sample_count(1 / 2 if self._converges else 1)
            self._rows = draw(2 * LANES)[:count]
            most_share = _MOST_MESH_SHARE if first.traits.system else MESH_SHARE
            self._settle((1 if can_tighten else most_share) / MESH_SHARE)

    def tighten(self, share: float) -> bool:
        """Refine until the error is this share of what it is now. False if nothing changed."""
        values = self._ladder.base.values(self._rows)[:, : self.correction.outputs]
        now = np.nanmax(self.correction.at(self._rows, values).summed().reach, axis=0)
        before, allowed = len(self.climb.moves), self._allowed

        def tighter(rows: Floats, outputs: Floats) -> Floats:
            own = allowed(rows, outputs)
            return np.where(np.isfinite(own), np.minimum(own, share * now), own)

        self._allowed = tighter
        with self._first.budget.share(_CONVERGING):
            self._settle()
        return len(self.climb.moves) > before

    def without_solves(self) -> "MeshCheck":
        """The check as it stands, which measures nothing again."""
        other = copy.copy(self)
        other._spare_work = 0
        return other

    def again(
        self, rows: Floats, stand_in: Callable[[Floats], Floats] | None
    ) -> tuple[Correction, Floats, Floats]:
        """The correction once it is also measured at rows that decide an answer.

        Those of the rows whose outputs are known come second, and then those outputs. A costly
        model is measured again once at most; after that, `stand_in` gives the outputs.
        """
        left, ladder, found = self.full.budget.left, self._ladder, self.correction
        count = LANES if left is None else min(LANES, left // ladder.solves_per_sample)
        rows, solve = rows[:LANES], stand_in or ladder.base.values
        if self._spare_work > 0 and count > 0 and found.causes:
            self._spare_work -= ladder.base.sharper_work
            rows, solve = rows[:count], ladder.base.values
            found = self._labelled(ladder.measure(np.vstack([self._rows, rows])))
        values = np.full((len(rows), found.outputs), np.nan)
        if found.causes:
            with suppress(BudgetError):
                values = solve(rows)[:, : found.outputs]
        is_solved = np.isfinite(values).all(axis=1)
        return found, rows[is_solved], values[is_solved]

    def around(
        self, rows: Floats, quantity: Quantity, stand_in: Callable[[Floats], Floats] | None
    ) -> Shifts:
        """What the correction leaves of the error of a quantity, at some of these rows."""
        found, known, values = self.again(rows, stand_in)
        if not len(known):
            zero = np.zeros_like(quantity(rows[:1], np.full((1, found.outputs), np.nan)))
            return Shifts(mesh=Shift(zero, zero + np.inf, zero + np.inf, zero + np.inf))
        shifts = found.bounds_on(quantity, known, values)
        new, old = (quantity(known, k.corrected(known, values)) for k in (found, self.correction))
        shifts["mesh"] = shifts["mesh"]._replace(value=new - old)
        return shifts

    def first_bounds(self) -> Floats:
        """The root mean square of each output's bound, over the first rows."""
        values = self._ladder.base.values(self._rows) if self.correction.causes else None
        if values is None:
            return np.full(self.correction.outputs, np.inf)
        reach = self.correction.at(self._rows, values[:, : self.correction.outputs]).summed().reach
        return np.asarray(np.sqrt(np.nanmean(reach**2, axis=0)))

    @property
    def _ladder(self) -> Ladder:
        return self.climb.ladder

    def _settle(self, slack: float = 1.0) -> None:
        if self._converges:
            found = self.climb.until(self._rows, self._allowed, slack)
        else:
            found = self._ladder.measure(self._rows)
        if self.climb.moves:
            self.full = self._first.beside(self._ladder.base.model)
        self.correction = self._labelled(found)
        if self._ladder.base.sharper_work > _MOST_AGAIN:
            self._spare_work = 0

    def _labelled(self, found: Correction) -> Correction:
        say_doubts(found.doubts)
        share = min(max(self.climb.excess, 1) * MESH_SHARE, _MOST_MESH_SHARE)
        shortfall = self.climb.shortfall
        overdraft = 0.0 if shortfall else share - MESH_SHARE
        return replace(found, is_leading=self._converges, shortfall=shortfall, overdraft=overdraft)


def say_doubts(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        caution(f"heatrb cannot vouch for the error of the mesh: {doubt}")


def share_of_tolerance(settings: Settings) -> Allowed:
    """What the mesh may take of the tolerance of a mean."""

    def allowed(rows: Floats, outputs: Floats) -> Floats:
        # A value that passes through zero says nothing there of the size of a mean.
        has_one_sign = (outputs > 0).all(axis=0) | (outputs < 0).all(axis=0)
        sizes = np.where(has_one_sign, outputs, np.sqrt((outputs**2).mean(axis=0)))
        return MESH_SHARE * settings.tolerance(sizes)

    return allowed
