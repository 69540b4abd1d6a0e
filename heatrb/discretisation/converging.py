"""Climbing the ladder until the error that remains is within what a question allows.

The steps are halved. The mesh first gets elements of a higher order, and is then bisected where a
dual-weighted indicator says, or else refined uniformly. A large mesh is thinned before that.
"""

from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import numpy as np

from heatrb.common import progress
from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.digest import digest
from heatrb.common.errors import BudgetError, InputError
from heatrb.discretisation.correction import Correction
from heatrb.discretisation.ladder import SPARE_WORK, Ladder
from heatrb.discretisation.marking import marked_edges
from heatrb.discretisation.rung import Rung
from heatrb.kernels.lanes import LANES
from heatrb.model.levels import levels_of, refined, sharper
from heatrb.model.protocol import Model
from heatrb.model.traits import traits_of
from heatrb.snapshots.store import chunk_key

# One step up the ladder. Flags mark edges to bisect, and numbers give the vertex that each joins.
Move: TypeAlias = Literal["refined", "sharper", "halved", "reshaped"] | Bools | Ints
# From the rows and the corrected outputs there to the error that each of those may have.
Allowed: TypeAlias = Callable[[Floats, Floats], Floats]

_MOST_MOVES = 30
# So many moves must divide the error by so much. That ends a climb towards an output without limit.
_PATIENCE, _LEAST_GAIN = 4, 1.3
_MOST_WORK = 1.5e12  # multiplications for one rung, which is a few minutes
_MOST_STEPS = 20_000
# A correction is a fit to few samples, so it may carry only this many times the allowed error.
_LARGEST_SHIFT = 4.0


_BUDGET = "max_solves was reached. Raise it, or loosen the tolerance."
_SIZE = (
    "a finer mesh would take too much memory or time. Loosen the tolerance, or mesh more finely "
    "just where the temperature changes fastest."
)
_STEPS = "the limit of time steps was reached. Loosen the tolerance, or shorten the run."
_SHAPE = (
    "the mesh's flat facets leave the shape of a curve too uncertain. Mesh the curve more finely, "
    "or use a second-order mesh with order = 2. If the part is faceted, set curves = false."
)
_STALLED = (
    "the error does not fall on finer meshes. An output may have no limit, as at a point source, "
    "or lie near zero, where it needs atol."
)


class Climb:
    """A model on its way up the ladder. `moves` lead from the given model to the present one."""

    def __init__(self, first: Rung, confidence: float) -> None:
        self.ladder, self._confidence = Ladder(first, confidence), confidence
        self.moves: list[Move] = []
        self.shortfall = ""  # why the climb ended before the error was small enough, and the remedy
        self.excess = 0.0  # the greatest bound that remains, over what is allowed
        self._families: list[str] = []

    @property
    def families(self) -> list[str]:
        """The parts of the store that hold its solves and its marks."""
        return list(dict.fromkeys([*self._families, *self.ladder.families]))

    def until(self, rows: Floats, allowed: Allowed, slack: float = 1.0) -> Correction:
        """Climb until the bounds at these rows are within `allowed`, or a limit is reached.

        No costly rung is taken for bounds that are within `slack` times that.
        """
        correction, excesses = self.ladder.measure(rows), []
        while correction.causes and not self.shortfall:
            base = self.ladder.base
            values = base.values(rows)[:, : correction.outputs]
            is_solved = np.isfinite(values[:, 0])
            mesh, time = _excesses(correction, rows[is_solved], values[is_solved], allowed)
            self.excess = float((mesh + time).max())
            excesses.append(self.excess)
            if found := self._resolved(rows):
                correction, excesses = found, []
                continue
            if self.excess <= (slack if base.sharper_work > SPARE_WORK else 1) or self.shortfall:
                break
            if base.levels.is_reshaped:
                own = rows[is_solved], values[is_solved]
                floor = correction.shape_bound(*own) / (allowed(*own) + 1e-300)
                if floor.max() > max(1, self.excess / 2):
                    self.shortfall = _SHAPE
                    break
            if len(excesses) > _PATIENCE and self.excess > excesses[-1 - _PATIENCE] / _LEAST_GAIN:
                self.shortfall = _STALLED
                break
            try:
                with progress.task("Refining the mesh and the steps", 1):
                    move, rung = self._next(rows[is_solved], mesh, time)
                if not self.shortfall:
                    correction = self._take([move], rung, rows) or correction
            except BudgetError:
                self.shortfall = _BUDGET
            except InputError:  # of the memory, or of the limit on a mesh's size
                self.shortfall = _SIZE
        return correction

    def _resolved(self, rows: Floats) -> Correction | None:
        """Move to the mesh on which no cell hides a feature. None if none does."""
        moves = list[Move](self.ladder.bisections)
        if not moves or len(self.moves) + len(moves) > 2 * _MOST_MOVES:
            return None
        if self.ladder.foot is not (base := self.ladder.base):
            if not (self.ladder.may_thin and base.thinned):
                return None
            moves.insert(0, base.thinned[0])
        try:
            return self._take(moves, self.ladder.resolved, rows)
        except InputError:  # of the budget or the memory
            return None

    def _next(self, rows: Floats, mesh: Floats, time: Floats) -> tuple[Move, Rung]:
        base, worst = self.ladder.base, np.unravel_index((mesh + time).argmax(), mesh.shape)
        if self.ladder.may_thin and base.thinned:
            return base.thinned
        history = base.evaluator.traits.history
        if history and base.halved and time[worst] > mesh[worst]:
            if 4 * len(history.grid.times) > _MOST_STEPS:
                self.shortfall = _STEPS
            return "halved", base.halved
        if len(self.moves) >= _MOST_MOVES or base.sharper_work > _MOST_WORK:
            raise InputError("too large")
        if base.reshaped and not base.levels.is_reshaped:
            return "reshaped", base.reshaped[0]
        if base.levels.adaptivity is None or base.sharper.levels.order > base.levels.order:
            return "sharper", base.sharper
        if base.sharper_work > _MOST_WORK / 3:  # the next mesh's would then pass the limit
            raise InputError("too large")
        marked = self._marks(rows, mesh / np.maximum(1 - time, 0.5))
        return marked, base.of(moved(base.model, [marked]))

    def _take(self, moves: list[Move], rung: Rung, rows: Floats) -> Correction | None:
        """Move up, unless the new rung's own error cannot be measured."""
        if (model := rung.levels.for_sampling()) is not None:
            rung = rung.of(rung.evaluator.traits.rewrap(model))
        ladder = Ladder(rung, self._confidence, self.ladder)
        if rung.sharper_work > _MOST_WORK or not (correction := ladder.measure(rows)).causes:
            self.shortfall = _SIZE
            return None
        self._families += self.ladder.families
        self.ladder = ladder
        self.moves += moves
        return correction

    def _marks(self, rows: Floats, excess: Floats) -> Bools:
        """The edges to bisect. They are stored, so that a second run repeats no solve."""
        base = self.ladder.base
        store, family = base.evaluator.store, digest("marks", base.product.family)
        key = chunk_key(
            family, {}, np.hstack([rows, np.log1p(excess).astype(np.float16).astype(float)])
        )
        worst = np.argsort(-excess, axis=None, kind="stable")[
            : min(LANES, int((excess > 1).sum()) or 1)
        ]
        samples, outputs = np.unravel_index(worst, excess.shape)
        self._families.append(family)
        if store and (found := store.get(key)) is not None:
            base.evaluator.budget.reused["mesh error"] += int(found[0, 0])
            return np.asarray(found[0, 1:] > 0)
        pair = base.model, base.sharper.model
        marked, solves = marked_edges(
            base.evaluator, pair, rows[samples], outputs, excess[samples, outputs]
        )
        if store:
            store.put(key, np.append(solves, marked)[None].astype(float))
        return marked


def name_of(move: Move) -> str:
    return move if isinstance(move, str) else "bisected" if move.dtype == bool else "collapsed"


def moved(model: Model, moves: Sequence[Move]) -> Model:
    """The model after these moves, which takes no solve."""
    for move in moves:
        traits = traits_of(model)
        if not isinstance(move, str):
            adaptivity = levels_of(model).adaptivity
            assert adaptivity is not None
            change = adaptivity.bisected if name_of(move) == "bisected" else adaptivity.collapsed
            model = traits.rewrap(change(np.asarray(move)))
        elif move == "halved":
            assert traits.history is not None
            model = traits.rewrap(traits.history.halved())
        elif move == "reshaped":
            shapes = levels_of(model).shapes()
            assert shapes is not None
            model = traits.rewrap(shapes.smooth)
        else:
            model = sharper(model) if move == "sharper" else refined(model)
        if (plainer := levels_of(model).for_sampling()) is not None:
            model = traits_of(model).rewrap(plainer)
    return model


def _excesses(
    correction: Correction, rows: Floats, values: Floats, allowed: Allowed
) -> tuple[Floats, Floats]:
    """The errors of the mesh and of the steps at each row and output, over what is allowed."""
    shifts = correction.at(rows, values)
    most = allowed(rows, values + shifts.summed().value) + 1e-11 * np.abs(values).max() + 1e-300
    excess = {
        cause: np.maximum(shift.reach, np.abs(shift.value) / _LARGEST_SHIFT) / most
        for cause, shift in shifts.items()
    }
    return excess["mesh"].clip(max=1e9), excess.get("time", 0 * values).clip(max=1e9)
