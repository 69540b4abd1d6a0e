"""The ladder: a model, and ever more accurate versions of it that solve the same few samples."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from heatrb.common.arrays import Bools, Floats, Ints
from heatrb.common.digest import digest
from heatrb.common.errors import BudgetError, InputError
from heatrb.common.ledger import muted
from heatrb.common.richardson import remainder
from heatrb.discretisation.correction import Correction, Extrapolation
from heatrb.discretisation.shifts import Cause, Source
from heatrb.kernels.lanes import LANES
from heatrb.model.abilities import Hierarchy, shown_curves, shown_times
from heatrb.model.failing import Tolerant
from heatrb.model.levels import levels_of, sharper
from heatrb.model.protocol import Model
from heatrb.model.traits import strict, traits_of
from heatrb.snapshots.evaluator import Evaluator
from heatrb.snapshots.products import Product, outputs_product
from heatrb.snapshots.store import family_of
from heatrb.surrogates.regression.coordinates import Coordinates

# In multiplications, of which a core does about 1e10 in a second. They bound the time that a rung
# takes: one that only narrows the bound, and one for which a coarser mesh could stand in.
SPARE_WORK, PROPORTIONATE_WORK = 1e10, 1e11
_LEAST_SAMPLES = 3  # that show how a correction varies
_MOST_BISECTIONS, _MOST_CELLS = 30, 200_000  # to resolve a feature
_STEP_ORDER = 2  # of the time stepping
_LEAST_SHAPE_ERROR = 0.35  # of a change of shape, in which the curves' shares may partly cancel
_FAILS_WHEN_CURVED = (
    "its flat facets stand for a curve, and most of the samples fail on that curve. Make the "
    "case's values valid a little beyond the facets, or use a second-order mesh with order = 2."
)


class Rung:
    """A discretisation, with the values that it has given.

    With `times`, the places in its time grid of a history, it gives the histories there too.
    """

    def __init__(self, evaluator: Evaluator, times: Ints | None = None) -> None:
        self.evaluator, self.model, self.times = evaluator, evaluator.model, times
        # The samples reach into the tails, where a failure should cost one of them and no more.
        tolerant = self.model if evaluator.goes_on else Tolerant(self.model)
        self._attempts = evaluator.beside(tolerant, fields=False)
        self._known: dict[bytes, Floats] = {}

    @staticmethod
    def first(evaluator: Evaluator, *, with_histories: bool = False) -> "Rung":
        history = evaluator.traits.history
        return Rung(evaluator, shown_times(history) if history and with_histories else None)

    def of(self, model: Model, *, halvings: int = 0) -> "Rung":
        """A rung for another version of the model, whose steps are halved so many times."""
        times = None if self.times is None else self.times << halvings
        return Rung(self.evaluator.beside(model, fields=False), times)

    @property
    def shown_times(self) -> list[float]:
        history = self.evaluator.traits.history
        return history.grid.times[self.times].tolist() if history and self.times is not None else []

    @cached_property
    def levels(self) -> Hierarchy:
        return levels_of(self.model)

    @cached_property
    def sharper(self) -> "Rung":
        return self.of(sharper(self.model))

    @cached_property
    def halved(self) -> "Rung | None":
        """The rung with every time step halved, or None for a steady model."""
        traits = self.evaluator.traits
        return (
            self.of(traits.rewrap(traits.history.halved()), halvings=1) if traits.history else None
        )

    @cached_property
    def finely_read(self) -> "Rung":
        model = self.levels.finely_read()
        return self if model is None else self.of(self.evaluator.traits.rewrap(model))

    def resolved(self, rows: Floats) -> "tuple[list[Bools], Rung]":
        """The bisections after which no cell hides a feature of a coefficient, and their rung."""
        model, bisections = self.model, list[Bools]()
        with suppress(InputError):  # of the memory; a doubt then remains
            while (adaptivity := levels_of(model).adaptivity) and (
                len(bisections) < _MOST_BISECTIONS
                and len(adaptivity.mesh.cells) <= _MOST_CELLS
                and (marked := adaptivity.unresolved(rows)).any()
            ):
                model = traits_of(model).rewrap(adaptivity.bisected(marked))
                bisections.append(marked)
        return bisections, self.of(model) if bisections else self

    @cached_property
    def reshaped(self) -> "list[Rung]":
        """The rungs on the likeliest curved shape and on another, or none without a curve."""
        rewrap = self.evaluator.traits.rewrap
        shapes = self.levels.shapes()
        return [self.of(rewrap(shapes.smooth)), self.of(rewrap(shapes.other))] if shapes else []

    @property
    def sharper_work(self) -> float:
        """The multiplications to set the sharper rung up, and to solve one batch there."""
        set_up, each = self.levels.sharper_cost()
        return set_up + LANES * each

    @cached_property
    def product(self) -> Product:
        model = strict(self.model)
        family = digest("mesh error", family_of(model), self.times)
        if (history := traits_of(model).history) is None or self.times is None:
            return outputs_product(model, family)
        width = len(model.outputs) + len(self.times) * len(shown_curves(history))
        return Product(model, partial(_with_histories, times=self.times), width, family)

    @property
    def families(self) -> list[str]:
        return self._attempts.families_of(self.product)

    def values(self, rows: Floats) -> Floats:
        """A column for each output and each value of a history, with NaN for a failed sample."""
        if new := {key: row for row in rows if (key := row.tobytes()) not in self._known}:
            # Stored solves count too, so that a second run ends where the first did.
            if (left := self.evaluator.budget.left) is not None and left < len(new):
                raise BudgetError(
                    "max_solves leaves too few solves for the mesh's error. Raise it."
                )
            label = f"Measuring the mesh's error with {self.levels.unknowns:,} unknowns"
            with muted("goes on past failed runs"):
                solved = self._attempts.solve(
                    np.array(list(new.values())), self.product, purpose="mesh error", label=label
                )
            self._known.update(zip(new, solved, strict=True))
        return np.array([self._known[row.tobytes()] for row in rows])


class Ladder:
    """A base rung, and the more accurate ones that measure its error.

    `doubts` are those that last from the rungs below.
    """

    def __init__(self, base: Rung, confidence: float, doubts: Sequence[str] = ()) -> None:
        self.lasting_doubts = list(dict.fromkeys([*doubts, *base.levels.lasting_doubts()]))
        self.base, self._confidence = base, confidence
        self._coordinates = Coordinates.of(base.model, for_powers=False)
        self.families: list[str] = []
        self._above: list[Rung] = []
        self._curved: list[Rung] = []
        self.bisections: list[Bools] = []  # that lead to `resolved`, where no cell hides a feature
        self.resolved = base

    def sample_count(self, share: float = 1.0) -> int:
        """How many samples to solve on each rung, on this share of what the budget has left.

        A second batch is taken only where it costs little.
        """
        count = 2 * LANES if self.base.sharper_work <= SPARE_WORK else LANES
        if (left := self.base.evaluator.budget.left) is None:
            return count
        rungs = self._least_solves
        return min(count, left // rungs, max(int(share * left) // rungs, _LEAST_SAMPLES))

    def measure(self, rows: Floats) -> Correction:
        """The correction that these samples give."""
        base, outputs = self.base, len(self.base.model.outputs)
        if not len(rows):
            return self._unknown("max_solves leaves no solves to measure it. Raise max_solves.")
        doubts = base.levels.doubts(rows)
        if doubts and not self._above:
            self.bisections, self.resolved = base.resolved(rows)
        try:
            rungs = self._mesh_rungs(len(rows))
            self._curved = self._curved or self._shape_rungs(len(rows))
        except InputError as error:
            return self._unknown(f"no more accurate solve fits in memory: {error}")
        if rungs[0] is self.resolved:
            doubts = self.resolved.levels.doubts(rows)
        values, doubts = base.values(rows), [*self.lasting_doubts, *doubts]
        sequences: dict[Cause, Sequence[Rung]] = {"mesh": rungs}
        if halved := base.finely_read.halved:
            sequences["time"] = [halved]
        causes: dict[Source, Extrapolation] = {}
        for cause, own in sequences.items():
            solves = [values, *(self._on_polygon(rung, rows) for rung in own)]
            if cause == "time":  # read alike, since a false spot changes with the steps
                solves[1] += values - base.finely_read.values(rows)
                self.families += base.finely_read.families
            self.families += [family for rung in (base, *own) for family in rung.families]
            while len(solves) > 2 and 2 * _solved(solves).sum() < _solved(solves[:1]).sum():
                solves.pop()
            if not (kept := _solved(solves)).any() or 2 * kept.sum() < _solved(solves[:1]).sum():
                return self._unknown(
                    "most of the samples fail when they are solved more accurately."
                )
            expected = _expected_remainder(cause, [base, *own][: len(solves)])
            x, solves = self._coordinates(rows[kept]), [each[kept] for each in solves]
            is_below = cause == "mesh" and self._below and own[0] is self._below[0]
            extrapolate = Extrapolation.from_coarser if is_below else Extrapolation.of
            causes[cause] = extrapolate(x, solves, expected, self._confidence)
        if self._curved and (shape := self._shape_error(rows, values)):
            causes["shape"] = shape
        elif self._curved:
            doubts.append(_FAILS_WHEN_CURVED)
        return Correction(self._coordinates, causes, outputs, len(rows), doubts, base.shown_times)

    def _shape_error(self, rows: Floats, values: Floats) -> Extrapolation | None:
        """The change from the polygon to the curve, or None if most samples fail there.

        Without a second curved rung, the change is taken to be as wrong as the worst sagitta.
        """
        smooth = self._curved[0]
        flat = self._flat or smooth
        rungs = [flat, smooth, self._curved[1] if self._curved[1:] else flat]
        before, after, other = (rung.values(rows) for rung in rungs)
        self.families += [family for rung in rungs for family in rung.families]
        kept = _solved([values, before, after, other])
        if 2 * kept.sum() < _solved([values]).sum():
            return None
        error, shapes = after - other, self.base.levels.shapes()
        if shapes and not self._curved[1:]:
            error *= max(shapes.error, _LEAST_SHAPE_ERROR)
        changes = values[kept], (after - before)[kept], error[kept]
        return Extrapolation.of_shape(self._coordinates(rows[kept]), *changes, self._confidence)

    @cached_property
    def _flat(self) -> Rung | None:
        """The rung that differs from the curved ones only in its shape, if there is one."""
        base = self.base
        if not base.reshaped or self.base.levels.is_reshaped:
            return None
        return base if base.levels.order == base.reshaped[0].levels.order else base.sharper

    def _after(self, rung: Rung) -> Rung:
        """The next rung. It follows the curves, since a polygon's corners slow the convergence."""
        return (self.base.reshaped[0] if rung is self._flat else rung).sharper

    def _on_polygon(self, rung: Rung, rows: Floats) -> Floats:
        """A rung's values without the change of shape, which is counted apart."""
        if self._flat is None or not rung.levels.is_reshaped:
            return rung.values(rows)
        return rung.values(rows) - self._curved[0].values(rows) + self._flat.values(rows)

    def _shape_rungs(self, samples: int) -> list[Rung]:
        """The curved rungs. The second only narrows the bound, unless the base is curved too."""
        base, left = self.base, self.base.evaluator.budget.left
        has_room = left is None or left >= (self._least_solves + len(self._above)) * samples
        shapes = base.levels.shapes()
        is_rough = shapes is not None and shapes.error > 1
        is_worthwhile = has_room and (is_rough or base.sharper_work <= SPARE_WORK)
        return base.reshaped if is_worthwhile or self.base.levels.is_reshaped else base.reshaped[:1]

    @property
    def _least_solves(self) -> int:
        """For each sample: the base, a sharper rung, and those that the steps and curves need."""
        base = self.base
        return 2 + self._step_solves + bool(base.reshaped) + base.levels.is_reshaped

    @property
    def _step_solves(self) -> int:
        return (1 + (self.base.finely_read is not self.base)) if self.base.halved else 0

    def _unknown(self, why: str) -> Correction:
        return Correction(self._coordinates, {}, len(self.base.model.outputs), 0, [why])

    def _mesh_rungs(self, samples: int) -> list[Rung]:
        """The rungs above the base, which stay the same for all later samples."""
        self._above = self._above or self._affordable_rungs(samples)
        return self._above

    def _affordable_rungs(self, samples: int) -> list[Rung]:
        """The rungs to compare with: sharper ones, or for a large model any coarser ones."""
        base = self.base
        left, solves = base.evaluator.budget.left, self._least_solves + 1
        has_room = left is None or left >= solves * samples
        is_resolved = self.bisections and has_room and not base.reshaped
        if is_resolved and self.resolved.sharper_work <= max(PROPORTIONATE_WORK, base.sharper_work):
            return [self.resolved, self.resolved.sharper]
        if self._below:
            return self._below[: 2 if has_room else 1]
        first = self._after(base)
        if has_room and base.sharper_work <= SPARE_WORK and first.sharper_work <= SPARE_WORK:
            return [first, self._after(first)]
        return [first]

    @property
    def solves_per_sample(self) -> int:
        taken = 1 + len(self._above) + self._step_solves + len(self._curved)
        return max(taken, self._least_solves)

    @cached_property
    def _below(self) -> list[Rung]:
        """The coarser rungs, which a large model takes in place of sharper ones."""
        if self.base.sharper_work <= PROPORTIONATE_WORK:
            return []
        rewrap = self.base.evaluator.traits.rewrap
        return [self.base.of(rewrap(model)) for model in self.base.levels.coarser()]


def _solved(solves: Sequence[Floats]) -> Bools:
    return np.asarray(np.isfinite(np.array(solves)[:, :, 0]).all(axis=0))


def _expected_remainder(cause: Cause, rungs: Sequence[Rung]) -> float:
    """Richardson's, as a multiple of the last change. A higher order leaves next to none."""
    if cause == "time":
        return remainder(1.0, 2, _STEP_ORDER)
    before, last = (rung.levels for rung in rungs[-2:])
    return remainder(1.0, 2, last.order) if last.order == before.order else 0.0


def _with_histories(model: Model, rows: Floats, times: Ints) -> Floats:
    history = traits_of(model).history
    assert history is not None
    outputs, curves = history.outputs_and_histories(rows, times)
    shown = curves[:, :, list(shown_curves(history).values())]
    return np.hstack([outputs, shown.reshape(len(rows), -1)])
